"""The short tables that an analysis reads beside its records."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..errors import DataError
from ..logbooks import read_logbook


def small_table(file: str, columns: list[str] | None = None, **options: Any) -> pd.DataFrame:
    """A row of a short table can equal the sum of others by chance, so none is a total."""
    try:
        return read_logbook(file, columns=columns, totals="keep", **options)
    except DataError as doubt:
        # Index values and coordinates such as 1.234 are never thousands.
        if "decimal=" in str(doubt) and "decimal" not in options:
            return small_table(file, columns, **options, decimal=".")
        # A mesh is often written as bare numbers.
        if "header=0" in str(doubt) and columns is None and "header" not in options:
            return small_table(file, **options, header=0)
        raise
