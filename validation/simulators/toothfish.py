"""Patagonian toothfish (Candy 2004): the longline and the trawl fishery.

Published: hauls, years, vessels, cruises and strata, the Tweedie power and dispersion, the
variances of the random effects, and the single longliner of 1987.
Assumed: both series, which the paper only draws; nationality, depth, net, month and stratum
effects; hauls by year; effort; and longliners that stay six years. The longline catch rate gives
2.3% zeros, against 1.9% observed. Trawl catches average about 3.7 t, as the two printed
dispersions imply; the model then gives far more zeros than the 74 observed. Trawl effort moves to
the richer strata.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

import pyglmmtmb as pg

from .. import published
from .sampling import (
    CREEP,
    Seed,
    Simulated,
    codes,
    drifting,
    effects,
    era_skill,
    fleet,
    records,
    share_out,
    skills,
)

LONGLINE, TRAWL = (published.table("toothfish_text")[name] for name in ("longline", "trawl"))
HOOKS = 5800
NATIONS = {"CHL": 0.0, "ARG": -0.1, "GBR": 0.1, "KOR": -0.2, "ESP": 0.05}
DEPTHS = {"0_500": -0.3, "500_1000": -0.1, "1000_1500": 0.0, "1500+": -0.1}

GLM = pg.Model(
    "catch ~ year + nation + depth + offset(log(hooks))",
    family=pg.Tweedie(power=LONGLINE["power"]),
    factors=["year"],
    engine="stats",
)
GLMM = GLM.replace(formula=f"{GLM.formula} + (1|vessel)", method="pql", engine="auto")
TRAWL_GLMM = pg.Model(
    "catch ~ year + net + month + stratum + offset(log(swept)) + (1|cruise) + (1|stratum:year)",
    family=pg.Tweedie(power=TRAWL["power"]),
    factors=["year", "month", "stratum"],
    method="pql",
)


def index(fit: pg.Fit) -> pg.Index:
    return pg.index(fit, "year", at={"nation": "CHL", "depth": "1000_1500"})


def trawl_index(fit: pg.Fit) -> pg.Index:
    return pg.index(fit, "year", at={"net": "Albatross", "month": 4, "stratum": 8})


def longline(
    seed: Seed = None,
    *,
    size: float = 1,
    average_era: bool = False,
    vessels: bool = True,
    hooks: float = HOOKS,
) -> Simulated:
    """Hauls from model (8), or from model (2) if not `vessels`. `hooks` is the median effort.

    The truth is for the average vessel or, as turnover= has it, for one of `average_era`.
    """
    rng = np.random.default_rng(seed)
    years = pd.Index([year for year in range(1987, 2003) if year != 1990], name="year")
    truth = pd.Series(np.geomspace(0.6, 0.26, len(years)), years)
    hauls = share_out(LONGLINE["hauls"], np.linspace(1, 8, len(years)))
    data = records(pd.Series(hauls, years), size)
    n, members = len(data), int(LONGLINE["vessels"])
    data["vessel"] = np.where(data["year"] == 1987, 0, fleet(rng, codes(data, "year"), members, 6))
    data["nation"] = np.array(list(NATIONS))[data["vessel"] % len(NATIONS)]
    data["depth"] = rng.choice(list(DEPTHS), n, p=[0.05, 0.25, 0.5, 0.2])
    data["hooks"] = np.round(hooks * rng.lognormal(0, 0.3, n))
    skill = skills(rng, LONGLINE["vessel"] * vessels, members, CREEP)[data["vessel"]]
    relative = np.exp(data["nation"].map(NATIONS) + data["depth"].map(DEPTHS) + skill)
    mean = data["hooks"] * data["year"].map(truth) * relative
    data["catch"] = pg.tweedie.simulate(mean, LONGLINE["phi"], LONGLINE["power"], seed=rng)
    shift, variance = 0.0, LONGLINE["vessel"]
    if average_era:
        shift, variance = era_skill(variance, members, CREEP, data["vessel"])
    return Simulated(data, truth * np.exp(shift), {"vessel": variance, "Residual": LONGLINE["phi"]})


def trawl(seed: Seed = None) -> Simulated:
    rng = np.random.default_rng(seed)
    truth = pd.Series([300.0, 450, 200, 180, 190, 170, 180], pd.RangeIndex(1997, 2004, name="year"))
    n, cruises = int(TRAWL["hauls"]), int(TRAWL["cruises"])
    data = pd.DataFrame({"cruise": np.arange(n) * cruises // n})
    data["year"] = 1997 + data["cruise"] * len(truth) // cruises
    data["net"] = np.where(data["cruise"] % 3 == 0, "Champion", "Albatross")
    data["month"] = rng.integers(3, 7, n)
    richness = np.linspace(-0.7, 0.7, int(TRAWL["strata"]))
    data["stratum"] = 1 + drifting(rng, codes(data, "year"), richness)
    data["swept"] = 12 * rng.lognormal(0, 0.4, n)
    predictor = (
        richness[data["stratum"] - 1]
        + 0.05 * (data["month"] - 4)
        - 0.2 * (data["net"] == "Champion")
        + effects(rng, TRAWL["cruise"], data, "cruise")
        + effects(rng, TRAWL["stratum:year"], data, "stratum", "year")
    )
    mean = data["swept"] * data["year"].map(truth) * np.exp(predictor)
    data["catch"] = pg.tweedie.simulate(mean, TRAWL["phi"], TRAWL["power"], seed=rng)
    parameters = {name: TRAWL[name] for name in ("cruise", "stratum:year")}
    return Simulated(data, truth, parameters | {"Residual": TRAWL["phi"]})
