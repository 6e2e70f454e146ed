"""lme4's lmer and glmer, and PQL, whose steps are linear mixed fits."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import SpecError
from ..spec.expression import Call, r
from ..spec.model import Model
from . import stats
from .engine import Engine, Half, Wanted


class Lme4(Engine):
    name = package = "lme4"
    built_on = "Matrix"
    controls = ("max_iter", "optimizer", "optCtrl", "nAGQ", "fast")
    optimisers = ("nloptwrap", "bobyqa", "Nelder_Mead")
    trials = ("weighted random groups",)
    joint_errors = False

    def prefers(self, wanted: Wanted) -> bool:
        model = wanted.model
        usual = model.traits.name in ("gaussian", "poisson", "binomial") and not wanted.special
        own = (wanted.linear and not model.start) or "nAGQ" in (model.control or {})
        return usual and wanted.formulas.mixed and own

    def check(self, wanted: Wanted) -> None:
        model, control = wanted.model, wanted.model.control or {}
        if not wanted.pql:
            stats.refuse_feature(
                self, wanted.special or (model.power and "the tweedie family") or None
            )
            if not wanted.formulas.mixed:
                raise SpecError(
                    "The model has no random terms, so the lme4 engine cannot fit it. "
                    "Use engine='stats'."
                )
            if model.start and model.engine == self.name:
                raise SpecError(
                    "The lme4 engine finds its own start. Remove start=, or use glmmtmb."
                )
        if "nAGQ" in control and (wanted.linear or wanted.pql):
            raise SpecError("nAGQ is for glmer's likelihood, which this model does not use.")
        several = any(len(terms.random) > 1 for terms in wanted.formulas.parts.values())
        if control.get("nAGQ", 1) > 1 and several:
            raise SpecError("glmer allows nAGQ above 1 for one random intercept only. Remove nAGQ.")

    def reml_by_default(self, wanted: Wanted) -> bool:
        return wanted.linear

    def without_random_terms(self) -> Engine:
        return stats.ENGINE

    def cautions(self, model: Model, route: str, *, weighted: bool) -> Iterator[str]:
        if _unreliable(model, route):
            yield (
                "glmer's variance components and log-likelihood are unreliable for a family with a "
                "dispersion, and differ between lme4 versions. Use engine='glmmtmb'."
            )

    def likelihood_is_general(self, model: Model, route: str, *, weighted: bool) -> bool:
        return not (weighted or _unreliable(model, route) or "nAGQ" in (model.control or {}))

    def r_call(self, half: Half, *, warm: bool, version: str) -> Call:
        fit, terms = half.fit, stats.glm_terms(half)
        if not terms.mixed:
            return stats.glm_call(half, terms, warm=warm)
        formula, frame, weights = terms.formula, half.frame, terms.weights
        family = stats.glm_family(half)
        if fit.model.method == "pql":
            weights = weights and r("with", frame, weights)
            return r("pql", formula, family=family, REML=fit.reml, data=frame, weights=weights)
        if (half.family.name, half.link) == ("gaussian", "identity"):
            tight = r("lmerControl", optimizer="bobyqa")
            return r("lmer", formula, data=frame, weights=weights, REML=fit.reml, control=tight)
        control = fit.model.control or {}
        tight = r("glmerControl", optimizer=control.get("optimizer", "bobyqa"))
        return r(
            "glmer", formula, data=frame, weights=weights, family=family,
            nAGQ=control.get("nAGQ"), control=tight,
        )  # fmt: skip


ENGINE = Lme4()


def _unreliable(model: Model, route: str) -> bool:
    return "glmer" in route and bool(model.traits.dispersion)
