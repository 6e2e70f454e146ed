"""Likelihood-ratio tables: given fits, a sequence of added terms, or each term dropped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import scipy

from ..bridge.trees import parse
from ..engines.choice import settle
from ..errors import Error, FitError, SpecError
from ..fitting.formulas import read_formulas
from ..fitting.parallel import Batch
from ..records.turnover import turnovers
from ..results.fit import Fit, need_fit
from ..results.observed import is_residual_deviance
from ..spec import options
from ..spec.model import Model
from ..spec.options import PathLike
from .gams import is_gam, scales_differ
from .many import as_model, common_records, fit_related, pruned, report_on
from .nesting import boundary_parameters, brings_range, check_comparable, check_reml, fixed_designs
from .terms import outermost_terms, term_variables, turnover_terms

_TEST = ("change", "df_change", "statistic", "p_value", "p_boundary")


def chi_squared_tail(statistic: float, df: float, boundary: int = 0) -> float:
    """P(X > statistic), for `df` added parameters of which `boundary` are variances at zero.

    X is the mixture sum_j C(m, j) 2^-m chi2(df - m + j) with m = boundary (Self and Liang 1987).
    For one variance that is half the plain p-value.
    """
    if df < 1 or math.isnan(statistic):
        return math.nan
    if statistic <= 0:
        return 1.0
    shares = {df - boundary + j: math.comb(boundary, j) / 2**boundary for j in range(boundary + 1)}
    return float(
        sum(share * scipy.special.chdtrc(k, statistic) for k, share in shares.items() if k)
    )


def anova(*fits: Fit) -> pd.DataFrame:
    """Likelihood-ratio tests of nested fits, each against the one before, smallest first.

    `deviance` is -2 loglik, or the residual deviance if every fit is a GLM, and `change` is its
    fall. `statistic` is twice the gain in loglik (without a likelihood: change / dispersion).
    `p_value` is the plain chi-squared one; `p_boundary` allows for variances tested at zero.
    GAMs are tested as by mgcv's anova.gam, on at least one degree of freedom. A random term that
    joins a GAM has no `p_boundary`: its test is in `fit.smooths()`. Nor has a first field, whose
    range is undefined where its variance is zero.
    """
    check_comparable(fits, by_deviance=True)
    ordered = sorted(fits, key=size_of)
    names = [fit.model.formula for fit in ordered]
    return _table(ordered, names, [None, *range(len(ordered) - 1)]).rename(
        columns={"term": "model"}
    )


def _table(
    results: Sequence[Fit | Error], names: Sequence[str], against: Sequence[int | None]
) -> pd.DataFrame:
    """One row for each result, tested against the result at `against`."""
    fits = {at: fit for at, fit in enumerate(results) if isinstance(fit, Fit) and fit.converged}
    if not fits:
        failure = next((each for each in results if isinstance(each, Error)), None)
        raise failure or FitError("None of the fits converged. Simplify the model.")
    designs = {at: fixed_designs(fit) for at, fit in fits.items()}
    gams = any(map(is_gam, fits.values()))
    residual = all(map(is_residual_deviance, fits.values()))
    # Where mgcv estimates a family's parameter, each fit's deviance is on a scale of its own.
    residual &= not (gams and any(fit.counts_records for fit in fits.values()))
    by_deviance = gams and residual
    ranked = not scales_differ(list(fits.values()))
    spreads = max(fits.values(), key=size_of).varcomp()
    dispersion = next(iter(spreads["variance"][spreads["term"] == ""]), 1)
    rows = []
    for at, (name, other) in enumerate(zip(names, against, strict=True)):
        row: dict[str, Any] = {"term": name}
        if fit := fits.get(at):
            row["df"] = fit.df
            row |= {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic} if ranked else {}
            row["deviance"] = fit.deviance if residual else -2 * fit.loglik
        if fit and other in fits:
            low, high = sorted((other, at), key=lambda each: size_of(fits[each]))
            small, large = fits[low], fits[high]
            check_comparable((small, large), by_deviance=by_deviance)
            check_reml((small, large), (designs[low], designs[high]))
            boundary = boundary_parameters(small, large, designs[low], designs[high])
            statistic = 2 * (large.loglik - small.loglik)
            change = small.deviance - large.deviance if residual else statistic
            if by_deviance or math.isnan(statistic):
                statistic = change / dispersion
            df = large.df - small.df
            if gams:
                # On the sliver of a degree that a flattened smooth has, any gain would seem real.
                same = size_of(small)[0] == size_of(large)[0]
                p = math.nan if same else chi_squared_tail(statistic, max(df, 1))
                tails = [p, math.nan if boundary else p]
            else:
                tails = [chi_squared_tail(statistic, df, m) for m in (0, boundary)]
                tails[1] = math.nan if brings_range(small, large) else tails[1]
            row |= dict(zip(_TEST, (change, df, statistic, *tails), strict=True))
        rows.append(row)
    return pd.DataFrame(rows, columns=["term", "df", "loglik", "aic", "bic", "deviance", *_TEST])


def size_of(fit: Fit) -> tuple[float, float]:
    """Orders nested fits. A term can lower a GAM's effective df, so its coefficients count."""
    found = fit.estimates
    estimated = ~(found.are("aliased") | found.are("fixed"))
    count = estimated.sum() + len(found.b) if is_gam(fit) else fit.df
    return count, -fit.deviance if math.isnan(fit.loglik) else fit.loglik


