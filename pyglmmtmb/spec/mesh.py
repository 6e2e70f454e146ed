"""The mesh of a spatial field: a recipe until it meets the records, then vertices and triangles."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError, SpecError, listing
from . import triangles as geometry
from .links import Floats
from .meshing import MOST_VERTICES as MOST_VERTICES
from .meshing import given, laid_out, span
from .positions import Positions, finite, numeric_columns
from .positions import looks_like_degrees as looks_like_degrees

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Mesh:
    """The triangles on which a `field()` is estimated, and between whose vertices it is linear.

    `Mesh(cutoff=10)` puts vertices at records at least 10 apart, in the coordinates' units, and in
    a ring around them. `Mesh()` chooses a cutoff that gives about 200 vertices. `cover=` is a table
    or an array of further positions that must be inside, such as the cells of a prediction grid.

    `Mesh(vertices=table)` takes the vertices as given. `triangles=` has three of their row numbers
    in each row, counted from 0 or from 1; without it, Delaunay's are used.
    """

    __slots__ = ("_parts",)
    _parts: Mapping[str, Any]

    def __init__(
        self,
        cutoff: float | None = None,
        *,
        cover: Any = None,
        vertices: Any = None,
        triangles: Any = None,
    ) -> None:
        if cutoff is not None and (
            isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not 0 < cutoff < math.inf
        ):
            shown = repr(cutoff) if np.isscalar(cutoff) else f"a {type(cutoff).__name__}"
            raise SpecError(f"cutoff= must be a distance above zero, not {shown}.")
        if vertices is None and triangles is not None:
            raise SpecError("triangles= needs vertices=, whose rows it counts.")
        if vertices is not None and (cutoff is not None or cover is not None):
            raise SpecError("Given vertices are used as they are: leave out cutoff= and cover=.")
        parts: dict[str, Any] = {"cutoff": None if cutoff is None else float(cutoff)}
        for option, table in (("cover", cover), ("vertices", vertices)):
            if table is not None:
                parts[option], parts["columns"] = numeric_columns(table, f"{option}=")
        if triangles is not None:
            parts["triangles"] = numeric_columns(triangles, "triangles=").values
        if vertices is not None and (parts["vertices"].shape[1] == 2 or not parts["columns"]):
            parts |= given(Positions(parts["vertices"]).pair((), "vertices="), parts)
            # A table's two columns may yet prove to be the other way round.
            parts["built"] = not parts["columns"]
        self.__setstate__(parts)

    @property
    def is_built(self) -> bool:
        """Whether the vertices are settled, and in the order of the field's coordinates."""
        return bool(self._parts.get("built"))

    @property
    def cutoff(self) -> float | None:
        """The least distance between the records that are vertices. None for given vertices."""
        return self._parts.get("cutoff")

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the two coordinates, or none if they are not known yet."""
        return self._parts.get("columns", ()) if self._has_shape else ()

    @property
    def vertices(self) -> Floats:
        """The two coordinates of each vertex."""
        return self._shape("vertices")

    @property
    def triangles(self) -> geometry.Corners:
        """Three rows of `vertices` for each triangle, counted from 0."""
        return self._shape("triangles")

    @property
    def area_per_vertex(self) -> float:
        """The mesh's area over its number of vertices."""
        return float(geometry.areas(self.vertices[self.triangles]).sum()) / len(
            np.unique(self.triangles)
        )

    def built(self, points: Floats, columns: Sequence[str]) -> Mesh:
        """The mesh for records at `points`, whose two coordinates are named `columns`."""
        parts, names = self._parts, self._parts.get("columns", ())
        if "vertices" in parts:
            vertices = Positions(parts["vertices"], names).pair(columns, "vertices=")
            shape = {**parts, "vertices": vertices} if self._has_shape else given(vertices, parts)
        else:
            cover = np.empty((0, 2))
            if "cover" in parts:
                cover = Positions(parts["cover"], names).pair(columns, "cover=", by_name=True)
            shape = laid_out(finite(points), finite(cover), self.cutoff)
        return Mesh.from_stored({**shape, "columns": tuple(columns), "built": True})

    def weights(self, points: Floats) -> tuple[csr_matrix, NDArray[np.bool_]]:
        """The weights that interpolate from the vertices to each point, and which are outside.

        A point outside, or with a coordinate missing, has a row of zeros.
        """
        return geometry.interpolate(self.vertices, self.triangles, np.asarray(points, dtype=float))

    def interpolation(self, frame: pd.DataFrame, columns: Sequence[str], what: str) -> csr_matrix:
        """The weights of a table's rows, which must be inside. `what` is "cells" or "records"."""
        try:
            points = frame[list(columns)].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"The {what} must have numbers in {listing(columns)}.") from None
        weights, outside = self.weights(points)
        if not outside.any():
            return weights
        blank = ~np.isfinite(points).all(axis=1)
        rows = np.flatnonzero(blank if blank.any() else outside)
        named = ", ".join(
            f"row {frame.index[row]} ({columns[0]}={x:.7g}, {columns[1]}={y:.7g})"
            for row, (x, y) in zip(rows[:3], points[rows[:3]], strict=True)
        )
        share = f"{len(rows):,} of the {len(frame):,} {what}"
        if blank.any():
            raise DataError(f"{share} have no position, such as {named}. Give one, or drop them.")
        raise DataError(
            f"{share} are outside the mesh, such as {named}. It spans {span(self.vertices)}. "
            "If the units and the projection are the same, drop those rows or refit with a mesh "
            "that covers them: mesh=pg.Mesh(cutoff=..., cover=table)."
        )

    def finer(self) -> Mesh:
        """A mesh with about twice the vertices: these, and more between them."""
        return self._with(geometry.with_midpoints(self.vertices, self.triangles))

    def shifted(self) -> Mesh:
        """A mesh with as many vertices, each in another place, that covers all this one does."""
        return self._with(geometry.moved(self.vertices))

    def plot(
        self,
        data: Any = None,
        *,
        columns: Sequence[str] | None = None,
        crs: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the triangles over the records of `data`, which a mesh given by a cutoff needs.

        `columns` names the coordinates, if they are not X and Y. Land is drawn if `data` came from
        `pg.logbooks.project`, or `crs` is given.
        """
        from ..report.plots.mesh import mesh

        return mesh(self, data, columns=columns, crs=crs, ax=ax)

    def stored(self) -> dict[str, Any]:
        """The mesh as plain numbers, text and arrays, for `from_stored`."""
        return dict(self._parts)

    @classmethod
    def from_stored(cls, parts: Mapping[str, Any]) -> Mesh:
        """The mesh that `stored` describes."""
        mesh = cls.__new__(cls)
        mesh.__setstate__(parts)
        return mesh

    @property
    def _has_shape(self) -> bool:
        return "triangles" in self._parts and self._parts["vertices"].shape[1] == 2

    def _shape(self, part: str) -> Any:
        if not self._has_shape:
            raise SpecError(
                f"This mesh has no {part} until it meets the records. Take it from the fit, or "
                "give the records: mesh.plot(data), or mesh.built(data[['X', 'Y']], ('X', 'Y'))."
            )
        return self._parts[part]

    def _with(self, vertices: Floats) -> Mesh:
        return Mesh.from_stored({**self._parts, **given(vertices, {}), "cutoff": None})

    def __getstate__(self) -> dict[str, Any]:
        return self.stored()

    def __setstate__(self, parts: Mapping[str, Any]) -> None:
        kept = {
            "cutoff": parts.get("cutoff"),
            "columns": tuple(parts.get("columns", ())),
            "built": bool(parts.get("built")),
        }
        for name in ("cover", "vertices", "triangles"):
            if name in parts:
                array = np.array(parts[name], order="C")
                array.flags.writeable = False
                kept[name] = array
        object.__setattr__(self, "_parts", kept)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Mesh cannot be changed. Make another.")

    def _key(self) -> tuple[Any, ...]:
        return tuple(
            (name, part.shape, part.tobytes()) if isinstance(part, np.ndarray) else part
            for name, part in self._parts.items()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mesh) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        words = [] if self.cutoff is None else [f"cutoff={self.cutoff:g}"]
        for name, noun in (("cover", "positions to cover"), ("vertices", ""), ("triangles", "")):
            if name in self._parts:
                words.append(f"{len(self._parts[name]):,} {noun or name}")
        return f"Mesh({', '.join(words)})"
