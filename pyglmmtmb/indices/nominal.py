"""Unstandardised series, to set beside an index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, warn
from ..records.choosing import describe_rows, refuse_infinite
from ..records.columns import (
    as_frame,
    is_numeric,
    kind_of,
    label,
    level_codes,
    like,
    missing,
    numbers,
    select,
    sorted_levels,
)
from ..records.encoding import combine_codes
from ..results.means import Mean, Predictors
from ..results.observed import record_counts, tally, trial_counts
from ..spec import options
from ..spec.links import Floats, link_name
from .grid import Grid


def nominal(
    data: Any,
    time: str,
    *,
    catch: str,
    effort: str | None = None,
    kind: Literal["arithmetic", "geometric", "ratio"] = "arithmetic",
    by: str | Sequence[str] | None = None,
    relative_to: Any = None,
    counts: str | None = None,
) -> pd.DataFrame:
    """The nominal series: columns `time`, any `by`, `estimate`, `se` and `n`.

    With r = catch / effort (effort 1 if none is named), "arithmetic" is mean(r), "geometric" is
    exp(mean(log r)) and "ratio" is sum(catch) / sum(effort). `se` treats records as independent,
    and the divisor of `relative_to` (as in `pg.index`) as known. `counts` is a column of the
    number of records that each row stands for.
    """
    chosen = options.choice(kind, "kind", ("arithmetic", "geometric", "ratio"))
    if catch is None:
        raise SpecError(
            "catch= must name a column: the catch, or the CPUE if effort= is not given."
        )
    keyed = [str(options.column(time, "time")), *options.names(by, "by")]
    measured = [
        str(options.column(name, "catch=, effort= or counts"))
        for name in (catch, effort, counts)
        if name is not None
    ]
    frame = select(as_frame(data), (*keyed, *measured))
    incomplete = np.any([missing(frame[column]) for column in frame.columns], axis=0)
    if incomplete.all():
        raise DataError(
            f"No record has all of {listing(frame.columns)}. Check the data and filters."
        )
    if incomplete.any():
        where = describe_rows(frame, np.flatnonzero(incomplete).tolist(), ())
        warn(f"Values are missing{where}. The nominal series leaves those out.", DataWarning)
        frame = frame[~incomplete]
    for column in measured:
        if not is_numeric(frame[column]) and kind_of(frame[column]) != "boolean":
            raise DataError(f"{column} must hold numbers. Convert it with pd.to_numeric.")
    refuse_infinite(frame[list(dict.fromkeys(measured))])
    caught = numbers(frame[catch])
    spent = numbers(frame[effort]) if effort else np.ones(len(frame))
    copies = numbers(frame[counts]) if counts else np.ones(len(frame))
    refusals = (
        (counts, copies <= 0, "Correct or remove those records."),
        (effort, spent <= 0, "Correct or remove those records."),
        (catch, (caught <= 0) & (chosen == "geometric"),
         "A geometric mean needs values above zero: use kind='arithmetic', or remove them."),
    )  # fmt: skip
    for name, bad, advice in refusals:
        if bad.any():
            where = describe_rows(frame, np.flatnonzero(bad).tolist(), [str(name)])
            raise DataError(f"{name} is zero or negative{where}. {advice}")

    levels = {column: sorted_levels(frame[column]) for column in (*keyed[1:], time)}
    keys, row = combine_codes(level_codes(frame[column], known) for column, known in levels.items())
    n = tally(row, copies)
    rate = np.log(caught / spent) if chosen == "geometric" else caught / spent
    weight = spent if chosen == "ratio" else np.ones(len(frame))
    share = weight / np.bincount(row, copies * weight)[row]
    estimate: Floats = np.bincount(row, copies * share * rate)
    with np.errstate(all="ignore"):
        se = np.sqrt(np.bincount(row, copies * (share * (rate - estimate[row])) ** 2) * n / (n - 1))
    if chosen == "geometric":
        estimate, se = np.exp(estimate), np.exp(estimate) * se
    if relative_to is not None:
        wanted, geometric = scaling_weights(relative_to, levels[time], time)
        owner = combine_codes([np.zeros(len(keys), np.intp), *keys.T[:-1]])[1]
        used = wanted[keys[:, -1]]
        with np.errstate(all="ignore"):
            terms = np.where(used, np.log(estimate) if geometric else estimate, 0)
            scale = (np.bincount(owner, terms) / np.bincount(owner, used))[owner]
        scale = np.exp(scale) if geometric else scale
        if (scale <= 0).any():
            raise DataError("The series is zero at a time in relative_to. Choose other times.")
        estimate, se = estimate / scale, se / scale
    columns = {
        c: like(known, frame[c]).array.take(k)
        for (c, known), k in zip(levels.items(), keys.T, strict=True)
    }
    return pd.DataFrame({c: columns[c] for c in keyed} | {"estimate": estimate, "se": se, "n": n})


def scaling_weights(relative_to: Any, times: Sequence[Any], time: str) -> tuple[np.ndarray, bool]:
    """Which times enter the divisor, and whether their mean is geometric."""
    if isinstance(relative_to, str) and relative_to in ("mean", "geometric_mean"):
        return np.ones(len(times), dtype=bool), relative_to == "geometric_mean"
    if isinstance(relative_to, Mapping | slice):
        raise SpecError("relative_to takes 'mean', 'geometric_mean', a time, a list or a range.")
    given = list(relative_to) if pd.api.types.is_list_like(relative_to) else [relative_to]
    codes = level_codes(given, times)
    # A range of years may run over one in which the fishery was closed.
    known = codes >= 0
    if not known.any() or (not known.all() and not isinstance(relative_to, range)):
        unknown = [value for value, found in zip(given, known, strict=True) if not found]
        raise SpecError(
            f"relative_to names {listing(map(repr, unknown)) or 'nothing'}, which is not a "
            f"{time} of the data. Use 'mean', 'geometric_mean', or any of: "
            f"{listing(map(label, times), 40)}."
        )
    return np.isin(np.arange(len(times)), codes), False


def nominal_rows(mean: Mean, at: Predictors, grid: Grid, total: bool) -> Floats:
    """The arithmetic mean of each row's records or trials, in the units of the index."""
    rows = len(grid.keys)
    weight, offset = np.bincount(grid.row, grid.weight, rows), np.zeros(rows)
    with np.errstate(all="ignore"):
        if "cond" in at and at["cond"].offset.any():
            base = mean.transform.scale if mean.transform.kind == "log" else 1
            effort = np.bincount(grid.row, grid.weight * np.exp(at["cond"].offset / base), rows)
            offset = base * np.log(effort / weight)
        values = observed_values(mean, offset[grid.record_row])
        counts = (record_counts if mean.part == "encounter" else trial_counts)(mean.fit)
        seen = ~np.isnan(values) & grid.counted
        row, counts = grid.record_row[seen], counts[seen]
        means = np.bincount(row, counts * values[seen], rows) / np.bincount(row, counts, rows)
    return np.asarray(means * (weight if total else 1))


def observed_values(mean: Mean, offset: Floats) -> Floats:
    """What each fitted record observed of this mean, rescaled to the effort that `offset` gives."""
    found = mean.fit.estimates
    if mean.part == "encounter":
        return (found.y != 0).astype(float)
    transform, link = mean.transform, link_name(mean.fit.link)
    y, change = found.y, offset - found.parts["cond"].offset
    if link == "identity" and transform.kind == "log":
        y = y + change
    elif link in ("log", "power"):
        y = y * np.exp(change)
    return np.where((found.y == 0) & (mean.part == "positive"), np.nan, transform.undo(y))
