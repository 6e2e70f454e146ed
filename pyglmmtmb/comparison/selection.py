"""`pg.select`: forward selection of terms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from ..errors import DataWarning, Error, FitError, FitWarning, SpecError, warn
from ..fitting.formulas import model_columns, read_formulas
from ..fitting.parallel import Batch
from ..fitting.run import announce, estimate
from ..indices.options import IndexOptions
from ..indices.standardise import plan_of
from ..records.choosing import choose_records
from ..records.columns import as_frame
from ..results.fit import Fit
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.expression import Constant
from ..spec.families import Tweedie
from ..spec.formula import Terms
from ..spec.links import Floats
from ..spec.model import Model
from ..spec.options import PathLike
from .deviance import need_likelihood, size_of, variant
from .gams import is_gam
from .many import as_model
from .nesting import check_comparable
from .remaking import suited
from .scope import Scope, offered, scope_of, terms_of
from .scoring import check_settings, first_column, log_index, movement, part_deviance

_COLUMNS = ("step", "term", "df", "loglik", "aic", "bic", "deviance_explained", "gain", "change")
_SIZE = "disp~(Intercept)"
# The parameter of a family's variance function, on which its deviance depends.
_SHAPES = {"tweedie": "power", "nbinom2": "theta"}


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Shown):
    """`model` has the chosen terms, and `fit` is its fit to the records that were compared.

    `table` has the starting model as step 0, then every step's candidates, best first: step, term,
    df, loglik, aic, bic, deviance_explained, `gain` in the criterion, `change` in the index, and
    whether it was `chosen`. A delta model's has `part` too. The last step chooses none, unless no
    candidate is left.
    """

    table: pd.DataFrame
    model: Model
    fit: Fit
    facts: dict[str, str]
    messages: tuple[str, ...]

    def summary(self) -> Summary:
        return Summary.of(self.facts, {"": self.table}, self.messages, most_rows=200)


def select(
    model: Model | str,
    data: Any,
    terms: Sequence[str],
    criterion: Literal["aic", "bic", "deviance"] = "aic",
    *,
    threshold: float = 0.01,
    time: str | None = None,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
    **settings: Unpack[IndexOptions],
) -> Selection:
    """Add the best of `terms` to the model, again and again, while one improves it.

    A term must lower the "aic" or "bic", or add at least `threshold` to the share of "deviance"
    explained, 1 - D / D0. For that a Tweedie power or negative binomial size is held at the
    starting model's. An interaction waits for those of its margins that are candidates. All fits
    have the same records and engine, and are by ML. A delta model's parts choose apart.

    `change` is exp(mean |log(index / the index before)|) - 1, for the index by `time`: by default
    the formula's first term. `settings` are keywords of `pg.index`.
    """
    base, candidates = as_model(model), options.names(terms, "terms")
    chosen = options.choice(criterion, "criterion", ("aic", "bic", "deviance"))
    if not (isinstance(threshold, Real) and 0 <= threshold < 1):
        raise SpecError(f"threshold= is a share of the deviance, such as 0.01, not {threshold!r}.")
    if not candidates:
        raise SpecError("Give the candidate terms, such as ['month', 's(depth)', '(1|vessel)'].")
    _check(base, chosen)
    scope = scope_of(candidates, base.allow)
    if base.traits.positive:
        base = base.replace(presence=f"~ {read_formulas(base).parts['presence']}")
    fullest = base.replace(formula=" + ".join((base.formula, *scope)))
    records = choose_records(as_frame(data), fullest, model_columns(fullest))
    check_settings(time, settings, model_columns(fullest))
    if records.notice:
        warn(f"{records.notice} Every fit leaves them out.", DataWarning)
    # A GAM's likelihood is the same quantity by any method, so one that was asked for is kept.
    asked = base.reml or {"method", "discrete"} & set(base.control or ())
    compared = fullest if asked and is_gam(fullest) else fullest.replace(reml=False)
    first = variant(compared, base.formula)
    search = _Search(
        compared, records.data, chosen, time, settings, Batch(executor, cache, progress)
    )
    current = search.start(first)

    parts = {"presence": "encounter", "cond": "positive"} if base.traits.positive else {"cond": ""}
    tables = []
    for part, name in parts.items():
        rows, current = search.forward(current, part, scope, float(threshold))
        tables.append(pd.DataFrame(rows, columns=[*_COLUMNS, "chosen"]))
        if name:
            tables[-1].insert(0, "part", name)
    reached = current.fit.model
    final = variant(fullest if base.reml else compared, reached.formula, presence=reached.presence)
    fit = current.fit
    if search.held or final.reml != fit.reml:
        fit = estimate(final, records.data, near=fit, cache=cache)
    fit = replace(fit, rows=records.rows, dropped=records.dropped)
    for message in search.failures.values():
        warn(message, FitWarning)
    announce(fit.notes)
    rule = f"at least {100 * threshold:g}% more deviance explained{search.held}"
    facts = {
        "Criterion": rule if chosen == "deviance" else chosen.upper(),
        "Records": f"{fit.nobs:,}",
        "Chosen": final.formula,
        "Encounter part": final.presence or "",
        "Deviance explained": search.basis,
        "Change in": search.time and f"the index by {search.time}",
    }
    return Selection(
        pd.concat(tables, ignore_index=True), final, fit,
        {name: text for name, text in facts.items() if text}, tuple(search.failures.values()),
    )  # fmt: skip


def _check(model: Model, criterion: str) -> None:
    family = model.traits
    need_likelihood(model)
    if model.priors:
        raise SpecError("A fit with priors maximises no likelihood. Select without them.")
    if family.quasi and criterion != "deviance":
        raise SpecError(f"The {family.name} family has no likelihood. Use criterion='deviance'.")
    lacking = not (family.distribution.deviance or family.positive) or model.zi or model.disp
    # nbinom1's size moves with its mean, so it has no saturated model to measure from.
    if criterion == "deviance" and (lacking or family.name == "nbinom1"):
        raise SpecError(
            f"This {family.name} model has no deviance to explain. Use criterion='aic' or 'bic'."
        )


@dataclass(frozen=True)
class _Tried:
    fit: Fit
    index: Floats | None


def _try(
    data: pd.DataFrame,
    time: str,
    settings: IndexOptions,
    cache: PathLike | None,
    near: Fit | None,
    model: Model,
) -> _Tried:
    fit = estimate(model, data, near=near, cache=cache)
    if not fit.converged:
        raise FitError(f"{model.formula} did not converge.")
    return _Tried(fit, log_index(fit, time, settings) if time else None)


class _Search:
    """Every model is a variant of `fullest`. `held` says which family parameter was fixed."""

    def __init__(
        self,
        fullest: Model,
        data: pd.DataFrame,
        criterion: str,
        time: str | None,
        settings: IndexOptions,
        batch: Batch,
    ) -> None:
        self.fullest, self.data, self.criterion, self.batch = fullest, data, criterion, batch
        self.time, self.settings, self.held = time or "", settings, ""
        self.failures: dict[tuple[str, str], str] = {}

    def start(self, model: Model) -> _Tried:
        """Fit the starting model, and the one with an intercept alone."""
        fit = self.first = _try(self.data, "", {}, self.batch.cache, None, model).fit
        asked, self.time = self.time or self.settings, self.time or first_column(fit) or ""
        if asked and self.time in model_columns(model):
            plan_of(fit, self.time, **suited(fit, self.time, self.settings))
        if self.criterion == "deviance":
            self._hold(fit)
        if self.held:
            model = variant(self.fullest, model.formula)
            fit = _try(self.data, "", {}, self.batch.cache, fit, model).fit
        written, fixed = read_formulas(model), self.fullest.fix or {}
        bare = {k: Terms(Constant((1.0,)), x.offsets) for k, x in written.parts.items()}
        null = variant(
            self.fullest, f"{written.response} ~ {bare['cond']}",
            presence=model.presence and f"~ {bare['presence']}",
            fix={name: x for name, x in fixed.items() if name.startswith(("disp", "psi"))},
        )  # fmt: skip
        self.null = None
        if not math.isnan(part_deviance(fit, "presence" if model.presence else "cond", fit)):
            self.null = estimate(null, self.data, cache=self.batch.cache)
        return _Tried(fit, log_index(fit, self.time, self.settings) if self.time else None)

    @property
    def basis(self) -> str:
        """Why `pg.steps` may give the same model another share of the deviance, if it may."""
        if self.null is None:
            return ""
        mixed = not self.fullest.reml and read_formulas(self.fullest).mixed
        own = ["by ML"] * mixed
        if key := _SHAPES.get(self.first.family):
            own.append(f"at the starting model's {key} of {self.first.family_params[key]:.4g}")
        return " and ".join(own) and f"{' and '.join(own)}, so the final model's steps may differ"

    def _hold(self, fit: Fit) -> None:
        """Deviances compare only under one variance function."""
        model, values = self.fullest, fit.family_params
        if fit.family == "tweedie" and model.power is None:
            self.fullest = model.replace(family=Tweedie(values["power"]))
            self.held = f", with the power held at {values['power']:.4g}"
        elif fit.family == "nbinom2" and fit.parameters.loc[_SIZE, "status"] != "fixed":
            self.fullest = model.replace(
                fix={**(model.fix or {}), _SIZE: math.log(values["theta"])}
            )
            self.held = f", with the size held at {values['theta']:.4g}"

    def forward(
        self, current: _Tried, part: str, scope: Scope, threshold: float
    ) -> tuple[list[dict[str, Any]], _Tried]:
        """One part's rows of the table, and the fit that they end in."""
        model = current.fit.model
        side = model.presence if part == "presence" else model.formula
        last = self._measures(current.fit, part) | {"bic": current.fit.bic}
        rows = [{"step": 0, "term": side, **last, "chosen": True}]
        least = threshold if self.criterion == "deviance" else 1e-7
        for step in range(1, len(scope) + 1):
            found = sorted(
                self._candidates(current, last, part, scope),
                key=lambda each: np.nan_to_num(-each[0].get("gain", math.nan), nan=math.inf),
            )
            rows += ({"step": step, **row, "chosen": False} for row, _ in found)
            best, tried = found[0] if found else ({}, None)
            if tried is None or not best["gain"] >= least or best["gain"] <= 0:
                break
            rows[-len(found)]["chosen"], last, current = True, best, tried
        return rows, current

    def _candidates(
        self, current: _Tried, last: dict[str, Any], part: str, scope: Scope
    ) -> Iterator[tuple[dict[str, Any], _Tried | None]]:
        before, model = current.fit, current.fit.model
        names = offered(scope, terms_of(read_formulas(model).parts[part]))
        if not names:
            return
        models = [
            variant(self.fullest, model.formula, presence=f"{model.presence} + {name}")
            if part == "presence"
            else variant(self.fullest, f"{model.formula} + {name}", presence=model.presence)
            for name in names
        ]
        work = partial(_try, self.data, self.time, self.settings, self.batch.cache, before)
        positive = part == "cond" and model.traits.positive
        penalty = math.log((before.estimates.y != 0).sum() if positive else before.nobs)
        for name, tried in zip(names, self.batch.map(work, models, "Selecting"), strict=True):
            if isinstance(tried, Error):
                where = " in the encounter part" * (part == "presence")
                text = f"The candidate {name}{where} failed, and was passed over: {tried}"
                self.failures.setdefault((part, name), text)
                yield {"term": name}, None
                continue
            fit, row = tried.fit, self._measures(tried.fit, part)
            row["bic"] = (
                last["bic"] + penalty * (fit.df - before.df) - 2 * (fit.loglik - before.loglik)
            )
            if self.criterion == "deviance":
                gain = row["deviance_explained"] - last["deviance_explained"]
            else:
                check_comparable((before, fit))
                gain = last[self.criterion] - row[self.criterion]
            # A term that is wholly aliased gains nothing but rounding error.
            gain = 0.0 if size_of(fit)[0] <= size_of(before)[0] else gain
            change = movement(current.index, tried.index)
            yield {"term": name, **row, "gain": gain, "change": change}, tried

    def _measures(self, fit: Fit, part: str) -> dict[str, Any]:
        explained = math.nan
        if self.null is not None:
            own, null = (part_deviance(each, part, self.first) for each in (fit, self.null))
            explained = 1 - own / null if null else math.nan
        return {"df": fit.df, "loglik": fit.loglik, "aic": fit.aic, "deviance_explained": explained}
