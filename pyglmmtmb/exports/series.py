"""What every export shares: process error, an option for each series, and what is refused."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing, suggest
from ..indices.grid import describe
from ..indices.result import Index
from ..records.columns import Integers, as_numbers, label, plain
from ..results.means import log_limits
from ..results.tables import critical_value
from ..spec.links import Floats
from .delimited import spell

Value = TypeVar("Value")
# One value for every series, one for each in order, or one for each by its level.
PerSeries: TypeAlias = Sequence[Value] | Mapping[Any, Value] | Value

# A reference year's error is zero only up to rounding.
_NO_ERROR = 1e-10


def table_with(index: Index, process_error: PerSeries[float] = 0.0) -> pd.DataFrame:
    """The index table with log_se = sqrt(log_se^2 + process_error^2), and all that follows."""
    table = index.table
    refuse(
        index,
        table["estimate"].notna() & ~np.isfinite(table["estimate"] + table["se"]),
        "has no finite standard error at {}. An assessment would invent one, so nothing is "
        "written. Look at pg.check(fit), and mend the model.",
    )
    added = process_errors(index, process_error)
    if not added.any():
        return table
    refuse_non_positive(index, "Leave out process_error=, which is on the log scale.")
    estimate = table["estimate"].to_numpy()
    log_se = np.hypot(table["log_se"].to_numpy(), added)
    critical = critical_value(index.settings["level"], index.settings["df"])
    lower, upper = log_limits(estimate, estimate * log_se, critical, index.ceiling)
    return table.drop(columns=["link", "link_se"], errors="ignore").assign(
        se=estimate * log_se,
        cv=log_se,
        log_se=log_se,
        lower=np.where(added > 0, lower, table["lower"]),
        upper=np.where(added > 0, upper, table["upper"]),
        process_error=added,
    )


def assessed(
    index: Index, process_error: PerSeries[float], model: str, *, logged: bool
) -> tuple[pd.DataFrame, Integers]:
    """The table and its years, once it is known that an assessment would read them rightly."""
    table = table_with(index, process_error)
    times = table[index.time].tolist()
    numeric = as_numbers([label(time) for time in times])
    if not numeric or not all(map(is_year, numeric)):
        odd = next(t for t in times if not is_year((as_numbers([label(t)]) or [-1])[0]))
        raise DataError(
            f"{model} needs whole years, but {index.time} has {label(odd)!r}. Fit and index a "
            "column of whole years, such as pg.logbooks.model_year makes; for seasons, add by=."
        )
    if len(set(numeric)) < len(set(times)):
        raise DataError(f"{index.time} spells one year in two ways. Make it numbers, and refit.")
    if table["estimate"].isna().all():
        raise DataError("The index has no value at all. Look at its messages.")
    if logged:
        other = " Or pass distribution='normal'." if model == "Stock Synthesis" else ""
        refuse_non_positive(index, f"{model} takes its log: fit with a log link.{other}")
    refuse(
        index,
        index.table["se"] <= _NO_ERROR * index.table["estimate"].abs(),
        f"has a standard error of zero at {{}}, as a reference year does, so {model} would be "
        "forced through that value. Make the index with relative_to='mean' or "
        "'geometric_mean', or without relative_to.",
    )
    return table, np.array(numeric, dtype=np.intp)


def refuse(index: Index, bad: Any, message: str) -> None:
    if bad.any():
        cells = describe(index.table.loc[bad, [index.time, *index.by]], 8)
        raise DataError("The index " + message.replace("{}", cells, 1))


def refuse_non_positive(index: Index, advice: str) -> None:
    refuse(index, index.table["estimate"] <= 0, f"is zero or negative at {{}}. {advice}")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_year(value: float) -> bool:
    # Stock Synthesis would drop a row with a negative year.
    return float(value).is_integer() and 0 <= value <= 9999


def _name(levels: Any) -> str:
    return " ".join(map(label, levels)) if isinstance(levels, tuple) else label(plain(levels))


def series_of(index: Index) -> tuple[Integers, list[str]]:
    """The series that each row belongs to, and the name of each: its levels, joined by spaces."""
    if not index.by:
        return np.zeros(len(index.table), dtype=np.intp), [""]
    owner, levels = pd.MultiIndex.from_frame(index.table[list(index.by)]).factorize()
    return owner, [_name(each) for each in levels]


def per_series(index: Index, given: Any, option: str) -> list[Any]:
    names = series_of(index)[1]
    if isinstance(given, Mapping | pd.Series):
        if not index.by:
            raise SpecError(f"The index is one series, so {option} must be one number.")
        by_name = {_name(key): value for key, value in given.items()}
        for key in by_name:
            if key not in names:
                raise SpecError(
                    f"{option} names {key!r}, which is no series. {suggest(key, names)}"
                )
        if absent := [name for name in names if name not in by_name]:
            raise SpecError(f"{option} has no value for {listing(absent)}. Give each series one.")
        return [by_name[name] for name in names]
    values = list(given) if pd.api.types.is_list_like(given) else [given] * len(names)
    if len(values) != len(names):
        raise SpecError(
            f"{option} has {len(values)} values for {len(names)} series. Give one, or one each."
        )
    return values


def process_errors(index: Index, given: PerSeries[float]) -> Floats:
    values = per_series(index, 0.0 if given is None else given, "process_error")
    for value in values:
        if not is_number(value) or value < 0:
            raise SpecError(
                "process_error must be a standard deviation on the log scale, zero or more, such "
                f"as 0.2, not {value!r}."
            )
    return np.array(values, dtype=float)[series_of(index)[0]]


def months_of(index: Index, given: PerSeries[float]) -> list[float]:
    """Each series' month. Stock Synthesis wants 1000 added to that of a fishing fleet."""
    months = per_series(index, given, "month")
    for each in months:
        if not is_number(each) or not (1 <= each < 13 or 1001 <= each < 1013):
            raise SpecError(
                f"month must be a number from 1 to below 13, or 1000 more than that, not {each!r}."
            )
    return months


def comments(index: Index, table: pd.DataFrame, errors: str, *more: str) -> list[str]:
    """Comment lines on how the index was made. `errors` says what they are, around a {}."""
    added = ""
    if "process_error" in table.columns[1 + len(index.by) :]:
        amounts = listing(map(spell, dict.fromkeys(table["process_error"])))
        added = f", with a process error of {amounts} added in quadrature"
    texts = [f"{name}: {text}" for name, text in index.facts.items() if name != "Limits"]
    texts += [*index.messages, errors.format(added), *more]
    return ["# " + "".join(c if c.isprintable() else " " for c in text) for text in texts]
