"""A fit's variances, correlations and family parameters, under every name that they go by."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ..comparison.quantities import ranges
from ..results.design import design_rows
from ..results.estimates import Block
from ..results.fit import Fit
from ..results.means import ZERO_PARTS, nonzero_share
from ..results.observed import record_counts, record_law
from ..results.prediction import fitted_predictors
from ..results.tables import constant_dispersion, field_variance, singular_groups
from ..spec.families import Scale
from ..spec.formula import ONE_VARIANCE_STRUCTURES
from ..spec.links import Floats
from .reported import Entry
from .spelling import INTERCEPTS, Words, split_part, words

_SCALES = {
    **dict.fromkeys(("var", "variance", "vcov", "sigma 2", "sigma ^ 2", "sigmasq"), "var"),
    **dict.fromkeys(("sd", "std dev", "stddev", "stdev", "standard deviation", "sigma"), "sd"),
    **dict.fromkeys(("cov", "covariance"), "cov"),
    **dict.fromkeys(("cor", "corr", "correlation", "rho"), "cor"),
}
_RESIDUALS = ("residual", "resid", "observation", "residual observation", "error", "e", "units")


@dataclass(frozen=True)
class Form:
    """One way to quote a parameter: `quoted(working)`, and `working(quoted)`, NaN if none."""

    name: str
    quoted: Scale = float
    working: Scale = float


@dataclass(frozen=True)
class Spread:
    """A parameter other than a coefficient, on a working scale on which `se` applies.

    A difference is measured in `unit`: the standard error or, without one, a stand-in. `forms`
    are keyed by the word that names them. A random term's parameter is `cell` of block `block`;
    any other is `parameter` in `fit.parameters`.
    """

    kind: str
    part: str
    value: float
    se: float
    unit: float
    forms: Mapping[str, Form]
    labels: Sequence[set[Words]] = field(default_factory=tuple)
    block: int | None = None
    cell: tuple[int, int] = (0, 0)
    groups: int | None = None
    parameter: str | None = None

    @property
    def name(self) -> str:
        return next(iter(self.forms.values())).name


def spreads_of(fit: Fit) -> list[Spread]:
    blocks = (at for at, block in enumerate(fit.estimates.blocks) if block.structure != "smooth")
    of_blocks = (each for at in blocks for each in _of_block(fit, at))
    return [*of_blocks, *_of_ranges(fit), *_of_family(fit)]


def find_spread(entry: Entry, spreads: Sequence[Spread], part: str) -> list[tuple[Spread, Form]]:
    """What an entry can mean. A bare group's name means its variance."""
    named, text = split_part(entry.text)
    mine = [spread for spread in spreads if spread.part == (named or entry.part or part)]
    said = " ".join(words(re.sub(r"^(.+?) x (.+) Cov$", r"cov \1 \2", text)))
    if whole := [(s, s.forms[said]) for s in mine if s.block is None and said in s.forms]:
        return whole
    scale = "var"
    for word in sorted(_SCALES, key=len, reverse=True):
        if f" {word} " in f" {said} ":
            scale, said = _SCALES[word], f" {said} ".replace(f" {word} ", " ", 1)
            break
    bag = tuple(sorted(said.split()))
    mine = [spread for spread in mine if scale in spread.forms]
    counted = [spread for spread in mine if entry.groups and spread.groups == entry.groups]
    # The number of effects tells vessel:year from year, and places a component of any name.
    for among, tier in itertools.product((counted, mine), (0, 1)):
        if found := [s for s in among if len(s.labels) > tier and bag in s.labels[tier]]:
            return [(spread, spread.forms[scale]) for spread in found]
    return [(spread, spread.forms[scale]) for spread in counted if len(counted) == 1]


def _bags(*choices: Sequence[str]) -> set[Words]:
    return {tuple(sorted(words(" ".join(each)))) for each in itertools.product(*choices)}


