"""Are a random term's effects tied to when its groups fished? Then part of the trend is theirs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ...records.columns import Integers, numbers
from ...records.encoding import combine_codes
from ...records.times import time_values
from ...records.turnover import group_means, turnovers
from ...results.design import design_rows, group_numbers
from ...results.estimates import Block
from ...results.fit import Fit
from ...results.working import given_variances
from ...spec.links import Floats
from .misfit import Working, informative_axes
from .probe import MATERIAL, Answer, Probe, size

# The chance of a false alarm over all of a model's groups: for a straight tie, and for a cubic.
STRAIGHT, CURVED = 0.02, 0.005
DEGREE = 3
# A drift is all in one direction, so half the usual size is worth a warning.
LEAST = MATERIAL / 2


def turnover(probe: Probe) -> Iterator[Answer]:
    """Score tests of each group's mean time as a covariate, and of its mean square and cube."""
    fit, time = probe.fit, probe.time
    times = time_values(fit.data[time])
    found: dict[str, list[Tie]] = {}
    for at, block in enumerate(fit.estimates.blocks):
        if block.in_mean or time in block.grouping or block.part not in probe.plan.mean.parts:
            continue
        groups = group_numbers(fit, block, fit.data, True)
        within_times = len(combine_codes([probe.when, groups])[0]) == len(np.unique(groups))
        if len(block.levels) > 3 and not within_times and (level := _level(fit, at, block)).any():
            found.setdefault(block.group, []).append(Tie(probe, block, level, groups, times))
    for group, ties in found.items():
        yield _answer(probe, group, ties, times, len(found))


def _answer(probe: Probe, group: str, ties: list[Tie], times: Floats | None, tests: int) -> Answer:
    """The straight tie's answer, unless that is not tested or only a curved one is found."""
    time = probe.time
    p_value, trend = _together(probe, ties, 0 if times is None else 1)
    flagged = p_value < STRAIGHT / tests and probe.matters(trend, least=LEAST)
    if flagged and times is not None:
        how = _direction(probe, trend, times)
        advice = f"Fit again with turnover={{{group!r}: {time!r}}}."
    else:
        curved, bent = _together(probe, ties, None)
        flagged = curved < CURVED / tests and probe.matters(bent)
        if flagged or np.isnan(p_value):
            p_value, trend = curved, bent
        how = f"changes the ratio between two times by about {size(trend):.0%}"
        advice = f"Fit {group} as a fixed factor, with no random term or turnover= for it."
    detail = (
        f"The effects of {group} are tied to when each {group} fished (p = {p_value:.1g}), "
        f"which a random term assumes they are not. That {how}."
    )
    return Answer("turnover", group, size(trend), p_value, flagged, detail, advice)


def _direction(probe: Probe, trend: Floats, times: Floats) -> str:
    """How far out the last time is against the first, in the first series."""
    known = np.isfinite(probe.base)
    first = probe.series[known] == probe.series[known][0]
    clock = np.zeros(len(probe.times))
    clock[probe.when] = times
    change = trend[first][np.argsort(clock[probe.row_times[known][first]])]
    error = np.expm1(change[0] - change[-1])
    side = "high" if error > 0 else "low"
    return f"makes the last {probe.time} about {abs(error):.0%} too {side} against the first"


def _together(probe: Probe, ties: list[Tie], most: int | None) -> tuple[float, Floats]:
    """The parts' tests as one, by Fisher's method, and the sum of their changes to the trend."""
    steps = [step for tie in ties for step in tie.step(most)]
    statistic = -2 * sum(np.log(max(p_value, 1e-300)) for p_value, _ in steps)
    change = sum((change for _, change in steps), probe.base * 0)
    p_value = scipy.special.chdtrc(2 * len(steps), statistic) if steps else np.nan
    return float(p_value), probe.trend(change)


