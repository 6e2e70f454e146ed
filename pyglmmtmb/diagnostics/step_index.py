"""The index of one step, made like the final index and on its times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..comparison.remaking import suited, values_at
from ..indices.nominal import scaling_weights
from ..indices.result import Index
from ..indices.standardise import unquestioned
from ..results.covariance import scale_rows
from ..results.fit import Fit


def step_index(step: Fit, final: Index) -> Index:
    """The step's index where the final one has a value, and scaled over those times alone.

    Scaled over others, the step would seem to move the whole series.
    """
    index = unquestioned(step, final.time, **suited(step, final.time, final.settings))
    table, target = index.table, values_at(final, index)
    both = table["estimate"].notna().to_numpy() & ~np.isnan(target)
    if both.sum() == table["estimate"].count() == final.table["estimate"].count():
        return index
    factor = np.where(both, 1, np.nan)
    if (relative_to := final.settings["relative_to"]) is not None:
        times = table[final.time].drop_duplicates().tolist()
        chosen, geometric = scaling_weights(relative_to, times, final.time)
        values = np.stack([target, table["estimate"]]).reshape(2, -1, len(times))
        base = both.reshape(-1, len(times)) & chosen
        with np.errstate(all="ignore"):
            ours, theirs = np.where(base, np.log(values) if geometric else values, 0).sum(axis=2)
            ratio = np.exp((ours - theirs) / base.sum(axis=1)) if geometric else ours / theirs
        factor *= ratio.repeat(len(times))
    scaled = {c: table[c] * factor for c in ("estimate", "se", "lower", "upper", "nominal")}
    blanked = {c: table[c].where(both) for c in ("cv", "log_se", "link", "link_se") if c in table}
    gradient = scale_rows(index.gradient, np.nan_to_num(factor))
    return replace(index, table=table.assign(**scaled, **blanked), gradient=gradient)


def change(before: Index, after: Index) -> float:
    ratio = after.table["estimate"].to_numpy() / values_at(before, after)
    ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
    return float(np.expm1(np.abs(np.log(ratio)).mean())) if len(ratio) else np.nan
