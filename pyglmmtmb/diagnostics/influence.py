"""`pg.influence`: how each term moves the nominal series (Bentley et al. 2012)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ..errors import DataWarning, FitError, SpecError, suggest, warn
from ..records.columns import Integers, like
from ..results.covariance import Sparse, empty, scale_rows
from ..results.design import Predictor, predictors
from ..results.fit import Fit, need_fit
from ..results.means import Mean, zero_part
from ..results.observed import record_counts, tally, trial_counts
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.links import Floats
from .common import classes, plots
from .terms import Term, joined, model_terms, term_classes


@dataclass(frozen=True)
class Distribution:
    """One term's part of a CDI plot. `effects` has level, effect, log_se and n; `counts` has the
    records of each time (rows) and level, and `codes` each record's row of `effects`."""

    title: str
    columns: tuple[str, ...]
    effects: pd.DataFrame
    counts: pd.DataFrame
    codes: Integers


@dataclass(frozen=True, repr=False, eq=False)
class Influence(Shown):
    """`table` has term, kind, overall and trend. `annual` has a row for each time and a column
    for each term: above 1, that term raised the nominal value."""

    table: pd.DataFrame
    annual: pd.DataFrame
    distributions: Mapping[str, Distribution]
    time: str
    messages: tuple[str, ...]

    def find(self, term: str) -> str:
        """A term's name, given that or a column of it."""
        if term in self.distributions:
            return term
        text = str(term).strip("() ").rpartition("|")[2].strip()
        for fits in (lambda own: ":".join(own) == text, lambda own: text in own):
            for name, distribution in self.distributions.items():
                if fits(distribution.columns):
                    return name
        reasons = " ".join(message for message in self.messages if text in message)
        advice = reasons or suggest(term, self.distributions)
        raise SpecError(f"There is no influence for {term!r}. {advice}")

    def plot(self, term: str | None = None, *, ax: Any = None) -> Any:
        """Draw every term's annual influence, or one term's CDI plot."""
        return plots().influence(self, ax=ax) if term is None else plots().cdi(self, term, ax=ax)

    def summary(self) -> Summary:
        tables = {"": self.table, "Annual influence": self.annual}
        return Summary.of({"Influence by": self.time}, tables, self.messages, most_rows=200)


def influence(
    fit: Fit, time: str, *, part: Literal["all", "encounter", "positive"] = "all"
) -> Influence:
    """How far the spread of the records over each term raised or lowered the nominal series.

    With c a term's contribution to a record's predictor, fixed or random, and rho its mean,
    delta_t is the mean of c - rho at time t, and the annual influence is I_t = exp(delta_t).
    Overall influence is exp(mean |log I_t|) - 1, and trend is exp(slope of log I_t on 1..m) - 1.

    Off the log scale, I_t = m(eta_t) / m(eta_t - delta_t), for the mean m at that time's mean
    predictors. It takes in both parts of a delta or zero-inflated model, unless `part` names one.
    """
    result = measure_influence(fit, time, part)
    for message in result.messages:
        warn(message, DataWarning)
    return result


def measure_influence(fit: Fit, time: str, part: str = "all") -> Influence:
    """`influence` without its warnings, which stay on the result."""
    need_fit(fit, "pg.influence")
    times, when = classes(fit, time)
    part = options.choice(part, "part", ("all", "encounter", "positive"))
    if not fit.converged:
        raise FitError("The fit did not converge, so it has no influence to measure. See pg.check.")
    if part != "all" and not zero_part(fit):
        raise SpecError(f"part={part!r} needs a delta family or zi=. Leave it out.")
    records = _Records(fit, Mean(fit, part, undo=True))
    rows = pd.Index(like(times, fit.data[time]), name=time)
    typical = records.typical(when)
    annual, distributions, kinds, notes = {}, {}, [], records.notes
    for term in _separable(records, model_terms(fit, records.moving), time):
        if term.columns == (time,):
            continue
        if time in term.columns and not term.random:
            notes.append(
                f"{term.name} has no influence of its own, since its effect changes with {time}. "
                "pg.steps shows what it does to the index."
            )
        elif not records.determined(term):
            notes.append(f"{term.name} is confounded with another term, so it has no influence.")
        else:
            deltas = records.centred(term, when)
            without = {
                name: replace(
                    each, eta=each.eta - np.nan_to_num(deltas[name].eta, posinf=0, neginf=0)
                )
                for name, each in typical.items()
            }
            annual[term.name] = records.ratio(records.mean(typical), records.mean(without))
            distributions[term.name] = _distribution(records, term, when, rows)
            kinds.append("random" if term.random else "fixed")
    measures = [_measures(np.log(values)) for values in annual.values()]
    table = pd.DataFrame(measures, columns=["overall", "trend"], dtype=float)
    table = pd.concat([pd.DataFrame({"term": list(annual), "kind": kinds}), table], axis=1)
    return Influence(table, pd.DataFrame(annual, index=rows), distributions, time, tuple(notes))


def _separable(records: _Records, terms: list[Term], time: str) -> list[Term]:
    """Terms confounded only with each other, as a fleet and its vessels are, become one."""
    tied = [term for term in terms if time not in term.columns and not records.determined(term)]
    if len(tied) < 2 or not records.determined(whole := joined(tied)):
        return terms
    return [whole if term is tied[0] else term for term in terms if term not in tied[1:]]


def _measures(deltas: Floats) -> tuple[float, float]:
    deltas = deltas[np.isfinite(deltas)]
    slope = np.polyfit(np.arange(len(deltas)), deltas, 1)[0] if len(deltas) > 1 else np.nan
    return float(np.expm1(np.abs(deltas).mean())), float(np.expm1(slope))


