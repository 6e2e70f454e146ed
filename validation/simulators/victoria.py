"""Western Victorian abalone (Giri and Gorfine).

Published: records by year and both series (Table 5), and the variances of Tables 3 and 4.
Assumed: 32 divers and 21 reefs (about what their variances' standard errors imply), careers of
seven years, and reefs and months fished at random. The rare negative root is squared like the
rest.
"""

from __future__ import annotations

import numpy as np

import pyglmmtmb as pg

from .. import published
from .sampling import CREEP, Seed, Simulated, codes, effects, era_skill, fleet, records, skills

DIVERS, REEFS = 32, 21
GROUPS = ["diver", "month", "reef", "year:diver", "year:month", "year:reef"]
TERMS = [f"(1|{group})" for group in GROUPS]
LMM = pg.Model(f"sqrt(cpue) ~ year + {' + '.join(TERMS)}", factors=["year"])
GLMM = pg.Model(f"cpue ~ year + {' + '.join(TERMS)}", family="gamma", reml=True, factors=["year"])


def index(fit: pg.Fit) -> pg.Index:
    """The marginal prediction: every random effect at zero."""
    return pg.index(fit, "year")


def simulate(
    seed: Seed = None, *, gamma: bool = False, size: float = 1, average_era: bool = False
) -> Simulated:
    """Records from the square-root LMM, or from the gamma GLMM.

    The truth is for the average diver or, as turnover= has it, for one of `average_era`.
    """
    rng = np.random.default_rng(seed)
    series = published.table("victoria_5")
    truth = series["glmm" if gamma else "lmm"]
    variances = published.table("victoria_4" if gamma else "victoria_3")["variance"].drop("Total")
    data = records(series["n"], size)
    n = len(data)
    data["diver"] = fleet(rng, codes(data, "year"), DIVERS, stay=7)
    data["month"], data["reef"] = rng.integers(1, 13, n), rng.integers(1, REEFS + 1, n)
    random = skills(rng, variances["diver"], DIVERS, CREEP)[data["diver"]]
    for group in GROUPS[1:]:
        random += effects(rng, variances[group], data, *group.split(":"))
    level, residual = data["year"].map(truth).to_numpy(), variances["Residual"]
    if gamma:
        data["cpue"] = rng.gamma(1 / residual, residual * level * np.exp(random))
    else:
        data["cpue"] = rng.normal(np.sqrt(level) + random, np.sqrt(residual)) ** 2
    parameters = {str(name): value for name, value in variances.items()}
    if average_era:
        skill, parameters["diver"] = era_skill(variances["diver"], DIVERS, CREEP, data["diver"])
        truth = truth * np.exp(skill) if gamma else (truth**0.5 + skill) ** 2
    return Simulated(data, truth, parameters)
