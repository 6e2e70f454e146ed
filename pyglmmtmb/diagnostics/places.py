"""Where a fit's records are: its coordinates, and columns that the model itself did not keep."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing
from ..logbooks.checks import numbers_of
from ..logbooks.projecting import coordinate_names
from ..records.columns import as_frame
from ..results.design import design_tokens
from ..results.fields import field_columns
from ..results.fit import Fit
from ..spec.links import Floats

_EAST, _NORTH = r"x|lon|long|longitude|lng|eastings?", r"y|lat|latitude|northings?"


def named_positions(columns: Sequence[object]) -> tuple[str, ...]:
    """The one pair of these that is named like an easting and a northing, or none."""
    words = {c: re.findall("[A-Z]?[a-z]+|[A-Z]+", c) for c in columns if isinstance(c, str)}
    east, north = (
        [c for c in words if any(re.fullmatch(side, word.lower()) for word in words[c])]
        for side in (_EAST, _NORTH)
    )
    return (east[0], north[0]) if len(east) == len(north) == 1 and east != north else ()


def fitted_positions(fit: Fit) -> tuple[str, ...]:
    """The coordinates of the fit's fields, or of a smooth of position, east first; or none."""
    if fields := field_columns(fit):
        return named_positions(fields) or fields
    smooths = (each for part in fit.estimates.parts.values() for each in part.design["smooths"])
    read = (fit.encoding.columns_of(design_tokens({"smooths": [each]})) for each in smooths)
    return next(filter(None, map(named_positions, read)), ())


def position_names(
    fit: Fit | None, table: pd.DataFrame, columns: Sequence[str] | None
) -> tuple[str, ...]:
    """The coordinates: those given, or the fit's, or those that the table's names show."""
    if columns is not None:
        return tuple(coordinate_names(columns))
    projected = ("X", "Y") if {"X", "Y"} <= set(table.columns) else ()
    # A lone x or y is more often a covariate or a response.
    others = [column for column in table.columns if column not in ("x", "y")]
    if found := (fit and fitted_positions(fit)) or projected or named_positions(others):
        return found
    raise SpecError(
        "It is not clear which columns are the position. Name them, as in columns=('lon', 'lat')"
        f"{', and if the model lacks them pass its records as data=' if fit else ''}."
    )


def positions(table: pd.DataFrame, names: Sequence[str]) -> Floats:
    points = np.column_stack([numbers_of(table, name) for name in names])
    if lost := int((~np.isfinite(points)).any(axis=1).sum()):
        raise DataError(f"{lost:,} rows lack {listing(names)}. Fill or drop them first.")
    return points


def fitted_records(fit: Fit, data: Any) -> pd.DataFrame:
    """The fitted records, with the further columns of `data`, the table that the fit was given."""
    if data is None:
        return fit.data
    table = as_frame(data)
    if len(table) == fit.nobs + len(fit.dropped):
        table = table.iloc[fit.rows]
    shared = [str(column) for column in fit.data.select_dtypes("number") if column in table]
    if not (
        table.index.equals(fit.data.index)
        and all(
            np.allclose(numbers_of(table, c), numbers_of(fit.data, c), equal_nan=True)
            for c in shared
        )
    ):
        raise DataError("data= must be the table that was fitted, with its rows in the same order.")
    return table.assign(**{str(column): fit.data[column].array for column in fit.data})
