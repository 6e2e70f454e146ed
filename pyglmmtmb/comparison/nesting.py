"""Whether two likelihoods can be compared at all, and whether one model is inside another."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..engines import ENGINES, GENERAL
from ..errors import DataError, FitError, SpecError
from ..fitting.formulas import read_formulas
from ..results.covariance import Sparse
from ..results.design import chosen_blocks, design_rows
from ..results.estimates import Block
from ..results.fields import field_columns
from ..results.fit import Fit
from ..spec.expression import Expression, is_call, names_in
from ..spec.links import Floats
from ..spec.smooths import option_of, variables_of
from .gams import check_beside_gam, check_scales, is_gam, is_restricted

# The parts whose coefficients REML integrates out: the main one of each half of a model.
REML_PARTS = ("cond", "presence")
# A family, and those that hold it on the boundary of one more parameter.
_LIMITS = {"poisson": ("nbinom1", "nbinom2"), "binomial": ("betabinomial",)}
_SPECIAL_CASE_OF = {
    "homdiag": (
        "diag",
        "homcs",
        "homtoep",
        "cs",
        "toep",
        "ar1",
        "hetar1",
        "ou",
        "exp",
        "gau",
        "mat",
    ),
    "diag": ("cs", "toep", "hetar1"),
    "ar1": ("hetar1", "homtoep", "toep"),
    "homcs": ("cs", "homtoep", "toep"),
    "exp": ("mat",),
    "equalto": ("propto",),
    **dict.fromkeys(("cs", "hetar1", "homtoep"), ("toep",)),
}


def check_comparable(fits: Sequence[Fit], *, by_deviance: bool = False) -> None:
    """Refuse fits whose likelihoods are of different records, or are not measured alike.

    A comparison `by_deviance` does not depend on how the dispersion was estimated.
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise SpecError("Give two or more fits to compare: pg.anova(a, b) or pg.compare([a, b]).")
    first = next(filter(is_gam, fits), fits[0])
    for fit in fits:
        if not fit.converged:
            raise FitError(
                f"{fit.model.formula} did not converge, so it cannot be compared. Simplify it."
            )
        if fit.model.method == "pql":
            raise SpecError("A PQL fit has no likelihood to compare. Fit with method='laplace'.")
        if fit.model.priors:
            raise SpecError("A fit with priors maximises no likelihood. Compare fits without them.")
        ours, theirs = fit.estimates, first.estimates
        if not np.array_equal([ours.weights, ours.size], [theirs.weights, theirs.size]):
            raise DataError(
                f"The fits are not of the same records and weights or trials ({first.nobs:,} and "
                f"{fit.nobs:,} records). Drop incomplete records first, or use pg.add_terms."
            )
        if is_gam(first):
            check_beside_gam(first, fit)
        if is_restricted(fit) != is_restricted(first):
            raise SpecError("One fit is REML and another is ML. Fit all of them with reml=False.")
        if not is_gam(first) and _measure(fit) != _measure(first):
            raise SpecError(
                f"The {first.engine} and {fit.engine} fits do not measure this likelihood alike. "
                f"Fit all of them with engine={GENERAL.name!r}."
            )
        if not np.array_equal(masses(fit), masses(first)):
            raise SpecError(
                f"The {fit.family} and {first.family} likelihoods cannot be compared here: one "
                "gives some values a probability where the other gives a density. Compare count "
                "families with each other, and tweedie with the delta families, on the same zeros."
            )
    if not by_deviance:
        check_scales(fits)


def masses(fit: Fit) -> Floats:
    """For each record, 1 if its likelihood is a probability, and 0 if it is a density.

    It is 0.5 at the zeros of a zero-inflated Gaussian or the like, where R adds the two.
    """
    family, y = fit.model.traits, fit.estimates.y
    if family.counts:
        return np.ones(len(y))
    if family.support[0] < 0:
        return 0.5 * (y == 0) * bool(fit.model.zi)
    return np.isin(y, family.support).astype(float)


def general_can_stand_in(fit: Fit) -> bool:
    """Whether the general engine, which can hold a variance, has this fit's likelihood."""
    found = fit.estimates
    return ENGINES[fit.engine].likelihood_is_general(
        fit.model, found.route, weighted=found.weighted
    )


