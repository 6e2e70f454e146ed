"""Plots of an index beside its refits: peels, levels left out, other meshes and the bootstrap."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...comparison.resampling import Bootstrap
from ...diagnostics.meshes import MeshSensitivity
from ...diagnostics.robustness import LeftOut, Retrospective
from ...diagnostics.variants import Variants
from ...records.columns import label
from ...spec import options
from . import canvas
from .canvas import BLUE, GREY, PALE, Axes, style, text
from .series import finish, quantity, split, titled
from .timeline import Timeline


class _Panels:
    """A panel for each series of the index, with that series and its limits in black."""

    def __init__(self, result: Variants, ax: Any, name: str) -> None:
        self.result, self.own, index = result, ax is None, result.index
        series, self.time = split(index.table, index.by), index.time
        self.line, self.axes = Timeline(index.table[self.time]), titled(ax, list(series), False)
        name = f"{name}, with {index.facts['Limits']} limits"
        for title, rows in series.items():
            self.line.bars(self.axes[title], rows[self.time], rows, color=GREY, zorder=2)
            self.draw(self.axes[title], rows, color="black", label=name, linewidth=1.8)

    def variants(self) -> Iterator[tuple[Axes, Any, pd.DataFrame]]:
        series = self.result.series
        for title, table in split(series, self.result.index.by).items():
            for name, rows in table.groupby(series.columns[0], sort=False):
                yield self.axes[title], name, rows

    def draw(self, ax: Axes, rows: pd.DataFrame, **look: Any) -> None:
        self.line.line(ax, rows[self.time], rows["estimate"], **({"zorder": 3} | look))

    def finish(self) -> Any:
        axes, y = list(self.axes.values()), quantity(self.result.index)
        return finish(axes, self.line, self.time, y, self.own)


def retrospective(retrospective: Retrospective, *, ax: Any = None) -> Any:
    """The index, and each peel with a mark at its last value. Mohn's rho is in the corner."""
    canvas.need(retrospective, Retrospective, "pg.retrospective")
    panels, time = _Panels(retrospective, ax, "All records"), retrospective.index.time
    ends = retrospective.table.drop_duplicates("peel").set_index("peel")[time]
    for each, peel, rows in panels.variants():
        name = text(f"To {label(ends[peel])}" if peel in ends else f"Peel {peel}")
        look = style(peel - 1) | {"color": canvas.COLOURS[(peel - 1) % 6], "linestyle": "-"}
        panels.draw(each, rows, **look, label=name, markersize=0, linewidth=1.1)
        last = rows[rows[time].astype(object) == ends.get(peel)]
        panels.draw(each, last, **look, markersize=6.5, zorder=4)
    for title, rows in split(retrospective.table, retrospective.index.by).items():
        each, rho = panels.axes[title], f"Mohn's rho {rows['change'].mean():+.3f}"
        each.text(0.02, 0.03, rho, transform=each.transAxes, fontsize="small")
    return panels.finish()


def left_out(left_out: LeftOut, *, ax: Any = None, most: int = 3) -> Any:
    """The index without each level in turn. The `most` that move it most are named."""
    canvas.need(left_out, LeftOut, "pg.leave_out")
    panels, column = _Panels(left_out, ax, "All records"), left_out.column
    named = left_out.table["left_out"].tolist()[: options.count(most, "most", 0)]
    order = {level: at for at, level in enumerate(named)}
    for each, level, rows in sorted(panels.variants(), key=lambda v: order.get(v[1], len(order))):
        if level in order:
            name = text(f"Without {column} {label(level)}", 40)
            panels.draw(each, rows, **style(order[level]), label=name, linewidth=1.1)
        else:
            name = text(f"Without {'another' if order else 'one'} {column}", 40)
            panels.draw(each, rows, color=PALE, marker="", label=name, linewidth=0.8, zorder=1)
    return panels.finish()


def mesh_sensitivity(sensitivity: MeshSensitivity, *, ax: Any = None) -> Any:
    """The index on each mesh, on its own scale."""
    canvas.need(sensitivity, MeshSensitivity, "pg.mesh_sensitivity")
    sizes = sensitivity.table.set_index("mesh")["vertices"]
    panels = _Panels(sensitivity, ax, f"Fitted ({sizes.iloc[0]} vertices)")
    for each, mesh, rows in panels.variants():
        name = text(f"{label(mesh).capitalize()} ({sizes[mesh]})")
        panels.draw(each, rows, **style(list(sizes.index).index(mesh) - 1), label=name)
    return panels.finish()


def bootstrap(bootstrap: Bootstrap, *, ax: Any = None, most: int = 12) -> Any:
    """An index with the bootstrap's limits beside its own; or else a histogram of each of the
    first `most` values, with its estimate and limits."""
    canvas.need(bootstrap, Bootstrap, "pg.bootstrap")
    index, limits = bootstrap.index, f"{100 * bootstrap.level:g}% limits"
    if index is None:
        table = bootstrap.table.head(options.count(most, "most"))
        axes = canvas.panels(ax, len(table))
        for each, (name, row) in zip(axes, table.iterrows(), strict=True):
            each.hist(bootstrap.draws[name].dropna(), bins="sqrt", color=PALE)
            each.axvline(row["estimate"], color="black", label="Estimate")
            for end in ("lower", "upper"):
                each.axvline(row[end], color=BLUE, linestyle="--", label=limits)
            each.set_title(text(name, 40), loc="left", fontsize="medium")
        canvas.name_axes(axes, "Value", "Replicates")
        canvas.legend(axes, ax is None)
        return canvas.drawn(axes)
    time, series, own = index.time, split(bootstrap.table, index.by), split(index.table, index.by)
    line, panels = Timeline(index.table[time]), titled(ax, list(series), False)
    by = " and ".join(bootstrap.resampled)
    ours, theirs = text(f"Bootstrap{by and ' by '}{by}, {limits}"), index.facts["Limits"]
    for title, rows in series.items():
        each, times = panels[title], rows[time]
        line.line(each, times, rows["estimate"], color="black", label="Index")
        line.bars(each, times, rows, shift=-0.06, color=BLUE, linewidth=2.2, label=ours)
        line.bars(each, times, own[title], shift=0.06, color=GREY, label=f"Model, {theirs} limits")
    return finish(list(panels.values()), line, time, quantity(index), ax is None)
