"""R's own lm and glm."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..errors import SpecError
from ..spec.expression import (
    Call,
    Expression,
    Name,
    assign,
    bracketed,
    column,
    r,
    rounded,
    total,
    vector,
)
from ..spec.families import VARIANCE_POWERS
from ..spec.links import PowerLink, link_name
from .engine import Engine, Half, Wanted


class Stats(Engine):
    name = package = "stats"
    controls = ("max_iter", "fast")
    trials = ("weighted groups", "fixed power")
    residual_df = True

    def prefers(self, wanted: Wanted) -> bool:
        usual = wanted.model.traits.name in ("gaussian", "poisson", "binomial")
        return usual and not wanted.special and not wanted.formulas.mixed

    def check(self, wanted: Wanted) -> None:
        refuse_feature(self, wanted.special)
        if wanted.formulas.mixed:
            raise SpecError(
                "The model has random terms, so the stats engine cannot fit it. "
                "Use engine='lme4' or 'glmmtmb'."
            )

    def r_call(self, half: Half, *, warm: bool, version: str) -> Call:
        return glm_call(half, glm_terms(half), warm=warm)


ENGINE = Stats()


def refuse_feature(engine: Engine, feature: str | None) -> None:
    if feature:
        raise SpecError(
            f"The {engine.name} engine cannot fit {feature}. Use engine='glmmtmb' or 'auto'."
        )


class Terms(NamedTuple):
    """A formula for lm, glm or lme4, its weights, and the parameters that it leaves free."""

    formula: Call
    weights: Expression | None
    free: np.ndarray
    mixed: bool


def glm_terms(half: Half) -> Terms:
    response, weights, offsets = half.response, half.weights, half.offsets("cond")
    if link_name(half.link) == "power" and offsets:
        response, weights, offsets = *_as_rate(half, response, weights, offsets), []
    fixed, free = _free_terms(half, offsets)
    random = half.random("cond")
    side = total(fixed, *(r("offset", x) for x in offsets), *random)
    return Terms(r("~", response, side), weights, free, bool(random))


def glm_call(half: Half, terms: Terms, *, warm: bool) -> Call:
    fit, family, link = half.fit, half.family.name, link_name(half.link)
    common = {"data": half.frame, "weights": terms.weights}
    if (family, link) == ("gaussian", "identity"):
        return r("lm", terms.formula, **common)
    start = rounded(fit.estimates.values[terms.free]) if warm and len(terms.free) else None
    tight = r("list", epsilon=1e-12, maxit=(fit.model.control or {}).get("max_iter", 200))
    call = r("glm", terms.formula, **common, family=glm_family(half), start=start, control=tight)
    # poisson() warns of every rate that is not a whole number.
    return r("suppressWarnings", call) if family == "poisson" and link == "power" else call


def glm_family(half: Half) -> Call:
    name, link, model = half.family.r_name, half.link, half.fit.model
    power = isinstance(link, PowerLink) and link.theta
    given: Any = r("power_link", power) if power else link_name(link)
    if name == "tweedie":
        return r("power_family", model.power, given if power else r("make.link", given))
    # PQL whose random terms are all held at zero is glm with a dispersion.
    quasi = model.method == "pql" and half.fit.estimates.route == "glm"
    return r(f"quasi{name}" if quasi and name in ("poisson", "binomial") else name, link=given)


def _as_rate(
    half: Half, response: Expression, weights: Expression | None, offsets: list[Expression]
) -> tuple[Expression, Expression]:
    power = half.fit.model.power or VARIANCE_POWERS[half.family.name]
    half.steps.append(
        "Under a power link the offset is an exposure E: the model is that of the rate y / E, "
        "with weights E^(2 - the variance's power)."
    )
    exposure = half.derive("exposure", r("exp", total(*offsets)))
    rate = half.derive("rate", r("/", bracketed(response), exposure))
    precision = r("^", exposure, r("(", r("-", 2, power)))
    return rate, r("*", weights, precision) if weights else precision


def _free_terms(half: Half, offsets: list[Expression]) -> tuple[Expression, np.ndarray]:
    """These engines hold a coefficient by moving it into `offsets`. Returns what is left."""
    found, fixed = half.fit.estimates, half.fixed("cond")
    positions = half.coefficients("cond")
    held = found.are("fixed")[positions]
    if not held.any():
        return fixed, positions
    design, frame = Name(half.table.fresh("design")), half.frame
    free, known = half.table.fresh("X"), half.table.fresh("held")
    values = vector(np.where(held, found.values[positions], 0).tolist())
    half.steps += [
        "Coefficients that are held move into an offset. X has the columns of the others.",
        assign(design, r("model.matrix", r("~", fixed), frame)),
        assign(column(frame, known), r("drop", r("%*%", design, values))),
    ]
    offsets.append(Name(known))
    if held.all():
        return vector([0]), positions[~held]
    kept = r("subset", design, select=vector((np.flatnonzero(~held) + 1).tolist()))
    half.steps.append(assign(column(frame, free), kept))
    return r("+", 0, Name(free)), positions[~held]