def _spellings(fit: Fit, name: str) -> list[str]:
    if name == "(Intercept)":
        return ["", *(each[0] for each in INTERCEPTS)]
    starts = (v.label for v in fit.encoding.variables if name.startswith(v.label))
    return [name, *(f"{start} {name.removeprefix(start)}" for start in starts)]


def _of_block(fit: Fit, at: int) -> Iterator[Spread]:
    block = fit.estimates.blocks[at]
    d, sigma = len(block.names), block.sigma
    V = fit.estimates.covariance.V[np.ix_(block.params, block.params)]
    slopes = block.jacobian.reshape(d, d, -1)
    if block.is_field:
        variance, gradient = field_variance(fit, block)
        d, sigma, slopes = 1, np.array([[variance]]), gradient.reshape(1, 1, -1)
    prefix = "" if block.part == "cond" else f"{block.part}~"
    shared = block.structure in ONE_VARIANCE_STRUCTURES

    def error(gradient: np.ndarray) -> float:
        variance = float(gradient @ V @ gradient)
        return math.sqrt(variance) if variance > 0 else math.nan

    errors = np.array([error(slopes[i, i]) for i in range(d)])
    group = block.group + ("" if block.part == "cond" else f" ({block.part})")
    edge = np.isnan(errors).any() or group in singular_groups(fit.estimates)
    units = np.fmax(errors, _resolution(fit, at, block)) if edge else errors

    def spread(
        kind: str, cell: tuple[int, int], numbers: Sequence[float], forms: Mapping[str, Scale]
    ) -> Spread:
        terms = [] if shared else [block.names[i] for i in sorted(set(cell))]
        shown = "" if terms in ([], ["(Intercept)"]) else f"{','.join(terms)}|"
        spelled = [_spellings(fit, term) for term in terms] or [["", block.structure]]
        loosely = ["", "group", *block.grouping]
        value, se, unit = numbers
        return Spread(
            *(kind, block.part, value, se, unit),
            forms={
                word: Form(f"{prefix}{word}({shown}{block.group})", quoted, _INVERSES[quoted])
                for word, quoted in forms.items()
            },
            labels=(_bags([block.group], *spelled), _bags(loosely, *spelled) - {()}),
            block=at,
            cell=cell,
            groups=len(block.levels),
        )

    for i in range(1 if shared else d):
        numbers = (sigma[i, i], errors[i], units[i])
        yield spread("variance", (i, i), numbers, {"var": float, "sd": _root})
    pairs = list(itertools.combinations(range(d), 2)) if block.structure == "us" else []
    if block.structure in ("cs", "homcs", "ar1", "hetar1") and d > 1:
        pairs, shared = [(0, 1)], True
    for i, j in pairs:
        se, floor = error(slopes[i, j]), math.sqrt(units[i] * units[j])
        numbers = (sigma[i, j], se, np.fmax(se, floor) if edge else se)
        yield spread("covariance", (i, j), numbers, {"cov": float})
        with np.errstate(all="ignore"):
            scale = np.sqrt(sigma[i, i] * sigma[j, j])
            r = sigma[i, j] / scale
            relative = slopes[i, i] / sigma[i, i] + slopes[j, j] / sigma[j, j]
            se = error(slopes[i, j] / scale - r / 2 * relative)
            numbers = (r, se, np.fmax(se, floor / scale) if edge else se)
        yield spread("correlation", (i, j), numbers, {"cor": float})


def _of_ranges(fit: Fit) -> Iterator[Spread]:
    for name, at in ranges(fit).items():
        value, se = fit.parameters.iloc[at][["estimate", "se"]]
        yield Spread(
            *("range", name.rpartition("~")[0] or "cond", value, se, se if se > 0 else 1.0),
            forms={"range": _solved(name, math.exp, value)},
            parameter=fit.estimates.names[at],
        )


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan


_INVERSES: Mapping[Scale, Scale] = {float: float, _root: lambda sd: math.copysign(sd**2, sd)}


