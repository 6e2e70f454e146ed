"""Does the mean double with effort? Does effort change over time while a part ignores it?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...bridge.trees import from_tree
from ...errors import Error, listing
from ...records.columns import is_numeric, numbers
from ...records.turnover import turnovers
from ...results.design import Predictor, design_tokens, evaluate, tokens_of
from ...results.fit import Fit
from ...results.means import Mean
from ...spec.expression import names_in
from ...spec.links import Floats
from ..plan import Plan
from .misfit import Working
from .probe import MATERIAL, PARTS, Answer, Probe, size
from .quantity import doubling_gains

UNITS = "unit effort"
# The chance of a false alarm, for each measure in each part.
SIGNIFICANT = 0.005


class Doubling(NamedTuple):
    """The power of effort that the mean is, or NaN if it is none, and the offsets' columns."""

    power: float
    columns: tuple[str, ...]

    @property
    def proportional(self) -> bool:
        return abs(self.power - 1) < 0.01


def doubling(plan: Plan) -> Doubling:
    """Double the effort in some records, and see what their means do."""
    fit, mean = plan.fit, plan.mean
    found = fit.estimates
    rows = np.unique(np.linspace(0, fit.nobs - 1, 50).round().astype(np.intp))
    columns = tuple(sorted(plan.columns.exposures))
    at = {
        name: Predictor(found.parts[name].eta[rows], found.parts[name].offset[rows])
        for name in mean.parts
    }
    # A column that is a log already has the base of the response's log, or else e.
    base = mean.transform.scale if mean.transform.kind == "log" else 1
    steps = [step for column in columns if (step := _log_step(plan, column, rows))]
    powers = []
    for step in steps or [{name: math.log(2) * base for name, _ in plan.columns.offsets}]:
        moved = {name: replace(x, offset=x.offset + step.get(name, 0)) for name, x in at.items()}
        with np.errstate(all="ignore"):
            gain = np.log2(mean(moved) / mean(at))
        gain = gain[np.isfinite(gain)]
        powers.append(float(gain.mean()) if len(gain) and np.ptp(gain) < 1e-6 else np.nan)
    return Doubling(min(powers, key=lambda power: np.nan_to_num(abs(power - 1), nan=9)), columns)


def _log_step(plan: Plan, column: str, rows: np.ndarray) -> dict[str, float]:
    """What doubling the column adds to each part's offset, if that is the same in all records."""
    fit = plan.fit
    if not any(v.column == column and v.role == "number" for v in fit.encoding.variables):
        return {}
    records = fit.data.iloc[rows]
    # A second size tells a log from a column that happens to be constant.
    frames = [records.assign(**{column: numbers(records[column]) * k}) for k in (1, 2, 4)]
    step: dict[str, float] = {}
    for name in plan.mean.parts:
        for tree in fit.estimates.parts[name].design["offsets"]:
            try:
                values = evaluate(fit, from_tree(dict(tree)), pd.concat(frames))
            except Error:
                return {}
            change = np.diff(values.reshape(3, -1), axis=0)
            if np.ptp(change) > 1e-9:
                return {}
            step[name] = step.get(name, 0) + float(change.mean())
    return step if any(step.values()) else {}


def effort_units(probe: Probe) -> Iterator[Answer]:
    plan = probe.plan
    if not plan.columns.exposures:
        return
    found = doubling(plan)
    named = listing(found.columns)
    if np.isfinite(found.power) and not found.proportional:
        yield Answer(
            "quantity",
            named,
            flagged=True,
            detail=f"The offset makes the mean proportional to {named} to the power "
            f"{found.power:.2g}, not 1, so a change in effort is read as one in abundance.",
            advice="Give the offset's log the base of the link, e, or of the response's log: "
            "log(catch) with offset(log(effort)), and log10(catch) with offset(log10(effort)).",
        )
    elif plan.unset and not found.proportional:
        unset = sorted(set().union(*plan.unset.values()))
        usual = ", ".join(f"{c!r}: {plan.columns.typical(c):.4g}" for c in unset)
        yield Answer(
            UNITS,
            named,
            flagged=True,
            detail="This mean is not proportional to effort, so the index and its trend depend on "
            "the offset, which is held at zero: one unit of effort.",
            advice=f"Give a usual effort instead, as in at={{{usual}}}.",
        )


