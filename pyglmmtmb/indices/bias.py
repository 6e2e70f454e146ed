"""The epsilon method (Thorson and Kristensen 2016): an index's mean over its random effects.

For a row g(b), with C the covariance of b given the records and the parameters,

    E g(b) = g + tr(C g'') / 2 + g' delta,    delta = -C sum_i Z_i' t_i / 2,

where t_i is the third derivative of record i's negative log-likelihood in its linear predictors,
contracted with their covariance Z_i C Z_i'. That is the derivative at zero, in epsilon, of the
Laplace approximation to the log of the integral of exp(-f(b) + epsilon g(b)).

It presumes coefficients that maximise that approximation. Where an engine gives their joint mode
with b, the C in delta is of both, which is one Newton step from there to that maximum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..engines import ENGINES
from ..errors import FitError
from ..results.covariance import scale_rows
from ..results.design import predictors
from ..results.fit import Fit
from ..results.means import Predictors
from ..spec.links import Floats
from .averaging import Series
from .grid import describe
from .plan import Plan
from .scores import ByPart, scores

# The step of the second differences, in standard deviations of the predictors.
_STEP = 0.003
# A correction by more than this factor, either way, is warned of.
_TRUSTED = 2.0


def corrected(
    series: Series, plan: Plan, at: Predictors, notices: list[str]
) -> tuple[Series, Floats | None]:
    """The corrected series, and each row's factor. Errors on the log scale stay as they were."""
    if not plan.has_effects:
        notices.append(
            "bias_correct=True changes nothing, since this index includes no random effect, smooth "
            "or field. Include a term with random=, or integrate it out with population_average."
        )
        return series, None
    mean, plain, keys = plan.mean, series.estimate, plan.grid.keys
    estimate = plain + _correction(series, plan, at)
    # Only a mean that is above zero by its nature has a log scale to keep.
    signed = mean.fit.link == "identity" and mean.transform.linear and "cond" in mean.parts
    positive = (plain > 0) & (not signed or mean.fit.model.traits.support[0] == 0)
    top = np.maximum(mean.ceiling * np.maximum(series.weights.sum(axis=1), 1e-300), plain)
    possible = (estimate <= top * (1 + 1e-9)) & ((estimate > 0) | ~positive)
    if (lost := ~possible & ~np.isnan(plain)).any():
        notices.append(
            f"The bias correction takes {describe(keys[lost])} out of the range of the mean, so "
            "the value is missing. Its random effects are too uncertain: simplify them, or leave "
            "bias_correct off."
        )
    estimate = np.where(possible, np.minimum(estimate, top), np.nan)
    factor = np.divide(estimate, plain, out=np.where(possible, 1.0, np.nan), where=positive)
    if (large := (factor > _TRUSTED) | (factor < 1 / _TRUSTED)).any():
        worst = factor[large][np.argmax(np.abs(np.log(factor[large])))]
        notices.append(
            f"The bias correction multiplies {describe(keys[large])} by as much as {worst:.2g}. It "
            "is an expansion for small errors, and is not to be trusted that far. Leave out cells "
            "that are far from any record, or simplify the random terms."
        )
    gradient = scale_rows(series.gradient, np.nan_to_num(factor))
    return replace(series, estimate=estimate, gradient=gradient), np.where(positive, factor, np.nan)


def _correction(series: Series, plan: Plan, at: Predictors) -> Floats:
    """tr(C g'') / 2 + g' delta for each row."""
    fit, mean, found = plan.fit, plan.mean, plan.fit.estimates
    random = list(dict.fromkeys(block.part for block in found.blocks))
    moving = [name for name in at if name in random]
    records = predictors(fit, fit.data, random, range(len(found.blocks)), exposure=())
    of_cells, of_records = found.covariance.given_parameters(
        [[at[name].gradient for name in moving], [records[name].gradient for name in random]],
    )
    means = np.array(
        [
            mean({**at, **{p: replace(at[p], eta=at[p].eta + move[p]) for p in moving}})
            for move in _moves(moving, of_cells)
        ]
    )
    bend = np.where(np.isfinite(means[0]), _contracted(means), 0)
    delta = _mean_less_mode(fit, records, of_records)
    return np.asarray(series.weights @ bend / 2 + series.gradient[:, : len(delta)] @ delta)


def _mean_less_mode(fit: Fit, records: Predictors, covariances: Floats) -> Floats:
    """delta, which the skew of the likelihood gives, for the parameters and then the effects."""
    third = _contracted(scores(fit, _moves(list(records), covariances)))
    if not np.isfinite(third).all():
        raise FitError(
            f"Some fitted means are at the edge of the range of the {fit.link} link, so the bias "
            "cannot be corrected. Use the family's usual link, or leave bias_correct off."
        )
    pull = np.sum([x.gradient.T @ t for x, t in zip(records.values(), third.T, strict=True)], 0)
    return -fit.estimates.covariance.times(pull, _at_joint_mode(fit)) / 2


def _at_joint_mode(fit: Fit) -> np.ndarray:
    """The coefficients that were found together with the effects, and not after integrating them.

    Those have already taken up part of the correction, and must give it back.
    """
    quadrature = (fit.model.control or {}).get("nAGQ", 1)
    conditional = ENGINES[fit.engine].conditional_likelihood
    joint = fit.reml or fit.model.method == "pql" or not quadrature or conditional
    return np.isin(fit.estimates.kinds, ("cond", "presence")) & joint


def _moves(parts: Sequence[str], covariances: Floats) -> list[ByPart]:
    """No move, then a small one each way along each principal axis of each row's covariance."""
    variances, axes = np.linalg.eigh(covariances)
    steps = _STEP * axes * np.sqrt(np.maximum(variances, 0))[:, None, :]
    shifts = [0 * steps.T[0], *steps.T, *-steps.T]
    return [dict(zip(parts, shift, strict=True)) for shift in shifts]


def _contracted(values: Floats) -> Floats:
    """sum_pq S_pq d2f / d eta_p d eta_q, from the values of f at the `_moves` of S."""
    with np.errstate(invalid="ignore"):
        return np.asarray((values[1:] - values[0]).sum(axis=0) / _STEP**2)
