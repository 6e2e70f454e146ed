"""Are a random term's effects tied to when its groups fished? Then part of the trend is theirs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ...fitting.columns import numbers
from ...fitting.covariance import Sparse
from ...fitting.design import design_rows, group_numbers
from ...fitting.encoding import combine_codes
from ...fitting.estimates import Block
from ...fitting.result import Fit
from ...fitting.turnover import group_means, time_values, turnovers
from ...spec.links import Floats
from .probe import Answer, Probe, size

# The chance of a false alarm, over all the groups of a model.
SIGNIFICANT = 0.025


def turnover(probe: Probe) -> Iterator[Answer]:
    """A score test of each group's mean time as a covariate, and one step towards that fit.

    Adding gamma m to the model is giving the effects b the prior mean gamma m. With a = Sigma^-1 m
    and C the covariance of the errors in b, the score is a'b, the information a'Sigma a - a'C a,
    and anything else estimated moves by gamma times its covariance with a'b.
    """
    fit, time = probe.fit, probe.time
    allowed = {each.grouping(fit.data.columns) for each in turnovers(fit.model)}
    steps: dict[str, list[tuple[float, Floats]]] = {}
    for at, block in enumerate(fit.estimates.blocks):
        tested = block.grouping and time not in block.grouping and block.grouping not in allowed
        if tested and probe.timed and block.part in probe.plan.mean.parts:
            steps.setdefault(block.group, []).extend(_step(probe, at, block))
    steps = {group: found for group, found in steps.items() if found}
    for group, found in steps.items():
        p_value = float(scipy.special.chdtrc(len(found), sum(z**2 for z, _ in found)))
        trend = probe.trend(sum((change for _, change in found), np.zeros(len(probe.rows))))
        rises = trend @ probe.trend(np.where(np.isnan(probe.base), np.nan, probe.row_times))
        yield Answer(
            "turnover",
            group,
            size(trend),
            p_value,
            p_value < SIGNIFICANT / len(steps) and probe.matters(trend),
            f"The effects of {group} are tied to when each {group} fished (p = {p_value:.1g}), "
            f"which a random term assumes they are not. That makes the last {time} about "
            f"{size(trend):.0%} too {'high' if rises < 0 else 'low'} against the first.",
            f"Fit again with turnover={{{group!r}: {time!r}}}.",
        )


def _step(probe: Probe, at: int, block: Block) -> Iterator[tuple[float, Floats]]:
    """The normal score, and the change in the index, if this block's tie can be measured."""
    fit, count = probe.fit, len(block.levels)
    groups = group_numbers(fit, block, fit.data, True)
    within_times = len(combine_codes([probe.when, groups])[0]) == len(np.unique(groups))
    level = _level(fit, at, block)
    if within_times or count < 4 or level is None:
        return
    weights = numbers(fit.data[fit.model.weights]) if fit.model.weights else np.ones(fit.nobs)
    means = group_means(groups, time_values(fit.data[probe.time]), weights)[:count]
    precise = np.linalg.pinv(block.sigma, 1e-10, hermitian=True) @ level
    a, prior = np.kron(means, precise), (means @ means) * (level @ precise)
    gradient = probe.gradient("base")
    row = np.zeros((1, gradient.shape[1]))
    row[0, len(fit.estimates.values) :][block.effects] = a
    joint = _given_variances(fit, block.part, scipy.sparse.vstack([row, gradient]))
    score, information = a @ fit.estimates.b[block.effects], prior - joint[0, 0]
    if not (np.allclose(block.sigma @ precise, level, atol=1e-6) and information > 1e-7 * prior):
        return
    # The variance was estimated with the tie in it, from `count` groups: make the score a t.
    square, free = score**2 / information, count - fit.reml
    t = np.sqrt(square * (count - 2) / max(free - square, 1e-3))
    change = np.where(np.isnan(probe.base), np.nan, joint[0, 1:] * score / information)
    yield float(scipy.special.ndtri(max(scipy.special.stdtr(count - 2, -t), 1e-300))), change


def _level(fit: Fit, at: int, block: Block) -> Floats | None:
    """The effects that raise all of a group's records by 1, if the term has such."""
    if block.names == ("(Intercept)",):
        return np.ones(1)
    records = fit.data.iloc[:: max(fit.nobs // 2000, 1)]
    rows = design_rows(fit, records, [block.part], [at], ())[block.part].effects[at].toarray()
    level = np.linalg.lstsq(rows, np.ones(len(rows)), rcond=None)[0]
    return level if np.allclose(rows @ level, 1) else None


def _given_variances(fit: Fit, part: str, gradient: Sparse) -> Floats:
    """The covariance of these quantities if the variances and the dispersion were known."""
    found = fit.estimates
    spread = np.diag(found.covariance.V)
    others = [
        at
        for at, kind in enumerate(found.kinds)
        if kind in ("theta", "psi", "disp") and kind != part and spread[at] > 0
    ]
    selector = scipy.sparse.csr_array(
        (spread[others] ** -0.5, (np.arange(len(others)), others)), (len(others), gradient.shape[1])
    )
    joint = found.covariance.of(scipy.sparse.vstack([selector, gradient]))
    k = len(others)
    if np.isnan(joint[:k, :k]).any():
        return np.asarray(joint[k:, k:])
    return np.asarray(joint[k:, k:] - joint[k:, :k] @ np.linalg.pinv(joint[:k, :k]) @ joint[:k, k:])