def _measure(fit: Fit) -> object:
    """Engines agree only on unweighted linear, Poisson and binomial Laplace likelihoods."""
    linear = (fit.family, fit.link) == ("gaussian", "identity")
    points = (fit.model.control or {}).get("nAGQ", 1)
    weighted = fit.estimates.weighted
    if ENGINES[fit.engine].full_likelihood or (
        not weighted and points == 1 and (linear or fit.family in _LIMITS)
    ):
        return None
    return "weighted" if linear else (fit.engine, points)


@dataclass(frozen=True)
class Design:
    """One part's X without the columns whose coefficient the user fixed, which join its offset.

    `curves` has the penalised columns of a GAM's smooths.
    """

    X: Sparse
    offset: Floats
    curves: tuple[Sparse, ...]


Designs = Mapping[str, Design]


def fixed_designs(fit: Fit) -> Designs:
    found, designs = fit.estimates, {}
    smooths = chosen_blocks(fit, None) if is_gam(fit) else ()
    for name, rows in design_rows(fit, fit.data, found.parts, smooths, ()).items():
        at = found.positions(name)
        held = found.are("fixed")[at]
        known = rows.X @ np.where(held, found.values[at], 0)
        offset = found.parts[name].offset + known
        designs[name] = Design(rows.X[:, ~held], offset, tuple(rows.effects.values()))
    return designs


def same_values(a: Floats, b: Floats) -> bool:
    """Equal but for rounding, whatever the units."""
    return a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-9 * np.abs(b).max(initial=0))


def check_reml(fits: Sequence[Fit], designs: Sequence[Designs]) -> None:
    """REML likelihoods are of the residuals from X, so X must be the very same."""
    if not is_restricted(fits[0]):
        return

    def signature(design: Design) -> Floats:
        """A number for each column, in any order, that changes with its values or its units."""
        return np.sort(design.X.T @ (2 + np.sin(np.arange(design.X.shape[0]))))

    for other, part in itertools.product(designs[1:], designs[0].keys() & set(REML_PARTS)):
        a, b = designs[0][part], other.get(part)
        same = b is not None and a.X.shape == b.X.shape and np.allclose(a.offset, b.offset)
        if not (b and same and np.allclose(signature(a), signature(b), 1e-8, 0)):
            where = "" if part == "cond" else f" in the {part} part"
            raise SpecError(
                f"REML fits with different fixed effects{where} cannot be compared. "
                "Fit them all with reml=False."
            )


def _spans(large: Sparse, vectors: np.ndarray) -> bool:
    norms = np.sqrt(large.multiply(large).sum(axis=0))
    scaled = large.multiply(1 / np.where(norms > 0, norms, 1)).tocsr()
    inverse = np.linalg.pinv((scaled.T @ scaled).toarray(), 1e-14, hermitian=True)
    left = vectors
    for _ in range(3):
        left = left - scaled @ (inverse @ (scaled.T @ left))
    return bool(np.linalg.norm(left) <= 1e-6 * np.linalg.norm(vectors))


def _held(fit: Fit) -> dict[str, list[float]]:
    """The values that the user fixed for each random term and for the family; NaN where free."""
    found = fit.estimates
    values = np.where(found.are("fixed"), found.values, np.nan)

    def name_of(block: Block) -> str:
        return block.group if block.is_field else f"({' + '.join(block.names)}|{block.group})"

    terms = {f"{name_of(block)} in {block.part}": block.params for block in found.blocks}
    terms["a family parameter"] = found.positions("psi")
    return {name: values[at].tolist() for name, at in terms.items() if len(at)}


def _smooths_within(small: Fit, large: Fit) -> bool:
    """Whether each smooth's columns are all in one of the other's, as s(x) is in te(x, z).

    Bases are made for each model, so their columns are seldom exactly nested.
    """
    ours, theirs = (read_formulas(fit.model).parts for fit in (small, large))

    def within(inner: Expression, outer: Expression) -> bool:
        """ti() leaves its margins out, and a number in by= multiplies all of its smooth."""
        own, other = set(names_in(inner)), set(names_in(outer))
        needed = variables_of(outer) if is_call(outer, "ti") else []
        by = option_of(outer, "by")
        if by and not all(map(large.encoding.factor, names_in(by))):
            needed.append(by)
        return set(names_in(*needed)) <= own <= other

    return all(
        any(within(inner, outer) for outer in theirs[name].smooths)
        for name, terms in ours.items()
        for inner in terms.smooths
    )


