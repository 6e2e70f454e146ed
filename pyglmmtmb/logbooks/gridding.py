"""Square cells with their areas, over which an index is summed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, warn
from ..spec.links import Floats
from ..spec.positions import finite, looks_like_degrees
from .checks import check_number, numbers_of
from .geojson import Shape, polygons_of, read_areas
from .projecting import CRS, Plane, coordinate_names, degrees_of, recorded_projection

MOST_CELLS = 2_000_000
# GeoJSON's edges are straight in degrees. Pieces this short stay straight when projected.
_PIECE = 0.02


def grid(
    data: pd.DataFrame,
    size: float,
    *,
    within: Any = None,
    region: str | None = None,
    reach: float = 0,
    columns: Sequence[str] = ("X", "Y"),
    degrees: bool | None = None,
    crs: Any = None,
) -> pd.DataFrame:
    """Cells for `pg.index(over=, total=True)`: their centres, and their areas as `weight`.

    data: the records. By default the cells are those that hold one.
    size: the side of a cell, in the coordinates' units.
    within: GeoJSON as a path, text or dict. The cells then fill its polygons. One on the edge has
        the area and the centre of its part inside.
    region: a property of the features, which becomes a column. A cell is split between regions.
    reach: also take the cells whose centres are within this distance of a record.
    columns: the records' two coordinates.
    degrees: True if those are longitude and latitude. Areas are then in km2.
    crs: the projection of coordinates in km that did not come from `project`.

    Areas are true ones in km2 wherever the projection is known, and otherwise `size` squared.
    """
    check_number(size, "size", least=1e-9)
    check_number(reach, "reach", least=0)
    x, y = coordinate_names(columns)
    if (within is None and region is not None) or (within is not None and reach):
        raise SpecError("region= needs the polygons of within=, and reach= is not used with them.")
    if region in (x, y, "weight"):
        raise SpecError(f"region={region!r} is already a column of the grid. Rename the property.")
    if degrees and (crs is not None or abs(360 / size - round(360 / size)) > 1e-6):
        raise SpecError("Cells in degrees take no crs=, and a size that divides 360, such as 0.5.")
    points = finite(
        degrees_of(data, x, y)
        if degrees
        else np.column_stack([numbers_of(data, x), numbers_of(data, y)])
    )
    if not len(points):
        raise DataError(f"No record has both {x} and {y}. Check how they were read.")
    plane = None if degrees else _plane_of(data, crs)
    if degrees is None and looks_like_degrees(points, (x, y)):
        raise DataError(
            f"{x} and {y} look like degrees. Pass degrees=True for cells in degrees, or use "
            "pg.logbooks.project first. If they are lengths, pass degrees=False."
        )
    origin = _origin(points, size)
    # Longitudes are written as the records write them, since a smooth cannot tell 190 from -170.
    middle = (points[:, 0].min() + points[:, 0].max()) / 2
    west = origin[0] + size * round((middle - 180 - origin[0]) / size) if degrees else -180.0
    if within is None:
        centres = _footprint(points, origin, size, reach)
        areas = np.full(len(centres), float(size) ** 2)
        if degrees:
            centres[:, 0] = west + (centres[:, 0] - west) % 360
            centres = np.unique(centres.round(9), axis=0)
            areas = np.prod(_equal_area(centres + size / 2) - _equal_area(centres - size / 2), 1)
        cells = pd.DataFrame({x: centres[:, 0], y: centres[:, 1], "weight": areas})
    elif plane is None and not degrees:
        raise DataError(
            f"within= needs the projection of {x} and {y}. Use the table that pg.logbooks.project "
            "returned, or name it, as in crs='EPSG:32609'."
        )
    else:
        pieces = []
        for name, shape in _outlines(read_areas(within, region, west), plane, points).items():
            piece = pd.DataFrame(_filled(shape, origin, size, plane), columns=[x, y, "weight"])
            pieces.append(piece if region is None else piece.assign(**{region: name}))
        cells = pd.concat(pieces)
    if plane is not None:
        scale = plane.area_scale(cells[[x, y]].to_numpy())
        if not np.isfinite(scale).all():
            raise DataError(
                f"Some cells are off the Earth in {plane.name}. Give {x} and {y} in km."
            )
        cells["weight"] /= scale.round(7)
        cells.attrs[CRS] = plane.name
    return cells[cells["weight"] > 0].reset_index(drop=True)


def _plane_of(data: pd.DataFrame, crs: Any) -> Plane | None:
    recorded = recorded_projection(data)
    planes = [Plane(each) for each in (recorded, crs) if each is not None]
    if len(planes) == 2 and planes[0].system != planes[1].system:
        raise SpecError(f"The records are projected in {recorded}. Leave crs= out.")
    return planes[0] if planes else None


def _origin(points: Floats, size: float) -> Floats:
    """A corner of a cell: zero, unless the records are themselves on a lattice of this size."""
    steps = (points - points.min(axis=0)) / size
    on_lattice = np.abs(steps - steps.round()).max() < 1e-6
    return (points.min(axis=0) - size / 2) % size if on_lattice else np.zeros(2)


def _refuse_many(cells: float, size: float) -> None:
    if cells > MOST_CELLS:
        raise SpecError(
            f"A size of {size:g} means about {cells:,.0f} cells, and the most is {MOST_CELLS:,}. "
            "It is in the coordinates' units: give a larger one."
        )


def _footprint(points: Floats, origin: Floats, size: float, reach: float) -> Floats:
    """The centres of the cells that hold a record or are within reach of one."""
    from scipy.spatial import KDTree

    places = np.floor((points - origin) / size + 1e-9)
    held, counts = np.unique(places[:, 0] + 1j * places[:, 1], return_counts=True)
    # The share of records alone in a cell estimates the share of the ground that has none (Good).
    if not reach and (alone := np.sum(counts == 1) / len(points)) > 0.2:
        warn(
            f"{alone:.0%} of the records are alone in their cell, so the grid has gaps and a total "
            "over it is too low. Give a larger size, reach= to fill the gaps, or within=.",
            DataWarning,
        )

    def centres(cells: Any) -> Floats:
        return origin + size * (np.column_stack([cells.real, cells.imag]) + 0.5)

    if reach:
        steps = np.ceil(reach / size)
        low, high = places.min(axis=0) - steps, places.max(axis=0) + steps + 1
        _refuse_many(np.prod(high - low), size)
        every = (np.arange(low[0], high[0])[:, None] + 1j * np.arange(low[1], high[1])).ravel()
        near = KDTree(points).query(centres(every), distance_upper_bound=reach * (1 + 1e-9))[0]
        held = np.union1d(held, every[np.isfinite(near)])
    return centres(held)


def _outlines(areas: dict[Any, Shape], plane: Plane | None, points: Floats) -> dict[Any, Shape]:
    """The areas in the records' coordinates, which must hold some of the records."""
    import shapely

    shapes = {name: shapely.segmentize(shape, _PIECE) for name, shape in areas.items()}
    if plane is not None:
        shapes = {name: _projected(shape, plane) for name, shape in shapes.items()}
    if not any(shapely.intersects_xy(shape, *points.T).any() for shape in shapes.values()):
        raise DataError(
            "No record is inside the polygons of within=. Check that the GeoJSON has longitude "
            "first, that none of its edges spans over 180 degrees, and that projected coordinates "
            "are in km."
        )
    return shapes


