"""Several models, fitted in parallel."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..engines import ENGINES, GENERAL
from ..errors import DataWarning, Error, FitWarning, SpecError, warn
from ..fitting.formulas import model_columns, read_formulas
from ..fitting.parallel import Batch
from ..fitting.run import announce, estimate
from ..records.choosing import choose_records
from ..records.columns import as_frame
from ..records.turnover import without_idle
from ..results.fit import Fit
from ..spec.expression import Name
from ..spec.model import Model
from ..spec.options import PathLike
from ..spec.smooths import variables_of


def fit_many(
    models: Sequence[Model] | Mapping[Any, Model],
    data: Any,
    *,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Any:
    """Fit each model, in parallel. Returns a list, or a dict if `models` is one.

    `data` is one table, or a list with one for each model. A model that fails is warned of and
    has its `pg.Error` in place of a fit, so the others are not lost.
    """
    if isinstance(models, Model | str):
        raise SpecError("fit_many takes a list or dict of pg.Model. For one model use pg.fit.")
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    specs = [as_model(model) for model in named.values()]
    frames = (
        list(map(as_frame, data))
        if isinstance(data, list | tuple)
        else [as_frame(data)] * len(specs)
    )
    if len(frames) != len(specs):
        raise SpecError(f"There are {len(specs)} models and {len(frames)} tables. Give one each.")
    batch = Batch(executor, cache, progress)
    results = batch.map(partial(_fit_one, cache), list(zip(specs, frames, strict=True)), "Fitting")
    report_on(dict(zip((f"Model {name!r}" for name in named), results, strict=True)))
    return dict(zip(named, results, strict=True)) if isinstance(models, Mapping) else results


def as_model(model: object) -> Model:
    if isinstance(model, Fit):
        return model.model
    return model if isinstance(model, Model) else Model(model)  # type: ignore[arg-type]


def _fit_one(cache: PathLike | None, task: tuple[Model, pd.DataFrame]) -> Fit:
    return estimate(*task, cache=cache)


def fitter(data: pd.DataFrame, batch: Batch, near: Fit | None) -> Callable[[Model], Fit]:
    """What fits a variant of a model to these records, starting from the fit `near`."""
    return partial(estimate, data=data, near=near, cache=batch.cache)


def fit_related(
    models: Sequence[Model],
    data: pd.DataFrame,
    batch: Batch,
    title: str,
    *,
    near: Fit | None = None,
    anchor: int = 0,
) -> list[Fit | Error]:
    """Fit variants of a model to the same records, each starting from one neighbouring fit.

    That is `near`, or else the fit of `models[anchor]`. A chain of neighbours would make the
    results depend on the order in which the workers finish.
    """
    if (
        near is not None
        or not ENGINES.get(models[anchor].engine, GENERAL).start_matters
        or len(models) < 4
    ):
        return batch.map(fitter(data, batch, near), models, title)
    rest = list(models)
    (first,) = batch.map(fitter(data, batch, None), [rest.pop(anchor)], title)
    near = first if isinstance(first, Fit) else None
    results = batch.map(fitter(data, batch, near), rest, title)
    results.insert(anchor, first)
    return results


def pruned(model: Model) -> Model:
    """A model that has lost terms, without the options that went with them."""
    parts = read_formulas(model).parts
    smooths = (smooth for terms in parts.values() for smooth in terms.smooths)
    smoothed = {x for smooth in smooths for x in variables_of(smooth)}
    knots = {column: at for column, at in (model.knots or {}).items() if Name(column) in smoothed}
    fields = any(term.is_field for terms in parts.values() for term in terms.random)
    return without_idle(model, parts).replace(knots=knots, mesh=model.mesh if fields else None)


def with_lost_levels(refit: Fit, fit: Fit) -> Fit:
    """A fit to `fit.data`, told of the levels whose records `fit` dropped, such as a blank year.

    Its index then has the same rows.
    """
    known = {(v.column, v.levels): v.known for v in fit.encoding.variables}
    variables = (
        replace(v, known=known.get((v.column, v.levels), v.known)) for v in refit.encoding.variables
    )
    return replace(refit, encoding=replace(refit.encoding, variables=tuple(variables)))


def common_records(fullest: Model, data: Any) -> pd.DataFrame:
    """The records that are complete for the fullest model, so that every fit uses the same."""
    records = choose_records(as_frame(data), fullest, model_columns(fullest))
    if records.notice:
        listed = "They are listed in fit.dropped."
        warn(records.notice.replace(listed, "Every fit leaves them out."), DataWarning)
    return records.data


def report_on(results: Mapping[str, Fit | Error]) -> None:
    """Warn of each failure, and once of each distinct warning of the fits."""
    seen: dict[tuple[str, str], list[str]] = {}
    for name, result in results.items():
        if isinstance(result, Error):
            warn(f"{name} failed: {result}", FitWarning)
        for note in getattr(result, "notes", ()):
            seen.setdefault(note, []).append(name)
    for (kind, text), names in seen.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        announce(((kind, f"{names[0]}{others}: {text}"),))