def _same_mesh(small: Fit, large: Fit) -> bool:
    a, b = small.model.mesh, large.model.mesh
    assert a is not None and b is not None
    alike = np.array_equal(a.vertices, b.vertices) and np.array_equal(a.triangles, b.triangles)
    return alike and a.columns == b.columns


def brings_range(small: Fit, large: Fit) -> bool:
    """Whether a part gains its first field, whose range means nothing once its variance is zero."""
    ours, theirs = ({b.part for b in fit.estimates.blocks if b.is_field} for fit in (small, large))
    return bool(theirs - ours)


def boundary_parameters(
    small: Fit, large: Fit, small_design: Designs, large_design: Designs
) -> int:
    """How many of the added parameters are zero on a boundary. Refuses models that do not nest."""

    def refuse(cause: str) -> SpecError:
        return SpecError(
            f"{small.model.formula} is not nested in {large.model.formula}: {cause}. A "
            "likelihood-ratio test needs nested models; use pg.compare for AIC."
        )

    if not same_values(small.estimates.y, large.estimates.y):
        raise DataError("The fits have different responses or records. Use pg.compare, or refit.")
    limit = large.family in _LIMITS.get(small.family, ())
    powers = large.model.power in (None, small.model.power)
    if not (limit or (small.family == large.family and powers)) or small.link != large.link:
        raise refuse("the families or links differ")
    for name, design in small_design.items():
        if name not in large_design:
            raise refuse(f"only the first has a {name} part")
        X = design.X
        norms = np.sqrt(X.multiply(X).sum(axis=0))
        mixture = X @ (np.cos(np.arange(X.shape[1])) / np.where(norms > 0, norms, 1))
        moved = design.offset - large_design[name].offset
        whole = scipy.sparse.hstack([large_design[name].X, *large_design[name].curves])
        if not all(_spans(whole, vector) for vector in (mixture, moved)):
            raise refuse("it has fixed effects or offsets that the other lacks")

    if is_gam(small) and not _smooths_within(small, large):
        raise refuse("it has a smooth that the other lacks")

    if field_columns(small) and field_columns(large) and not _same_mesh(small, large):
        raise refuse("their fields are on different meshes or coordinates")

    ours, theirs = _held(small), _held(large)
    for name in ours.keys() & theirs.keys():
        pairs = zip(ours[name], theirs[name], strict=False)
        if not all(np.isnan(outer) or np.isclose(inner, outer) for inner, outer in pairs):
            raise refuse(f"the larger holds {name} at a value that the smaller does not")

    def effects(fit: Fit) -> set[tuple[str, frozenset[str], str]]:
        blocks = (b for b in fit.estimates.blocks if b.grouping or not is_gam(fit))
        return {(b.part, frozenset(b.grouping), name) for b in blocks for name in b.names}

    if effects(small) - effects(large):
        raise refuse("it has random terms that the other lacks")
    for inner in small.estimates.blocks:
        for outer in large.estimates.blocks:
            same = (inner.part, set(inner.grouping), inner.names) == (
                outer.part,
                set(outer.grouping),
                outer.names,
            )
            wider = ("us", inner.structure, *_SPECIAL_CASE_OF.get(inner.structure, ()))
            if same and len(inner.names) > 1 and outer.structure not in wider:
                raise refuse(f"{inner.structure}() is not a special case of {outer.structure}()")

    def variances(fit: Fit) -> int:
        parts = {block.part for block in fit.estimates.blocks}
        return sum(int((fit.varcomp(part)["group"] != "Residual").sum()) for part in parts)

    added = (
        variances(large)
        - variances(small)
        + limit
        + ("zi" in large_design.keys() - small_design.keys())
    )
    return int(max(added, 0) if is_gam(large) else min(max(added, 0), large.df - small.df))
