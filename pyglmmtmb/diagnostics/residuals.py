"""The records against simulations from the fit: quantile residuals, and Candy's envelope."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..results.fit import Fit, need_fit
from ..results.means import Mean, zero_part
from ..results.observed import Simulator, moments, record_counts
from ..results.prediction import fitted_predictors
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.links import Floats
from .common import plots
from .draws import drawn_fit

ERROR_RATE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class QuantileResiduals(Shown):
    """`table` has observed, fitted and residual, on the records' own row labels.

    `tests` has a row for each test that suits the family, with statistic, p_value, verdict
    ("pass" or "warn", at 5%) and detail.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    n: int
    messages: tuple[str, ...]
    fit: Fit

    @property
    def residuals(self) -> pd.Series:
        return self.table["residual"]

    @property
    def ok(self) -> bool:
        """Whether every test passes."""
        return bool((self.tests["verdict"] == "pass").all())

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the QQ plot, and the residuals against the fitted values."""
        return plots().residuals(self, ax=ax)

    def summary(self) -> Summary:
        facts = {"Quantile residuals": f"{len(self.table):,} records, {self.n:,} simulations"}
        return Summary.of(facts, {"": self.tests}, self.messages)


def quantile_residuals(
    fit: Fit, n: int = 250, *, seed: Any = 0, draw: bool = True
) -> QuantileResiduals:
    """Each record's place among `n` simulated ones, uniform on (0, 1) if the model is right.

    r = (B + U (T + 1)) / (n + 1), with B simulations below the record, T equal to it, and U
    uniform. Uniformity is tested by Kolmogorov and Smirnov's D. Dispersion (the sum of squared
    Pearson residuals) and the count of zeros are ranked among their simulated values, two-sided;
    their statistic is observed over mean simulated.

    The simulations are conditional on one draw of the parameters and random effects from their
    joint normal approximation, which keeps each test at its error rate. `draw=False` conditions
    on the estimates instead; these fit the records too well, so its p-values are only a guide.
    """
    need_fit(fit, "pg.quantile_residuals")
    # With fewer, a two-sided rank test could never reach 5%.
    n, rng = options.count(n, "n", 39), _generator(seed)
    source = drawn_fit(fit, rng) if options.flag(draw, "draw") and fit.converged else fit
    simulate, y = Simulator(source, conditional=True), fit.estimates.y
    mean, variance = moments(source, fitted_predictors(source))
    # Student's t with few degrees of freedom has no variance.
    variance = np.where(np.isinf(variance), 1, variance)
    precision = np.divide(1, variance, out=np.zeros(len(y)), where=variance > 0)

    def statistics(values: Floats) -> tuple[float, float]:
        return float(np.nansum(precision * (values - mean) ** 2)), float((values == 0).sum())

    below, tied = np.zeros((2, len(y)), np.int32)
    simulated, near = np.empty((n, 2)), 1e-12 * np.abs(y)
    for at in range(n):
        values = simulate(rng)
        gap = values - y
        below += gap < -near
        tied += np.abs(gap, out=gap) <= near
        simulated[at] = statistics(values)
    residual = (below + rng.random(len(y)) * (tied + 1)) / (n + 1)
    table = pd.DataFrame(
        {"observed": y, "fitted": Mean(fit)(fitted_predictors(fit)), "residual": residual},
        index=fit.data.index,
    )
    tests = _tests(fit, residual, statistics(y), simulated)
    return QuantileResiduals(table, tests, n, _cautions(fit), fit)


def _generator(seed: Any) -> np.random.Generator:
    """A stream of its own, since the records may have been simulated with this very seed."""
    return options.generator(seed).spawn(1)[0]


def _tests(
    fit: Fit, residual: Floats, observed: tuple[float, float], simulated: Floats
) -> pd.DataFrame:
    def ranked(at: int) -> tuple[float, float]:
        value, others = observed[at], simulated[:, at]
        tail = min((others <= value).sum(), (others >= value).sum())
        ratio = value / others.mean() if others.any() else np.inf if value else 1.0
        return ratio, min(1.0, 2 * (tail + 1) / (len(others) + 1))

    distance, p_value = scipy.stats.kstest(residual, "uniform")
    rows = {"uniformity": (distance, p_value, f"The quantiles are out by up to {distance:.1%}.")}
    family = fit.model.traits
    if not (family.trials and (fit.estimates.size == 1).all()):
        ratio, p_value = ranked(0)
        rows["dispersion"] = (ratio, p_value, f"The variance is {ratio:,.2f} times the model's.")
    if (family.support[0] == 0 and not family.open) or zero_part(fit):
        counted = f"{observed[1]:,.0f} zeros, against {simulated[:, 1].mean():,.1f} expected."
        rows["zeros"] = (*ranked(1), counted)
    tests = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "p_value", "detail"])
    tests.insert(2, "verdict", np.where(tests["p_value"] <= ERROR_RATE, "warn", "pass"))
    return tests.rename_axis("test")


def _cautions(fit: Fit) -> tuple[str, ...]:
    notes = []
    if not fit.converged:
        notes.append("The fit did not converge, so these simulations may mislead.")
    if (record_counts(fit) != 1).any():
        notes.append(
            f"The weights, {fit.model.weights}, count records, but each is simulated once, so "
            "the stated error rates do not hold."
        )
    return tuple(notes)


@dataclass(frozen=True, repr=False, eq=False)
class Envelope(Shown):
    """`table` has the sorted residuals as `observed`, on their records' row labels, with the
    `expected`, `lower` and `upper` of each rank. `level` is the exact coverage at one rank."""

    table: pd.DataFrame
    level: float
    n: int
    messages: tuple[str, ...]
    fit: Fit

    @property
    def outside(self) -> float:
        """The share of ranks outside the envelope. Neighbours move together, so it is no test."""
        table = self.table
        return float(1 - table["observed"].between(table["lower"], table["upper"]).mean())

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the sorted residuals in their envelope; see `pg.plots.envelope`."""
        return plots().envelope(self, ax=ax)

    def summary(self) -> Summary:
        facts = {
            "Envelope": f"{self.level:.0%} at each rank, from {self.n:,} simulations",
            "Outside": f"{self.outside:.1%} of {len(self.table):,} sorted residuals",
        }
        return Summary.of(facts, {"": self.table}, self.messages, most_rows=10)


