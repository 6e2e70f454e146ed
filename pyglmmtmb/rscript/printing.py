"""How to print steps of R so that R reads them alike in every locale."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

from ..spec.expression import Constant, Expression, Name, Step, is_call, rewrite

WIDTH = 96


@dataclass(frozen=True)
class _Verbatim(Name):
    def __str__(self) -> str:
        return self.name


def _one_line(node: Expression) -> str:
    def rule(each: Expression) -> Expression | None:
        if is_call(each, "$"):
            return _Verbatim("$".join(map(_one_line, each.args)))
        # Which letters may stand in a bare name depends on the locale.
        if isinstance(each, Name) and not each.name.isascii() and str(each) == each.name:
            return _Verbatim(f"`{each}`")
        return None

    return str(rewrite(node, rule))


def _fill(items: Iterable[str], joint: str, used: int, indent: int) -> str:
    """Join the items, breaking lines only between them."""
    pieces: list[str] = []
    for item in items:
        if pieces:
            fits = used + len(joint) + 1 + len(item) < WIDTH
            pieces.append(f"{joint} " if fits else f"{joint}\n{' ' * indent}")
            used = used + len(joint) + 1 if fits else indent
        pieces.append(item)
        used += len(item)
    return "".join(pieces)


def _summands(node: Expression) -> list[str]:
    if is_call(node, "+") and len(node.args) == 2:
        return [*_summands(node.args[0]), _one_line(node.args[1])]
    return [_one_line(node)]


def _text(node: Expression, indent: int, used: int) -> str:
    if is_call(node, "<-"):
        target = f"{_one_line(node.args[0])} <- "
        return target + _text(node.args[1], indent, used + len(target))
    if is_call(node, "if"):
        return f"if ({_one_line(node.args[0])}) {{\n  {_one_line(node.args[1])}\n}}"
    line = _one_line(node)
    if used + len(line) <= WIDTH or isinstance(node, Name):
        return line
    if isinstance(node, Constant):
        items = (str(Constant((value,))) for value in node.values)
        return f"c({_fill(items, ',', used + 2, indent + 2)})"
    if node.function == "~":
        left = "".join(f"{_one_line(side)} " for side in node.args[:-1]) + "~ "
        return left + _fill(_summands(node.args[-1]), " +", used + len(left), indent + 2)
    if not node.function[0].isalpha():
        return line
    inner = indent + 2
    labels = [f"{name} = " if name else "" for name in node.names]
    lines = (
        " " * inner + label + _text(arg, inner, inner + len(label))
        for label, arg in zip(labels, node.args, strict=True)
    )
    return f"{node.function}(\n" + ",\n".join(lines) + f"\n{' ' * indent})"


def printed(steps: Iterable[Step]) -> str:
    """R source. What cannot be seen is written as its bytes, which R reads in any locale."""
    lines = [
        "\n" + textwrap.fill(step, WIDTH, initial_indent="# ", subsequent_indent="# ")
        if isinstance(step, str)
        else _text(step, 0, 0)
        for step in steps
    ]
    text = "\n".join(lines)
    hidden = (mark for mark in set(text) - {"\n"} if not mark.isprintable())
    escapes = {ord(mark): "".join(f"\\{byte:03o}" for byte in mark.encode()) for mark in hidden}
    return text.translate(escapes) + "\n"