def variant(fullest: Model, formula: str, *, reml: bool | None = None, **others: Any) -> Model:
    """A smaller model, on the engine and criterion of the fullest, so that the two compare.

    A covariate of turnover= comes and goes with its random term, knots with their smooth, and
    the mesh with its fields.
    """
    settings = settle(fullest, read_formulas(fullest))
    smaller = pruned(fullest.replace(formula=formula, start=None, **others))
    changes: dict[str, Any] = {
        "engine": settings.engine.name,
        "reml": settings.reml if reml is None else reml,
    }
    plain = settings.engine.without_random_terms()
    if plain is not settings.engine and not read_formulas(smaller).mixed:
        changes |= {"engine": plain.name, "control": None}
        if fullest.method == "pql":
            changes |= {"method": "laplace", "reml": False}
    smaller = smaller.replace(**changes)
    # Left to choose for itself, a fit also says what its engine makes of the weights.
    free = smaller.replace(engine=fullest.engine)
    same = (
        settings.engine.counts_records(free)
        and settle(free, read_formulas(free)).engine is settings.engine
    )
    return free if same else smaller


def add_terms(
    model: Model | str,
    data: Any,
    terms: Sequence[str],
    *,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Add terms one after another, and test each: the table of `anova`, with a row per term.

    Every fit uses the same records and engine. If any term is a fixed effect, or brings one by
    turnover=, all are fitted by ML; that test rejects too often where the term has many degrees of
    freedom against those of a random term, so see `pg.wald`. A fit that fails is warned of and
    leaves its row empty. A GAM keeps its own method, which its likelihood does not depend on.
    """
    base, added = as_model(model), options.names(terms, "terms")
    if not added:
        raise SpecError("Give the terms to add, such as ['(1|month)', '(1|year:month)'].")
    steps = [term.strip().removeprefix("+").strip() for term in added]
    formulas = [" + ".join((base.formula, *steps[:count])) for count in range(len(steps) + 1)]
    fullest = base.replace(formula=formulas[-1])
    first, last = (read_formulas(each).parts["cond"] for each in (base, fullest))
    fixed = replace(first, random=()) != replace(last, random=())
    fixed |= any(each.suits(first) != each.suits(last) for each in turnovers(base))
    fixed &= not is_gam(fullest)
    need_likelihood(fullest)
    if fixed and base.reml:
        raise SpecError(
            "REML fits with different fixed effects cannot be compared. Use reml=False."
        )
    models = [variant(fullest, formula, reml=False if fixed else None) for formula in formulas]
    batch = Batch(executor, cache, progress)
    results = fit_related(models, common_records(fullest, data), batch, "Adding terms")
    names = [base.formula, *steps]
    report_on(dict(zip(names, results, strict=True)))
    return _table(results, names, [None, *range(len(steps))])


def need_likelihood(model: Model) -> None:
    if model.method == "pql":
        raise SpecError("A PQL fit has no likelihood to test terms by. Use method='laplace'.")


def drop_terms(
    fit: Fit, *, executor: Any = None, cache: PathLike | None = None, progress: bool | None = None
) -> pd.DataFrame:
    """Test each term of the main formula by dropping it alone, as R's drop1 does.

    A term inside an interaction is kept. Random terms are tested too. Every fit is by ML, or
    by a GAM's own method. A covariate of turnover= goes with its random term, and is also dropped
    alone, from every part.
    """
    need_fit(fit, "pg.drop_terms")
    need_likelihood(fit.model)
    written = read_formulas(fit.model)
    terms, smaller = written.parts["cond"], {}
    derived = turnover_terms(fit)
    for term in (term for term in outermost_terms(fit) if term not in derived):
        others = (other for other in term_variables(fit) if other not in (term, *derived))
        kept = map(fit.encoding.relabel, others)
        intercept = int("(Intercept)" in fit.estimates.parts["cond"].terms)
        fixed = parse(" + ".join((str(intercept), *kept)))
        smaller[fit.encoding.relabel(term)] = str(replace(terms, fixed=fixed))
    for smooth in terms.smooths:
        smaller[str(smooth)] = str(
            replace(terms, smooths=tuple(s for s in terms.smooths if s != smooth))
        )
    # A quadrature likelihood is on a scale of its own, which a model with no random term lacks.
    for random in terms.random if (fit.model.control or {}).get("nAGQ", 1) == 1 else ():
        smaller[str(random)] = str(
            replace(terms, random=tuple(r for r in terms.random if r != random))
        )
    full = fit.model
    if full.traits.positive and not full.presence:
        full = full.replace(presence=f"~ {replace(terms, offsets=())}")
    sides = (terms, *smaller.values())
    reml = None if is_gam(fit) else False
    models = [variant(full, f"{written.response} ~ {side}", reml=reml) for side in sides]
    for each in derived.values():
        rest = {other.group: other.time for other in turnovers(full) if other != each}
        models.append(models[0].replace(turnover=rest))
    batch = Batch(executor, cache, progress)
    results = fit_related(models, fit.data, batch, "Dropping terms", near=fit)
    names = ["(none)", *smaller, *(each.column for each in derived.values())]
    report_on(dict(zip(names, results, strict=True)))
    return _table(results, names, [None, *[0] * (len(names) - 1)])
