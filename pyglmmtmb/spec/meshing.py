"""From records and a cutoff, or from given vertices, to the checked parts of a built mesh."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import DataError, SpecError
from . import triangles as geometry
from .links import Floats
from .positions import finite

MOST_VERTICES = 1000
USUAL_VERTICES = 200


def span(points: Floats) -> str:
    return " by ".join(f"{values.min():.6g} to {values.max():.6g}" for values in points.T)


def given(vertices: Floats, parts: Mapping[str, Any]) -> dict[str, Any]:
    """Check given vertices, and check or make their triangles."""
    if len(vertices) > MOST_VERTICES:
        raise SpecError(
            f"A mesh of {len(vertices):,} vertices is too large: a field can have "
            f"{MOST_VERTICES:,} at most. Use a coarser one; pg.Mesh() has about {USUAL_VERTICES}."
        )
    if len(finite(vertices)) < len(vertices):
        raise DataError("Some of vertices= have a missing or infinite coordinate. Correct them.")
    if geometry.on_one_line(vertices):
        raise DataError("vertices= must hold at least three positions that are not on one line.")
    if pair := geometry.coinciding(vertices):
        raise DataError(f"Rows {pair[0]} and {pair[1]} of vertices= are one position. Drop one.")
    if "triangles" in parts:
        triangles = geometry.checked_triangles(parts["triangles"], vertices)
    else:
        triangles = geometry.delaunay(vertices)
    return {"vertices": vertices, "triangles": triangles}


def laid_out(points: Floats, cover: Floats, cutoff: float | None) -> dict[str, Any]:
    """Place vertices among the records and around everything, choosing a cutoff if need be."""
    points = geometry.distinct(points)
    if geometry.on_one_line(points):
        raise DataError(
            f"A field needs records spread over an area, but these have {len(points):,} distinct "
            f"positions{', all on one line' if len(points) > 2 else ''}. Check the coordinates, or "
            "use a factor or a smooth of one coordinate."
        )
    if (
        len(cover)
        and (
            (cover.min(axis=0) > points.max(axis=0)) | (cover.max(axis=0) < points.min(axis=0))
        ).any()
    ):
        raise DataError(
            f"The mesh's cover= spans {span(cover)}, apart from the records at {span(points)}. "
            "Give both the same units and projection."
        )
    everything = geometry.outermost(np.vstack([points, cover]))
    # Left to itself, the mesh does not tell apart repeated visits to one station.
    bulk = geometry.extent(np.quantile(points, [0.05, 0.95], axis=0))
    most = 3 * USUAL_VERTICES if cutoff is None else MOST_VERTICES + 1
    chosen, gaps = geometry.spread_out(points, cutoff or bulk / 500, most)
    if len(chosen) < 3 and cutoff is None:
        raise DataError(
            f"A field needs records spread over an area, but these are at two spots within "
            f"{span(points)}. Check the coordinates, or use a factor."
        )

    def vertices_at(apart: float) -> Floats:
        inner = chosen[gaps >= apart * (1 - geometry.ROUNDING)]
        outer = geometry.ring(everything, apart)
        return geometry.without_thin_triangles(np.vstack([inner, outer]), apart)

    def cutoff_for(count: int) -> float:
        """A round cutoff that gives about so many vertices. On a lattice the count jumps."""
        floor = cutoff or bulk / 500
        near = {float(f"{gap * share:.2g}") for gap in gaps[2:] for share in (0.95, 1.05)}
        tried = sorted((apart for apart in near if floor <= apart <= gaps[2]), reverse=True)
        tried = tried or [float(gaps[2])]
        at = bisect.bisect(tried, count, hi=len(tried) - 1, key=lambda c: len(vertices_at(c)))
        either = tried[max(at - 1, 0) : at + 1]
        return min(either, key=lambda apart: abs(math.log(len(vertices_at(apart)) / count)))

    if cutoff is None:
        cutoff = cutoff_for(USUAL_VERTICES)
    elif len(chosen) < 3:
        raise DataError(
            f"cutoff={cutoff:g} is too large for records that span {span(points)}. It is in the "
            "coordinates' units. Give a smaller one, or let pg.Mesh() choose."
        )
    if len(chosen) > MOST_VERTICES or len(vertices := vertices_at(cutoff)) > MOST_VERTICES:
        raise SpecError(
            f"cutoff={cutoff:g} gives more than {MOST_VERTICES:,} vertices, too many for a field. "
            f"It is in the coordinates' units: cutoff={cutoff_for(USUAL_VERTICES):g} gives about "
            f"{USUAL_VERTICES}, and cutoff={cutoff_for(2 * USUAL_VERTICES):g} about twice that."
        )
    return {"cutoff": cutoff, "vertices": vertices, "triangles": geometry.delaunay(vertices)}
