"""The pieces that a report is made of. Their text is plain, and each writer keeps it so."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..records.columns import label
from .plots.canvas import offscreen

MOST_ROWS, FOLDED_ROWS = 2000, 45
_SAVING = {
    "svg": {"dpi": 150, "metadata": {"Date": None, "Creator": None}},
    "png": {"dpi": 200, "metadata": {"Software": None}},
}


@dataclass(frozen=True)
class Block:
    """`kind` is heading, text, notes, facts, table, figure, code or missing."""

    kind: str
    body: Any
    caption: str = ""
    extra: Mapping[str, Any] = field(default_factory=dict)


Blocks = Iterator[Block]


@dataclass(frozen=True)
class Paper:
    """A whole report. A banner has its kind, its strong words and the rest."""

    title: str
    date: str
    simulated: bool
    banners: list[tuple[str, str, str]]
    sections: Mapping[str, list[Block]]


def notes(messages: Iterable[str]) -> Block:
    return Block("notes", list(dict.fromkeys(messages)))


def _numbers(name: str, values: np.ndarray) -> list[str]:
    """A column to four significant figures of its typical value, so that the points line up."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    digits = 3 - math.floor(math.log10(np.median(sizes))) if len(sizes) else 0
    # Likelihoods are read by their differences, however large they are.
    digits = max(digits, int(name in ("loglik", "aic", "bic", "delta_aic", "deviance")))

    def one(value: float) -> str:
        if name == "p_value":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
        if digits > 7 or abs(value) >= 1e10 or 0 < abs(value) < 10.0 ** (1 - digits):
            return f"{value:.3g}"
        return f"{value:,.{digits}f}"

    return ["" if np.isnan(value) else one(value) for value in values]


def table(
    frame: pd.DataFrame,
    caption: str,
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
        if (
            name in percent
            or series.dtype.kind != "f"
            or (name == "df" and not series.mod(1).any())
        ):
            form = "z.1%" if name in percent else ",.0f"
            columns.append(["" if np.isnan(value) else format(value, form) for value in values])
        else:
            columns.append(_numbers(str(name), values))
    if len(frame) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS:,} of {len(frame):,} rows."
    folded = folded or len(frame) > FOLDED_ROWS
    extra = {"head": list(map(str, frame.columns)), "numeric": numeric, "folded": folded}
    return Block("table", list(zip(*columns, strict=True)), caption, extra)


def figure(draw: Callable[[], Any], caption: str) -> Block:
    """`draw` returns the Axes of a plot. It is called before the next block is asked for."""
    return Block("figure", draw, caption)


def with_images(block: Block, formats: Collection[str]) -> Block:
    """A figure drawn, as the bytes of each format. SVG is sharp in print, and Word takes PNG."""
    if block.kind != "figure":
        return block
    import matplotlib.style

    # Text stays text, so the reader's browser finds a font for any script.
    look = {"svg.fonttype": "none", "svg.hashsalt": "pyglmmtmb"}
    images = {}
    with offscreen(), matplotlib.style.context(["default", look]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        drawing = np.ravel(block.body())[0].figure
        for axis in (axis for ax in drawing.axes for axis in (ax.xaxis, ax.yaxis)):
            # To place a label, even an empty one, matplotlib measures every tick again.
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
        for name in formats:
            images[name] = _saved(drawing, name)
    return replace(block, body=images, extra={"size": tuple(drawing.get_size_inches())})


def _saved(drawing: Any, name: str) -> bytes:
    """Left to lay a figure out, savefig draws the whole of it twice."""
    from matplotlib.backend_bases import get_registered_canvas_class

    buffer, engine = io.BytesIO(), drawing.get_layout_engine()
    # Text is measured by the format's own renderer, and SVG is measured in points.
    get_registered_canvas_class(name)(drawing)
    drawing.set_dpi(72 if name == "svg" else _SAVING[name]["dpi"])
    engine.execute(drawing)
    drawing.set_layout_engine(None)
    drawing.savefig(buffer, format=name, **_SAVING[name])
    drawing.set_layout_engine(engine)
    return buffer.getvalue()


def reworded(block: Block, change: Callable[[str], str]) -> Block:
    """The block with each of its sentences, notes or cells changed."""
    if block.kind == "table":
        return replace(block, body=[tuple(map(change, row)) for row in block.body])
    if block.kind == "facts":
        return replace(block, body={name: change(text) for name, text in block.body.items()})
    if block.kind == "notes":
        return replace(block, body=list(map(change, block.body)))
    return replace(block, body=change(block.body)) if block.kind in ("text", "missing") else block
