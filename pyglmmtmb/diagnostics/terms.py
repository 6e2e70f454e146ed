"""A fit's terms as the columns of its joint design, and each term's records in classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..comparison.terms import turnover_terms
from ..records.columns import Integers, as_numbers, label, numbers
from ..records.encoding import combine_codes
from ..results.fit import Fit
from ..results.smooth_terms import smooths_of
from ..spec.links import Floats
from .common import block_columns, classes, fixed_terms, random_name

BINS, MOST_CLASSES = 30, 150


@dataclass(frozen=True, eq=False)
class Term:
    """`positions` are among the parameters, and then the random effects, of all parts."""

    name: str
    random: bool
    columns: tuple[str, ...]
    positions: Integers


def joined(terms: Sequence[Term]) -> Term:
    return Term(
        " + ".join(dict.fromkeys(term.name for term in terms)),
        terms[0].random,
        tuple(dict.fromkeys(column for term in terms for column in term.columns)),
        np.concatenate([term.positions for term in terms]),
    )


def model_terms(fit: Fit, parts: Sequence[str]) -> list[Term]:
    """Fixed terms that share a column are one, since their split depends on the coding.

    A covariate of turnover= is part of its group's effect, so it joins that random term.
    """
    found = fit.estimates
    fixed: list[Term] = []
    random: dict[tuple[str, ...], list[Term]] = {}
    fields: dict[str, list[Term]] = {}
    derived: list[tuple[set[str], Integers]] = []
    for part in parts:
        added, smooths = turnover_terms(fit, part), smooths_of(fit, [part])
        own, labels = found.positions(part), np.array(found.parts[part].terms)
        for label_in_r, columns in fixed_terms(fit, part).items():
            name, where = fit.encoding.relabel(label_in_r), own[labels == label_in_r]
            if label_in_r in added:
                derived.append((set(added[label_in_r].grouping(fit.data.columns)), where))
            elif not any(where[0] in smooth.positions for smooth in smooths):
                fixed.append(Term(name, False, columns, where))
        fixed += (Term(x.term, False, x.columns, x.positions) for x in smooths)
    for block in (block for block in found.blocks if block.part in parts):
        where = len(found.values) + np.arange(block.effects.start, block.effects.stop)
        if block.is_field:
            term = Term(block.group, True, block_columns(fit, block), where)
            fields.setdefault(block.group, []).append(term)
        elif block.grouping:
            term = Term(random_name(fit, block), True, block.grouping, where)
            random.setdefault(block.grouping, []).append(term)
    for grouping, where in derived:
        terms = random[min((each for each in random if grouping <= set(each)), key=len)]
        terms.append(replace(terms[0], positions=where))
    family = list(range(len(fixed)))
    for at, term in enumerate(fixed):
        linked = {family[i] for i in range(at + 1) if set(term.columns) & set(fixed[i].columns)}
        family = [min(linked) if each in linked else each for each in family]
    families = (
        [term for term, own in zip(fixed, family, strict=True) if own == each]
        for each in dict.fromkeys(family)
    )
    return [joined(terms) for terms in (*families, *fields.values(), *random.values())]


@dataclass(frozen=True)
class Classes:
    """Each record's class. `ranked` classes have no order of their own, as vessels have none."""

    title: str
    labels: list[str]
    codes: Integers
    ranked: bool = False


def term_classes(fit: Fit, term: Term, contribution: Floats) -> Classes:
    """A term's levels; or bins of its covariate; or else bins of its own effect."""
    title = ":".join(term.columns)
    levels, codes = zip(*(classes(fit, column) for column in term.columns), strict=True)
    cells, cell = combine_codes(codes)
    factors = all(fit.encoding.factor(column) for column in term.columns)
    if len(cells) <= (MOST_CLASSES if factors else BINS):
        labels = [
            ":".join(label(known[at]) for known, at in zip(levels, row, strict=True))
            for row in cells
        ]
        steps = np.diff(as_numbers(levels[0]) or [0, 1, 3])
        scale = np.allclose(steps, steps[:1]) or (
            getattr(fit.data[term.columns[0]].dtype, "ordered", False)
        )
        ranked = factors and len(cells) > 12 and not scale
        return Classes(title, labels, cell, term.random or (ranked and len(levels) == 1))
    if len(term.columns) == 1 and not factors:
        return _bins(title, numbers(fit.data[title]))
    return _bins(f"{title}, in bins of its effect on the link scale", contribution)


def _bins(title: str, values: Floats) -> Classes:
    # The end bins take in the tails, so that one stray value does not leave the rest in a heap.
    edges = np.histogram_bin_edges(values, BINS, tuple(np.quantile(values, [0.002, 0.998])))
    codes, used = pd.factorize(np.digitize(values, edges[1:-1]), sort=True)
    digits = max(0, int(np.ceil(-np.log10(edges[1] - edges[0]))))
    middles = (edges[used] + edges[used + 1]) / 2
    return Classes(title, [f"{middle:z.{digits}f}" for middle in middles], codes)
