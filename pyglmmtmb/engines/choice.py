"""Which engine fits a model, and with which settings. An engine that is named is never swapped."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import SpecError, suggest
from ..spec.expression import is_call
from ..spec.formula import Formulas
from ..spec.links import PowerLink
from ..spec.model import Model
from . import ENGINES, GENERAL, classical
from .engine import Engine, Wanted


@dataclass(frozen=True)
class Settings:
    engine: Engine
    link: str | PowerLink
    reml: bool


def settle(model: Model, formulas: Formulas) -> Settings:
    """Fill in the defaults, and refuse what the engine cannot do."""
    family, offsets = model.traits, formulas.parts["cond"].offsets
    link = model.link or family.links[0]
    if link == "1/mu^2":
        if offsets:
            raise SpecError("Under the link 1/mu^2 an offset is no exposure. Use link='log'.")
        link = PowerLink(-2)
    wanted = Wanted(model, formulas, link)
    engine = _choose(wanted)
    engine.check(wanted)
    reml = wanted.pql or engine.reml_by_default(wanted) if model.reml is None else model.reml
    if reml and not engine.has_reml(wanted):
        raise SpecError(
            f"The {engine.name} engine has REML for linear models only. Use "
            f"engine={GENERAL.name!r}, or leave reml= out."
        )
    _check_control(model, engine)
    for offset in offsets if wanted.power_link else ():
        if not (is_call(offset, "log") and len(offset.args) == 1):
            raise SpecError(
                f"Under PowerLink an offset is an exposure, written offset(log(effort)); "
                f"offset({offset}) is not. Write it that way, or use a named link."
            )
    if family.name == "delta_lognormal" and model.weights and not engine.counts_records(model):
        raise SpecError(
            f"On the {engine.name} engine weights would change each record's lognormal mean. Use "
            f"engine={GENERAL.name!r}, which counts records, or remove weights=."
        )
    if model.disp == "~ 0" and family.name != "gaussian":
        raise SpecError("Only the gaussian family can have disp='~0'. Leave disp= out.")
    return Settings(engine, link, reml)


def _choose(wanted: Wanted) -> Engine:
    """PQL and a power link leave no choice, nor outside mgcv does a family of glm's alone."""
    model, mixed = wanted.model, wanted.formulas.mixed
    smoother = ENGINES["mgcv"]
    asked = model.engine == smoother.name or (model.engine == "auto" and smoother.prefers(wanted))
    if asked and not wanted.pql:
        return smoother
    if model.traits.glm_only:
        _check_glm_only(wanted)
    if wanted.pql:
        _check_pql(wanted)
        return classical(mixed=True)
    if wanted.power_link and (mixed or wanted.special or model.engine not in ("auto", "stats")):
        raise SpecError(
            "Only glm and PQL have a power link. Use method='pql' with random terms or "
            "engine='stats' without, and a fixed Tweedie power; or use a named link."
        )
    if wanted.power_link or model.traits.glm_only:
        return classical(mixed=False)
    if model.engine != "auto":
        return ENGINES[model.engine]
    return next((engine for engine in ENGINES.values() if engine.prefers(wanted)), GENERAL)


def _check_pql(wanted: Wanted) -> None:
    model, family = wanted.model, wanted.model.traits
    if family.name == "tweedie" and model.power is None:
        raise SpecError(
            "PQL needs a fixed power: family=pg.Tweedie(power=1.3). pg.profile_power finds one."
        )
    if not wanted.formulas.mixed:
        raise SpecError("PQL needs a random term. Without one, use engine='stats' for the GLM.")
    if wanted.special or family.positive or model.engine not in ("auto", "lme4"):
        cause = wanted.special or (f"the {family.name} family" if family.positive else model.engine)
        raise SpecError(f"PQL takes its steps in lme4, and cannot use {cause}. Remove method=.")


def _check_glm_only(wanted: Wanted) -> None:
    """Only glm has these families, and PQL, which repeats a linear fit."""
    model, family, special = wanted.model, wanted.model.traits, wanted.special
    nearest = "betabinomial" if family.trials else "nbinom1" if family.quasi else "gamma"
    other = f"family={nearest!r}{' (for rates, tweedie)' * (nearest == 'nbinom1')}"
    if special or model.engine == "glmmtmb":
        raise SpecError(
            f"glmmTMB has no {family.name} family{f', and only it has {special}' * bool(special)}. "
            f"Use {other}, or leave {'that' if special else 'engine='} out."
        )
    if not wanted.pql and (wanted.formulas.mixed or model.engine == "lme4"):
        ways = f"Use method='pql', engine='mgcv' or {other}"
        raise SpecError(
            f"The {family.name} family has random terms under PQL and mgcv alone. "
            f"{ways if wanted.formulas.mixed else 'Leave engine= out'}."
        )


def _check_control(model: Model, engine: Engine) -> None:
    control = model.control or {}
    for key in control:
        if key not in engine.controls:
            others = " or ".join(repr(name) for name, x in ENGINES.items() if key in x.controls)
            raise SpecError(
                f"control[{key!r}] means nothing to the {engine.name} engine, which fits this "
                f"model. Remove it, or set engine={others}."
            )
    if "optimizer" in control and control["optimizer"] not in engine.optimisers:
        raise SpecError(
            f"The {engine.name} engine has no optimizer {control['optimizer']!r}. "
            f"{suggest(control['optimizer'], engine.optimisers)}"
        )
