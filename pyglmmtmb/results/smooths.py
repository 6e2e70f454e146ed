"""The table of a fit's smooths: how much each bends, whether it matters, and if k is enough."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..spec.expression import Name
from ..spec.links import Floats
from .covariance import Sparse
from .design import evaluate
from .fitted import Fitted
from .smooth_terms import Smooth, cells_along, records_of, smooths_of
from .working import given_variances, working_residuals

_KINDS = {"component": object, "term": object, "edf": float, "ref_df": float, "statistic": float}
_KINDS |= {"p_value": float, "test": object, "k": int, "pattern_p": float, "k_ok": bool}
# The p-values that show a pattern in the residuals: of a smooth near its k, and of any other.
PATTERN, STRONG_PATTERN = 1e-3, 1e-6


def is_near_k(edf: float, k: int) -> bool:
    """Whether the basis may hem a smooth in. A very small one can miss a pattern altogether."""
    return edf >= min(0.7 * k, k - 3)


def smooth_table(fit: Fitted) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = []
    for name, part in fit.estimates.parts.items():
        smooths = smooths_of(fit, [name])
        gam = part.gam
        tests = gam["tests"] if gam else [_tests(fit, smooth) for smooth in smooths]
        test = "chi-square" if gam.get("student_df") is None else "F"
        z, w = working_residuals(fit, name) if smooths else (np.empty(0), np.empty(0))
        for smooth, own in zip(smooths, tests, strict=False):
            k, p_value = len(smooth.positions), _pattern(fit, smooth, own[0], z, w)
            small = p_value < (PATTERN if is_near_k(own[0], k) else STRONG_PATTERN)
            rows.append((name, smooth.name, *own, test, k, p_value, not small))
        # mgcv lists its random terms after the smooths. They have a coefficient for every level.
        for at in range(len(smooths), len(tests)):
            term = fit.encoding.relabel(gam["labels"][at])
            rows.append((name, term, *tests[at], test, int(gam["sizes"][at]), np.nan, True))
    return pd.DataFrame(rows, columns=list(_KINDS)).astype(_KINDS)


def _tests(fit: Fitted, smooth: Smooth) -> tuple[float, float, float, float]:
    """edf, reference df, chi-square and p of a smooth whose penalised columns share a variance.

    Turn those columns so that their errors are independent, each with a share c of the prior
    variance left. The edf is the sum of 1 - c, and the reference df that of 1 - c^2, with 1 for
    each unpenalised column. The test is Wood's (2013), on that many of the least penalised ones.
    """
    found = fit.estimates
    values = np.concatenate([found.values, found.b])
    free = [at for at in smooth.positions[: smooth.fixed] if found.status[at] == "free"]
    variance = 0.0 if smooth.block is None else found.blocks[smooth.block].sigma[0, 0]
    own = np.array([*free, *smooth.positions[smooth.fixed :][: None if variance else 0]], np.intp)
    chosen = scipy.sparse.identity(len(values), format="csr")[own]
    joint, f = given_variances(fit, smooth.part, chosen), len(free)
    if not np.isfinite(joint).all():
        return (np.nan,) * 4
    left, axes = np.linalg.eigh(joint[f:, f:] / variance)
    left = np.clip(left, 1e-12, 1)
    edf, reference = f + (1 - left).sum(), f + (1 - left**2).sum()
    axes = axes / np.sqrt(left * variance)
    normal, slopes = axes.T @ values[own[f:]], joint[:f, f:] @ axes
    # The unpenalised columns are tested with what the others have in common with them.
    straight = values[own[:f]] - slopes @ normal
    statistic = straight @ np.linalg.pinv(joint[:f, :f] - slopes @ slopes.T) @ straight
    rank = max(int(reference + 0.95), 1)
    statistic += (normal[: rank - f] ** 2).sum()
    return edf, reference, statistic, scipy.special.chdtrc(rank, statistic)


def _pattern(fit: Fitted, smooth: Smooth, edf: float, z: Floats, w: Floats) -> float:
    """The p-value of the working residuals' means, in the cells of `finer_columns`.

    It is NaN if the records have no more cells than the smooth can follow already.
    """
    k = len(smooth.positions)
    if not len(records_of(fit, smooth)) or not np.isfinite(edf):
        return np.nan
    cells = finer_columns(fit, smooth).T
    # A skewed family's lone large residual is no pattern.
    scatter = cells.power(2) @ ((w * z) ** 2 / fit.repeats)
    variance = np.maximum(cells.power(2) @ w, scatter)
    known = variance > 0
    if known.sum() <= k + 1:
        return np.nan
    statistic = ((cells @ (w * z))[known] ** 2 / variance[known]).sum()
    return float(scipy.special.chdtrc(known.sum() - 1 - edf, statistic))


def finer_columns(fit: Fitted, smooth: Smooth) -> Sparse:
    """Steps that can follow more than the smooth can: about three cells for each coefficient."""
    rows = records_of(fit, smooth)
    frame, unit = fit.data.iloc[rows], np.ones(len(rows))
    if isinstance(smooth.by, Name) and not smooth.level:
        unit = evaluate(fit, smooth.by, frame)
        smooth = replace(smooth, columns=(*smooth.axes, *smooth.groups))
    curves = len(frame[list(smooth.groups)].drop_duplicates()) if smooth.groups else 1
    wanted = max(3 * len(smooth.positions) / curves, 20 * len(smooth.axes))
    cell = cells_along(fit, smooth, frame, min(wanted, len(rows) / curves / 5))
    return scipy.sparse.csr_array((unit, (rows, cell)), (fit.nobs, cell.max() + 1))
