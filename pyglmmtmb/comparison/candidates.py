"""Candidate distributions for the same catches, ranked by AIC on one scale."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engines import GENERAL
from ..errors import DataError, Error, FitWarning, SpecError, warn
from ..results.fit import Fit
from ..results.means import Mean
from ..spec.links import Floats
from .gams import has_outside_scale, is_gam, is_restricted
from .nesting import check_comparable, check_reml, fixed_designs, masses, same_values


def compare(fits: Sequence[Fit] | Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank fits of the same records, best first. They need not be nested or share a family.

    A fit of z = f(y), such as log(y) or sqrt(y), gains sum(log |f'(y)|), which makes its
    likelihood one of y. `weight` is the Akaike weight. Failures of `pg.fit_many` are skipped.
    A GAM has mgcv's conditional AIC, which ranks it among GAMs and against lm and glm only.
    """
    fits = [fits] if isinstance(fits, Fit) else fits
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    named = {name: fit for name, fit in named.items() if not isinstance(fit, Error)}
    listed = list(named.values())
    check_comparable(listed)
    if quasi := [fit.family for fit in listed if fit.model.traits.quasi]:
        raise SpecError(
            f"The {quasi[0]} family has no likelihood, and so no AIC. Test nested fits with "
            "pg.anova, or use a family such as 'nbinom1', 'tweedie' or 'betabinomial'."
        )
    glms = [fit for fit in listed if not is_gam(fit) and has_outside_scale(fit)]
    if glms and any(map(is_gam, listed)):
        warn(
            f"glm takes the dispersion of {glms[0].model.formula} from its mean deviance and gam "
            "from the likelihood, which favours the GAM. Fit that one with engine='mgcv' too.",
            FitWarning,
        )
    if is_restricted(listed[0]):
        alike = all(same_values(fit.estimates.y, listed[0].estimates.y) for fit in listed)
        if not alike or len({(fit.family, str(fit.link)) for fit in listed}) > 1:
            raise SpecError("REML cannot compare families or transforms. Fit with reml=False.")
        check_reml(listed, [fixed_designs(fit) for fit in listed])
    first, _ = _original_scale(listed[0])
    rows = []
    for fit in listed:
        y, jacobian = _original_scale(fit)
        if not same_values(y, first):
            raise DataError(
                f"{fit.model.formula} and {listed[0].model.formula} are not fits of the same "
                "values. Give every model the same response, transformed or not."
            )
        _check_constants(fit, listed[0], first)
        loglik = fit.loglik + jacobian
        if not math.isfinite(loglik):
            raise SpecError(
                f"{fit.model.formula} has no finite likelihood on the scale of the data. Use "
                f"engine={GENERAL.name!r} with a named link, and no root of a response with zeros."
            )
        rows.append((fit.model.formula, str(fit.model.family), str(fit.link), fit.df, loglik))
    table = pd.DataFrame(
        rows, index=list(named), columns=["formula", "family", "link", "df", "loglik"]
    )
    table["deviance"] = -2 * table["loglik"]
    table["aic"] = table["deviance"] + 2 * table["df"]
    table["bic"] = table["deviance"] + math.log(listed[0].nobs) * table["df"]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    support = np.exp(-table["delta_aic"] / 2)
    return table.assign(weight=support / support.sum()).sort_values("aic", kind="stable")


def _original_scale(fit: Fit) -> tuple[Floats, float]:
    """The untransformed response, and the log Jacobian of the transform."""
    transform, found = Mean(fit, undo=True).transform, fit.estimates
    y = transform.undo(found.y)
    inner = y + transform.shift
    with np.errstate(all="ignore"):
        slope = {
            "log": 1 / inner,
            "logit": 1 / (inner * (1 - inner)),
            "power": transform.power * inner ** (transform.power - 1),
        }[transform.kind]
        counts = fit.repeats
        # A probability does not change with the scale.
        terms = np.where(masses(fit) == 1, 0, np.log(np.abs(transform.scale * slope)))
        return y, float(np.sum(counts * terms))


def _check_constants(fit: Fit, first: Fit, y: Floats) -> None:
    """With y + c, each zero gains about -log(c), so the least constant would always win."""
    a, b = (Mean(each, undo=True).transform.shift for each in (fit, first))
    zeros = (np.abs(y) <= 1e-12 * abs(b)) & (masses(fit) < 1)
    if zeros.any() and not math.isclose(a, b):
        raise SpecError(
            f"{fit.model.formula} and {first.model.formula} add different constants to a response "
            f"with {zeros.sum():,} zeros. The likelihood grows without limit as the constant "
            "falls, so it cannot choose one. Model the zeros, with family='tweedie' or a delta "
            "family; or set the indices side by side with pg.plots.models."
        )
