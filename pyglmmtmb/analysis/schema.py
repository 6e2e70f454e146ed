"""What an analysis file may say. The flags of `pyglmmtmb index` are checked by the same classes."""

from __future__ import annotations

import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ..errors import DataError, SpecError, listing, suggest
from ..logbooks.sources import find_files
from ..report.privacy import refuse_keys
from ..spec.families import Tweedie, family_name
from ..spec.links import PowerLink
from ..spec.model import Model
from .extras import Extras
from .section import File, Level, Names, Section, Value, bare, complaints, listed
from .shaping import Aggregate, Join, Shaping, Source
from .spatial import GridTable, MeshTable, Positions

OneOrEach: TypeAlias = list[Value] | dict[str, Value] | Value
Format = Literal[
    "csv", "covariance", "ss3", "jabba", "spict", "casal2", "report", "docx", "script", "fit"
]
REPORTS = {"report": "report.html", "docx": "report.docx"}
AVERAGES = ("over", "over_file", "grid")
Formats = Annotated[list[Format], BeforeValidator(listed)]


class Table(Section):
    @classmethod
    def advice(cls, key: str) -> str:
        if key == "allow":
            return "allow= lets a formula run more R functions, so it can be set from Python only."
        near = super().advice(key)
        homes = [name for name, table in HOMES.items() if key in table.model_fields]
        return f"It belongs under {' or '.join(homes)}." if homes else near


class Simulation(Section):
    records: int = Field(2000, le=5_000_000)
    years: int = Field(10, le=200)
    vessels: int = Field(20, le=100_000)
    seed: int = Field(0, ge=0)


class Data(Source, Table):
    """Where the records are."""

    simulate: Simulation | None = None
    simulated: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.simulate:
            raise ValueError("Give file or simulate, not both.")
        return self


class IndexOptions(Table):
    """The options of `pg.index`. `over_file` is a table of cells, and `grid` makes one."""

    at: dict[str, Level] | None = None
    over: str | list[str] | dict[str, list[Level] | dict[str, float] | Literal["all"]] | None = None
    over_file: File | None = None
    grid: Annotated[GridTable, bare("size")] | None = None
    follow: Names | None = None
    total: bool = False
    random: bool | Names | None = None
    population_average: bool = False
    bias_correct: bool = False
    part: Literal["all", "encounter", "positive"] = "all"
    empty: Literal["raise", "nan", "reweight"] = "raise"
    df: float | None = None
    force: bool = False

    @model_validator(mode="after")
    def _one_average(self) -> Self:
        if len(given := [key for key in AVERAGES if getattr(self, key)]) > 1:
            raise ValueError(f"Give {given[0]} or {given[1]}, not both.")
        return self


class IndexTable(IndexOptions):
    """With the options that every model shares, so that their series can be set side by side."""

    time: str
    by: Names | None = None
    relative_to: Level | list[Level] | None = None
    level: float = Field(0.95, gt=0, lt=1)
    model: str | None = None
    previous: File | None = None


class Select(Section):
    """The options of `pg.select`."""

    terms: Annotated[Names, Field(min_length=1)]
    criterion: Literal["aic", "bic", "deviance"] = "aic"
    threshold: float = Field(0.01, ge=0, lt=1)

    @model_validator(mode="after")
    def _threshold_counts(self) -> Self:
        if "threshold" in self.model_fields_set and self.criterion != "deviance":
            raise ValueError('threshold is for criterion = "deviance". Add that, or leave it out.')
        return self


