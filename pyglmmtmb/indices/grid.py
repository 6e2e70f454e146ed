"""The cells of an index: every time and series, crossed with what is averaged over."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing
from ..records.columns import Integers, as_frame, label, level_codes, like, missing
from ..records.encoding import combine_codes
from ..records.turnover import turnovers
from ..spec import options
from ..spec.links import Floats
from .columns import Columns

MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Grid:
    """`keys` has the table's rows; cell i belongs to row `row[i]` with weight `weight[i]`.

    `record_row` is the row of each fitted record. `held` has the value of every column
    that is the same in all cells, `exposure` the columns that set an offset, and `unasked` the held
    ones that the user did not name. The columns of `follow` are not yet in the cells.
    """

    keys: pd.DataFrame
    cells: pd.DataFrame
    row: Integers
    weight: Floats
    record_row: Integers
    over: tuple[str, ...]
    held: Mapping[str, Any]
    exposure: frozenset[str]
    unasked: tuple[str, ...]
    follow: tuple[str, ...]
    notices: tuple[str, ...]


def build_grid(
    columns: Columns, time: str, by: tuple[str, ...], at: Any, over: Any, follow: tuple[str, ...]
) -> Grid:
    fit = columns.fit
    at = dict(options.mapping(at, "at", "{'month': 9}") or {})
    if not isinstance(time, str):
        raise SpecError(f"time must be the name of a column, such as 'year', not {time!r}.")
    keyed = (time, *by)
    weights, notices = _averaged(columns, over, keyed)
    averaged = tuple(str(c) for c in weights.columns if c not in (*keyed, _WEIGHT))
    named = {"time": (time,), "by=": by, "at=": tuple(at), "over=": averaged, "follow=": follow}
    for keyword, given in named.items():
        for column in given:
            columns.check(column, keyword)
            others = [
                other for other, names in named.items() if column in names and other != keyword
            ]
            if others:
                raise SpecError(f"{column!r} is named in both {keyword} and {others[0]}. Keep one.")
    chosen = {column for given in named.values() for column in given}
    for _, offset in columns.offsets:
        if offset & chosen and offset - chosen and not (offset & chosen) <= set(columns.used):
            raise SpecError(
                f"The offset also needs {listing(offset - chosen)}. Give it in at=, or leave the "
                "offset's columns out for unit effort."
            )
    for column, value in at.items():
        if pd.api.types.is_list_like(value):
            raise SpecError(f"at= takes one value for {column!r}. For several, use by= or over=.")
        at[column] = columns.values(column, [value]).tolist()[0]
    held = {column: columns.typical(column) for column in columns.used if column not in chosen}
    # A group's mean time goes with the group, and is otherwise that of the whole fleet: zero.
    for each in (each for each in turnovers(fit.model) if each.column in held):
        del held[each.column]
        if not set(each.grouping(fit.data.columns)) <= set(columns.used):
            at[each.column] = 0.0

    axes = [
        like(columns.levels(column, absent=column == time), fit.data[column]) for column in keyed
    ]
    sizes = [len(axis) for axis in axes]
    tied = [column for column in keyed if column in weights]
    count = np.prod([float(size) for c, size in zip(keyed, sizes, strict=True) if c not in tied])
    refuse_size(count * len(weights))
    # Series follow one another, each in time order.
    codes = np.unravel_index(np.arange(np.prod(sizes)), (*sizes[1:], sizes[0]))
    keys = pd.DataFrame(
        {
            c: axis.array.take(k)
            for c, axis, k in zip(keyed, axes, (codes[-1], *codes[:-1]), strict=True)
        }
    )
    found = [level_codes(fit.data[c], axis.tolist()) for c, axis in zip(keyed, axes, strict=True)]
    record_row = np.ravel_multi_index((*found[1:], found[0]), (*sizes[1:], sizes[0]))

    rows = np.flatnonzero(level_codes(keys[time], columns.levels(time)) >= 0)
    if tied:
        _, number = combine_codes(
            level_codes(
                pd.concat([keys[c].astype(object), weights[c].astype(object)]),
                columns.levels(c, absent=True),
            )
            for c in tied
        )
        left = pd.DataFrame({"row": rows, "key": number[rows]})
        pairs = left.merge(
            pd.DataFrame({"cell": np.arange(len(weights)), "key": number[len(keys) :]})
        )
        row, cell = pairs["row"].to_numpy(), pairs["cell"].to_numpy()
        bare = np.setdiff1d(np.intersect1d(rows, record_row), row)
        if len(bare):
            notices.append(f"over= has no cells for {describe(keys.iloc[bare])}, so it is missing.")
    else:
        row, cell = np.repeat(rows, len(weights)), np.tile(np.arange(len(weights)), len(rows))
    cells = pd.DataFrame(
        {c: keys[c].array.take(row) for c in keyed}
        | {c: weights[c].array.take(cell) for c in averaged}
    )
    for column, value in (held | at).items():
        cells[column] = pd.Series([value]).array.take(np.zeros(len(cells), dtype=np.intp))
    return Grid(
        keys=keys,
        cells=cells,
        row=row,
        weight=weights[_WEIGHT].to_numpy()[cell],
        record_row=record_row,
        over=averaged,
        held=at | held,
        exposure=frozenset(chosen),
        unasked=tuple(held),
        follow=follow,
        notices=tuple(notices),
    )


def describe(cells: pd.DataFrame, most: int = 30) -> str:
    """Cells in the user's words: "year 2001, zone CP; year 2002, zone CP"."""
    distinct = cells.drop_duplicates()
    rows = distinct.head(most).astype(object).to_numpy()
    named = (", ".join(f"{c} {label(v)}" for c, v in zip(cells, row, strict=True)) for row in rows)
    more = f"; and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return "; ".join(named) + more


