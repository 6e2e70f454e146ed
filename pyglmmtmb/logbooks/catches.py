"""The catch of each species by record or by trip, from which targeting is inferred."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing
from ..spec.links import Floats
from .checks import Names, amounts_of, as_list, column_of
from .keys import Codes, groups, name_pairs


@dataclass(frozen=True)
class Catches:
    """`amounts` has a row for each unit, a record or a trip, and a column for each species.

    `unit` is each record's row, or -1 where its catch or its trip is not known.
    """

    species: list[str]
    amounts: Floats
    unit: Codes

    def by_record(self, values: Floats, unknown: float = np.nan) -> Floats:
        """The units' values, handed to their records."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), unknown)])[self.unit]


def species_names(species: Names, least: int) -> list[str]:
    """The names, sorted so that no result depends on the order in which they were given."""
    names = sorted(name_pairs(species, "species"))
    if len(names) < least:
        raise SpecError(f"species must name {least} or more columns of catch, not {species!r}.")
    return names


def read_catches(data: pd.DataFrame, species: list[str], by: Names | None) -> Catches:
    """A trip's catch is the sum over those of its records in which every species is known."""
    amounts = np.column_stack([amounts_of(data, name) for name in species])
    keys = [] if by is None else [column_of(data, name).name for name in as_list(by)]
    trips = groups(data, keys) if keys else np.arange(len(data))
    usable = np.flatnonzero(~np.isnan(amounts).any(axis=1) & (trips >= 0))
    if not len(usable):
        raise DataError(
            f"No record has a value for all of {listing([*species, *keys])}. If a blank means no "
            "catch, use fillna(0), or read the file with zero=['']."
        )
    # Sums and units are ordered by their values, so not even rounding depends on the rows'.
    usable = usable[np.lexsort(amounts[usable].T)]
    trip, known = pd.factorize(trips[usable])
    totals = np.column_stack([np.bincount(trip, column) for column in amounts[usable].T])
    order = np.lexsort(totals.T) if keys else np.arange(len(totals))
    return Catches(species, totals[order], pd.Index(known[order]).get_indexer(pd.Index(trips)))
