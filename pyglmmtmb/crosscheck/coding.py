"""What each coefficient multiplies, as a product of covariates and weighted levels."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..records.columns import label
from ..results.fit import Fit
from ..spec.links import Floats


@dataclass(frozen=True, order=True)
class Piece:
    """A covariate, or a factor with a weight for each level that has one."""

    variable: str
    weights: tuple[tuple[str, float], ...] = ()

    @classmethod
    def level(cls, variable: str, level: str) -> Piece:
        return cls(variable, ((level, 1.0),))


# A column of the design matrix. The empty product is the intercept.
Column = frozenset[Piece]


@dataclass(frozen=True)
class Coding:
    """One part of a fit: its coefficients' columns, and the pieces' names as R writes them.

    `terms` has the variables of each term. `factors` has each factor's levels, `shown` its name
    in the formula, and `baselines` its baseline under treatment contrasts.
    """

    columns: tuple[Column, ...]
    terms: tuple[tuple[str, ...], ...]
    factors: Mapping[str, tuple[str, ...]]
    shown: Mapping[str, str]
    baselines: Mapping[str, str]
    names: Mapping[Piece, str]

    def name(self, column: Column) -> str:
        order = [variable for term in self.terms for variable in term]
        pieces = sorted(column, key=lambda piece: order.index(piece.variable))
        return ":".join(map(self._piece_name, pieces)) or "(Intercept)"

    def _piece_name(self, piece: Piece) -> str:
        if piece in self.names:
            return self.names[piece]
        sides = (f"{'+' if weight > 0 else '-'}{level}" for level, weight in piece.weights)
        return f"{self.shown[piece.variable]}[{' '.join(sides).removeprefix('+')}]"


def coding_of(fit: Fit, part: str) -> Coding:
    found, encoding = fit.estimates, fit.encoding
    variables = {each["label"][0]: each for each in found.parts[part].design["variables"]}
    keys, factors, shown, baselines = {}, {}, {}, {}
    names: dict[Piece, str] = {}
    for token, each in variables.items():
        if not len(each["levels"]):
            continue
        plain = encoding.by_token.get(token)
        key = keys[token] = plain.column if plain else encoding.relabel(token)
        levels = factors[key] = tuple(map(encoding.relabel, each["levels"]))
        shown[key] = encoding.relabel(token)
        names |= {Piece.level(key, level): shown[key] + level for level in levels}
        if each["contrast"]["kind"][0] == "treatment":
            baselines[key] = levels[int(each["contrast"]["base"][0]) - 1]

    prefix = "" if part == "cond" else f"{part}~"
    by_term: dict[str, list[str]] = {}
    for term, at in zip(found.parts[part].terms, found.positions(part), strict=True):
        by_term.setdefault(term, []).append(found.names[at].removeprefix(prefix))
    columns: list[Column] = []
    terms = []
    for term, written in by_term.items():
        tokens = list(_variables(term))
        endings = _endings(written, [encoding.relabel(token) for token in tokens])
        pieces = []
        for token, seen in zip(tokens, zip(*endings, strict=True), strict=True):
            distinct, start = list(dict.fromkeys(seen)), encoding.relabel(token)
            if token in keys:
                levels = factors[keys[token]]
                matrix = _contrasts(variables[token]["contrast"], len(levels), len(distinct))
                made = [_weighted(keys[token], levels, weights) for weights in matrix.T]
            else:
                # A column can be a number in one term and a factor in another.
                made = [Piece(f"{start}{ending} ") for ending in distinct]
            names |= {p: start + ending for p, ending in zip(made, distinct, strict=True)}
            pieces.append([made[distinct.index(ending)] for ending in seen])
        products = list(zip(*pieces, strict=True)) or [()]
        columns += map(frozenset, products)
        terms += [tuple(piece.variable for piece in product) for product in products]
    return Coding(tuple(columns), tuple(dict.fromkeys(terms)), factors, shown, baselines, names)


def _variables(term: str) -> Iterator[str]:
    """Split R's label of a term, which is in generated names, at its outer colons."""
    depth = start = 0
    for mark in re.finditer(r"[()]|(?<!:):(?!:)", term):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if mark[0] == ":" and not depth:
            yield term[start : mark.start()]
            start = mark.end()
    if term != "(Intercept)":
        yield term[start:]


def _endings(names: list[str], starts: list[str]) -> list[tuple[str, ...]]:
    """What follows each variable's name in each coefficient's name."""
    if not starts:
        return [()]
    pattern = ":".join(f"{re.escape(start)}(.*?)" for start in starts) + r"(?: \(\d+\))?"
    matches = [re.fullmatch(pattern, name, re.DOTALL) for name in names]
    return [match.groups() for match in matches if match]


def _weighted(variable: str, levels: tuple[str, ...], weights: Floats) -> Piece:
    pairs = zip(map(label, levels), weights.tolist(), strict=True)
    return Piece(variable, tuple(pair for pair in pairs if pair[1]))


def _contrasts(contrast: Mapping[str, Any], n: int, width: int) -> Floats:
    """R's contr.* matrix for n levels; or one indicator a level, where R used those."""
    kind = contrast["kind"][0]
    if width == n:
        return np.eye(n)
    if kind == "matrix":
        return np.asarray(contrast["matrix"], dtype=float).reshape(n, -1)
    if kind == "sum":
        return np.vstack([np.eye(n - 1), -np.ones(n - 1)])
    if kind == "helmert":
        return np.asarray((np.diag(np.arange(n)) - np.triu(np.ones((n, n)), 1))[:, 1:])
    if kind == "poly":
        Q, R = np.linalg.qr(np.vander(np.arange(n) - (n - 1) / 2, increasing=True))
        return np.asarray((Q * np.sign(np.diag(R)))[:, 1:])
    return np.delete(np.eye(n), n - 1 if kind == "SAS" else int(contrast["base"][0]) - 1, axis=1)
