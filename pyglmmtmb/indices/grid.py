"""The cells of an index: every time and series, crossed with what is averaged over."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import SpecError, listing
from ..records.columns import Integers, label, level_codes, like
from ..records.encoding import combine_codes
from ..records.turnover import turnovers
from ..spec import options
from ..spec.links import Floats
from .columns import Columns
from .over import WEIGHT, Over, read_over, spread_over
from .over import cells_of as cells_of
from .over import refuse_size as refuse_size
from .places import Footprint, footprint, holding_cells


@dataclass(frozen=True)
class Grid:
    """`keys` has the table's rows; cell i belongs to row `row[i]` with weight `weight[i]`.

    `record_row` is the row of each fitted record, which is `counted` there unless it lies in no
    region. `held` has the value of every column that is the same in all cells, `exposure` the
    columns that set an offset, and `unasked` the held ones that the user did not name. The columns
    of `follow` are not yet in the cells. `footprint` gave the positions, if the user gave none.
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
    counted: np.ndarray
    footprint: Footprint | None
    unused: tuple[str, ...]


def build_grid(
    columns: Columns, time: str, by: tuple[str, ...], at: Any, over: Any, follow: tuple[str, ...]
) -> Grid:
    fit = columns.fit
    at = dict(options.mapping(at, "at", "{'month': 9}") or {})
    if not isinstance(time, str):
        raise SpecError(f"time must be the name of a column, such as 'year', not {time!r}.")
    keyed = (time, *by)
    read = read_over(columns, over, keyed, (*at, *follow))
    weights, regions, unused, notices = read
    averaged = tuple(str(c) for c in weights.columns if c not in (*keyed, WEIGHT))
    named = {"time": (time,), "by=": by, "at=": tuple(at), "over=": averaged, "follow=": follow}
    for keyword, given in named.items():
        for column in given:
            if column not in regions:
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
    found, counted = _record_regions(columns, read, averaged)
    ground = None
    if columns.field and chosen.isdisjoint(columns.field):
        # A field at one mean position would be the index of that spot, which may be on land.
        ground = footprint(columns, (*by, *averaged, *at))
        weights, averaged = spread_over(weights, ground, at), (*averaged, *columns.field)
        chosen |= set(columns.field)
    held = {column: columns.typical(column) for column in columns.used if column not in chosen}
    # A group's mean time goes with the group, and is otherwise that of the whole fleet: zero.
    for each in (each for each in turnovers(fit.model) if each.column in held):
        del held[each.column]
        if not set(each.grouping(fit.data.columns)) <= set(columns.used):
            at[each.column] = 0.0

    axes = [
        regions[c] if c in regions else like(columns.levels(c, absent=c == time), fit.data[c])
        for c in keyed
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
    places = [
        found[c] if c in regions else level_codes(fit.data[c], axis.tolist())
        for c, axis in zip(keyed, axes, strict=True)
    ]
    record_row = np.ravel_multi_index((*places[1:], places[0]), (*sizes[1:], sizes[0]))

    rows = np.flatnonzero(level_codes(keys[time], columns.levels(time)) >= 0)
    if tied:
        _, number = combine_codes(
            level_codes(
                pd.concat([keys[c].astype(object), weights[c].astype(object)]),
                regions[c].tolist() if c in regions else columns.levels(c, absent=True),
            )
            for c in tied
        )
        left = pd.DataFrame({"row": rows, "key": number[rows]})
        pairs = left.merge(
            pd.DataFrame({"cell": np.arange(len(weights)), "key": number[len(keys) :]})
        )
        row, cell = pairs["row"].to_numpy(), pairs["cell"].to_numpy()
        bare = np.setdiff1d(np.intersect1d(rows, record_row[counted]), row)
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
        weight=weights[WEIGHT].to_numpy()[cell],
        record_row=record_row,
        over=averaged,
        held=at | held,
        exposure=frozenset(chosen),
        unasked=tuple(held),
        follow=follow,
        notices=tuple(notices),
        counted=counted,
        footprint=ground,
        unused=tuple(unused),
    )


def _record_regions(
    columns: Columns, over: Over, averaged: Sequence[str]
) -> tuple[dict[str, Integers], np.ndarray]:
    """The level of each region column in the cell that holds each record, and whether one does."""
    if not over.regions:
        return {}, np.ones(columns.fit.nobs, dtype=bool)
    # A cell that regions share has its records counted in its largest part.
    cells = over.table.iloc[np.argsort(-over.table[WEIGHT].to_numpy(), kind="stable")]
    holder = holding_cells(columns, cells, averaged)
    codes = {c: level_codes(cells[c], axis.tolist())[holder] for c, axis in over.regions.items()}
    return codes, holder >= 0


def describe(cells: pd.DataFrame, most: int = 30) -> str:
    """Cells in the user's words: "year 2001, zone CP; year 2002, zone CP"."""
    distinct = cells.drop_duplicates()
    rows = distinct.head(most).astype(object).to_numpy()
    named = (", ".join(f"{c} {label(v)}" for c, v in zip(cells, row, strict=True)) for row in rows)
    more = f"; and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return "; ".join(named) + more
