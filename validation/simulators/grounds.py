"""A simulated fishery on a patchy ground, across which the fleet moves towards the fish."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

import pyglmmtmb as pg

from ..arithmetic.exact import crossed
from .fisheries import TREND
from .sampling import Floats, Seed, Simulated, codes, effects, records

_CENTRES = (np.arange(8) + 0.5) / 8
CELLS = crossed(east=_CENTRES, north=_CENTRES)


def _log_density(places: pd.DataFrame) -> Floats:
    """A rise to the east, with a bank in the north-east and a hollow in the south-west."""
    east, north = places["east"], places["north"]

    def patch(x: float, y: float) -> pd.Series:
        return pd.Series(np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * 0.2**2)))

    return np.asarray(0.8 * east + patch(0.7, 0.65) - 0.6 * patch(0.3, 0.3))


def moving(seed: Seed = None, *, spread: float = 0.35) -> Simulated:
    """480 Tweedie sets by 12 vessels, on a unit square.

    The centre of effort moves east from 0.2 to 0.8, and `spread` is the SD of the sets about it.
    The truth is the mean over `CELLS` of the catch per unit effort of a vessel of average skill.
    """
    rng = np.random.default_rng(seed)
    data = records(pd.Series(120, TREND.index))
    centre = np.linspace(0.2, 0.8, len(TREND))[codes(data, "year")]
    ends = (-centre / spread, (1 - centre) / spread)
    data["east"] = scipy.stats.truncnorm.rvs(*ends, centre, spread, random_state=rng)
    data["north"], data["effort"] = rng.random(len(data)), rng.uniform(0.5, 2, len(data))
    data["vessel"] = rng.integers(0, 12, len(data))
    eta = data["year"].map(TREND) + _log_density(data) + effects(rng, 0.2**2, data, "vessel")
    data["catch"] = pg.tweedie.simulate(data["effort"] * np.exp(eta), 1.0, 1.4, seed=rng)
    return Simulated(data, pd.Series(np.exp(TREND) * np.exp(_log_density(CELLS)).mean()))
