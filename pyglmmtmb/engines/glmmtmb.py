"""glmmTMB: every family, zero and dispersion parts, covariance structures, and priors."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bridge import locate
from ..errors import SpecError
from ..spec.expression import (
    NA,
    Call,
    Expression,
    Name,
    bracketed,
    column,
    is_call,
    names_in,
    r,
    rewrite,
    rounded,
    total,
    vector,
)
from ..spec.formula import ONE_VARIANCE_STRUCTURES, STRUCTURES
from ..spec.links import link_name
from ..spec.model import Model
from ..spec.smooths import beyond_one_variance, variables_of
from .engine import Engine, Half, Wanted
from .mgcv import lacking

Arguments = dict[str, Any]
Release = tuple[int, ...]
_SUFFIXES = {"cond": "", "zi": "zi", "disp": "disp"}
_HOMDIAG = (1, 1, 6)
_FAMILIES = {"beta": "beta_family", "t": "t_family", "bell": "bell_family"}


class GlmmTmb(Engine):
    name, package, built_on = "glmmtmb", "glmmTMB", "TMB"
    controls = ("max_iter", "optimizer", "optCtrl", "threads", "fast")
    optimisers = ("nlminb", "BFGS")
    trials = ("random groups", "fixed power", "zero part")
    full_likelihood = holds_variances = has_structures = start_matters = True

    def check(self, wanted: Wanted) -> None:
        fields = (t for terms in wanted.formulas.parts.values() for t in terms.random if t.is_field)
        if any(fields) and any(p["class"].startswith("ranef") for p in wanted.model.priors or ()):
            raise SpecError(
                "A model with a field takes no prior on variances. Leave that prior out; fix= can "
                "hold a field's range."
            )
        smooths = (smooth for terms in wanted.formulas.parts.values() for smooth in terms.smooths)
        for smooth in filter(beyond_one_variance, smooths):
            feature = lacking(wanted)
            way = f"which has no {feature}. Leave one of the two out" if feature else ""
            raise SpecError(
                f"glmmTMB has only plain s() terms. {smooth} needs engine='mgcv'"
                f"{way and f', {way}'}."
            )

    def versions_needed(self, wanted: Wanted) -> dict[str, str | None]:
        model = wanted.model
        needs = {f"The {model.traits.name} family": model.traits.since}
        if model.priors:
            needs["A prior"] = "1.1.9"
        if model.traits.name == "lognormal" and model.zi:
            needs["A lognormal hurdle"] = "1.1.9"
        for part, terms in wanted.formulas.parts.items():
            if part == "disp" and (terms.random or terms.smooths):
                needs["A random term in disp="] = "1.1.10"
            for term in terms.random:
                needs[f"The structure {term.structure}()"] = STRUCTURES.get(term.structure)
        return needs

    def cautions(self, model: Model, route: str, *, weighted: bool) -> Iterator[str]:
        if weighted and model.engine == "auto":
            yield (
                f"glmmTMB counts each record {model.weights} times, so larger weights give smaller "
                "errors; lm, glm and lme4 would divide its variance instead. If counts are meant, "
                "pass engine='glmmtmb'. To weight the variance, use an offset in disp=."
            )

    def r_call(self, half: Half, *, warm: bool, version: str) -> Call:
        # glmmTMB starts these at a saddle point, or where the likelihood is zero.
        warm = warm or half.family.name in ("skewnormal", "ordbeta")
        release = locate.release(version)
        return _call(half, _arguments(half, warm, release), release)

    def r_loglik(self, fit: Name, *, restricted: bool) -> Expression:
        # logLik() is NA whenever glmmTMB doubts the Hessian, as it does for a variance at zero.
        return r("-", r("$", column(fit, "fit"), Name("objective")))


ENGINE = GlmmTmb()


def _call(half: Half, extra: Arguments, release: Release) -> Call:
    model = half.fit.model
    response, weights = _response(half)

    def side(key: str) -> Expression:
        offsets = (r("offset", x) for x in half.offsets(key))
        plain = [rewrite(term, without_exp) for term in (half.fixed(key), *offsets)]
        if _has_s(half, key, release):
            return total(*plain, *half.random(key), *half.smooths(key))
        smooths = half.smooth_columns(key)
        structure = "homdiag" if release >= _HOMDIAG else "diag"
        free = (rewrite(term, without_exp) for terms, _ in smooths for term in terms)
        bars = (r("|", r("+", 0, rewrite(x, without_exp)), half.everything) for _, x in smooths)
        return total(*plain, *free, *half.random(key), *(r(structure, bar) for bar in bars))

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


def _has_s(half: Half, key: str, release: Release) -> bool:
    """Whether glmmTMB's own s() can write the part's smooths. Otherwise they go as columns."""
    variables = (x for smooth in half.smooths(key) for x in variables_of(smooth))
    bare = all(isinstance(x, Name) and str(x) == x.name and x.name.isascii() for x in variables)
    return release >= (1, 1, 8) and key != "disp" and bare and not half.knots()


def _family(half: Half) -> Call:
    name = half.family.r_name
    hurdle = name == "Gamma" and "zi" in half.parts
    return r("ziGamma" if hurdle else _FAMILIES.get(name, name), link=link_name(half.link))


def _response(half: Half) -> tuple[Expression, Expression | None]:
    """The response and weights. What glmmTMB makes of a weighted 0 or 1 depends on its version."""
    found, y, weights = half.fit.estimates, half.response, half.weights
    binary = half.name == "presence" or np.isin(found.y, (0, 1)).all()
    if not (weights and half.family.trials and binary) or is_call(y, "cbind"):
        return y, weights
    failure = r("-", 1, bracketed(y))
    if found.weighted:
        return r("cbind", y, failure), weights
    return r("cbind", *(r("*", weights, bracketed(x)) for x in (y, failure))), None


def _arguments(half: Half, warm: bool, release: Release) -> Arguments:
    fit, found = half.fit, half.fit.estimates
    vectors = dict(_vectors(half, release))
    held, dropped = found.are("fixed"), found.are("aliased")
    coefficients = {key: half.coefficients(key) for key in half.parts}
    aliased = any(dropped[at].any() for at in coefficients.values())
    # glmmTMB's own check drops aliased columns, but cannot see that a hurdle's zeros tell its
    # other parts nothing, and would shift the positions in a map.
    unseen = any(np.isnan(found.parts[part].eta[half.rows]).any() for part in half.parts.values())
    mapped = any(held[at].any() for name, at in vectors.items() if name.startswith("beta"))
    by_map = aliased and (unseen or mapped)
    if by_map:
        half.steps.append("Coefficients that the records cannot estimate are held at zero.")
        for key in half.parts:
            held[_undetermined(half, key)] = True
    start: Arguments = {}
    maps: Arguments = {}
    for name, at in vectors.items():
        # 1.1.10 wants a start for every column, and 1.1.14 for those that its rank check keeps.
        # The change log puts the work on rank deficiency in 1.1.12.
        if aliased and not by_map and release >= (1, 1, 12):
            at = at[~dropped[at]]
        values = found.values[at]
        if name == "betad" and half.family.name == "gaussian" and release < (1, 1, 9):
            values = 2 * values
        numbers = np.cumsum(~held[at] & (np.diff(at, prepend=-1) != 0))
        if held[at].any() or len(set(at)) < len(at):
            maps[name] = r("factor", vector(np.where(held[at], NA, numbers).tolist()))
        if held[at].any():
            start[name] = vector(values.tolist())
        elif warm and len(at):
            start[name] = rounded(values)
    maps |= _shared_beside_held(half, release)
    for key in half.parts:
        name = f"theta{_SUFFIXES[key]}"
        if places := _field_places(half, key, vectors.get(name)):
            at = vectors[name]
            whole = maps.get(name, r("factor", r("seq_len", len(at))))
            for given, value in ((start, vector(found.values[at].tolist())), (maps, whole)):
                given[name] = r("field_theta", value, vector(places), half.field(key))
    control = fit.model.control or {}
    limit = control.get("max_iter", 1000 if len(found.values) > 40 else None)
    options: Arguments = {
        "rank_check": ("skip" if by_map else "adjust") if aliased else None,
        "optCtrl": limit and r("list", **{"iter.max": limit, "eval.max": 2 * limit + 20}),
    }
    return {
        "start": r("list", **start) if start else None,
        "map": r("list", **maps) if maps else None,
        "priors": _priors(half, vectors) if fit.model.priors and half.name != "presence" else None,
        "control": r("glmmTMBControl", **options) if any(options.values()) else None,
    }


def _vectors(half: Half, release: Release) -> Iterator[tuple[str, np.ndarray]]:
    """Each of glmmTMB's parameter vectors, and the positions of its entries in the fit.

    A position that is repeated is one parameter, which a map must make it.
    """
    found = half.fit.estimates
    for key, part in half.parts.items():
        if key != "disp" or half.fit.model.disp != "~ 0":
            old = key == "disp" and release < (1, 1, 10)
            yield "betad" if old else f"beta{_SUFFIXES[key]}", _in_order(half, key, release)
        blocks = [block for block in found.blocks if block.part == part and not block.all_held]
        # R's term has more parameters than one that was fitted without some of its effects.
        if any(block.held for block in blocks):
            continue
        # glmmTMB writes a known matrix into theta, and maps it, by itself.
        if blocks and not any(block.structure in ("propto", "equalto") for block in blocks):
            # A field's range is in its correlations.
            params = [
                block.params[:1] if block.is_field else block.params.repeat(_copies(block, release))
                for block in blocks
            ]
            yield f"theta{_SUFFIXES[key]}", np.concatenate(params)
    if half.name != "presence":
        yield "psi", found.positions("psi")


def _field_places(half: Half, key: str, theta: np.ndarray | None) -> list[int]:
    """Where the part's fields lie in its theta, from 1."""
    blocks = (block for block in half.fit.estimates.blocks if block.part == half.parts[key])
    own = [block.params[0] for block in blocks if block.is_field and not block.all_held]
    if own and theta is None:
        raise SpecError(
            "Plain R cannot hold a field's correlations beside propto(), equalto() or a term whose "
            "variances are not all identified. Leave that term out to have the model in R."
        )
    return [] if theta is None else (np.flatnonzero(np.isin(theta, own)) + 1).tolist()


