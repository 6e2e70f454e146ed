"""What the simulators share: record counts, a fleet that turns over, and drifting effort."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Seed = int | list[int] | None

# The correlation between a vessel's or diver's skill and how late it joins the fleet.
CREEP = 0.5


@dataclass(frozen=True)
class Simulated:
    """Simulated records, the true index by its row labels, and any true parameters by name."""

    data: pd.DataFrame
    truth: pd.Series
    parameters: dict[str, float] = field(default_factory=dict)


def records(counts: pd.Series, size: float = 1, *, least: int = 1) -> pd.DataFrame:
    """One row a record, with the labels of `counts` as columns. `size` scales the counts."""
    scaled = np.maximum(np.round(counts * size), np.minimum(counts, least)).astype(int)
    return counts.index.repeat(scaled).to_frame(index=False)


def share_out(total: float, weights: Any) -> Integers:
    """Whole numbers in proportion to `weights` that sum to `total`."""
    edges = np.round(total * np.cumsum(weights) / np.sum(weights)).astype(np.intp)
    return np.diff(edges, prepend=0)


def codes(data: pd.DataFrame, *columns: str) -> Integers:
    return np.asarray(data.groupby(list(columns), observed=True).ngroup(), np.intp)


def effects(rng: np.random.Generator, variance: float, data: pd.DataFrame, *group: str) -> Floats:
    """A normal effect for each group, given to its records."""
    number = codes(data, *group)
    return rng.normal(0, np.sqrt(variance), number.max() + 1)[number]


def fleet(rng: np.random.Generator, period: Integers, members: int, stay: int) -> Integers:
    """Who made each record. Members join in order, and stay for `stay` periods (3 at the ends)."""
    joined = np.round(np.linspace(3 - stay, period.max() - 2, members))
    activity = rng.integers(1, 4, members)
    member = np.empty(len(period), np.intp)
    for now in range(period.max() + 1):
        active = np.flatnonzero((joined <= now) & (now < joined + stay))
        turns = rng.permutation(np.repeat(active, activity[active]))
        member[period == now] = rng.permutation(np.resize(turns, (period == now).sum()))
    return member


def _joining(members: int) -> Floats:
    """How late each member joins, with mean 0 and variance about 1."""
    return np.linspace(-np.sqrt(3), np.sqrt(3), members)


def skills(rng: np.random.Generator, variance: float, members: int, creep: float) -> Floats:
    """Independent normal effects, dealt so that they correlate with joining order by `creep`."""
    score = creep * _joining(members) + np.sqrt(1 - creep**2) * rng.normal(size=members)
    return np.sort(rng.normal(0, np.sqrt(variance), members))[score.argsort().argsort()]


def era_skill(variance: float, members: int, creep: float, who: pd.Series) -> tuple[float, float]:
    """The mean and variance of `skills` among members of the records' average era.

    These are what a model with turnover= estimates. `who` made each record.
    """
    mean = creep * np.sqrt(variance) * _joining(members)[who].mean()
    return float(mean), variance * (1 - creep**2)


def drifting(rng: np.random.Generator, period: Integers, quality: Any) -> Integers:
    """A level for each record. Effort moves over the periods from poor levels to good ones."""
    rank = np.linspace(-0.8, 0.8, len(quality))[np.argsort(np.argsort(quality))]
    level = np.empty(len(period), np.intp)
    for now in range(period.max() + 1):
        weights = 1 + rank * (2 * now / period.max() - 1)
        counts = share_out((period == now).sum(), weights)
        level[period == now] = rng.permutation(np.repeat(np.arange(len(rank)), counts))
    return level


def dates(rng: np.random.Generator, year: Any, month: Any) -> pd.Series:
    day = rng.integers(1, 29, len(year))
    return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}))
