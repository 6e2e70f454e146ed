"""What R estimated, as plain arrays in the user's names, with the same form for every engine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records.columns import Integers
from ..spec.expression import Expression
from ..spec.links import Floats
from .covariance import Covariance, Sparse


@dataclass(frozen=True)
class Part:
    """One linear predictor.

    `design` is R's recipe for its rows, and `terms` R's term of each coefficient, both in
    generated names. A row x is estimable if x @ null is zero. `eta` is X beta + Z b for the
    fitted records, without `offset`, and is at `limit`, with either sign, in those that are
    separated. If more than whole cells of factors are, `rays` has their rows times `null`, each
    turned towards its limit.
    """

    design: Mapping[str, Any]
    terms: tuple[str, ...]
    null: Sparse
    eta: Floats
    offset: Floats
    rays: Sparse = None

    @property
    def limit(self) -> float:
        """Infinite, except for a truncated count, whose mean there is 1 and not 0."""
        return float(self.design.get("limit", [np.inf])[0])

    @property
    def gam(self) -> Mapping[str, Any]:
        """What mgcv says of this part, if it fitted it; see `gam_tables` in its R code."""
        return dict(self.design.get("gam") or {})

    @property
    def at_limit(self) -> np.ndarray:
        return np.asarray(np.abs(self.eta) == self.limit)


@dataclass(frozen=True)
class Block:
    """One random term. Its effects start at b[start], with those of a level side by side.

    `levels` has a row of level codes for each group, and a column for each of `grouping`, which
    a smooth lacks. A field's effects are its values at the vertices of the model's mesh.
    `jacobian` is the derivative of sigma.ravel() in the parameters `params`.
    `term` is its place among the part's random terms, from 1. The variances of the effects `held`
    cannot be told from something else in the model, and are zero.
    """

    part: str
    group: str
    grouping: tuple[str, ...]
    structure: str
    names: tuple[str, ...]
    design: Mapping[str, Any]
    levels: Integers
    start: int
    sigma: Floats
    jacobian: Floats
    params: Integers
    term: int = 0
    held: tuple[int, ...] = ()

    @property
    def is_field(self) -> bool:
        return self.structure == "field"

    @property
    def is_smooth(self) -> bool:
        return not (self.grouping or self.is_field)

    @property
    def in_mean(self) -> bool:
        """A smooth or a field is part of every prediction. Any other term is of groups."""
        return self.is_field or self.is_smooth

    @property
    def all_held(self) -> bool:
        return len(self.held) == len(self.names)

    @property
    def effects(self) -> slice:
        return slice(self.start, self.start + len(self.levels) * len(self.names))


@dataclass(frozen=True)
class Convergence:
    """The optimiser's verdict, whether the Hessian is positive definite, and the length of the
    Newton step that is left, in standard errors."""

    optimiser: bool
    message: str
    hessian: bool
    step: float

    @property
    def ok(self) -> bool:
        return self.optimiser and self.hessian and self.step < 0.05


@dataclass(frozen=True)
class Estimates:
    """Every parameter has a name, a kind (its part, "theta" or "psi"), a value and a status:
    "free", "fixed" by the user, "aliased" and so zero, or held on a "boundary"."""

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    values: Floats
    status: tuple[str, ...]
    b: Floats
    covariance: Covariance
    parts: Mapping[str, Part]
    blocks: tuple[Block, ...]
    response: Expression
    y: Floats
    size: Floats
    weights: Floats
    loglik: float
    df: float
    convergence: Convergence
    route: str

    @property
    def weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def log_jacobian(self) -> float:
        """sum(w log y) over y > 0: a likelihood of log y less the same likelihood of y."""
        caught = self.y > 0
        return float(self.weights[caught] @ np.log(self.y[caught]))

    def positions(self, kind: str) -> Integers:
        return np.flatnonzero([each == kind for each in self.kinds])

    def are(self, status: str) -> np.ndarray:
        """For each parameter, whether it has this status."""
        return np.array([each == status for each in self.status], dtype=bool)

    def values_that_are(self, status: str) -> dict[str, float]:
        """The values of the parameters with this status, by name."""
        return {self.names[at]: float(self.values[at]) for at in np.flatnonzero(self.are(status))}
