"""The call of lm, glm, lmer, glmer or glmmTMB that fits one model."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...spec.expression import Call, Expression, Name, is_call, names_in, rewrite
from ...spec.families import VARIANCE_POWERS
from ...spec.links import PowerLink, link_name
from .half import Half, total
from .steps import assign, bracketed, column, r, vector
from .tmb import Arguments, rounded, tmb_arguments

_FAMILIES = {"beta": "beta_family", "t": "t_family", "bell": "bell_family"}
# Links under which any coefficients give a valid mean, so that R's own start will do.
_FORGIVING = ("log", "logit", "probit", "cloglog")


def model_call(half: Half, *, warm: bool, versions: Mapping[str, str]) -> Call:
    """With `warm`, or under a link that R could not start on, it starts from the estimates."""
    fit, family, link = half.fit, half.family.name, link_name(half.link)
    linear = family == "gaussian" and link == "identity"
    forgiving = link in (_FORGIVING[1:] if half.family.support[1] == 1 else _FORGIVING)
    warm = warm or bool(fit.model.start) or not (linear or (forgiving and family != "gaussian"))
    if fit.engine == "glmmtmb":
        # glmmTMB starts these at a saddle point, or where the likelihood is zero.
        warm = warm or family in ("skewnormal", "ordbeta")
        return _glmmtmb(half, tmb_arguments(half, warm, versions["glmmTMB"]))
    response, weights = _response(half)
    offsets = half.offsets("cond")
    if link == "power" and offsets:
        response, weights, offsets = *_as_rate(half, response, weights, offsets), []
    fixed, free = _free_terms(half, offsets)
    random = half.random("cond")
    formula = r("~", response, total(fixed, *(r("offset", x) for x in offsets), *random))
    common: Arguments = {"data": half.frame, "weights": weights}
    control = fit.model.control or {}
    if fit.model.method == "pql" and random:
        common["weights"] = weights and r("with", half.frame, weights)
        return r("pql", formula, family=_family(half), REML=fit.reml, **common)
    if random and linear:
        tight = r("lmerControl", optimizer="bobyqa")
        return r("lmer", formula, **common, REML=fit.reml, control=tight)
    if random:
        tight = r("glmerControl", optimizer=control.get("optimizer", "bobyqa"))
        points = control.get("nAGQ")
        return r("glmer", formula, **common, family=_family(half), nAGQ=points, control=tight)
    if linear:
        return r("lm", formula, **common)
    start = rounded(fit.estimates.values[free]) if warm and len(free) else None
    tight = r("list", epsilon=1e-12, maxit=control.get("max_iter", 200))
    call = r("glm", formula, **common, family=_family(half), start=start, control=tight)
    # poisson() warns of every rate that is not a whole number.
    return r("suppressWarnings", call) if family == "poisson" and link == "power" else call


def _glmmtmb(half: Half, extra: Arguments) -> Call:
    model = half.fit.model
    response, weights = _response(half)

    def side(key: str) -> Expression:
        offsets = (r("offset", x) for x in half.offsets(key))
        plain = (rewrite(term, without_exp) for term in (half.fixed(key), *offsets))
        return total(*plain, *half.random(key), *half.smooths(key))

    @functools.cache
    def without_exp(node: Expression) -> Expression | None:
        """glmmTMB would take exp() for its covariance structure of that name."""
        return (
            half.derive("_".join(("exp", *names_in(node))), node) if is_call(node, "exp") else None
        )

    formula = r("~", rewrite(response, without_exp), side("cond"))
    zi = r("~", side("zi")) if "zi" in half.parts else None
    disp = None
    if model.disp and "disp" in half.parts:
        disp = r("~", 0 if model.disp == "~ 0" else side("disp"))
    return r(
        "glmmTMB", formula, data=half.frame, family=_family(half), ziformula=zi, dispformula=disp,
        weights=weights, REML=half.fit.reml, **extra,
    )  # fmt: skip


def _family(half: Half) -> Call:
    name, link = half.family.r_name, half.link
    power = isinstance(link, PowerLink) and link.theta
    given: Any = r("power_link", power) if power else link_name(link)
    if name in ("poisson", "binomial") and half.fit.estimates.route == "glm":
        name = f"quasi{name}" if half.fit.model.method == "pql" else name
    if name == "tweedie" and half.fit.engine != "glmmtmb":
        return r("power_family", half.fit.model.power, given if power else r("make.link", given))
    hurdle = name == "Gamma" and "zi" in half.parts
    return r("ziGamma" if hurdle else _FAMILIES.get(name, name), link=given)


def _response(half: Half) -> tuple[Expression, Expression | None]:
    """The response and weights. What glmmTMB makes of a weighted 0 or 1 depends on its version."""
    fit, y = half.fit, half.response
    if not fit.model.weights:
        return y, None
    weights = Name(half.table.names[fit.model.weights, False])
    binary = half.name == "presence" or np.isin(fit.estimates.y, (0, 1)).all()
    two_columns = isinstance(y, Call) and y.function == "cbind"
    if fit.engine != "glmmtmb" or not half.family.trials or not binary or two_columns:
        return y, weights
    failure = r("-", 1, bracketed(y))
    if (fit.estimates.weights != 1).any():
        return r("cbind", y, failure), weights
    return r("cbind", *(r("*", weights, bracketed(x)) for x in (y, failure))), None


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
    held = np.array([found.status[at] == "fixed" for at in positions], dtype=bool)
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
