"""The Tweedie distribution, with mean mu and variance phi * mu**power (Candy 2004)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DataError, SpecError

__all__ = ["PoissonGamma", "deviance", "poisson_gamma", "simulate"]

Floats = NDArray[np.float64]


class PoissonGamma(NamedTuple):
    """A Tweedie variable as the sum of a Poisson number of gamma variables."""

    rate: Floats
    """Mean of the Poisson number of terms."""
    shape: float
    """Shape of each gamma term."""
    scale: Floats
    """Scale of each gamma term, whose mean is shape * scale."""
    p_zero: Floats
    """Probability of a zero, exp(-rate)."""


def deviance(y: ArrayLike, mu: ArrayLike, power: float) -> Floats:
    """Unit deviances. Their weighted sum is the deviance of a GLM. NaN stays NaN.

    With p the power, d = 2 [y (y^(1-p) - mu^(1-p)) / (1-p) - (y^(2-p) - mu^(2-p)) / (2-p)].
    Its limits are 2 [y log(y/mu) - (y - mu)] at p = 1 and 2 [(y - mu)/mu - log(y/mu)] at p = 2,
    and it is (y - mu)^2 at p = 0. At y = 0 it is 2 mu^(2-p) / (2-p), and infinite from p = 2 on.
    """
    from scipy.special import boxcox

    _check_power(power)
    observed = np.asarray(y, dtype=float)
    if power == 0:
        return np.asarray((observed - np.asarray(mu, dtype=float)) ** 2)
    mean = _positive(mu, "mu")
    if (observed < 0).any():
        raise DataError(f"A Tweedie variable of power {power:g} is never negative, but y is.")
    ratio = np.where(observed == 0, 1.0, observed / mean)
    # boxcox(r, a) = (r^a - 1) / a keeps its precision as a passes through 0, at powers 1 and 2.
    scaled = ratio * boxcox(ratio, 1.0 - power) - boxcox(ratio, 2.0 - power)
    scaled = np.where(observed == 0, 1 / (2 - power) if power < 2 else np.inf, scaled)
    return np.asarray(2 * mean ** (2.0 - power) * np.maximum(scaled, 0))


def poisson_gamma(mu: ArrayLike, phi: ArrayLike, power: float) -> PoissonGamma:
    """Compound Poisson-gamma parameters, for a power p strictly between 1 and 2.

    rate = mu^(2-p) / (phi (2-p)), shape = (2-p) / (p-1), scale = phi (p-1) mu^(p-1), and the
    probability of a zero is exp(-rate).
    """
    if not 1 < power < 2:
        raise SpecError(
            f"A Tweedie variable is compound Poisson-gamma only for a power strictly between 1 "
            f"and 2, not {power:g}."
        )
    rate, shape, scale = _terms(_positive(mu, "mu", or_zero=True), _positive(phi, "phi"), power)
    return PoissonGamma(rate, shape, scale, np.exp(-rate))


def _terms(mean: Floats, dispersion: Floats, power: float) -> tuple[Floats, float, Floats]:
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    return rate, (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)


def simulate(
    mu: ArrayLike, phi: ArrayLike, power: float, *, seed: int | np.random.Generator | None = None
) -> Floats:
    """Draw one value, of mean mu and variance phi * mu**power, for each element of mu and phi.

    The power is 0 (normal), 1 (phi times a Poisson), between 1 and 2 (compound Poisson-gamma),
    2 (gamma) or 3 (inverse Gaussian).
    """
    _check_power(power)
    if power > 2 and power != 3:
        raise SpecError(f"Cannot simulate at power {power:g}. Use 0, a value from 1 to 2, or 3.")
    rng = np.random.default_rng(seed)
    mean = np.asarray(mu, dtype=float) if power == 0 else _positive(mu, "mu", or_zero=power < 3)
    dispersion = _positive(phi, "phi")
    if not (np.isfinite(mean).all() and np.isfinite(dispersion).all()):
        raise DataError("Cannot simulate where mu or phi is missing or infinite. Drop those rows.")
    if power == 0:
        draws = rng.normal(mean, np.sqrt(dispersion))
    elif power == 1:
        draws = dispersion * rng.poisson(mean / dispersion)
    elif power == 2:
        draws = rng.gamma(1 / dispersion, mean * dispersion)
    elif power == 3:
        draws = rng.wald(mean, 1 / dispersion)
    else:
        rate, shape, scale = _terms(mean, dispersion, power)
        draws = rng.standard_gamma(rng.poisson(rate) * shape) * scale
    return np.asarray(draws, dtype=float)


def _check_power(power: float) -> None:
    if not (power == 0 or 1 <= power < np.inf):
        raise SpecError(f"The Tweedie power must be 0, or 1 or more, not {power:g}.")


def _positive(values: ArrayLike, name: str, *, or_zero: bool = False) -> Floats:
    array = np.asarray(values, dtype=float)
    if (array < 0 if or_zero else array <= 0).any():
        raise DataError(f"The Tweedie {name} must be positive, but it is {np.nanmin(array):g}.")
    return array
