"""Can each part follow each time freely? Where one cannot, do the records want it to?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ...records.encoding import combine_codes
from ...records.times import time_values
from ...results.design import group_numbers
from .misfit import Working
from .probe import PARTS, Answer, Probe, size

QUESTION = "free times"
# A constant zero part is usual, and often right. A main part that cannot follow time seldom is.
SIGNIFICANT = {False: 0.01, True: 0.1}
_KEYWORDS = {"cond": "the formula", "zi": "zi=", "presence": "presence=", "disp": "disp="}


def free_times(probe: Probe) -> Iterator[Answer]:
    time, plan = probe.time, probe.plan
    count = len(np.unique(probe.variants["times"].row))
    ways = {part: _ways(probe, part) for part in plan.mean.parts}
    factor = plan.columns.is_factor(time)
    if max(ways.values()) == 1 and count > 2 and not plan.columns.is_discrete(time):
        yield Answer(
            QUESTION,
            time,
            flagged=True,
            detail=f"{time} is fitted as a number, so this index is only a straight line on the "
            "link scale.",
            advice=f"For a value each {time}, fit again with factors=[{time!r}].",
        )
        return
    for part in (part for part in ways if ways[part] < count - 1):
        dropped = _of_time(probe, part)
        times = scipy.sparse.identity(len(probe.times), format="csr")[probe.when]
        working = Working(probe.fit, part, dropped)
        shift, _, p_value, others = working.add(times)
        if (clock := time_values(probe.fit.data[time])) is not None:
            # A drift matters most, and is found best on one degree of freedom.
            p_value = min(p_value, working.add((clock - clock.mean())[:, None]).p_value)
        trend = probe.shifted(part, others @ shift, shift)
        absorbed = [probe.fit.estimates.blocks[at].group for at in dropped]
        advice = f"Give {_KEYWORDS[part]} the term {time if factor else f'factor({time})'}"
        yield Answer(
            QUESTION,
            part,
            size(trend),
            p_value,
            p_value < SIGNIFICANT[part == "cond"] and probe.matters(trend),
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


def _of_time(probe: Probe, part: str) -> list[int]:
    """The part's random terms that are effects of time itself, and that the index leaves out."""
    fit, found = probe.fit, []
    for at, block in enumerate(fit.estimates.blocks):
        if block.part == part and at not in probe.plan.included:
            groups = group_numbers(fit, block, fit.data, True)
            if len(combine_codes([probe.when, groups])[0]) == len(np.unique(probe.when)):
                found.append(at)
    return found
