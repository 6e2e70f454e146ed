"""The checks of how the records cover times, cells and vessels."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..errors import listing
from ..indices.grid import describe
from ..records.columns import Integers, label, like
from ..records.encoding import combine_codes
from ..results.fit import Fit
from ..results.means import ZERO_PARTS, response_transform, zero_part
from ..results.smooth_terms import smooths_of
from .common import classes, fixed_terms

THIN_TIME, THIN_CELL, WEAK_OVERLAP = 10, 5, 0.1
_SEVERITY = ("pass", "note", "warn", "fail")


class Finding(NamedTuple):
    check: str
    verdict: str
    detail: str
    advice: str = ""


def coverage_findings(fit: Fit, time: str | None) -> Iterator[Finding]:
    yield from _zeros(fit, time)
    yield _thin(fit, time)
    yield _empty(fit, time)
    if time is None:
        yield Finding("confounding", "note", "No column looks like time.", "Name it with time=.")
    else:
        yield worst("confounding", _confounding(fit, time), f"No factor is tied to {time}.")


def worst(check: str, found: Iterable[tuple[str, str, str]], otherwise: str) -> Finding:
    """One finding from several of (verdict, detail, advice), the gravest first."""
    ranked = sorted(found, key=lambda each: -_SEVERITY.index(each[0]))
    if not ranked:
        return Finding(check, "pass", otherwise)
    verdicts, details, advice = zip(*ranked, strict=True)
    return Finding(check, verdicts[0], " ".join(details), " ".join(dict.fromkeys(advice)).strip())


def _crossings(fit: Fit, parts: Iterable[str], time: str | None = None) -> list[tuple[str, ...]]:
    """Time, and the factors of each fixed term."""
    terms = (
        term for part in parts if part in fit.estimates.parts for term in fixed_terms(fit, part)
    )
    factors = (
        tuple(dict.fromkeys(v.column for v in fit.encoding.variables_in(t) if v.role != "number"))
        for t in terms
    )
    return [each for each in dict.fromkeys([(time,) if time else (), *factors]) if each]


def _cells(fit: Fit, columns: tuple[str, ...]) -> tuple[pd.DataFrame, Integers]:
    """The cells that hold records, and each record's cell."""
    _, cell = combine_codes(classes(fit, column)[1] for column in columns)
    return fit.data[list(columns)].iloc[np.unique(cell, return_index=True)[1]], cell


def _zeros(fit: Fit, time: str | None) -> Iterator[Finding]:
    y, transform = fit.estimates.y, response_transform(fit)
    zero = y == 0
    if transform.known and not transform.linear:
        zero = np.abs(transform.undo(y)) <= 1e-9 * abs(transform.shift)

    def throughout(mask: np.ndarray, parts: Iterable[str]) -> Iterator[tuple[bool, str]]:
        for columns in _crossings(fit, parts, time):
            cells, cell = _cells(fit, columns)
            whole = np.bincount(cell, ~mask) == 0
            if whole.any():
                yield columns == (time,), describe(cells[whole], 8)

    yield worst(
        "all-zero levels",
        (
            (
                "warn",
                f"Every catch is zero in {cells}.",
                "The index cannot be estimated then. Report the zero, and give the assessment no "
                "value for that time."
                if timed
                else "Such a level tells nothing of the trend. Pool it with another, or remove it.",
            )
            for timed, cells in throughout(zero, ("cond", *ZERO_PARTS))
        ),
        "No time or fixed level has only zeros.",
    )
    trials = fit.model.traits.trials
    relevant = trials or bool(zero_part(fit))
    full = throughout(y == 1, ["cond"]) if trials else throughout(~zero, ZERO_PARTS)
    yield worst(
        "all-positive levels",
        (
            (
                "warn",
                f"Every record is positive in {cells}.",
                "Where the zero part has a term for it, the chance of a catch there is 1 with no "
                "error, so limits are too narrow. Pool levels, simplify that part, or use a "
                "family without one, such as 'tweedie'.",
            )
            for _, cells in (full if relevant else ())
        ),
        "No time or fixed level lacks zeros." if relevant else "The model has no zero part.",
    )


def _thin(fit: Fit, time: str | None) -> Finding:
    found = []
    for columns in _crossings(fit, fit.estimates.parts, time):
        cells, cell = _cells(fit, columns)
        timed = columns == (time,)
        least = THIN_TIME if timed else THIN_CELL
        thin = np.bincount(cell) < least
        if thin.any():
            found.append(
                (
                    "warn" if timed else "note",
                    f"There are fewer than {least} records in {describe(cells[thin], 8)}.",
                    "Those values rest on few records. Pool them, or make the term random.",
                )
            )
    times = f"Every {time} has {THIN_TIME} records or more. " if time else ""
    return worst("thin cells", found, f"{times}No fixed cell has fewer than {THIN_CELL}.")


