"""Correct programs define standard errors in two ways. Compare with the engine that shares the
other's way, provided that it gives the same coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..comparison.gams import is_gam
from ..engines import ENGINES, GENERAL, classical
from ..errors import Error
from ..results.fit import Fit
from ..spec.families import Tweedie
from .likelihood import refit
from .lineup import Lineup, Rules, line_up
from .models import dispersion_method
from .reported import Reported

_REASONS = {
    False: "glm takes the dispersion from Pearson's statistic, and glmmTMB from the likelihood",
    True: "lme4's standard errors take the variances as known, and glmmTMB's carry their error",
}


def like_with_like(fit: Fit, reported: Reported, rules: Rules) -> tuple[Lineup, str | None]:
    """The pairs, and a sentence if they are those of a refit on another engine."""
    lineup = line_up(fit, reported, rules)
    stated = (
        reported.dispersion not in (None, dispersion_method(fit))
        and reported.family == _main_family(fit)
        and not (_mixed(fit) or reported.reml)
    )
    if (stated or _errors_differ(lineup)) and (twin := _twin(fit)):
        again = line_up(twin, reported, rules)
        if stated or not _errors_differ(again):
            return again, (
                f"To compare like with like, the model was refitted with engine={twin.engine!r}, "
                f"which gives the same coefficients: {_REASONS[_mixed(fit)]}."
            )
    return lineup, None


def _errors_differ(lineup: Lineup) -> bool:
    return any(row.se_excess > lineup.rules.se_tolerance for row in lineup.rows)


def _main_family(fit: Fit) -> str:
    """The family of the main formula, which in a delta model is that of the positive half."""
    return fit.model.traits.positive or fit.family


def _mixed(fit: Fit) -> bool:
    return any(block.part == "cond" for block in fit.estimates.blocks)


def _twin(fit: Fit) -> Fit | None:
    family = _main_family(fit)
    linear = fit.family == "delta_lognormal" or (family, fit.link) == ("gaussian", "identity")
    possible = linear if _mixed(fit) else family in ("gaussian", "gamma", "tweedie")
    # The engines read weights differently, and a GAM's errors follow neither convention.
    if (
        not possible
        or (is_gam(fit) and fit.estimates.blocks)
        or fit.model.weights
        or not fit.converged
    ):
        return None
    changes: dict[str, Any] = {"engine": GENERAL.name}
    if ENGINES[fit.engine].full_likelihood:
        mixed = bool(fit.estimates.blocks)
        changes = {"engine": classical(mixed=mixed).name, "reml": fit.reml and mixed}
        if "power" in fit.family_params:
            changes["family"] = Tweedie(fit.family_params["power"])
    try:
        twin = refit(fit, **changes)
    except Error:
        return None
    ours, theirs = fit.fixef(), twin.fixef()
    if not twin.converged or not ours.index.equals(theirs.index):
        return None
    return None if np.any(abs(ours["estimate"] - theirs["estimate"]) > 0.01 * ours["se"]) else twin
