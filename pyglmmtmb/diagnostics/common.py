"""What the diagnostics share: a fit's terms, and its records by level."""

from __future__ import annotations

import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from ..errors import DataError, SpecError, suggest
from ..fitting.formulas import read_formulas
from ..records.columns import Integers, as_numbers, level_codes, missing, sorted_levels
from ..results.design import design_tokens
from ..results.estimates import Block
from ..results.fit import Fit
from ..results.smooth_terms import smooths_of

_TIME_NAMES = (r"year|(?<![a-z])f?yr|^(a[nñ]o|ann[eé]e|jahr|jaar|år)$", r"season|time|period")


def plots() -> ModuleType:
    """The plots, which import this package, and so cannot be imported before it."""
    from ..report import plots

    return plots


def classes(fit: Fit, column: object, keyword: str = "time") -> tuple[tuple[Any, ...], Integers]:
    """A column's levels in order, and each record's position among them."""
    if not isinstance(column, str) or column not in fit.data:
        raise SpecError(
            f"{keyword} names {column!r}, which is not a column of the model. "
            f"{suggest(column, fit.data.columns)}"
        )
    if missing(fit.data[column]).any():
        raise DataError(f"{column} has missing values. Fill or drop those records, and fit again.")
    levels = sorted_levels(fit.data[column])
    return levels, level_codes(fit.data[column], levels)


def keep_apart(columns: Iterable[str], own: Iterable[str]) -> None:
    """A user's column must not be overwritten by one of a result's own."""
    for column in set(columns).intersection(own):
        raise SpecError(f"This result has its own column {column!r}. Rename yours, and fit again.")


def fixed_terms(fit: Fit, part: str) -> dict[str, tuple[str, ...]]:
    """R's label of each fixed term, in order and in generated names, with its columns."""
    return {
        term: tuple(dict.fromkeys(v.column for v in fit.encoding.variables_in(term)))
        for term in fit.estimates.parts[part].terms
        if term != "(Intercept)"
    }


def block_columns(fit: Fit, block: Block) -> tuple[str, ...]:
    """Every column that a random term or a field reads."""
    slopes = fit.encoding.columns_of(design_tokens(block.design))
    return tuple(dict.fromkeys((*block.grouping, *slopes)))


def random_name(fit: Fit, block: Block) -> str:
    """The random terms of the block's group, as the formula has them."""
    terms = read_formulas(fit.model).parts[block.part].random
    own = (term for term in terms if term.grouping == block.grouping and not term.is_field)
    return " + ".join(map(str, own))


def has_free_scale(fit: Fit, part: str) -> bool:
    """Whether a part's predictor is a log or a logit, so that its size has no units."""
    return part != "cond" or fit.link in ("log", "logit", "probit", "cloglog")


def guess_time(fit: Fit) -> str | None:
    fixed = [column for columns in fixed_terms(fit, "cond").values() for column in columns]
    grouping = [column for block in fit.estimates.blocks for column in block.grouping]
    grouping += (column for smooth in smooths_of(fit) for column in smooth.columns)

    def evidence(column: str) -> tuple[bool, ...]:
        factor = fit.encoding.factor(column) is not None
        values = as_numbers(sorted_levels(fit.data[column])) or [0]
        years = all(1850 <= value <= 2100 and value % 1 == 0 for value in values)
        year, period = (bool(re.search(name, column.lower())) for name in _TIME_NAMES)
        return (
            year and years,
            years and factor,
            year and factor,
            years,
            period and factor,
            (factor and column in fixed),
        )

    best = max((*fixed, *grouping), key=evidence, default=None)
    return best if best and any(evidence(best)) else None