def _empty(fit: Fit, time: str | None) -> Finding:
    found = []
    for columns in _crossings(fit, fit.estimates.parts):
        levels, codes = zip(*(classes(fit, column) for column in columns), strict=True)
        shape = tuple(map(len, levels))
        held = np.unique(np.ravel_multi_index(codes, shape))
        count = math.prod(shape) - len(held)
        if count:
            first = np.setdiff1d(np.arange(min(math.prod(shape), len(held) + 8)), held)[:8]
            axes = zip(columns, levels, np.unravel_index(first, shape), strict=True)
            cells = pd.DataFrame(
                {c: like(known, fit.data[c]).array.take(k) for c, known, k in axes}
            )
            found.append(
                (
                    "warn",
                    f"{count:,} of the {math.prod(shape):,} cells of {':'.join(columns)} have no "
                    f"records: {describe(cells)}{'; and others' * (count > 8)}.",
                    "An index is given only where it can be estimated. Choose a policy with "
                    "empty=, or make the interaction a random term.",
                )
            )
    # What a smooth repeats is told under concurvity.
    smoothed = {at for smooth in smooths_of(fit) for at in smooth.positions}
    lost = np.flatnonzero(fit.estimates.are("aliased"))
    if not found and (aliased := [fit.estimates.names[at] for at in lost if at not in smoothed]):
        found.append(
            (
                "warn",
                f"The data cannot estimate {listing(aliased)}.",
                "Remove a term that repeats another, or pool levels that are all zero or all "
                "positive.",
            )
        )
    variable = fit.encoding.factor(time) if time else None
    if variable and (closed := [x for x in variable.known if x not in variable.levels]):
        detail = f"No record is left in {time} {listing(map(label, closed))}."
        found.append(("note", detail, "The index has a gap there."))
    return worst("empty cells", found, "Every cell of the fixed terms has records.")


def _confounding(fit: Fit, time: str) -> Iterator[tuple[str, str, str]]:
    """Times are compared through the vessels, or other levels, that they have in common."""
    times, when = classes(fit, time)
    fixed = {column for columns in _crossings(fit, ("cond", *ZERO_PARTS)) for column in columns}
    groups = (b.grouping for b in fit.estimates.blocks if not (b.in_mean or time in b.grouping))
    for columns in dict.fromkeys([*((c,) for c in sorted(fixed - {time})), *groups]):
        name, (_, level) = ":".join(columns), _cells(fit, columns)
        is_fixed = len(columns) == 1 and name in fixed
        counts = scipy.sparse.csr_array((np.ones(len(when)), (when, level)))
        links = scipy.sparse.bmat([[None, counts], [counts.T, None]], "csr")
        count, era = scipy.sparse.csgraph.connected_components(links)
        era = era[: len(times)]
        if count == len(times) > 1 and not is_fixed:
            yield (
                "note" if counts.shape[1] >= 3 * len(times) and _is_event(name) else "warn",
                f"Each {name} lies within one {time}.",
                "That is natural for trips or cruises. For vessels it means that a change in "
                "fishing power is read as a change in abundance.",
            )
        elif count > 1:
            eras = (
                f"[{listing((label(times[at]) for at in np.flatnonzero(era == each)), 4)}]"
                for each in range(count)
            )
            yield (
                "fail" if is_fixed and fit.encoding.factor(time) else "warn",
                f"No {name} links these sets of {time}: {listing(eras, 4)}.",
                "The data cannot tell a change in abundance between the sets from a change in "
                f"{name}. Make a separate index for each, or add records that span them.",
            )
        elif len(times) > 1:
            overlap, cut = _least_overlap(counts)
            if overlap < WEAK_OVERLAP:
                yield (
                    "warn",
                    f"The records before and after {time} {label(times[cut])} overlap in {name} "
                    f"by only {overlap:.1%}.",
                    "The step there rests on few records. See whether it holds without them.",
                )


def _is_event(name: str) -> bool:
    """Whether a group may be a trip or the like: the counts alone cannot tell it from a vessel."""
    return not any(word in name.lower() for word in ("vessel", "boat", "ship", "skipper", "diver"))


def _least_overlap(counts: scipy.sparse.csr_array) -> tuple[float, int]:
    """The least, over cuts in time, of sum_level min(before, after) / the smaller total."""
    total = counts.sum(axis=0)
    before, shares = np.zeros(len(total)), []
    for at in range(counts.shape[0] - 1):
        before += counts[[at]].toarray().ravel()
        after = total - before
        shares.append(np.minimum(before, after).sum() / min(before.sum(), after.sum()))
    return float(min(shares)), int(np.argmin(shares))
