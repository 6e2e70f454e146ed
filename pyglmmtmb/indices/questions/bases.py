"""Does a smooth with too small a basis leave part of its effect to be read as the trend?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ...errors import listing
from ...results.smooth_terms import smooths_of
from ...results.smooths import finer_columns, smooth_table
from .misfit import Working
from .probe import PARTS, Answer, Probe, size

BASIS_SIZE = "basis size"


def small_bases(probe: Probe) -> Iterator[Answer]:
    """Offer finer steps to the smooths that leave a pattern, but for those that are the trend."""
    fit, plan = probe.fit, probe.plan
    moving = {probe.time, *plan.outline.follow}
    smooths = [x for x in smooths_of(fit, plan.mean.parts) if moving.isdisjoint(x.columns)]
    if not smooths:
        return
    table = smooth_table(fit).query("not k_ok")
    small = set(zip(table["component"], table["term"], strict=True))
    for part in plan.mean.parts:
        if not (own := [x for x in smooths if x.part == part and (part, x.name) in small]):
            continue
        step = Working(fit, part).add(scipy.sparse.hstack([finer_columns(fit, x) for x in own]))
        change = step.others @ step.coefficients
        # The steps have no value in the index's cells, so the predictor's level is kept as it is.
        level = np.mean(probe.at[part].gradient[probe.cells["base"]][:, : len(change)] @ change)
        trend = probe.shifted(part, change, np.full(len(probe.times), -level))
        named = listing(dict.fromkeys(x.term for x in own))
        yield Answer(
            BASIS_SIZE,
            f"{named} ({part})",
            size(trend),
            step.p_value,
            probe.matters(trend),
            f"In the {PARTS[part]} part, the records depart from {named}, and what is missed is "
            f"read as abundance. It moves the ratio between two times by about {size(trend):.0%}.",
            "Raise k, take the log of a skewed column, or leave out records with far values. "
            "See fit.smooths().",
        )