class ModelTable(Table):
    """The options of `Model`. A number as `link` is a power link; `power` fixes Tweedie's."""

    formula: str
    family: str = "gaussian"
    power: float | None = None
    link: str | float | None = None
    factors: Names | None = None
    reference: dict[str, Level] | None = None
    contrasts: dict[str, str | list[list[float]]] | None = None
    zi: str | None = None
    disp: str | None = None
    presence: str | None = None
    turnover: dict[str, str] | None = None
    weights: str | None = None
    reml: bool | None = None
    method: str = "laplace"
    engine: str = "auto"
    control: dict[str, Any] | None = None
    knots: dict[str, list[float]] | None = None
    start: dict[str, Any] | None = None
    fix: dict[str, Any] | None = None
    priors: list[dict[str, str]] | None = None
    matrices: dict[str, list[list[float]]] | None = None
    mesh: Annotated[MeshTable, bare("cutoff")] | None = None
    timeout: float | None = None
    select: Annotated[Select, bare("terms")] | None = None
    index: IndexOptions | None = None

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        self.build()
        return self

    def build(self) -> Model:
        """With every term that `select` may add, and without its mesh, which may need files."""
        keywords = self.given("power", "index", "mesh", "select")
        keywords["formula"] = " + ".join(
            (self.formula, *(self.select.terms if self.select else ()))
        )
        if self.power is not None:
            if family_name(self.family) != "tweedie":
                raise SpecError(f"power is for the tweedie family, and this is {self.family}.")
            keywords["family"] = Tweedie(self.power)
        if isinstance(self.link, int | float):
            keywords["link"] = PowerLink(self.link)
        return Model(**keywords)


class Ss3(Section):
    fleet: OneOrEach[int] = 1
    month: OneOrEach[float] = 7
    distribution: str | int = "lognormal"
    units: Literal["biomass", "numbers"] | None = None
    terminator: bool = True


class Jabba(Section):
    years: list[int] | None = None
    name: str = "cpue"


class Spict(Section):
    month: OneOrEach[float] = 7


class Casal2(Section):
    name: str = "cpue"
    units: Literal["biomass", "numbers"] = "biomass"
    time_step: OneOrEach[str] | None = None
    categories: OneOrEach[str] | None = None
    selectivities: OneOrEach[str] | None = None
    catchability: OneOrEach[str] | None = None


class Report(Section):
    steps: bool = True
    seed: int = Field(0, ge=0)
    vessel: str | None = None
    effort: str | None = None
    catch: str | None = None


FORMAT_OPTIONS: dict[str, type[Section]] = {
    "ss3": Ss3, "jabba": Jabba, "spict": Spict, "casal2": Casal2, "report": Report,
}  # fmt: skip
# The first two need the timing or the labels of the user's own assessment.
ON_REQUEST = ("spict", "casal2", "docx")


class Outputs(Table):
    folder: File | None = None
    formats: Formats | None = None
    confidential: Names | None = None
    process_error: OneOrEach[Annotated[float, Field(ge=0)]] = 0.0
    ss3: Ss3 | None = None
    jabba: Jabba | None = None
    spict: Spict | None = None
    casal2: Casal2 | None = None
    report: Report | None = None

    @property
    def chosen(self) -> list[str]:
        """Without `formats`, the usual ones and any other that has options."""
        usual = [name for name in get_args(Format) if name not in ON_REQUEST]
        wanted = {*usual, *self.model_fields_set} if self.formats is None else self.formats
        return [name for name in get_args(Format) if name in wanted]

    def options(self, name: str) -> dict[str, Any]:
        table: Section | None = getattr(self, name, None)
        return table.given() if table else {}

    @property
    def reads(self) -> list[str]:
        """The columns that the report needs."""
        named = (self.options("report").get(key) for key in ("vessel", "effort", "catch"))
        return [*(self.confidential or ()), *filter(None, named)]


