"""Smooths as plain R must be told them: as terms for mgcv, or as columns for glmmTMB."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..bridge.trees import from_tree
from ..spec.expression import Call, Expression, Name, bracketed, is_call, r, vector, walk
from ..spec.smooths import variables_of


def with_frozen_variables(
    smooths: Sequence[Expression], design: Mapping[str, Any]
) -> list[Expression]:
    """The terms, with what each computed variable learnt from all the records.

    The design names such variables in order of appearance; see `read_smooths` in the R code.
    """
    calls = [smooth for smooth in smooths if isinstance(smooth, Call)]
    pairs = [pair for call in calls for pair in zip(call.names, call.args, strict=True)]
    computed = dict.fromkeys(x for name, x in pairs if name in ("", "by") and isinstance(x, Call))
    lists = (from_tree(smooth["expression"]) for smooth in design.get("smooths") or ())
    stored = {
        name: value
        for each in lists
        if isinstance(each, Call)
        for name, value in zip(each.names, each.args, strict=True)
    }
    frozen: dict[Expression, Expression] = {
        x: _one_variable(stored[f"e{at}_"]) for at, x in enumerate(computed, 1)
    }
    return [call.with_args(*(frozen.get(arg, arg) for arg in call.args)) for call in calls]


def _one_variable(node: Expression) -> Expression:
    """mgcv would read x^2 as a formula does, and take the value of scale() for a matrix."""
    operator = bracketed(node) != node or is_call(node, "(")
    return r("c", node) if operator or any(is_call(x, "scale") for x in walk(node)) else node


def learning(smooth: Expression, knots: Mapping[str, Sequence[float]]) -> Call:
    """The call of `smooth_columns` for a term, in which its variables are x1, x2 and so on."""
    assert isinstance(smooth, Call)
    values = {f"x{at}": x for at, x in enumerate(variables_of(smooth), 1)}
    options = {name: arg for name, arg in zip(smooth.names, smooth.args, strict=True) if name}
    places = {
        name: vector(knots[x.name])
        for name, x in values.items()
        if isinstance(x, Name) and x.name in knots
    }
    term = r("s", *map(Name, values), **options)
    return r("smooth_columns", term, knots=r("list", **places) if places else None, **values)