def effort_left_out(probe: Probe) -> Iterator[Answer]:
    """Offer each part, as a covariate, each measure of effort that changes over time."""
    fit = probe.fit
    measures = [each for each in _measures(probe) if _changes(probe, each)]
    for part in probe.plan.mean.parts:
        designs = [b.design for b in fit.estimates.blocks if b.part == part and b.is_field]
        designs.append(fit.estimates.parts[part].design)
        fitted = set(fit.encoding.columns_of(t for each in designs for t in design_tokens(each)))
        if lacking := [each for each in measures if not fitted.issuperset(each.columns)]:
            working = Working(fit, part)
            yield from (_offer(probe, part, working, each) for each in lacking)


def _changes(probe: Probe, measure: _Measure) -> bool:
    """Whether the times' means differ: on the log scale for effort, and otherwise in SDs."""
    means = pd.Series(measure.values).groupby(probe.when).mean()
    return bool(means.std(ddof=0) > MATERIAL * (1 if measure.is_effort else measure.values.std()))


def _offer(probe: Probe, part: str, working: Working, measure: _Measure) -> Answer:
    fit, (columns, values, is_effort) = probe.fit, measure
    step = working.add((values - values.mean())[:, None])
    trend = probe.shifted(part, step.others @ step.coefficients)
    named, where = listing(columns), f"the {PARTS[part]} part"
    flagged = step.p_value < SIGNIFICANT and probe.matters(trend)
    detail = (
        f"{named} changes over {probe.time}, and the records depend on it in a way that {where} "
        f"leaves out (p = {step.p_value:.1g}). That is read as abundance, and changes the ratio "
        f"between two times by about {size(trend):.0%}."
    )
    trees = fit.estimates.parts[part].design["offsets"]
    read = (*tokens_of(trees), *names_in(fit.estimates.response) * (part == "cond"))
    used = {*fit.encoding.columns_of(read), *(_divisors(fit) if part == "cond" else ())}
    ignored = part != "disp" and not used.intersection(columns)
    if is_effort and ignored and not flagged:
        # The records may not be able to tell: take the steepest slope that they allow.
        steepest = abs(step.coefficients) + 2 / np.sqrt(np.maximum(step.information[0], 1e-9))
        most = probe.shifted(part, step.others @ np.minimum(steepest, 1))
        flagged = probe.matters(most, errors=1)
        detail = (
            f"{named} changes over {probe.time}, and {where} ignores it. If it matters there, "
            f"the ratio between two times could be out by {size(most):.0%}."
        )
    logged = is_effort and all(_is_logged(fit, column, values) for column in columns)
    term = " + ".join(f"log({column})" if logged else column for column in columns)
    every = " to every part" * (len(probe.plan.mean.parts) > 1)
    advice = f"Add {term}{every} as a covariate, not as an offset."
    return Answer("effort", f"{named} ({part})", size(trend), step.p_value, flagged, detail, advice)


def _divisors(fit: Fit) -> dict[str, Floats]:
    """The effort that the response was divided by before the fit, if that is known."""
    return {} if fit.effort is None else {str(c): numbers(x) for c, x in fit.effort.items()}


def _is_logged(fit: Fit, column: str, measure: Floats) -> bool:
    """Whether the measure may be the column's log, and is not the column itself."""
    if column in _divisors(fit):
        return True
    values = numbers(fit.data[column]) if is_numeric(fit.data[column]) else np.zeros(fit.nobs)
    return bool((values > 0).all() and not np.allclose(values, measure))


class _Measure(NamedTuple):
    columns: tuple[str, ...]
    values: Floats
    is_effort: bool


def _measures(probe: Probe) -> Iterator[_Measure]:
    """Offsets, what the response is divided by, and the covariates, which may be effort too."""
    fit, plan = probe.fit, probe.plan
    seen = {probe.time, *probe.ties, *plan.outline.follow}
    seen |= {each.column for each in turnovers(fit.model)}
    for part in fit.estimates.parts.values():
        columns = fit.encoding.columns_of(tokens_of(part.design["offsets"]))
        if not seen.issuperset(columns) and np.ptp(part.offset):
            seen.update(columns)
            yield _Measure(columns, part.offset, True)
    for column, values in _divisors(fit).items():
        seen.add(column)
        yield _Measure((column,), np.log(values), True)
    gains = doubling_gains(Mean(fit)) if not fit.model.traits.trials else {}
    for (column, *more), gain in gains.items():
        values = numbers(fit.data[column])
        if not more and column not in seen and abs(gain - 0.5) < 1e-6 and (values > 0).all():
            seen.add(column)
            yield _Measure((column,), np.log(values), True)
    for column in plan.columns.used:
        if column not in seen and not plan.columns.is_factor(column):
            yield _Measure((column,), numbers(fit.data[column]), False)
