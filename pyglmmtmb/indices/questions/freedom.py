"""Can each part follow each time freely? Where one cannot, do the records want it to?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ...fitting.design import design_rows, effects_matrix, group_numbers
from ...fitting.encoding import combine_codes
from ...spec.links import Floats
from .misfit import SIGNIFICANT, means_by, working_residuals
from .probe import PARTS, Answer, Probe, size

QUESTION = "free times"
STRAIGHT = "straight line"
_KEYWORDS = {"cond": "the formula", "zi": "zi=", "presence": "presence=", "disp": "disp="}


def free_times(probe: Probe) -> Iterator[Answer]:
    time, plan = probe.time, probe.plan
    count = len(np.unique(probe.variants["times"].row))
    ways = {part: _ways(probe, part) for part in plan.mean.parts}
    factor = plan.columns.is_factor(time)
    if max(ways.values()) == 1 and count > 2 and not plan.columns.is_discrete(time):
        yield Answer(
            QUESTION,
            STRAIGHT,
            flagged=True,
            detail=f"{time} is fitted as a number, so this index is only a straight line on the "
            "link scale.",
            advice=f"For a value each {time}, fit again with factors=[{time!r}].",
        )
        return
    for part in (part for part in ways if ways[part] < count - 1):
        shift, p_value, absorbed = _wanted_shift(probe, part)
        trend = probe.shifted(part, shift)
        advice = f"Give {_KEYWORDS[part]} the term {time if factor else f'factor({time})'}"
        yield Answer(
            QUESTION,
            part,
            size(trend),
            p_value,
            p_value < SIGNIFICANT and probe.matters(trend),
            f"The {PARTS[part]} part cannot follow each {time}, and the records depart from it "
            f"(p = {p_value:.1g}). Freed, it would change the ratio between two times by about "
            f"{size(trend):.0%}.",
            advice + (f", or include its random term with random={absorbed}." if absorbed else "."),
        )


def _ways(probe: Probe, part: str) -> int:
    """The number of independent ways in which the part's predictor can differ between times."""
    found, row = probe.fit.estimates, probe.variants["times"].row
    rows = probe.at[part].gradient[probe.cells["times"][np.unique(row, return_index=True)[1]]]
    fixed = [at for at, status in enumerate(found.status) if status == "fixed"]
    design = rows[:, np.setdiff1d(rows.indices, fixed)].toarray()
    spread = np.ptp(design, axis=0)
    varying = spread > 1e-12 * np.abs(design).max(axis=0, initial=0)
    if not varying.any():
        return 0
    return int(np.linalg.matrix_rank((design - design[0])[:, varying] / spread[varying], 1e-9))


def _wanted_shift(probe: Probe, part: str) -> tuple[Floats, float, list[str]]:
    """Each time's mean working residual, its chi-squared test, and the terms that hid some of it.

    A random term within times, if the index leaves it out, takes up what the part cannot follow.
    """
    fit, when, count = probe.fit, probe.when, len(probe.times)
    z, w = working_residuals(fit, part)
    information = np.bincount(when, w, count)
    known = information > 0
    variance, absorbed = 1 / np.where(known, information, 1), []
    for at, block in enumerate(fit.estimates.blocks):
        if block.part != part or at in probe.plan.included:
            continue
        groups = group_numbers(fit, block, fit.data, True)
        pairs, cell = combine_codes([when, groups])
        within = len(pairs) == len(np.unique(groups))
        if within or len(block.levels) == 1:
            rows = design_rows(fit, fit.data, [part], [at], ())[part].effects[at]
            effects = fit.estimates.b[block.effects]
            Z = effects_matrix(rows, groups, max(groups.max() + 1, len(block.levels)))
            z = z + Z[:, : len(effects)] @ effects
            absorbed.append(block.group)
            # Several groups at one time are a sample, whose mean has an error of its own.
            share = np.bincount(cell, w) / np.where(known, information, 1)[pairs[:, 0]]
            sampled = np.bincount(pairs[:, 0], share**2, count) * np.diag(block.sigma).mean()
            variance += sampled * (len(pairs) > known.sum())
    shift = means_by(when, z, w, count)
    if known.sum() < 2:
        return shift * 0, 1.0, absorbed
    shift = np.where(known, shift - np.average(shift[known], weights=1 / variance[known]), 0)
    return shift, float(scipy.special.chdtrc(known.sum() - 1, shift**2 @ (1 / variance))), absorbed
