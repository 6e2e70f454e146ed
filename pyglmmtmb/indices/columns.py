"""The columns of an index: how its mean uses each, and the value at which one is held."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..errors import DataError, SpecError, suggest
from ..records.columns import Integers, level_codes, like, numbers, sorted_levels
from ..results.design import design_rows, design_tokens, tokens_of
from ..results.estimates import Block
from ..results.fields import field_columns
from ..results.means import Mean

_COORDINATE = re.compile(r"lon|lat|east|north|utm|(?<![a-z])[xy](?![a-z])", re.IGNORECASE)


class Columns:
    """How the wanted mean uses each column of the data."""

    def __init__(self, mean: Mean, included: set[int]) -> None:
        self.fit = fit = mean.fit
        found, encoding = fit.estimates, fit.encoding
        self.names = mean.parts
        self._codes: dict[str, Integers] = {}
        self.parts = [found.parts[name] for name in mean.parts]
        blocks = [(at, b) for at, b in enumerate(found.blocks) if b.part in mean.parts]
        designs = [part.design for part in self.parts]
        designs += [block.design for at, block in blocks if at in included or mean.integrate]
        self.variables = [encoding.by_token[t] for each in designs for t in design_tokens(each)]
        self.grouping = [column for at, b in blocks if at in included for column in b.grouping]
        self.used = tuple(dict.fromkeys((*(v.column for v in self.variables), *self.grouping)))
        learnt = (each for design in designs for each in design.get("variables", ()))
        levelled = tokens_of(each["expression"] for each in learnt if each["levels"])
        # The numbers that R has turned into classes, as cut(depth, 4) does.
        self.classed = {c for c in encoding.columns_of(levelled) if not self.is_factor(c)}
        self.offsets = [
            (name, set(encoding.columns_of(tokens_of([tree]))))
            for name in mean.parts
            for tree in found.parts[name].design["offsets"]
        ]
        self.exposures = {column for _, used in self.offsets for column in used}
        # A term that is integrated out gives the time no effect of its own.
        designs = designs[: len(self.parts)] + [b.design for at, b in blocks if at in included]
        moving = encoding.columns_of(t for each in designs for t in design_tokens(each))
        self.moving = {*moving, *self.grouping}
        self._fields = [block for _, block in blocks if block.is_field]
        # The coordinates of the mean's fields, if it has any.
        self.field = field_columns(fit) if self._fields else ()

    @cached_property
    def surfaces(self) -> dict[tuple[str, ...], set[str]]:
        """Each pair of numbers in one field or smooth, with the columns that it varies with."""
        found = {self.field: {c for b in self._fields for c in b.grouping}} if self.field else {}
        for smooth in (each for part in self.parts for each in part.design.get("smooths", ())):
            read = self.fit.encoding.columns_of(tokens_of([smooth["expression"]]))
            for pair in combinations((c for c in read if not self.is_factor(c)), 2):
                same = next((known for known in found if set(known) == set(pair)), pair)
                found.setdefault(same, set()).update(read)
        return found

    def place(self, among: Collection[str]) -> tuple[str, ...]:
        """The coordinates among these columns: a field's, or else two that a smooth takes together.

        Of several such pairs, one whose names are those of coordinates comes first.
        """
        pairs = [pair for pair in self.surfaces if set(pair) <= set(among)]
        if self.field in pairs:
            return self.field
        return max(
            pairs, key=lambda pair: sum(bool(_COORDINATE.search(c)) for c in pair), default=()
        )

    def has(self, column: object) -> bool:
        """Whether the mean reads this column, or any random term does."""
        return column in {*self.used, *self.exposures} or self._term_with(column) is not None

    def _term_with(self, column: object) -> Block | None:
        for block in self.fit.estimates.blocks:
            read = self.fit.encoding.columns_of(design_tokens(block.design))
            if not block.in_mean and column in (*block.grouping, *read):
                return block
        return None

    def is_factor(self, column: str) -> bool:
        roles = {variable.role for variable in self.variables if variable.column == column}
        return column in self.grouping or bool(roles & {"factor", "logical"})

    def check(self, column: object, keyword: str) -> None:
        """A column that changes nothing would give a series that only looks as asked for."""
        if column in (self.moving if keyword == "time" else {*self.used, *self.exposures}):
            return
        if block := self._term_with(column):
            raise SpecError(
                f"{keyword} names {column!r}, which is only in a random term, and that term is "
                f"set to zero. Include it with random=[{block.group!r}], or leave it out."
            )
        grid = " For regions, give over= a grid that has the column." * (keyword == "by=")
        raise SpecError(
            f"{keyword} names {column!r}, which is not a predictor of this mean. "
            f"{suggest(column, self.used)}{grid * bool(self.surfaces)}"
        )

    def levels(self, column: str, *, absent: bool = False) -> tuple[Any, ...]:
        variable = self.fit.encoding.factor(column)
        if variable and self.is_factor(column):
            return variable.known if absent else variable.levels
        return sorted_levels(self.fit.data[column])

    def codes(self, column: str) -> Integers:
        """Each record's position among the column's levels."""
        if column not in self._codes:
            self._codes[column] = level_codes(self.fit.data[column], self.levels(column))
        return self._codes[column]

    def values(self, column: str, given: Any) -> pd.Series:
        """The user's values as the fit knows them."""
        given = pd.Series(given if isinstance(given, pd.Series) else list(given), name=column)
        variable = self.fit.encoding.factor(column)
        if variable and self.is_factor(column):
            known = like(variable.levels, self.fit.data[column])
            return known.take(variable.codes(given)).reset_index(drop=True)
        values = pd.to_numeric(given.astype(object), errors="coerce").astype(float)
        if not np.isfinite(values).all():
            bad = given[~np.isfinite(values)].iloc[0]
            raise DataError(f"{column} is fitted as a number, so it cannot be set to {bad!r}.")
        return values.reset_index(drop=True)

    def typical(self, column: str) -> Any:
        """The mean, or the commonest level. A tie goes to the level with the larger responses,
        so that the choice does not depend on names or on the order of the rows."""
        if column in self.classed:
            return self._beside_the_mean(column)
        if not self.is_factor(column):
            return self._mean(column)
        levels = self.levels(column)
        codes = self.codes(column)
        counts, totals = np.bincount(codes), np.bincount(codes, self.fit.estimates.y)
        scale = np.abs(totals).max() or 1.0
        return levels[np.lexsort((-np.round(totals / scale, 9), -counts))[0]]

    def _mean(self, column: str) -> float:
        """The mean, less any records that the column puts at a limit, as it would the index."""
        free = np.ones(self.fit.nobs, dtype=bool)
        for part in self.parts:
            terms = " ".join(part.design.get("separating", ()))
            if any(each.column == column for each in self.fit.encoding.variables_in(terms)):
                free &= ~part.at_limit
        values = numbers(self.fit.data[column])[free | ~free.any()]
        return float(values.mean() if np.ptp(values) else values[0])

    def _beside_the_mean(self, column: str) -> float:
        """The record's value next to the mean: in the mean's own class, if that has records."""
        values = numbers(self.fit.data[column])
        mean = float(np.clip(self._mean(column), values.min(), values.max()))
        sides = [
            int(np.argmin(np.where(side, abs(values - mean), np.inf)))
            for side in (values <= mean, values >= mean)
        ]
        sides.sort(key=lambda at: abs(values[at] - mean))
        records = self.fit.data.iloc[sides]
        with contextlib.suppress(DataError):
            both = pd.concat([records, records.assign(**{column: mean})])
            rows = design_rows(self.fit, both, self.names, (), ())
            X = scipy.sparse.hstack([part.X for part in rows.values()]).toarray()
            sides = [sides[int(np.argmin(((X[:2] == 0) != (X[2:] == 0)).sum(axis=1)))]]
        return float(values[sides[0]])

    def is_discrete(self, column: str) -> bool:
        return self.is_factor(column) or column in self.classed
