"""Areas from GeoJSON, as shapely polygons in longitude and latitude."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError, listing, suggest
from .notes import Notes
from .textfile import decode

# A shapely geometry. shapely is loaded on first use, to keep the package's import quick.
Shape = Any


def read_areas(source: Any, region: str | None, west: float) -> dict[Any, Shape]:
    """The area of each value of the property `region`, between `west` and 360 degrees east of it.

    Without `region`, the one key is None. No two areas overlap.
    """
    import shapely

    parts: dict[Any, list[Shape]] = {}
    try:
        for rings, properties in _polygons(_document(source), {}):
            shell, *holes = (_enclosed(ring, west) for ring in rings)
            key = None if region is None else _property(properties, region)
            parts.setdefault(key, []).append(shell.difference(shapely.union_all(holes)))
    except DataError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DataError(
            "The GeoJSON is malformed: each polygon needs 'coordinates', a list of rings of at "
            "least three [longitude, latitude] pairs. Export it again."
        ) from error
    areas: dict[Any, Shape] = {}
    for key, shapes in parts.items():
        shape = polygons_of(shapely.union_all(shapes))
        for other, earlier in areas.items():
            # Neighbours that were drawn apart share slivers, which go to the first.
            if shape.intersection(earlier).area > 0.001 * min(shape.area, earlier.area):
                raise DataError(
                    f"The regions {other!r} and {key!r} overlap, and a total would count that "
                    "area twice. Correct them, or make a grid for each."
                )
            shape = shape.difference(earlier)
        areas[key] = shape
    if not areas or any(shape.is_empty for shape in areas.values()):
        raise DataError("The GeoJSON has no polygon, or one with no area. Check the file.")
    return areas


def polygons_of(shape: Shape) -> Shape:
    """A valid shape, without the stray lines and points that cutting leaves."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _document(source: Any) -> Any:
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"within= must be GeoJSON (a path, text or a dict), not {source!r:.40}.")
    name, text = "The text", str(source).lstrip("\ufeff \t\r\n")
    try:
        if not (isinstance(source, str) and text.startswith("{")):
            name = str(source)
            text = decode(Path(source).expanduser().read_bytes(), None, Notes()).lstrip("\ufeff")
        return json.loads(text)
    except OSError as error:
        raise DataError(f"{name:.200} cannot be read: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise DataError(
            f"{name} is not GeoJSON ({error}). Export the area as GeoJSON, in WGS 84 degrees."
        ) from None


def _polygons(node: Any, properties: Any) -> Iterator[tuple[Any, Any]]:
    """The rings of each polygon, with its feature's properties."""
    kind = node.get("type")
    if kind in ("FeatureCollection", "GeometryCollection"):
        for member in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _polygons(member, properties)
    elif kind == "Feature":
        if node["geometry"] is not None:
            yield from _polygons(node["geometry"], node.get("properties") or {})
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [node["coordinates"]] if kind == "Polygon" else node["coordinates"]:
            yield rings, properties
    else:
        raise DataError(
            f"The GeoJSON holds an object of type {kind!r}, which is not an area. Keep only "
            "Polygon and MultiPolygon features."
        )


def _property(properties: Mapping[str, Any], name: str) -> Any:
    if name not in properties:
        raise DataError(f"A feature has no property {name!r}. {suggest(name, properties)}")
    if not isinstance(properties[name], str | int | float) or properties[name] == "":
        raise DataError(f"A feature's {name!r} is {properties[name]!r}. Give each region a name.")
    return properties[name]


def _enclosed(ring: Any, west: float) -> Shape:
    """What a ring encloses, cut at `west` and moved by whole turns to lie east of it."""
    import shapely
    from shapely.affinity import translate

    points = np.array([position[:2] for position in [*ring, ring[0]]], dtype=float)
    possible = (np.abs(points) <= [360.001, 90.001]).all(axis=1)
    if not possible.all():
        raise DataError(
            f"The GeoJSON has the position [{listing(points[possible.argmin()])}], which is not "
            "[longitude, latitude]. Export it in WGS 84 degrees (EPSG:4326), longitude first."
        )
    lon, lat = points[:, 0], points[:, 1].clip(-90, 90)
    steps = np.diff(lon)
    # A long step is a short one across the date line. Longitudes past 180 need no such step.
    jumps = np.abs(steps) > (270 if np.abs(lon).max() > 180.001 else 180)
    # But a step of a whole turn may be the edge of a belt around the world.
    for crossing in (jumps & (np.abs(steps) < 359.999), jumps):
        east = lon - 360 * np.append(0, np.cumsum(np.sign(steps) * crossing))
        outline = np.column_stack([east, lat])
        if abs(east[-1] - east[0]) > 180:
            pole = np.copysign(90, lat.mean())
            outline = np.vstack([outline, [east[-1], pole], [east[0], pole]])
        drawn = shapely.Polygon(outline)
        if drawn.is_valid:
            break
    shape = polygons_of(drawn)
    if not np.isclose(shape.area, drawn.area, rtol=0.001, atol=0):
        raise DataError(
            f"A polygon of the GeoJSON crosses itself: {shapely.is_valid_reason(drawn)}. List its "
            "corners in order around the edge."
        )
    window = shapely.box(west, -90, west + 360, 90)
    turns = range(int((east.min() - west) // 360), int((east.max() - west) // 360) + 1)
    return shapely.union_all(
        [polygons_of(translate(shape, -360 * turn).intersection(window)) for turn in turns]
    )
