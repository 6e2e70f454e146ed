"""An index made again, of other records or another model, as nearly as can be in the same way.

Left to itself a refit would hold each column at its own commonest level or mean, and that change of
reference would pass for a change in the stock. So every column is held where the index held it.
Where the new records lack that level, the index's own fit is predicted at the new reference too,
and only the ratio of the two counts.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ..errors import DataError, FitError, SpecError, suggest
from ..fitting.run import estimate
from ..indices.columns import Columns
from ..indices.grid import cells_of
from ..indices.options import IndexOptions
from ..indices.result import Index
from ..indices.standardise import plan_of, unquestioned
from ..records.columns import as_frame, level_codes, missing, select
from ..records.turnover import turnovers
from ..results.design import chosen_blocks
from ..results.fit import Fit
from ..results.means import Mean
from ..spec import options
from ..spec.links import Floats
from ..spec.model import Model
from ..spec.options import PathLike


def need_index(index: object, caller: str) -> None:
    if not isinstance(index, Index):
        raise SpecError(f"{caller} needs an index, not a {type(index).__name__}. Call pg.index.")
    if not index.fit.converged:
        raise FitError(f"The fit did not converge, so {caller} would mean nothing. Simplify it.")


def columns_of_records(fit: Fit, names: Collection[str], data: Any) -> pd.DataFrame:
    """These columns for the fitted records. Those that the model does not read come from `data`."""
    absent = [name for name in names if name not in fit.data]
    if absent and data is None:
        raise SpecError(
            f"The model has no column {absent[0]!r}. To take it from the table that was fitted, "
            f"pass that as data=. {suggest(absent[0], fit.data.columns)}"
        )
    found = fit.data.reset_index(drop=True)
    if absent:
        given = as_frame(data)
        own = given.iloc[fit.rows[fit.rows < len(given)]].reset_index(drop=True)
        shared = [column for column in found.columns if column in own]
        same = all(own[c].astype(object).equals(found[c].astype(object)) for c in shared)
        if not (shared and same):
            raise DataError(
                "data= is not the table that was fitted. Give the same rows in the same order, "
                "with the model's columns."
            )
        found = pd.concat([found, select(own, absent)], axis=1)
    for name in names:
        if missing(found[name]).any():
            raise DataError(f"{name} has missing values. Fill or drop those records, and refit.")
    return found[list(names)]


def refit(
    fit: Fit,
    *,
    data: pd.DataFrame | None = None,
    model: Model | None = None,
    cache: PathLike | None = None,
) -> Fit:
    """A converged fit of the same model to other records, or of another to the same.

    A baseline or contrasts that the records no longer suit are dropped, which changes no index.
    """
    model, data = model or fit.model, fit.data if data is None else data
    reference = {
        column: level
        for column, level in (model.reference or {}).items()
        if (level_codes(data[column], [level]) == 0).any()
    }
    contrasts = {
        column: kind
        for column, kind in (model.contrasts or {}).items()
        if isinstance(kind, str) or len(kind) == data[column].nunique()
    }
    model = model.replace(reference=reference, contrasts=contrasts, start=None)
    again = estimate(model, data, near=fit, cache=cache)
    if not again.converged:
        raise FitError("The fit did not converge.")
    return again


def remade(index: Index, fit: Fit, *, varied: Collection[str] = (), **changes: Any) -> Floats:
    """The values that a refit gives to the index's rows, with NaN where it has none.

    The cells of the `varied` columns are meant to follow the records, as when an area is left out
    of an average over areas. `changes` are keywords of `pg.index` to set otherwise.
    """
    asked = cast(IndexOptions, {**index.settings, **changes})
    margins = margins_of(asked["over"])
    if index.footprint and not fit.data.equals(index.fit.data):
        asked["over"] = _ground(index)
    columns, own = _columns(fit, asked), _columns(index.fit, asked)
    at, moved = _held(index, columns)
    over, narrowed = _within(asked["over"], own, columns)
    for column, given in margins.items():
        if column in varied and given is None:
            over = _over_every_level(over, str(column), columns)
    settings = asked | {"at": at, "over": over}
    again = unquestioned(fit, index.time, **settings)
    values = values_at(again, index)
    if not moved and not narrowed - {index.time, *index.by, *varied}:
        return values
    cells = _within(asked["over"], own, columns, varied)[0]
    held = {column: again.reference[column] for column in moved if column in again.reference}
    there = unquestioned(index.fit, index.time, **settings | {"at": at | held, "over": cells})
    here = unquestioned(index.fit, index.time, **asked) if changes else index
    return np.asarray(values * here.table["estimate"] / there.table["estimate"])


def _over_every_level(over: Any, column: str, columns: Columns) -> Any:
    """over= with all the refit's levels, and so with the copies of one that was drawn twice."""
    if not isinstance(over, pd.DataFrame):
        return over | {column: None}
    if not columns.is_factor(column):
        return over
    one = over[over[column] == over[column].iloc[0]].drop(columns=column)
    return one.merge(pd.DataFrame({column: list(columns.levels(column))}), how="cross")


