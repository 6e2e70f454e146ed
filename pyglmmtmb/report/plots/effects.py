"""Plots of what was estimated: a predictor's effect, the random effects, and profiles."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
import scipy

from ...comparison.profiles import Profile
from ...diagnostics.common import block_columns, classes
from ...errors import DataWarning, SpecError, listing, suggest, warn
from ...indices.options import IndexOptions
from ...indices.questions import Probe, refuse_interactions
from ...indices.standardise import plan_of, unquestioned
from ...records.columns import label
from ...results.design import chosen_blocks
from ...results.estimates import Block
from ...results.fit import Fit, need_fit
from ...results.tables import block_levels, blocks_of, critical_value
from . import canvas
from .canvas import BLUE, GREY, PALE, RED, Axes, style, text
from .fit import histogram, normal_qq
from .series import quantity, split, titled
from .timeline import Timeline


def effects(fit: Fit, column: str, *, ax: Any = None, **settings: Unpack[IndexOptions]) -> Any:
    """The mean at each level of a factor, or along a covariate, with the rest held fixed.

    `settings` are the keywords of `pg.index`, such as relative_to, at and by.
    """
    need_fit(fit, "This plot")
    classes(fit, column, "column")
    refuse_interactions(Probe(plan_of(fit, column, **settings)))
    index = unquestioned(fit, column, **settings)
    factor = fit.encoding.factor(column) is not None
    for message in index.messages:
        warn(message, DataWarning)
    series = split(index.table, index.by)
    axes = titled(ax, list(series), True)
    for title, each in axes.items():
        rows = series[title]
        if factor:
            x = np.arange(len(rows))
            each.vlines(x, rows["lower"], rows["upper"], color=BLUE, linewidth=1.1)
            each.plot(x, rows["estimate"], "o", color=BLUE, markersize=5)
            canvas.level_ticks(each, rows[column].tolist())
        else:
            rows = rows.iloc[np.unique(np.linspace(0, len(rows) - 1, 1000).astype(int))]
            x = rows[column].to_numpy(dtype=float)
            each.fill_between(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.2, linewidth=0)
            each.plot(x, rows["estimate"], color=BLUE)
    shown = list(axes.values())
    canvas.from_zero(shown)
    canvas.name_axes(shown, column, f"{quantity(index)}, with {index.facts['Limits']} limits")
    return canvas.drawn(shown)


def _chosen(
    fit: Fit, group: str | None, term: str | None, component: str
) -> tuple[Block, pd.DataFrame, str]:
    """A random term's block, its rows of `ranef` for one term (if named), and their name."""
    need_fit(fit, "This plot")
    blocks, table = blocks_of(fit, component), fit.ranef(component)
    wanted = [fit.estimates.blocks[at] for at in chosen_blocks(fit, group or True)]
    starts = np.cumsum([0, *(len(b.levels) * len(b.names) for b in blocks)])
    found = [
        (block, table.iloc[start:stop])
        for block, start, stop in zip(blocks, starts, starts[1:], strict=False)
        if not block.in_mean and any(block is each for each in wanted)
    ]
    groups = list(dict.fromkeys(block.group for block, _ in found))
    if not groups:
        raise SpecError(f"The fit's {component} part has no such random effects to draw.")
    if len(groups) > 1:
        raise SpecError(f"The fit has several random terms. Name one group of: {listing(groups)}.")
    for block, rows in found:
        if term is None and block.structure not in ("us", "diag"):
            return block, rows, f"{text(block.group, 40)} effect"
        if term is None or term in block.names:
            name = term or block.names[0]
            what = "effect" if name == "(Intercept)" else f"effect of {text(name, 30)}"
            return block, rows[rows["term"] == name], f"{text(block.group, 40)} {what}"
    terms = (name for block, _ in found for name in block.names)
    raise SpecError(f"{groups[0]} has no random effect of {term!r}. {suggest(term, terms)}")


def ranef_qq(
    fit: Fit,
    group: str | None = None,
    *,
    term: str | None = None,
    component: str = "cond",
    ax: Any = None,
) -> Axes:
    """A group's predicted effects against normal quantiles. `term` picks a random slope."""
    _, rows, name = _chosen(fit, group, term, component)
    ax = canvas.single(ax, (4.8, 4.4))
    normal_qq(ax, rows["estimate"].to_numpy(), name)
    return ax


def ranef_histogram(
    fit: Fit,
    group: str | None = None,
    *,
    term: str | None = None,
    component: str = "cond",
    ax: Any = None,
) -> Axes:
    """A group's predicted effects, under the normal curve of their own mean and SD."""
    _, rows, name = _chosen(fit, group, term, component)
    ax = canvas.single(ax)
    histogram(ax, rows["estimate"].to_numpy(), name)
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.set_ylabel("Levels")
    return ax


