"""`pg.crosscheck` and `pg.assert_parity`."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from numbers import Real
from typing import Any

import pandas as pd

from ..comparison.gams import is_gam
from ..errors import Error, SpecError, listing, suggest
from ..records.columns import label
from ..results.fit import Fit
from ..results.tables import check_component
from ..spec import options
from .causes import Finding, describe_optimum, other_criterion, other_smoothing, usual_causes
from .coding import coding_of
from .conventions import like_with_like
from .likelihood import Optimum, compare_optima
from .lineup import TOTALS, Lineup, Rules
from .models import from_fit, from_statsmodels, is_statsmodels
from .reported import NO_LIKELIHOOD, NOT_AT_LIMIT, NOT_FINITE, UNREAD, Entry, Omission, Reported
from .result import Crosscheck
from .tables import entries_aside, read_entries, read_file

# Causes that account for a difference, and that leave no two optima to compare.
_SETTLED = {"reciprocal", "relative_to_scale", "variance_vs_sd"}
_UNCOMPARED = {
    NOT_FINITE: (
        "not_finite",
        "The other fit has a blank or NaN for {}, where R has a value, as after a failed fit. "
        "Refit it, or leave that out of what you pass.",
    ),
    UNREAD: (
        "unread",
        "The column {} was not read, and no standard errors were found. If it holds them, pass "
        "columns={{'se': ...}}; if not, name it in ignore=.",
    ),
    NO_LIKELIHOOD: (
        "not_compared",
        "{} was not compared, since R's fit has no such likelihood. Name it in ignore=.",
    ),
    NOT_AT_LIMIT: (
        "not_at_limit",
        "Some records are all zero or all positive, so their fitted mean is at its limit. With the "
        "other's {} it is not. The two fits may be of different records.",
    ),
}


def crosscheck(
    fit: Fit,
    other: Any,
    *,
    tolerance: float = 0.05,
    se_tolerance: float = 0.05,
    loglik_tolerance: float = 0.01,
    partial: bool = False,
    component: str | None = None,
    reference: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    explain: bool = True,
) -> Crosscheck:
    """Check another program's fit against R's, and look for the cause of any difference.

    `other` is a `Fit`, a statsmodels result, a table, Series or dict of estimates, the path of
    a file of them, or a list of such tables. Each difference is (other - fit) / SE(fit), after the
    fit is re-expressed in the other's baselines.

    `.agrees` needs a converged fit, at least one matched parameter, every pair within tolerance,
    the same criterion (ML or REML), a partner for each of the other's terms and, unless `partial`,
    for each of the fit's coefficients. A table may leave out variances, and whole further parts,
    but what it gives must be a number wherever R has one.

    tolerance: the largest difference in an estimate, in standard errors.
    se_tolerance: the largest relative difference in a coefficient's standard error.
    loglik_tolerance: the largest difference in log-likelihood.
    partial: the other gives only some of the fit's terms, such as the year effects.
    component: the other is one part of the fit alone: "cond", "zi", "disp" or "presence".
    reference: the other's baselines, as {column: level}, where its terms do not show them.
    names: {the other's name: the fit's}, for names that are not recognised.
    ignore: terms, of either side, to list and not compare.
    columns: a table's headings, as {"term": ..., "estimate": ..., "se": ...}, if unusual.
    explain: where the two differ, look for the cause, which can take several refits.
    """
    if not isinstance(fit, Fit):
        raise SpecError(
            f"crosscheck takes the Fit from pg.fit first, not a {type(fit).__name__}, and the "
            "other fit second."
        )
    rules = Rules(
        _limit(tolerance, "tolerance"),
        _limit(se_tolerance, "se_tolerance"),
        _limit(loglik_tolerance, "loglik_tolerance"),
        bool(options.flag(partial, "partial")),
        component and check_component(fit, component),
        _reference(fit, reference),
        options.names(ignore, "ignore"),
    )
    reported = _renamed(_read(other, columns), names)
    lineup, refitted = like_with_like(fit, reported, rules)
    findings: list[Finding] = [("convention", refitted)] if refitted else []
    _check_ignored(lineup)

    method = other_smoothing if is_gam(fit) else other_criterion
    criterion, settled = method(lineup) or (None, False)
    unmatched = [each for each in lineup.omitted if each.fails]
    faults = [*_faults(lineup, unmatched), *filter(None, [criterion])]
    findings = faults + findings + list(_remarks(lineup))
    optimum = None
    if options.flag(explain, "explain") and faults and not settled:
        optimum, explained = _explain(lineup)
        findings += explained
    return Crosscheck(
        agrees=not faults,
        table=_table(lineup),
        unmatched=[each.term for each in lineup.omitted if each.unmatched],
        omitted=pd.DataFrame(
            map(asdict, lineup.omitted), columns=[each.name for each in fields(Omission)]
        ).drop(columns="unmatched"),
        findings=[text for _, text in findings],
        causes=[code for code, _ in findings],
        optimum=optimum,
        facts=_facts(lineup, not faults),
    )


def assert_parity(fit: Fit, other: Any, **settings: Any) -> Crosscheck:
    """Raise AssertionError, with the whole report, unless `crosscheck(fit, other, ...)` agrees."""
    __tracebackhide__ = True  # pytest then points at the caller's line.
    result = crosscheck(fit, other, **settings)
    if not result.agrees:
        raise AssertionError(f"The fits do not agree. {result.findings[0]}\n\n{result}")
    return result


def _limit(value: Any, option: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise SpecError(f"{option}= must be a number, zero or more, not {value!r}.")
    return float(value)


def _reference(fit: Fit, reference: object) -> dict[str, str]:
    given: Mapping[str, Any] = options.mapping(reference, "reference", "{'year': 2000}") or {}
    factors = {
        k: v for part in fit.estimates.parts for k, v in coding_of(fit, part).factors.items()
    }
    for column, level in given.items():
        if column not in factors:
            raise SpecError(f"The fit has no factor {column!r}. {suggest(column, factors)}")
        if label(level) not in factors[column]:
            raise SpecError(f"{column} has no level {level!r}. {suggest(level, factors[column])}")
    return {column: label(level) for column, level in given.items()}


def _read(other: Any, columns: object) -> Reported:
    if isinstance(other, Fit):
        return from_fit(other)
    if is_statsmodels(other):
        return from_statsmodels(other)
    headings: Mapping[str, str] = options.mapping(columns, "columns", "{'estimate': 'B'}") or {}
    tables = list(other) if isinstance(other, list | tuple) else [other]
    if tables and all(isinstance(row, Mapping) and "term" in row for row in tables):
        tables = [pd.DataFrame(tables)] if pd.api.types.is_scalar(tables[0]["term"]) else tables
    entries, notes, unread = list[Entry](), [], []
    for at, table in enumerate(tables):
        if isinstance(table, str | os.PathLike):
            table, noted = read_file(table)
            notes += noted
            entries += entries_aside(noted)
        read, spare = read_entries(table, {} if at else headings)
        entries += read
        unread += spare
    source = f"a table of {len(entries):,} values"
    return Reported(source, tuple(entries), notes=tuple(notes), unread=tuple(unread))


def _renamed(reported: Reported, names: object) -> Reported:
    given: Mapping[str, Any] = options.mapping(names, "names", "{'lnE': 'log(hooks)'}") or {}
    known = [entry.name for entry in reported.entries]
    for name in given:
        if name not in known:
            raise SpecError(f"names= has {name!r}, which the other lacks. {suggest(name, known)}")
    entries = (
        replace(entry, spelling=str(given[entry.name]), column=None, groups=None)
        if entry.name in given
        else entry
        for entry in reported.entries
    )
    return replace(reported, entries=tuple(entries))


def _check_ignored(lineup: Lineup) -> None:
    known = [entry.name for entry in lineup.reported.entries]
    known += (each.term for each in lineup.omitted)
    for name in lineup.rules.ignore:
        if name not in known:
            raise SpecError(
                f"ignore= has {name!r}, which is neither a name in the other fit nor a term that "
                f"it lacks. {suggest(name, known)}"
            )


def _faults(lineup: Lineup, unmatched: Sequence[Omission]) -> Iterator[Finding]:
    """Each reason for which the fits do not agree."""
    if not lineup.fit.converged:
        yield "not_converged", "R's fit did not converge, so it is no standard to check against."
    if not lineup.parameters:
        yield "nothing_matched", "No parameter could be matched, so nothing was checked."
    if failures := sorted(lineup.failures, key=lambda row: (row.kind in TOTALS, -row.excess)):
        described = (
            f"{row.term} (SE {row.se_ratio:.3g} times R's)".replace("nan times R's", "not a number")
            if row.verdict(lineup.rules) == "SE differs"
            else f"{row.term} (impossible value)"
            if math.isnan(row.distance)
            else f"{row.term} ({row.distance:+.3g}{' SE' * (row.kind not in TOTALS)})"
            for row in failures
        )
        count = f"{len(failures):,} of {len(lineup.rows):,}"
        yield "differs", f"Outside tolerance, {count}: {listing(described, 5)}."
    for reason, (code, text) in _UNCOMPARED.items():
        if terms := [each.term for each in unmatched if each.reason == reason]:
            yield code, text.format(listing(terms))
    unmatched = [each for each in unmatched if each.reason not in _UNCOMPARED]
    if theirs := [each.term for each in unmatched if each.side == "other"]:
        yield (
            "unmatched",
            f"The fit has no match for {listing(theirs)}. If the models are the same, pair the "
            "names with names={theirs: ours}, or pass ignore=.",
        )
    if ours := [each.term for each in unmatched if each.side == "fit"]:
        yield (
            "unmatched",
            f"The other fit gives no value for {listing(ours)}. If it lists only some terms on "
            "purpose, pass partial=True.",
        )


def _remarks(lineup: Lineup) -> Iterator[Finding]:
    yield from (("reading", note) for note in lineup.reported.notes)
    if any(block.structure == "smooth" for block in lineup.fit.estimates.blocks):
        seen = any(row.kind == "likelihood" for row in lineup.rows)
        yield (
            "smooths",
            "A smooth's coefficients depend on its basis, so the smooths were not compared"
            f"{', except through the log-likelihood' * seen}. Compare predictions or indices too.",
        )
    moved = {f"{k} = {v}": None for basis in lineup.bases for k, v in basis.baselines.items()}
    if moved:
        yield "baselines", f"R's fit was re-expressed in the other's baselines: {listing(moved)}."
    yield from (("baselines", remark) for basis in lineup.bases for remark in basis.remarks)
    if coarse := [row.term for row in lineup.parameters if row.slack > 0.5]:
        yield (
            "rounding",
            f"The other's {listing(coarse)} has too few digits for a close check: its rounding is "
            "over half a standard error. Export more digits.",
        )


def _explain(lineup: Lineup) -> tuple[Optimum | None, list[Finding]]:
    findings = list(usual_causes(lineup))
    differing = [row for row in lineup.parameters if row.verdict(lineup.rules) == "differs"]
    codes = {code for code, _ in findings}
    settled = "exponentiated" in codes or (
        codes & _SETTLED and all(row.kind != "coefficient" for row in differing)
    )
    if not differing or settled:
        return None, findings
    try:
        optimum = compare_optima(lineup)
        cause = "the values that differ are impossible, or this engine cannot hold them"
        cause = "PQL has none" if lineup.fit.model.method == "pql" else cause
        cause = "mgcv cannot hold a parameter" if is_gam(lineup.fit) else cause
    except Error as error:
        optimum, cause = None, str(error).rstrip(".")
    if optimum is None:
        text = f"R's likelihood could not be evaluated at the other's parameters: {cause}."
        return None, [*findings, ("no_likelihood", text)]
    return optimum, [*findings, describe_optimum(optimum)]


def _table(lineup: Lineup) -> pd.DataFrame:
    rows = [
        (
            *(row.term, row.entry.name, row.kind, row.value, row.entry.estimate),
            *(row.entry.estimate - row.value, row.se, row.entry.se),
            math.nan if row.kind in TOTALS else row.distance,
            *(row.se_ratio, row.verdict(lineup.rules)),
        )
        for row in lineup.rows
    ]
    numbers = ["fit", "other", "difference", "se", "other_se", "difference_se", "se_ratio"]
    table = pd.DataFrame(rows, columns=["term", "other_term", "kind", *numbers, "verdict"])
    return table.astype(dict.fromkeys(numbers, float)).set_index("term")


def _facts(lineup: Lineup, agrees: bool) -> dict[str, str]:
    fit, rules = lineup.fit, lineup.rules
    errors = sum(row.kind == "coefficient" and row.se_ratio >= 0 for row in lineup.rows)
    return {
        "Verdict": "the fits agree" if agrees else "the fits DO NOT agree",
        "Fit": f"{fit.model.formula} ({fit.family}, {fit.engine}{', REML' * fit.reml})",
        "Other": lineup.reported.source,
        "Compared": f"{len(lineup.rows):,} values, with {errors:,} standard errors; "
        f"{len(lineup.failures):,} outside tolerance",
        "Tolerances": f"{rules.tolerance:g} SE in estimates, {100 * rules.se_tolerance:g}% in "
        f"standard errors, {rules.loglik_tolerance:g} in log-likelihood",
    }
