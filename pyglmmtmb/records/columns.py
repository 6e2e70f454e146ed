"""What a column holds. Types are taken from a list of known ones, never guessed from text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError, listing, suggest
from ..spec.links import Floats
from ..spec.tables import as_frame as as_frame

Kind = Literal["number", "boolean", "text", "category", "date"]
Integers = NDArray[np.intp]

_INFERRED: Mapping[str, Kind] = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal", "empty"), "number"),
    **dict.fromkeys(("datetime64", "datetime", "date", "period"), "date"),
    "boolean": "boolean",
    "string": "text",
    "categorical": "category",
    "interval": "text",
}


def select(frame: pd.DataFrame, columns: Iterable[str], what: str = "The data") -> pd.DataFrame:
    """The named columns, each of which must be there exactly once."""
    wanted = list(dict.fromkeys(columns))
    for column in wanted:
        found = sum(name == column for name in frame.columns)
        if found == 0 and column in frame.index.names:
            raise DataError(f"{column!r} is in the index, not a column. Call reset_index() first.")
        if found == 0:
            spaced = [
                name for name in frame.columns if column in str(name).replace("-", " ").split()
            ]
            advice = suggest(column, frame.columns)
            if spaced and not str(spaced[0]).strip().isidentifier():
                advice = f"Put a name with spaces or symbols in backticks: `{spaced[0]}`."
            if "," in column:
                advice = f"Give several names as a list: {column.replace(' ', '').split(',')}."
            raise DataError(f"{what} have no column {column!r}. {advice}")
        if found > 1:
            raise DataError(f"{what} have {found} columns named {column!r}. Drop or rename one.")
    chosen = frame[wanted]
    chosen.attrs = {}
    return chosen


def missing(series: pd.Series) -> NDArray[np.bool_]:
    """Missing values, counting the NaN that an Arrow or nullable column keeps apart from null."""
    absent = series.isna().to_numpy()
    return absent | np.isnan(numbers(series)) if series.dtype.kind == "f" else absent


def kind_of(series: pd.Series) -> Kind:
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind in "iuf":
        return "number"
    if dtype.kind == "b":
        return "boolean"
    values = series if dtype == np.dtype(object) else series.dropna().head(1000).astype(object)
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred in _INFERRED:
        return _INFERRED[inferred]
    examples = {type(value).__name__: value for value in series.dropna().head(10_000)}
    raise DataError(
        f"The column {series.name!r} holds {listing(f'{k} ({v!r})' for k, v in examples.items())}, "
        "which a model cannot use. Make it all numbers (pd.to_numeric) or all text (astype(str))."
    )


def is_numeric(series: pd.Series) -> bool:
    """Whether the values are numbers, even if they are held as categories."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.categories.to_series(name=series.name)
        return series.dtype.kind in "iuf"
    return kind_of(series) == "number"


def numbers(series: pd.Series) -> Floats:
    """Doubles, with NaN for missing. R's 32-bit integers could not hold every int64."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def label(value: object) -> str:
    """A level as R would print it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def as_numbers(levels: Sequence[object]) -> list[float] | None:
    """The levels as numbers, if each is a number or is text that spells one."""
    try:
        values = [float(v) for v in levels if isinstance(v, str | Real)]
    except ValueError:
        return None
    return values if len(values) == len(levels) and np.isfinite(values).all() else None


def sorted_levels(series: pd.Series, *, unused: bool = False) -> tuple[Any, ...]:
    """A Categorical keeps its order. Other values sort by value, and text by code point."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = (series if unused else series.cat.remove_unused_categories()).cat.categories
        return tuple(map(plain, categories))
    values = sorted(plain(value) for value in series[~missing(series)].unique())
    numeric = as_numbers(values) if values and isinstance(values[0], str) else None
    if numeric:
        values = [value for _, value in sorted(zip(numeric, values, strict=True))]
    return tuple(values)


def level_codes(values: Any, levels: Sequence[object]) -> Integers:
    """Each value's position among the levels, or -1. The text "8" finds the level 8."""
    codes, distinct = pd.factorize(values if isinstance(values, pd.Series) else pd.Series(values))
    by_value = {level: at for at, level in enumerate(levels)}
    found = [by_value.get(plain(value), -1) for value in distinct]
    if -1 in found:
        by_label = {label(level): at for at, level in enumerate(levels)}
        pairs = zip(found, distinct, strict=True)
        found = [at if at >= 0 else by_label.get(label(plain(value)), -1) for at, value in pairs]
    return np.array([*found, -1], dtype=np.intp)[codes]


def like(values: Sequence[object], template: pd.Series) -> pd.Series:
    """A column of these values, with the template's type where that loses nothing."""
    made = pd.Series(list(values), name=template.name)
    if (
        isinstance(template.dtype, pd.CategoricalDtype)
        and not made.isin(template.cat.categories).all()
    ):
        return made
    try:
        cast = made.astype(template.dtype)
    except (TypeError, ValueError):
        return made
    return cast if list(cast) == list(made) else made
