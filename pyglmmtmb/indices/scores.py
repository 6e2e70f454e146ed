"""The derivative of each record's negative log-likelihood in its linear predictors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..bridge.client import call
from ..results.design import Predictor
from ..results.fit import Fit
from ..results.means import Mean
from ..results.observed import record_law
from ..results.prediction import fitted_predictors
from ..spec import distributions as d
from ..spec.families import FAMILIES, Family
from ..spec.links import Floats, link_name, mean_of

# By part, a value for each record.
ByPart = Mapping[str, Floats]

# The exponential families, whose variance gives their score.
_EXPONENTIAL = (
    d.GAUSSIAN, d.GAMMA, d.TWEEDIE, d.POISSON, d.BINOMIAL, d.NBINOM2, d.INVERSE_GAUSSIAN,
)  # fmt: skip
# TMB's tape is made for this many records at a time, which bounds its memory.
_TAPE = 20_000
# Where R's own fit puts the predictor of a separated record.
_FAR = 30.0


def scores(fit: Fit, moves: Sequence[ByPart]) -> Floats:
    """Moves by records by parts: the scores, with the fitted predictors shifted by each move.

    Every move shifts the same parts. A record that tells nothing of a part has a score of zero.
    """
    found, traits, parts = fit.estimates, fit.model.traits, list(moves[0])
    family = FAMILIES[traits.positive] if traits.positive else traits
    rows = np.flatnonzero(found.y > 0) if traits.positive else np.arange(fit.nobs)
    answer = np.zeros((len(moves), fit.nobs, len(parts)))
    own = [name for name in parts if name != "presence"]
    if own == ["cond"] and "zi" not in found.parts and family.distribution in _EXPONENTIAL:
        for each, move in zip(answer, moves, strict=True):
            each[rows, parts.index("cond")] = _from_variance(fit, family, move["cond"])[rows]
    elif own:
        for some in np.array_split(rows, -(-len(rows) // _TAPE)):
            shifts = [{name: move[name][some] for name in own} for move in moves]
            for each, given in zip(answer, _from_density(fit, family, some, shifts), strict=True):
                for name in own:
                    each[some, parts.index(name)] = given[name]
    for at, name in enumerate(parts):
        part = found.parts[name]
        if name == "presence":
            chances = scipy.special.expit([part.eta + part.offset + move[name] for move in moves])
            answer[:, :, at] = found.weights * (chances - (found.y > 0))
        answer[:, part.at_limit | np.isnan(part.eta), at] = 0
    return answer


def _logged(fit: Fit) -> bool:
    """Whether the positive part was fitted as a Gaussian model of log y."""
    return fit.model.traits.positive == "gaussian"


def _from_variance(fit: Fit, family: Family, shift: Floats) -> Floats:
    """(mu - y) mu' / Var(y), which is also the score of a quasi-likelihood."""
    at, y = fitted_predictors(fit), fit.estimates.y
    step = Mean(fit).step("cond", at["cond"])
    main = at["cond"] = replace(at["cond"], eta=at["cond"].eta + shift)
    cell = record_law(fit, at)
    with np.errstate(all="ignore"):
        if _logged(fit):
            error, slope = cell.eta - np.log(y), np.ones(len(y))
        else:
            up, down = (mean_of(fit.link, main.eta + s * step, main.offset) for s in (1, -1))
            error, slope = cell.mu - y, (up - down) / (2 * step)
        # A probability that rounds to 0 or 1 has no variance, and no longer moves.
        variance = family.distribution.variance(cell)
        return np.where(variance == 0, 0, fit.repeats * error * slope / variance)


def _from_density(
    fit: Fit, family: Family, rows: np.ndarray, moves: Sequence[ByPart]
) -> Sequence[ByPart]:
    """By TMB's automatic derivative of glmmTMB's density, in these records."""
    found = fit.estimates

    def finite(part: Predictor) -> Floats:
        # A predictor that cannot be estimated is one on which the record does not depend.
        return np.nan_to_num((part.eta + part.offset)[rows], nan=1, posinf=_FAR, neginf=-_FAR)

    at = fitted_predictors(fit)
    request = {
        "y": np.log(found.y[rows]) if _logged(fit) else found.y[rows],
        "size": found.size[rows],
        "weights": found.weights[rows],
        "family": {key: getattr(family, key) for key in ("name", "r_name", "trials")},
        "link": "identity" if _logged(fit) else link_name(fit.link),
        "eta": {name: finite(part) for name, part in at.items() if name != "presence"},
        "psi": found.values[found.positions("psi")],
        "moves": list(moves),
    }
    return list(call("scores", request).value)
