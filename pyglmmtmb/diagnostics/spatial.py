"""Whether neighbouring residuals are alike: Moran's I within each time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ..errors import DataError, Error
from ..records.columns import Integers, level_codes, like, missing, select, sorted_levels
from ..results.covariance import Sparse
from ..results.fit import Fit, need_fit
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.links import Floats
from ..spec.positions import looks_like_degrees
from .common import guess_time, keep_apart
from .coverage import Finding
from .places import fitted_positions, fitted_records, position_names, positions
from .residuals import ERROR_RATE, QuantileResiduals, quantile_residuals

# With fewer positions than this, I is too far from normal to be tested.
LEAST_POSITIONS = 10
# In a large data set a correlation below this is significant, and still harmless.
NOTABLE = 0.1
_COLUMNS = ("records", "positions", "moran", "expected", "se", "p_value")


@dataclass(frozen=True, repr=False, eq=False)
class SpatialPattern(Shown):
    """`table` has each time's records, positions, moran, expected, se and p_value.

    `moran` is the mean excess of I over its expectation, with each time weighted by 1 / se^2. It
    is about the correlation between neighbours. `p_value` tests it, one-sided.
    """

    table: pd.DataFrame
    moran: float
    se: float
    p_value: float
    time: str | None
    columns: tuple[str, ...]
    messages: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether no pattern is found, at 5%."""
        return self.p_value > ERROR_RATE

    def summary(self) -> Summary:
        within = f", within each {self.time}" if self.time else ""
        facts = {
            "Spatial pattern": f"{'none found' if self.ok else 'found'} over "
            f"{' and '.join(self.columns)}{within}",
            "Moran's I": f"{self.moran:.3f} from its expectation (SE {self.se:.2g}, "
            f"p = {self.p_value:.2g})",
        }
        return Summary.of(facts, {"": self.table}, self.messages, most_rows=60)


def spatial_pattern(
    fit: Fit | QuantileResiduals,
    time: str | Literal[False] | None = None,
    *,
    data: Any = None,
    columns: Sequence[str] | None = None,
    neighbours: int = 8,
    seed: Any = 0,
) -> SpatialPattern:
    """Test whether the residuals of nearby records at one time are more alike than by chance.

    I = (n / sum w) z'Wz / z'z, where z has the centred normal scores of `quantile_residuals`, and
    W joins each position to its `neighbours` nearest. The m records of one position and time are
    one z, their sum over sqrt(m). The mean and variance of I are those over all permutations.

    time: by default it is guessed, as in `pg.check`. False takes all the records together.
    data: the table that was fitted, if the model lacks the position or the time.
    columns: the two coordinates. By default, those of the fit's field or smooth of position.
    """
    model = fit.fit if isinstance(fit, QuantileResiduals) else fit
    need_fit(model, "pg.spatial_pattern")
    neighbours = options.count(neighbours, "neighbours")
    records = fitted_records(model, data)
    names = position_names(model, records, columns)
    points = positions(records, names)
    if looks_like_degrees(points, names):
        points = _on_the_globe(points)
    column = guess_time(model) if time is None else time or None
    keep_apart([column or ""], _COLUMNS)
    levels, codes = times_of(records, column)
    residuals = fit if isinstance(fit, QuantileResiduals) else quantile_residuals(fit, seed=seed)
    z = normal_scores(residuals)
    rows = [_one_time(points[codes == at], z[codes == at], neighbours) for at in range(len(levels))]
    table = pd.DataFrame(rows, columns=_COLUMNS[:-1])
    excess, weights = table["moran"] - table["expected"], table["se"] ** -2
    if not weights.sum():
        raise DataError(
            f"The test needs {LEAST_POSITIONS} different positions at one time. Give a coarser "
            "time, or time=False."
        )
    table["p_value"] = scipy.special.ndtr(-excess / table["se"])
    if column:
        table.insert(0, column, like(levels, records[column]).array)
    moran, se = float((excess * weights).sum() / weights.sum()), float(weights.sum() ** -0.5)
    p_value = float(scipy.special.ndtr(-moran / se))
    return SpatialPattern(table, moran, se, p_value, column, names, residuals.messages)


def pattern_findings(fit: Fit, time: str | None) -> Iterator[Finding]:
    """The row of `pg.check`, for a fit with a field or a smooth of position."""
    if not (fit.converged and fitted_positions(fit)):
        return
    try:
        found = spatial_pattern(quantile_residuals(fit, 50), time or False)
    except Error as error:
        yield Finding("spatial pattern", "note", f"It was not tested. {error}")
        return
    yield Finding(
        "spatial pattern",
        "pass" if found.p_value > 0.01 else "note" if found.moran < NOTABLE else "warn",
        f"Neighbouring residuals have a correlation of {found.moran:.2f} (Moran's I, "
        f"p = {found.p_value:.2g}).",
        "That makes the errors too small. Look at pg.plots.residual_map, and try a field for each "
        "time, a finer mesh or a larger k, or a random term for the trip.",
    )


def normal_scores(residuals: QuantileResiduals) -> Floats:
    return np.asarray(scipy.special.ndtri(residuals.residuals.to_numpy()))


def times_of(records: pd.DataFrame, time: str | None) -> tuple[tuple[Any, ...], Integers]:
    """The times in order, and each record's place among them. With no column there is one."""
    if time is None:
        return (None,), np.zeros(len(records), dtype=np.intp)
    values = select(records, [time], "The records")[time]
    if missing(values).any():
        raise DataError(f"{time} has missing values. Fill or drop those records first.")
    levels = sorted_levels(values)
    return levels, level_codes(values, levels)


def _on_the_globe(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _one_time(points: Floats, z: Floats, neighbours: int) -> tuple[float, ...]:
    sites, site, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    n = len(sites)
    if n < LEAST_POSITIONS:
        return len(z), n, np.nan, np.nan, np.nan
    k = min(neighbours, n // 3)
    nearest = scipy.spatial.KDTree(sites).query(sites, k + 1)[1][:, 1:]
    W = scipy.sparse.csr_array((np.ones(n * k), nearest.ravel(), k * np.arange(n + 1)), (n, n))
    return len(z), n, *moran(np.bincount(site.ravel(), z - z.mean()) / np.sqrt(counts), W)


def moran(values: Floats, W: Sparse) -> tuple[float, float, float]:
    """I, with its mean and SD over all permutations of the values (Cliff and Ord)."""
    z, n = values - values.mean(), float(len(values))
    both = W + W.T
    s0, s1, s2 = W.sum(), both.multiply(both).sum() / 2, (both.sum(axis=1) ** 2).sum()
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    square = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    square -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = square / ((n - 1) * (n - 2) * (n - 3) * s0**2) - 1 / (n - 1) ** 2
    return n / s0 * (z @ (W @ z)) / (z @ z), -1 / (n - 1), np.sqrt(variance)
