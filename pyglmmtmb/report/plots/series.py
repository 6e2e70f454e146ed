"""Plots of series over time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics.revisions import Revision
from ...diagnostics.trends import ImpliedTrends
from ...errors import DataError, SpecError
from ...indices.result import Index
from ...records.columns import as_frame, label, select
from ...spec import options
from . import canvas
from .canvas import BLUE, GREY, RED, Axes, style, text
from .timeline import Timeline

Indices = Index | Mapping[str, Index] | Sequence[Index]
_BESIDE: dict[str, Any] = {
    "color": GREY,
    "linestyle": "--",
    "marker": "s",
    "markerfacecolor": "white",
}


def split(table: pd.DataFrame, by: Sequence[str]) -> dict[str, pd.DataFrame]:
    """A table's series, under their titles."""
    if not by:
        return {"": table}
    groups = table.groupby(list(by), sort=False, observed=True)
    return {
        ", ".join(f"{column} {label(x)}" for column, x in zip(by, key, strict=True)): rows
        for key, rows in groups
    }


def quantity(index: Index) -> str:
    relative = index.settings["relative_to"] is not None
    return f"Relative {index.quantity}" if relative else index.quantity


def finish(axes: Sequence[Axes], line: Timeline, x: str, y: str, own: bool) -> Any:
    for ax in axes:
        line.mark(ax, most=10 if len(axes) == 1 else 5)
    canvas.from_zero(axes)
    canvas.name_axes(axes, x, y)
    canvas.legend(axes, own)
    return canvas.drawn(axes)


def titled(ax: Any, titles: Sequence[str], sharey: bool) -> dict[str, Axes]:
    axes = canvas.panels(ax, len(titles), sharey=sharey)
    for each, title in zip(axes, titles, strict=True):
        if title:
            each.set_title(text(title, 40), loc="left", fontsize="medium")
    return dict(zip(titles, axes, strict=True))


def index(index: Index, *, ax: Any = None, nominal: bool | pd.DataFrame = True) -> Any:
    """The index with its limits, against the nominal series, in a panel for each series.

    `nominal` may be a table from `pg.nominal`, to show another kind of mean. Given one Axes,
    several series are drawn together on it.
    """
    canvas.need(index, Index, "pg.index")
    time, relative = index.time, index.settings["relative_to"] is not None
    series, beside = split(index.table, index.by), {}
    if not isinstance(nominal, bool | np.bool_):
        given = select(as_frame(nominal), (time, *index.by, "estimate"), "The nominal data")
        beside = split(given.rename(columns={"estimate": "nominal"}), index.by)
    elif nominal and (relative or not index.settings["total"]):
        beside = series
    line = Timeline(index.table[time], *(rows[time] for rows in beside.values()))
    together = canvas.is_single(ax) and len(series) > 1
    axes = dict.fromkeys(series, ax) if together else titled(ax, list(series), relative)
    name = f"Standardised, with {index.facts['Limits']} limits"
    for at, (title, rows) in enumerate(series.items()):
        look = style(at if together else 0) | {"linestyle": "-"}
        shift = _dodge(at, len(series)) if together else 0
        line.bars(axes[title], rows[time], rows, shift=shift, color=look["color"])
        shown = text(title) if together else name
        line.line(axes[title], rows[time], rows["estimate"], shift=shift, label=shown, **look)
        if title in beside:
            other: dict[str, Any] = _BESIDE | (
                {"color": look["color"], "alpha": 0.5} if together else {}
            )
            rows = beside[title]
            shown = "Nominal" if at == 0 or not together else ""
            line.line(axes[title], rows[time], rows["nominal"], label=shown, zorder=1, **other)
    return finish(
        [ax] if together else list(axes.values()), line, time, quantity(index), ax is None
    )


def _dodge(at: int, count: int) -> float:
    return (at - (count - 1) / 2) * min(0.14, 0.6 / count)


def _named(indices: Indices) -> dict[str, Index]:
    if isinstance(indices, Index):
        return {"": indices}
    if isinstance(indices, Mapping):
        named = {str(name): each for name, each in indices.items()}
    else:
        listed: Sequence[Any] = indices if isinstance(indices, list | tuple) else [indices]
        named = {f"Model {at}": each for at, each in enumerate(listed, 1)}
    if not named:
        raise SpecError("There is no index to draw. Give a dict of name to pg.index(...).")
    for each in named.values():
        canvas.need(each, Index, "pg.index")
    return named