def _projected(shape: Shape, plane: Plane) -> Shape:
    import shapely

    flat = shapely.transform(shapely.get_parts(shape), plane.from_degrees)
    if np.isfinite(shapely.get_coordinates(flat)).all():
        flat = shapely.union_all([polygons_of(part) for part in flat])
        # A polygon around the far side of the Earth comes out inside out.
        inner = plane.from_degrees(shapely.get_coordinates(shape.representative_point()))
        if shapely.dwithin(flat, shapely.points(inner), 0.001).all():
            return flat
    raise DataError(
        f"The polygons of within= reach too far around the Earth for {plane.name}. Cut them to "
        "the stock's area, or make cells in degrees."
    )


def _filled(shape: Shape, origin: Floats, size: float, plane: Plane | None) -> Floats:
    """The centre and area of each cell's part of a shape. Without a plane it is in degrees."""
    import shapely

    low, high = (np.reshape(shape.bounds, (2, 2)) - origin) / size
    _refuse_many(np.prod(high - low), size)
    edges = origin[1] + size * np.arange(np.floor(low[1]), np.ceil(high[1]) + 1)
    found = []
    # A column at a time, so that each cell meets only a little of a long coastline.
    for left in origin[0] + size * np.arange(np.floor(low[0]), np.ceil(high[0])):
        strip = polygons_of(shape.intersection(shapely.box(left, edges[0], left + size, edges[-1])))
        shapely.prepare(strip)
        cells = shapely.box(left, edges[:-1], left + size, edges[1:])
        cells = cells[shapely.intersects(strip, cells)]
        cut = ~shapely.covers(strip, cells)
        cells[cut] = shapely.intersection(cells[cut], strip)
        cells = cells[shapely.area(cells) > 1e-9 * size**2]
        areas = shapely.area(cells if plane else shapely.transform(cells, _equal_area))
        found.append(np.column_stack([shapely.get_coordinates(shapely.centroid(cells)), areas]))
    return np.vstack(found)


def _equal_area(positions: Floats) -> Floats:
    """Degrees as km on Lambert's cylinder, where areas on the WGS 84 ellipsoid are kept."""
    radius, eccentricity = 6378.137, 0.0818191908426215
    sine = eccentricity * np.sin(np.radians(positions[:, 1].clip(-90, 90)))
    north = (1 - eccentricity**2) / (2 * eccentricity) * (sine / (1 - sine**2) + np.arctanh(sine))
    return radius * np.column_stack([np.radians(positions[:, 0]), north])
