"""The response's transform, read from the formula so that an index can undo it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from .expression import Call, Constant, Expression, Name, is_call, r, walk
from .links import Floats

_ARITHMETIC: Mapping[str, Callable[..., float]] = {
    "+": lambda *x: sum(x),
    "-": lambda a, b=None: -a if b is None else a - b,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "(": float,
    "I": float,
    "log": math.log,
    "exp": math.exp,
    "sqrt": math.sqrt,
}
_LOG_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}
# Calls that leave a quantity in the data's own terms, such as catch/effort or catch > 0.
_PLAIN = frozenset(
    "+ - * / ( I cbind > < >= <= == != & | ! ifelse pmin pmax round floor ceiling trunc abs "  # noqa: SIM905
    "as.numeric as.integer".split()
)


@dataclass(frozen=True)
class Transform:
    """The modelled response is z = scale * f(quantity + shift) + origin.

    f is the log, the logit, or a power (1 for none). `known` is false if it could not be read.
    """

    quantity: Expression
    kind: str = "power"
    power: float = 1.0
    shift: float = 0.0
    scale: float = 1.0
    origin: float = 0.0
    known: bool = True

    @property
    def linear(self) -> bool:
        return self.kind == "power" and self.power == 1

    def undo(self, z: Floats) -> Floats:
        """The quantity. A root below zero stands for zero, so that this never turns back."""
        inner = (z - self.origin) / self.scale
        if self.kind == "log":
            inner = np.exp(inner)
        elif self.kind == "logit":
            inner = scipy.special.expit(inner)
        elif not self.linear:
            inner = np.maximum(inner, 0) ** (1 / self.power)
        return inner - self.shift


def read_transform(response: Expression, constants: Mapping[str, float]) -> Transform:
    """Read log(y), log(y + 0.1), log(catch/effort), sqrt(y), 1/y, (y^0.3 - 1)/0.3 and the like.

    `constants` holds the columns with one value throughout, which may serve as a shift.
    """
    outer, scale, origin = _peel(response, {}, scaling=True)
    if is_call(outer, "-") and len(outer.args) == 2:
        a, b = (_peel(arg, {}, scaling=False)[0] for arg in outer.args)
        if isinstance(a, Call) and isinstance(b, Call) and (a, b) == outer.args:
            same = a.function == b.function and len(a.args) == len(b.args) == 1
            if same and a.function in ("log", "log2", "log10"):
                ratio = r("/", r("(", a.args[0]), r("(", b.args[0]))
                outer = r(a.function, ratio)
    kind, power, extra, inner = "power", 1.0, 0.0, outer
    if isinstance(outer, Call) and outer.args:
        base = _number(outer.args[1], constants) if len(outer.args) == 2 else None
        if outer.function in _LOG_BASES and (len(outer.args) == 1 or base):
            kind, inner, extra = "log", outer.args[0], float(outer.function == "log1p")
            scale /= math.log(base or _LOG_BASES[outer.function])
        elif outer.function == "qlogis" and len(outer.args) == 1:
            kind, inner = "logit", outer.args[0]
    # A power of a power, and the log of a power, are of the same form again.
    while kind != "logit" and not extra and (raised := _power_of(inner, constants)):
        factor, core, exponent = raised
        if kind == "power" and (factor > 0 or power == 1):
            scale, power = scale * factor**power, power * exponent
        elif factor > 0:
            origin, scale = origin + scale * math.log(factor), scale * exponent
        else:
            break
        inner = core
    if inner is outer:
        # With nothing to undo, a factor is a change of units and stays.
        inner, scale, origin, constants = response, 1.0, 0.0, {}
    quantity, _, shift = _peel(inner, constants, scaling=False)
    known = all(
        each.function in _PLAIN or _number(each, constants) is not None
        for each in walk(quantity)
        if isinstance(each, Call)
    )
    return Transform(quantity, kind, power, shift + extra, scale, origin, known)


def _power_of(
    node: Expression, constants: Mapping[str, float]
) -> tuple[float, Expression, float] | None:
    """Write the node as factor * core^exponent, if it is a root, a power or a reciprocal."""
    if not isinstance(node, Call) or not node.args:
        return None
    if node.function in ("(", "I"):
        return _power_of(node.args[0], constants)
    if node.function == "sqrt":
        return 1.0, node.args[0], 0.5
    if node.function == "^" and (exponent := _number(node.args[1], constants)):
        return 1.0, node.args[0], exponent
    if node.function == "/" and (factor := _number(node.args[0], {})):
        return factor, node.args[1], -1.0
    return None


def _number(node: Expression, constants: Mapping[str, float]) -> float | None:
    if isinstance(node, Name):
        return constants.get(node.name)
    if isinstance(node, Constant):
        single = len(node.values) == 1 and not isinstance(node.values[0], str)
        return float(node.values[0]) if single else None
    args = [_number(arg, constants) for arg in node.args]
    if node.function not in _ARITHMETIC or None in args:
        return None
    return _ARITHMETIC[node.function](*args)


def _peel(
    node: Expression, constants: Mapping[str, float], *, scaling: bool
) -> tuple[Expression, float, float]:
    """Write the node as scale * core + origin, and return the three."""
    if not isinstance(node, Call):
        return node, 1.0, 0.0
    if node.function in ("(", "I"):
        return _peel(node.args[0], constants, scaling=scaling)
    if scaling and node.function == "-" and len(node.args) == 1:
        core, scale, origin = _peel(node.args[0], constants, scaling=scaling)
        return core, -scale, -origin
    if len(node.args) != 2 or node.function not in ("+-*/" if scaling else "+-"):
        return node, 1.0, 0.0
    left, right = node.args
    number = _number(right, constants)
    if number is None and scaling and node.function == "-" and _number(left, constants) is not None:
        return _peel(r("+", r("-", right), left), constants, scaling=scaling)
    if number is None and node.function in "+*":
        left, number = right, _number(left, constants)
    if number is None:
        return node, 1.0, 0.0
    core, scale, origin = _peel(left, constants, scaling=scaling)
    if node.function in "+-":
        return core, scale, origin + (number if node.function == "+" else -number)
    factor = number if node.function == "*" else 1 / number
    return core, scale * factor, origin * factor
