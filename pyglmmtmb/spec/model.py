"""`Model`: everything about a fit except the data."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Literal, TypedDict, get_args

from ..errors import SpecError, listing, suggest
from . import options
from .families import FAMILIES, VARIANCE_POWERS, Family, Tweedie, family_name
from .links import INVERSE_LINKS, PowerLink
from .mesh import Mesh

if TYPE_CHECKING:
    from ..results.fit import Fit

# Each engine is described by the file of its name in `engines`.
EngineName = Literal["auto", "glmmtmb", "mgcv", "lme4", "stats"]
ENGINE_NAMES: tuple[str, ...] = get_args(EngineName)[1:]


@dataclass(frozen=True, repr=False)
class Model:
    """A model, frozen. `model.fit(data)` fits it and `model.replace(...)` makes a variant.

    formula: R's syntax, as in "catch ~ year + offset(log(hooks)) + (1|vessel)".
    family: one of glmmTMB or glm by name, "delta_gamma", "delta_lognormal", or `Tweedie(power)`.
    link: R's default, except that gamma and inverse.gaussian have the log; or `PowerLink(theta)`.
    factors: numeric columns to treat as factors. Text, boolean and categorical ones always are.
    reference: baseline levels, as {column: level}.
    contrasts: {column: "treatment", "sum", "helmert", "poly", "SAS" or a matrix}.
    zi, disp, presence: one-sided formulas for zero inflation, dispersion, and a delta model's
        encounter part, which by default has the main formula's terms without its offsets.
    turnover: {group: time}, as in {"vessel": "year"}. Adds each vessel's mean year as a fixed
        covariate beside its random term, so that better vessels joining late make no false trend.
    weights: a column. lm, glm and lme4 divide the variance by it; glmmTMB counts each record
        that many times; for a binomial proportion it is the number of trials.
    reml: by default true for Gaussian mixed models, for mgcv and for PQL, otherwise false.
    method: "laplace", or "pql" for penalised quasi-likelihood.
    engine: "auto", "glmmtmb", "mgcv", "lme4" or "stats" (lm and glm).
    control: max_iter, optimizer, optCtrl, nAGQ, threads, fast; and for mgcv method, select, gamma,
        bam and discrete.
    knots: a smooth's knots by column, or the two ends of a cycle, as in {"month": [0.5, 12.5]}.
    start, fix: values to start from and to hold, by the names in `fit.parameters`, or as
        glmmTMB's vectors ("beta", "theta", ...), with None for an entry left alone.
    priors: glmmTMB's table of prior, class and coef, as a DataFrame or a list of dicts.
    matrices: the known covariance matrices of propto() and equalto() terms, by name.
    mesh: the `Mesh` of the field() terms. By default one of about 200 vertices is chosen.
    allow: further R functions that the formula may call, as "name" or "package::name".
    timeout: seconds after which the fit is stopped.
    """

    formula: str
    _: KW_ONLY
    family: str | Tweedie = "gaussian"
    link: str | PowerLink | None = None
    factors: Sequence[str] = ()
    reference: Mapping[str, Any] | None = None
    contrasts: Mapping[str, Any] | None = None
    zi: str | None = None
    disp: str | None = None
    presence: str | None = None
    turnover: Mapping[str, str] | None = None
    weights: str | None = None
    reml: bool | None = None
    method: Literal["laplace", "pql"] = "laplace"
    engine: EngineName = "auto"
    control: Mapping[str, Any] | None = None
    knots: Mapping[str, Sequence[float]] | None = None
    start: Mapping[str, Any] | None = None
    fix: Mapping[str, Any] | None = None
    priors: Any = None
    matrices: Mapping[str, Any] | None = None
    mesh: Mesh | None = None
    allow: Sequence[str] = ()
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.method in options.SMOOTHING:
            raise SpecError(f"mgcv's method goes in control={{'method': {self.method!r}}}.")
        if not isinstance(self.mesh, Mesh | None):
            raise SpecError("mesh= must be a pg.Mesh, such as pg.Mesh(cutoff=10, cover=grid).")
        name = family_name(self.family)
        fixed_power = isinstance(self.family, Tweedie) and self.family.power is not None
        cleaned = {
            "formula": options.two_sided(self.formula),
            "family": self.family if fixed_power else name,
            "factors": options.names(self.factors, "factors"),
            "allow": options.function_names(self.allow),
            "reference": options.mapping(self.reference, "reference", "{'zone': 'B'}"),
            "contrasts": options.contrasts(self.contrasts),
            "zi": options.one_sided(self.zi, "zi", none=("0",)),
            "disp": options.one_sided(self.disp, "disp", none=("1",)),
            "presence": options.one_sided(self.presence, "presence"),
            "turnover": options.turnover(self.turnover),
            "weights": options.column(self.weights, "weights"),
            "reml": options.flag(self.reml, "reml"),
            "method": options.choice(self.method, "method", ("laplace", "pql")),
            "engine": options.choice(self.engine, "engine", ("auto", *ENGINE_NAMES)),
            "control": options.control(self.control),
            "knots": options.knots(self.knots),
            "start": options.parameter_values(self.start, "start"),
            "fix": options.parameter_values(self.fix, "fix"),
            "priors": options.priors(self.priors),
            "matrices": options.matrices(self.matrices),
            "timeout": options.seconds(self.timeout),
        }
        for key, value in cleaned.items():
            object.__setattr__(self, key, value)
        self._check_combination(FAMILIES[name])

    def _check_combination(self, family: Family) -> None:
        if isinstance(self.link, PowerLink):
            if family.name not in VARIANCE_POWERS:
                raise SpecError(
                    f"PowerLink suits the families {listing(VARIANCE_POWERS)}, not "
                    f"{family.name}. Leave link= out."
                )
        elif self.link is not None and self.link not in family.links:
            known = isinstance(self.link, str) and self.link in INVERSE_LINKS
            cause = f"does not suit the {family.name} family" if known else "is not known"
            raise SpecError(f"The link {self.link!r} {cause}. {suggest(self.link, family.links)}")
        if self.presence and not family.positive:
            raise SpecError(
                "presence= is the encounter part of a delta model. Use family='delta_gamma' or "
                "'delta_lognormal', or zi= for zero inflation."
            )
        if self.zi and family.positive:
            raise SpecError("A delta family models its zeros with presence=, not with zi=.")
        if self.disp and not family.dispersion:
            raise SpecError(
                f"The {family.name} family has no dispersion. Remove disp=, or use "
                f"family={'betabinomial' if family.trials else 'nbinom2'!r}."
            )
        for column in self.reference or ():
            if (self.contrasts or {}).get(column, "treatment") != "treatment":
                raise SpecError(
                    f"Only treatment contrasts have a baseline. Take {column!r} out of "
                    "reference= or out of contrasts=."
                )

    @property
    def traits(self) -> Family:
        """The family's row in the table of families."""
        return FAMILIES[family_name(self.family)]

    @property
    def power(self) -> float | None:
        """The Tweedie power, if it is fixed."""
        return self.family.power if isinstance(self.family, Tweedie) else None

    def replace(self, **changes: Any) -> Model:
        """A copy with some fields changed."""
        check_keywords(changes)
        return dataclasses.replace(self, **changes)

    def fit(
        self, data: Any, *, cache: options.PathLike | None = None, progress: bool | None = None
    ) -> Fit:
        """Fit the model to a DataFrame; the same as `pg.fit`."""
        from ..fitting.run import fit

        return fit(self, data, cache=cache, progress=progress)

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self)[1:])
        shown = [f"{field.name}={value!r}" for field, value in values if value != field.default]
        return f"Model({', '.join([repr(self.formula), *shown])})"


