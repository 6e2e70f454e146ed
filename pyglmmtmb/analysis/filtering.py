"""[[filters]]: each kind of filter, the columns that it reads, and the `Filter` that it makes."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from .. import logbooks
from ..errors import DataError
from ..logbooks.checks import as_list, column_of
from ..records.columns import level_codes
from .arithmetic import Arithmetic
from .derived import HasExpression, with_kind
from .section import Level, Names, Section, listed

Bound = int | float | str | datetime.date | datetime.datetime | None
Values = Annotated[list[Level | datetime.date], BeforeValidator(listed)]


class Step(Section):
    naming: ClassVar[tuple[str, ...]] = ()
    for_report: ClassVar[tuple[str, ...]] = ()

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(name for key in self.naming for name in as_list(getattr(self, key) or []))

    def make(self, data: pd.DataFrame) -> logbooks.Filter:
        """Call the function of `pg.logbooks` that has this kind's name, with these keys."""
        keywords = self.given(*self.for_report)
        made: logbooks.Filter = getattr(logbooks, keywords.pop("kind"))(**keywords)
        return made

    def evidence(self, data: pd.DataFrame) -> list[Any]:
        """Results for the report's extras=, from the records that the filter is given."""
        return []


class Keep(Step):
    kind: Literal["keep"]
    column: str
    minimum: Bound = None
    maximum: Bound = None
    values: Values | None = None
    exclude: Values | None = None
    naming = ("column",)

    def make(self, data: pd.DataFrame) -> logbooks.Filter:
        # Whether codes are read as numbers can change from one year's file to the next.
        levels = column_of(data, self.column).dropna().unique().tolist()
        keywords = self.given("kind")
        for key in keywords.keys() & {"values", "exclude"}:
            codes = level_codes(pd.Series(keywords[key], dtype=object), levels)
            pairs = zip(keywords[key], codes, strict=True)
            keywords[key] = [levels[code] if code >= 0 else value for value, code in pairs]
        return logbooks.keep(**keywords)


class Where(HasExpression, Step):
    kind: Literal["where"]

    def make(self, data: pd.DataFrame) -> logbooks.Filter:
        def judge(records: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
            truth = Arithmetic(self.expression)(records)
            if truth.dtype.kind != "f" or not truth.dropna().isin([0, 1]).all():
                raise DataError(f"{self.expression!r} must be true or false, as depth < 600 is.")
            return truth == 0, truth.isna()

        return logbooks.Filter(f"fails {self.expression}", judge)


class DropZeros(Step):
    kind: Literal["drop_zeros"]
    column: str
    naming = ("column",)


class DropLowEffort(Step):
    kind: Literal["drop_low_effort"]
    effort: str
    minimum: float
    naming = ("effort",)


class DropThin(Step):
    kind: Literal["drop_thin"]
    by: Names
    minimum: int
    distinct: str | None = None
    naming = ("by", "distinct")


class DropDuplicates(Step):
    kind: Literal["drop_duplicates"]
    columns: Names | None = None
    naming = ("columns",)


class DropMissing(Step):
    kind: Literal["drop_missing"]
    columns: Names
    naming = ("columns",)


class CoreFleet(Step):
    """With `catch`, the report shows what other thresholds would keep."""

    kind: Literal["core_fleet"]
    vessel: str
    time: str
    records: int = 10
    times: int = 3
    distinct: str | None = None
    catch: str | None = None
    naming = ("vessel", "time", "distinct", "catch")
    for_report = ("catch",)

    def evidence(self, data: pd.DataFrame) -> list[Any]:
        if self.catch is None:
            return []
        around = sorted({1, max(self.records // 2, 1), *(k * self.records for k in (1, 2, 5))})
        table = logbooks.core_fleet_table(
            data, **self.given("kind", "times", "records"), records=around
        )
        return [(table, {"chosen": (self.records, self.times)})]


class StephensMaccall(Step):
    kind: Literal["stephens_maccall"]
    indexed: str
    species: Names
    by: Names | None = None
    rare: float = 0.01
    threshold: float | None = None
    naming = ("indexed", "species", "by")

    def evidence(self, data: pd.DataFrame) -> list[Any]:
        found = logbooks.species_associations(data, **self.given("kind", "threshold"))
        return [found if self.threshold is None else replace(found, threshold=self.threshold)]


class DropOutliers(Step):
    """It needs a first fit, of `model` or else of the main model, so the run makes its filter."""

    kind: Literal["drop_outliers"]
    sd: float = Field(gt=0)
    model: str | None = None


Filter = Annotated[
    Keep
    | Where
    | DropZeros
    | DropLowEffort
    | DropThin
    | DropDuplicates
    | DropMissing
    | CoreFleet
    | StephensMaccall
    | DropOutliers,
    Field(discriminator="kind"),
    BeforeValidator(lambda given: with_kind(given, "where")),
]