def _resolution(fit: Fit, at: int, block: Block) -> np.ndarray:
    """The standard error that a variance of zero would have: sqrt(2 m) / sum(w z^2), for m groups
    and each record's information w on the predictor."""
    rows = design_rows(fit, fit.data, [block.part], [at])[block.part].effects[at]
    squares = rows.multiply(rows).T @ _information(fit, block.part)
    squares = squares.sum(keepdims=True) / np.sqrt(len(squares)) if block.is_field else squares
    return np.asarray(math.sqrt(2 * len(block.levels)) / squares)


def _information(fit: Fit, part: str) -> Floats:
    """Each record's working weight, (d mean / d eta)^2 / variance, or 1 for a dispersion."""
    at, family = fitted_predictors(fit), fit.model.traits
    share, counts = nonzero_share(at), record_counts(fit)
    if part != "cond":
        return counts * (share * (1 - share) if part in ZERO_PARTS else 1)
    main = at["cond"]
    step = 1e-6 * np.maximum(np.abs(main.eta), 1e-3)
    with np.errstate(all="ignore"):
        here, moved = (
            record_law(fit, {**at, "cond": replace(main, eta=main.eta + s)}) for s in (0, step)
        )
        slope = (family.distribution.mean(moved) - family.distribution.mean(here)) / step
        weight = slope**2 / family.distribution.variance(here)
        if family.positive == "gaussian" or family.name == "t":
            weight = here.phi**-2.0
    # A weight that does not count its record is in the variance already.
    weight = weight * share * fit.repeats
    return np.where(np.isfinite(weight), weight, 0)


def _of_family(fit: Fit) -> Iterator[Spread]:
    family, found, errors = fit.model.traits, fit.estimates, fit.parameters["se"].to_numpy()

    def spread(at: int, forms: Mapping[str, tuple[str, Scale]], kind: str) -> Spread:
        value, se = float(found.values[at]), float(errors[at])
        return Spread(
            *(kind, "cond", value, se, se if se > 0 else math.sqrt(1 / fit.nobs)),
            forms={word: _solved(name, f, value) for word, (name, f) in forms.items()},
            labels=(_bags(_RESIDUALS) | {()},) if "var" in forms else (),
            parameter=found.names[at],
        )

    if constant := constant_dispersion(fit):
        own = dict(family.dispersion or {"phi": float})
        residual = ("var(Residual)", family.residual)
        forms = {name: (name, scale) for name, scale in own.items()}
        # glm and statsmodels quote phi of Var = phi V(mu); glmmTMB quotes a count family's own.
        counted = next(iter(forms.values())) if family.counts or "phi" in own else residual
        forms = {"dispersion": counted, "phi": counted, "scale": residual} | forms
        forms = {name: forms[name] for name in (*own, *forms)}
        forms |= {"var": residual, "sd": ("sd(Residual)", lambda x: math.sqrt(family.residual(x)))}
        forms.setdefault("sigma", ("sigma", float))
        if "nbinom" in family.name:
            forms["alpha"] = ("alpha", family.residual)
            forms["lnalpha"] = ("lnalpha", lambda x: math.log(family.residual(x)))
        forms = {word: (name, _of_exp(scale)) for word, (name, scale) in forms.items()}
        yield spread(constant[0], forms, "dispersion")
    aliases = {"power": ("power", "p", "tweedie power", "var power")}
    for (name, scale), at in zip(family.extra.items(), found.positions("psi"), strict=False):
        spelled = (" ".join(words(word)) for word in aliases.get(name, (name,)))
        yield spread(at, dict.fromkeys(spelled, (name, scale)), "family")
    if fit.model.power is not None and not len(found.positions("psi")):
        power = dict.fromkeys(aliases["power"], Form("power"))
        yield Spread("family", "cond", fit.model.power, math.nan, math.sqrt(1 / fit.nobs), power)


def _of_exp(scale: Scale) -> Scale:
    return lambda working: scale(math.exp(working))


def _solved(name: str, quoted: Scale, near: float) -> Form:
    def working(value: float) -> float:
        try:
            return float(scipy.optimize.brentq(lambda x: quoted(x) - value, near - 30, near + 30))
        except ValueError:
            return math.nan

    return Form(name, quoted, working)
