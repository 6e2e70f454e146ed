"""When each level of a time column falls, for what depends on the order or the steps between."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..spec.formula import RandomTerm
from ..spec.links import Floats
from .columns import as_numbers, kind_of, label, level_codes, numbers, sorted_levels
from .encoding import Variable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STATE_ORDER = "Give it as numbers, as dates, or as an ordered Categorical of every time"


def check_steps(variable: Variable, term: RandomTerm, series: pd.Series) -> str | None:
    """ar1 and toep count steps, so a missing time would make its neighbours adjacent.

    A gap is refused. If it is only guessed at from the levels' text, a warning is returned.
    """
    column, levels = variable.column, variable.levels
    ends = [variable.known.index(levels[at]) for at in (0, -1)]
    gaps = [label(x) for x in variable.known[ends[0] : ends[1]] if x not in levels]
    readings = list(_readings(levels))
    if not gaps and any(not len(_uneven(times)) for times in readings):
        return None
    ordered = isinstance(series.dtype, pd.CategoricalDtype) and series.cat.ordered
    times = next(filter(_in_order, readings), None)
    if not gaps and times is None and not as_numbers(levels):
        if ordered or list(levels) != sorted(levels):
            return None
        return (
            f"{term} takes {column} in alphabetical order, one step apart: "
            f"{listing(map(label, levels))}. {_STATE_ORDER}."
        )
    if not gaps and times is None:
        raise DataError(f"{term} needs the levels of {column} in order of time. {_STATE_ORDER}.")
    steps = _uneven(times) if times is not None else ()
    where = listing(gaps or (f"the step after {label(levels[at])}" for at in steps))
    message = (
        f"{term} needs evenly spaced times, but {column} has a gap ({where}). Use "
        f"ou({column} + 0 | {term.group}), which measures the distance between times."
    )
    certain = as_numbers(levels) or not isinstance(levels[0], str) or _dates(levels)
    lengths = np.abs(np.diff(times if times is not None else [0, 1]))
    # Dates that are nearly even, as those of a yearly survey are, lack no step.
    if gaps or as_numbers(levels) or (certain and lengths.max() >= 1.5 * lengths.min()):
        raise DataError(message)
    return message


def distances(variable: Variable, term: RandomTerm) -> tuple[float, ...]:
    """Each level's distance from the first: in days for dates, and otherwise in its own steps."""
    readings = list(_readings(variable.levels))
    times = next(filter(_in_order, readings), None)
    if times is None and (readings or list(variable.known) == sorted(variable.known)):
        raise DataError(
            f"{term} cannot tell when the levels of {variable.column} fall, or they are out of "
            f"order: {listing(map(label, variable.levels))}. {_STATE_ORDER}."
        )
    if times is None:
        times = np.array([variable.known.index(level) for level in variable.levels], float)
    return tuple(np.abs(times - times[0]).tolist())


def time_values(series: pd.Series) -> Floats | None:
    """Each record's time as a number, with dates in years; or None if the times have no order."""
    if kind_of(series) == "number":
        return numbers(series)
    levels = sorted_levels(series)
    times = _when(levels)
    if getattr(series.dtype, "ordered", False) and (times is None or not _in_order(times)):
        times = np.arange(len(levels), dtype=float)
    return None if times is None else times[level_codes(series, levels)]


def _when(levels: Sequence[Any]) -> Floats | None:
    if isinstance(levels[0], pd.Period):
        levels = [level.start_time for level in levels]
    times = next(_readings(levels), None)
    if not all(isinstance(level, str) for level in levels):
        dated = isinstance(levels[0], datetime.date | np.datetime64)
        return times / 365.25 if dated and times is not None else times
    if times is None:
        years = [re.search(r"\d{4}", level) for level in levels]
        return np.array([year[0] for year in years if year], float) if all(years) else None
    if all(re.fullmatch(r"\D*\d\d\D\d\d", level) for level in levels):
        # 99/00 comes before 00/01: the series starts after the longest gap in the century.
        rising = np.sort(times)
        return (times - rising[np.argmax(np.diff(rising, prepend=rising[-1] - 100))]) % 100
    return times / 365.25 if _dates(levels) and _counted(levels, 2) is None else times


def _in_order(times: Floats) -> bool:
    return bool((np.diff(times) > 0).all() or (np.diff(times) < 0).all())


def _uneven(times: Floats) -> np.ndarray:
    """The positions of the steps that differ from the shortest."""
    steps = np.diff(times)
    shortest = steps[np.argmin(np.abs(steps))] if len(steps) else 0
    return np.flatnonzero(~np.isclose(steps, shortest, atol=0) | (steps == 0))


def _readings(levels: Sequence[Any]) -> Iterator[Floats]:
    """Each way to read the levels as times, the likeliest first."""
    if values := as_numbers(levels):
        yield np.array(values)
    elif isinstance(levels[0], pd.Period):
        yield np.array([level.ordinal for level in levels], float)
    elif isinstance(levels[0], pd.Interval):
        yield from _readings([level.left for level in levels])
    elif isinstance(levels[0], datetime.date | np.datetime64):
        yield from _calendar(pd.DatetimeIndex(list(levels)))
    elif all(isinstance(level, str) for level in levels):
        dates = _dates(levels)
        # 2011/12 is a fishing year, though it could be read as December.
        counted = _counted(levels, least=2 if dates else 1)
        if counted is not None:
            yield counted
        for each in dates:
            yield from _calendar(each)
        if all(level[:3].lower() in _MONTHS and level.isalpha() for level in levels):
            months = [_MONTHS.index(level[:3].lower()) for level in levels]
            if list(levels) != sorted(levels) or months == sorted(months):
                yield np.cumsum([0, *np.diff(months) % 12], dtype=float)


def _calendar(dates: pd.DatetimeIndex) -> Iterator[Floats]:
    """Days that have passed, and days by the clock; and months and years if those are as even."""
    days = ((dates - dates[0]) / pd.Timedelta(days=1)).to_numpy(float)
    yield days
    local = dates.tz_localize(None)
    yield ((local - local[0]) / pd.Timedelta(days=1)).to_numpy(float)
    steps = np.abs(np.diff(days))
    if len(steps) and steps.max() < 1.5 * steps.min():
        yield (12 * dates.year + dates.month).to_numpy(float)
        yield dates.year.to_numpy(float)


def _dates(levels: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Text with a year and more, as dates: with the month before the day, and after it."""
    if not all(re.search(r"\d{4}", level) for level in levels):
        return []
    year_first = all(re.match(r"\d{4}", level) for level in levels)
    with warnings.catch_warnings(action="ignore"):
        read = [
            pd.to_datetime(list(levels), format="mixed", dayfirst=first, errors="coerce", utc=True)
            for first in ((False,) if year_first else (False, True))
        ]
    return [dates for dates in read if not dates.hasnans]


def _counted(levels: Sequence[str], least: int) -> Floats | None:
    """The number in labels such as "week 3", or the first of `least` that rise together."""
    if len({re.sub(r"\d+", "0", level) for level in levels}) > 1:
        return None
    fields = np.array([re.findall(r"\d+", level) for level in levels], dtype=float).T
    varying = [field for field in fields if np.ptp(field) > 0]
    together = all((np.diff(field - varying[0]) % 100 == 0).all() for field in varying)
    return varying[0] if len(varying) >= least and together else None
