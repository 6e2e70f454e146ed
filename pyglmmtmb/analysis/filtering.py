"""[[filters]]: each kind of filter, the columns that it reads, and the `Filter` that it makes."""

from __future__ import annotations

import datetime
from typing import Annotated, ClassVar, Literal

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

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(name for key in self.naming for name in as_list(getattr(self, key) or []))

    def make(self, data: pd.DataFrame) -> logbooks.Filter:
        """Call the function of `pg.logbooks` that has this kind's name, with these keys."""
        keywords = self.given()
        made: logbooks.Filter = getattr(logbooks, keywords.pop("kind"))(**keywords)
        return made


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
    | DropOutliers,
    Field(discriminator="kind"),
    BeforeValidator(lambda given: with_kind(given, "where")),
]
