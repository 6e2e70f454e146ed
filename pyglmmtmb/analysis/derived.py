"""[columns]: each kind of derived column, the columns that it reads, and how it is made."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, field_validator

from .. import logbooks
from ..errors import DataWarning, warn
from ..records.choosing import describe_rows
from .arithmetic import Arithmetic
from .section import Level, Names, Section


class Derived(Section):
    """`after_filters` puts off the column until the filters, other than of outliers, have run."""

    after_filters: bool = False
    naming: ClassVar[tuple[str, ...]] = ()

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(filter(None, (getattr(self, key) for key in self.naming)))

    def names(self, name: str) -> list[str]:
        """The columns that it makes under the key `name`."""
        return [name]

    def derive(self, data: pd.DataFrame) -> tuple[list[pd.Series], list[Any]]:
        """Those columns, and any results for the report's extras=."""
        return [self.make(data)], []

    def make(self, data: pd.DataFrame) -> pd.Series:
        """Call the function of `pg.logbooks` that has this kind's name, with these keys."""
        keywords = self.given("after_filters")
        made: pd.Series = getattr(logbooks, keywords.pop("kind"))(data, **keywords)
        return made


class HasExpression(Section):
    expression: str

    @field_validator("expression")
    @classmethod
    def _readable(cls, text: str) -> str:
        return Arithmetic(text).text

    @property
    def reads(self) -> tuple[str, ...]:
        return Arithmetic(self.expression).columns


class Calculated(HasExpression, Derived):
    kind: Literal["expression"]

    def make(self, data: pd.DataFrame) -> pd.Series:
        values = Arithmetic(self.expression)(data)
        if values.dtype.kind != "f":
            return values
        undefined = ~np.isfinite(values) & data[list(self.reads)].notna().all(axis=1)
        if undefined.any():
            where = describe_rows(data, np.flatnonzero(undefined).tolist(), self.reads)
            warn(f"{self.expression} has no finite value{where}.", DataWarning)
        whole = (values.abs() < 2**53).all() and (values % 1 == 0).all()
        return values.astype("int64") if whole else values


class ModelYear(Derived):
    kind: Literal["model_year"]
    date: str | None = None
    year: str | None = None
    month: str | None = None
    start_month: int = 1
    label: Literal["first", "last"] | None = None
    naming = ("date", "year", "month")


class Season(Derived):
    kind: Literal["season"]
    date: str | None = None
    month: str | None = None
    start_month: int = 1
    length: int = 3
    naming = ("date", "month")


class Bins(Derived):
    kind: Literal["bins"]
    column: str
    edges: list[float]
    labels: list[Level] | None = None
    naming = ("column",)


class GearEffort(Derived):
    kind: Literal["gear_effort"]
    weights: dict[str, float]
    duration: str | None = None
    naming = ("duration",)

    @property
    def reads(self) -> tuple[str, ...]:
        return (*self.weights, *super().reads)


class AdjustedCatch(Derived):
    kind: Literal["adjusted_catch"]
    time: str
    catch: str
    effort: str
    total_catch: dict[str, float]
    total_effort: dict[str, float] | None = None
    naming = ("time", "catch", "effort")

    def make(self, data: pd.DataFrame) -> pd.Series:
        table = logbooks.catch_adjustment(data, **self.given("kind", "after_filters"))
        return logbooks.adjusted_catch(data, self.time, catch=self.catch, k=table["k"])


class Composition(Derived):
    species: Names
    indexed: str
    by: Names | None = None
    transform: Literal["arcsine", "sqrt", "fourth_root", "none"] | None = None

    @property
    def reads(self) -> tuple[str, ...]:
        return (*self.species, self.indexed, *(self.by or ()))


class SpeciesClusters(Composition):
    kind: Literal["species_clusters"]
    clusters: int

    def derive(self, data: pd.DataFrame) -> tuple[list[pd.Series], list[Any]]:
        found = logbooks.species_clusters(data, **self.given("kind", "after_filters"))
        return [found.labels], [found]


class SpeciesComponents(Composition):
    """Under the key PC, its columns are PC1, PC2, ... and PC_no_catch."""

    kind: Literal["species_components"]
    components: int = Field(2, ge=1, le=100)
    scale: bool = False

    def names(self, name: str) -> list[str]:
        return [*(f"{name}{at + 1}" for at in range(self.components)), f"{name}_no_catch"]

    def derive(self, data: pd.DataFrame) -> tuple[list[pd.Series], list[Any]]:
        found = logbooks.species_components(data, **self.given("kind", "after_filters"))
        return [values for _, values in found.scores.items()], [found]


def with_kind(given: Any, kind: str = "expression") -> Any:
    """An expression needs no kind, and may be bare text."""
    given = {"expression": given} if isinstance(given, str) else given
    return {"kind": kind, **given} if isinstance(given, dict) and "expression" in given else given


Column = Annotated[
    Calculated
    | ModelYear
    | Season
    | Bins
    | GearEffort
    | AdjustedCatch
    | SpeciesClusters
    | SpeciesComponents,
    Field(discriminator="kind"),
    BeforeValidator(lambda given: with_kind(given)),
]
