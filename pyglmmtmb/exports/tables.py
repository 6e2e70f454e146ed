"""An index, and its covariance, as CSV."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..indices.result import Index
from ..records.columns import label
from .delimited import csv_text
from .series import PerSeries, process_errors, refuse_non_positive, table_with


def index_csv(index: Index, process_error: PerSeries[float] = 0.0) -> str:
    return csv_text(table_with(index, process_error))


def covariance_csv(index: Index, process_error: PerSeries[float] = 0.0) -> str:
    """Cov(log I) + diag(process_error^2), over the rows that have a value, keyed like them."""
    table = table_with(index, process_error)
    refuse_non_positive(index, "Use index.cov('response') for its covariance.")
    kept = table["estimate"].notna().to_numpy()
    full = index.cov("log").to_numpy() + np.diag(process_errors(index, process_error) ** 2)
    keys = table.loc[kept, [index.time, *index.by]].reset_index(drop=True)
    names = [" ".join(map(label, row)) for row in keys.itertuples(index=False)]
    return csv_text(pd.concat([keys, pd.DataFrame(full[kept][:, kept], columns=names)], axis=1))
