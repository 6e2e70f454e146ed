"""Read an expression into a tree, with R's precedence of operators."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

_TOKEN = re.compile(
    r"""\s*(?: (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?
             | (?P<text>"[^"]*"|'[^']*') | `(?P<quoted>[^`]+)`
             | (?P<function>[^\W\d][\w.]*)\s*\( | (?P<name>[^\W\d][\w.]*)
             | (?P<sign>\*\*|%%|%/%|%in%|[<>=!]=|[-+*/^<>&|!(),:]) | (?P<other>\S) )""",
    re.VERBOSE,
)
_CONSTANTS = {"pi": math.pi, "NA": math.nan, "TRUE": 1.0, "FALSE": 0.0}
_HINTS = {"=": "Write == to compare.", "%": "The operators with % are %%, %/% and %in%."}

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# How tightly each operator binds, as in R's ?Syntax.
_PREFIX = {"!": 3, "+": 9, "-": 9}
_INFIX = {
    "|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6,
    "%%": 7, "%/%": 7, "%in%": 7, ":": 8, "^": 10,
}  # fmt: skip


class Unreadable(ValueError):
    """Its text is the advice."""


class Node(NamedTuple):
    """A "constant", a "column", or a "function" or "sign" with its arguments."""

    kind: str
    value: Any
    arguments: tuple[Node, ...] = ()


_END, _OPEN, _CLOSE, _COMMA = (Node("sign", sign) for sign in ("", "(", ")", ","))


def parse(text: str) -> Node:
    tokens = [_END, *reversed([_token(found) for found in _TOKEN.finditer(text.strip())])]
    tree = _expression(tokens, 0)
    _expect(tokens, _END)
    return tree


def _token(found: re.Match[str]) -> Node:
    kind = str(found.lastgroup)
    text = found[kind]
    if kind == "other":
        raise Unreadable(f"It has {text!r}. {_HINTS.get(text, 'Only arithmetic is allowed.')}")
    if kind in ("number", "text"):
        return Node("constant", float(text) if kind == "number" else text[1:-1])
    if kind == "name" and text in _CONSTANTS:
        return Node("constant", _CONSTANTS[text])
    if kind in ("name", "quoted"):
        return Node("column", text)
    return Node(kind, "^" if text == "**" else text)


def _expression(tokens: list[Node], above: int) -> Node:
    """Take tokens from the end of the list, while their operators bind tighter than `above`."""
    left, compared = _operand(tokens), False
    while tokens[-1].kind == "sign" and (power := _INFIX.get(tokens[-1].value, 0)) > above:
        sign = tokens.pop().value
        if compared and sign in COMPARISONS:
            raise Unreadable("Join two comparisons with &, as in a < b & b < c.")
        compared = sign in COMPARISONS
        # Powers alone group from the right.
        left = Node("sign", sign, (left, _expression(tokens, power - (sign == "^"))))
    return left


def _operand(tokens: list[Node]) -> Node:
    token = tokens.pop()
    if token.kind == "function":
        arguments = []
        while tokens[-1] != _CLOSE:
            arguments.append(_expression(tokens, 0))
            if tokens[-1] != _CLOSE:
                _expect(tokens, _COMMA)
        tokens.pop()
        return token._replace(arguments=tuple(arguments))
    if token.kind != "sign":
        return token
    if token.value in _PREFIX:
        return token._replace(arguments=(_expression(tokens, _PREFIX[token.value]),))
    if token != _OPEN:
        raise _unexpected(token)
    inner = _expression(tokens, 0)
    _expect(tokens, _CLOSE)
    return inner


def _expect(tokens: list[Node], wanted: Node) -> None:
    if (token := tokens.pop()) != wanted:
        raise _unexpected(token)


def _unexpected(token: Node) -> Unreadable:
    if token == _OPEN:
        return Unreadable("An operator is missing before a bracket.")
    if token.kind == "sign" and token != _END:
        mark = " The decimal mark is a point." * (token == _COMMA)
        return Unreadable(f"It has a stray {token.value!r}.{mark}")
    return Unreadable("Check its brackets and operators. A name with spaces goes in backticks.")
