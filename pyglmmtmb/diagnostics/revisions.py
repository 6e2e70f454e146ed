"""`pg.compare_indices`: this year's series against last year's."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, suggest, warn
from ..indices.grid import describe
from ..indices.result import Index
from ..logbooks import read_logbook
from ..records.columns import (
    as_frame,
    as_numbers,
    is_numeric,
    label,
    level_codes,
    numbers,
    sorted_levels,
)
from ..results.summary import Shown, Summary
from .common import keep_apart, plots


@dataclass(frozen=True, repr=False, eq=False)
class Revision(Shown):
    """`table` has the time, any `by` columns, `current` with its lower and upper, `previous`
    (multiplied by `scale`), and `change`: current / previous - 1."""

    table: pd.DataFrame
    index: Index
    messages: tuple[str, ...]

    @property
    def facts(self) -> dict[str, str]:
        table, time = self.table, self.index.time
        change = table["change"].dropna()
        largest = table.loc[[change.abs().idxmax()]]
        new = table.loc[table["previous"].isna() & table["current"].notna(), time]
        where = describe(largest[[time, *self.index.by]])
        return {
            "Common values": f"{len(change):,}, over which the means are made equal",
            "Mean revision": f"{change.abs().mean():.1%}",
            "Largest revision": f"{largest['change'].iloc[0]:+.1%} at {where}",
            "New": listing(map(label, new.drop_duplicates())) or "none",
        }

    def plot(self, *, ax: Any = None) -> Any:
        """Draw both series; see `pg.plots.revision`."""
        return plots().revision(self, ax=ax)

    def summary(self) -> Summary:
        return Summary.of(self.facts, {"": self.table}, self.messages, most_rows=200)


def compare_indices(current: Index, previous: Any, *, column: str | None = None) -> Revision:
    """Set an earlier series beside this one, rescaled to the same mean over their common times.

    `previous` is an `Index`, a table, or the path of a CSV file or workbook. It needs the time
    and any `by` columns, and its values in `column`: by default "estimate", or its only other
    column. Each series is rescaled by itself.
    """
    result = revise(current, previous, column)
    for message in result.messages:
        warn(message, DataWarning)
    return result


def revise(current: Index, previous: Any, column: str | None = None) -> Revision:
    """`compare_indices` without its warnings, which stay on the result."""
    if not isinstance(current, Index):
        raise SpecError(f"current must be an index, not a {type(current).__name__}. Call pg.index.")
    time, by = current.time, list(current.by)
    keys = [*by, time]
    keep_apart(keys, ("current", "previous", "scale", "change"))
    earlier = _earlier(previous, keys, column)
    now = current.table[[*keys, "estimate", "lower", "upper"]].rename(
        columns={"estimate": "current"}
    )
    levels = {}
    for key in keys:
        known = now[key].drop_duplicates().tolist()
        earlier[key] = _as_written(earlier[key], known)
        extra = sorted_levels(earlier[key][level_codes(earlier[key], known) < 0])
        if is_numeric(now[key]) and (values := as_numbers(extra)):
            extra = tuple(int(value) if value.is_integer() else value for value in values)
        levels[key] = _in_order(known, extra)
        now[key], earlier[key] = (level_codes(side[key], levels[key]) for side in (now, earlier))
    repeated = earlier.duplicated(keys)
    table = now.merge(earlier, "outer", keys, sort=True)
    series = table.groupby(by).ngroup() if by else np.zeros(len(table))
    for key in keys:
        earlier[key], table[key] = (
            pd.Series(levels[key]).array.take(side[key].to_numpy()) for side in (earlier, table)
        )
    if repeated.any():
        raise DataError(
            f"The previous series has several values for {describe(earlier[repeated][keys], 3)}"
            ". Keep the rows of one series, or make this index with the same by=."
        )
    common = table[["current", "previous"]].notna().all(axis=1)
    if not common.any():
        raise DataError(
            f"The two series have no {' and '.join(keys)} in common. The previous one has "
            f"{describe(earlier[keys], 3)}. Write them as this index does."
        )
    means = table[["current", "previous"]].where(common, axis=0).groupby(series).transform("mean")
    if (means <= 0).any(axis=None):
        raise DataError("A series has a mean of zero or less, so it cannot be rescaled.")
    table["scale"] = means["current"] / means["previous"]
    alone = table["scale"].isna() & table["previous"].notna()
    table["previous"] *= table["scale"]
    table["change"] = table["current"] / table["previous"].where(table["previous"] != 0) - 1
    notes = []
    if alone.any():
        notes.append(
            f"The previous series for {describe(table.loc[alone, by], 8)} has no {time} in common "
            "with this one, and is left out."
        )
    return Revision(table[[time, *by, *table.columns.drop(keys)]], current, tuple(notes))


def _as_written(values: pd.Series, known: list[Any]) -> pd.Series:
    """Undo what a file does to a level: an export guards "=A" as "'=A", and "01" reads as 1."""
    saved: dict[Any, Any] = {f"'{level}": level for level in known}
    spelt = as_numbers(known) or []
    if len(set(spelt)) == len(known):
        saved |= dict(zip(spelt, known, strict=True))
    saved |= {level: level for level in known}
    return pd.Series([saved.get(value, value) for value in values], values.index, object)


def _in_order(known: list[Any], extra: Sequence[Any]) -> list[Any]:
    """All the levels: sorted if this index's are, and otherwise with the others last."""
    try:
        return sorted([*known, *extra]) if known == sorted(known) else [*known, *extra]
    except TypeError:
        return [*known, *extra]


def _earlier(previous: Any, keys: list[str], column: str | None) -> pd.DataFrame:
    """The keys and `previous`, under this index's names."""
    if isinstance(previous, Index):
        frame = previous.table.rename(columns={previous.time: keys[-1]})
    elif isinstance(previous, str | os.PathLike):
        frame = read_logbook(previous)
    elif isinstance(previous, pd.Series):
        frame = pd.DataFrame({keys[-1]: previous.index, "estimate": previous.to_numpy()})
    else:
        frame = as_frame(previous, "The previous series")
    folded = {str(name).strip().casefold(): name for name in frame.columns}

    def find(name: str, advice: str = "") -> pd.Series:
        own = name if name in frame else folded.get(name.strip().casefold())
        if own is None:
            raise DataError(
                f"The previous series has no column {name!r}. {advice}{suggest(name, frame)}"
            )
        return frame[own]

    found = {key: find(key, "Rename the one that is meant. ") for key in keys}
    others = frame.columns.drop([series.name for series in found.values()])
    default = str(others[0]) if len(others) == 1 else "estimate"
    values = find(column or default, "Name the one with its values in column=. ")
    if not is_numeric(values) or np.isinf(numbers(values)).any():
        raise DataError(f"{values.name} of the previous series must hold finite numbers. Mend it.")
    table = pd.DataFrame({key: own.array for key, own in found.items()})
    table = table.assign(previous=numbers(values)).dropna(subset="previous")
    if table.empty:
        raise DataError("The previous series has no values. Check the file and the column.")
    for key in keys:
        if table[key].isna().any():
            raise DataError(f"The previous series has a value with no {key}. Fill or remove it.")
    return table
