"""Positions in one projection must never be read as positions in another."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing
from ..logbooks.projecting import CRS, Plane
from ..spec.positions import looks_like_degrees
from .columns import kind_of, numbers

_PROJECTED = re.compile(r"east|north|utm|(?<![a-z])[xy](?![a-z])", re.IGNORECASE)


def check_projection(
    records: pd.DataFrame, field: Sequence[str], other: pd.DataFrame, what: str
) -> None:
    """Refuse an `other` table whose coordinates are not in the projection of a model's `records`.

    The coordinates are those of the `field`, or else the numbers that are named like coordinates.
    """
    names = list(dict.fromkeys((*_named(records), *_named(other))))
    if len(names) < 2 or not _named(records):
        return
    columns = [column for column in _coordinates(records, field) if column in other]
    planes = _planes(names) if columns else []
    if apart := [plane for plane in planes if not _alike(planes[0], plane)]:
        advice = "all the records at once" if other is records else "it with crs=fit.data"
        raise DataError(
            f"{what} has {listing(columns)} in the projection {apart[0].name!r}, and "
            f"{'also' if other is records else 'the fitted records are'} in {planes[0].name!r}, "
            f"so the positions do not compare. Drop the coordinates and {CRS}, and project "
            f"{advice}; see pg.logbooks.project."
        )


def _named(table: pd.DataFrame) -> list[str]:
    found = table[CRS].unique() if list(table.columns).count(CRS) == 1 else [table.attrs.get(CRS)]
    return [name for name in found if isinstance(name, str)]


def _coordinates(records: pd.DataFrame, field: Sequence[str]) -> list[str]:
    columns = list(field) or [
        c for c in records.columns if _PROJECTED.search(str(c)) and kind_of(records[c]) == "number"
    ]
    if len(columns) == 2:
        points = np.column_stack([numbers(records[column]) for column in columns])
        return [] if looks_like_degrees(points, columns) else columns
    return columns


def _planes(names: Collection[str]) -> list[Plane]:
    """None if the column holds something else, such as the codes of cruises."""
    try:
        return [Plane(name) for name in names]
    except SpecError:
        return []


def _alike(one: Plane, other: Plane) -> bool:
    """Whether two projections agree to 10 m, however each is written."""
    lon, lat = one.origin()
    inland = lat - np.copysign(10, lat)
    positions = np.array([[lon - 2, inland], [lon + 2, (lat + inland) / 2]])
    return np.allclose(one.from_degrees(positions), other.from_degrees(positions), 0, 0.01)
