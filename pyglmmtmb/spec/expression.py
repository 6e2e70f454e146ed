"""R expressions as immutable trees, and how R would write them."""

from __future__ import annotations

import functools
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

_RESERVED = frozenset(
    "if else repeat while function for in next break TRUE FALSE NULL Inf NaN NA".split()  # noqa: SIM905
)
_TIGHT = frozenset({":", "^", "/", "::"})
_SPACED = frozenset({"~", "+", "-", "*", "|", "||", "&", "==", "!=", "<", ">", "<=", ">="})


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        """The name, in backticks unless R takes it bare."""
        bare = re.fullmatch(r"(?:[^\W\d_]|\.(?![\d.]))[\w.]*", self.name)
        return self.name if bare and self.name not in _RESERVED else _quote(self.name, "`")


@dataclass(frozen=True)
class Constant:
    """A vector of numbers, logicals or text. The empty one is NULL."""

    values: tuple[float | int | bool | str, ...]

    def __str__(self) -> str:
        items = [_literal(value) for value in self.values]
        return "NULL" if not items else items[0] if len(items) == 1 else f"c({', '.join(items)})"


@dataclass(frozen=True)
class Call:
    """A function or operator with its arguments. `names` has "" for a positional one."""

    function: str
    args: tuple[Expression, ...]
    names: tuple[str, ...]

    def __str__(self) -> str:
        args = [str(arg) for arg in self.args]
        if self.function == "(":
            return f"({args[0]})"
        if self.function == "[":
            return f"{args[0]}[{', '.join(args[1:])}]"
        if len(args) == 1 and self.function in ("~", "+", "-", "!"):
            return self.function + args[0]
        if len(args) == 2 and self.function in _TIGHT:
            return self.function.join(args)
        if len(args) == 2 and (self.function in _SPACED or self.function.startswith("%")):
            return f" {self.function} ".join(args)
        pairs = zip(self.names, args, strict=True)
        listed = ", ".join(f"{Name(name)} = {arg}" if name else arg for name, arg in pairs)
        return f"{self.function}({listed})"

    def with_args(self, *args: Expression) -> Call:
        return Call(self.function, args, self.names)


Expression = Name | Constant | Call
# An expression to evaluate, or a comment.
Step = Expression | str
# R tells NA from other NaNs by this payload.
NA: float = struct.unpack(">d", bytes.fromhex("7ff80000000007a2"))[0]


def vector(values: Iterable[Any]) -> Constant:
    return Constant(tuple(values))


def r(function: str, /, *args: Any, **named: Any) -> Call:
    """A call whose arguments may be plain values. One that is None is left out."""

    def node(value: Any) -> Expression:
        return value if isinstance(value, Expression) else Constant((value,))

    given = {name: node(value) for name, value in named.items() if value is not None}
    return Call(function, (*map(node, args), *given.values()), ("",) * len(args) + tuple(given))


def assign(target: Expression, value: Expression) -> Call:
    return r("<-", target, value)


def column(frame: Name, name: str) -> Call:
    return r("$", frame, Name(name))


def bracketed(node: Expression) -> Expression:
    """The expression, safe to print as an operand."""
    operator = isinstance(node, Call) and not node.function[0].isalpha() and node.function != "("
    return r("(", node) if operator else node


def total(*terms: Expression) -> Expression:
    return functools.reduce(lambda a, b: r("+", a, b), terms)


def rounded(values: Iterable[float]) -> Constant:
    return vector(float(f"{value:.8g}") for value in values)


def is_call(node: Expression, *functions: str) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.function in functions


def walk(node: Expression) -> Iterator[Expression]:
    yield node
    if isinstance(node, Call):
        for arg in node.args:
            yield from walk(arg)


def names_in(*nodes: Expression) -> tuple[str, ...]:
    """The distinct names, in order of first appearance."""
    found = (each for node in nodes for each in walk(node))
    return tuple(dict.fromkeys(each.name for each in found if isinstance(each, Name)))


def rewrite(node: Expression, rule: Callable[[Expression], Expression | None]) -> Expression:
    """Replace, from the top down, each node for which `rule` returns something."""
    replaced = rule(node)
    if replaced is not None:
        return replaced
    if isinstance(node, Call):
        return node.with_args(*(rewrite(arg, rule) for arg in node.args))
    return node


def _quote(text: str, mark: str) -> str:
    escaped = text.replace("\\", "\\\\").replace(mark, "\\" + mark)
    return mark + re.sub(r"[\x00-\x1f\x7f]", lambda m: f"\\{ord(m[0]):03o}", escaped) + mark


def _literal(value: float | int | bool | str) -> str:
    if isinstance(value, str):
        return _quote(value, '"')
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    text = repr(value).removesuffix(".0")
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NA"}.get(text, text)
