"""The index of one step, made like the final index and on its times."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import SpecError
from ..indices.columns import Columns
from ..indices.grid import cells_of
from ..indices.nominal import scaling_weights
from ..indices.options import IndexOptions
from ..indices.result import Index
from ..indices.standardise import plan_of, unquestioned
from ..results.covariance import scale_rows
from ..results.design import chosen_blocks
from ..results.fit import Fit
from ..results.means import Mean
from ..spec import options
from ..spec.links import Floats


def step_index(step: Fit, final: Index) -> Index:
    """The step's index where the final one has a value, and scaled over those times alone.

    Scaled over others, the step would seem to move the whole series.
    """
    settings = _suited(step, final.settings)
    if settings.get("bias_correct"):
        settings["bias_correct"] = plan_of(step, final.time, **settings).has_effects
    index = unquestioned(step, final.time, **settings)
    table, target = index.table, _estimates_at(final, index)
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


def _estimates_at(index: Index, other: Index) -> Floats:
    """The index's values in the other's rows."""
    keys = [index.time, *index.by]
    rows = other.table[keys].astype(object)
    found = rows.merge(index.table.astype(dict.fromkeys(keys, object)), "left", keys)
    return found["estimate"].to_numpy()


def _suited(fit: Fit, settings: IndexOptions) -> IndexOptions:
    """The index keywords, less what names a column or group that this step does not have."""
    random = settings["random"]
    if random and random is not True:
        names, random = options.names(random, "random"), []
        for name in names:
            with contextlib.suppress(SpecError):
                chosen_blocks(fit, name)
                random.append(name)
    mean = Mean(fit, settings["part"], True, bool(settings["population_average"]))
    columns = Columns(mean, chosen_blocks(fit, random))
    known = {*columns.used, *columns.exposures}
    over = settings["over"]
    if over is None or isinstance(over, str | list | tuple | set):
        over = dict.fromkeys(options.names(over, "over"))
    if isinstance(over, Mapping):
        over = {column: given for column, given in over.items() if column in known} or None
    else:
        cells = cells_of(over)
        kept = [column for column in cells.columns if column in known]
        over = cells[list(dict.fromkeys([*kept, *{"weight"} & set(cells)]))] if kept else None
    at = {column: x for column, x in dict(settings["at"] or {}).items() if column in known}
    total = settings["total"] and over is not None
    follow = [column for column in options.names(settings["follow"], "follow") if column in known]
    return {**settings, "random": random, "over": over, "at": at, "total": total, "follow": follow}


def change(before: Index, after: Index) -> float:
    ratio = after.table["estimate"].to_numpy() / _estimates_at(before, after)
    ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
    return float(np.expm1(np.abs(np.log(ratio)).mean())) if len(ratio) else np.nan
