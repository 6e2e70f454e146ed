"""mgcv's gam and bam: every kind of smooth, and random effects as ridge penalties."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import SpecError
from ..spec.expression import Call, Expression, Name, r, total, vector
from ..spec.links import link_name
from ..spec.model import Model
from ..spec.smooths import beyond_one_variance, variables_of
from .engine import Engine, Half, Wanted

# The families whose parameters mgcv estimates beside the smoothness, by their names in mgcv.
_EXTENDED = {"tweedie": "tw", "nbinom2": "nb", "beta": "betar", "t": "scat"}
_PLAIN = (
    "gaussian", "gamma", "poisson", "binomial", "quasipoisson", "quasibinomial",
    "inverse_gaussian", "delta_gamma", "delta_lognormal",
)  # fmt: skip
_LINKS = {
    "nbinom2": ("log", "identity", "sqrt"),
    "beta": ("logit", "probit", "cloglog"),
    "t": ("identity", "log", "inverse"),
}
_OWN_CONTROLS = ("method", "select", "gamma", "bam", "discrete")


class Mgcv(Engine):
    name = package = "mgcv"
    built_on = "Matrix"
    controls = ("max_iter", "threads", *_OWN_CONTROLS)
    trials = ("weighted random groups", "fixed power")
    builds_smooths = conditional_likelihood = True

    def counts_records(self, model: Model) -> bool:
        return _is_extended(model)

    def has_reml(self, wanted: Wanted) -> bool:
        return True

    def prefers(self, wanted: Wanted) -> bool:
        """Only what plain glmmTMB has no way to write."""
        model, parts = wanted.model, wanted.formulas.parts.values()
        smooths = [smooth for terms in parts for smooth in terms.smooths]
        own = (
            model.knots
            or any(key in _OWN_CONTROLS for key in model.control or ())
            or any(term.written for terms in parts for term in terms.random if term.is_smooth)
            or any(map(beyond_one_variance, smooths))
            or any(isinstance(x, Call) for smooth in smooths for x in variables_of(smooth))
            or (smooths and model.traits.glm_only)
        )
        return bool(own) and not lacking(wanted)

    def check(self, wanted: Wanted) -> None:
        model, control = wanted.model, wanted.model.control or {}
        if feature := lacking(wanted):
            raise SpecError(f"mgcv has no {feature}. Leave that out, or use engine='glmmtmb'.")
        method = control.get("method")
        if method and model.reml is not None and model.reml != method.endswith("REML"):
            raise SpecError(f"reml={model.reml} is at odds with the method {method!r}. Keep one.")
        if method == "GCV.Cp" and _is_extended(model):
            fixed = "family=pg.Tweedie(power=1.3)" if model.traits.name == "tweedie" else ""
            raise SpecError(
                f"mgcv estimates the {model.traits.name} family's parameters by REML or ML, never "
                f"by GCV. Leave the method out{fixed and f', or fix the power: {fixed}'}."
            )
        reml = self.reml_by_default(wanted) if model.reml is None else model.reml
        if control.get("discrete") and not (reml and control.get("bam", True)):
            raise SpecError("Only bam, by REML, has discrete covariates. Leave discrete out.")
        if method == "fREML" and control.get("bam") is False:
            raise SpecError("Only bam has the method 'fREML'. Use 'REML' for gam.")

    def reml_by_default(self, wanted: Wanted) -> bool:
        return str((wanted.model.control or {}).get("method", "REML")).endswith("REML")

    def criterion(self, model: Model, *, reml: bool) -> str:
        by_gcv = (model.control or {}).get("method") == "GCV.Cp"
        return "GCV" if by_gcv else super().criterion(model, reml=reml)

    def likelihood_is_general(self, model: Model, route: str, *, weighted: bool) -> bool:
        return False

    def r_call(self, half: Half, *, warm: bool, version: str) -> Call:
        fit, control = half.fit, half.fit.model.control or {}
        part = half.parts["cond"]
        offsets = half.offsets("cond")
        # mgcv drops every offset but the first.
        offset = [r("offset", total(*offsets))] if offsets else []
        side = total(half.fixed("cond"), *half.smooths("cond"), *_ridges(half), *offset)
        ran = fit.estimates.parts[part].design["gam"]
        big, discrete = bool(ran["bam"][0]), bool(ran["rounded"][0])
        by_reml = "fREML" if big else "REML"
        knots = {name: vector(values) for name, values in half.knots().items()}
        return r(
            "bam" if big else "gam", r("~", half.response, side), data=half.frame,
            family=_family(half), weights=half.weights,
            method=by_reml if fit.reml else control.get("method", "ML"), discrete=discrete or None,
            knots=r("list", **knots) if knots else None, select=control.get("select") or None,
            gamma=control.get("gamma"),
        )  # fmt: skip


ENGINE = Mgcv()


def _is_extended(model: Model) -> bool:
    return model.traits.name in _EXTENDED and model.power is None


def lacking(wanted: Wanted) -> str | None:
    """The first feature of the model that mgcv does not have."""
    model, name = wanted.model, wanted.model.traits.name
    if name not in (*_PLAIN, *_EXTENDED):
        return f"{name} family"
    if wanted.power_link or link_name(wanted.link) not in _LINKS.get(name, model.traits.links):
        return f"{wanted.link} link for the {name} family"
    if name == "t" and model.weights:
        # scat() leaves the weights out of its expected information, from which Vp is made.
        return "valid errors for the t family with weights="
    for option in ("zi", "disp", "priors", "start"):
        if getattr(model, option):
            return f"{option}="
    if set(model.fix or ()) - ({"disp~(Intercept)"} if name == "nbinom2" else set()):
        return "fix=, except for a negative binomial's size"
    for terms in wanted.formulas.parts.values():
        for term in terms.random:
            if term.structure != "us" and not term.independent:
                return f"term like {term}"
    return None


def _family(half: Half) -> Call:
    model, link = half.fit.model, link_name(half.link)
    if model.power is not None:
        return r("Tweedie", model.power, link=link)
    theta = half.fit.family_params["theta"] if model.fix else None
    return r(_EXTENDED.get(half.family.name, half.family.r_name), theta=theta, link=link)


def _ridges(half: Half) -> Iterator[Expression]:
    """Each random term as s(group, bs = "re"), with a column for a slope or for joined groups."""
    for group, slope in half.single_effects("cond"):
        columns = (x if isinstance(x, Name) else half.derive("group", x) for x in (group, *slope))
        yield r("s", *columns, bs="re")
