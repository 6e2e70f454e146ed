"""What a GAM's likelihood can be set beside.

mgcv's is conditional: that of the records given the fitted smooths and random effects, charged for
by their effective degrees of freedom. It is the same quantity whether REML, ML or GCV chose the
smoothness, and a GLM's is its special case.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from ..engines import ENGINES, GENERAL, classical
from ..engines.choice import settle
from ..errors import SpecError
from ..fitting.formulas import read_formulas
from ..results.fit import Fit
from ..spec.model import Model


def is_gam(subject: Fit | Model) -> bool:
    """Whether it is, or would be, fitted by an engine whose likelihood is conditional."""
    name: str = subject.engine
    if isinstance(subject, Model):
        # Another engine's refusal is for the caller to meet, who may yet change the model.
        with contextlib.suppress(SpecError):
            name = settle(subject, read_formulas(subject)).engine.name
    return name in ENGINES and ENGINES[name].conditional_likelihood


def is_restricted(fit: Fit) -> bool:
    """Whether `fit.loglik` is a REML criterion."""
    return fit.reml and not is_gam(fit)


def has_outside_scale(fit: Fit) -> bool:
    """Whether a GAM's or a GLM's dispersion is estimated apart from the likelihood it goes into."""
    family = fit.model.traits.positive or fit.family
    return "disp" in fit.estimates.parts and family != "gaussian" and not fit.counts_records


def _takes_pearson(fit: Fit) -> bool:
    """bam and GCV put Pearson's dispersion into such a likelihood. gam otherwise maximises it."""
    by_gcv = ENGINES[fit.engine].criterion(fit.model, reml=fit.reml) == "GCV"
    return any(by_gcv or part.gam["bam"][0] for part in fit.estimates.parts.values() if part.gam)


def scales_differ(fits: Sequence[Fit]) -> bool:
    """Whether some have Pearson's dispersion in their likelihood, and others do not."""
    return len(set(map(_takes_pearson, fits))) > 1 and any(
        _takes_pearson(fit) and has_outside_scale(fit) for fit in fits
    )


def check_scales(fits: Sequence[Fit]) -> None:
    if scales_differ(fits):
        raise SpecError(
            "bam and GCV put Pearson's dispersion into this likelihood, and the other fits do not, "
            "which can move an AIC by hundreds. Fit them all with engine='mgcv' and one method, "
            "and with the same control={'bam': ...}. A model with no smooth never goes to bam."
        )


def check_beside_gam(gam: Fit, other: Fit) -> None:
    """Refuse a fit whose likelihood is not the GAM's kind."""
    if not is_gam(other) and other.engine != classical(mixed=False).name:
        raise SpecError(
            f"A GAM cannot be ranked or tested against a {ENGINES[other.engine].package} fit. "
            "mgcv's likelihood is conditional on its smooths and random effects, and the other's "
            "is integrated over them, so the same model gets two AICs. Fit all of them with "
            f"engine={gam.engine!r}, or all with engine={GENERAL.name!r}."
        )
    dispersed = all("disp" in fit.estimates.parts for fit in (gam, other))
    if gam.estimates.weighted and dispersed and gam.counts_records != other.counts_records:
        raise SpecError(
            f"A weight counts its record in one of the {gam.model.family} and {other.model.family} "
            "fits, and divides its variance in the other, so their likelihoods do not compare. "
            "Fit them without weights=."
        )


def smooth_columns(fit: Fit) -> set[str]:
    """The names of a GAM's unpenalised smooth coefficients, which mean nothing on their own."""
    found = fit.estimates
    return {
        found.names[at]
        for name, part in found.parts.items()
        for at, term in zip(found.positions(name), part.terms, strict=True)
        if term in part.gam.get("labels", ())
    }
