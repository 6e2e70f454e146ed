"""Recovery: over replicates of a simulated fishery, does the index find the truth as it claims?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .checks import EXPLAINED, FAIL, PASS, Check, agrees
from .replicates import ENOUGH, FEWEST, mc_error, replicate, usable
from .scores import BIAS, COVERAGE, DRIFT, LIMITS, NOMINAL, SPREAD, TIE, WARNED, Design, score

WORDS = {
    COVERAGE: "coverage of 95% intervals from the standard error, %",
    LIMITS: "coverage of the lower and upper limits, %",
    SPREAD: "actual error over stated error",
    BIAS: "bias of the index, %",
    DRIFT: "drift of the index from first year to last, %",
    NOMINAL: "drift of the nominal series, %",
    TIE: "indices that warn of turnover, %",
    WARNED: "indices with any warning, %",
    "length": "mean slope on length",
}


class Study:
    """One run's designs. Each is simulated once, though it may also be another's control."""

    def __init__(self, replicates: int) -> None:
        self.replicates = replicates
        self._results: dict[Design, pd.DataFrame] = {}

    def checks(self, design: Design) -> Iterator[Check]:
        yield usable(design.name, design.source, self._count(design), self._scores(design))
        for figure, target in _targets(design).items():
            row = self._judged(design, figure, target)
            yield self._explained(design, figure, row) if row.verdict == FAIL else row
        yield self._nominal(design)
        yield self._tie(design)
        yield self.measured(design, WARNED)

    def _count(self, design: Design) -> int:
        return max(int(self.replicates * design.share), min(self.replicates, FEWEST))

    def _scores(self, design: Design) -> pd.DataFrame:
        if design not in self._results:
            self._results[design] = replicate(
                design.name, partial(score, design), self._count(design)
            )
        return self._results[design]

    def measured(self, design: Design, figure: str) -> Check:
        values = self._scores(design)[figure]
        value, error = float(values.mean(skipna=False)), mc_error(values)
        if figure == SPREAD:
            value, error = np.sqrt(value), error / (2 * np.sqrt(value))
        name = f"{design.name}: {WORDS.get(figure, f'mean {figure} variance')}"
        return Check(name, design.source, ours=value, mc_error=error)

    def _judged(self, design: Design, figure: str, target: float) -> Check:
        row = self.measured(design, figure)
        if figure == LIMITS and design.draws:
            tolerance = 3 * self._binomial_error(target)
        elif figure in (COVERAGE, LIMITS):
            # A short run cannot place coverage within three points.
            tolerance = 3 + 3 * self._binomial_error(target) * (self.replicates < ENOUGH)
        elif figure == SPREAD:
            # On the log scale, so that errors twice and half as large are equally wrong.
            ratio = float(row.ours)
            tolerance = abs(np.expm1(np.sign(ratio - 1) * (0.1 + 3 * row.mc_error / ratio)))
        else:
            tolerance = (0.05 * abs(target) if target else 1) + 3 * row.mc_error
        judged = agrees(row.check, row.source, target, row.ours, tolerance)
        return replace(judged, mc_error=row.mc_error)

    def _binomial_error(self, percent: float) -> float:
        """The most that a mean of shares can vary: as if each replicate were all or nothing."""
        return float(np.sqrt(percent * (100 - percent) / self.replicates))

    def _explained(self, design: Design, figure: str, row: Check) -> Check:
        """A miss is explained if it is of the kind and size foreseen, and the control passes."""
        known = design.shortfall
        worst = known.worst.get(COVERAGE if figure == LIMITS else figure) if known else None
        if known is None or worst is None:
            return row
        target = float(row.published)
        bound = worst + np.sign(worst - target) * 3 * row.mc_error
        if not min(target, bound) <= float(row.ours) <= max(target, bound):
            note = f"The known shortfall explains only figures from {target:.3g} to {bound:.3g}."
            return replace(row, note=note)
        other = self._judged(known.control, figure, _targets(known.control)[figure])
        note = (
            f"{known.cause}, which explains as far as {worst:g}. {known.control.name}: "
            f"{other.ours:.3g} (Monte Carlo error {other.mc_error:.2g})."
        )
        return replace(row, verdict=EXPLAINED if other.verdict == PASS else FAIL, note=note)

    def _nominal(self, design: Design) -> Check:
        row = self.measured(design, NOMINAL)
        if not design.beats_nominal:
            return row
        drift = float(self.measured(design, DRIFT).ours)
        biased = abs(float(row.ours)) > abs(drift) + 3 * row.mc_error
        note = "It must exceed the index's by three Monte Carlo errors."
        return replace(row, verdict=PASS if biased else FAIL, note=note)

    def _tie(self, design: Design) -> Check:
        row = self.measured(design, TIE)
        if design.tie is None:
            return row
        low, high = design.tie
        inside = (
            low - 3 * self._binomial_error(low)
            <= float(row.ours)
            <= high + 3 * self._binomial_error(high)
        )
        note = f"It must be from {low} to {high}, give or take three binomial errors."
        return replace(row, verdict=PASS if inside else FAIL, note=note)


def _targets(design: Design) -> dict[str, float]:
    """What each figure should be.

    The truth is as likely to take any rank among B bootstrap draws, so their percentile limits
    cover (B - 1) / (B + 1) of the nominal level.
    """
    limits = 95 * (design.draws - 1) / (design.draws + 1) if design.draws else 95
    figures = {COVERAGE: 95, LIMITS: limits, SPREAD: 1, BIAS: 0, DRIFT: 0}
    return figures | design.simulate(0).parameters