def _in_order(half: Half, key: str, release: Release) -> np.ndarray:
    """The part's coefficients. R puts a smooth's free columns before the interactions."""
    found, at = half.fit.estimates, half.coefficients(key)
    part = found.parts[half.parts[key]]
    if not half.smooths(key) or _has_s(half, key, release):
        return at
    single = (*part.design["variables"], *part.design["smooths"])
    first = {"(Intercept)", *(each["label"][0] for each in single)}
    late = np.array([term not in first for term in part.terms])
    return at[np.argsort(late[at - found.positions(half.parts[key])[0]], kind="stable")]


def _copies(block: Any, release: Release) -> int:
    """Without homdiag(), a smooth has a parameter for each of its columns."""
    return len(block.names) if block.is_smooth and release < _HOMDIAG else 1


def _shared_beside_held(half: Half, release: Release) -> Arguments:
    """The map of the smooths' variances in a part that `_vectors` leaves out."""
    maps = {}
    for key, part in half.parts.items():
        blocks = [b for b in half.fit.estimates.blocks if b.part == part and not b.all_held]
        if any(b.held for b in blocks) and any(_copies(b, release) > 1 for b in blocks):
            copies = []
            for block in blocks:
                d = len(block.names)
                whole = d if block.structure == "diag" else d * (d + 1) // 2
                copies += [_copies(block, release)] * (whole if block.held else len(block.params))
            numbers = np.repeat(np.arange(len(copies)) + 1, copies)
            maps[f"theta{_SUFFIXES[key]}"] = r("factor", vector(numbers.tolist()))
    return maps


