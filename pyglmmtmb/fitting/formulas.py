"""A model's formulas, parsed by R and checked."""

from __future__ import annotations

import re

from ..bridge.trees import parse
from ..errors import SpecError
from ..spec.expression import Call, Constant, Expression, is_call, names_in
from ..spec.formula import (
    Formulas,
    Terms,
    checked,
    functions_allowed,
    normalise,
    split_terms,
    updated_terms,
)
from ..spec.model import Model


def read_formulas(model: Model) -> Formulas:
    functions = functions_allowed(model.allow)

    def sides(text: str, count: int) -> tuple[Expression, ...]:
        patsy = re.search(r"(?<![\w.`])(C|Q)\s*\(", text)
        if patsy and patsy[1] not in functions and "`" not in text:
            checked(Call(patsy[1], (), ()), functions)
        tree = normalise(parse(text), functions)
        if not (is_call(tree, "~") and len(tree.args) == count):
            shape = "'catch ~ year'" if count == 2 else "'~ year', with nothing before the ~"
            raise SpecError(f"The formula {text!r} must have the form {shape}.")
        return tree.args

    response, side = sides(model.formula, 2)
    if not names_in(checked(response, functions)):
        raise SpecError(f"The response {response} names no column. Write it as 'catch ~ year'.")
    main = split_terms(side, functions)
    if response in (main.fixed, *_summands(main.fixed)):
        raise SpecError(f"The response {response} is also a term. Remove it from the right side.")
    parts = {"cond": main}

    def other(text: str) -> Terms:
        return updated_terms(sides(text, 1)[0], main, functions)

    if model.zi:
        parts["zi"] = other(model.zi)
    if model.traits.dispersion or model.method == "pql":
        constant = model.disp in (None, "~ 0")
        parts["disp"] = Terms(Constant((1.0,))) if constant else other(model.disp or "")
    if model.traits.positive:
        parts["presence"] = other(model.presence or "~ .")
    return Formulas(response, parts)


def model_columns(model: Model) -> tuple[str, ...]:
    """Every column that the model reads."""
    weights = (model.weights,) if model.weights else ()
    times = (model.turnover or {}).values()
    return tuple(dict.fromkeys((*read_formulas(model).columns, *weights, *times)))


def _summands(node: Expression) -> list[Expression]:
    if is_call(node, "+"):
        return [each for arg in node.args for each in _summands(arg)]
    return [node]
