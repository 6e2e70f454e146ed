"""What R estimated, as plain arrays in the user's names, with the same form for every engine."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ..bridge.trees import from_tree
from ..spec.expression import Expression
from ..spec.links import Floats
from .columns import Integers
from .covariance import Covariance, Sparse, sparse_from_r
from .request import PRESENCE_PREFIXES, Problem

_FACTORS = ("H", "G", "loadings", "direct")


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
    def at_limit(self) -> np.ndarray:
        return np.asarray(np.abs(self.eta) == self.limit)


@dataclass(frozen=True)
class Block:
    """One random term. Its effects start at b[start], with those of a level side by side.

    `levels` has a row of level codes for each group, and a column for each of `grouping`, which
    a smooth lacks. `jacobian` is the derivative of sigma.ravel() in the parameters `params`.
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
    df: int
    convergence: Convergence
    route: str

    def positions(self, kind: str) -> Integers:
        return np.flatnonzero([each == kind for each in self.kinds])


def read_answer(answer: Mapping[str, Any], problem: Problem, half: str) -> Estimates:
    encoding, owners = problem.encoding, problem.parts(half)
    table = answer["parameters"]
    names = [encoding.relabel(name) for name in table["label"]]
    if half == "presence":
        coefficient, variance = PRESENCE_PREFIXES
        names = [
            name.replace("theta_", variance, 1) if name.startswith("theta_") and kind == "theta"
            else coefficient + name
            for name, kind in zip(names, table["kind"], strict=True)
        ]  # fmt: skip
    blocks: list[Block] = []
    for block in answer["blocks"]:
        part, position = owners[block["part"][0]], int(block["term"][0])
        term = problem.formulas.parts[part].random[position - 1] if position else None
        grouping = encoding.columns_of(term.grouping) if term else ()
        groups = problem.groups(term)[0] if term else np.zeros((1, 0), np.intp)
        blocks.append(
            Block(
                part=part,
                group=":".join(grouping) or encoding.relabel(block["label"][0]),
                grouping=grouping,
                structure=block["structure"][0],
                names=_distinct(map(encoding.relabel, block["names"])),
                design=block["design"],
                levels=groups[block["levels"] - 1],
                start=blocks[-1].effects.stop if blocks else 0,
                sigma=block["sigma"],
                jacobian=block["jacobian"],
                params=block["params"].astype(np.intp) - 1,
                term=position,
                held=tuple((block["held"] - 1).tolist()),
            )
        )
    checks, response = answer["checks"], answer["response"]
    return Estimates(
        names=_distinct(names),
        kinds=tuple(owners.get(kind, kind) for kind in table["kind"]),
        values=table["estimate"],
        status=table["status"],
        b=answer["b"],
        covariance=Covariance(
            (answer["V"] + answer["V"].T) / 2,
            conditional=answer["conditional_variance"],
            **{key: sparse_from_r(answer[key]) for key in _FACTORS},
        ),
        parts={
            owners[key]: Part(
                part["design"],
                part["terms"],
                sparse_from_r(part["null"]),
                part["eta"],
                part["offset"],
                part["rays"] and sparse_from_r(part["rays"]),
            )
            for key, part in answer["parts"].items()
        },
        blocks=tuple(blocks),
        response=from_tree(response["frozen"]),
        y=response["y"],
        size=response["size"],
        weights=response["weights"],
        loglik=float(answer["loglik"][0]),
        df=int(answer["df"][0]),
        convergence=Convergence(
            bool(checks["optimiser"][0] == 1),
            "".join(checks["message"]),
            bool(checks["hessian"][0] == 1),
            float(checks["step"][0]),
        ),
        route=answer["route"][0],
    )


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Factor a at level 11 and factor a1 at level 1 are both a11 in R. Number the repeats."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(distinct)


def join_halves(positive: Estimates, presence: Estimates, *, logged: bool) -> Estimates:
    """A delta model. Its halves share no parameter, so their errors are independent.

    If the positive half was fitted to log y, the likelihood of y has the Jacobian -sum(log y).
    """
    shifted = (
        replace(
            block, start=block.start + len(positive.b), params=block.params + len(positive.names)
        )
        for block in presence.blocks
    )
    caught = positive.y > 0
    jacobian = logged * float(positive.weights[caught] @ np.log(positive.y[caught]))
    a, b = positive.covariance, presence.covariance
    worst = min(positive.convergence, presence.convergence, key=lambda c: (c.ok, -c.step))
    return replace(
        positive,
        names=positive.names + presence.names,
        kinds=positive.kinds + presence.kinds,
        values=np.concatenate([positive.values, presence.values]),
        status=positive.status + presence.status,
        b=np.concatenate([positive.b, presence.b]),
        covariance=Covariance(
            scipy.linalg.block_diag(a.V, b.V),
            conditional=np.concatenate([a.conditional, b.conditional]),
            **{
                key: scipy.sparse.block_diag([getattr(a, key), getattr(b, key)], format="csc")
                for key in _FACTORS
            },
        ),
        parts={**positive.parts, **presence.parts},
        blocks=(*positive.blocks, *shifted),
        loglik=positive.loglik + presence.loglik - jacobian,
        df=positive.df + presence.df,
        convergence=worst,
        route=f"{positive.route} (positive); {presence.route} (presence)",
    )