def caterpillar(
    fit: Fit,
    group: str | None = None,
    *,
    term: str | None = None,
    component: str = "cond",
    level: float = 0.95,
    sort: bool = True,
    ax: Any = None,
) -> Axes:
    """A group's predicted effects with their limits, sorted or in the order of the levels."""
    block, rows, name = _chosen(fit, group, term, component)
    rows = rows.sort_values("estimate", kind="stable") if sort else rows
    reach, x = critical_value(level) * rows["se"], np.arange(len(rows))
    ax, many = canvas.single(ax, (7.0, 4.0)), len(rows) > 60
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    ends = (rows["estimate"] - reach, rows["estimate"] + reach)
    ax.vlines(x, *ends, color=PALE if many else BLUE, linewidth=1, rasterized=len(rows) > 500)
    canvas.points(ax, x, rows["estimate"], alpha=1, markersize=2 if many else 4)
    if not many:
        several = rows["term"].nunique() > 1
        labels = (label(a) + f" {b}" * several for a, b in rows[["level", "term"]].to_numpy())
        canvas.level_ticks(ax, list(labels), 60)
    across = text(block.group) + (", by rank" if sort else ", in order") * many
    ax.set(xlabel=across, ylabel=f"{name}, with {100 * level:g}% limits")
    return ax


def ranef_paths(
    fit: Fit, time: str, group: str | None = None, *, component: str = "cond", ax: Any = None
) -> Axes:
    """The effects of a term such as (1|year:area) or ar1(year + 0|area), joined over time.

    The bar at the right is twice the mean standard error.
    """
    need_fit(fit, "This plot")
    times, _ = classes(fit, time)
    timed = {
        block.group: block
        for block in blocks_of(fit, component)
        if not block.in_mean
        and (time in block.grouping or _one_effect_a_time(fit, block, time, len(times)))
    }
    if group is not None:
        named = {fit.estimates.blocks[at].group for at in chosen_blocks(fit, group)}
        timed = {name: block for name, block in timed.items() if name in named}
    if len(timed) != 1:
        advice = f"Name one group of: {listing(timed)}." if timed else f"Add (1|{time}:area)."
        raise SpecError(f"The plot needs one random term that changes with {time}. {advice}")
    (block,) = timed.values()
    table, keys = fit.ranef(component), block_levels(fit, block)
    wanted = block.names[:1] if time in block.grouping else block.names
    rows = table[(table["group"] == block.group) & table["term"].isin(wanted)]
    keys = pd.concat([keys] * len(wanted), ignore_index=True)
    when = keys[time] if time in keys else pd.Series(times).repeat(len(block.levels))
    by = [column for column in block.grouping if column != time]
    paths, line, axes = split(keys, by), Timeline(times), canvas.single(ax, (7.0, 4.2))
    axes.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    for at, (title, own) in enumerate(paths.items()):
        look: dict[str, Any] = style(at) | {"label": text(title, 30)}
        if len(paths) > 14:
            look = {"color": BLUE, "alpha": 0.35, "linewidth": 0.8, "markersize": 2}
        line.line(axes, when.iloc[own.index], rows["estimate"].iloc[own.index], **look)
    line.mark(axes)
    edge = line.places.max() + 0.4 * line.step
    look = {"color": "black", "capsize": 3, "fmt": "none", "label": "Twice the mean SE"}
    axes.errorbar(edge, 0, rows["se"].mean(), **look)
    axes.set(xlabel=text(time), ylabel=f"{text(block.group, 40)} effect")
    canvas.legend([axes], ax is None)
    return axes


def _one_effect_a_time(fit: Fit, block: Block, time: str, count: int) -> bool:
    """Whether the term is like ar1(year + 0|area), whose effects come in the order of time."""
    slopes = block_columns(fit, block)[len(block.grouping) :]
    whole = len(block.names) == count and "(Intercept)" not in block.names
    return slopes == (time,) and whole


def profile(profile: Profile, *, ax: Any = None) -> Axes:
    """A profile above its least value, with its interval and any maximum-likelihood estimate."""
    canvas.need(profile, Profile, "pg.profile_power or pg.profile_link")
    table, axes = profile.table.dropna(subset="excess"), canvas.single(ax)
    x, y = table[profile.parameter].to_numpy(), table["excess"].to_numpy()
    if len(x) > 1:
        fine = np.linspace(x[0], x[-1], 200)
        axes.plot(fine, scipy.interpolate.CubicSpline(x, y)(fine), color=BLUE)
    axes.plot(x, y, "o", color=BLUE, markersize=4, label=f"Least at {profile.best:g}")
    axes.axhline(profile.threshold, color=GREY, linestyle=":", linewidth=1)
    ends = np.where(np.isnan(profile.interval), x[[0, -1]], profile.interval)
    words = (f"{end:.3g}" if np.isfinite(end) else "beyond the grid" for end in profile.interval)
    axes.axvspan(*ends, color="#E5E5E5", zorder=0, label=f"Interval: {' to '.join(words)}")
    if profile.ml_estimate is not None:
        name = f"Maximum likelihood: {profile.ml_estimate:.3g}"
        axes.axvline(profile.ml_estimate, color=RED, linestyle="--", linewidth=1.2, label=name)
    across = "Variance power" if profile.parameter == "power" else "Link power"
    scaled = "scaled " * (profile.parameter != "power")
    axes.set(xlabel=across, ylabel=f"Rise in {scaled}{profile.criterion}")
    canvas.legend([axes], ax is None)
    return axes