def envelope(fit: Fit, n: int = 100, *, seed: Any = 0, level: float = 0.96) -> Envelope:
    """Candy's (2004) envelope for the sorted residuals y - E(y), given the random effects.

    Each of `n` simulated sets of residuals is sorted. At each rank the limits are the k-th least
    and greatest, with k = floor((n + 1)(1 - level) / 2), so the coverage is 1 - 2k / (n + 1).
    """
    need_fit(fit, "pg.envelope")
    tail = (1 - options.coverage(level)) / 2
    n = options.count(n, f"For level={level:g}, n", int(np.ceil(1 / tail - 1 - 1e-9)))
    k, rng = int((n + 1) * tail + 1e-9), _generator(seed)
    simulate, mean = Simulator(fit, conditional=True), Mean(fit)(fitted_predictors(fit))
    # Only the k extremes of each rank are kept: the lowest, and the highest with signs changed.
    extremes, total = np.full((k, 2, fit.nobs), np.inf), np.zeros(fit.nobs)
    entering, leaving = np.empty((2, 2, fit.nobs))
    for _ in range(n):
        values = np.subtract(simulate(rng), mean, out=entering[0])
        values.sort()
        total += values
        np.negative(values, out=entering[1])
        for kept in extremes:
            np.maximum(kept, entering, out=leaving)
            np.minimum(kept, entering, out=kept)
            entering, leaving = leaving, entering
    table = (
        pd.DataFrame({"observed": fit.estimates.y - mean}, index=fit.data.index)
        .sort_values("observed", kind="stable")
        .assign(expected=total / n, lower=extremes[-1, 0], upper=-extremes[-1, 1])
    )
    return Envelope(table, 1 - 2 * k / (n + 1), n, _cautions(fit), fit)
