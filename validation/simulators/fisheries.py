"""Small fisheries from no paper, for the kinds of model and index that the papers do not use.

Each truth is worked out here from the simulator's own parameters, without the package.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

import pyglmmtmb as pg

from ..arithmetic.exact import crossed
from .sampling import Floats, Seed, Simulated, codes, drifting, effects, fleet, records, skills

# Log abundance, and the areas' log densities and shares of the ground.
TREND = pd.Series([0.3, 0.35, -0.1, -0.4], pd.RangeIndex(2017, 2021, name="year"))
DENSITY = np.array([-0.5, 0.0, 0.5])
GROUND = {0: 0.5, 1: 0.3, 2: 0.2}
VESSELS, SKILL_SD, ENCOUNTER_SD = 40, 0.4, 0.6
SIGMA, THETA = 0.7, 3.0


@dataclass(frozen=True)
class Catches:
    """How a catch arises from its log-scale predictor: a draw, and that draw's expectation."""

    draw: Callable[[np.random.Generator, Floats], Floats]
    mean: Callable[[Floats], Floats]


def _counts(eta: Floats) -> scipy.stats.rv_discrete:
    return scipy.stats.nbinom(THETA, THETA / (THETA + np.exp(eta)))


GAMMA = Catches(lambda rng, eta: rng.gamma(SIGMA**-2, np.exp(eta) * SIGMA**2), np.exp)
LOGNORMAL = Catches(
    lambda rng, eta: rng.lognormal(eta, SIGMA), lambda eta: np.exp(eta + SIGMA**2 / 2)
)
COUNTS = Catches(lambda rng, eta: _counts(eta).rvs(random_state=rng), np.exp)
POSITIVE_COUNTS = Catches(
    lambda rng, eta: _counts(eta).isf(rng.uniform(0, _counts(eta).sf(0))),
    lambda eta: np.exp(eta) / _counts(eta).sf(0),
)


def readme(seed: Seed = None) -> Simulated:
    """The README's logbook, whose vessels join in order of skill."""
    data = pg.simulate_logbook(seed=int(np.random.default_rng(seed).integers(2**32)))
    return Simulated(data, pd.Series(data.attrs["truth"]))


def _sets(rng: np.random.Generator, each_year: int, vessels: int) -> pd.DataFrame:
    """Sets by vessels that fish throughout, while effort moves to the richer areas."""
    data = records(pd.Series(each_year, TREND.index))
    data["area"] = drifting(rng, codes(data, "year"), DENSITY)
    return data.assign(vessel=rng.integers(0, vessels, len(data)))


def _log_density(cells: pd.DataFrame) -> Floats:
    return np.asarray(cells["year"].map(TREND) + DENSITY[cells["area"]])


def _over_ground(cells: pd.DataFrame, values: Floats) -> pd.Series:
    return (cells["area"].map(GROUND) * values).groupby(cells["year"]).sum()


def patchy(
    seed: Seed = None, *, catches: Catches, zeros: bool = True, average: bool = False
) -> Simulated:
    """480 sets, of which about a third miss the fish if there are `zeros`.

    The chance of finding them rises with density. Vessels differ, independently, in that chance
    and in their catches. The truth is the mean catch over the ground: that of a vessel with
    effects of zero or, if `average`, the mean over all vessels that might be drawn.
    """
    rng = np.random.default_rng(seed)
    data = _sets(rng, 120, VESSELS)

    def chance(density: Floats, skill: Floats) -> Floats:
        return np.asarray(scipy.special.expit(0.8 + density + skill) if zeros else 1.0)

    density = _log_density(data)
    finding, catching = (effects(rng, sd**2, data, "vessel") for sd in (ENCOUNTER_SD, SKILL_SD))
    found = rng.random(len(data)) < chance(density, finding)
    data["catch"] = found * catches.draw(rng, 1.5 + density + catching)

    cells = crossed(year=TREND.index, area=GROUND)
    # Evenly spaced quantiles stand for the population of vessels.
    z = scipy.stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None] * average
    density = _log_density(cells)
    share = np.mean(chance(density, ENCOUNTER_SD * z) * np.ones_like(z), axis=0)
    caught = np.mean(catches.mean(1.5 + density + SKILL_SD * z), axis=0)
    return Simulated(data, _over_ground(cells, share * caught))


def shifting(seed: Seed = None, *, realised: bool = False) -> Simulated:
    """240 lognormal sets by 20 vessels, in areas whose densities shift from year to year.

    The truth is the median catch over the ground: with the shifts that happened if `realised`,
    and otherwise without any.
    """
    rng = np.random.default_rng(seed)
    data, cells = _sets(rng, 60, 20), crossed(year=TREND.index, area=GROUND)
    shift = rng.normal(0, 0.25, (len(TREND), len(GROUND)))
    predictor = _log_density(data) + shift[codes(data, "year"), data["area"]]
    data["catch"] = rng.lognormal(predictor + effects(rng, SKILL_SD**2, data, "vessel"), 0.5)
    median = np.exp(_log_density(cells) + realised * shift.ravel())
    return Simulated(data, _over_ground(cells, median))


def turnover(seed: Seed = None, *, creep: float) -> Simulated:
    """A poorly sampled fleet: 1,200 noisy records of 80 vessels, which stay 6 of the 15 years."""
    rng = np.random.default_rng(seed)
    trend = pd.Series(np.linspace(0.3, -0.3, 15), pd.RangeIndex(2006, 2021, name="year"))
    data = records(pd.Series(80, trend.index))
    data["vessel"] = fleet(rng, codes(data, "year"), 80, stay=6)
    skill = skills(rng, 0.3**2, 80, creep)[data["vessel"]]
    data["catch"] = rng.lognormal(data["year"].map(trend) + skill, SIGMA)
    return Simulated(data, pd.Series(np.exp(trend - trend.mean())))
