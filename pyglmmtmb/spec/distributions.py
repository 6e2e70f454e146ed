"""The response distributions, in glmmTMB's parameters: moments, deviances and random draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .. import tweedie
from .links import Floats


@dataclass(frozen=True)
class Law:
    """One distribution per record.

    `mu` is the inverse link, `phi` the exponential of the dispersion predictor, `psi` the family's
    extra parameters on their natural scale, and `size` the number of trials.
    """

    mu: Floats
    phi: Floats
    psi: tuple[float, ...]
    size: Floats
    eta: Floats

    def take(self, rows: slice | np.ndarray) -> Law:
        return Law(self.mu[rows], self.phi[rows], self.psi, self.size[rows], self.eta[rows])


Moment = Callable[[Law], Floats]
Sampler = Callable[[Law, np.random.Generator], Floats]


@dataclass(frozen=True)
class Distribution:
    """`quantile` and `zero`, the probability of a zero, are what truncation needs."""

    variance: Moment
    draw: Sampler
    mean: Moment = lambda law: law.mu
    deviance: Callable[[Floats, Law], Floats] | None = None
    zero: Moment | None = None
    quantile: Callable[[Law, Floats], Floats] | None = None


def _binomial_deviance(y: Floats, law: Law) -> Floats:
    entropy = scipy.special.rel_entr
    return 2 * law.size * (entropy(y, law.mu) + entropy(1 - y, 1 - law.mu))


def _negative_binomial(size: Moment, *, deviance: bool = False) -> Distribution:
    def chance(law: Law) -> Floats:
        return size(law) / (size(law) + law.mu)

    def unit_deviance(y: Floats, law: Law) -> Floats:
        k = size(law)
        return 2 * (scipy.special.rel_entr(y, law.mu) - (y + k) * np.log((y + k) / (law.mu + k)))

    return Distribution(
        variance=lambda law: law.mu + law.mu**2 / size(law),
        draw=lambda law, rng: rng.poisson(rng.gamma(size(law), law.mu / size(law))) * 1.0,
        deviance=unit_deviance if deviance else None,
        zero=lambda law: np.exp(-size(law) * np.log1p(law.mu / size(law))),
        quantile=lambda law, u: scipy.stats.nbinom.ppf(u, size(law), chance(law)),
    )


def _tabulated(
    log_mass: Callable[[Floats, Law], Floats], variance: Moment | None = None
) -> Distribution:
    """A count distribution known by its mass function, summed far into the tail."""

    def over_counts(law: Law, summary: Callable[[Floats, Floats, slice], Floats]) -> Floats:
        answers = [np.empty(0)]
        for start in range(0, len(law.mu), 500):
            rows = slice(start, start + 500)
            part = law.take(rows)
            spread = np.maximum(part.phi, 1)
            reach = part.mu + 15 * np.sqrt(spread * (part.mu + 1)) + 30 * np.minimum(spread, 50)
            top = np.max(reach, initial=30, where=np.isfinite(reach))
            counts = np.arange(min(top, 1e5))[:, None]
            answers.append(summary(counts, scipy.special.softmax(log_mass(counts, part), 0), rows))
        return np.concatenate(answers)

    def quantile(law: Law, u: Floats) -> Floats:
        return over_counts(law, lambda k, mass, rows: (mass.cumsum(0) < u[rows]).sum(0) * 1.0)

    def summed_variance(law: Law) -> Floats:
        return over_counts(law, lambda k, mass, rows: (mass * (k - law.mu[rows]) ** 2).sum(0))

    return Distribution(
        variance=variance or summed_variance,
        draw=lambda law, rng: quantile(law, rng.random(len(law.mu))),
        zero=lambda law: over_counts(law, lambda k, mass, rows: mass[0]),
        quantile=quantile,
    )


def _genpois_mass(k: Floats, law: Law) -> Floats:
    theta, slope = law.mu / np.sqrt(law.phi), 1 - 1 / np.sqrt(law.phi)
    rate = theta + slope * k
    mass = (k - 1) * np.log(np.maximum(rate, 1e-300)) - rate - scipy.special.gammaln(k + 1)
    return np.where(rate > 0, mass, -np.inf)


def _compois_mass(k: Floats, law: Law) -> Floats:
    """lambda^k / k!^(1/phi), with lambda found by Newton's method to give the mean mu."""
    base = -scipy.special.gammaln(k + 1) / law.phi
    log_rate = np.where(law.mu > 1, np.log(law.mu) / law.phi, np.log(law.mu / (1 + law.mu)))
    for _ in range(100):
        mass = scipy.special.softmax(k * log_rate + base, 0)
        mean = (k * mass).sum(0)
        step = np.log(law.mu / mean) * mean / (mass * (k - mean) ** 2).sum(0)
        log_rate = log_rate + np.clip(step, -1, 1)
        if not (np.abs(step) > 1e-13).any():
            break
    return k * log_rate + base


def _bell_rate(law: Law) -> Floats:
    return scipy.special.lambertw(law.mu).real


def _ordbeta_shares(law: Law) -> tuple[Floats, Floats]:
    """The probabilities of a value strictly between 0 and 1, and of exactly 1."""
    above_zero, one = (scipy.special.expit(law.eta - scipy.special.logit(c)) for c in law.psi)
    return above_zero - one, one


def _ordbeta_mean(law: Law) -> Floats:
    between, one = _ordbeta_shares(law)
    return one + between * law.mu


def _ordbeta_variance(law: Law) -> Floats:
    between, one = _ordbeta_shares(law)
    return one + between * (BETA.variance(law) + law.mu**2) - _ordbeta_mean(law) ** 2


