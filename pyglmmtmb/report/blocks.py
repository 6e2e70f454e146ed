"""The pieces that a page is made of. The template escapes all their text."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..records.columns import label
from .plots.canvas import offscreen

MOST_ROWS, FOLDED_ROWS = 2000, 45


@dataclass(frozen=True)
class Block:
    """`kind` is heading, text, notes, facts, table, figure, code or missing."""

    kind: str
    body: Any
    caption: str = ""
    extra: Mapping[str, Any] = field(default_factory=dict)


def notes(messages: Iterable[str]) -> Block:
    return Block("notes", list(dict.fromkeys(messages)))


def _numbers(name: str, values: np.ndarray) -> list[str]:
    """A column to four significant figures of its typical value, so that the points line up."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    digits = max(3 - math.floor(math.log10(np.median(sizes))), 1) if len(sizes) else 0

    def one(value: float) -> str:
        if name == "p_value":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
        if digits > 7 or abs(value) >= 1e10 or 0 < abs(value) < 10.0 ** (1 - digits):
            return f"{value:.3g}"
        return f"{value:,.{digits}f}"

    return ["" if np.isnan(value) else one(value) for value in values]


def table(
    frame: pd.DataFrame,
    caption: str = "",
    *,
    keys: Collection[str] = (),
    percent: Collection[str] = (),
    folded: bool = False,
) -> Block:
    """`keys` are columns of levels, shown as they are, and `percent` those of fractions."""
    if not isinstance(frame.index, pd.RangeIndex) and frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    columns, numeric = [], []
    for name, series in frame.head(MOST_ROWS).items():
        numeric.append(series.dtype.kind in "iuf" and name not in keys)
        if not numeric[-1]:
            cells = zip(series, series.isna(), strict=True)
            columns.append(["" if absent else label(value) for value, absent in cells])
            continue
        values = series.to_numpy(dtype=float, na_value=np.nan)
        if name in percent or series.dtype.kind != "f" or name == "df":
            form = "z.1%" if name in percent else ",.0f"
            columns.append(["" if np.isnan(value) else format(value, form) for value in values])
        else:
            columns.append(_numbers(str(name), values))
    if len(frame) > MOST_ROWS:
        caption += f" (the first {MOST_ROWS:,} of {len(frame):,} rows)"
    folded = folded or len(frame) > FOLDED_ROWS
    extra = {"head": list(map(str, frame.columns)), "numeric": numeric, "folded": folded}
    return Block("table", list(zip(*columns, strict=True)), caption, extra)


def figure(draw: Callable[[], Any], caption: str) -> Block:
    """A plot as an SVG image, which is sharp in print and in which nothing can run."""
    import matplotlib.style

    # Text stays text, so the reader's browser finds a font for any script.
    look = {"svg.fonttype": "none", "svg.hashsalt": "pyglmmtmb"}
    with offscreen(), matplotlib.style.context(["default", look]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        drawing = np.ravel(draw())[0].figure
        buffer = io.BytesIO()
        drawing.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return Block("figure", source, caption, {"width": round(96 * drawing.get_figwidth())})
