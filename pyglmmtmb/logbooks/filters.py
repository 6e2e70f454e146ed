"""Filters on records, which `screen` applies in turn and accounts for in one audit table.

No filter but `drop_missing` removes a record because a value is missing. Such a record stays, and
the audit counts it.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError, DataWarning, SpecError, listing, warn
from .checks import Names, as_list, check_number, column_of, numbers_of
from .notes import ORIGIN

Mask = NDArray[np.bool_]
Bound = float | str | datetime.date | None
AUDIT_COLUMNS = ["step", "rule", "before", "removed", "after", "missing_kept"]


class Fitted(Protocol):
    """What the outlier filter needs of a fit."""

    @property
    def rows(self) -> Any: ...

    def residuals(self, kind: Any, /) -> pd.Series: ...


@dataclass(frozen=True)
class Filter:
    """A rule in words, and a function that marks the records to remove and those it cannot judge.

    With `on_input`, the function sees the records given to `screen`, not those that are left.
    """

    rule: str
    judge: Callable[[pd.DataFrame], tuple[Any, Any]]
    on_input: bool = False


@dataclass(frozen=True, repr=False, eq=False)
class Screened:
    """The records that passed, the audit table, and the records that did not."""

    data: pd.DataFrame
    audit: pd.DataFrame
    """One row per filter: step, rule, before, removed, after, missing_kept."""
    removed: pd.DataFrame
    """The removed records, indexed by the step that removed them and their own row label."""

    def __repr__(self) -> str:
        return f"{len(self.data):,} records kept\n{self.audit.to_string(index=False)}"


def screen(data: pd.DataFrame | Screened, *filters: Filter | Iterable[Filter]) -> Screened:
    """Apply filters in order. Given an earlier result, carry on with its records and its audit.

    Records keep their row labels. The audit is also in `.data.attrs["audit"]`, as plain dicts.
    """
    steps = [
        step
        for item in filters
        for step in (item if isinstance(item, Iterable) and not isinstance(item, str) else [item])
    ]
    for step in steps:
        if not isinstance(step, Filter):
            raise SpecError(f"{step!r} is not a filter. Make one, as in drop_zeros('catch').")
    start = data.data if isinstance(data, Screened) else data
    if not isinstance(start, pd.DataFrame):
        raise DataError(f"The records must be a pandas DataFrame, not {type(start).__name__}.")
    audit = data.audit.to_dict("records") if isinstance(data, Screened) else []
    removed = [data.removed if isinstance(data, Screened) else _by_step(start.iloc[:0], 0)]
    left = np.arange(len(start))
    for step in steps:
        assert isinstance(step, Filter)
        marks = step.judge(start if step.on_input else start.iloc[left])
        drop, missing = (_mask(mark)[left] if step.on_input else _mask(mark) for mark in marks)
        drop = drop & ~missing
        if drop.all():
            raise DataError(
                f"The filter '{step.rule}' leaves none of the {len(left):,} records. Check its "
                "values against the column's units and spelling."
            )
        counts = [len(left), int(drop.sum()), int((~drop).sum()), int(missing.sum())]
        audit.append(dict(zip(AUDIT_COLUMNS, [len(audit) + 1, step.rule, *counts], strict=True)))
        removed.append(_by_step(start.iloc[left[drop]], len(audit)))
        left = left[~drop]
    kept = start.iloc[left].copy()
    kept.attrs = {**start.attrs, "audit": audit}
    gone = pd.concat([part for part in removed if len(part)] or removed[:1])
    return Screened(kept, pd.DataFrame(audit, columns=AUDIT_COLUMNS), gone)


def drop_low_effort(effort: str, *, minimum: float) -> Filter:
    """Remove records whose effort is below `minimum`. The minimum itself stays."""
    check_number(minimum, "minimum")

    def judge(data: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        values = numbers_of(data, effort)
        return values < minimum, values.isna()

    return Filter(f"{effort} below {minimum:g}", judge)


def drop_zeros(column: str) -> Filter:
    """Remove records where `column` is zero."""

    def judge(data: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        values = numbers_of(data, column)
        return values == 0, values.isna()

    return Filter(f"{column} is zero", judge)


def drop_thin(by: Names, *, minimum: int, distinct: str | None = None) -> Filter:
    """Remove the levels of a column, or the cells of several, with under `minimum` records.

    With `distinct`, count that column's different values instead: `drop_thin("vessel", minimum=3,
    distinct="year")` keeps the vessels that fished in at least three years.
    """
    check_number(minimum, "minimum", least=1)
    names = _some(by)

    def judge(data: pd.DataFrame) -> tuple[Mask, Mask]:
        missing = _any_missing(data, names)
        counted = pd.factorize(column_of(data, distinct))[0] if distinct else np.arange(len(data))
        cell = [pd.factorize(data[name])[0] for name in names]
        counts = pd.Series(counted).where(counted >= 0).groupby(cell).transform("nunique")
        return _mask(counts < minimum), missing

    unit = f"values of {distinct}" if distinct else "records"
    return Filter(f"{' by '.join(names)} with fewer than {minimum:g} {unit}", judge)


def drop_duplicates(columns: Names | None = None) -> Filter:
    """Remove each record that repeats an earlier one in `columns`, by default in every column.

    The `file` column of stacked files is compared only if it is named. Two records are not known to
    be the same where one of the named columns is missing.
    """
    names = None if columns is None else _some(columns)

    def judge(data: pd.DataFrame) -> tuple[pd.Series, Mask]:
        missing = _any_missing(data, names or [])
        file = data.attrs.get(ORIGIN, {}).get("file")
        return data.duplicated(names or [name for name in data if name != file]), missing

    return Filter(f"repeats an earlier {listing(names) if names else 'record'}", judge)


def drop_missing(columns: Names) -> Filter:
    """Remove records with a missing value in any of `columns`."""
    names = _some(columns)
    return Filter(
        f"{' or '.join(names)} is missing",
        lambda data: (_any_missing(data, names), np.zeros(len(data), dtype=bool)),
    )


def keep(
    column: str,
    *,
    minimum: Bound = None,
    maximum: Bound = None,
    values: Sequence[object] | None = None,
    exclude: Sequence[object] | None = None,
) -> Filter:
    """Keep records from `minimum` to `maximum` inclusive, among `values`, and not in `exclude`.

    Bounds are numbers or dates. A date as `maximum` includes the whole of that day.
    """
    wanted, unwanted = _levels(values), _levels(exclude)
    rules = [
        f"{words} {listing(value) if isinstance(value, list) else value}"
        for words, value in (
            ("below", minimum),
            ("above", maximum),
            ("other than", wanted),
            ("equal to", unwanted),
        )
        if value is not None
    ]
    if not rules:
        raise SpecError(f"keep({column!r}) needs a minimum, a maximum, values or exclude.")

    def judge(data: pd.DataFrame) -> tuple[Mask, pd.Series]:
        series = column_of(data, column)
        drop = np.zeros(len(data), dtype=bool)
        if minimum is not None:
            drop |= _beyond(data, column, minimum, "minimum")
        if maximum is not None:
            drop |= _beyond(data, column, maximum, "maximum")
        if wanted is not None:
            drop |= ~_among(series, wanted)
        if unwanted is not None:
            drop |= _among(series, unwanted)
        return drop, series.isna()

    return Filter(f"{column} {' or '.join(rules)}", judge)


def drop_outliers(fit: Fitted | Callable[[pd.DataFrame], Fitted], *, sd: float) -> Filter:
    """Remove records whose Pearson residual r in a first fit has |r| > sd * SD(r).

    `fit` is a function that fits the records left at this step, such as `model.fit`, or a fit
    of the very records that are given to `screen`. Records that the fit did not use stay.
    """
    check_number(sd, "sd", least=0)
    ready = hasattr(fit, "residuals")
    if not ready and not callable(fit):
        raise SpecError("drop_outliers needs a fit, or a function that fits, such as model.fit.")

    def judge(data: pd.DataFrame) -> tuple[Mask, Mask]:
        first: Any = fit if ready else fit(data)  # type: ignore[operator]
        residuals, rows = first.residuals("pearson"), np.asarray(first.rows, dtype=int)
        unlabelled = residuals.index.equals(pd.RangeIndex(len(rows)))
        if (
            len(residuals) != len(rows)
            or rows.max(initial=0) >= len(data)
            or not (unlabelled or residuals.index.equals(data.index[rows]))
        ):
            raise DataError(
                "The fit given to drop_outliers is of other records than these, or of another "
                "order. Fit these records, or pass a function that does, such as model.fit."
            )
        values = np.full(len(data), np.nan)
        values[rows] = residuals.to_numpy(dtype=float)
        spread = values[np.isfinite(values)].std(ddof=1)
        return np.abs(values) > sd * spread, np.isnan(values)

    return Filter(f"residual beyond {sd:g} SD of a first fit", judge, on_input=ready)


def _mask(marks: Any) -> Mask:
    return pd.Series(marks).to_numpy(dtype=bool, na_value=False)


def _by_step(records: pd.DataFrame, step: int) -> pd.DataFrame:
    labels: list[Any] = [np.full(len(records), step), records.index.to_flat_index()]
    indexed = records.set_axis(pd.MultiIndex.from_arrays(labels, names=["step", "row"]))
    indexed.attrs = {}
    return indexed


def _some(columns: Names) -> list[str]:
    if not as_list(columns):
        raise SpecError("The filter needs at least one column name.")
    return as_list(columns)


def _levels(values: object) -> list[object] | None:
    if values is None:
        return None
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _any_missing(data: pd.DataFrame, names: list[str]) -> Mask:
    missing = np.zeros(len(data), dtype=bool)
    for name in names:
        missing |= _mask(column_of(data, name).isna())
    return missing


def _beyond(data: pd.DataFrame, column: str, bound: Any, side: str) -> Mask:
    series = data[column]
    if pd.api.types.is_datetime64_any_dtype(series):
        try:
            bound = pd.Timestamp(datetime.datetime.fromisoformat(str(bound)))
        except ValueError:
            raise SpecError(
                f"Column {column!r} holds dates, so its {side} must be a date such as "
                f"'2011-04-30', not {bound!r}."
            ) from None
        series, bound = series.dt.tz_localize(None), bound.tz_localize(None)
        if bound == bound.normalize():
            series = series.dt.normalize()
    else:
        series = numbers_of(data, column)
        check_number(bound, f"The {side} of {column!r}")
    return _mask(series < bound if side == "minimum" else series > bound)


def _among(series: pd.Series, levels: list[Any]) -> Mask:
    """Match levels, and warn of one that no record has, since it may be mistyped."""
    if pd.api.types.is_datetime64_any_dtype(series):
        series, levels = series.dt.strftime("%Y-%m-%d"), [str(level)[:10] for level in levels]
    known = series.dropna().unique().tolist()
    absent = [level for level in levels if level not in known]
    if absent:
        warn(
            f"No record has {series.name} equal to {listing(map(repr, absent))}. "
            f"Its values are {listing(map(repr, known))}.",
            DataWarning,
        )
    return _mask(series.isin(levels))
