"""An index as CSV, as Stock Synthesis rows and as JABBA tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing, suggest
from ..fitting.columns import Integers, as_numbers, label, plain
from ..fitting.means import log_limits
from ..fitting.tables import critical_value
from ..spec import options
from ..spec.links import Floats
from .delimited import csv_text, spell
from .grid import describe

if TYPE_CHECKING:
    from .result import Index

Value = TypeVar("Value")
# One value for every series, one for each in order, or one for each by its level.
PerSeries: TypeAlias = Sequence[Value] | Mapping[Any, Value] | Value

# A reference year's error is zero only up to rounding.
_NO_ERROR = 1e-10
_UNITS = {"numbers": 0, "biomass": 1}


class JabbaTables(NamedTuple):
    """The `cpue` and `se` arguments of JABBA's build_jabba()."""

    cpue: pd.DataFrame
    se: pd.DataFrame


def table_with(index: Index, process_error: PerSeries[float] = 0.0) -> pd.DataFrame:
    """The index table with log_se = sqrt(log_se^2 + process_error^2), and all that follows."""
    table = index.table
    _refuse(
        index,
        table["estimate"].notna() & ~np.isfinite(table["estimate"] + table["se"]),
        "has no finite standard error at {}. An assessment would invent one, so nothing is "
        "written. Look at pg.check(fit), and mend the model.",
    )
    added = _process_errors(index, process_error)
    if not added.any():
        return table
    _refuse_non_positive(index, "Leave out process_error=, which is on the log scale.")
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


def index_csv(index: Index, process_error: PerSeries[float] = 0.0) -> str:
    return csv_text(table_with(index, process_error))


def covariance_csv(index: Index, process_error: PerSeries[float] = 0.0) -> str:
    """Cov(log I) + diag(process_error^2), over the rows that have a value, keyed like them."""
    table = table_with(index, process_error)
    _refuse_non_positive(index, "Use index.cov('response') for its covariance.")
    kept = table["estimate"].notna().to_numpy()
    full = index.cov("log").to_numpy() + np.diag(_process_errors(index, process_error) ** 2)
    keys = table.loc[kept, [index.time, *index.by]].reset_index(drop=True)
    names = [" ".join(map(label, row)) for row in keys.itertuples(index=False)]
    return csv_text(pd.concat([keys, pd.DataFrame(full[kept][:, kept], columns=names)], axis=1))


def ss3_text(
    index: Index,
    *,
    fleet: PerSeries[int] = 1,
    month: PerSeries[float] = 7,
    process_error: PerSeries[float] = 0.0,
    distribution: str | int = "lognormal",
    units: str | None = None,
    terminator: bool = True,
) -> str:
    """See `Index.to_ss3`."""
    if isinstance(distribution, str):
        normal = options.choice(distribution, "distribution", ("lognormal", "normal")) == "normal"
        code = -1 if normal else 0
    else:
        normal, code = False, options.count(distribution, "distribution, as Student's df,")
    owner, names = _series(index)
    fleets, months = _per_series(index, fleet, "fleet"), _per_series(index, month, "month")
    for each in fleets:
        if not isinstance(each, Integral) or isinstance(each, bool) or each == 0:
            raise SpecError(f"fleet must be a whole number other than 0, not {each!r}.")
    if not pd.api.types.is_list_like(fleet):
        fleets = [first + at * (1 if first > 0 else -1) for at, first in enumerate(fleets)]
    for each in months:
        if not _is_number(each) or not 1 <= each < 13:
            raise SpecError(f"month must be a number from 1 to below 13, not {each!r}.")
    if len({(abs(f), m) for f, m in zip(fleets, months, strict=True)}) < len(names):
        raise SpecError(
            "Stock Synthesis bars two observations of one fleet at one time. Give each of "
            f"{listing(names)} its own fleet or month."
        )
    table, years = _assessed(index, process_error, "Stock Synthesis", logged=not normal)

    meaning = "the standard error of " + ("the index" if normal else "ln(index)")
    comments = [f"{name}: {text}" for name, text in index.facts.items() if name != "Limits"]
    comments += index.messages
    if "process_error" in table.columns[1 + len(index.by) :]:
        added = listing(map(spell, dict.fromkeys(table["process_error"])))
        meaning += f", with a process error of {added} added in quadrature"
    comments.append(f"se is {meaning}. It suits error distribution {code}.")
    if index.by:
        comments += [
            f"Fleet {f}, month {m:g}: {', '.join(index.by)} {name}"
            for f, m, name in zip(fleets, months, names, strict=True)
        ]
    lines = ["# " + "".join(c if c.isprintable() else " " for c in text) for text in comments]
    if units is not None:
        unit = _UNITS[options.choice(units, "units", list(_UNITS))]
        lines.append("#_fleet units error_distribution sd_report")
        lines += [f"{f} {unit} {code} 0" for f in sorted({abs(f) for f in fleets})]
    lines.append("#_year month fleet observation se")
    values = table[["estimate", "se" if normal else "log_se"]].to_numpy()
    for row in np.lexsort((years, owner)):
        if not np.isnan(values[row, 0]):
            cells = (years[row], months[owner[row]], fleets[owner[row]], *values[row])
            lines.append(" ".join(map(spell, cells)))
    if options.flag(terminator, "terminator"):
        lines.append("-9999 0 0 0 0")
    return "\n".join(lines) + "\n"


