"""The doctor's tiny models. Each has estimates in closed form, worked out here without R."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, lambertw

from ..results.fit import Fit
from ..spec.families import Tweedie
from ..spec.model import Model

_LAYOUT = np.array([[3.0, 5, 4], [8, 7, 10], [5, 7, 5], [12, 9, 11], [6, 8, 9]])
_COUNT = np.array([0, 4, 2, 0, 7, 3, 0, 0, 5, 1, 6, 0, 3, 9, 2])
_EFFORT = np.array([1, 2, 1, 3, 4, 2, 1, 2, 5, 1, 3, 1, 2, 6, 4])
_WEIGHT = np.array([3, 1, 2, 1, 1, 4, 2, 1, 1, 3, 1, 2, 5, 1, 2])

RECORDS = pd.DataFrame(
    {
        "y": _LAYOUT.ravel() + _EFFORT,
        "group": np.repeat(np.arange(len(_LAYOUT)), _LAYOUT.shape[1]),
        "count": _COUNT,
        "effort": _EFFORT,
        "weight": _WEIGHT,
        "two": 2,
    }
)


@dataclass(frozen=True)
class Trial:
    """`read` takes from the model's fit the numbers that must equal `expected`."""

    tests: str
    model: Model
    read: Callable[[Fit], Sequence[float]]
    expected: Sequence[float]


def _one_way(*, mixed: bool, weighted: bool) -> Trial:
    """Balanced groups of n, where REML gives Var(group) = (MSB - MSW) / n and Var(residual) = MSW.

    A weight of two divides each record's variance, so it doubles the residual's.
    """
    n, means = _LAYOUT.shape[1], _LAYOUT.mean(axis=1)
    within = _LAYOUT.var(axis=1, ddof=1).mean()
    effects = [means.mean(), means.var(ddof=1) - within / n] if mixed else means
    terms = "1 + (1|group)" if mixed else "0 + factor(group)"
    return Trial(
        "groups and an offset",
        Model(f"y ~ {terms} + offset(effort)", weights="two" if weighted else None),
        lambda fit: [*fit.fixef()["estimate"], *fit.varcomp()["variance"]],
        [*effects, within * (2 if weighted else 1)],
    )


def _fixed_power(power: float) -> Trial:
    """With Var(y) = phi mu^p and effort e, the rate is sum(w y e^(1-p)) / sum(w e^(2-p))."""
    rate = np.average(_COUNT / _EFFORT, weights=_WEIGHT * _EFFORT ** (2 - power))
    return Trial(
        "weights, an offset and a fixed Tweedie power",
        Model("count ~ offset(log(effort))", family=Tweedie(power), weights="weight"),
        lambda fit: [np.exp(fit.fixef()["estimate"].iloc[0]), fit.family_params["power"]],
        [rate, power],
    )


def _zero_inflated() -> Trial:
    """The Poisson mean solves mu / (1 - e^-mu) = m, the mean positive count; (1 - p) mu is y's."""
    m = np.average(_COUNT, weights=_WEIGHT * (_COUNT > 0))
    mu = m + lambertw(-m * np.exp(-m)).real
    return Trial(
        "a zero part",
        Model("count ~ 1", family="poisson", zi="~ 1", weights="weight"),
        lambda fit: [
            np.exp(fit.fixef()["estimate"].iloc[0]),
            expit(fit.fixef("zi")["estimate"].iloc[0]),
        ],
        [mu, 1 - np.average(_COUNT, weights=_WEIGHT) / mu],
    )


TRIALS = {
    "weighted groups": _one_way(mixed=False, weighted=True),
    "weighted random groups": _one_way(mixed=True, weighted=True),
    "random groups": _one_way(mixed=True, weighted=False),
    "fixed power": _fixed_power(1.2),
    "zero part": _zero_inflated(),
}
