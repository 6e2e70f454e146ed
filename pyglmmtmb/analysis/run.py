"""Carry out an analysis: prepare the records, fit every model and make its index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..comparison.selection import Selection, select
from ..diagnostics.revisions import Revision, compare_indices
from ..errors import DataWarning, Error, warn
from ..exports.delimited import inert
from ..fitting.fields import coordinates
from ..fitting.formulas import model_columns, read_formulas
from ..fitting.parallel import Batch
from ..fitting.run import announce, estimate
from ..indices.result import Index
from ..indices.standardise import standardise
from ..records.columns import is_numeric, label
from ..results.fit import Fit
from ..spec import options
from ..spec.mesh import Mesh
from ..spec.model import Model
from .extras import Given
from .preparation import Prepared, Say, model_place, prepare, within
from .schema import AVERAGES, Analysis
from .spatial import GridTable, covering
from .tables import small_table


@dataclass(frozen=True)
class Results(Prepared):
    """`indices` has every model's index by name."""

    analysis: Analysis
    indices: Mapping[str, Index]
    previous: pd.DataFrame | None
    revision: Revision | None

    @property
    def index(self) -> Index:
        return self.indices[self.analysis.main]

    @property
    def simulated(self) -> bool:
        return self.analysis.data.simulated or self.analysis.data.simulate is not None


def run(analysis: Analysis, say: Say, *, progress: bool | None = None) -> Results:
    """Every file is read before the first fit, so that a wrong path costs no time."""
    models = {name: _model(analysis, name) for name in analysis.candidates}
    settings = {name: _index_settings(analysis, name) for name in models}
    previous = _previous(analysis)
    prepared = prepare(analysis, models, say)
    data = prepared.screened.data
    for name, model in models.items():
        with within(model_place(analysis, name)):
            if (cells := _cells(analysis, model, settings[name].get("over"), data)) is not None:
                settings[name]["over"], models[name] = cells, _covering(model, cells)

    fits: dict[str, Fit | Error] = {}
    for name in (name for name, table in analysis.candidates.items() if table.select):
        say(f"Selecting among the terms of {models[name].formula}")
        chosen = _select(analysis, name, models[name], data, progress=progress, **settings[name])
        fits[name] = chosen.fit
        settings[name] = _for_chosen(settings[name], models[name], chosen.model)
        prepared.found.append(chosen)
    if rest := {name: model for name, model in models.items() if name not in fits}:
        say(f"Fitting {models[analysis.main].formula if len(models) == 1 else ', '.join(rest)}")
        work = partial(estimate, data=data, cache=analysis.cache)
        made = Batch(progress=progress).map(work, list(rest.values()), "Fitting")
        fits |= zip(rest, made, strict=True)
    indices = {}
    for name in models:
        place = model_place(analysis, name)
        with within(place):
            indices[name] = _index_of(fits[name], analysis.index.time, settings[name], place)
    index = indices[analysis.main]
    say(str(index.fit).strip("<>"))
    say("\n".join(f"{name}: {text}" for name, text in index.facts.items() if name != "Model"))
    with within("previous"):
        revision = None if previous is None else compare_indices(index, previous)
    return Results(
        **vars(prepared), analysis=analysis, indices=indices, previous=previous, revision=revision
    )


def further_steps(results: Results, say: Say, *, progress: bool | None = None) -> list[Any]:
    """The results of [extras]."""
    analysis, found = results.analysis, []
    batch = Batch(cache=analysis.cache, progress=progress)
    given = Given(results.index, results.screened.data, analysis.positions, batch)
    for key, step in analysis.extras.steps:
        say(f"Working out {key}.")
        with within(f"extras.{key}"):
            found.append(step.make(given))
    return found


def _model(analysis: Analysis, name: str) -> Model:
    table = analysis.candidates[name]
    with within(model_place(analysis, name)), within("mesh"):
        return table.build().replace(mesh=table.mesh and table.mesh.make())


