"""Merge records into larger ones, such as sets into trips."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataWarning, SpecError, listing, warn
from .checks import Names, as_list, column_of, numbers_of
from .filters import Screened, drop_missing, screen
from .keys import COPIED, Pairs, audited, groups, name_pairs, warn_of_copies


def aggregate(
    data: pd.DataFrame | Screened,
    by: Names,
    *,
    sum: Pairs = (),
    mean: Pairs = (),
    median: Pairs = (),
    min: Pairs = (),
    max: Pairs = (),
    first: Pairs = (),
    count: str | None = None,
    skip_missing: Names = (),
) -> Screened:
    """Merge the records that share the columns `by` into one, with the label of the first.

    `sum`, `mean`, `median`, `min`, `max` and `first` each take columns, or {new name: column}.
    `count` names a column for the number of records merged. Other columns are left out.

    One missing value makes a group's result missing, except in the columns of `skip_missing`.
    A record with a missing `by` is in no group, and is removed.
    """
    given = {"sum": sum, "mean": mean, "median": median, "min": min, "max": max, "first": first}
    made = [(new, how, old) for how in given for new, old in name_pairs(given[how], how).items()]
    keys, skipped = list(name_pairs(by, "by", least=1)), as_list(skip_missing)
    names = pd.Index([*keys, *(new for new, _, _ in made), *filter(None, [count])])
    for name in names[names.duplicated()]:
        raise SpecError(f"Two results are named {name!r}. Rename one, as {{new name: column}}.")
    for name in set(skipped).difference(old for _, _, old in made):
        raise SpecError(f"skip_missing= names {name!r}, which is not summarised. Take it out.")

    done = screen(data)
    if len((known := screen(done, drop_missing(keys))).data) < len(done.data):
        lost = len(done.data) - len(known.data)
        warn(f"{lost:,} records with no {' or '.join(keys)} were removed.", DataWarning)
        done = known
    records, group = done.data, groups(done.data, keys)
    warn_of_copies(records, [old for _, how, old in made if how == "sum"], "Its sum")
    leading = ~pd.Index(group).duplicated()
    merged = records.loc[leading, keys].copy()
    spoilt: dict[str, pd.Series] = {}
    for new, how, old in made:
        values = column_of(records, old)
        if how != "first" and (values.dtype.kind != "M" or how == "sum"):
            values = numbers_of(records, old)
        absent = values.isna().groupby(group)
        if old in skipped:
            unknown = absent.all()
        else:
            unknown = absent.first() if how == "first" else absent.any()
            spoilt[old] = spoilt.get(old, False) | unknown
        merged[new] = values.groupby(group).agg(how).mask(unknown).array
    if count:
        merged[count] = np.bincount(group)
    merged.attrs.pop(COPIED, None)

    incomplete = pd.DataFrame(spoilt, index=range(len(merged)))
    if missing := int(incomplete.any(axis=1).sum()):
        warn(
            f"{missing:,} of the {len(merged):,} merged records have no "
            f"{' or '.join(incomplete.columns[incomplete.any()])}, since one of their own has "
            "none. Remove such records first with drop_missing, or pass skip_missing=.",
            DataWarning,
        )
    rule = f"merged into one record for each {' and '.join(keys)}"
    if gaps := [f"{n:,} of {name}" for name in skipped if (n := records[name].isna().sum())]:
        rule += f", skipping missing values ({listing(gaps)})"
    counts = {"before": len(records), "removed": len(records) - len(merged)}
    return audited(replace(done, data=merged), rule, **counts, missing_kept=missing)
