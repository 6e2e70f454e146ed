"""The effort behind a catch rate that was computed before the fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..spec.links import Floats
from .columns import numbers

SAMPLE = 200
# The most by which nine in ten rates may differ from catch / effort, on the log scale: rounding.
ROUNDING = 0.02


def find_effort(records: pd.DataFrame, rate: Floats) -> pd.DataFrame | None:
    """The one column by which another was divided to give the rate, in any units, if there is one.

    Longer sets are less often empty, so a model of the zeros cannot be judged without it.
    """
    caught = np.flatnonzero(rate > 0)
    rows = caught[:: max(len(caught) // SAMPLE, 1)]
    named = records.loc[:, ~records.columns.duplicated(keep=False)].select_dtypes("number")
    with np.errstate(all="ignore"):
        logs = {c: np.log(numbers(named[c].iloc[rows])) for c in named if isinstance(c, str)}
    logs = {column: values for column, values in logs.items() if np.isfinite(values).all()}
    for column, effort in logs.items() if len(rows) >= 20 else ():
        if _spread(effort) > 5 * ROUNDING and (numbers(named[column]) > 0).all():
            catch = np.log(rate[rows]) + effort
            if any(_spread(catch - each) < ROUNDING for c, each in logs.items() if c != column):
                return named[[column]].astype(float)
    return None


def _spread(values: Floats) -> float:
    return float(np.quantile(abs(values - np.median(values)), 0.9))
