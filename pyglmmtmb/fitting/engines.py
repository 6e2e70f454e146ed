"""Which engine fits a model, and with which settings. An engine that is named is never swapped."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import SpecError, suggest
from ..spec.expression import Call, is_call
from ..spec.formula import STRUCTURES
from ..spec.links import PowerLink, link_name
from ..spec.model import Model
from .formulas import Formulas

_OPTIMISERS = {"glmmtmb": ("nlminb", "BFGS"), "lme4": ("nloptwrap", "bobyqa", "Nelder_Mead")}
_CONTROLS = {
    "glmmtmb": ("max_iter", "optimizer", "optCtrl", "threads", "fast"),
    "lme4": ("max_iter", "optimizer", "optCtrl", "nAGQ", "fast"),
    "stats": ("max_iter", "fast"),
}


@dataclass(frozen=True)
class Settings:
    engine: str
    link: str | PowerLink
    reml: bool


def settle(model: Model, formulas: Formulas) -> Settings:
    """Fill in the defaults, and refuse what the engine cannot do."""
    family = model.traits
    link = model.link or family.links[0]
    if link == "1/mu^2":
        if formulas.parts["cond"].offsets:
            raise SpecError("Under the link 1/mu^2 an offset is no exposure. Use link='log'.")
        link = PowerLink(-2)
    linear = family.name == "gaussian" and link == "identity"
    pql = model.method == "pql"
    engine = _engine(model, formulas, link)
    reml = model.reml
    if reml is None:
        reml = pql or (
            family.name == "gaussian" and formulas.mixed and (linear or engine != "lme4")
        )
    if reml and engine != "glmmtmb" and not (linear or pql):
        raise SpecError(
            f"The {engine} engine has REML for linear models only. Use engine='glmmtmb', or "
            "leave reml= out."
        )
    _check_control(model, formulas, engine, linear)
    if link_name(link) == "power":
        for offset in formulas.parts["cond"].offsets:
            if not (isinstance(offset, Call) and is_call(offset, "log") and len(offset.args) == 1):
                raise SpecError(
                    f"Under PowerLink an offset is an exposure, written offset(log(effort)); "
                    f"offset({offset}) is not. Write it that way, or use a named link."
                )
    if family.name == "delta_lognormal" and model.weights and engine != "glmmtmb":
        raise SpecError(
            f"On the {engine} engine weights would change each record's lognormal mean. Use "
            "engine='glmmtmb', which counts records, or remove weights=."
        )
    if model.disp == "~ 0" and family.name != "gaussian":
        raise SpecError("Only the gaussian family can have disp='~0'. Leave disp= out.")
    return Settings(engine, link, reml)


def _engine(model: Model, formulas: Formulas, link: str | PowerLink) -> str:
    family = model.traits.name
    pql = model.method == "pql"
    power = link_name(link) == "power"
    special = _glmmtmb_only(model, formulas)
    quasi = family == "tweedie" and model.power is not None
    if model.traits.glm_only:
        _check_glm_only(model, formulas, special)
        if not pql:
            return "stats"
    if pql:
        if family == "tweedie" and not quasi:
            raise SpecError(
                "PQL needs a fixed power: family=pg.Tweedie(power=1.3). pg.profile_power finds one."
            )
        if not formulas.mixed:
            raise SpecError("PQL needs a random term. Without one, use engine='stats' for the GLM.")
        if special or model.traits.positive or model.engine not in ("auto", "lme4"):
            cause = special or (f"the {family} family" if model.traits.positive else model.engine)
            raise SpecError(f"PQL takes its steps in lme4, and cannot use {cause}. Remove method=.")
        return "lme4"
    if power and (formulas.mixed or special or model.engine not in ("auto", "stats")):
        raise SpecError(
            "Only glm and PQL have a power link. Use method='pql' with random terms or "
            "engine='stats' without, and a fixed Tweedie power; or use a named link."
        )
    if model.engine == "auto":
        if power or (family in ("gaussian", "poisson", "binomial") and not special):
            if not formulas.mixed:
                return "stats"
            plain = family == "gaussian" and link == "identity" and not model.start
            if plain or "nAGQ" in (model.control or {}):
                return "lme4"
        return "glmmtmb"
    if model.engine != "glmmtmb":
        if special or (quasi and model.engine == "lme4"):
            raise SpecError(
                f"The {model.engine} engine cannot fit {special or 'the tweedie family'}. "
                "Use engine='glmmtmb' or 'auto'."
            )
        if formulas.mixed != (model.engine == "lme4"):
            has, use = ("has", "'lme4' or 'glmmtmb'") if formulas.mixed else ("has no", "'stats'")
            raise SpecError(
                f"The model {has} random terms, so the {model.engine} engine cannot fit it. "
                f"Use engine={use}."
            )
        if model.start and model.engine == "lme4":
            raise SpecError("The lme4 engine finds its own start. Remove start=, or use glmmtmb.")
    return model.engine


def _check_glm_only(model: Model, formulas: Formulas, special: str | None) -> None:
    """Only glm has these families, and PQL, which repeats a linear fit."""
    family = model.traits
    nearest = "betabinomial" if family.trials else "nbinom1" if family.quasi else "gamma"
    other = f"family={nearest!r}{' (for rates, tweedie)' * (nearest == 'nbinom1')}"
    if special or model.engine == "glmmtmb":
        raise SpecError(
            f"glmmTMB has no {family.name} family{f', and only it has {special}' * bool(special)}. "
            f"Use {other}, or leave {'that' if special else 'engine='} out."
        )
    if model.method != "pql" and (formulas.mixed or model.engine == "lme4"):
        remedy = f"Use method='pql', or {other}" if formulas.mixed else "Leave engine= out"
        raise SpecError(f"The {family.name} family has random terms under PQL alone. {remedy}.")


def _glmmtmb_only(model: Model, formulas: Formulas) -> str | None:
    """The first feature of the model that only glmmTMB has."""
    family = model.traits
    shared = ("gaussian", "poisson", "binomial", "gamma", "delta_gamma", "delta_lognormal")
    if family.name not in shared and model.power is None and not family.glm_only:
        return "an estimated Tweedie power" if family.extra.get("power") else f"{family.name}"
    for option in ("zi", "disp", "priors"):
        if getattr(model, option):
            return f"{option}="
    if any(key.startswith(("theta", "psi", "disp~", "betadisp")) for key in model.fix or ()):
        return "a fixed variance or dispersion"
    for terms in formulas.parts.values():
        if terms.smooths:
            return "a smooth"
        for term in terms.random:
            if term.structure != "us" and not term.independent:
                return f"the structure {term.structure}()"
    return None


def _check_control(model: Model, formulas: Formulas, engine: str, linear: bool) -> None:
    control = model.control or {}
    for key in control:
        if key not in _CONTROLS[engine]:
            others = " or ".join(repr(name) for name, keys in _CONTROLS.items() if key in keys)
            raise SpecError(
                f"control[{key!r}] means nothing to the {engine} engine, which fits this model. "
                f"Remove it, or set engine={others}."
            )
    if "optimizer" in control and control["optimizer"] not in _OPTIMISERS[engine]:
        advice = suggest(control["optimizer"], _OPTIMISERS[engine])
        raise SpecError(f"The {engine} engine has no optimizer {control['optimizer']!r}. {advice}")
    if "nAGQ" in control:
        if linear or model.method == "pql":
            raise SpecError("nAGQ is for glmer's likelihood, which this model does not use.")
        if control["nAGQ"] > 1 and any(len(t.random) > 1 for t in formulas.parts.values()):
            raise SpecError("glmer allows nAGQ above 1 for one random intercept only. Remove nAGQ.")


def versions_needed(model: Model, formulas: Formulas) -> dict[str, str | None]:
    """The first glmmTMB that has each feature in use."""
    needs = {f"The {model.traits.name} family": model.traits.since}
    if model.priors:
        needs["A prior"] = "1.1.9"
    if model.traits.name == "lognormal" and model.zi:
        needs["A lognormal hurdle"] = "1.1.9"
    for part, terms in formulas.parts.items():
        if terms.smooths:
            needs["A smooth, s(),"] = "1.1.8"
        if part == "disp" and (terms.random or terms.smooths):
            needs["A random term in disp="] = "1.1.10"
        needs |= {f"The structure {t.structure}()": STRUCTURES[t.structure] for t in terms.random}
    return needs
