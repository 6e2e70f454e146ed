"""Users' columns and levels, and the generated ASCII names that stand for them in R."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .columns import Integers, label, level_codes, numbers

_TOKEN = re.compile(r"(v\d+)(?:L(\d+))?_")


@dataclass(frozen=True)
class Variable:
    """One use of a column: the same column can be a number in one term and a factor in another.

    `levels` are those in the fitted records; `known` adds those whose records are all gone.
    """

    token: str
    column: str
    role: Literal["number", "logical", "factor"]
    label: str
    levels: tuple[Any, ...] = ()
    known: tuple[Any, ...] = ()

    def level_token(self, code: int) -> str:
        return f"{self.token[:-1]}L{code + 1}_"

    def codes(self, values: Any) -> Integers:
        """Positions among the fitted levels. An unseen level is an error."""
        codes = level_codes(values, self.levels)
        if (codes < 0).any():
            unseen = pd.Series(values)[codes < 0].drop_duplicates()
            raise DataError(
                f"{self.column} has no level {listing(map(label, unseen))} in the fitted records. "
                f"Choose from: {listing(map(label, self.levels), 30)}."
            )
        return codes

    def for_r(self, series: pd.Series) -> Any:
        if self.role == "factor":
            return {"codes": self.codes(series) + 1, "levels": len(self.levels)}
        try:
            values = numbers(series)
        except (TypeError, ValueError):
            raise DataError(
                f"{self.column} was fitted as a number, but here it holds {series.iloc[0]!r}. "
                "Give it numbers."
            ) from None
        return values != 0 if self.role == "logical" else values


@dataclass(frozen=True)
class Encoding:
    variables: tuple[Variable, ...]

    @cached_property
    def by_token(self) -> Mapping[str, Variable]:
        return {variable.token: variable for variable in self.variables}

    def factor(self, column: str) -> Variable | None:
        """The column as a factor, if the model uses it as one anywhere."""
        uses = (v for v in self.variables if v.column == column and v.role == "factor")
        return next(uses, None)

    def columns_of(self, tokens: Iterable[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.by_token[token].column for token in tokens))

    def variables_in(self, text: str) -> tuple[Variable, ...]:
        """The variables in one of R's term labels."""
        tokens = dict.fromkeys(f"{match[1]}_" for match in _TOKEN.finditer(text))
        return tuple(self.by_token[token] for token in tokens)

    def for_r(self, frame: pd.DataFrame, tokens: Iterable[str]) -> dict[str, Any]:
        variables = (self.by_token[token] for token in tokens)
        return {variable.token: variable.for_r(frame[variable.column]) for variable in variables}

    def relabel(self, text: str) -> str:
        """Put the user's names back. Tokens are unique, so no name is ever parsed."""

        def original(match: re.Match[str]) -> str:
            variable = self.by_token.get(f"{match[1]}_")
            if variable is None:
                return match[0]
            return label(variable.levels[int(match[2]) - 1]) if match[2] else variable.label

        return _TOKEN.sub(original, text)

    def dictionary(self, coded: Collection[str]) -> dict[str, tuple[str, ...]]:
        """What R needs to match a parameter that the user names: levels for `coded` tokens only."""
        pairs = [(variable.token, variable.label) for variable in self.variables]
        for variable in (self.by_token[token] for token in coded):
            pairs += [(variable.level_token(at), label(x)) for at, x in enumerate(variable.levels)]
        return {
            "tokens": tuple(token for token, _ in pairs),
            "labels": tuple(as_ascii(text) for _, text in pairs),
        }


def as_ascii(text: str) -> str:
    return text.encode("ascii", "backslashreplace").decode()


def combine_codes(codes: Iterable[Integers]) -> tuple[Integers, Integers]:
    """Number the distinct combinations in order. Returns them, and each row's number."""
    stacked = np.column_stack(list(codes))
    number = np.zeros(len(stacked), dtype=np.intp)
    for column in stacked.T:
        combined = number * (column.max(initial=0) + 2) + column + 1
        number = pd.factorize(combined, sort=True)[0]
    distinct = np.empty((number.max(initial=-1) + 1, stacked.shape[1]), dtype=np.intp)
    distinct[number] = stacked
    return distinct, number


def match_codes(known: Integers, wanted: Integers) -> Integers:
    """Each wanted row's position among the distinct known ones. New ones are numbered on."""
    _, number = combine_codes(np.vstack([known, wanted]).T)
    return pd.factorize(number)[0][len(known) :]