def refuse_size(cells: float) -> None:
    if cells > MOST_CELLS:
        raise SpecError(
            f"The index would need {cells:,.0f} cells, and the limit is {MOST_CELLS:,}. Average "
            "over fewer columns, or hold some with at=."
        )


# Not text, so that neither can be the name of one of the user's columns.
_WEIGHT, _MARGIN = 0, 1


def _averaged(columns: Columns, over: Any, keyed: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The cells to average over with their weights, and the levels that these leave out."""
    if over is None or isinstance(over, str | list | tuple | set):
        over = dict.fromkeys(options.names(over, "over"))
    if isinstance(over, Mapping):
        table = pd.DataFrame({_WEIGHT: [1.0]})
        for column, given in over.items():
            if column in keyed:
                raise SpecError(f"{column!r} is named both in over= and as time or by=. Keep one.")
            margin = _margin(columns, column, given)
            refuse_size(float(len(table)) * len(margin))
            table = table.merge(margin, how="cross")
            table[_WEIGHT] = table[_WEIGHT] * table[_MARGIN]
            del table[_MARGIN]
    elif isinstance(over, pd.Series):
        raise SpecError("over= needs the column's name too, as in over={'area': weights}.")
    else:
        frame = cells_of(over)
        weighted = "weight" in frame and "weight" not in columns.used
        names = [name for name in frame.columns if not (weighted and name == "weight")]
        if not names:
            raise SpecError(
                "over= has no column of cells, such as area, beside its weights. Add one."
            )
        for name in names:
            columns.check(name, "over=")
            if missing(frame[name]).any():
                raise DataError(f"over= has missing values in {name}. Fill or drop those cells.")
        table = pd.DataFrame(
            {name: columns.values(name, frame[name]) for name in names}, index=range(len(frame))
        )
        table[_WEIGHT] = _weights(frame["weight"]) if weighted else 1.0
    if not table[_WEIGHT].sum() > 0:
        raise DataError("over= has no cell with a weight above zero. Check the weights.")
    # One cell for each series chooses that series' level, as at= would, and averages nothing.
    tied = [column for column in keyed if column in table]
    picked = bool(tied) and not table.duplicated(tied).any()
    notices = []
    for column in table.columns:
        if column not in (*keyed, _WEIGHT) and columns.is_factor(column) and not picked:
            levels = columns.levels(column)
            left = np.setdiff1d(np.arange(len(levels)), level_codes(table[column], levels))
            if len(left):
                omitted = listing(label(levels[at]) for at in left)
                notices.append(
                    f"over= gives no weight to {column} {omitted}, so the index leaves that out. "
                    "Give it a weight of 0 if that is meant."
                )
    return table[table[_WEIGHT] > 0].reset_index(drop=True), notices


def cells_of(over: Any) -> pd.DataFrame:
    """A table of cells, with those in its index, as a groupby leaves them, made columns."""
    frame = as_frame(over, "over=")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def _margin(columns: Columns, column: str, given: Any) -> pd.DataFrame:
    columns.check(column, "over=")
    if given is None:
        if not columns.is_factor(column):
            raise SpecError(
                f"{column} is a number, so it has no levels to average over. Give its values, as "
                f"in over={{{column!r}: [10, 20, 30]}}, or hold it with at=."
            )
        given = columns.levels(column)
    if not pd.api.types.is_list_like(given):
        raise SpecError(f"over[{column!r}] must be levels, or {{level: weight}}. For one, use at=.")
    if isinstance(given, pd.Series) and given.index.name != column:
        if given.name == column:
            given = given.tolist()
        elif not columns.is_factor(column):
            raise SpecError(
                f"The Series in over[{column!r}] could be values or weights. Pass .tolist() for "
                "values, or .to_dict() for {value: weight}."
            )
    weighted = given if isinstance(given, Mapping | pd.Series) else Counter(given)
    values = columns.values(column, weighted.keys())
    if values.duplicated().any():
        raise DataError(
            f"over= names {column} {values[values.duplicated()].iloc[0]} twice. Keep one."
        )
    return pd.DataFrame({column: values, _MARGIN: _weights([w for _, w in weighted.items()])})


def _weights(values: Any) -> Floats:
    weights = np.array([v if isinstance(v, Real) else np.nan for v in values], dtype=float)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise DataError("Every weight in over= must be a number, zero or more. Check the weights.")
    return weights
