"""What every plot shares: figures, panels, colours, and users' text as plain text."""

from __future__ import annotations

import contextlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from ...errors import SpecError
from ...records.columns import label

# A matplotlib Axes. matplotlib is loaded on first use, to keep the package's import quick.
Axes = Any

# Okabe and Ito's colours, without the yellow. Markers and dashes repeat them for grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY, PALE = "#595959", "#BBBBBB"
_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", "-.", ":")
MOST_PANELS = 60

_unmanaged: ContextVar[bool] = ContextVar("unmanaged", default=False)


def style(at: int) -> dict[str, Any]:
    return {
        "color": COLOURS[at % len(COLOURS)],
        "marker": _MARKERS[at % len(_MARKERS)],
        "linestyle": _DASHES[at % len(_DASHES)],
    }


def text(value: object, most: int = 60, wrap: int | None = None) -> str:
    """Users' text, cut to length, in a form that matplotlib shows as it is."""
    shown = "".join(c if c.isprintable() else " " for c in label(value))
    if len(shown) > most:
        shown = f"{shown[: most - most // 3 - 1]}…{shown[-(most // 3) :]}"
    if wrap:
        shown = textwrap.fill(shown, wrap)
    # A legend drops a label that starts with an underscore.
    return (" " * shown.startswith("_") + shown).replace("$", r"\$")


@contextlib.contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot does not know of, so that none shows or stays open."""
    token = _unmanaged.set(True)
    try:
        yield
    finally:
        _unmanaged.reset(token)


def new_figure(width: float, height: float) -> Any:
    if _unmanaged.get():
        from matplotlib.figure import Figure

        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def given_axes(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < count or not all(hasattr(each, "errorbar") for each in axes):
        wanted = "a matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, one a panel"
        raise SpecError(f"ax= must be {wanted}. Leave it out for a new figure.")
    return axes[:count]


def is_single(ax: Any) -> bool:
    return hasattr(ax, "errorbar")


def single(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    return panels(ax, 1, size=size)[0]


def panels(
    ax: Any, count: int, *, size: tuple[float, float] | None = None, sharey: bool = False
) -> list[Axes]:
    """`count` Axes: those given, or the given one divided, or new ones of `size` inches each."""
    if ax is not None and (count == 1 or not is_single(ax)):
        return given_axes(ax, count)
    if count > MOST_PANELS:
        raise SpecError(f"{count:,} panels are too many to read. Draw {MOST_PANELS} or fewer.")
    columns = count if count < 3 else 2 if count == 4 else 3 if count < 13 else 4
    rows = math.ceil(count / columns)
    width, height = size or ((7.0, 4.2) if count == 1 else (9 / columns, 3.4 if rows == 1 else 2.5))
    figure, grid = region(ax, rows, columns, (width * columns, height * rows))
    axes: list[Axes] = []
    for at in range(count):
        shared = axes[0] if sharey and axes else None
        axes.append(tidy(figure.add_subplot(grid[divmod(at, columns)], sharey=shared)))
    return axes


def region(ax: Any, rows: int, columns: int, size: tuple[float, float], **ratios: Any) -> Any:
    """A figure and a grid, in the place of `ax` if there is one."""
    if ax is None:
        figure = new_figure(*size)
        return figure, figure.add_gridspec(rows, columns, **ratios)
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None:
        raise SpecError("This plot has panels. Give ax= an Axes from subplots, or one for each.")
    ax.remove()
    return figure, place.subgridspec(rows, columns, **ratios)


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")
    return ax


def drawn(axes: Sequence[Axes]) -> Any:
    """What a plot returns."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def name_axes(axes: Sequence[Axes], x: str, y: str) -> None:
    """Label the panels at the left, and those with none beneath them."""
    places = [ax.get_subplotspec() for ax in axes]
    columns = [place.colspan.start if place else 0 for place in places]
    for at, ax in enumerate(axes):
        if columns[at] not in columns[at + 1 :]:
            ax.set_xlabel(text(x))
        if columns[at] == min(columns):
            ax.set_ylabel(text(y, 120, 40 if len(axes) == 1 else 24))