def jabba_tables(
    index: Index,
    *,
    years: Sequence[int] | None = None,
    name: str = "cpue",
    process_error: PerSeries[float] = 0.0,
) -> JabbaTables:
    """See `Index.to_jabba`."""
    table, found = _assessed(index, process_error, "JABBA", logged=True)
    known = table["estimate"].notna().to_numpy()
    span: Any = found if years is None else years
    span = as_numbers(list(span)) if pd.api.types.is_list_like(span) else None
    if not span or not all(map(_is_year, span)):
        raise SpecError(
            f"years must be the first and last catch years, as in (1950, 2024), not {years!r}."
        )
    first, last = int(min(span)), int(max(span))
    _refuse(
        index,
        known & ((found < first) | (found > last)),
        f"has a value at {{}}, outside {first} to {last}. Widen years=, or filter those records "
        "out before the fit.",
    )
    owner, names = _series(index)
    names = names if index.by else [str(name)]
    if len({"year", *names}) <= len(names):
        names = [f"{each} ({at + 1})" for at, each in enumerate(names)]

    def wide(column: str) -> pd.DataFrame:
        cells = np.full((last - first + 1, len(names)), np.nan)
        cells[found[known] - first, owner[known]] = table[column].to_numpy()[known]
        frame = pd.DataFrame(cells, columns=names)
        frame.insert(0, "year", np.arange(first, last + 1))
        return frame

    return JabbaTables(wide("estimate"), wide("log_se"))


def jabba_files(tables: JabbaTables, prefix: str = "") -> dict[str, str]:
    pairs = tables._asdict().items()
    return {f"{prefix}{name}.csv": csv_text(table, missing="NA") for name, table in pairs}


def _assessed(
    index: Index, process_error: PerSeries[float], model: str, *, logged: bool
) -> tuple[pd.DataFrame, Integers]:
    """The table and its years, once it is known that an assessment would read them rightly."""
    table = table_with(index, process_error)
    times = table[index.time].tolist()
    numeric = as_numbers([label(time) for time in times])
    if not numeric or not all(map(_is_year, numeric)):
        odd = next(t for t in times if not _is_year((as_numbers([label(t)]) or [-1])[0]))
        raise DataError(
            f"{model} needs whole years, but {index.time} has {label(odd)!r}. Fit and index a "
            "column of whole years, such as pg.logbooks.model_year makes; for seasons, add by=."
        )
    if len(set(numeric)) < len(set(times)):
        raise DataError(f"{index.time} spells one year in two ways. Make it numbers, and refit.")
    if table["estimate"].isna().all():
        raise DataError("The index has no value at all. Look at its messages.")
    if logged:
        other = " Or pass distribution='normal'." if model != "JABBA" else ""
        _refuse_non_positive(index, f"{model} takes its log: fit with a log link.{other}")
    _refuse(
        index,
        index.table["se"] <= _NO_ERROR * index.table["estimate"].abs(),
        f"has a standard error of zero at {{}}, as a reference year does, so {model} would be "
        "forced through that value. Make the index with relative_to='mean' or "
        "'geometric_mean', or without relative_to.",
    )
    return table, np.array(numeric, dtype=np.intp)


def _refuse(index: Index, bad: Any, message: str) -> None:
    if bad.any():
        cells = describe(index.table.loc[bad, [index.time, *index.by]], 8)
        raise DataError("The index " + message.replace("{}", cells, 1))


def _refuse_non_positive(index: Index, advice: str) -> None:
    _refuse(index, index.table["estimate"] <= 0, f"is zero or negative at {{}}. {advice}")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_year(value: float) -> bool:
    # Stock Synthesis would drop a row with a negative year.
    return float(value).is_integer() and 0 <= value <= 9999


def _name(levels: Any) -> str:
    return " ".join(map(label, levels)) if isinstance(levels, tuple) else label(plain(levels))


def _series(index: Index) -> tuple[Integers, list[str]]:
    """The series that each row belongs to, and the name of each: its levels, joined by spaces."""
    if not index.by:
        return np.zeros(len(index.table), dtype=np.intp), [""]
    owner, levels = pd.MultiIndex.from_frame(index.table[list(index.by)]).factorize()
    return owner, [_name(each) for each in levels]


def _per_series(index: Index, given: Any, option: str) -> list[Any]:
    names = _series(index)[1]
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


def _process_errors(index: Index, given: PerSeries[float]) -> Floats:
    values = _per_series(index, 0.0 if given is None else given, "process_error")
    for value in values:
        if not _is_number(value) or value < 0:
            raise SpecError(
                "process_error must be a standard deviation on the log scale, zero or more, such "
                f"as 0.2, not {value!r}."
            )
    return np.array(values, dtype=float)[_series(index)[0]]
