"""Who fished when."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from . import canvas
from .canvas import BLUE, Axes, text
from .timeline import Timeline

MOST_NAMED = 60


def activity(counts: pd.DataFrame, unit: str, *, ax: Any = None) -> Axes:
    """A bubble for each cell of `counts`, whose rows are vessels and whose columns are times."""
    line, values = Timeline(counts.columns), counts.to_numpy()
    height = float(np.clip(1.6 + 0.17 * len(counts), 3, 8.5))
    axes = canvas.single(ax, (7.0, height))
    row, column = np.nonzero(values)
    widest = np.clip(min(60 * (height - 1) / len(counts), 380 / values.shape[1]), 3, 14)
    area = widest**2 / values.max()
    look = {"facecolor": f"{BLUE}88", "edgecolor": BLUE, "linewidth": 0.5}
    x = line.at(counts.columns)[column]
    axes.scatter(x, row, area * values[row, column], rasterized=len(row) > 2000, **look)
    for size in np.unique(np.linspace(values[row, column].min(), values.max(), 3).round()):
        axes.scatter([], [], area * size, label=f"{size:,.0f}", **look)
    line.mark(axes)
    if len(counts) <= MOST_NAMED:
        size = "x-small" if len(counts) > 25 else "small"
        axes.set_yticks(range(len(counts)), [text(x, 24) for x in counts.index], fontsize=size)
        axes.grid(axis="y", color="#EEEEEE", linewidth=0.6)
        axes.set_axisbelow(True)
    axes.set(xlabel=text(counts.columns.name), ylabel=text(counts.index.name))
    axes.set_ylim(len(counts) - 0.3, -0.7)
    canvas.legend([axes], ax is None, unit)
    return axes
