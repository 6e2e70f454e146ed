"""R2 and the intraclass correlation, from the variances on the link scale.

The definitions are those of Nakagawa and Schielzeth (2013), Johnson (2014) for random slopes, and
Nakagawa, Johnson and Schielzeth (2017) for the variance of the distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from ..errors import EstimabilityError, SpecError
from ..spec import options
from ..spec.links import Floats, link_name, mean_of
from .covariance import row_variances
from .design import chosen_blocks, design_rows, predictors
from .fitted import Fitted
from .means import zero_part
from .observed import record_counts, record_law
from .prediction import fitted_predictors
from .tables import check_component

Approximation = Literal["lognormal", "delta", "trigamma"]
# The variance of log y, from the squared coefficient of variation of y.
_LOG_VARIANCES: Mapping[str, Callable[[Floats], Floats]] = {
    "lognormal": np.log1p,
    "delta": lambda cv2: cv2,
    "trigamma": lambda cv2: scipy.special.polygamma(1, 1 / cv2),
}
# The variance of the latent variable whose sign decides one trial.
_LATENT = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}


@dataclass(frozen=True)
class Variances:
    """One part's variances. `fixed` is NaN where some record's predictor is infinite."""

    fixed: float
    groups: dict[str, float]
    residual: float

    @property
    def random(self) -> float:
        return float(sum(self.groups.values()))

    @property
    def total(self) -> float:
        return self.fixed + self.random + self.residual


def r2(fit: Fitted, component: str | None, approximation: str) -> pd.DataFrame:
    rows = {}
    for name, v in _variances(fit, component, approximation).items():
        if np.isnan(v.fixed):
            raise EstimabilityError(
                f"The {name} part has an infinite estimate, as when a level's catches are all zero "
                "or none is, so its R2 is not defined. Pool that level with another"
                f"{', or ask for the other component=' if zero_part(fit) else ''}."
            )
        rows[name] = (v.fixed / v.total, 1 - v.residual / v.total, v.fixed, v.random, v.residual)
    names = ["marginal", "conditional", "fixed", "random", "residual"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="component"), names)


def icc(fit: Fitted, component: str | None, approximation: str) -> pd.DataFrame:
    rows = []
    for name, v in _variances(fit, component, approximation).items():
        together = [(" + ".join(v.groups), v.random)] * (len(v.groups) > 1)
        for group, own in (*v.groups.items(), *together):
            rows.append((name, group, own / (v.random + v.residual), own / v.total, own))
    if not rows:
        raise SpecError(
            "An intraclass correlation needs a random term whose groups have several records. Add "
            "one, such as (1|vessel), or use fit.r2()."
        )
    names = ["component", "group", "adjusted", "unadjusted", "variance"]
    return pd.DataFrame(rows, columns=names).set_index(names[:2])


def _variances(fit: Fitted, component: str | None, approximation: str) -> dict[str, Variances]:
    approximation = options.choice(approximation, "approximation", list(_LOG_VARIANCES))
    found, zeros = fit.estimates, zero_part(fit)
    parts = ["cond", zeros] if zeros else ["cond"]
    if component is not None:
        parts = [check_component(fit, component)]
    _check_defined(fit, parts)
    smooths = chosen_blocks(fit, False)
    means = predictors(fit, fit.data, parts, smooths)
    design = design_rows(fit, fit.data, parts, set(range(len(found.blocks))) - smooths)
    answers = {}
    for name in parts:
        # A row counts for the records that it stands for; a positive part has only its own.
        counts = record_counts(fit) * (found.y > 0 if zeros and name == "cond" else 1)
        eta = np.where(found.parts[name].at_limit, np.nan, means[name].eta)
        groups: dict[str, float] = {}
        residual = _residual(fit, counts, approximation) if name == "cond" else _LATENT["logit"]
        for at, rows in design[name].effects.items():
            block = found.blocks[at]
            variance = _mean(row_variances(rows, block.sigma), counts)
            if len(block.levels) == counts.sum():
                # An effect for each record is overdispersion, and explains nothing.
                residual += variance
            else:
                groups[block.group] = groups.get(block.group, 0.0) + variance
        fixed = _spread(eta, counts, counts.sum())
        linear = fit.family == "gaussian" and fit.link == "identity"
        if linear and not design[name].effects and not fit.model.disp:
            # Sums of squares, so that the result is least squares' own R2.
            errors = found.y - eta - means[name].offset
            fixed = _spread(eta, found.weights, counts.sum())
            residual = float(found.weights @ errors**2 / (counts.sum() - 1))
        answers[name] = Variances(fixed, groups, residual)
    return answers


def _check_defined(fit: Fitted, parts: list[str]) -> None:
    family = fit.model.traits
    if parts == ["disp"]:
        raise SpecError("The dispersion has no R2 or intraclass correlation. Leave component= out.")
    if zero_part(fit) and not family.hurdle:
        raise SpecError(
            "R2 and the intraclass correlation are not defined with zero inflation, since a zero "
            "may belong to either part. Compare by AIC, or fit a delta or Tweedie model."
        )
    if "cond" in parts and not (family.mean_is_mu or family.positive):
        raise SpecError(
            f"R2 and the intraclass correlation are not defined for the {family.name} family, "
            "whose predictor is not a link of its mean. Compare such models by AIC"
            f"{', or ask for the zero part with component=' if zero_part(fit) else ''}."
        )


def _residual(fit: Fitted, counts: Floats, approximation: str) -> float:
    """The variance that the main part's distribution adds on the scale of its link."""
    family, link, at = fit.model.traits, link_name(fit.link), fitted_predictors(fit)
    cell = replace(record_law(fit, at), size=np.ones(fit.nobs))
    variance = family.distribution.variance
    with np.errstate(all="ignore"):
        if family.positive == "gaussian":
            values = cell.phi**2
        elif family.trials and link in _LATENT:
            # The variance of one trial at a half is a quarter, times any quasi-likelihood's phi.
            values = _LATENT[link] * 4 * variance(replace(cell, mu=np.full(fit.nobs, 0.5)))
        elif link == "log":
            mean = _mean(fit.estimates.y, counts)
            cv2 = variance(replace(cell, mu=np.full(fit.nobs, mean))) / mean**2
            values = _LOG_VARIANCES[approximation](cv2)
        else:
            # The delta method: Var(y) over the square of the mean's slope in the predictor.
            main = at["cond"]
            step = 1e-6 * np.maximum(np.abs(main.eta), 1e-3 * _mean(np.abs(main.eta), counts) or 1)
            up, down = (mean_of(fit.link, main.eta + s, main.offset) for s in (step, -step))
            values = variance(cell) * (1 if link == "identity" else 2 * step / (up - down)) ** 2
    if not np.isfinite(residual := _mean(values, counts)):
        raise EstimabilityError(
            f"This {family.name} fit has no finite residual variance, so R2 and the intraclass "
            "correlation are not defined. Compare such models by AIC."
        )
    return residual


def _mean(values: Floats, weights: Floats) -> float:
    return float(np.average(values[weights > 0], weights=weights[weights > 0]))


def _spread(values: Floats, weights: Floats, records: float) -> float:
    """The weighted sum of squares about the mean, over one less than the number of records."""
    return _mean((values - _mean(values, weights)) ** 2, weights) * weights.sum() / (records - 1)
