"""The tables that say where records come from, and how they are joined and aggregated."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from ..logbooks.keys import name_pairs
from .derived import Column
from .filtering import DropOutliers, Filter
from .section import File, Names, Section, Value, listed

ByColumn: TypeAlias = dict[str, Value] | Value
Places = Annotated[list[str | int], BeforeValidator(listed)]
Cells = Annotated[list[str | int | float], BeforeValidator(listed)]
Pairs = Annotated[dict[str, str], BeforeValidator(lambda given: name_pairs(given, "It"))]


class Source(Section):
    """A file, a pattern or a list of them, and the options of `read_logbook`."""

    file: list[File] | File | None = None
    sheet: Places | None = None
    frame: str | None = None
    header: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    quote: str = '"'
    decimal: ByColumn[str] | None = None
    dayfirst: ByColumn[bool] | None = None
    date_format: ByColumn[str] | None = None
    text: Names | None = None
    numbers: Names | None = None
    dates: Names | None = None
    missing: ByColumn[Cells] | None = None
    not_missing: ByColumn[Cells] | None = None
    zero: ByColumn[Cells] | None = None
    fill_down: Names | None = None
    merge_codes: ByColumn[bool] = True
    totals: Literal["drop", "keep"] | None = None
    skip_rows: Places | None = None
    keep_rows: Places | None = None

    @property
    def reading(self) -> dict[str, Any]:
        return {k: v for k, v in self.given("file").items() if k in Source.model_fields}


class Pass(Section):
    """Derived columns, and then filters."""

    columns: dict[str, Column] = Field(default_factory=dict)
    filters: list[Filter] = Field(default_factory=list)


class Aggregate(Pass):
    """The options of `pg.logbooks.aggregate`. Its columns and filters are of the merged records."""

    by: Names
    sum: Pairs | None = None
    mean: Pairs | None = None
    median: Pairs | None = None
    min: Pairs | None = None
    max: Pairs | None = None
    first: Pairs | None = None
    count: str | None = None
    skip_missing: Names | None = None

    @property
    def merging(self) -> dict[str, Any]:
        return self.given(*Pass.model_fields)

    @property
    def summaries(self) -> list[tuple[str, str]]:
        """The name of each summary, and the column that it reads."""
        return [p for each in self.merging.values() if isinstance(each, dict) for p in each.items()]


class Shaping(Pass):
    aggregate: Aggregate | None = None

    @property
    def passes(self) -> list[Pass]:
        return [self, self.aggregate] if self.aggregate else [self]

    @property
    def outlier_filters(self) -> list[DropOutliers]:
        return [f for each in self.passes for f in each.filters if isinstance(f, DropOutliers)]


class Join(Source, Shaping):
    """The options of `pg.logbooks.join`. The table is read and shaped before it is joined."""

    on: Pairs
    take: Pairs | None = None
    unmatched: Literal["keep", "drop", "zero"] = "keep"
    duplicates: Literal["raise", "first", "drop"] = "raise"

    @model_validator(mode="after")
    def _fits_nothing(self) -> Self:
        if self.outlier_filters:
            raise ValueError("drop_outliers needs the joined records. Move it to [[filters]].")
        return self

    @property
    def joining(self) -> dict[str, Any]:
        merge = self.merge_codes
        if isinstance(merge, dict):
            merge = all(merge.get(key, True) for key in self.on.values())
        return self.given(*Shaping.model_fields, *Source.model_fields) | {"merge_codes": merge}
