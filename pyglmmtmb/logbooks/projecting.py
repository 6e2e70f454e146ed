"""Longitude and latitude as kilometres on a plane, and the record of which plane."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, warn
from ..spec.links import Floats
from .checks import as_list, numbers_of

CRS = "crs"
# The centre is rounded, so that tables of the same waters mostly get the same one unasked.
_CENTRE_STEP = 5
# The one-degree squares of the tables for which each projection was chosen. They decide a
# warning, and never a result.
_chosen: dict[str, set[complex]] = {}


class Plane:
    """A projected coordinate system, measured in km whatever its own unit."""

    def __init__(self, crs: Any) -> None:
        import pyproj

        try:
            system = pyproj.CRS(projection(crs) if isinstance(crs, pd.DataFrame) else crs)
        except pyproj.exceptions.CRSError:
            raise SpecError(
                f"crs={crs!r} is not known. Give a projected table, a code such as 'EPSG:32609', "
                "or a PROJ string."
            ) from None
        if not system.is_projected:
            raise SpecError(
                f"crs= must be the projection to work in, and {system.name} is none. Positions "
                "are always read as WGS 84 degrees: leave crs= out to have one chosen."
            )
        self.name: str = system.srs
        self.system = system
        self._km = system.axis_info[0].unit_conversion_factor / 1000
        self._transformer = pyproj.Transformer.from_crs(4326, system, always_xy=True)

    def origin(self) -> tuple[float, float]:
        """The longitude and latitude about which the projection is made."""
        system = self.system.source_crs if self.system.is_bound else self.system
        operation = system and system.coordinate_operation
        angles = {
            each.name.split()[0]: float(np.degrees(float(each.value) * each.unit_conversion_factor))
            for each in reversed(list(operation.params if operation else []))
        }
        return angles.get("Longitude", 0), angles.get("Latitude", 0)

    def from_degrees(self, positions: Floats) -> Floats:
        return np.column_stack(self._transformer.transform(*positions.T)) * self._km

    def to_degrees(self, points: Floats) -> Floats:
        x, y = points.T / self._km
        return np.column_stack(self._transformer.transform(x, y, direction="INVERSE"))

    def area_scale(self, points: Floats) -> Floats:
        """Area on the plane over area on the Earth."""
        import pyproj

        return np.asarray(
            pyproj.Proj(self.system).get_factors(*self.to_degrees(points).T).areal_scale
        )


def project(
    data: pd.DataFrame, lon: str, lat: str, *, crs: Any = None, columns: Sequence[str] = ("X", "Y")
) -> pd.DataFrame:
    """Add X and Y in km, and a column `crs` that names their projection.

    lon, lat: decimal degrees on WGS 84. Longitudes may run from -180 to 180 or from 0 to 360.
    crs: an earlier result of this function, to project a second table in the same way; or a code
        such as "EPSG:32609". By default, Lambert's azimuthal equal-area about the records' centre.
    columns: other names for X and Y.
    """
    positions = degrees_of(data, lon, lat)
    x, y = coordinate_names(columns)
    # A projected table may be projected afresh, or get a second position in the same projection.
    earlier = CRS in data.columns and (crs is None or {x, y} <= set(data.columns))
    if taken := [name for name in (x, y, CRS) if name in data.columns and not earlier]:
        raise DataError(f"The table already has {listing(taken)}. Drop or rename what it has.")
    known = ~np.isnan(positions).any(axis=1)
    if not known.any():
        raise DataError(f"No record has both {lon} and {lat}. Check how they were read.")
    if crs is None:
        crs = data if earlier else _centred_on(positions[known])
    plane = Plane(crs)
    points = np.full(positions.shape, np.nan)
    points[known] = plane.from_degrees(positions[known])
    if (lost := known & ~np.isfinite(points).all(axis=1)).any():
        raise DataError(
            f"{lost.sum():,} positions, such as row {data.index[lost.argmax()]}, are beyond the "
            f"reach of {plane.name}. Check them, or give another crs=."
        )
    scale = plane.area_scale(np.median(points[known], axis=0, keepdims=True))[0]
    if not 0.8 < scale < 1.25:
        warn(
            f"{plane.name} multiplies areas by {scale:.3g} at these positions, so X and Y are not "
            "true km. Check the positions, or leave crs= out to have one chosen.",
            DataWarning,
        )
    named = pd.Categorical.from_codes(np.zeros(len(data), dtype=int), pd.Index([plane.name]))
    added: dict[str, Any] = {x: points[:, 0], y: points[:, 1], CRS: named}
    return data.assign(**added)


def projection(table: pd.DataFrame) -> str:
    """The projection of a table from `project` or `grid`, as text that `crs=` and pyproj take."""
    found = recorded_projection(table)
    if found is None:
        raise DataError(
            "The table does not say how it was projected: it has no column 'crs'. Use the table "
            "that pg.logbooks.project returned, or name the projection, as in crs='EPSG:32609'."
        )
    return found


def recorded_projection(table: pd.DataFrame) -> str | None:
    """A column survives joins and files. A grid may have no spare column, and uses `.attrs`."""
    found = table[CRS].dropna().unique() if CRS in table.columns else [table.attrs.get(CRS)]
    if len(found) > 1:
        raise DataError(
            f"The table's rows are in {len(found)} different projections, so X and Y do not "
            "compare. Drop X, Y and crs, and project the whole table again."
        )
    return next((str(name) for name in found if name is not None), None)


def coordinate_names(columns: Sequence[str]) -> list[str]:
    names = as_list(columns)
    if len(names) != 2 or names[0] == names[1]:
        raise SpecError(f"columns= must be two names, such as ('X', 'Y'), not {columns!r}.")
    return names


def degrees_of(data: pd.DataFrame, lon: str, lat: str) -> Floats:
    """Longitudes and latitudes that are possible, with NaN where missing."""
    east, north = numbers_of(data, lon), numbers_of(data, lat)
    if lon == lat:
        raise SpecError(f"Longitude and latitude are both {lon!r}. Name two columns.")
    hints = [set(re.findall("lon|lng|lat", str(name).lower())) for name in (lon, lat)]
    if (hints[0] == {"lat"} and hints[1] in ({"lon"}, {"lng"})) or (
        east.abs().max() <= 90
        and north.abs().between(90, 360, "right").any()
        and north.abs().median() > 80
    ):
        raise DataError(f"{lon!r} and {lat!r} seem to be swapped. Give the longitude first.")
    for values, what, low, high in ((east, "longitude", -360, 360), (north, "latitude", -90, 90)):
        if len(wrong := values[(values < low) | (values > high)]):
            raise DataError(
                f"Column {values.name!r} is no {what} in {len(wrong):,} records, such as "
                f"{wrong.iloc[0]:g} in row {wrong.index[0]}. Give decimal degrees, longitude "
                "first, and blank any code for a missing position."
            )
    away = np.maximum(np.minimum(east.abs(), 360 - east.abs()), north.abs())
    if (away == 0).any() and away[away > 0].min() > 10:
        warn(
            f"{(away == 0).sum():,} records are at longitude 0 and latitude 0, far from the rest. "
            "If that stands for a missing position, blank it.",
            DataWarning,
        )
    return np.column_stack([east, north])


def _centred_on(positions: Floats) -> str:
    """An equal-area projection about the mean direction of the one-degree squares with records."""
    squares = np.unique(np.floor(positions[:, 0]) % 360 + 1j * np.floor(positions[:, 1]))
    lon, lat = np.radians(squares.real + 0.5), np.radians(squares.imag + 0.5)
    level = (np.cos(lat) * np.exp(1j * lon)).mean()
    centre = np.degrees([np.angle(level), np.arctan2(np.sin(lat).mean(), abs(level))])
    east, north = (_CENTRE_STEP * round(angle / _CENTRE_STEP) for angle in centre)
    east = 0 if abs(north) == 90 else 180 - (180 - east) % 360
    # With the origin 1,000 km off, the coordinates of a small area cannot pass for degrees.
    name = (
        f"+proj=laea +lat_0={north} +lon_0={east} +x_0=1000000 +y_0=1000000 +datum=WGS84 +units=km"
    )
    _chosen.setdefault(name, set()).update(squares)
    first = next(other for other, seen in _chosen.items() if not seen.isdisjoint(squares))
    if first != name:
        warn(
            "An earlier table of the same waters was given another projection, so its X and Y do "
            "not compare with these. If the two are used together, pass that table as crs=.",
            DataWarning,
        )
    return name
