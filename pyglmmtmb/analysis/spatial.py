"""The tables that place the records, the mesh of their fields, and the cells of their index."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, model_validator

from .. import logbooks
from ..errors import DataError, listing
from ..spec.mesh import Mesh
from .section import File, Section
from .tables import small_table

Pair = Annotated[list[str], Field(min_length=2, max_length=2)]


class Positions(Section):
    """The options of `pg.logbooks.project`."""

    lon: str
    lat: str
    crs: str | None = None
    columns: Pair = Field(default_factory=lambda: ["X", "Y"])

    def added_to(self, data: pd.DataFrame) -> pd.DataFrame:
        return logbooks.project(data, **self.given())

    def of_cells(self, cells: pd.DataFrame, data: pd.DataFrame, used: set[str]) -> pd.DataFrame:
        """Cells that are given in degrees, in the projection of the records `data`."""
        degrees = {self.lon, self.lat}
        if not degrees <= set(cells) or not set(self.columns) <= used - set(cells):
            return cells
        placed = logbooks.project(cells, **self.given("crs"), crs=data)
        return placed.drop(columns=["crs", *(degrees - used)])


class MeshTable(Section):
    """The options of `pg.Mesh`, with files for its tables."""

    cutoff: float | None = Field(None, gt=0)
    vertices: File | None = None
    triangles: File | None = None

    @model_validator(mode="after")
    def _one_recipe(self) -> Self:
        if self.vertices and self.cutoff:
            raise ValueError("Give cutoff or vertices, not both.")
        if self.triangles and not self.vertices:
            raise ValueError("triangles needs vertices, whose rows it counts.")
        return self

    def make(self) -> Mesh:
        tables = {key: _numbers(file) for key, file in self.given("cutoff").items()}
        return Mesh(self.cutoff, **tables)


class GridTable(Section):
    """The options of `pg.logbooks.grid`."""

    size: float = Field(gt=0)
    within: File | None = None
    region: str | None = None
    reach: float = Field(0, ge=0)
    columns: Pair | None = None
    degrees: bool | None = None
    crs: str | None = None

    def make(self, data: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        """`columns` are the coordinates, unless this table names its own."""
        within = {"within": Path(self.within)} if self.within else {}
        return logbooks.grid(data, **{"columns": columns, **self.given(), **within})


def _numbers(file: str) -> pd.DataFrame:
    """In a file with no header, a first row with a bad cell would pass for one, and be lost."""
    table = small_table(file)
    names = pd.Series([name for name in table.columns if not str(name).startswith("Unnamed")])
    if pd.to_numeric(names, errors="coerce").notna().nunique() > 1:
        raise DataError(
            f"The first row of {Path(file).name} is {listing(names)}, which is neither all names "
            "nor all numbers. Correct it."
        )
    return table


def covering(mesh: Mesh, cells: Any, columns: Sequence[str]) -> Mesh:
    """A mesh that is yet to be laid out takes in the cells of the index, if they are a table."""
    placed = isinstance(cells, pd.DataFrame) and columns and set(columns) <= set(cells)
    if not placed or "vertices" in mesh.stored():
        return mesh
    return Mesh(mesh.cutoff, cover=cells[list(columns)])
