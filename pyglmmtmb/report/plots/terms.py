"""Bentley's plots of what each term does to the index."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...diagnostics.influence import Influence
from ...diagnostics.steps import Steps
from ...errors import SpecError
from . import canvas
from .canvas import BLUE, GREY, PALE, style, text
from .series import finish, models, quantity, split, titled
from .timeline import Timeline


def steps(steps: Steps, *, ax: Any = None) -> Any:
    """A panel for each step, with the step before it dashed and earlier ones grey.

    Given one Axes, or an index of several series, the steps are drawn over one another.
    """
    canvas.need(steps, Steps, "pg.steps")
    first = steps.table["term"].iloc[0]
    named = {("+ " * (name != first)) + name: each for name, each in steps.indices.items()}
    final = list(named.values())[-1]
    if canvas.is_single(ax) or len(split(final.table, final.by)) > 1:
        return models(named, ax=ax, limits=False)
    series = [(each.table[steps.time], each.table["estimate"]) for each in named.values()]
    line = Timeline(*(times for times, _ in reversed(series)))
    axes = titled(ax, list(named), True)
    for at, each in enumerate(axes.values()):
        line.line(each, *series[at], color=BLUE, label="This step", zorder=3)
        for earlier in reversed(range(at)):
            look: dict[str, Any] = {"color": PALE, "label": "Earlier steps", "zorder": 1}
            if earlier == at - 1:
                look = {"color": GREY, "linestyle": "--", "label": "The step before"}
            line.line(each, *series[earlier], marker=".", markersize=2, **look)
    return finish(list(axes.values()), line, steps.time, quantity(final), ax is None)


def influence(influence: Influence, *, ax: Any = None) -> Any:
    """The annual influence of every term."""
    canvas.need(influence, Influence, "pg.influence")
    annual = influence.annual
    if annual.empty:
        reasons = " ".join(influence.messages) or f"It has no term but {influence.time}."
        raise SpecError(f"The model has no influence to draw. {reasons}")
    line, axes = Timeline(annual.index), canvas.single(ax, (7.0, 4.2))
    for at, term in enumerate(annual):
        line.line(axes, annual.index, annual[term], label=text(term, 40), **style(at))
    canvas.ratio_axis(axes)
    return finish([axes], line, influence.time, "Influence on the nominal series", ax is None)


def cdi(influence: Influence, term: str, *, ax: Any = None) -> Any:
    """The coefficient-distribution-influence plot of one term, named by itself or its column.

    It returns three Axes: each level's effect with one standard error; bubbles whose area is the
    level's share of that time's records; and the annual influence.
    """
    canvas.need(influence, Influence, "pg.influence")
    name = influence.find(term)
    found, annual = influence.distributions[name], influence.annual[name]
    effects, counts = found.effects, found.counts.to_numpy()
    if ax is None or canvas.is_single(ax):
        tall = float(np.clip(0.25 * len(annual), 3, 6))
        ratios = {"width_ratios": (3.2, 1), "height_ratios": (2, tall)}
        figure, grid = canvas.region(ax, 2, 2, (8.5, 2.7 + tall), **ratios)
        axes = [canvas.tidy(figure.add_subplot(grid[at])) for at in ((0, 0), (1, 0), (1, 1))]
    else:
        axes = canvas.given_axes(ax, 3)
    top, middle, right = axes
    line, x = Timeline(annual.index), np.arange(len(effects))

    reach = np.exp(np.minimum(effects["log_se"], 5))
    top.vlines(x, effects["effect"] / reach, effects["effect"] * reach, color=BLUE, linewidth=1)
    top.plot(x, effects["effect"], "o", color=BLUE, markersize=4)
    canvas.ratio_axis(top)
    top.set_title(text(name, 70), loc="left", fontsize="medium")
    top.set_ylabel("Effect (± 1 SE)")

    row, column = np.nonzero(counts)
    share = counts[row, column] / counts.sum(axis=1)[row]
    widest = np.clip(min(520 / len(x), 300 / len(annual)), 7, 24)
    look = {"facecolor": f"{BLUE}66", "edgecolor": BLUE, "linewidth": 0.5}
    middle.scatter(column, line.at(annual.index)[row], widest**2 * share / share.max(), **look)
    middle.set(xlabel=text(found.title, 80), ylabel=text(influence.time))
    for each in (top, middle):
        canvas.level_ticks(each, effects["level"].tolist())
        each.grid(axis="x", color="#EEEEEE", linewidth=0.6)
        each.set_axisbelow(True)
    top.tick_params(labelbottom=False)

    places, values = line.broken(annual.index, annual)
    right.plot(values, places, "o-", color=BLUE, markersize=4)
    canvas.ratio_axis(right, "x")
    right.set_xlabel("Influence")
    for each in (middle, right):
        line.mark(each, "y", 14)
    right.tick_params(labelleft=False)
    return canvas.drawn(axes)
