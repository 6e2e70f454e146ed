"""Seeded replicates of a simulation, and their Monte Carlo error."""

from __future__ import annotations

import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb.fitting.parallel import Batch

from .checks import Check, agrees
from .simulators.sampling import Seed

ENOUGH, FEWEST = 200, 10


def replicate(name: str, work: Callable[[Seed], dict[str, float]], replicates: int) -> pd.DataFrame:
    """One row for each replicate that gave an answer. The name and number make its seed."""
    seeds: list[Seed] = [[zlib.crc32(name.encode()), number] for number in range(replicates)]
    results = Batch().map(work, seeds, name)
    rows = [row for row in results if isinstance(row, dict)]
    if not rows:
        raise next(error for error in results if isinstance(error, pg.Error))
    return pd.DataFrame(rows)


def mc_error(values: pd.Series) -> float:
    """The standard error of a mean over replicates, which are independent though years are not."""
    return float(values.std() / np.sqrt(len(values)))


def usable(name: str, source: str, replicates: int, results: pd.DataFrame) -> Check:
    return agrees(
        f"{name}: replicates with a converged fit", source, replicates, len(results),
        replicates // 50, f"About {results['records'].mean():,.0f} simulated records each.",
    )  # fmt: skip
