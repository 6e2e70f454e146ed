"""The bias of Candy's criteria (7) and (9) for the Tweedie power, against maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import pyglmmtmb as pg
from pyglmmtmb.comparison.profiles import Profile

from .checks import Check, agrees
from .published import TOOTHFISH
from .replicates import mc_error, replicate, usable
from .simulators import toothfish
from .simulators.sampling import Seed

POWER = toothfish.LONGLINE["power"]
GRID = (1.02, 1.1, 1.18, 1.26, 1.34, 1.42)
SIZE = 0.15


def _least(profile: Profile) -> float:
    """The least of a cubic through the profile, which is finer than the grid."""
    table = profile.table.dropna()
    fine = np.linspace(GRID[0], GRID[-1], 401)
    curve = np.polyval(np.polyfit(table["power"], table["excess"], 3), fine)
    return float(fine[curve.argmin()])


def _study(
    name: str, replicates: int, *, vessels: bool = False, hooks: float = toothfish.HOOKS
) -> Iterator[Check]:
    def once(seed: Seed) -> dict[str, float]:
        data = toothfish.longline(seed, size=SIZE, vessels=vessels, hooks=hooks).data
        model = toothfish.GLMM if vessels else toothfish.GLM
        profile = pg.profile_power(model, data, GRID, progress=False)
        if profile.ml_estimate is None:
            raise pg.FitError("The fit with a free power did not converge.")
        found = {"quasi": _least(profile), "likelihood": profile.ml_estimate}
        return found | {"records": len(data), "zeros": 100 * (data["catch"] == 0).mean()}

    results = replicate(name, once, replicates)
    yield usable(name, TOOTHFISH, replicates, results)
    yield Check(
        f"{name}: mean power by criterion ({9 if vessels else 7})", TOOTHFISH, POWER,
        results["quasi"].mean(), mc_error=mc_error(results["quasi"]),
        note=f"{results['zeros'].mean():.1f}% of catches are zero.",
    )  # fmt: skip
    error = mc_error(results["likelihood"])
    row = agrees(
        f"{name}: mean power by maximum likelihood", TOOTHFISH, POWER, results["likelihood"].mean(),
        0.01 + 3 * error,
    )  # fmt: skip
    yield replace(row, mc_error=error)


def checks(replicates: int) -> Iterator[Check]:
    """Each replicate takes seven fits and the bias is large, so a few replicates are enough."""
    few = max(replicates // 10, 4)
    yield from _study("Power, GLM", 2 * few)
    yield from _study("Power, GLMM", few, vessels=True)
    yield from _study("Power, GLM with 5 times the effort", few, hooks=5 * toothfish.HOOKS)