class ModelOptions(TypedDict, total=False):
    """The fields of `Model`, for editors and type checkers to see in `pg.fit`."""

    family: str | Tweedie
    link: str | PowerLink | None
    factors: Sequence[str]
    reference: Mapping[str, Any] | None
    contrasts: Mapping[str, Any] | None
    zi: str | None
    disp: str | None
    presence: str | None
    turnover: Mapping[str, str] | None
    weights: str | None
    reml: bool | None
    method: Literal["laplace", "pql"]
    engine: EngineName
    control: Mapping[str, Any] | None
    knots: Mapping[str, Sequence[float]] | None
    start: Mapping[str, Any] | None
    fix: Mapping[str, Any] | None
    priors: Any
    matrices: Mapping[str, Any] | None
    mesh: Mesh | None
    allow: Sequence[str]
    timeout: float | None


_R_KEYWORDS = {
    "ziformula": "zi=",
    "dispformula": "disp=",
    "map": "fix=",
    "offset": "a term in the formula, + offset(log(effort))",
    "nAGQ": "control={'nAGQ': n}",
    "select": "control={'select': True}",
    "discrete": "control={'discrete': True}",
    "gamma": "control={'gamma': 1.4}",
    "groups": "a term in the formula, + (1|group)",
    "random": "a term in the formula, + (1|group)",
    "subset": "data.query(...) before the fit",
}


def check_keywords(keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword that a model does not have, so that none is ever swallowed."""
    known = [field.name for field in dataclasses.fields(Model)]
    for key in keywords:
        if key not in known:
            advice = f"Use {_R_KEYWORDS[key]}." if key in _R_KEYWORDS else suggest(key, known)
            raise SpecError(f"A model has no option {key!r}. {advice}")
