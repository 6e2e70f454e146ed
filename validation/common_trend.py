"""Tests for a common trend in lobster growth: how often each rejects a trend that is common."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import pyglmmtmb as pg

from .checks import Check, agrees
from .published import GROWTH
from .replicates import mc_error, replicate, usable
from .simulators import growth
from .simulators.sampling import Seed

NAME = "Common trend"


def _wald(seed: Seed) -> dict[str, float]:
    fit = growth.JOINT.fit(growth.combined(seed, common_trend=True).data)
    p_value = growth.common_trend_test(fit)["p_value"].iloc[0]
    return {"records": fit.nobs, "rejects": 100 * (p_value < 0.05)}


def _likelihood_ratio(seed: Seed) -> dict[str, float]:
    data = growth.combined(seed, common_trend=True).data
    table = pg.add_terms(growth.MIXED, data, ["year:super_area"], progress=False)
    return {"rejects": 100 * (table["p_value"][1] < 0.05)}


def checks(replicates: int) -> Iterator[Check]:
    results = replicate(NAME, _wald, replicates)
    yield usable(NAME, GROWTH, replicates, results)
    row = agrees(
        f"{NAME}: false rejections at 5% by Wald's F, %", GROWTH, 5, results["rejects"].mean(),
        300 * np.sqrt(0.05 * 0.95 / replicates),
    )  # fmt: skip
    yield replace(row, mc_error=mc_error(results["rejects"]))
    rejects = replicate(NAME, _likelihood_ratio, max(replicates // 4, 10))["rejects"]
    yield Check(
        f"{NAME}: false rejections at 5% by the chi-squared likelihood ratio, %", GROWTH, 5,
        rejects.mean(), mc_error=mc_error(rejects),
        note=f"{len(rejects)} replicates. Maximum likelihood underestimates the year-by-location "
        "variance when most cells have a coefficient of their own.",
    )  # fmt: skip
