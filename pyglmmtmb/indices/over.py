"""`over=` in any of its forms, as one table of cells and weights."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing
from ..records.columns import as_frame, label, level_codes, like, missing, sorted_levels
from ..records.projections import check_projection
from ..spec import options
from ..spec.links import Floats
from .columns import Columns
from .places import Footprint

MOST_CELLS = 20_000_000


def refuse_size(cells: float) -> None:
    if cells > MOST_CELLS:
        raise SpecError(
            f"The index would need {cells:,.0f} cells, and the limit is {MOST_CELLS:,}. Average "
            "over fewer columns, or hold some with at=."
        )


# Not text, so that neither can be the name of one of the user's columns.
WEIGHT, _MARGIN = 0, 1


class Over(NamedTuple):
    """The cells and their WEIGHT. `regions` has the levels of each by= column that only divides
    the cells, and `unused` the columns of a grid that are not in the model."""

    table: pd.DataFrame
    regions: dict[str, pd.Series]
    unused: list[str]
    notices: list[str]


def read_over(columns: Columns, over: Any, keyed: Sequence[str], named: Collection[str]) -> Over:
    """`keyed` is the time and the by= columns, and `named` those of at= and follow=."""
    regions: dict[str, pd.Series] = {}
    unused: list[str] = []
    notices: list[str] = []
    if over is None or isinstance(over, str | list | tuple | set):
        over = dict.fromkeys(options.names(over, "over"))
    if isinstance(over, Mapping):
        table = pd.DataFrame({WEIGHT: [1.0]})
        for column, given in over.items():
            if column in keyed:
                raise SpecError(f"{column!r} is named both in over= and as time or by=. Keep one.")
            margin = _margin(columns, column, given)
            refuse_size(float(len(table)) * len(margin))
            table = table.merge(margin, how="cross")
            table[WEIGHT] = table[WEIGHT] * table[_MARGIN]
            del table[_MARGIN]
    elif isinstance(over, pd.Series):
        raise SpecError("over= needs the column's name too, as in over={'area': weights}.")
    else:
        table, regions, unused, notices = _from_frame(columns, cells_of(over), keyed, named)
    if not table[WEIGHT].sum() > 0:
        raise DataError("over= has no cell with a weight above zero. Check the weights.")
    # One cell for each series chooses that series' level, as at= would, and averages nothing.
    tied = [column for column in keyed if column in table]
    picked = bool(tied) and not table.duplicated(tied).any()
    for column in table.columns:
        if column not in (*keyed, WEIGHT) and columns.is_factor(column) and not picked:
            levels = columns.levels(column)
            left = np.setdiff1d(np.arange(len(levels)), level_codes(table[column], levels))
            if len(left):
                omitted = listing(label(levels[at]) for at in left)
                notices.append(
                    f"over= gives no weight to {column} {omitted}, so the index leaves that out. "
                    "Give it a weight of 0 if that is meant."
                )
    return Over(table[table[WEIGHT] > 0].reset_index(drop=True), regions, unused, notices)


def _from_frame(
    columns: Columns, frame: pd.DataFrame, keyed: Sequence[str], named: Collection[str]
) -> Over:
    check_projection(columns.fit.data, columns.field, frame, "over=")
    notices = []
    spatial = bool(columns.place(frame.columns))
    weighted = "weight" in frame and ("weight" not in columns.used or "weight" in named)
    if "weight" in frame and not weighted and "weight" not in keyed:
        doubt = (
            "weight is a predictor of this model, so the column weight of over= could be its "
            "values or the cells' sizes. For sizes, hold the predictor: at={'weight': value}. For "
            "its values, give it another name and fit again."
        )
        if spatial:
            raise SpecError(doubt)
        notices.append(f"{doubt} Here it is taken as the predictor, and all cells count equally.")
    names = [name for name in frame.columns if not (weighted and name == "weight")]
    if not names:
        raise SpecError("over= has no column of cells, such as area, beside its weights. Add one.")
    foreign = [name for name in names if not columns.has(name)]
    dividing = [name for name in foreign if name in keyed[1:]]
    unused = [name for name in foreign if name not in keyed] if spatial else []
    _check_unused(unused, set(columns.used) - {*names, *keyed, *named}, weighted)
    names = [name for name in names if name not in unused]
    table = pd.DataFrame(index=range(len(frame)))
    for name in names:
        if name not in dividing:
            columns.check(name, "over=")
        if missing(frame[name]).any():
            raise DataError(f"over= has missing values in {name}. Fill or drop those cells.")
        given = frame[name].reset_index(drop=True)
        table[name] = given if name in dividing else columns.values(name, given)
    table[WEIGHT] = _weights(frame["weight"]) if weighted else 1.0
    if dividing and set(names) <= {*dividing, keyed[0]}:
        notices.append(
            f"over= has no predictor that tells one {listing(dividing)} from another, so all have "
            "the same trend. Add the cells' coordinates, or their areas in the model."
        )
    regions = {name: like(sorted_levels(frame[name]), frame[name]) for name in dividing}
    return Over(table, regions, unused, notices)


def _check_unused(unused: Sequence[str], held: Collection[str], weighted: bool) -> None:
    """A grid may have more columns than the model, unless one may be meant for something."""
    if unused and not weighted:
        raise SpecError(
            f"over= has {listing(unused)}, which the model lacks, and no column weight. Name the "
            "cells' areas weight, or add weight=1 for equal cells."
        )
    folded = {str(name).casefold(): name for name in unused}
    for column in sorted(held):
        own = column.casefold()
        alike = [name for name in folded if name.startswith(own) or own.startswith(name)]
        if close := alike or difflib.get_close_matches(own, folded, 1, 0.7):
            raise SpecError(
                f"over= has {folded[close[0]]!r}, which the model lacks, and not its predictor "
                f"{column!r}. Give the cells {column!r}, or hold that with at=."
            )


def spread_over(table: pd.DataFrame, ground: Footprint, at: Mapping[str, Any]) -> pd.DataFrame:
    """Each cell's weight, shared equally among the spots of the footprint, or of its region."""
    spots, region = ground.cells.copy(), ground.region
    codes = pd.factorize(spots[region])[0] if region else np.zeros(len(spots), np.intp)
    spots[_MARGIN] = 1 / np.bincount(codes)[codes]
    if region and region in at:
        spots = spots[level_codes(spots[region], [at[region]]) == 0].drop(columns=region)
    if region in table:
        table = table.merge(spots, on=region)
    else:
        refuse_size(float(len(table)) * len(spots))
        table = table.merge(spots, how="cross")
    table[WEIGHT] = table[WEIGHT] * table[_MARGIN]
    return table.drop(columns=[_MARGIN])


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
    if isinstance(values, pd.Series) and values.dtype.kind in "iuf":
        weights = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        weights = np.array([v if isinstance(v, Real) else np.nan for v in values], dtype=float)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise DataError("Every weight in over= must be a number, zero or more. Check the weights.")
    return weights
