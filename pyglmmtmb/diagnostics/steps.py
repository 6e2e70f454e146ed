"""`pg.steps`: the index as each term joins the model (Bentley et al. 2012)."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..comparison.deviance import variant
from ..comparison.many import as_model, fitter, with_lost_levels
from ..comparison.nesting import check_comparable
from ..comparison.terms import turnover_terms
from ..engines import ENGINES
from ..errors import Error, FitWarning, SpecError, warn
from ..fitting.formulas import read_formulas
from ..fitting.parallel import Batch
from ..fitting.run import announce, estimate
from ..indices.options import IndexOptions
from ..indices.result import Index
from ..indices.standardise import standardise
from ..results.design import chosen_blocks
from ..results.fit import Fit
from ..results.means import ZERO_PARTS, Mean
from ..results.observed import has_deviance, record_law
from ..results.prediction import fitted_predictors
from ..results.summary import Shown, Summary
from ..spec.expression import names_in
from ..spec.model import Model
from ..spec.options import PathLike
from .common import fixed_terms, keep_apart, plots
from .influence import Influence, measure_influence
from .step_index import change, step_index

_MEASURES = ["df", "loglik", "aic", "r2", "deviance_explained", "change", "overall", "trend"]


@dataclass(frozen=True, repr=False, eq=False)
class Steps(Shown):
    """`indices` has each step's `Index`, and `series` all their tables under a `step` column.

    `table` has a row for each step: term, df, loglik and aic (blank where they do not compare, as
    under REML); r2 and deviance_explained, against the model with an intercept alone; `change`,
    exp(mean |log(index / the step before)|) - 1; and the term's `overall` influence and `trend`.
    """

    table: pd.DataFrame
    indices: Mapping[str, Index]
    time: str
    messages: tuple[str, ...]

    @property
    def series(self) -> pd.DataFrame:
        tables = {step: index.table for step, index in self.indices.items()}
        return pd.concat(tables, names=["step"]).reset_index("step").reset_index(drop=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the step plot; see `pg.plots.steps`."""
        return plots().steps(self, ax=ax)

    def summary(self) -> Summary:
        return Summary.of({"Steps of the index by": self.time}, {"": self.table}, self.messages)


def steps(
    model: Model | str,
    data: Any,
    time: str,
    *,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
    **settings: Unpack[IndexOptions],
) -> Steps:
    """Fit time alone, then add the terms one by one, and make the index at each step.

    Fixed terms come in the formula's order, then smooths, then random terms; a term joins a zero
    part at the same step. Every step has the same records, offsets and engine. `settings` are the
    keywords of `pg.index`, and each applies from the step at which its column joins; by default
    the series has a geometric mean of 1. A step that fails is warned of and leaves its row empty.
    """
    fit = estimate(as_model(model), data, cache=cache)
    announce(fit.notes)
    settings.setdefault("relative_to", "geometric_mean")
    final = standardise(fit, time, **settings)
    measure = partial(measure_influence, fit, time, final.settings["part"])
    with steps_to(final, Batch(executor, cache, progress), measure) as finish:
        result = finish()
    for message in result.messages:
        warn(message, FitWarning)
    return result


@contextlib.contextmanager
def steps_to(
    final: Index, batch: Batch, measure: Callable[[], Influence]
) -> Iterator[Callable[[], Steps]]:
    """Start the fits of the steps that end in this index, and give what waits for them.

    `measure` finds the final model's influence. The steps' warnings stay on the result.
    """
    fit, settings = final.fit, final.settings
    keep_apart((final.time, *final.by), ["step"])
    if fit.model.fix or fit.model.priors:
        raise SpecError(
            "fix= and priors= name parameters that the early steps lack. Fit the steps with "
            "pg.fit_many, and draw their indices with pg.plots.models."
        )
    if settings["total"] and settings["relative_to"] is None:
        raise SpecError("Totals do not compare between steps. Give relative_to=, such as 'mean'.")
    terms = _terms(fit)
    keyed = {final.time, *final.by}
    wanted = {fit.estimates.blocks[at].grouping for at in chosen_blocks(fit, settings["random"])}
    first = [
        name
        for name, term in terms.items()
        if term.columns <= keyed and (not term.grouping or term.grouping in wanted)
    ]
    later = [name for name in terms if name not in first]
    chosen = [[], *(first + later[:count] for count in range(len(later)))]
    models = [_model(fit, {name: terms[name] for name in names}) for names in chosen]
    names = [" + ".join(first) or "1", *later]
    # The longest fits go first, so that no core is left to wait for one at the end.
    with batch.started(fitter(fit.data, batch, fit), models[::-1], "Steps") as refits:
        yield lambda: _tabulated(final, names, terms, refits()[::-1], measure)


