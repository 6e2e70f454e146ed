"""Simulated data of the papers' sizes, with the model for the package and the call for plain R."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

import pyglmmtmb as pg


@dataclass(frozen=True)
class Case:
    name: str
    simulate: Callable[[int], pd.DataFrame]
    rows: int
    model: pg.Model
    plain_r: str


def _fleet(rng: np.random.Generator, when: np.ndarray, size: int, stay: float) -> np.ndarray:
    """Each record's vessel, from a fleet that turns over as `when` runs from 0 to 1."""
    place = when * (1 - stay) + stay * rng.beta(2, 2, len(when))
    return np.minimum((place * size).astype(int), size - 1)


def abalone(rows: int) -> pd.DataFrame:
    """32 years, 5 zones with 25 empty cells, 4 seasons and 296 divers: 231 fixed effects."""
    rng = np.random.default_rng(1)
    last = {0: 32, 1: 32, 2: 26, 3: 20, 4: 25}
    cells = np.array([(year, zone) for zone, years in last.items() for year in range(years)])
    year, zone = cells[rng.integers(len(cells), size=rows)].T
    season, diver = rng.integers(4, size=rows), _fleet(rng, year / 31, 296, 0.4)
    log_cpue = (
        rng.normal(0, 0.25, (32, 5))[year, zone]
        + rng.normal(0, 0.08, (32, 4))[year, season]
        + rng.normal(0, 0.3, 296)[diver]
        + rng.normal(0, 0.4, rows)
    )
    columns = {"year": year + 1980, "zone": zone, "season": season, "diver": diver}
    return pd.DataFrame(columns | {"cpue": np.exp(log_cpue)})


def victoria(rows: int) -> pd.DataFrame:
    """15 years, with 35 divers, 12 months, 30 reefs, and each of those by year."""
    rng = np.random.default_rng(2)
    year = rng.choice(15, rows, p=np.linspace(3, 1, 15) / 30)
    diver, month = _fleet(rng, year / 14, 35, 0.5), rng.integers(12, size=rows)
    reef = rng.choice(30, rows, p=np.linspace(9, 1, 30) / 150)
    eta = np.linspace(4.3, 3.8, 15)[year]
    variances = ((diver, 0.109, 0.0136), (month, 0.0031, 0.0048), (reef, 0.0404, 0.0102))
    for level, main, by_year in variances:
        eta += (
            rng.normal(0, main**0.5, 35)[level] + rng.normal(0, by_year**0.5, (15, 35))[year, level]
        )
    columns = {"year": year + 2001, "diver": diver, "month": month, "reef": reef}
    return pd.DataFrame(columns | {"cpue": rng.gamma(1 / 0.117, 0.117 * np.exp(eta))})


def toothfish(rows: int) -> pd.DataFrame:
    """15 years, 54 vessels of 8 nations, 4 depth classes; Tweedie with power 1.3 and phi 68.4."""
    rng = np.random.default_rng(3)
    year, depth = rng.integers(15, size=rows), rng.integers(4, size=rows)
    ship, hooks = _fleet(rng, year / 14, 54, 0.4), rng.integers(3000, 12000, rows)
    eta = np.linspace(-0.7, -1.6, 15)[year] + 0.1 * depth + rng.normal(0, 0.2, 8)[ship % 8]
    mean = hooks * np.exp(eta + rng.normal(0, 0.25, 54)[ship])
    columns = {
        "year": year + 1987,
        "nation": ship % 8,
        "depth": depth,
        "ship": ship,
        "hooks": hooks,
    }
    return pd.DataFrame(columns | {"catch": pg.tweedie.simulate(mean, 68.4, 1.3, seed=rng)})


def bycatch(rows: int) -> pd.DataFrame:
    """20 years, 12 months, 8 areas and 60 vessels, with a response for each family."""
    rng = np.random.default_rng(6)
    year, month, area = (rng.integers(count, size=rows) for count in (20, 12, 8))
    ship, hooks = _fleet(rng, year / 19, 60, 0.5), rng.integers(500, 3000, rows)
    depth = rng.normal(size=rows)
    eta = np.linspace(0.8, 0.2, 20)[year] + 0.3 * np.cos(month * np.pi / 6) + 0.1 * area
    eta += rng.normal(0, 0.35, 60)[ship]
    drift = scipy.signal.lfilter([0.25], [1, -0.7], rng.normal(size=(8, 20)))[area, year]
    absent = rng.random(rows) < scipy.special.expit(0.6 * depth - 0.15 * area)
    share = scipy.special.expit(eta - 1.5)

    def counts(eta: np.ndarray) -> np.ndarray:
        return rng.poisson(rng.gamma(1.5, hooks / 1500 * np.exp(eta) / 1.5))

    columns = {"year": year + 2000, "month": month + 1, "area": area, "ship": ship}
    responses = {
        "birds": counts(eta) * ~absent,
        "sharks": counts(eta + drift),
        "share": rng.beta(8 * share, 8 * (1 - share)),
        "turtles": counts(eta + 0.6 * np.sin(1.5 * depth)) * ~absent,
    }
    return pd.DataFrame(columns | {"hooks": hooks, "depth": depth} | responses)


def _bycatch(name: str, response: str, more: str, family: str, zi: str | None = None) -> Case:
    formula = f"{response} ~ year + month + area + {more}(1|ship)"
    model = pg.Model(formula, family=family, zi=zi, factors=["year", "month", "area"])
    return Case(name, bycatch, 8000, model, {"beta": "beta_family"}.get(family, family))


_ABALONE = pg.Model(
    "log(cpue) ~ year*season + year*zone + (1|diver)", factors=["year", "season", "zone"]
)
_VICTORIA = pg.Model(
    "cpue ~ year + (1|diver) + (1|month) + (1|reef) + (1|year:diver) "
    "+ (1|year:month) + (1|year:reef)",
    family="gamma",
    factors=["year", "diver", "month", "reef"],
)
_TOOTHFISH = pg.Model(
    "catch ~ year + nation + depth + offset(log(hooks)) + (1|ship)",
    family="tweedie",
    factors=["year", "nation", "depth"],
)
ABALONE = Case("abalone", abalone, 42_575, _ABALONE, "lmer")
ABALONE_10 = Case("abalone x 10", abalone, 425_750, _ABALONE, "lmer")
VICTORIA = Case("Victoria", victoria, 7_278, _VICTORIA, "gamma")
TOOTHFISH = Case("toothfish", toothfish, 15_712, _TOOTHFISH, "tweedie")
_EFFORT = "offset(log(hooks)) + "
_INFLATED = _bycatch("zero-inflated nbinom2", "birds", _EFFORT, "nbinom2", "~ area + depth")
BYCATCH = (
    _INFLATED,
    _bycatch("hurdle nbinom2", "birds", _EFFORT, "truncated_nbinom2", "~ year + area + depth"),
    _bycatch("nbinom2 with ar1", "sharks", f"{_EFFORT}ar1(year + 0|area) + ", "nbinom2"),
    _bycatch("beta", "share", "", "beta"),
    _bycatch("beta, a variance at zero", "share", "(1|year:month) + ", "beta"),
    replace(_INFLATED, rows=1500),
)
SMOOTH = _bycatch("zero-inflated smooth", "turtles", f"{_EFFORT}s(depth) + ", "nbinom2", "~ depth")