class Tie:
    """One block's scores for its groups' mean powers of time, or shares of unordered times.

    Adding gamma m to the model is giving the effects b the prior mean gamma m. With a = Sigma^-1 m
    and C the covariance of the errors in b, the score is a'b, the information a'Sigma a - a'C a,
    and anything else estimated moves by gamma times its covariance with a'b. That needs no pass
    over the records. A singular Sigma does, and takes a scoring step on them instead.
    """

    def __init__(
        self, probe: Probe, block: Block, level: Floats, groups: Integers, times: Floats | None
    ) -> None:
        self.probe, self.fit, self.groups = probe, probe.fit, groups
        self.block = block
        self.means = _mean_times(probe, groups, times)
        added = (self.fit.data[each.column] for each in turnovers(self.fit.model))
        # The power that turnover= has put into the model is not tested again.
        self.first = int(any(_parallel(numbers(x), self.means[groups, 0]) for x in added))
        precise = np.linalg.pinv(block.sigma, 1e-10, hermitian=True) @ level
        left = self.fit.estimates.covariance.conditional[block.effects].sum()
        informed = left < 0.99 * np.trace(block.sigma) * len(block.levels)
        self.working = None
        if informed and np.allclose(block.sigma @ precise, level, atol=1e-6):
            self._from_covariance(level, precise)
        else:
            self.working = Working(self.fit, block.part)

    def _from_covariance(self, level: Floats, precise: Floats) -> None:
        found, gradient = self.fit.estimates, self.probe.gradient("base")
        means = self.means[: len(self.block.levels)]
        a, k = np.kron(means.T, precise), means.shape[1]
        rows = np.zeros((k, gradient.shape[1]))
        rows[:, len(found.values) :][:, self.block.effects] = a
        joint = given_variances(self.fit, self.block.part, scipy.sparse.vstack([rows, gradient]))
        self.prior = means.T @ means * (level @ precise)
        self.score, self.information = a @ found.b[self.block.effects], self.prior - joint[:k, :k]
        self.moves = joint[k:, :k]

    def step(self, most: int | None) -> Iterator[tuple[float, Floats]]:
        """The p-value, and the change in the index, for the first `most` columns if they count."""
        chosen = np.arange(self.means.shape[1])[self.first : most]
        if len(chosen) and self.working:
            step = self.working.add(self.means[self.groups][:, chosen])
            moved = step.others @ step.coefficients
            yield step.p_value, self.probe.gradient("base")[:, : len(moved)] @ moved
        elif len(chosen) and np.isfinite(self.information).all():
            square = np.ix_(chosen, chosen)
            axes = informative_axes(self.information[square], np.diag(self.prior[square]))
            normal, count = axes.T @ self.score[chosen], len(self.block.levels) - self.first
            k, explained = len(normal), normal @ normal
            if 0 < k < count - 1:
                # The variance was estimated with the tie in it, from `count` groups: use F.
                rest = max(count - self.fit.reml - explained, 1e-3) / (count - 1 - k)
                p_value = scipy.special.fdtrc(k, count - 1 - k, explained / k / rest)
                yield float(p_value), self.moves[:, chosen] @ axes @ normal


def _mean_times(probe: Probe, groups: Integers, times: Floats | None) -> Floats:
    """A column for each power of time or, if times have no order, for each of the commonest."""
    fit = probe.fit
    weights = numbers(fit.data[fit.model.weights]) if fit.model.weights else np.ones(fit.nobs)
    if times is None:
        commonest = np.argsort(-np.bincount(probe.when), kind="stable")[:20]
        columns = [(probe.when == time) * 1.0 for time in commonest]
    else:
        scaled = (times - times.mean()) / (times.std() or 1)
        columns = [scaled**power for power in range(1, DEGREE + 1)]
    return np.column_stack([group_means(groups, column, weights) for column in columns])


def _parallel(a: Floats, b: Floats) -> bool:
    return bool((a @ b) ** 2 >= 0.999 * (a @ a) * (b @ b) > 0)


def _level(fit: Fit, at: int, block: Block) -> Floats:
    """The effects that raise all of a group's records by 1, or zeros if the term has none such."""
    if block.names == ("(Intercept)",):
        return np.ones(1)
    records = fit.data.iloc[:: max(fit.nobs // 2000, 1)]
    rows = design_rows(fit, records, [block.part], [at], ())[block.part].effects[at].toarray()
    level = np.linalg.lstsq(rows, np.ones(len(rows)), rcond=None)[0]
    return level * np.allclose(rows @ level, 1)
