"""Records whose fitted mean is at a limit, as in a year with no catch.

Their coefficient is infinite, or has an error so large that any value is within tolerance. The
records still determine it, so the other fit's value is judged by the mean that it gives them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..results.design import design_rows
from ..results.fit import Fit
from ..spec.links import Floats, mean_of
from .basis import Basis
from .reported import NOT_AT_LIMIT, Omission

# As shares of the records' mean distance from the limit: what is taken as being at it, and how
# near the other fit must come. Programs stop at a log of -15 to -30.
_AT_LIMIT, _NEAR = 1e-6, 1e-3


def short_of_limits(fit: Fit, basis: Basis) -> Iterator[Omission]:
    """The other's terms that leave such records' mean away from its limit."""
    part = fit.estimates.parts[basis.part]
    link = fit.link if basis.part == "cond" else "logit"
    if basis.part == "disp" or link not in ("log", "logit", "probit", "cloglog"):
        return

    def gap(eta: Floats, limit: int) -> Floats:
        with np.errstate(all="ignore"):
            return np.abs(mean_of(link, eta, part.offset) - limit)

    for limit in (0,) if link == "log" else (0, 1):
        ours = gap(part.eta, limit)
        # A probability has a scale of its own, even if every record is at the limit.
        typical = max(np.nanmean(ours), 0 if link == "log" else _NEAR)
        there = ours < _AT_LIMIT * typical
        if not there.any() or not basis.departures:
            continue
        X = design_rows(fit, fit.data, [basis.part], (), ())[basis.part].X
        moves = {name: X @ change for name, change in basis.departures.items()}
        # R's own coefficients say nothing of a level that it put at its limit.
        freed = np.any([np.abs(X @ each) > 1e-9 for each in basis.unseen], axis=0)
        start = np.where(np.isinf(part.eta) & freed, X @ basis.start, part.eta)
        theirs = start + sum(moves.values())
        short = there & (gap(theirs, limit) > _NEAR * typical)
        if short.any():
            name = max(moves, key=lambda each: np.abs(moves[each][short]).sum())
            yield Omission(name, "other", NOT_AT_LIMIT, fails=True)