def _ground(index: Index) -> pd.DataFrame:
    """The index's cells. Left to itself, a refit would average over its own records' footprint."""
    grid = plan_of(index.fit, index.time, **index.settings).outline
    return grid.cells[[index.time, *index.by, *grid.over]].assign(weight=grid.weight)


def values_at(index: Index, other: Index) -> Floats:
    """The index's values in the other's rows."""
    keys = [index.time, *index.by]
    rows = other.table[keys].astype(object)
    found = rows.merge(index.table.astype(dict.fromkeys(keys, object)), "left", keys)
    return found["estimate"].to_numpy()


def suited(fit: Fit, time: str, settings: IndexOptions) -> IndexOptions:
    """The keywords of `pg.index`, less what names a column or group that this model lacks."""
    random = settings.get("random")
    if random and random is not True:
        names, random = options.names(random, "random"), []
        for name in names:
            with contextlib.suppress(SpecError):
                chosen_blocks(fit, name)
                random.append(name)
    settings = settings | {"random": random}
    columns = _columns(fit, settings)
    known = {*columns.used, *columns.exposures}
    over: Any = margins_of(settings.get("over"))
    if isinstance(over, Mapping):
        over = {column: given for column, given in over.items() if column in known} or None
    else:
        regions = options.names(settings.get("by"), "by")
        kept = [column for column in over.columns if column in known or column in regions]
        over = over[list(dict.fromkeys([*kept, *{"weight"} & set(over)]))] if kept else None
    settings |= {
        "over": over,
        "at": {c: x for c, x in dict(settings.get("at") or {}).items() if c in known},
        "total": bool(settings.get("total")) and over is not None,
        "follow": [c for c in options.names(settings.get("follow"), "follow") if c in known],
    }
    if settings.get("bias_correct"):
        settings["bias_correct"] = plan_of(fit, time, **settings).has_effects
    return settings


def _columns(fit: Fit, settings: IndexOptions) -> Columns:
    mean = Mean(fit, settings.get("part", "all"), True, bool(settings.get("population_average")))
    return Columns(mean, chosen_blocks(fit, settings.get("random")))


def margins_of(over: Any) -> Mapping[str, Any] | pd.DataFrame:
    if over is None or isinstance(over, str | list | tuple | set):
        return dict.fromkeys(options.names(over, "over"))
    return over if isinstance(over, Mapping) else cells_of(over)


def _has(columns: Columns, column: str, values: Any) -> np.ndarray:
    """For each value, whether the fit can predict at it."""
    if column not in columns.used or not columns.is_factor(column):
        return np.ones(len(values), dtype=bool)
    return level_codes(pd.Series(list(values)), columns.levels(column)) >= 0


def _held(index: Index, columns: Columns) -> tuple[dict[str, Any], set[str]]:
    """The at= that holds a refit's columns where the index did, and those that it cannot so hold.

    Naming a column of an offset also sets that offset, which the index had at zero.
    """
    asked = dict(index.settings["at"] or {})
    derived = {each.column for each in turnovers(index.fit.model)}
    at, moved = {}, set()
    for column, value in index.reference.items():
        if column not in asked and (column not in columns.used or column in derived):
            continue
        if not _has(columns, column, [value])[0]:
            moved.add(column)
        elif column in asked or columns.is_factor(column) or columns.typical(column) != value:
            at[column] = value
            if column in columns.exposures and column not in asked:
                moved.add(column)
    return at, moved


def _within(
    over: Any, own: Columns, columns: Columns, whole: Collection[str] = ()
) -> tuple[Any, set[str]]:
    """over= less the cells that the refit lacks, and the columns that lost some.

    `own` are the columns of the index's fit. Those named in `whole` lose nothing.
    """
    over, narrowed = margins_of(over), set()
    if isinstance(over, pd.DataFrame):
        kept = {c: _has(columns, c, over[c]) for c in over.columns if c not in whole}
        narrowed = {column for column, has in kept.items() if not has.all()}
        return over[np.all([np.ones(len(over), bool), *kept.values()], axis=0)], narrowed
    margins = dict(over)
    for column, given in over.items():
        if column in whole or not own.is_factor(column):
            continue
        weighted = isinstance(given, Mapping | pd.Series)
        if isinstance(given, pd.Series) and given.name == column:
            weighted = given.index.name == column
        levels = list(own.levels(column) if given is None else given.keys() if weighted else given)
        has = _has(columns, column, levels)
        if not has.all():
            narrowed.add(column)
            left = [level for level, found in zip(levels, has, strict=True) if found]
            margins[column] = {level: given[level] for level in left} if weighted else left
    return margins or None, narrowed
