"""The candidate terms of a selection, and which of them marginality lets in next."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..bridge.trees import parse
from ..errors import SpecError
from ..fitting.factors import factor_column
from ..spec.expression import Call, Constant, Expression, Name, is_call, names_in
from ..spec.formula import Terms, functions_allowed, normalise, split_terms
from ..spec.smooths import option_of, variables_of


@dataclass(frozen=True)
class Term:
    """One term. It is a margin of any other that `spans` all that it `gives`, and more."""

    text: str
    gives: frozenset[str]
    spans: frozenset[str]
    kind: str = "fixed"

    @property
    def identity(self) -> object:
        return self.gives if self.kind == "fixed" else self.text


# Each candidate's terms, under its name.
Scope = dict[str, list[Term]]


def scope_of(candidates: Sequence[str], allow: Sequence[str]) -> Scope:
    """As in R, a * b offers a, b and a:b. Terms joined by + come in together."""
    functions, scope = functions_allowed(allow), Scope()
    for candidate in candidates:
        text = candidate.strip().removeprefix("+").strip()
        tree = normalise(parse(text), functions)
        side = split_terms(tree, functions)
        found = terms_of(side)
        constants = side.fixed != Constant((1.0,)) and [] in _products(side.fixed)
        if side.offsets or not found or constants or is_call(tree, "-"):
            raise SpecError(
                f"{candidate!r} is not a term to add. Offsets and the intercept belong in the "
                "model's own formula."
            )
        crossed = is_call(tree, "*", "/", "^")
        scope |= {term.text: [term] for term in found} if crossed else {text: found}
    return scope


def terms_of(side: Terms) -> list[Term]:
    found = []
    for product in filter(None, _products(side.fixed)):
        variables = frozenset(map(_variable, product))
        found.append(Term(":".join(map(str, product)), variables, variables))
    for smooth in side.smooths:
        by = frozenset(map(_variable, filter(None, [option_of(smooth, "by")])))
        margins = by | {f"s({x})" for x in variables_of(smooth)}
        # Only ti() leaves out its variables' own curves.
        spans = margins if is_call(smooth, "ti") else by | {str(smooth)}
        found.append(Term(str(smooth), margins, spans, "smooth"))
    for term in side.random:
        effects = [str(term)] if term.is_field else names_in(term.effects)
        variables = frozenset((*effects, *term.grouping))
        found.append(Term(str(term), variables, variables, "random"))
    return found


def offered(scope: Scope, present: Collection[Term]) -> list[str]:
    """The candidates that add something, and have no margin among those still to come."""
    known, given = {term.identity for term in present}, {term.gives for term in present}
    left = {name: own for name, own in scope.items() if any(t.identity not in known for t in own)}
    to_come = {term.gives for own in left.values() for term in own} - given

    def waits(own: list[Term]) -> bool:
        margins = to_come - {term.gives for term in own}
        return any(margin < term.spans for term in own for margin in margins)

    return [name for name, own in left.items() if not waits(own)]


def _variable(node: Expression) -> str:
    return node.name if isinstance(node, Name) else factor_column(node) or str(node)


def _products(node: Expression) -> list[list[Expression]]:
    """The variables of each fixed term, as R's terms() expands them. A constant has none."""
    if isinstance(node, Constant):
        return [[]]
    if not isinstance(node, Call) or not is_call(node, "(", "+", "-", ":", "%in%", "*", "/", "^"):
        return [[node]]
    left, right = _products(node.args[0]), _products(node.args[-1])
    if len(node.args) == 1:
        return [[]] if node.function == "-" else left
    if node.function == "-":
        return [product for product in left if set(product) not in map(set, right)]
    if node.function == "^":
        power = node.args[1].values[0] if isinstance(node.args[1], Constant) else 1
        orders = range(1, int(power) + 1)
        found = [[*itertools.chain(*c)] for k in orders for c in itertools.combinations(left, k)]
    else:
        crossed = [a + b for a in left for b in right]
        nested = [[*itertools.chain(*left), *b] for b in right]
        ways = {"+": left + right, "*": left + right + crossed, "/": left + nested}
        found = ways.get(node.function, crossed)
    distinct: dict[frozenset[Expression], list[Expression]] = {}
    for product in found:
        distinct.setdefault(frozenset(product), list(dict.fromkeys(product)))
    return list(distinct.values())
