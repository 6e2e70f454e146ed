"""[extras]: further steps on the index. Each key is named after the function that it calls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from ..comparison.resampling import bootstrap
from ..diagnostics.meshes import mesh_sensitivity
from ..diagnostics.robustness import leave_out, retrospective
from ..diagnostics.spatial import spatial_pattern
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..results.fields import field_columns
from .section import File, Level, Names, Section, bare, listed
from .spatial import MeshTable, Pair, Positions, covering
from .tables import small_table


@dataclass(frozen=True)
class Given:
    """The index, the table that was fitted, and how its positions were projected."""

    index: Index
    data: pd.DataFrame
    positions: Positions | None
    batch: Batch


class Step(Section):
    def make(self, given: Given) -> Any:
        """The result, as `pg.report` takes it in extras=."""
        raise NotImplementedError

    @property
    def reads(self) -> list[str]:
        """Its columns of the records."""
        return []

    @property
    def files(self) -> list[str | None]:
        return []


class Retrospective(Step):
    peels: int = Field(5, ge=1)

    def make(self, given: Given) -> Any:
        return retrospective(given.index, **self.given(), **vars(given.batch))


class LeaveOut(Step):
    column: str
    levels: list[Level] | None = None

    @property
    def reads(self) -> list[str]:
        return [self.column]

    def make(self, given: Given) -> Any:
        return leave_out(given.index, **self.given(), data=given.data, **vars(given.batch))


class Bootstrap(Step):
    """It has a seed by default, so that a run can be repeated."""

    n: int = Field(500, ge=2)
    seed: int = Field(0, ge=0)
    resample: Names | None = None
    conditional: bool | None = None

    @property
    def reads(self) -> list[str]:
        return self.resample or []

    def make(self, given: Given) -> Any:
        keywords = self.given()
        keywords |= {"seed": self.seed, "level": given.index.settings["level"]}
        data = given.data if self.resample else None
        return bootstrap(given.index, **keywords, data=data, **vars(given.batch))


class MeshSensitivity(Step):
    meshes: dict[str, Annotated[MeshTable, bare("cutoff")]] = Field(default_factory=dict)

    @property
    def files(self) -> list[str | None]:
        return [file for mesh in self.meshes.values() for file in (mesh.vertices, mesh.triangles)]

    def make(self, given: Given) -> Any:
        index = given.index
        meshes = {
            name: covering(table.make(), index.settings["over"], field_columns(index.fit))
            for name, table in self.meshes.items()
        }
        return mesh_sensitivity(index, meshes, **vars(given.batch))


class SpatialPattern(Step):
    columns: Pair | None = None
    neighbours: int = Field(8, ge=1)
    seed: int = Field(0, ge=0)

    @property
    def reads(self) -> list[str]:
        return self.columns or []

    def make(self, given: Given) -> Any:
        return spatial_pattern(given.index.fit, given.index.time, data=given.data, **self.given())


class R2(Step):
    component: str | None = None
    approximation: Literal["lognormal", "delta", "trigamma"] = "lognormal"

    def make(self, given: Given) -> Any:
        return given.index.fit.r2(**self.given())


class Icc(R2):
    def make(self, given: Given) -> Any:
        return given.index.fit.icc(**self.given())


class Predict(Step):
    """`file` has the new records, with the columns that the model reads."""

    file: File
    interval: Literal["prediction", "confidence"] = "prediction"
    scale: str = "response"
    random: bool | Names = True
    level: float = Field(0.95, gt=0, lt=1)
    new_levels: bool = False
    n: int = Field(4000, ge=1)
    seed: int = Field(0, ge=0)

    @property
    def files(self) -> list[str | None]:
        return [self.file]

    def make(self, given: Given) -> Any:
        fit, new = given.index.fit, small_table(self.file)
        new.index = pd.RangeIndex(1, len(new) + 1, name="record")
        placed = (
            given.positions.of_cells(new, given.data, set(fit.data.columns))
            if given.positions
            else new
        )
        found = fit.predict(placed, **self.given("file", "interval"), interval=self.interval)
        return new.drop(columns=found.columns, errors="ignore").join(found)


def _switch(given: Any) -> Any:
    """true stands for a table with no keys, and false for no table."""
    return ({} if given else None) if isinstance(given, bool) else given


Switch = BeforeValidator(_switch)


class Extras(Section):
    r2: Annotated[R2 | None, Switch] = None
    icc: Annotated[Icc | None, Switch] = None
    spatial_pattern: Annotated[SpatialPattern | None, Switch] = None
    predict: Annotated[Predict | None, bare("file"), Switch] = None
    retrospective: Annotated[Retrospective | None, bare("peels"), Switch] = None
    leave_out: Annotated[list[Annotated[LeaveOut, bare("column")]], BeforeValidator(listed)] = (
        Field(default_factory=list)
    )
    mesh_sensitivity: Annotated[MeshSensitivity | None, Switch] = None
    bootstrap: Annotated[Bootstrap | None, bare("n"), Switch] = None

    @property
    def steps(self) -> list[tuple[str, Step]]:
        """Each step under its key, the quickest first."""
        each = ((key, own if isinstance(own, list) else [own]) for key, own in self)
        return [(key, step) for key, steps in each for step in steps if step is not None]
