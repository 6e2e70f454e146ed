"""Re-express a fit's coefficients in the other fit's baselines and contrasts.

If the other design Z spans what the fit's design X does, then Z gamma = X beta gives
gamma = A beta and Cov(gamma) = A Cov(beta) A'. Columns are expanded as polynomials in the
covariates and level indicators, so A is exact, and owes nothing to the records or their units.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..results.fit import Fit
from ..spec.links import Floats
from .coding import Coding, Column, Piece
from .reported import Entry, Omission

_ZERO = 1e-7


@dataclass(frozen=True)
class Basis:
    """One part of a fit in the other's terms. An entry is None where the other gives no value.

    `back` turns a change in these coefficients into one in the fit's own. `log_jacobian` is
    log |det A|, by which a REML criterion moves. `baselines` are those that are not the fit's.
    `unseen` are the directions, in the fit's coefficients, in which the other gives a value that
    the fit could not estimate. `start` plus the `departures` of its terms are its coefficients,
    in the fit's columns.
    """

    part: str
    names: list[str]
    entries: list[Entry | None]
    estimate: Floats
    se: Floats
    back: Floats
    log_jacobian: float
    baselines: Mapping[str, str]
    omitted: list[Omission]
    remarks: list[str]
    unseen: list[Floats]
    start: Floats
    departures: Mapping[str, Floats]


def rebase(
    fit: Fit, part: str, coding: Coding, entries: Sequence[Entry], reference: Mapping[str, str]
) -> Basis:
    """`entries` have their columns. Those that the other leaves out complete its basis."""
    baselines, remarks = _baselines(coding, entries, reference)
    entries = [_with_sum_contrasts(entry, baselines) for entry in entries]
    given = {entry.column: entry for entry in entries if entry.column is not None}
    valued = [column for column, entry in given.items() if not entry.placeholder]
    blank = [column for column, entry in given.items() if entry.placeholder]
    others = (column for column in _completion(coding, baselines, valued) if column not in given)
    wanted = [*valued, *dict.fromkeys(others), *blank]
    if blank:
        # A zero or an NA is a real claim unless the design leaves no room for it.
        firsts = set(_treatment(coding, baselines))
        rest = sorted(wanted[len(valued) :], key=lambda c: c in given if c in firsts else 2)
        wanted = [*valued, *rest]

    found = fit.estimates
    at = found.positions(part)
    live = ~found.are("aliased")[at]
    both = _expand([*coding.columns, *wanted], coding)
    whole = both
    if found.parts[part].null.shape[1]:
        # Columns that differ by what the records cannot see are the same column.
        null = np.linalg.qr(both[:, : len(at)] @ found.parts[part].null.toarray())[0]
        both = both - null @ (null.T @ both)
    X, Z = both[:, : len(at)][:, live], both[:, len(at) :]
    own = scipy.linalg.lstsq(X, Z, lapack_driver="gelsy")[0] if X.size else Z[:0]
    inside = np.abs(Z - X @ own).max(axis=0, initial=0) < _ZERO
    kept = _independent(own * inside)
    A = _cleaned(np.linalg.inv(own[:, kept]))
    prefix = "" if part == "cond" else f"{part}~"
    chosen = [given.get(wanted[each]) for each in kept]
    # The other's columns in all of the fit's, aliased or not.
    full = own
    if not live.all():
        full = scipy.linalg.lstsq(whole[:, : len(at)], whole[:, len(at) :], lapack_driver="gelsy")[
            0
        ]

    omitted, unseen, departures = [], [], {}
    for each in sorted(set(range(len(wanted))) - set(kept)):
        if (entry := given.get(wanted[each])) is None:
            continue
        if entry.placeholder:
            omitted.append(Omission(entry.name, "other", "a baseline, or not estimated"))
        elif not inside[each]:
            omitted.append(Omission(entry.name, "other", "not in the fit's model", True, True))
        else:
            shares = _cleaned(A @ own[:, each])
            reason = "aliased; added to the terms it repeats" if shares.any() else "not estimable"
            omitted.append(Omission(entry.name, "other", reason))
            unseen.append(_cleaned(full[:, each] - full[:, kept] @ shares))
            departures[entry.name] = entry.estimate * unseen[-1]
            chosen = [_plus(e, share, entry) for e, share in zip(chosen, shares, strict=True)]

    estimate = A @ found.values[at[live]]
    start = full[:, kept] @ estimate
    for entry, column, value in zip(chosen, full[:, kept].T, estimate, strict=True):
        if entry and math.isfinite(entry.estimate):
            departures[entry.name] = (entry.estimate - value) * column
    V = found.covariance.V[np.ix_(at[live], at[live])]
    variance = np.einsum("ij,ij->i", A @ np.nan_to_num(V), A)
    unknown = (np.abs(A) @ np.isnan(np.diag(V)) > 0) | (variance <= 0)
    back = np.zeros((len(at), len(kept)))
    back[live] = _cleaned(own[:, kept])
    return Basis(
        part=part,
        names=[prefix + coding.name(wanted[each]) for each in kept],
        entries=chosen,
        estimate=estimate,
        se=np.sqrt(np.where(unknown, np.nan, variance)),
        back=back,
        log_jacobian=float(np.linalg.slogdet(A)[1]),
        baselines={
            variable: level
            for variable, level in baselines.items()
            if level != coding.baselines.get(variable) and _treated(variable, valued)
        },
        omitted=omitted,
        remarks=remarks,
        unseen=unseen,
        start=start,
        departures=departures,
    )


def _cleaned(matrix: Floats) -> Floats:
    return np.where(np.abs(matrix) < 1e-10, 0.0, matrix)


def _plus(entry: Entry | None, share: float, extra: Entry) -> Entry | None:
    """A generalised inverse spreads an effect over aliased columns; only the sum has meaning."""
    if entry is None or not share:
        return entry
    return replace(
        entry,
        estimate=entry.estimate + share * extra.estimate,
        rounding=entry.rounding + abs(share) * extra.rounding,
        se=math.nan,
        has_se=False,
    )


def _treated(variable: str, columns: Sequence[Column]) -> bool:
    return any(p.variable == variable and len(p.weights) == 1 for c in columns for p in c)


def _baselines(
    coding: Coding, entries: Sequence[Entry], reference: Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    """The level that each factor's simplest term leaves out, or prints as zero."""
    baselines, remarks = {}, []
    for variable, levels in coding.factors.items():
        by_term: dict[tuple[str, ...], dict[str, bool]] = {}
        for entry in entries:
            for piece in entry.column or ():
                if piece.variable == variable and len(piece.weights) == 1:
                    term = tuple(sorted(each.variable for each in entry.column or ()))
                    seen, level = by_term.setdefault(term, {}), piece.weights[0][0]
                    seen[level] = seen.get(level, False) or not entry.placeholder
        baselines[variable] = reference.get(variable, coding.baselines.get(variable, levels[0]))
        for term in sorted(by_term, key=len) if variable not in reference else ():
            seen, own = by_term[term], baselines[variable]
            absent = [level for level in levels if level not in seen]
            zero = [level for level in levels if seen.get(level) is False]
            if own in absent or (own in zero and not absent):
                break
            if choices := zero or absent:
                baselines[variable] = choices[0]
                if len(choices) > 1:
                    remarks.append(
                        f"The other fit has no value for {len(choices)} levels of {variable}, and "
                        f"{choices[0]} was taken as its baseline. If that is wrong, pass "
                        f"reference={{{variable!r}: ...}}."
                    )
                break
    return baselines, remarks


