"""The core fleet: the vessels that fished enough, in enough years, to compare one with another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, warn
from ..spec.options import count
from .checks import amounts_of, column_of
from .filters import Filter, Mask
from .keys import Codes, warn_of_copies


def core_fleet(
    vessel: str, time: str, *, records: int = 10, times: int = 3, distinct: str | None = None
) -> Filter:
    """Keep the vessels with at least `records` records in each of at least `times` times.

    The times need not follow one another, and a core vessel keeps all its records, those of its
    thin years too. With `distinct`, such as "trip", that column's values are counted instead.
    """
    records, times = count(records, "records"), count(times, "times")

    def judge(data: pd.DataFrame) -> tuple[Mask, Mask]:
        vessels, counts = _activity(data, vessel, time, distinct)
        return ~_kept(vessels, _core(counts, records, times)), vessels < 0

    unit = f"values of {distinct}" if distinct else "records"
    return Filter(f"{vessel} without {records} {unit} in each of {times} values of {time}", judge)


def core_fleet_table(
    data: pd.DataFrame,
    vessel: str,
    time: str,
    *,
    catch: str,
    records: int | Sequence[int] = (1, 3, 5, 10, 20),
    times: int | Sequence[int] | None = None,
    distinct: str | None = None,
) -> pd.DataFrame:
    """What `core_fleet` would keep under each pair of thresholds; by default, of every `times`.

    The columns are records, times, vessels, vessel_share, record_share and catch_share.
    """
    vessels, counts = _activity(data, vessel, time, distinct)
    caught = amounts_of(data, catch)
    if counts.empty or not caught.sum():
        raise DataError(f"No record has a {vessel}, a {time} and some {catch}. Check the columns.")
    if caught.isna().any():
        warn(
            f"{catch} is missing in {caught.isna().sum():,} records, so catch_share is a share of "
            "the known catch.",
            DataWarning,
        )
    warn_of_copies(data, [catch], "catch_share")
    if times is None:
        times = range(1, counts.groupby(level=0).size().max() + 1)
    rows, amounts = [], caught.fillna(0).to_numpy()
    for least in _thresholds(records, "records"):
        for often in _thresholds(times, "times"):
            core = _core(counts, least, often)
            kept = _kept(vessels, core)
            shares = len(core) / (vessels.max() + 1), kept.mean(), amounts @ kept / amounts.sum()
            rows.append((least, often, len(core), *shares))
    names = ["records", "times", "vessels", "vessel_share", "record_share", "catch_share"]
    return pd.DataFrame(rows, columns=names)


def _thresholds(given: int | Sequence[int], option: str) -> list[int]:
    return sorted({count(x, option) for x in (given if isinstance(given, Iterable) else [given])})


def _activity(
    data: pd.DataFrame, vessel: str, time: str, distinct: str | None
) -> tuple[Codes, pd.Series]:
    """Each record's vessel, or -1, and the count of each vessel at each time."""
    vessels, when = (pd.factorize(column_of(data, name))[0] for name in (vessel, time))
    units = pd.factorize(column_of(data, distinct))[0] if distinct else np.arange(len(data))
    known = (vessels >= 0) & (when >= 0) & (units >= 0)
    return vessels, pd.Series(units[known]).groupby([vessels[known], when[known]]).nunique()


def _core(counts: pd.Series, records: int, times: int) -> Codes:
    enough = counts.index.get_level_values(0)[counts >= records].to_numpy(dtype=np.intp)
    return np.flatnonzero(np.bincount(enough) >= times)


def _kept(vessels: Codes, core: Codes) -> Mask:
    return np.isin(vessels, core) | (vessels < 0)