def _tabulated(
    final: Index,
    names: list[str],
    terms: Mapping[str, _Term],
    refits: list[Fit | Error],
    measure: Callable[[], Influence],
) -> Steps:
    fit = final.fit
    null, *fits = [*refits, fit]
    notes, indices, rows = list(final.messages), dict[str, Index](), []
    baseline = _misfit(null, fit) if isinstance(null, Fit) and null.converged else np.nan
    for name, each in zip(names, fits, strict=True):
        row: dict[str, Any] = {"term": name}
        try:
            if isinstance(each, Error):
                raise each
            index = final if each is fit else step_index(with_lost_levels(each, fit), final)
        except Error as error:
            notes.append(f"The step {name} failed: {error}")
        else:
            row["df"] = each.df
            if not fit.reml or ENGINES[fit.engine].conditional_likelihood:
                with contextlib.suppress(Error):
                    check_comparable((fit, each))
                    row |= {"loglik": each.loglik, "aic": each.aic}
            row["r2"], row["deviance_explained"] = 1 - _misfit(each, fit) / baseline
            if indices:
                row["change"] = change(list(indices.values())[-1], index)
            indices[name] = index
        rows.append(row)
    table = pd.DataFrame(rows, columns=["term", *_MEASURES])
    # A model that has no influence to measure still has steps.
    with contextlib.suppress(Error):
        influence = measure()
        measured = influence.table.set_index("term").reindex(_as_measured(names, terms, influence))
        for column in ("overall", "trend"):
            table[column] = measured[column].to_numpy()
    return Steps(table, indices, final.time, tuple(notes))


@dataclass(frozen=True)
class _Term:
    columns: frozenset[str]
    grouping: tuple[str, ...]
    parts: list[str]


def _as_measured(names: list[str], terms: Mapping[str, _Term], influence: Influence) -> list[str]:
    """The names of the steps' influences. A smooth or a field has one without its options."""
    known = {frozenset(each.columns): name for name, each in influence.distributions.items()}
    read = [term.columns for term in terms.values()]
    alone = {name: x.columns for name, x in terms.items() if read.count(x.columns) == 1}
    return [
        name if name in influence.distributions or " + " in other else other
        for name in names
        for other in [known.get(alone.get(name, frozenset()), name)]
    ]


def _terms(fit: Fit) -> dict[str, _Term]:
    """Each term of the mean as it is written, and the parts that have it."""
    written = read_formulas(fit.model).parts
    parts = [name for name in ("cond", *ZERO_PARTS) if name in written]
    found: list[tuple[str, str, Collection[str], tuple[str, ...]]] = []
    for part in parts:
        smooths = {each["label"][0] for each in fit.estimates.parts[part].design["smooths"]}
        # Smooths come next, and a covariate of turnover= comes with its random term.
        elsewhere = {*smooths, *turnover_terms(fit, part)}
        for term, columns in fixed_terms(fit, part).items():
            if term not in elsewhere:
                found.append((fit.encoding.relabel(term), part, columns, ()))
    found += [(str(s), part, names_in(s), ()) for part in parts for s in written[part].smooths]
    for part in parts:
        for each in written[part].random:
            found.append(
                (str(each), part, (*each.grouping, *names_in(each.effects)), each.grouping)
            )
    terms: dict[str, _Term] = {}
    for name, part, inside, grouping in found:
        terms.setdefault(name, _Term(frozenset(inside), grouping, [])).parts.append(part)
    return terms


def _model(fit: Fit, terms: Mapping[str, _Term]) -> Model:
    written = read_formulas(fit.model)

    def side(part: str) -> str:
        own = [name for name, term in terms.items() if part in term.parts]
        fixed = any(not terms[name].grouping for name in own)
        intercept = "(Intercept)" in fit.estimates.parts[part].terms or not fixed
        offsets = (f"offset({offset})" for offset in written.parts[part].offsets)
        return " + ".join((str(int(intercept)), *own, *offsets))

    zeros = {part: f"~ {side(part)}" for part in ZERO_PARTS if part in written.parts}
    return variant(fit.model, f"{written.response} ~ {side('cond')}", reml=None, **zeros)


def _misfit(step: Fit, full: Fit) -> np.ndarray:
    """The residual sum of squares, and the deviance under the full model's variance function."""
    found, mean = full.estimates, Mean(step)(fitted_predictors(step))
    deviance, unit = np.nan, full.model.traits.distribution.deviance
    if unit and has_deviance(full):
        law = replace(record_law(full, fitted_predictors(full)), mu=mean)
        inexact = mean != found.y
        deviance = found.weights[inexact] @ unit(found.y[inexact], law.take(inexact))
    return np.array([(found.weights * found.size) @ (found.y - mean) ** 2, deviance])
