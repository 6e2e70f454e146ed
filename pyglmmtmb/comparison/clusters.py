"""Records resampled by whole trips or vessels."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..bridge.trees import from_tree
from ..errors import DataError, DataWarning, SpecError, listing, warn
from ..indices.columns import Columns
from ..records.columns import Integers, label, level_codes, sorted_levels
from ..records.encoding import combine_codes
from ..results.design import chosen_blocks, tokens_of
from ..results.fit import Fit
from ..results.means import Mean
from ..spec.expression import Name
from .remaking import columns_of_records

_FEW = 10


class Clusters:
    """The fitted records, grouped by the columns `names`, and numbered in their levels' order.

    A vessel that is drawn twice must count as two vessels, or its random effect would seem to be
    known twice as well, and an average over vessels would have it once. So each copy has new
    levels in the columns of `relabelled`, which are never the `kept` ones.
    """

    def __init__(
        self,
        fit: Fit,
        names: Sequence[str],
        data: Any,
        kept: Collection[str],
        averaged: Collection[str] = (),
    ) -> None:
        given = columns_of_records(fit, names, data)
        _, number = combine_codes(level_codes(given[c], sorted_levels(given[c])) for c in names)
        self.records = fit.data
        self.members = np.split(
            np.argsort(number, kind="stable"), np.bincount(number).cumsum()[:-1]
        )
        count, named = len(self.members), listing(names)
        if count < 2:
            raise DataError(f"{named} has one level, so it cannot be resampled. Name another.")
        if count < _FEW:
            warn(
                f"There are only {count} clusters of {named}, so these limits are too narrow. "
                "Resample smaller clusters, or leave resample= out.",
                DataWarning,
            )
        self.relabelled = _to_relabel(fit, number, kept, [c for c in names if c in averaged])

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """As many clusters as there are, with replacement. A first copy keeps its own labels."""
        drawn = np.sort(rng.integers(len(self.members), size=len(self.members)))
        pieces = [self.members[at] for at in drawn]
        copy = np.repeat(
            np.arange(len(drawn)) - np.searchsorted(drawn, drawn), list(map(len, pieces))
        )
        records = self.records.iloc[np.concatenate(pieces)].reset_index(drop=True)
        for column in self.relabelled:
            codes, levels = pd.factorize(records[column])
            labels = np.array([label(level) for level in levels], dtype=object)[codes]
            records[column] = np.where(
                copy > 0, labels + " (copy " + copy.astype(str) + ")", labels
            )
        return records


def _to_relabel(
    fit: Fit, cluster: Integers, kept: Collection[str], averaged: Sequence[str]
) -> list[str]:
    """Columns that tell the copies apart in each grouping that lies within the clusters."""

    def within(*columns: str) -> bool:
        group = combine_codes(pd.factorize(fit.data[column])[0] for column in columns)[1]
        return bool(pd.Series(cluster).groupby(group).nunique().max() == 1)

    groupings = [block.grouping for block in fit.estimates.blocks if not block.in_mean]
    columns = dict.fromkeys(itertools.chain(*groupings, averaged))
    chosen = [column for column in columns if column not in kept and within(column)]
    nested = [grouping for grouping in groupings if grouping and within(*grouping)]
    # In vessel:trip, where each vessel numbers its own, trip serves if no other term reads it.
    shared = {*kept, *itertools.chain(*(x for x in groupings if x not in nested))}
    shared.update(Columns(Mean(fit), chosen_blocks(fit, False)).used)
    for grouping in nested:
        if set(grouping).isdisjoint(chosen):
            chosen += [column for column in grouping if column not in shared][-1:]
        if set(grouping).isdisjoint(chosen) and set(grouping).isdisjoint(kept):
            warn(
                f"A cluster that is drawn twice stays one group of {':'.join(grouping)}, since "
                "other terms read those columns, so that variance is too large. Group by one "
                "column that joins them.",
                DataWarning,
            )
    if computed := _computed_with(fit).intersection(chosen):
        raise SpecError(
            f"The model computes with {listing(sorted(computed))}, whose copies need new names. "
            "Put what it computes in a column of its own, and fit again."
        )
    return chosen


def _computed_with(fit: Fit) -> set[str]:
    """The columns that are read as more than a plain factor, as in vessel == "A"."""
    found = fit.estimates
    designs = [*(x.design for x in found.parts.values()), *(x.design for x in found.blocks)]
    trees = (each["expression"] for design in designs for each in design.get("variables", ()))
    calls = tokens_of(tree for tree in trees if not isinstance(from_tree(tree), Name))
    numbers = (each.column for each in fit.encoding.variables if each.role == "number")
    return {*fit.encoding.columns_of(calls), *numbers}