def _with_sum_contrasts(entry: Entry, baselines: Mapping[str, str]) -> Entry:
    """patsy's [S.level] is that level's indicator less that of the level left out."""
    summed = [text for text in entry.text.split(":") if "[S." in text]
    if not summed or entry.column is None:
        return entry
    pieces = (
        Piece(piece.variable, (*piece.weights, (baselines[piece.variable], -1.0)))
        if piece.weights and any(piece.variable in text for text in summed)
        else piece
        for piece in entry.column
    )
    return replace(entry, column=frozenset(pieces))


def _treatment(coding: Coding, baselines: Mapping[str, str]) -> Iterator[Column]:
    """The fit's terms with every level but these baselines."""
    for term in coding.terms:
        choices = (
            [Piece.level(v, level) for level in coding.factors[v] if level != baselines.get(v)]
            if v in coding.factors
            else [Piece(v)]
            for v in term
        )
        yield from map(frozenset, itertools.product(*choices))


def _completion(
    coding: Coding, baselines: Mapping[str, str], valued: Sequence[Column]
) -> Iterator[Column]:
    """Columns that the other fit may have had and not reported, the likeliest first."""
    if set(valued) <= set(coding.columns):
        yield from coding.columns
    yield from _treatment(coding, baselines)
    yield from coding.columns


def _expand(columns: Sequence[Column], coding: Coding) -> Floats:
    """A row for each product of covariates and indicators, with one indicator of each factor
    written as one less the rest, so that the rows are independent."""
    rows: dict[Column, int] = {}
    cells = []
    for at, column in enumerate(columns):
        for product in itertools.product(*(_summands(piece, coding) for piece in column)):
            key = frozenset(piece for piece, _ in product if piece)
            cells.append((rows.setdefault(key, len(rows)), at, math.prod(w for _, w in product)))
    matrix = np.zeros((len(rows), len(columns)))
    for row, at, weight in cells:
        matrix[row, at] = weight
    return matrix


def _summands(piece: Piece, coding: Coding) -> list[tuple[Piece | None, float]]:
    if not piece.weights:
        return [(piece, 1.0)]
    levels, weights = coding.factors[piece.variable], dict(piece.weights)
    shared = weights.get(coding.baselines.get(piece.variable, levels[0]), 0.0)
    summands = [
        (Piece.level(piece.variable, level), weights.get(level, 0.0) - shared)
        for level in (levels if shared else weights)
    ]
    return [each for each in [(None, shared), *summands] if each[1]]


def _independent(matrix: Floats) -> list[int]:
    """The columns that are no combination of earlier ones, by Gram-Schmidt."""
    kept: list[int] = []
    Q = np.zeros((len(matrix), len(matrix)))
    for at, column in enumerate(matrix.T):
        if len(kept) == len(matrix):
            break
        for _ in range(2):
            column = column - (Q[: len(kept)] @ column) @ Q[: len(kept)]
        if (length := np.linalg.norm(column)) > _ZERO:
            Q[len(kept)] = column / length
            kept.append(at)
    return kept
