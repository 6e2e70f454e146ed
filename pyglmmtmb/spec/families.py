"""The families: what values each takes, which links suit it, and what its parameters are called."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

from ..errors import SpecError, suggest
from . import distributions as d


@dataclass(frozen=True)
class Tweedie:
    """The Tweedie family, Var(y) = phi * mu^power. A given `power` is fixed; None is estimated."""

    power: float | None = None

    def __post_init__(self) -> None:
        if self.power is None:
            return
        if not isinstance(self.power, Real) or not 1 < self.power < 2:
            raise SpecError(
                f"The Tweedie power must lie between 1 and 2, not {self.power!r}. "
                "For 1 use family='poisson', and for 2 use family='gamma'."
            )
        object.__setattr__(self, "power", float(self.power))

    def __str__(self) -> str:
        return "tweedie" if self.power is None else f"tweedie(power={self.power:g})"


Scale = Callable[[float], float]


@dataclass(frozen=True)
class Family:
    """One row of the table below.

    `dispersion` names the functions of phi = exp(dispersion predictor) that are reported, and
    `extra` the functions of glmmTMB's psi. `residual` is the factor that phi puts in the variance.
    A `hurdle` family has no zeros of its own. `positive` is a delta family's second part.
    glmmTMB lacks a `glm_only` family, and a `quasi` one has a variance but no distribution.
    """

    name: str
    distribution: d.Distribution
    links: tuple[str, ...]
    support: tuple[float, float] = (0, math.inf)
    open: bool = False
    counts: bool = False
    trials: bool = False
    hurdle: bool = False
    dispersion: Mapping[str, Scale] = field(default_factory=dict)
    residual: Scale = float
    extra: Mapping[str, Scale] = field(default_factory=dict)
    mean_is_mu: bool = True
    positive: str | None = None
    since: str | None = None
    glm_only: bool = False
    quasi: bool = False
    advice: str = "It takes no negative values: correct or remove those records."

    @property
    def r_name(self) -> str:
        return {"gamma": "Gamma", "inverse_gaussian": "inverse.gaussian"}.get(self.name, self.name)


def _logistic(x: float) -> float:
    return (1 + math.tanh(x / 2)) / 2


_POSITIVE = ("log", "identity", "sqrt", "inverse")
_UNIT = ("logit", "probit", "cloglog", "log", "identity")
_NO_ZEROS = (
    "It needs values above zero. For catches with zeros use family='tweedie', 'delta_gamma' or "
    "'delta_lognormal', or add zi='~1'."
)

_GAUSSIAN = Family(
    "gaussian",
    d.GAUSSIAN,
    ("identity", "log", "sqrt", "inverse"),
    support=(-math.inf, math.inf),
    dispersion={"sigma": float},
    residual=lambda sigma: sigma**2,
)
_GAMMA = Family(
    "gamma",
    d.GAMMA,
    _POSITIVE,
    open=True,
    hurdle=True,
    dispersion={"shape": float, "sigma": lambda shape: shape**-0.5},
    residual=lambda shape: 1 / shape,
    advice=_NO_ZEROS,
)
_POISSON = Family("poisson", d.POISSON, _POSITIVE, counts=True)
_BINOMIAL = Family(
    "binomial",
    d.BINOMIAL,
    _UNIT,
    support=(0, 1),
    counts=True,
    trials=True,
    advice="It needs 0 or 1, a proportion with weights=, or cbind(successes, failures).",
)
_BETA = Family(
    "beta",
    d.BETA,
    _UNIT,
    support=(0, 1),
    open=True,
    hurdle=True,
    dispersion={"phi": float},
    residual=lambda phi: 1 / (1 + phi),
    advice="It needs values strictly between 0 and 1. With zeros and ones use family='ordbeta'.",
)
_COUNTS = (
    _POISSON,
    *(
        replace(_POISSON, name=name, distribution=law, dispersion={"phi": float})
        for name, law in (("nbinom1", d.NBINOM1), ("genpois", d.GENPOIS), ("compois", d.COMPOIS))
    ),
    replace(
        _POISSON,
        name="nbinom2",
        distribution=d.NBINOM2,
        dispersion={"theta": float},
        residual=lambda theta: 1 / theta,
    ),
)
_DELTA = replace(_GAMMA, name="delta_gamma", open=False, positive="gamma", advice=_POISSON.advice)

FAMILIES: Mapping[str, Family] = {
    family.name: family
    for family in (
        _GAUSSIAN,
        _GAMMA,
        Family(
            "tweedie",
            d.TWEEDIE,
            _POSITIVE,
            dispersion={"phi": float},
            extra={"power": lambda psi: 1 + _logistic(psi)},
        ),
        _BINOMIAL,
        *_COUNTS,
        _DELTA,
        replace(
            _DELTA,
            name="delta_lognormal",
            distribution=d.LOG_GAUSSIAN,
            links=("log",),
            dispersion=_GAUSSIAN.dispersion,
            residual=_GAUSSIAN.residual,
            mean_is_mu=False,
            positive="gaussian",
        ),
        *(
            replace(
                family,
                name=f"truncated_{family.name}",
                distribution=d.truncated(family.distribution),
                open=True,
                hurdle=True,
                mean_is_mu=False,
                advice="It needs counts above zero. To model the zeros too, add zi='~1'.",
            )
            for family in _COUNTS
        ),
        _BETA,
        replace(
            _BINOMIAL,
            name="betabinomial",
            distribution=d.BETABINOMIAL,
            dispersion=_BETA.dispersion,
            residual=_BETA.residual,
        ),
        replace(
            _BETA,
            name="ordbeta",
            distribution=d.ORDBETA,
            open=False,
            hurdle=False,
            mean_is_mu=False,
            extra={"lower_cutoff": _logistic, "upper_cutoff": _logistic},
            advice="It needs values from 0 to 1: correct or remove those records.",
        ),
        replace(_GAUSSIAN, name="t", distribution=d.STUDENT, extra={"df": math.exp}),
        replace(
            _GAMMA,
            name="lognormal",
            distribution=d.LOGNORMAL,
            dispersion=_GAUSSIAN.dispersion,
            residual=_GAUSSIAN.residual,
            since="1.1.8",
        ),
        replace(
            _POISSON,
            name="nbinom12",
            distribution=d.NBINOM12,
            dispersion={"phi": float},
            extra={"theta": math.exp},
            since="1.1.10",
        ),
        replace(
            _GAUSSIAN,
            name="skewnormal",
            distribution=d.SKEWNORMAL,
            extra={"shape": float},
            since="1.1.10",
        ),
        replace(
            _POISSON, name="bell", distribution=d.BELL, links=("log", "lambertW"), since="1.1.11"
        ),
        *(
            replace(
                family,
                name=f"quasi{family.name}",
                counts=False,
                dispersion={"phi": float},
                glm_only=True,
                quasi=True,
            )
            for family in (_POISSON, _BINOMIAL)
        ),
        Family(
            "inverse_gaussian",
            d.INVERSE_GAUSSIAN,
            (*_POSITIVE, "1/mu^2"),
            open=True,
            dispersion={"phi": float},
            glm_only=True,
            advice="It needs values above zero. For catches with zeros use family='tweedie', "
            "'delta_gamma' or 'delta_lognormal'.",
        ),
    )
}

# The families whose variance is phi mu^power. Tweedie's power is a parameter.
VARIANCE_POWERS: Mapping[str, float] = {
    "gaussian": 0.0, "poisson": 1.0, "quasipoisson": 1.0, "tweedie": math.nan, "gamma": 2.0,
    "inverse_gaussian": 3.0,
}  # fmt: skip

_R_SPELLINGS = {
    "zigamma": "gamma",
    "beta_family": "beta",
    "t_family": "t",
    "inverse.gaussian": "inverse_gaussian",
}
_OTHER_SPELLINGS = {
    "normal": "gaussian",
    "negbin": "nbinom2",
    "nb": "nbinom2",
    "negative_binomial": "nbinom2",
    "negativebinomial": "nbinom2",
    "bernoulli": "binomial",
}


def family_name(family: object) -> str:
    """The table's name for a family, given as a name in any letter case or as an object."""
    if isinstance(family, Tweedie) or family is Tweedie:
        return "tweedie"
    name = family.lower() if isinstance(family, str) else ""
    name = _R_SPELLINGS.get(name, name)
    if name in FAMILIES:
        return name
    raise SpecError(
        f"There is no family {family!r}. {suggest(_OTHER_SPELLINGS.get(name, family), FAMILIES)}"
    )