class _Records:
    """The design of the fitted records, and their means by class in each part."""

    def __init__(self, fit: Fit, mean: Mean) -> None:
        self.fit, self.mean = fit, mean
        found = self.fit.estimates
        self.moving = [name for name in mean.parts if name != "disp"]
        self.shift = mean.transform.shift if mean.transform.kind == "log" else 0.0
        self.design = predictors(self.fit, self.fit.data, mean.parts, range(len(found.blocks)))
        self.width = self.design[self.moving[0]].gradient.shape[1]
        self.values = np.zeros(self.width)
        self.values[: len(found.values) + len(found.b)] = np.concatenate([found.values, found.b])
        self.used, self.notes = {}, []
        for name in mean.parts:
            # A delta model's positive part knows only the positive records.
            own = (found.y > 0) | (name == "presence" or not self.fit.model.traits.positive)
            self.used[name] = own & np.isfinite(found.parts[name].eta)
            if left := int((own & ~self.used[name]).sum()):
                self.notes.append(
                    f"{left:,} records lie in levels that are all zero or all positive, whose "
                    f"effect in the {name} part is infinite. That part's influence leaves them out."
                )

    def _means(self, name: str, codes: Integers) -> tuple[Sparse, Floats]:
        """The matrix that averages by class, and +-inf or NaN for a class it has nothing of."""
        used, count = self.used[name], int(codes.max()) + 1
        weight = trial_counts(self.fit)[used]
        n = np.bincount(codes[used], weight, count)
        entries = (weight / n[codes[used]], (codes[used], np.flatnonzero(used)))
        eta = self.fit.estimates.parts[name].eta
        pinned = np.bincount(codes, np.where(np.isinf(eta), eta, 0), count)
        lacking = np.where(n > 0, 0, np.where(pinned == 0, np.nan, pinned))
        return scipy.sparse.csr_array(entries, (count, len(codes))), lacking

    def typical(self, codes: Integers) -> dict[str, Predictor]:
        """Each part's mean predictor and offset in each class."""
        answers = {}
        for name in self.mean.parts:
            part, (averaging, lacking) = self.fit.estimates.parts[name], self._means(name, codes)
            answers[name] = Predictor(averaging @ part.eta + lacking, averaging @ part.offset)
        return answers

    def _rows(self, name: str, term: Term) -> Sparse:
        chosen = np.isin(np.arange(self.width), term.positions).astype(float)
        return self.design[name].gradient @ scipy.sparse.diags_array(chosen)

    def contribution(self, term: Term) -> Floats:
        each = (self._rows(name, term) @ self.values for name in self.moving)
        return next((values for values in each if np.ptp(values) > 0), np.zeros(self.fit.nobs))

    def centred(self, term: Term, codes: Integers) -> dict[str, Predictor]:
        """The mean of c - rho in each class, with its gradient."""
        answers = {}
        for name in self.mean.parts:
            rows, (averaging, lacking) = self._rows(name, term), self._means(name, codes)
            overall = self._means(name, np.zeros_like(codes))[0] @ rows
            gradient = empty(len(lacking), self.width)
            if rows.nnz:
                gradient = averaging @ rows - overall[np.zeros(len(lacking), np.intp)]
            eta = gradient @ self.values + (lacking if rows.nnz else 0)
            answers[name] = Predictor(eta, np.zeros(len(eta)), gradient)
        return answers

    def determined(self, term: Term) -> bool:
        """Whether c - rho is the same for all coefficients that fit the records equally well."""
        found = self.fit.estimates
        for name in self.moving:
            null = found.parts[name].null
            if null.nnz:
                rows = self._rows(name, term)[self.used[name]][:, found.positions(name)]
                moved = rows @ null
                spread = (moved.max(axis=0) - moved.min(axis=0)).toarray()
                if (spread > 1e-6 * (abs(rows) @ abs(null)).max(axis=0).toarray() + 1e-9).any():
                    return False
        return True

    def ratio(self, top: Floats, bottom: Floats) -> Floats:
        top, bottom = top + self.shift, bottom + self.shift
        if (top < 0).any() or (bottom < 0).any():
            raise SpecError(
                "Influence is a ratio of means, and this model's mean falls below zero. Use a log "
                "link or a log response, or look at pg.steps with relative_to=None."
            )
        with np.errstate(all="ignore"):
            return np.where((top > 0) & (bottom > 0), top / bottom, np.nan)


def _distribution(records: _Records, term: Term, when: Integers, times: pd.Index) -> Distribution:
    found = term_classes(records.fit, term, records.contribution(term))
    centre, count = records.typical(np.zeros_like(when)), len(found.labels)
    moved = {
        name: replace(
            each, eta=each.eta + centre[name].eta, offset=centre[name].offset.repeat(count)
        )
        for name, each in records.centred(term, found.codes).items()
    }
    value, gradient = records.mean.with_gradient(moved)
    value = np.where(value + records.shift > 0, value, np.nan)
    relative = scale_rows(gradient, np.nan_to_num(1 / (value + records.shift)))
    log_se = np.sqrt(records.fit.estimates.covariance.variances(relative))
    cell = when * count + found.codes
    counts = tally(cell, record_counts(records.fit), len(times) * count).reshape(-1, count)
    effects = pd.DataFrame(
        {
            "level": found.labels,
            "effect": records.ratio(value, records.mean(centre)),
            "log_se": np.where(np.isnan(value), np.nan, log_se),
            "n": counts.sum(axis=0),
        }
    )
    if found.ranked:
        effects = effects.sort_values("effect", kind="stable", na_position="first")
    table = pd.DataFrame(counts[:, effects.index], index=times, columns=effects["level"])
    codes = np.argsort(effects.index)[found.codes]
    return Distribution(found.title, term.columns, effects.reset_index(drop=True), table, codes)
