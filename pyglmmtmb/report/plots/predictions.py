"""Plots of what a fit explains, and of what it predicts for new records."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...errors import SpecError
from ...records.columns import kind_of
from . import canvas
from .canvas import BLUE, PALE, RED, text


def r2(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """The shares of the variance behind `fit.r2()`: fixed terms, random terms and the residual."""
    names = {"fixed": BLUE, "random": RED, "residual": PALE}
    canvas.need_columns(table, list(names), "fit.r2()")
    total = table[list(names)].sum(axis=1)
    bars = [(name.title(), 100 * table[name] / total, colour) for name, colour in names.items()]
    axes = canvas.single(ax, (7.0, 1.4 + 0.45 * len(table)))
    canvas.stacked(axes, table.index.tolist(), bars)
    axes.set_xlabel("Share of the variance on the link scale (%)")
    canvas.legend([axes], ax is None)
    return axes


def predictions(table: pd.DataFrame, x: Any = None, *, observed: Any = None, ax: Any = None) -> Any:
    """The estimates and limits of `fit.predict`, against `x` or in the order of the estimates.

    `x` and `observed` have a value for each row of the table, as columns of the new records do.
    """
    canvas.need_columns(table, ["estimate", "lower", "upper"], "fit.predict(interval=...)")
    axes = canvas.single(ax)
    if x is None:
        x = table["estimate"].rank(method="first").rename("Records, in order of their estimates")
    x = _beside(table, x, "x")
    places = x.to_numpy()
    if kind_of(x) not in ("number", "date"):
        codes, levels = pd.factorize(x, sort=True)
        places = np.where(codes < 0, np.nan, codes)
        canvas.level_ticks(axes, list(levels))
    axes.vlines(places, table["lower"], table["upper"], color=PALE, label="Limits", zorder=1)
    canvas.points(axes, places, table["estimate"], label="Estimate")
    if observed is not None:
        values = _beside(table, observed, "observed")
        canvas.points(
            axes, places, values, color=RED, label="Observed", fillstyle="none", markeredgewidth=0.8
        )
    axes.set(xlabel=text(x.name or ""), ylabel="Prediction")
    canvas.legend([axes], ax is None)
    return axes


def _beside(table: pd.DataFrame, values: Any, option: str) -> pd.Series:
    aligned = not isinstance(values, pd.Series) or values.index.equals(table.index)
    if np.shape(values) != (len(table),) or not aligned:
        raise SpecError(f"{option} must be a column of the records that were predicted.")
    return pd.Series(values)
