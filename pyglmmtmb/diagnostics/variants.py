"""An index beside its variants: what a retrospective, a leave-out and a change of mesh share."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..comparison.remaking import refit, remade
from ..errors import DataError, Error, FitError, FitWarning, listing, warn
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..records.columns import label
from ..results.summary import Shown, Summary
from ..spec.links import Floats
from ..spec.model import Model
from ..spec.options import PathLike
from .common import keep_apart

# Which of the fitted records a variant keeps, or its model.
Change = np.ndarray | Model


@dataclass(frozen=True, repr=False, eq=False)
class Variants(Shown):
    """`table` has a row for each variant, and `series` their values: the variant, the time, any
    `by` columns, `estimate`, `full` (the index's own value), `change` (estimate / full - 1) and
    `scale`, by which `estimate` has been multiplied. `messages` tell of variants that failed."""

    table: pd.DataFrame
    series: pd.DataFrame
    index: Index
    messages: tuple[str, ...]

    @property
    def facts(self) -> dict[str, str]:
        raise NotImplementedError

    def summary(self) -> Summary:
        return Summary.of(self.facts, {"": self.table}, self.messages, most_rows=60)


@dataclass(frozen=True)
class Refits:
    """`series` as `Variants` has it, and the log-likelihood of each variant that succeeded."""

    series: pd.DataFrame
    loglik: Mapping[Any, float]
    messages: tuple[str, ...]


def refits(
    index: Index,
    key: str,
    changes: Mapping[Any, Change],
    batch: Batch,
    *,
    rescale: bool,
    varied: Collection[str] = (),
) -> Refits:
    """Make each variant's index, under its name in the column `key`. A failure is warned of."""
    keys = [index.time, *index.by]
    keep_apart(keys, (key, "full", "change", "scale"))
    work = partial(_variant, index, rescale, varied, batch.cache)
    results = dict(zip(changes, batch.map(work, list(changes.values()), "Refitting"), strict=True))
    causes: dict[str, list[str]] = {}
    tables, loglik = [], {}
    for name, result in results.items():
        if isinstance(result, Error):
            causes.setdefault(str(result), []).append(label(name))
            continue
        values, scale, loglik[name] = result
        rows = index.table[keys].assign(estimate=values * scale, full=index.table["estimate"])
        rows.insert(0, key, [name] * len(rows))
        rows = rows.assign(change=rows["estimate"] / rows["full"] - 1, scale=scale)
        tables.append(rows[rows["estimate"].notna()])
    messages = tuple(
        f"There is no index for {key.replace('_', ' ')} {listing(names)}. {cause}"
        for cause, names in causes.items()
    )
    if not tables:
        raise FitError(" ".join(messages))
    for message in messages:
        warn(message, FitWarning)
    return Refits(pd.concat(tables, ignore_index=True), loglik, messages)


def _variant(
    index: Index, rescale: bool, varied: Collection[str], cache: PathLike | None, change: Change
) -> tuple[Floats, Floats, float]:
    fit = index.fit
    if isinstance(change, Model):
        again = refit(fit, model=change, cache=cache)
    else:
        again = refit(fit, data=fit.data[change], cache=cache)
    if not rescale:
        return remade(index, again, varied=varied), np.ones(len(index.table)), again.loglik
    # The variant may lack the times of relative_to=, and its scale is set anew in any case.
    unscaled = {} if index.settings["relative_to"] is None else {"relative_to": None}
    values = remade(index, again, varied=varied, **unscaled)
    return values, matching_scale(index, values), again.loglik


def matching_scale(index: Index, values: Floats) -> Floats:
    """For each row, what gives its series the index's mean over the times that both have."""
    both = np.stack([index.table["estimate"], values])
    both = both.reshape(2, -1, index.table[index.time].nunique())
    common = ~np.isnan(both).any(axis=0)
    sums = np.where(common, both, 0).sum(axis=2)
    if (sums[:, common.any(axis=1)] <= 0).any():
        raise DataError("A series has a mean of zero or less, so it cannot be rescaled.")
    with np.errstate(invalid="ignore"):
        return np.repeat(sums[0] / sums[1], both.shape[2])


def changes_of(series: pd.DataFrame, index: Index) -> pd.DataFrame:
    """Each variant's mean absolute change, and its worst change with the place of that."""
    key, known = series.columns[0], series.dropna(subset="change")
    sizes = known["change"].abs().groupby(known[key], sort=False)
    worst = known.loc[sizes.idxmax(), [key, "change", index.time, *index.by]]
    worst.insert(1, "mean_change", sizes.mean().to_numpy())
    # As objects, the times stay as they are beside the blanks of a variant that failed.
    places = dict.fromkeys((index.time, *index.by), object)
    return worst.rename(columns={"change": "worst_change"}).astype(places)