def _ordbeta_draw(law: Law, rng: np.random.Generator) -> Floats:
    between, one = _ordbeta_shares(law)
    u = rng.random(len(one))
    return np.where(u < one, 1.0, np.where(u < one + between, BETA.draw(law, rng), 0.0))


def _lognormal_draw(law: Law, rng: np.random.Generator) -> Floats:
    variance = np.log1p((law.phi / law.mu) ** 2)
    return law.mu * np.exp(rng.normal(-variance / 2, np.sqrt(variance)))


def _skewnormal_draw(law: Law, rng: np.random.Generator) -> Floats:
    shape = scipy.stats.skewnorm(law.psi[0])
    return law.mu + law.phi * (shape.rvs(len(law.mu), rng) - shape.mean()) / shape.std()


def truncated(whole: Distribution) -> Distribution:
    """The distribution given y > 0: its mean is mu / (1 - P(0))."""
    zero, quantile = whole.zero, whole.quantile
    assert zero is not None and quantile is not None

    def mean(law: Law) -> Floats:
        return np.where(law.mu < 1e-9, 1.0, law.mu / (1 - zero(law)))

    def draw(law: Law, rng: np.random.Generator) -> Floats:
        counts = quantile(law, rng.uniform(zero(law), 1))
        return np.where(law.mu < 1e-9, 1.0, np.maximum(counts, 1))

    return Distribution(
        mean=mean,
        variance=lambda law: (whole.variance(law) / law.mu + law.mu - mean(law)) * mean(law),
        draw=draw,
    )


GAUSSIAN = Distribution(
    variance=lambda law: law.phi**2,
    draw=lambda law, rng: rng.normal(law.mu, law.phi),
    deviance=lambda y, law: (y - law.mu) ** 2,
)
GAMMA = Distribution(
    variance=lambda law: law.mu**2 / law.phi,
    draw=lambda law, rng: rng.gamma(law.phi, law.mu / law.phi),
    deviance=lambda y, law: tweedie.deviance(y, law.mu, 2),
)
TWEEDIE = Distribution(
    variance=lambda law: law.phi * law.mu ** law.psi[0],
    draw=lambda law, rng: tweedie.simulate(law.mu, law.phi, law.psi[0], seed=rng),
    deviance=lambda y, law: tweedie.deviance(y, law.mu, law.psi[0]),
    zero=lambda law: np.exp(-(law.mu ** (2 - law.psi[0])) / (law.phi * (2 - law.psi[0]))),
)
INVERSE_GAUSSIAN = Distribution(
    variance=lambda law: law.phi * law.mu**3,
    draw=lambda law, rng: rng.wald(law.mu, 1 / law.phi),
    deviance=lambda y, law: (y - law.mu) ** 2 / (y * law.mu**2),
)
# Poisson and binomial have phi = 1, except under PQL and as quasi families, which estimate it.
POISSON = Distribution(
    variance=lambda law: law.phi * law.mu,
    draw=lambda law, rng: rng.poisson(law.mu) * 1.0,
    deviance=lambda y, law: tweedie.deviance(y, law.mu, 1),
    zero=lambda law: np.exp(-law.mu),
    quantile=lambda law, u: scipy.stats.poisson.ppf(u, law.mu),
)
BINOMIAL = Distribution(
    variance=lambda law: law.phi * law.mu * (1 - law.mu) / law.size,
    draw=lambda law, rng: rng.binomial(np.rint(law.size).astype(int), law.mu) / law.size,
    deviance=_binomial_deviance,
)
BETA = Distribution(
    variance=lambda law: law.mu * (1 - law.mu) / (1 + law.phi),
    draw=lambda law, rng: rng.beta(law.mu * law.phi, (1 - law.mu) * law.phi),
)
BETABINOMIAL = Distribution(
    variance=lambda law: BETA.variance(law) * (law.phi + law.size) / law.size,
    draw=lambda law, rng: BINOMIAL.draw(replace(law, mu=BETA.draw(law, rng)), rng),
)
ORDBETA = Distribution(mean=_ordbeta_mean, variance=_ordbeta_variance, draw=_ordbeta_draw)
NBINOM1 = _negative_binomial(lambda law: law.mu / law.phi, deviance=True)
NBINOM2 = _negative_binomial(lambda law: law.phi, deviance=True)
NBINOM12 = _negative_binomial(lambda law: law.mu / (law.phi + law.mu / law.psi[0]))
GENPOIS = _tabulated(_genpois_mass, lambda law: law.mu * law.phi)
COMPOIS = _tabulated(_compois_mass)
# A Bell count is the sum of Poisson(e^w) Poisson counts, each of rate w = W(mu).
BELL = Distribution(
    zero=lambda law: np.exp(-np.expm1(_bell_rate(law))),
    variance=lambda law: law.mu * (1 + _bell_rate(law)),
    draw=lambda law, rng: rng.poisson(_bell_rate(law) * rng.poisson(np.exp(_bell_rate(law)))) * 1.0,
)
STUDENT = Distribution(
    variance=lambda law: law.phi**2 * (law.psi[0] / (law.psi[0] - 2) if law.psi[0] > 2 else np.inf),
    draw=lambda law, rng: law.mu + law.phi * rng.standard_t(law.psi[0], len(law.mu)),
)
LOGNORMAL = Distribution(variance=GAUSSIAN.variance, draw=_lognormal_draw)
SKEWNORMAL = Distribution(variance=GAUSSIAN.variance, draw=_skewnormal_draw)
# The positive part of delta_lognormal: log y is Gaussian with mean log mu and SD phi.
LOG_GAUSSIAN = Distribution(
    mean=lambda law: law.mu * np.exp(law.phi**2 / 2),
    variance=lambda law: law.mu**2 * np.exp(law.phi**2) * np.expm1(law.phi**2),
    draw=lambda law, rng: law.mu * np.exp(rng.normal(0, law.phi)),
)
