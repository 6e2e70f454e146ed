"""From cells to the rows of an index: the policy for empty cells, weights, and rescaling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..errors import EstimabilityError
from ..records.columns import level_codes
from ..results.covariance import Sparse, scale_rows
from ..results.means import Mean, Predictors, nonzero_share
from ..spec.links import Floats
from .grid import Grid, describe
from .nominal import scaling_weights
from .options import IndexOptions


@dataclass(frozen=True)
class Series:
    """The rows of the table so far: values, and their gradient in everything estimated."""

    estimate: Floats
    gradient: Sparse
    # Rows at an upper limit, such as an encounter probability of 1, whose error is unknown.
    certain: np.ndarray
    # Rows by cells: the weight of each cell's mean, before any rescaling.
    weights: Sparse
    # Those means, with zero for any that cannot be estimated.
    cells: Floats


def average(
    mean: Mean,
    at: Predictors,
    grid: Grid,
    counts: np.ndarray,
    settings: IndexOptions,
    notices: list[str],
) -> Series:
    """Apply the policy for empty cells, and take each row's weighted mean or total."""
    value, gradient = mean.with_gradient(at)
    rows, policy = len(grid.keys), settings["empty"].lower()

    def by_row(values: np.ndarray) -> Floats:
        return np.bincount(grid.row, values, rows).astype(float)

    levels = {c: x for c, x in grid.held.items() if mean.fit.encoding.factor(c)}
    held = f" (with {describe(pd.DataFrame([levels]))})" if levels else ""
    known = np.isfinite(value)
    # A series with no records at some time is simply missing there.
    unfished = (counts == 0) & (by_row(~known) > 0)
    lacking = ~known & ~unfished[grid.row]
    if lacking.any():
        shown = [*grid.keys.columns, *grid.over]
        cells = describe(grid.cells.loc[lacking, shown])
        if policy == "raise":
            raise EstimabilityError(
                f"The data cannot estimate {lacking.sum():,} of the {len(value):,} cells of this "
                f"index: {cells}{held}. They have no records, are confounded "
                "with another term, or lie outside the link's range. Pass empty='nan' to leave "
                "those values missing, or empty='reweight' to average over the other cells; or "
                "choose other levels with at= and over=; or make the interaction a random term."
            )
        outcome = (
            "the values are missing" if policy == "nan" else "the other cells take their weight"
        )
        notices.append(f"The data cannot estimate {cells}, so {outcome}.")
    weight = np.where(known, grid.weight, 0)
    with np.errstate(all="ignore"):
        factor = (by_row(grid.weight) if settings["total"] else 1) / by_row(weight)
    gone = unfished | ~np.isfinite(factor) | ((by_row(lacking) > 0) & (policy == "nan"))

    with np.errstate(all="ignore"):
        nothing = nonzero_share(at) == 0
    if "cond" in at:
        nothing |= at["cond"].eta == -np.inf
    # Under a link that never reaches zero, R stops at some tiny mean instead.
    caught = (
        np.bincount(grid.record_row, grid.counted * (mean.fit.estimates.y != 0), rows)[grid.row] > 0
    )
    tiny = np.abs(value) < 1e-5 * np.abs(value[known]).max(initial=0)
    nothing |= tiny & ~caught & (counts[grid.row] > 0) & (mean.fit.model.traits.support[0] == 0)
    barren = ~gone & (by_row(weight * ~nothing) == 0)
    if barren.any():
        if (barren | gone).all():
            raise EstimabilityError(
                f"Every catch is zero in these cells{held}, so the index is zero throughout. "
                "Choose other levels with at=."
            )
        notices.append(
            f"Every catch is zero in {describe(grid.keys[barren])}{held}, so the index there has "
            "no finite log or error. It is missing, and is left out of any mean."
        )
    gone |= barren
    free = np.any([np.isfinite(part.eta) for part in at.values()], axis=0)
    if mean.fit.model.traits.trials:
        free &= at["cond"].eta != np.inf
    certain = ~gone & (by_row(weight * free) == 0)
    if certain.any():
        notices.append(
            f"Every record is positive in {describe(grid.keys[certain])}{held}, so the value there "
            "is at its limit and has no standard error."
        )
    entries = weight * np.where(gone, 0, factor)[grid.row]
    averaging = scipy.sparse.csr_array(
        (entries, (grid.row, np.arange(len(value)))), (rows, len(value))
    )
    means = np.where(known, value, 0)
    estimate = np.where(gone, np.nan, averaging @ means)
    return Series(estimate, averaging @ gradient, certain, averaging, means)


def rescale(
    series: Series, nominal: Floats, grid: Grid, times: Sequence[Any], settings: IndexOptions
) -> tuple[Series, Floats]:
    """Divide each series by a mean D of its own values: d(I/D) = (dI - (I/D) dD) / D."""
    relative_to, estimate = settings["relative_to"], series.estimate
    time = str(grid.keys.columns[0])
    chosen, geometric = scaling_weights(relative_to, times, time)
    owner = np.arange(len(estimate)) // len(times)
    wanted = chosen[level_codes(grid.keys[time], times)]
    present = ~np.isnan(estimate)
    named = not (isinstance(relative_to, str) and relative_to in ("mean", "geometric_mean"))
    absent = wanted & ~present & (np.bincount(owner, present) > 0)[owner]
    if named and absent.any() and settings["empty"] == "raise":
        raise EstimabilityError(
            f"relative_to needs {describe(grid.keys[absent])}, which has no value. Choose other "
            "times, or pass empty='reweight' to use those that have one."
        )
    base = wanted & present
    if named and settings["empty"] == "nan":
        base &= (np.bincount(owner, absent) == 0)[owner]

    def divisor(values: Floats) -> tuple[Floats, Floats]:
        """D for each row, and its derivative in that row's own value."""
        used = base & ~np.isnan(values)
        with np.errstate(all="ignore"):
            share = used / np.bincount(owner, used)[owner]
            terms = np.where(used, np.log(values) if geometric else values, 0)
            centre = np.bincount(owner, share * terms)[owner]
            if geometric:
                return np.exp(centre), np.where(used, share * np.exp(centre) / values, 0)
        return centre.astype(float), np.where(used, share, 0)

    scale, slope = divisor(estimate)
    if (base & (estimate <= 0 if geometric else scale <= 0)).any():
        raise EstimabilityError(
            f"The index is not above zero at {describe(grid.keys[base & (estimate <= 0)])}, so it "
            "cannot be divided by that. Leave relative_to out, and use index.differences()."
        )
    membership = scipy.sparse.csr_array((np.ones(len(owner)), (np.arange(len(owner)), owner)))
    divisors = membership @ (membership.T @ scale_rows(series.gradient, slope))
    ratio = estimate / scale
    gradient = series.gradient - scale_rows(divisors, np.nan_to_num(ratio))
    with np.errstate(all="ignore"):
        scaled = nominal / divisor(nominal)[0]
    rescaled = replace(
        series, estimate=ratio, gradient=scale_rows(gradient, np.nan_to_num(1 / scale))
    )
    return rescaled, np.where(np.isfinite(scaled), scaled, np.nan)
