"""An index as SPiCT's observations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..indices.result import Index
from .series import PerSeries, assessed, months_of, series_of


def spict_table(
    index: Index, *, month: PerSeries[float], process_error: PerSeries[float]
) -> pd.DataFrame:
    """See `Index.to_spict`."""
    owner, names = series_of(index)
    fractions = (np.array(months_of(index, month)) % 1000 - 1) / 12
    table, years = assessed(index, process_error, "SPiCT", logged=True)
    rows = pd.DataFrame(
        {
            "series": owner + 1,
            **({"name": np.array(names, dtype=object)[owner]} if index.by else {}),
            "timeI": years + fractions[owner],
            "obsI": table["estimate"].to_numpy(),
            "stdevfacI": table["log_se"].to_numpy(),
        }
    )
    rows = rows.dropna(subset="obsI").sort_values(["series", "timeI"], ignore_index=True)
    rows["stdevfacI"] /= rows.groupby("series")["stdevfacI"].transform("mean")
    return rows
