"""A simulated design, and how far one replicate's index is from its truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

import pyglmmtmb as pg

from .arithmetic.exact import components, series
from .simulators.sampling import Seed, Simulated

COVERAGE, LIMITS, SPREAD, BIAS, DRIFT = "coverage", "limits", "spread", "bias", "drift"
NOMINAL, TIE, WARNED = "nominal", "tie", "warned"


@dataclass(frozen=True, eq=False)
class Design:
    """A simulator and its analysis.

    additive: errors are differences, judged on `se`. Otherwise they are ratios, on `log_se`.
    beats_nominal: the nominal series is biased, by something that the model allows for.
    draws: take the errors and limits from a bootstrap of this many draws.
    share: of the run's replicates. Half is taken for a shortfall, and where a fit is slow.
    tie: the least and most of the indices, in %, that should warn of turnover.
    """

    name: str
    source: str
    simulate: Callable[[Seed], Simulated]
    model: pg.Model
    index: Callable[[pg.Fit], pg.Index]
    additive: bool = False
    beats_nominal: bool = True
    draws: int = 0
    share: float = 1
    tie: tuple[float, float] | None = None
    shortfall: Shortfall | None = None


@dataclass(frozen=True)
class Shortfall:
    """An assumption that a design breaks on purpose.

    `worst` has the figures that this can spoil, and how far. `control` is the design with the
    cause taken away, or allowed for.
    """

    cause: str
    control: Design
    worst: Mapping[str, float]


def score(design: Design, seed: Seed) -> dict[str, float]:
    """One replicate's figures. Those of the index are means over its rows."""
    sample = design.simulate(seed)
    fit, truth = design.model.fit(sample.data), sample.truth
    index = design.index(fit)
    table = _bootstrapped(index, design.draws, seed) if design.draws else series(index)
    table = table.reindex(truth.index)
    errors = _errors(design, table["estimate"], truth)
    z = errors / 100 / (table["se"] / truth.mean() if design.additive else table["log_se"])
    if design.draws:
        # An error measured from few draws makes the ratio Student's t. This is its normal score.
        z[:] = scipy.stats.norm.isf(scipy.stats.t.sf(z.abs(), design.draws - 1))
    estimates = pd.concat([components(fit)["variance"], fit.fixef()["estimate"]])
    return {
        "records": fit.nobs,
        COVERAGE: 100 * (z.abs() <= scipy.stats.norm.isf(0.025)).mean(),
        LIMITS: 100 * truth.between(table["lower"], table["upper"]).mean(),
        SPREAD: (z**2).mean(skipna=False),
        BIAS: errors.mean(skipna=False),
        DRIFT: _drift(errors),
        NOMINAL: _drift(_errors(design, table["nominal"], truth)),
        TIE: 100 * any("turnover=" in message for message in index.messages),
        WARNED: 100 * bool(index.messages),
    } | {name: estimates[name] for name in sample.parameters}


def _bootstrapped(index: pg.Index, draws: int, seed: Seed) -> pd.DataFrame:
    """The index's table, with the bootstrap's errors and limits in place of the delta method's."""
    own_seed = int(np.random.default_rng(seed).integers(2**32))
    drawn = pg.bootstrap(index, draws, seed=own_seed, progress=False).table
    drawn = drawn.set_index([index.time, *index.by])
    return drawn.assign(log_se=drawn["se"] / drawn["estimate"], nominal=series(index)["nominal"])


def _errors(design: Design, found: pd.Series, truth: pd.Series) -> pd.Series:
    """Errors in %: on the log scale, or as a share of the mean if values may be negative."""
    if design.additive:
        return 100 * (found - truth) / truth.mean()
    return 100 * pd.Series(np.log(found / truth))


def _drift(errors: pd.Series) -> float:
    """The change over the whole period in a straight line through the errors."""
    year = errors.index.get_level_values(0).to_numpy(float)
    return float(np.polyfit(year - year.mean(), errors, 1)[0] * np.ptp(year))
