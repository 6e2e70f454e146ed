"""Which records go into a fit: incomplete ones are dropped and listed, impossible ones refused."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..logbooks.projecting import CRS
from ..spec.model import Model
from .columns import Integers, kind_of, label, missing, numbers, plain, select


@dataclass(frozen=True)
class Records:
    """`data` has the complete records, which are at positions `rows` of `given`."""

    given: pd.DataFrame
    data: pd.DataFrame
    rows: Integers
    dropped: pd.DataFrame
    notice: str | None


def choose_records(frame: pd.DataFrame, model: Model, columns: Iterable[str]) -> Records:
    if not len(frame):
        raise DataError("The data are empty: they have no rows. Check the file and any filters.")
    named = (*model.factors, *(model.reference or ()), *(model.contrasts or ()))
    # As in R, pi is the number unless a column has that name.
    columns = [column for column in columns if column != "pi" or column in frame]
    given = select(frame, (*columns, *named, *_projection(frame)))
    absent = pd.DataFrame({column: missing(given[column]) for column in columns})
    incomplete = absent.any(axis=1).to_numpy()
    if incomplete.all():
        empty = [str(column) for column in absent if absent[column].all()]
        cause = f"{listing(empty)} is missing throughout" if empty else "each lacks some value"
        raise DataError(f"No record is complete: {cause}. Fill or leave out the sparse columns.")
    patterns, number = np.unique(absent[incomplete].to_numpy(), axis=0, return_inverse=True)
    reasons = np.array([f"missing {', '.join(absent.columns[row])}" for row in patterns], object)
    dropped = pd.DataFrame(
        {"position": np.flatnonzero(incomplete), "reason": reasons[number.ravel()]},
        index=given.index[incomplete],
    )
    data = given[~incomplete].copy()
    refuse_infinite(data[columns])
    if model.weights:
        check_weights(data, model.weights)
    notice = None
    if incomplete.any():
        causes = listing(f"{column}: {count:,}" for column, count in absent.sum().items() if count)
        notice = (
            f"Dropped {len(dropped):,} of {len(given):,} records with missing values ({causes}). "
            "They are listed in fit.dropped."
        )
    return Records(given, data, np.flatnonzero(~incomplete), dropped, notice)


def _projection(frame: pd.DataFrame) -> list[str]:
    """The column in which `logbooks.project` names its projection, which a fit keeps for maps."""
    if list(frame.columns).count(CRS) != 1:
        return []
    return [CRS] if all(isinstance(name, str) for name in frame[CRS].drop_duplicates()) else []


def refuse_infinite(data: pd.DataFrame) -> None:
    for column in data.columns:
        if kind_of(data[column]) == "number":
            rows = np.flatnonzero(np.isinf(numbers(data[column])))
            if len(rows):
                raise DataError(
                    f"{column} is infinite{describe_rows(data, rows.tolist(), [column])}. This "
                    "often comes from dividing by zero effort. Correct or remove those records."
                )


def check_weights(data: pd.DataFrame, column: str) -> None:
    if kind_of(data[column]) != "number":
        raise DataError(f"The weights, {column}, must be numbers. Convert it with pd.to_numeric.")
    rows = np.flatnonzero(numbers(data[column]) <= 0)
    if len(rows):
        raise DataError(
            f"The weights, {column}, are zero or negative"
            f"{describe_rows(data, rows.tolist(), [column])}. Correct or remove those records."
        )


def describe_rows(data: pd.DataFrame, rows: Sequence[int], columns: Iterable[str]) -> str:
    """Text such as " in 3 records (rows 4, 9, 12; in the first, hooks = 0)"."""
    first = data.iloc[[rows[0]]]
    values = ", ".join(f"{column} = {label(plain(first[column].iloc[0]))}" for column in columns)
    labels = listing(data.index[list(rows)], 5)
    if len(rows) == 1:
        return f" in 1 record (row {labels}{values and ', where '}{values})"
    return f" in {len(rows):,} records (rows {labels}{values and '; in the first, '}{values})"
