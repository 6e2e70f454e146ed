"""A fit's parameters as users quote them: coefficients, SDs, correlations and family parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..results.estimates import Block
from ..results.fit import Fit
from ..results.tables import constant_dispersion, field_variance, vanished
from ..spec.families import Scale
from ..spec.formula import ONE_VARIANCE_STRUCTURES
from .gams import smooth_columns


@dataclass(frozen=True)
class Quantity:
    """The value is natural(working), and `se` is of `working`, on which limits are symmetric.

    `parameter` is the name by which `fix=` holds `working`, if one parameter does.
    """

    name: str
    working: float
    se: float
    natural: Scale = float
    parameter: str | None = None

    @property
    def value(self) -> float:
        return self.natural(self.working)


def quantities(fit: Fit) -> list[Quantity]:
    found, family, table = fit.estimates, fit.model.traits, fit.parameters

    def direct(name: str, at: int, natural: Scale = float) -> Quantity:
        return Quantity(name, found.values[at], table["se"].iloc[at], natural, found.names[at])

    constant, hidden = constant_dispersion(fit), smooth_columns(fit)
    listed = [
        direct(found.names[at], at)
        for part in found.parts
        for at in found.positions(part)
        if found.status[at] == "free" and not (constant and part == "disp")
        if found.names[at] not in hidden
    ]
    for block in found.blocks:
        listed += _of_block(fit, block)
    for name, at in ranges(fit).items():
        if found.status[at] != "fixed":
            listed.append(direct(name, at, math.exp))
    if constant and found.status[constant[0]] != "fixed":
        for name, scale in (family.dispersion or {"phi": float}).items():
            listed.append(direct(name, constant[0], lambda x, f=scale: f(math.exp(x))))  # type: ignore[misc]
    extras = zip(family.extra.items(), found.positions("psi"), strict=False)
    listed += (
        direct(name, at, scale) for (name, scale), at in extras if found.status[at] != "fixed"
    )
    return listed


def ranges(fit: Fit) -> dict[str, int]:
    """The position of the log range of each part's fields, unless they have all vanished."""
    found = fit.estimates
    return {
        "range" if block.part == "cond" else f"{block.part}~range": int(block.params[1])
        for block in found.blocks
        if block.is_field and not vanished(found, block).all()
        if found.status[block.params[1]] != "boundary"
    }


def values_of(fit: Fit) -> pd.Series:
    return pd.Series({each.name: each.value for each in quantities(fit)}, dtype=float)


def _of_block(fit: Fit, block: Block) -> Iterator[Quantity]:
    found, sigma, d = fit.estimates, block.sigma, len(block.names)
    if found.are("fixed")[block.params].all():
        return
    V = found.covariance.V[np.ix_(block.params, block.params)]
    prefix = "" if block.part == "cond" else f"{block.part}~"
    # In these structures the first parameters are the log SDs.
    logged = ENGINES[fit.engine].holds_variances and block.structure not in ("rr", "propto")

    def slope(i: int, j: int) -> np.ndarray:
        return np.asarray(block.jacobian[i * d + j])

    with np.errstate(all="ignore"):
        if block.is_field:
            # It depends on the range too, so no one parameter holds it.
            variance, gradient = field_variance(fit, block)
            se = np.sqrt(gradient @ V @ gradient) / (2 * variance)
            yield Quantity(f"{prefix}sd({block.group})", np.log(variance) / 2, se, math.exp)
            return
        shared = block.structure in ONE_VARIANCE_STRUCTURES
        for i in range(1 if shared else d):
            term = "" if shared or block.names[i] == "(Intercept)" else f"{block.names[i]}|"
            gradient = slope(i, i) / (2 * sigma[i, i])
            yield Quantity(
                f"{prefix}sd({term}{block.group})",
                np.log(sigma[i, i]) / 2,
                np.sqrt(gradient @ V @ gradient),
                math.exp,
                found.names[block.params[i]] if logged else None,
            )
        pairs = list(itertools.combinations(range(d), 2))
        one_correlation = block.structure in ("cs", "homcs", "ar1", "hetar1")
        for j, i in pairs if block.structure == "us" else pairs[: int(one_correlation)]:
            scale = np.sqrt(sigma[i, i] * sigma[j, j])
            r = np.clip(sigma[i, j] / scale, -1, 1)
            change = slope(i, j) / scale - r / 2 * (
                slope(i, i) / sigma[i, i] + slope(j, j) / sigma[j, j]
            )
            terms = f"{block.names[j]},{block.names[i]}|" if block.structure == "us" else ""
            name = f"{prefix}cor({terms}{block.group})"
            if logged and (
                block.structure in ("ar1", "hetar1") or (block.structure, d) == ("us", 2)
            ):
                at = block.params[-1]
                se = np.sqrt(V[-1, -1])
                yield Quantity(name, found.values[at], se, _correlation, found.names[at])
            else:
                yield Quantity(
                    name, np.arctanh(r), np.sqrt(change @ V @ change) / (1 - r**2), math.tanh
                )


def _correlation(theta: float) -> float:
    return math.tanh(math.asinh(theta))
