"""Arithmetic on columns, in R's spelling. It is read as a tree, and nothing is ever executed.

A value is a Series of floats, text or dates. True is 1 and false is 0, and missing stays missing.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, suggest, warn
from ..logbooks.checks import column_of
from ..records.columns import is_numeric, kind_of, label, numbers
from .syntax import COMPARISONS, Node, Unreadable, parse

_UNARY: dict[str, Callable[..., Any]] = {
    "-": operator.neg, "+": operator.pos, "!": lambda x: (x == 0).astype(float),
}  # fmt: skip
_BINARY: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "%%": operator.mod, "%/%": operator.floordiv,
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le,
    ">": operator.gt, ">=": operator.ge, "&": operator.and_, "|": operator.or_,
}  # fmt: skip
_TOO_LONG = "It is too long. Build it from several columns."
_LONGEST_RANGE = 1_000_000


def _text(values: pd.Series) -> pd.Series:
    return values.astype(object).map(label, na_action="ignore").astype("string")


def _paste(*parts: pd.Series) -> pd.Series:
    return functools.reduce(lambda left, right: left + " " + right, map(_text, parts))


def _substr(values: pd.Series, start: pd.Series, stop: pd.Series) -> pd.Series:
    known = values.notna() & np.isfinite(start) & np.isfinite(stop)
    parts = [
        text[max(int(first), 1) - 1 : max(int(last), 0)] if usable else None
        for text, first, last, usable in zip(_text(values), start, stop, known, strict=True)
    ]
    return pd.Series(parts, values.index, dtype="string")


def _as_numeric(values: pd.Series) -> pd.Series:
    if _kind(values) == "d":
        return (values.dt.tz_localize(None) - pd.Timestamp(0)).dt.days
    return pd.to_numeric(values, errors="coerce")


def _choose(test: pd.Series, yes: pd.Series, no: pd.Series) -> pd.Series:
    return yes.astype(object).where(test != 0, no.astype(object)).where(test.notna())


# Each function's argument kinds (n number, d date, * any; + for more of the last), and its code.
_FUNCTIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    **{
        name: ("n", getattr(np, name))
        for name in ("log", "log10", "exp", "sqrt", "abs", "floor", "trunc", "round", "sin", "cos")
    },
    "ceiling": ("n", np.ceil),
    "pmin": ("nn+", lambda *values: functools.reduce(np.minimum, values)),
    "pmax": ("nn+", lambda *values: functools.reduce(np.maximum, values)),
    "mean": ("n", lambda x: pd.Series(x.mean(), x.index)),
    "ifelse": ("n**", _choose),
    "is.na": ("*", lambda x: x.isna()),
    "paste": ("*+", _paste),
    "substr": ("*nn", _substr),
    "nchar": ("*", lambda x: _text(x).str.len()),
    "as.numeric": ("*", _as_numeric),
    "year": ("d", lambda x: x.dt.year),
    "month": ("d", lambda x: x.dt.month),
    "yday": ("d", lambda x: x.dt.day_of_year),
}
_KINDS = {"n": "numbers", "d": "dates", "t": "text"}


class Arithmetic:
    """A checked expression. `columns` are those that it reads."""

    def __init__(self, text: str) -> None:
        self.text = text
        try:
            self._tree = parse(text)
            self.columns: tuple[str, ...] = tuple(dict.fromkeys(_columns(self._tree)))
        except Unreadable as error:
            raise self._wrong(str(error)) from None
        except RecursionError:
            raise self._wrong(_TOO_LONG) from None

    def _wrong(self, advice: str) -> SpecError:
        return SpecError(f"Cannot read the expression {self.text[:200]!r}. {advice}")

    def __call__(self, data: pd.DataFrame) -> pd.Series:
        """The value for each record."""
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, data)
        except RecursionError:
            raise self._wrong(_TOO_LONG) from None

    def _value(self, node: Node, data: pd.DataFrame) -> pd.Series:
        kind, name, arguments = node
        if kind == "column":
            return self._typed(column_of(data, name))
        if kind == "constant":
            return pd.Series(name, index=data.index, name=repr(name))
        if kind == "function":
            wanted, function = _FUNCTIONS[name]
            kinds = wanted.rstrip("+").ljust(len(arguments), wanted.rstrip("+")[-1])
            values = [self._of(k, each, data) for k, each in zip(kinds, arguments, strict=True)]
            return self._typed(function(*values).rename(None))
        if name == "%in%":
            return self._among(node, data)
        if name in COMPARISONS:
            return self._compare(node, data)
        values = [self._of("n", each, data) for each in arguments]
        if name in ("&", "|"):
            # As in R, FALSE & NA is FALSE and TRUE | NA is TRUE.
            truths = [(side != 0).astype("boolean").mask(side.isna()) for side in values]
            return self._typed(_BINARY[name](*truths).rename(None))
        known = values[0].notna() & values[-1].notna()
        result = (_BINARY if len(values) == 2 else _UNARY)[name](*values)
        return pd.Series(result.where(known).rename(None))

    def _among(self, node: Node, data: pd.DataFrame) -> pd.Series:
        """As in R, it is never missing, and values of different kinds are compared as text."""
        left = self._value(node.arguments[0], data)
        members = pd.Series(self._members(node.arguments[1], data), dtype=object)
        known = members.dropna()
        if _kind(left) == "n" and all(isinstance(each, float) for each in known):
            found = left.isin(known.astype(float))
        else:
            texts, wanted = _text(left), _text(known)
            found = texts.isin(wanted)
            if not any(_columns(node.arguments[1], listed=True)):
                self._warn_of_absent(left, wanted[~wanted.isin(texts)].tolist())
        return found.where(left.notna(), len(known) < len(members)).astype(float).rename(None)

    def _members(self, node: Node, data: pd.DataFrame) -> list[Any]:
        if node.kind == "constant":
            return [node.value]
        if not _is_list(node):
            return self._value(node, data).drop_duplicates().tolist()
        if node.value == "c":
            return [member for each in node.arguments for member in self._members(each, data)]
        first, last = (self._of("n", end, data).unique() for end in node.arguments)
        if len(first) != 1 or len(last) != 1 or not abs(last[0] - first[0]) < _LONGEST_RANGE:
            raise self._wrong(
                "A range needs one number at each end, as in 5:8, and under a million."
            )
        steps = np.arange(int(abs(last[0] - first[0]) + 1e-10) + 1)
        return list(first[0] + np.sign(last[0] - first[0]) * steps)

    def _warn_of_absent(self, values: pd.Series, absent: list[str]) -> None:
        if absent:
            warn(
                f"In {self.text!r}, no record has {values.name or 'a value'} equal to "
                f"{listing(map(repr, absent))}. Its values are "
                f"{listing(map(label, values.dropna().unique()))}.",
                DataWarning,
            )

    def _compare(self, node: Node, data: pd.DataFrame) -> pd.Series:
        left = self._value(node.arguments[0], data)
        kind = _kind(left) if node.value in ("==", "!=") or _kind(left) == "d" else "n"
        left, right = (
            self._of(kind, node.arguments[0], data, left),
            self._of(kind, node.arguments[1], data),
        )
        known = left.notna() & right.notna()
        if kind == "t" and right.nunique() == 1 and not (left[known] == right[known]).any():
            self._warn_of_absent(left, [right.dropna().iloc[0]])
        result = pd.Series(np.nan, index=data.index)
        result[known] = _BINARY[node.value](left[known], right[known]).astype(float)
        return result

    def _of(
        self, kind: str, node: Node, data: pd.DataFrame, value: pd.Series | None = None
    ) -> pd.Series:
        value = self._value(node, data) if value is None else value
        if kind not in ("*", _kind(value)):
            example = listing(map(repr, map(label, value.dropna().unique()[:3])))
            raise DataError(
                f"{self.text!r} needs {_KINDS[kind]} where {value.name or 'one part'} gives "
                f"{_KINDS[_kind(value)]} ({example}). Mend the expression, or say how the column "
                "is to be read, with numbers=, dates= or text=."
            )
        return value

    def _typed(self, values: pd.Series) -> pd.Series:
        kind = kind_of(values.rename(str(values.name or self.text)))
        if kind == "boolean" or is_numeric(values):
            return pd.Series(numbers(values), values.index, name=values.name)
        return pd.to_datetime(values) if kind == "date" else values.astype(object)


def _kind(values: pd.Series) -> str:
    return {"f": "n", "M": "d"}.get(values.dtype.kind, "t")


def _is_list(node: Node) -> bool:
    return node[:2] in (("function", "c"), ("sign", ":"))


def _columns(node: Node, *, listed: bool = False) -> Iterator[str]:
    """Check a tree, and give the columns that it reads. With `listed`, it may be a list."""
    kind, name, arguments = node
    if kind == "column":
        yield name
    elif _is_list(node):
        if not listed:
            raise Unreadable("c() and : go on the right of %in%, as in month %in% c(1, 5:8).")
    elif kind == "function":
        if name not in _FUNCTIONS:
            raise Unreadable(f"There is no function {name!r}. {suggest(name, [*_FUNCTIONS, 'c'])}")
        wanted = _FUNCTIONS[name][0]
        least = len(wanted.rstrip("+"))
        if len(arguments) < least or (len(arguments) > least and "+" not in wanted):
            more = " or more" if "+" in wanted else ""
            raise Unreadable(f"{name}() takes {least}{more} value{'s' * (len(wanted) > 1)}.")
    for at, each in enumerate(arguments):
        yield from _columns(each, listed=name == "c" or (name, at) == ("%in%", 1))
