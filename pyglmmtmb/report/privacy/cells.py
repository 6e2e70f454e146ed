"""Which cells of a table, a figure or a map hold too few vessels to be shown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import SpecError
from ...indices.result import Index
from ...records.columns import level_codes, sorted_levels
from ...records.encoding import combine_codes
from ...results.covariance import scale_rows

FEWEST = 3


def refuse_keys(keys: Iterable[str], confidential: Iterable[str]) -> None:
    for key in sorted(set(keys).intersection(confidential)):
        raise SpecError(
            f"An index by {key} shows each {key} alone, so nothing of it could be shown. Make the "
            f"index without it, or take {key} out of confidential=."
        )


@dataclass(frozen=True)
class Privacy:
    """`records` are the fitted ones, and `owners` has their confidential columns, if any."""

    records: pd.DataFrame
    owners: pd.DataFrame

    def __bool__(self) -> bool:
        return bool(len(self.owners.columns))

    @property
    def columns(self) -> str:
        return " or ".join(self.owners.columns)

    def few(self, *cells: Any) -> np.ndarray:
        """For each record, whether its cell has fewer than three of any confidential column.

        Each of `cells` is the name of a column, or has a value for each record: a map passes each
        record's square. Together they make the cells. If nothing is confidential, all are false.
        """
        if not self:
            return np.zeros(len(self.records), dtype=bool)
        values = (
            self.records[each] if isinstance(each, str) else pd.Series(each) for each in cells
        )
        everything = np.zeros(len(self.records), np.intp)
        _, cell = combine_codes([everything, *(pd.factorize(each)[0] for each in values)])
        return np.asarray(self.owners.groupby(cell).nunique().min(axis=1))[cell] < FEWEST

    def describes_owners(self, column: str) -> bool:
        """Whether each vessel has one value of it, as of its length, by which it can be known."""
        values = pd.Series(pd.factorize(self.records[column])[0])
        owners = (self.owners[name].to_numpy() for name in self.owners)
        return any(values.groupby(each).nunique().max() == 1 for each in owners)

    def hidden(self, keys: pd.DataFrame) -> np.ndarray:
        """`few` for each row of a table whose columns are some of the records'."""
        if not self:
            return np.zeros(len(keys), dtype=bool)
        columns = [column for column in keys if column in self.records]
        codes = (
            np.concatenate([level_codes(side[column], levels) for side in (self.records, keys)])
            for column in columns
            for levels in [sorted_levels(self.records[column])]
        )
        _, cell = combine_codes([np.zeros(len(self.records) + len(keys), np.intp), *codes])
        own, wanted = np.split(cell, [len(self.records)])
        return np.isin(wanted, own[self.few(*columns)])

    def blank(self, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """The table with nothing but `keys` in the rows that are hidden."""
        hidden = self.hidden(table[list(keys)])
        if not hidden.any():
            return table
        table = table.copy()
        for column in table.columns.drop(list(keys)):
            whole = table[column].dtype.kind in "iu"
            table[column] = (table[column].astype("Int64") if whole else table[column]).mask(hidden)
        return table

    def index(self, index: Index) -> Index:
        """The index without its hidden rows' values. It is the same object if there are none."""
        keys = [index.time, *index.by]
        shown = 1.0 - self.hidden(index.table[keys])
        if shown.all():
            return index
        table, gradient = self.blank(index.table, keys), scale_rows(index.gradient, shown)
        return replace(index, table=table, gradient=gradient)
