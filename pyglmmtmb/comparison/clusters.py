"""Records resampled by whole trips or vessels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, listing, warn
from ..records.columns import label, level_codes, sorted_levels
from ..records.encoding import combine_codes
from ..results.fit import Fit
from .remaking import columns_of_records

_FEW = 10


class Clusters:
    """The fitted records, grouped by the columns `names`, and numbered in their levels' order.

    A vessel that is drawn twice must count as two vessels, or its random effect would seem to be
    known twice as well. So each copy has new levels in the columns of `relabelled`: those that
    group a random term and lie within the clusters, apart from the `kept` ones.
    """

    def __init__(self, fit: Fit, names: Sequence[str], data: Any, kept: Collection[str]) -> None:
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
        groups = dict.fromkeys(c for b in fit.estimates.blocks if not b.in_mean for c in b.grouping)
        self.relabelled = [
            column
            for column in groups
            if column not in kept
            and pd.Series(number).groupby(pd.factorize(fit.data[column])[0]).nunique().max() == 1
        ]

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
