"""A simulated stock that moves along a shelf, sampled by a survey or by a fleet that follows it."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd
import scipy

import pyglmmtmb as pg

from ..arithmetic.exact import crossed
from .sampling import Floats, Seed, Simulated

YEARS = np.arange(2011, 2017)
CELLS = crossed(X=np.arange(5.0, 240, 10), Y=np.arange(5.0, 120, 10)).assign(weight=100.0)
CELLS["area"] = [f"area {int(x // 60) + 1}" for x in CELLS["X"]]


@functools.cache
def _root() -> Floats:
    """Of the cells' Matern correlation, with a range of 80 km. No mesh is used."""
    apart = scipy.spatial.distance.cdist(*[CELLS[["X", "Y"]]] * 2) * np.sqrt(8) / 80 + 1e-9
    return np.linalg.cholesky(apart * scipy.special.k1(apart))


def drifting(seed: Seed = None, *, following: float = 1) -> Simulated:
    """150 Tweedie tows a year on a shelf of 240 by 120 km, in four areas from west to east.

    The stock halves, and its centre moves 120 km east, over patches that last and patches that
    change each year. A cell is fished in proportion to its density to the power `following`.
    The truth is each year's total over `CELLS`.
    """
    rng = np.random.default_rng(seed)
    patches = _root() @ rng.normal(size=(len(CELLS), len(YEARS) + 1))
    centre = np.linspace(60, 180, len(YEARS))
    shape = np.exp(
        0.6 * patches[:, -1:]
        + 0.4 * patches[:, :-1]
        - ((CELLS[["X"]].to_numpy() - centre) / 70) ** 2 / 2
    )
    density = shape / shape.mean(axis=0) * np.geomspace(4, 2, len(YEARS))
    years = []
    for year, here in zip(YEARS, density.T, strict=True):
        cells = rng.choice(len(CELLS), 150, p=here**following / (here**following).sum())
        catch = pg.tweedie.simulate(here[cells], 1.5, 1.4, seed=rng)
        years.append(CELLS.iloc[cells].drop(columns="weight").assign(year=year, density=catch))
    truth = pd.Series(CELLS["weight"].to_numpy() @ density, pd.Index(YEARS, name="year"))
    return Simulated(pd.concat(years, ignore_index=True), truth)
