"""`pg.retrospective` and `pg.leave_out`: how far an index rests on some of its records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..comparison.remaking import columns_of_records, need_index
from ..errors import DataError, SpecError, suggest
from ..fitting.parallel import Batch
from ..indices.grid import describe
from ..indices.result import Index
from ..records.columns import label, level_codes, sorted_levels
from ..records.times import time_values
from ..spec import options
from ..spec.options import PathLike
from .common import keep_apart, plots
from .variants import Variants, changes_of, refits

_MOST_LEVELS = 300


class Retrospective(Variants):
    """`table` has each peel's last time: peel, the time, any `by` columns, records, estimate, full
    and change. `series` has every time of every peel, with the `scale` that it was given."""

    @property
    def rho(self) -> Any:
        """Mohn's rho, the mean of the table's `change`: a number, or with by= a Series."""
        if not self.index.by:
            return float(self.table["change"].mean())
        series = self.table.groupby(list(self.index.by), sort=False, observed=True)
        return series["change"].mean().rename("rho")

    @property
    def facts(self) -> dict[str, str]:
        if self.index.by:
            rows = self.rho.index.to_frame(index=False)
            named = {f", {describe(rows.iloc[[at]])}": rho for at, rho in enumerate(self.rho)}
        else:
            named = {"": self.rho}
        return {
            "Peels": str(self.table["peel"].nunique()),
            "Scale": f"each peel has the index's mean over its own values of {self.index.time}",
        } | {f"Mohn's rho{name}": f"{rho:+.3f}" for name, rho in named.items()}

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the index and its peels; see `pg.plots.retrospective`."""
        return plots().retrospective(self, ax=ax)


def retrospective(
    index: Index,
    peels: int = 5,
    *,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Retrospective:
    """Refit without the last 1, 2, ... `peels` times, and see how each last value was revised.

    Mohn's rho = mean over peels of (I_peel(T) - I(T)) / I(T), where T is the peel's last time.
    Above zero, the newest value has tended to be revised down. Each peel holds every column where
    the index does, and is scaled to the index's mean over the times that both have, so that
    neither a new reference nor a new divisor passes for a pattern.
    """
    need_index(index, "pg.retrospective")
    fit, time = index.fit, index.time
    keep_apart((time, *index.by), ["records"])
    when = time_values(fit.data[time])
    if when is None:
        raise DataError(
            f"A retrospective needs the order of {time}. Give it as numbers, dates or an ordered "
            "Categorical."
        )
    times, first = np.unique(when, return_index=True)
    if options.count(peels, "peels") > len(times) - 2:
        raise SpecError(
            f"The records have {len(times)} values of {time}, and a peel must keep two. "
            + (f"Use peels={len(times) - 2} or fewer." if len(times) > 2 else "Fit more of them.")
        )
    kept = {peel: when <= times[-1 - peel] for peel in range(1, peels + 1)}
    found = refits(index, "peel", kept, Batch(executor, cache, progress), rescale=True)
    series = found.series
    latest_first = fit.data[time].iloc[first[::-1]].tolist()
    table = series[level_codes(series[time], latest_first) == series["peel"]]
    table = table.drop(columns="scale").reset_index(drop=True)
    table.insert(2 + len(index.by), "records", [kept[peel].sum() for peel in table["peel"]])
    return Retrospective(table, series, index, found.messages)


@dataclass(frozen=True, repr=False, eq=False)
class LeftOut(Variants):
    """`table` has a row for each level of `column`, the one that matters most first: left_out,
    its `records`, mean_change (absolute), worst_change, and the time and series of that.
    `series` has every variant's values, with the `scale` that it was given."""

    column: str

    @property
    def facts(self) -> dict[str, str]:
        worst = self.table.loc[[self.table["worst_change"].abs().idxmax()]]
        where = describe(worst[[self.index.time, *self.index.by]])
        level, change = label(worst["left_out"].iloc[0]), worst["worst_change"].iloc[0]
        return {
            "Left out in turn": f"{len(self.table):,} levels of {self.column}",
            "Scale": "each series has the index's mean over the times that both have",
            "Worst change": f"{change:+.1%} at {where}, without {self.column} {level}",
        }

    def plot(self, *, ax: Any = None, most: int = 3) -> Any:
        """Draw the index and its variants; see `pg.plots.left_out`."""
        return plots().left_out(self, ax=ax, most=most)


def leave_out(
    index: Index,
    column: str,
    *,
    levels: Sequence[Any] | None = None,
    data: Any = None,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> LeftOut:
    """Refit without each level of `column` in turn, such as each vessel or area.

    Each series is scaled to the index's mean over the times that both have. A level that the index
    averages over leaves that average too. `levels` limits the refits to those. `data` is the table
    that was fitted, and is needed only if the model does not read `column`.
    """
    need_index(index, "pg.leave_out")
    if not isinstance(column, str):
        raise SpecError(f"column must be one name, such as 'vessel', not {column!r}.")
    keep_apart((index.time, *index.by), ["records", "mean_change", "worst_change"])
    values = columns_of_records(index.fit, [column], data)[column]
    known = sorted_levels(values)
    if len(known) < 2:
        raise DataError(f"{column} has one level, so no records would be left. Name another.")
    if levels is None and len(known) > _MOST_LEVELS:
        raise SpecError(
            f"{column} has {len(known):,} values, and each needs a fit. Name those to leave out "
            "in levels=, or group them; or see pg.bootstrap(index, resample=...)."
        )
    wanted = known if levels is None else levels if pd.api.types.is_list_like(levels) else [levels]
    chosen, codes = level_codes(list(wanted), known), level_codes(values, known)
    if not len(chosen) or (chosen < 0).any():
        wrong = next((level for level, at in zip(wanted, chosen, strict=True) if at < 0), "nothing")
        raise SpecError(
            f"levels= names {wrong}, which is no {column} of the fitted records. "
            f"{suggest(wrong, map(label, known))}"
        )
    kept = {known[at]: codes != at for at in chosen}
    batch = Batch(executor, cache, progress)
    found = refits(index, "left_out", kept, batch, rescale=True, varied=[column])
    table = pd.DataFrame({"left_out": list(kept), "records": [(~x).sum() for x in kept.values()]})
    table = table.merge(changes_of(found.series, index), "left", "left_out")
    table = table.sort_values("mean_change", ascending=False, kind="stable", ignore_index=True)
    return LeftOut(table, found.series, index, found.messages, column)
