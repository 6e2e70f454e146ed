"""R's answer as `Estimates`, and a delta model's two answers as one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ..bridge.trees import from_tree
from ..results.covariance import Covariance, sparse_from_r
from ..results.estimates import Block, Convergence, Estimates, Part
from .request import Problem

_FACTORS = ("H", "G", "loadings", "direct")


def read_answer(answer: Mapping[str, Any], problem: Problem, half: str) -> Estimates:
    encoding, owners = problem.encoding, problem.parts(half)
    table = answer["parameters"]
    names = [encoding.relabel(name) for name in table["label"]]
    if half == "presence":
        names = [
            name.replace("theta_", "thetapresence_", 1)
            if name.startswith("theta_") and kind == "theta"
            else f"presence~{name}"
            for name, kind in zip(names, table["kind"], strict=True)
        ]
    blocks: list[Block] = []
    for block in answer["blocks"]:
        part, position = owners[block["part"][0]], int(block["term"][0])
        term = problem.formulas.parts[part].random[position - 1] if position else None
        grouping = encoding.columns_of(term.grouping) if term else ()
        groups = problem.groups(term)[0] if term else np.zeros((1, 0), np.intp)
        label = encoding.relabel(block["label"][0])
        blocks.append(
            Block(
                part=part,
                group=":".join(grouping) if term and not term.is_field else label,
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
        df=int(df) if (df := float(answer["df"][0])).is_integer() else df,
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
        loglik=positive.loglik + presence.loglik - logged * positive.log_jacobian,
        df=positive.df + presence.df,
        convergence=worst,
        route=f"{positive.route} (positive); {presence.route} (presence)",
    )