def _cells(analysis: Analysis, model: Model, over: Any, data: pd.DataFrame) -> pd.DataFrame | None:
    """The cells of the index, if they are a table, in the coordinates of the records."""
    positions = analysis.positions
    if isinstance(over, GridTable):
        columns = coordinates(read_formulas(model)) or (positions.columns if positions else "XY")
        with within("grid"):
            return over.make(data, list(columns))
    if not isinstance(over, pd.DataFrame):
        return None
    with within("over_file"):
        return positions.of_cells(over, data, set(model_columns(model))) if positions else over


def _covering(model: Model, cells: pd.DataFrame) -> Model:
    columns = coordinates(read_formulas(model))
    return model.replace(mesh=covering(model.mesh or Mesh(), cells, columns)) if columns else model


def _select(
    analysis: Analysis, name: str, fullest: Model, data: pd.DataFrame, **keywords: Any
) -> Selection:
    table = analysis.candidates[name]
    assert table.select is not None
    keywords |= table.select.given() | {"time": analysis.index.time, "cache": analysis.cache}
    with within(model_place(analysis, name)), within("select"):
        return select(fullest.replace(formula=table.formula), data, **keywords)


def _for_chosen(settings: dict[str, Any], fullest: Model, chosen: Model) -> dict[str, Any]:
    """The index's keywords, less what names a candidate that was passed over.

    A total keeps its cells, since it would be on another scale without them.
    """
    gone = set(model_columns(fullest)).difference(model_columns(chosen))
    settings = dict(settings)
    for key in ("at", "follow", "random", *["over"] * (not settings.get("total"))):
        given = settings.get(key)
        if isinstance(given, pd.DataFrame):
            if gone.intersection(given):
                left = given.drop(columns=list(gone.intersection(given)))
                known = {*model_columns(chosen), *options.names(settings.get("by"), "by")}
                settings[key] = left if known.intersection(left) else None
        elif isinstance(given, dict):
            settings[key] = {column: x for column, x in given.items() if column not in gone}
        elif isinstance(given, str | list):
            names = options.names(given, key)
            settings[key] = [name for name in names if gone.isdisjoint(name.split(":"))] or None
    return settings


def _index_of(fit: Fit | Error, time: str, settings: dict[str, Any], place: str) -> Index:
    if isinstance(fit, Error):
        raise fit
    prefix = place and f"{place}: "
    announce(tuple((kind, prefix + text) for kind, text in fit.notes))
    index = standardise(fit, time, **settings)
    for message in index.messages:
        warn(prefix + message, DataWarning)
    return index


def _index_settings(analysis: Analysis, name: str) -> dict[str, Any]:
    settings = analysis.index.given("time", "model", "previous")
    if own := analysis.candidates[name].index:
        if own.model_fields_set.intersection(AVERAGES):
            settings = {k: v for k, v in settings.items() if k not in AVERAGES}
        settings |= own.given()
    if isinstance(settings.get("over"), dict):
        settings["over"] = {k: None if v == "all" else v for k, v in settings["over"].items()}
    if file := settings.pop("over_file", None):
        with within("over_file"):
            settings["over"] = small_table(file, ["weight"])
    if grid := settings.pop("grid", None):
        settings["over"] = grid
    return settings


def _previous(analysis: Analysis) -> pd.DataFrame | None:
    """Last year's series, from its index.csv or any table that `compare_indices` takes."""
    index = analysis.index
    if not index.previous:
        return None
    keys = [index.time, *(index.by or ())]
    with within("previous"):
        table = small_table(index.previous, [*keys, "estimate"])
    # Undo the apostrophes that kept text from being a spreadsheet formula.
    table = table.rename(columns={inert(key): key for key in keys})
    for key in keys:
        if key in table and not is_numeric(table[key]):
            table[key] = table[key].map(_without_guard)
    return table


def _without_guard(value: Any) -> Any:
    text = label(value)
    return text[1:] if inert(text[1:]) == text else value