def legend(axes: Sequence[Axes], own: bool, title: str | None = None) -> None:
    """One legend for all panels: above them in a figure of our `own`, where it hides nothing."""
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return
    shown = (list(entries.values()), list(entries))
    options = {"frameon": False, "fontsize": "small", "title": title and text(title)}
    if own:
        across = int(axes[0].figure.get_figwidth() * 13 / (max(map(len, entries)) + 7))
        axes[0].figure.legend(*shown, loc="outside upper center", ncols=max(across, 1), **options)
    else:
        axes[0].legend(*shown, **options)


def level_ticks(ax: Axes, labels: Sequence[object], most: int = 45) -> None:
    """Name the positions 0, 1, ... along x, turned upright where they would collide."""
    every = math.ceil(len(labels) / most)
    shown = [text(each, 24) for each in labels[::every]]
    crowded = len(shown) * (max(map(len, shown)) + 1) > 60
    size = "x-small" if len(shown) > 25 else "small"
    ax.set_xticks(range(0, len(labels), every), shown, rotation=90 * crowded, fontsize=size)
    ax.set_xlim(-0.6, len(labels) - 0.4)


def from_zero(axes: Sequence[Axes]) -> None:
    """Start at zero, so that the eye reads ratios rightly."""
    for ax in axes:
        if ax.get_yscale() == "linear" and 0 <= ax.dataLim.ymin < np.inf:
            ax.update_datalim([(ax.dataLim.xmin, 0)])
            ax.autoscale_view()
    for ax in axes:
        if min(each.dataLim.ymin for each in ax.get_shared_y_axes().get_siblings(ax)) == 0:
            ax.set_ylim(bottom=0)


def ratio_axis(ax: Axes, which: str = "y") -> None:
    """A log axis with plain numbers, and a line at 1."""
    from matplotlib import ticker

    (ax.axhline if which == "y" else ax.axvline)(1, color=PALE, linewidth=0.8, zorder=0)
    # Without a least range, the rounding error of a term with no effect would fill the plot.
    ax.update_datalim([(0.99, 0.99), (1.01, 1.01)], updatex=which == "x", updatey=which == "y")
    ax.set(**{f"{which}scale": "log"})
    ax.autoscale_view()
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    wide = ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,))
    # These steps divide 1, so that it is always a tick.
    narrow = ticker.MaxNLocator(7 if which == "y" else 4, steps=[1, 2, 2.5, 5, 10])
    axis.set_major_locator(wide if high / low > 6 else narrow)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def points(ax: Axes, x: Any, y: Any, **options: Any) -> None:
    """A scatter that stays legible, and small in a vector file, however many points it has."""
    many = len(x) > 500
    look = {"color": BLUE, "markersize": 2.5 if many else 4, "markeredgewidth": 0}
    look["alpha"] = float(np.clip(25 / np.sqrt(len(x) + 1), 0.08, 0.9))
    ax.plot(x, y, "o", rasterized=many, **(look | options))


def stacked(ax: Axes, names: Sequence[object], bars: Sequence[tuple[str, Any, str]]) -> None:
    """A bar of percentages for each name, from the top, in pieces of (label, values, colour)."""
    places, left = np.arange(len(names)), np.zeros(len(names))
    for name, values, colour in bars:
        ax.barh(places, values, left=left, color=colour, edgecolor="white", label=name)
        left = left + np.asarray(values)
    ax.set_yticks(places, [text(name) for name in names])
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.5, -0.5))


def need_columns(table: object, columns: Sequence[str], maker: str) -> None:
    if not set(columns) <= set(getattr(table, "columns", ())):
        raise SpecError(f"This plot draws the table of {maker}, with {', '.join(columns)}.")


def need(value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise SpecError(f"This plot draws the result of {maker}, not a {type(value).__name__}.")