def _undetermined(half: Half, key: str) -> np.ndarray:
    """The aliased coefficients, less those that R needs to carry a separated cell to its limit."""
    found = half.fit.estimates
    part, positions = found.parts[half.parts[key]], found.positions(half.parts[key])
    aliased = positions[found.are("aliased")[positions]]
    separated = np.flatnonzero(part.at_limit & half.rows)
    if not len(separated):
        return aliased
    return aliased[abs(half.design(key)[separated] @ part.null).sum(axis=0) < 1e-6]


def _priors(half: Half, vectors: dict[str, np.ndarray]) -> Call:
    """Variance parameters go by number, because glmmTMB misplaces a second term's by name."""
    rows = []
    for prior in half.fit.model.priors:
        kind, coef = prior["class"], prior["coef"]
        if kind.startswith("fixef"):
            rows.append((prior["prior"], kind, coef))
            continue
        numbers = (
            range(1, len(vectors.get("psi", ())) + 1)
            if kind == "psi"
            else _thetas(half, kind, coef)
        )
        if prior["prior"].startswith("lkj") and len(numbers) > 1:
            # One density covers all the correlations, which only a name can ask for.
            rows.append((prior["prior"], kind, coef or _blocks(half, kind)[0].group))
        else:
            whole = kind.removesuffix("_sd").removesuffix("_cor")
            rows += [(prior["prior"], whole, str(number)) for number in numbers]
    columns = zip(("prior", "class", "coef"), zip(*rows, strict=True), strict=True)
    return r("data.frame", **{name: vector(values) for name, values in columns})


def _blocks(half: Half, kind: str) -> list[Any]:
    part = half.parts["zi" if "_zi" in kind else "cond"]
    return [block for block in half.fit.estimates.blocks if block.part == part]


def _thetas(half: Half, kind: str, group: str) -> list[int]:
    blocks = _blocks(half, kind)
    numbers = []
    for block in blocks:
        if group in ("", block.group):
            own = (block.params - blocks[0].params[0] + 1).tolist()
            sds = 1 if block.structure in ONE_VARIANCE_STRUCTURES else len(block.names)
            numbers += {"sd": own[:sds], "cor": own[sds:]}.get(kind.rpartition("_")[2], own)
    return numbers
