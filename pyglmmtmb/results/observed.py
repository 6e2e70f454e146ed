"""The fitted records against the model: residuals, the deviance, and simulated responses."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..errors import EstimabilityError, SpecError
from ..records.choosing import describe_rows
from ..records.columns import Integers
from ..spec import options
from ..spec.distributions import Law
from ..spec.links import Floats
from .design import design_rows, effects_matrix, group_numbers, root
from .fitted import Fitted
from .means import Mean, Predictors, law, nonzero_share, zero_part
from .prediction import fitted_predictors
from .tables import baselines

# The power of a precision weight w that scales phi so as to divide the variance by w.
_WEIGHT_POWERS = {"gaussian": -0.5, "gamma": 1.0}


def record_law(fit: Fitted, at: Predictors) -> Law:
    """Each record's distribution. A weight that does not count it divides its variance."""
    return weighted_law(fit, at, fit.estimates.size, fit.estimates.weights / fit.repeats)


def weighted_law(
    fit: Fitted, at: Predictors, size: Floats, weights: Floats, psi: Floats | None = None
) -> Law:
    """The distribution of records with these trials, whose variances the `weights` divide."""
    family = fit.model.traits
    with np.errstate(all="ignore"):
        cell = law(fit, at, psi, size)
    power = _WEIGHT_POWERS.get(family.positive or family.name, -1.0)
    return replace(cell, phi=cell.phi * weights**power)


def record_counts(fit: Fitted) -> Floats:
    """How many records each row stands for.

    Where there is no dispersion to divide, any engine's weights count records.
    """
    return fit.repeats if "disp" in fit.estimates.parts else fit.estimates.weights


def trial_counts(fit: Fitted) -> Floats:
    """A row's weight in a mean of the responses: its records, times the trials of each."""
    return record_counts(fit) * fit.estimates.size


def tally(codes: Integers, counts: Floats, length: int = 0) -> np.ndarray:
    """The sum of the counts in each class, as integers if they are whole."""
    totals = np.bincount(codes, counts, length)
    return totals if (counts % 1).any() else totals.astype(np.intp)


def moments(fit: Fitted, at: Predictors) -> tuple[Floats, Floats]:
    """Each record's mean, and its variance s (v + (1 - s) m^2) with a nonzero share s."""
    distribution = fit.model.traits.distribution
    cell, share = record_law(fit, at), nonzero_share(at)
    with np.errstate(all="ignore"):
        spread = distribution.variance(cell) + (1 - share) * distribution.mean(cell) ** 2
        return Mean(fit)(at), np.where((share == 0) | np.isinf(cell.eta), 0, share * spread)


def has_deviance(fit: Fitted) -> bool:
    return fit.model.traits.distribution.deviance is not None and not zero_part(fit)


def residuals(fit: Fitted, kind: str) -> pd.Series:
    kind = options.choice(kind, "kind", ("response", "pearson", "deviance"))
    found, distribution = fit.estimates, fit.model.traits.distribution
    at = fitted_predictors(fit)
    values = found.y - Mean(fit)(at)
    cell, share = record_law(fit, at), nonzero_share(at)
    # In a separated cell the fit is exact, and the variance is zero.
    exact = (share == 0) | np.isinf(cell.eta)
    with np.errstate(all="ignore"):
        if kind == "pearson":
            values = values / np.sqrt(moments(fit, at)[1])
        elif kind == "deviance":
            if distribution.deviance is None or not has_deviance(fit):
                raise SpecError(
                    f"This {fit.family} model has no deviance residuals. Use kind='pearson', or "
                    "pg.quantile_residuals(fit)."
                )
            inside = replace(cell, mu=np.where(exact, 0.5, cell.mu))
            units = np.maximum(distribution.deviance(found.y, inside), 0)
            values = np.sign(values) * np.sqrt(found.weights * units)
    return pd.Series(np.where(exact, 0.0, values), index=fit.data.index, name=kind)


def is_residual_deviance(fit: Fitted) -> bool:
    given = not fit.estimates.blocks or ENGINES[fit.engine].conditional_likelihood
    plain = given and not fit.model.disp and has_deviance(fit)
    return plain or fit.model.method == "pql"


