"""The records and the likelihood of one half of a delta or hurdle model."""

from __future__ import annotations

from ..comparison.gams import is_gam
from ..comparison.many import pruned
from ..engines import ENGINES
from ..fitting.formulas import read_formulas
from ..fitting.request import as_main_part
from ..fitting.run import estimate
from ..results.fit import Fit
from ..results.means import zero_part


def _zero_part(fit: Fit, component: str | None) -> str | None:
    """The zero part, if a component was named and the model is two separate fits."""
    return zero_part(fit) if component and fit.model.traits.hurdle else None


def record_totals(fit: Fit, component: str | None) -> list[int]:
    """The number of records of the whole model, and of the component if it has fewer."""
    positive = _zero_part(fit, component) not in (None, component)
    return [fit.nobs, *[int((fit.estimates.y != 0).sum())] * positive]


def likelihood_totals(fit: Fit, component: str | None) -> list[float]:
    """The log-likelihood of the whole model, and of the component if it has one of its own.

    A lognormal half has two: that of the catches, and that of their logs.
    """
    part = _zero_part(fit, component)
    if part is None:
        return [fit.loglik]
    zeros = _binomial_half(fit, part).loglik
    if component == part:
        return [fit.loglik, zeros]
    logs = fit.estimates.log_jacobian
    logged = fit.model.traits.positive == "gaussian"
    return [fit.loglik, fit.loglik - zeros, *[fit.loglik - zeros + logs] * logged]


def _binomial_half(fit: Fit, part: str) -> Fit:
    written, found = read_formulas(fit.model), fit.estimates
    terms = written.parts[part]
    sign = "!=" if part == "presence" else "=="
    model = fit.model.replace(
        formula=f"as.numeric(({written.response}) {sign} 0) ~ {terms}",
        family="binomial",
        engine=fit.engine if terms.random else ENGINES[fit.engine].without_random_terms().name,
        # REML integrates out the coefficients of a delta model's presence part, and not zi='s.
        reml=fit.reml and part == "presence",
        control={
            k: v
            for k, v in (fit.model.control or {}).items()
            if is_gam(fit) or (k == "nAGQ" and terms.random)
        },
        fix=as_main_part(found.values_that_are("fixed"), part),
        **dict.fromkeys(("link", "presence", "zi", "disp", "start", "priors")),
    )
    return estimate(pruned(model), fit.data)
