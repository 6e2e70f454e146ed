"""Any table that a user gives, as a pandas DataFrame."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import DataError


def as_frame(data: Any, what: str = "The data") -> pd.DataFrame:
    """Accept pandas, a dict of columns, or any table that narwhals knows, such as polars."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        raise DataError(f"{what} must be a table, not a path. Read it with pg.read_logbook(path).")
    try:
        if isinstance(data, Mapping):
            scalars = not any(pd.api.types.is_list_like(value) for value in data.values())
            return pd.DataFrame([data] if scalars else data)
        import narwhals

        table = narwhals.from_native(data)
        frame: pd.DataFrame = table.lazy().collect().to_pandas()
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} must be a pandas or polars DataFrame, not a {type(data).__name__}. "
            "Build one with pd.DataFrame(...)."
        ) from error
    return frame