class Analysis(Shaping, Table):
    title: str | None = None
    cache: File | None = None
    data: Data = Field(default_factory=Data)
    joins: list[Join] = Field(default_factory=list)
    positions: Positions | None = None
    model: ModelTable | None = None
    models: dict[str, ModelTable] = Field(default_factory=dict)
    index: IndexTable
    extras: Extras = Field(default_factory=Extras)
    outputs: Outputs = Field(default_factory=Outputs)

    @model_validator(mode="after")
    def _names_a_main_model(self) -> Self:
        if (self.model is None) == (not self.models):
            raise ValueError("Give either one [model], or [models.NAME] for each of several.")
        if len(self.models) > 1 and self.index.model is None:
            raise ValueError(
                f'Say which model gives the index, with model = "NAME" under [index]. They are: '
                f"{listing(self.models)}."
            )
        named = [step.model for step in self.outlier_filters]
        for name in (self.index.model, *named):
            if name is not None and name not in self.candidates:
                raise ValueError(f"There is no model {name!r}. {suggest(name, self.candidates)}")
        return self

    @model_validator(mode="after")
    def _can_be_shared(self) -> Self:
        refuse_keys([self.index.time, *(self.index.by or ())], self.outputs.confidential or ())
        return self

    @property
    def candidates(self) -> dict[str, ModelTable]:
        return {"model": self.model} if self.model else self.models

    @property
    def main(self) -> str:
        """The name of the model whose index is exported."""
        return self.index.model or next(iter(self.candidates))

    @property
    def reads(self) -> list[str]:
        """The columns of the fitted records that are needed beside those of the models."""
        return [*self.outputs.reads, *(c for _, step in self.extras.steps for c in step.reads)]

    @cached_property
    def inputs(self) -> list[Path]:
        """Every file that the analysis reads. Patterns are matched before anything is written."""
        models = self.candidates.values()
        tables = [self.index, *(table.index for table in models if table.index)]
        paths = [source.file for source in (self.data, *self.joins)]
        paths += [self.index.previous, *(table.over_file for table in tables)]
        paths += [table.grid.within for table in tables if table.grid]
        paths += [file for m in models if m.mesh for file in (m.mesh.vertices, m.mesh.triangles)]
        paths += [file for _, step in self.extras.steps for file in step.files]
        return [file for path in paths if path for file in find_files(path)]


HOMES: dict[str, type[Section]] = {
    "[data]": Data,
    "[model]": ModelTable,
    "[index]": IndexTable,
    "[extras]": Extras,
    "[outputs]": Outputs,
    **{f"[outputs.{name}]": table for name, table in FORMAT_OPTIONS.items()},
    "[[joins]]": Join,
    "[aggregate]": Aggregate,
    "[positions]": Positions,
    "[model.mesh]": MeshTable,
    "[model.select]": Select,
    "[index.grid]": GridTable,
    "no heading, at the top of the file": Analysis,
}


def checked(document: dict[str, Any], source: str, folder: Path) -> Analysis:
    """The analysis, with its paths taken from `folder`, or an error that lists every fault."""
    try:
        return Analysis.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        found = list(complaints(error, document))
        faults = f" {found[0]}" if len(found) == 1 else "".join(f"\n- {text}" for text in found)
        raise SpecError(f"In {source}:{faults}") from None


def read_analysis(path: Path, data: Sequence[Path] = ()) -> Analysis:
    """Read an analysis file. `data` takes the place of the records that it names."""
    try:
        with path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES or content.startswith((b"PK\x03\x04", b"PAR1")):
            raise SpecError(f"{path} is not an analysis file. For a logbook, use pyglmmtmb index.")
        document = tomllib.loads(_decoded(content, path).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise DataError(f"Could not read {path}: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpecError(
            f"{path} is not valid TOML: {error}. Text goes in straight quotes, a Windows path in "
            "single ones, and true and false are in lower case."
        ) from None
    if data and isinstance(document.setdefault("data", {}), dict):
        document["data"].pop("simulate", None)
        files = [str(file.expanduser().absolute()) for file in data]
        document["data"]["file"] = files if len(files) > 1 else files[0]
    return checked(document, path.name, path.parent)


_MOST_BYTES = 5_000_000


def _decoded(content: bytes, path: Path) -> str:
    """UTF-8, as TOML demands, or what a byte-order mark declares, as Windows editors save."""
    marks = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32"}
    marks |= {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16", b"": "utf-8-sig"}
    try:
        return content.decode(next(name for m, name in marks.items() if content.startswith(m)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SpecError(f"{path} is not UTF-8 text (line {line}). Save it as UTF-8.") from None
