"""`pg.fit`: check the model and the records, ask R, and report all that happened."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .. import errors
from ..bridge.client import call
from ..bridge.process import Watch
from ..engines.choice import settle
from ..errors import SpecError, listing, suggest
from ..records.choosing import Records, choose_records
from ..records.columns import as_frame
from ..records.effort import find_effort
from ..records.turnover import reason_to_keep, with_turnover
from ..records.wording import wording
from ..results.estimates import Estimates
from ..results.fields import field_columns
from ..results.fit import Fit
from ..results.fitted import Note
from ..results.tables import singular_groups
from ..spec.expression import Name
from ..spec.formula import Formulas
from ..spec.links import Floats, mean_of
from ..spec.model import Model, ModelOptions, check_keywords
from ..spec.options import VECTORS, PathLike, flag
from ..storage.cache import cached
from .answer import join_halves, read_answer
from .fields import with_mesh
from .formulas import model_columns, read_formulas
from .progress import stages
from .request import Problem
from .smooths import check_knots
from .translate import Translator

_WARNINGS = {
    "data": errors.DataWarning,
    "convergence": errors.ConvergenceWarning,
    "warning": errors.RWarning,
    "caution": errors.FitWarning,
    "unidentified": errors.DataWarning,
}


def fit(
    formula: str | Model,
    data: Any,
    *,
    cache: PathLike | None = None,
    progress: bool | None = None,
    **options: Unpack[ModelOptions],
) -> Fit:
    """Fit a model in R, and return the result as plain Python data.

    The options are those of `Model`, and an unknown one is an error. `cache` is a folder in which
    fits are kept, keyed on the data, the model and R's versions. `progress` shows the stage of a
    long fit, by default in a terminal and in a notebook.

    >>> pg.fit("catch ~ year + offset(log(hooks)) + (1|vessel)", data,
    ...        family="tweedie", factors=["year"])
    """
    check_keywords(options)
    model = formula.replace(**options) if isinstance(formula, Model) else Model(formula, **options)
    with stages(flag(progress, "progress")) as watch:
        fitted = estimate(model, data, cache=cache, watch=watch)
    if model.mesh and not field_columns(fitted):
        errors.warn("mesh= does nothing, since the model has no field(X, Y).", errors.FitWarning)
    announce(fitted.notes)
    return fitted


def _show_options() -> None:
    """Let help() and notebooks show the options of `fit`, with their defaults and meanings."""
    own = inspect.signature(fit)
    options = list(inspect.signature(Model).parameters.values())[1:]
    formula, data, *others, _ = own.parameters.values()
    fit.__signature__ = own.replace(parameters=[formula, data, *options, *others])  # type: ignore[attr-defined]
    meanings = (inspect.getdoc(Model) or "").partition("\n\n")[2]
    fit.__doc__ = f"{inspect.getdoc(fit)}\n\n{meanings}"


_show_options()


def announce(notes: tuple[Note, ...]) -> None:
    """Give the notes that deserve it as Python warnings."""
    for kind, text in notes:
        if kind in _WARNINGS:
            errors.warn(text, _WARNINGS[kind])


def estimate(
    model: Model,
    data: Any,
    *,
    near: Fit | None = None,
    simulated: Floats | None = None,
    cache: PathLike | None = None,
    watch: Watch | None = None,
) -> Fit:
    """`fit` without its warnings, which stay on the result.

    `near` is a fit of a similar model to start from. `simulated` replaces the response.
    """
    frame = as_frame(data)
    records = choose_records(frame, model, model_columns(model))
    run = partial(_run, model, records, near, simulated, watch)
    fitted = cached(cache, model, records, simulated, run)
    found = fitted.estimates
    computed = isinstance(found.response, Name) and not found.parts["cond"].offset.any()
    if computed and (model.zi or model.traits.positive):
        return replace(fitted, effort=find_effort(frame.iloc[records.rows], found.y))
    return fitted


def pose(model: Model, records: Records) -> tuple[Problem, list[Note]]:
    """The problem for R, and what the user should know about how the columns were read."""
    written = read_formulas(model)
    settings = settle(model, written)
    parts, data = with_turnover(model, written.parts, records.data)
    written, records = replace(written, parts=parts), replace(records, data=data)
    translator = Translator(model, records)
    formulas = Formulas(
        translator.response(written.response),
        {name: translator.terms(terms) for name, terms in written.parts.items()},
    )
    contrasts = translator.contrasts()
    model, of_mesh = with_mesh(model, written, records.data)
    problem = Problem(model, settings, formulas, translator.encoding, contrasts, records.data)
    dropped = [("data", records.notice)] if records.notice else []
    return problem, [*dropped, *translator.notes, *of_mesh, *check_knots(model, written, data)]


def _run(
    model: Model, records: Records, near: Fit | None, simulated: Floats | None, watch: Watch | None
) -> Fit:
    problem, notes = pose(model, records)
    start = _warm_start(near, problem)
    halves = []
    for half in ("positive", "presence") if model.traits.positive else ("",):
        answer = call(
            "fit",
            problem.request(half, start, simulated),
            timeout=model.timeout,
            watch=watch,
            wording=wording(problem.encoding, records.data),
        )
        halves.append(read_answer(answer.value, problem, half))
        notes += answer.notes
    estimates = halves[0]
    if model.traits.positive:
        estimates = join_halves(*halves, logged=model.traits.positive == "gaussian")
    _check_names(model, estimates)
    estimates = _check_range(problem, estimates)
    return Fit(
        model=problem.model,
        engine=problem.settings.engine.name,
        link=problem.settings.link,
        reml=problem.settings.reml,
        data=problem.data,
        rows=records.rows,
        dropped=records.dropped,
        notes=tuple(dict.fromkeys((*notes, *_findings(problem, estimates)))),
        versions={name: version[0] for name, version in answer.value["versions"].items()},
        encoding=problem.encoding,
        estimates=estimates,
    )


def _warm_start(near: Fit | None, problem: Problem) -> dict[str, float] | None:
    same = near and (near.family, near.link) == (problem.model.traits.name, problem.settings.link)
    if not (near and same and near.converged):
        return None
    return near.estimates.values_that_are("free")


def _check_range(problem: Problem, estimates: Estimates) -> Estimates:
    """Under the identity link TMB will maximise a Poisson likelihood at a negative mean."""
    part, (low, high) = estimates.parts["cond"], problem.model.traits.support
    with np.errstate(all="ignore"):
        mean = mean_of(problem.settings.link, part.eta, part.offset)
    if not ((mean < low) | (mean > high)).any():
        return estimates
    message = f"fitted means outside the family's range, under the {problem.settings.link} link"
    verdict = replace(estimates.convergence, optimiser=False, message=message)
    return replace(estimates, convergence=verdict)


def _check_names(model: Model, estimates: Estimates) -> None:
    """A value that R could not place must not pass in silence."""
    kinds = {"beta": "cond", "betazi": "zi", "betadisp": "disp", "psi": "psi"}
    for option in ("fix", "start"):
        for key in getattr(model, option) or ():
            if key not in VECTORS:
                found = key in estimates.names and f"{key} (2)" not in estimates.names
            elif key in kinds:
                found = kinds[key] in estimates.kinds
            else:
                found = any(name.startswith(f"{key}_") for name in estimates.names)
            if not found:
                raise SpecError(
                    f"{option}= names {key!r}, which is not one parameter of this model. "
                    f"{suggest(key, estimates.names)}"
                )


def _findings(problem: Problem, estimates: Estimates) -> Iterator[Note]:
    if aliased := estimates.values_that_are("aliased"):
        yield (
            "data",
            f"The design is rank deficient, from empty cells or collinear terms, so {len(aliased)} "
            f"of its coefficients cannot be estimated and were dropped: {listing(aliased)}. They "
            "are listed in fit.aliased. An index is given only for cells that can be estimated.",
        )
    check = estimates.convergence
    if not check.ok:
        causes = (
            (not check.optimiser, f"the optimiser stopped with '{check.message}'"),
            (not check.hessian, "the Hessian is not positive definite"),
            (check.step >= 0.05, f"the optimum is still {check.step:.2g} standard errors away"),
        )
        yield (
            "convergence",
            f"The fit did not converge: {'; '.join(text for bad, text in causes if bad)}. Do not "
            "use its numbers. Simplify the random terms, pool thin levels, give start= values, or "
            "raise control={'max_iter': ...}.",
        )
    singular = singular_groups(estimates)
    if singular:
        advice = reason_to_keep(problem.model, singular)
        advice = advice or "The data cannot support that term; simplify or remove it."
        yield (
            "convergence",
            "The fit is singular: a variance is zero, or a correlation is 1, for "
            f"{listing(singular)}. {advice}",
        )
    zeroed = {int(at) for block in estimates.blocks if block.all_held for at in block.params}
    ranges = {int(b.params[1]) for b in estimates.blocks if b.is_field and not b.all_held}
    if not singular and estimates.are("boundary")[list(ranges)].any():
        yield (
            "convergence",
            "A field's range has no estimate: it is shorter than the mesh can show, or far longer "
            "than the mesh is wide. Predictions and indices stand. Try a finer mesh, or put a "
            "smooth trend over the coordinates among the fixed terms.",
        )
    held = [
        estimates.names[at]
        for at in np.flatnonzero(estimates.are("boundary"))
        if not (singular and estimates.kinds[at] == "theta") and at not in zeroed | ranges
    ]
    if held:
        yield (
            "convergence",
            f"The estimate of {listing(held)} is on a boundary and has no standard error. "
            "A simpler family or formula fits as well.",
        )
    cautions = problem.settings.engine.cautions(
        problem.model, estimates.route, weighted=estimates.weighted
    )
    yield from (("caution", text) for text in cautions)