def _overlay(
    named: Mapping[str, Index], ax: Any, rescale: bool = False
) -> tuple[Timeline, list[Axes], Iterator[tuple[Axes, int, str, pd.Series, pd.DataFrame]]]:
    """A panel for each series. An index with one series appears in all of them."""
    if len({each.by for each in named.values()} - {()}) > 1:
        raise SpecError("These indices are split by different columns. Give them the same by=.")
    line = Timeline(*(each.table[each.time] for each in named.values()))
    tables = {name: split(each.table, each.by) for name, each in named.items()}
    titles = list(dict.fromkeys(t for series in tables.values() for t in series if t)) or [""]
    found = {}
    for title in titles:
        own = {name: series.get(title, series.get("")) for name, series in tables.items()}
        rows = {n: r.set_axis(line.at(r[named[n].time])) for n, r in own.items() if r is not None}
        found[title] = _rescaled(rows, title) if rescale else rows
    axes = titled(ax, titles, rescale)
    entries = (
        (axes[title], list(named).index(name), text(name), rows[named[name].time], rows)
        for title, each in found.items()
        for name, rows in each.items()
    )
    return line, list(axes.values()), entries


def _rescaled(tables: Mapping[str, pd.DataFrame], title: str) -> dict[str, pd.DataFrame]:
    values = pd.DataFrame({name: rows["estimate"] for name, rows in tables.items()})
    means = values.dropna(axis=1, how="all").dropna().mean()
    if not (means > 0).all():
        raise DataError(
            f"The indices have no common times with a mean above zero{title and ' for '}{title}, "
            "so they cannot be rescaled. Pass rescale=False."
        )
    return {
        name: rows.assign(**{c: rows[c] / means[name] for c in ("estimate", "lower", "upper")})
        for name, rows in tables.items()
        if name in means
    }


def models(indices: Indices, *, ax: Any = None, rescale: bool = False, limits: bool = True) -> Any:
    """Several indices together, from a dict of name to index, set a little apart in time.

    They may be different models, or the marginal and conditional series of one. `rescale` gives
    each a mean of 1 over the times that all have.
    """
    named = _named(indices)
    line, axes, entries = _overlay(named, ax, rescale)
    for each, at, name, times, rows in entries:
        shift = _dodge(at, len(named)) * limits
        if limits:
            line.bars(each, times, rows, shift=shift, color=style(at)["color"], linewidth=0.9)
        line.line(each, times, rows["estimate"], shift=shift, label=name, **style(at))
    kinds = {quantity(each) for each in named.values()}
    y = kinds.pop() if len(kinds) == 1 else "Index"
    y = "Index (mean 1 over common times)" if rescale else y
    return finish(axes, line, next(iter(named.values())).time, y, ax is None)


def cv(indices: Indices, *, ax: Any = None) -> Any:
    """The coefficient of variation at each time, in per cent, of one index or a dict of them."""
    named = _named(indices)
    line, axes, entries = _overlay(named, ax)
    for each, at, name, times, rows in entries:
        line.line(each, times, 100 * rows["cv"], label=name, **style(at))
    return finish(axes, line, next(iter(named.values())).time, "CV (%)", ax is None)


def revision(revision: Revision, *, ax: Any = None) -> Any:
    """This year's series with its limits, and last year's rescaled to it."""
    canvas.need(revision, Revision, "pg.compare_indices")
    time, series = revision.index.time, split(revision.table, revision.index.by)
    line, axes = Timeline(revision.table[time]), titled(ax, list(series), False)
    for title, rows in series.items():
        line.bars(axes[title], rows[time], rows, color=BLUE)
        line.line(axes[title], rows[time], rows["current"], color=BLUE, label="Current")
        look: dict[str, Any] = _BESIDE | {"color": RED, "label": "Previous, rescaled"}
        line.line(axes[title], rows[time], rows["previous"], **look)
    return finish(list(axes.values()), line, time, quantity(revision.index), ax is None)


def implied_trends(trends: ImpliedTrends, *, ax: Any = None, most: int = 12) -> Any:
    """Each level's implied series against the index, for the `most` with most records."""
    canvas.need(trends, ImpliedTrends, "pg.implied_trends")
    common, time = trends.index.table, trends.index.time
    series = split(trends.table, [trends.by])
    largest = sorted(series, key=lambda title: -series[title]["n"].sum())
    titles = [title for title in series if title in largest[: options.count(most, "most")]]
    line, axes = Timeline(common[time]), titled(ax, titles, True)
    some = f" ({len(titles)} of {len(series)}, with most records)" * (len(titles) < len(series))
    for title, each in axes.items():
        rows = series[title]
        line.line(each, rows[time], rows["estimate"], color=BLUE, label=f"Implied{some}")
        line.line(each, common[time], common["estimate"], label="Index", zorder=1, **_BESIDE)
        line.bars(each, rows[time], rows, color=BLUE)
    result = finish(list(axes.values()), line, time, quantity(trends.index), ax is None)
    # A cell of one record has limits that would flatten every other.
    top = 1.5 * max(common["estimate"].max(), *(series[t]["estimate"].max() for t in titles))
    for each in axes.values():
        each.set_ylim(top=min(top, each.get_ylim()[1]))
    return result