def deviance(fit: Fitted) -> float:
    if is_residual_deviance(fit):
        return float(np.sum(residuals(fit, "deviance").to_numpy() ** 2))
    return -2 * fit.loglik


def simulate(fit: Fitted, n: int, seed: Any, conditional: bool) -> pd.DataFrame:
    draws = Simulator(fit, conditional)
    rng = options.generator(seed)
    columns = {f"sim_{at + 1}": draws(rng) for at in range(options.count(n, "n"))}
    return pd.DataFrame(columns, index=fit.data.index)


def need_distribution(fit: Fitted) -> None:
    if fit.family in ("poisson", "binomial") and fit.model.method == "pql":
        raise SpecError(
            f"PQL gives the {fit.family} family a dispersion, which no distribution matches. "
            "Fit it with method='laplace' to simulate."
        )
    if fit.model.traits.quasi:
        whole = "betabinomial" if fit.model.traits.trials else "nbinom1"
        raise SpecError(
            f"The {fit.family} family has a variance but no distribution to simulate from. "
            f"Fit family={whole!r}, which has such a variance, or 'tweedie' for rates."
        )


def draw_responses(fit: Fitted, cell: Law, share: Floats, rng: np.random.Generator) -> Floats:
    """A draw from each law with the chance `share`, and otherwise a zero."""
    family = fit.model.traits
    caught = rng.random(len(cell.mu)) < share
    drawn = caught & np.isfinite(cell.eta)
    every = drawn.all()
    own = cell if every else cell.take(drawn)
    if not (own.mu >= family.support[0]).all():
        raise SpecError(
            f"A simulated mean left the range of the {fit.link} link. Use the log link, "
            "or simulate with conditional=True."
        )
    values = np.asarray(family.distribution.draw(own, rng), dtype=float)
    if every:
        return values
    y = np.where(caught, cell.mu, 0.0)
    y[drawn] = values
    return y


class Simulator:
    """Draws responses for the fitted records, on the scale of the formula's left side.

    Random effects and fields are drawn anew unless `conditional`, and smooths are held. The
    blocks in `always` are drawn anew in any case.
    """

    def __init__(self, fit: Fitted, conditional: bool, always: Collection[int] = ()) -> None:
        found = fit.estimates
        need_distribution(fit)
        at_fit = fitted_predictors(fit)
        unknown = np.flatnonzero(np.isnan(at_fit["cond"].eta) & (nonzero_share(at_fit) > 0))
        if len(unknown):
            raise EstimabilityError(
                "The positive part has no estimate"
                f"{describe_rows(fit.data, unknown.tolist(), baselines(fit))}, since their cell "
                "has no catch, so they cannot be simulated. Give the zero part the same terms, or "
                "pool the cell."
            )
        self.fit = fit
        self.terms = {}
        redrawn = [
            at
            for at, block in enumerate(found.blocks)
            if at in always or not (block.is_smooth or conditional)
        ]
        design = design_rows(fit, fit.data, found.parts, redrawn, ()) if redrawn else {}
        for at in redrawn:
            block = found.blocks[at]
            groups = group_numbers(fit, block, fit.data, True)
            Z = effects_matrix(block, design[block.part].effects[at], groups)
            predicted = found.b[block.effects]
            self.terms[at] = (block.part, Z, root(block.sigma), Z[:, : len(predicted)] @ predicted)
        self.held = None if redrawn else (record_law(fit, at_fit), nonzero_share(at_fit))

    def __call__(self, rng: np.random.Generator) -> Floats:
        return self.with_effects(rng)[0]

    def with_effects(self, rng: np.random.Generator) -> tuple[Floats, dict[int, Floats]]:
        """The responses, and the effects that each redrawn block had, with a row for a group."""
        if self.held:
            return draw_responses(self.fit, *self.held, rng), {}
        at, effects = fitted_predictors(self.fit), {}
        for k, (part, Z, factor, predicted) in self.terms.items():
            effects[k] = rng.standard_normal((Z.shape[1] // len(factor), len(factor))) @ factor.T
            at[part] = replace(at[part], eta=at[part].eta - predicted + Z @ effects[k].ravel())
        return draw_responses(self.fit, record_law(self.fit, at), nonzero_share(at), rng), effects
