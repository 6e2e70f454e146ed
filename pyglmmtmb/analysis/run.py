"""Carry out an analysis: prepare the records, fit every model and make its index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ..diagnostics.revisions import Revision, compare_indices
from ..errors import DataError, DataWarning, Error, warn
from ..exports.delimited import inert
from ..fitting.parallel import Batch
from ..fitting.run import announce, estimate
from ..indices.result import Index
from ..indices.standardise import standardise
from ..logbooks import read_logbook
from ..records.columns import is_numeric, label
from ..results.fit import Fit
from .preparation import Prepared, Say, model_place, prepare, within
from .schema import Analysis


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
    models = {name: table.build() for name, table in analysis.candidates.items()}
    settings = {name: _index_settings(analysis, name) for name in models}
    previous = _previous(analysis)
    prepared = prepare(analysis, models, say)
    data = prepared.screened.data

    say(f"Fitting {models[analysis.main].formula if len(models) == 1 else ', '.join(models)}")
    work = partial(estimate, data=data, cache=analysis.cache)
    fits = Batch(progress=progress).map(work, list(models.values()), "Fitting")
    indices = {}
    for name, fit in zip(models, fits, strict=True):
        place = model_place(analysis, name)
        with within(place):
            indices[name] = _index_of(fit, analysis.index.time, settings[name], place)
    index = indices[analysis.main]
    say(str(index.fit).strip("<>"))
    say("\n".join(f"{name}: {text}" for name, text in index.facts.items() if name != "Model"))
    with within("previous"):
        revision = None if previous is None else compare_indices(index, previous)
    return Results(
        **vars(prepared), analysis=analysis, indices=indices, previous=previous, revision=revision
    )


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
        if own.model_fields_set & {"over", "over_file"}:
            settings = {k: v for k, v in settings.items() if k not in ("over", "over_file")}
        settings |= own.given()
    if isinstance(settings.get("over"), dict):
        settings["over"] = {k: None if v == "all" else v for k, v in settings["over"].items()}
    if file := settings.pop("over_file", None):
        with within("over_file"):
            settings["over"] = _small_table(file, ["weight"])
    return settings


def _previous(analysis: Analysis) -> pd.DataFrame | None:
    """Last year's series, from its index.csv or any table that `compare_indices` takes."""
    index = analysis.index
    if not index.previous:
        return None
    keys = [index.time, *(index.by or ())]
    with within("previous"):
        table = _small_table(index.previous, [*keys, "estimate"])
    # Undo the apostrophes that kept text from being a spreadsheet formula.
    table = table.rename(columns={inert(key): key for key in keys})
    for key in keys:
        if key in table and not is_numeric(table[key]):
            table[key] = table[key].map(_without_guard)
    return table


def _without_guard(value: Any) -> Any:
    text = label(value)
    return text[1:] if inert(text[1:]) == text else value


def _small_table(file: str, columns: list[str]) -> pd.DataFrame:
    """A row of a short table can equal the sum of others by chance, so none is a total."""
    try:
        return read_logbook(file, columns=columns, totals="keep")
    except DataError as doubt:
        # Index values such as 1.234 are never thousands.
        if "decimal=" not in str(doubt):
            raise
        return read_logbook(file, columns=columns, totals="keep", decimal=".")
