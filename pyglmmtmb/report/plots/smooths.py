"""Each smooth of a fit: a curve with its band and its records, or a surface."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...errors import SpecError, suggest
from ...records.columns import Integers, numbers
from ...results.covariance import Sparse, scale_rows
from ...results.design import evaluate
from ...results.fit import Fit, need_fit
from ...results.smooth_terms import Smooth, records_of, repeated, smooth_rows, smooths_of
from ...results.smooths import smooth_table
from ...results.tables import check_component, critical_value
from ...results.working import working_residuals
from ...spec import options
from ...spec.links import Floats, link_name
from . import canvas
from .canvas import BLUE, GREY, PALE, Axes, style, text

CURVE, SIDE, MOST_POINTS = 200, 60, 5000


class _Panel(NamedTuple):
    """A smooth, its records, and the values at which its further columns are held."""

    smooth: Smooth
    rows: Integers
    held: Mapping[str, Any]


def smooths(
    fit: Fit,
    term: str | None = None,
    *,
    component: str | None = None,
    residuals: bool = False,
    records: bool = True,
    level: float = 0.95,
    too_far: float = 0.1,
    ax: Any = None,
) -> Any:
    """A panel for each smooth, and for each level of its by=, on the scale of the link.

    A smooth of one column is a curve with pointwise limits, over a rug of its records or, with
    `residuals`, among their partial residuals. One of two is a surface, which is blank further
    from a record than `too_far` of the plot's side. Further columns are held at their quartiles.
    `term` is a smooth's name in `fit.smooths()`, or a column. `records=False` hides the records.
    """
    need_fit(fit, "This plot")
    critical = critical_value(level)
    options.flag(residuals, "residuals")
    options.flag(records, "records")
    if isinstance(too_far, bool) or not (isinstance(too_far, int | float) and too_far > 0):
        raise SpecError(f"too_far is a share of the plot's side, such as 0.1, not {too_far!r}.")
    panels = [each for smooth in _chosen(fit, term, component) for each in _panels(fit, smooth)]
    if len(panels) > canvas.MOST_PANELS:
        raise SpecError(f"{len(panels):,} panels are too many to read. Name one smooth with term=.")
    axes = canvas.panels(ax, len(panels), size=(4.2, 3.2) if len(panels) > 1 else None)
    edf = smooth_table(fit).set_index(["component", "term"])["edf"].to_dict()
    surfaces = {at: _surface(fit, x, too_far) for at, x in enumerate(panels) if x.smooth.axes[1:]}
    first: dict[tuple[str, str], Axes] = {}
    for at, (each, panel) in enumerate(zip(axes, panels, strict=True)):
        smooth = panel.smooth
        key = (smooth.part, smooth.term)
        # The panels of one term share a scale.
        if at in surfaces:
            alike = (i for i in surfaces if (panels[i].smooth.part, panels[i].smooth.term) == key)
            reach = max(float(np.abs(surfaces[i][2]).max()) for i in alike)
            _draw_surface(fit, each, panel, surfaces[at], reach, records)
        else:
            if first.setdefault(key, each) is not each and ax is None:
                each.sharey(first[key])
            _draw_curves(fit, each, panel, critical)
            if records:
                _draw_records(fit, each, panel, residuals)
        said = [f"edf {edf[smooth.part, smooth.name]:.1f}"]
        said += ["less what others repeat"] * bool(repeated(fit, smooth).size)
        said += (f"{text(c, 14)} {text(_short(x), 14)}" for c, x in panel.held.items())
        part = f" ({smooth.part})" * (smooth.part != "cond")
        title = f"{text(smooth.name, 40)}{part}\n{', '.join(said)}"
        each.set_title(title, loc="left", fontsize="medium")
    return canvas.drawn(axes)


def _short(value: object) -> object:
    return f"{value:.5g}" if isinstance(value, float) else value


def _chosen(fit: Fit, term: str | None, component: str | None) -> list[Smooth]:
    found = smooths_of(fit, None if component is None else [check_component(fit, component)])
    if not found:
        raise SpecError(
            "There is no smooth to draw. pg.plots.effects draws any column's effect, and "
            "pg.plots.caterpillar a random term's."
        )
    name = str(term).replace(" ", "")
    named = [x for x in found if name in (x.name.replace(" ", ""), x.term.replace(" ", ""))]
    chosen = named or [smooth for smooth in found if term is None or term in smooth.columns]
    if not chosen:
        raise SpecError(f"The fit has no smooth {term!r}. {suggest(term, [x.name for x in found])}")
    return chosen


def _panels(fit: Fit, smooth: Smooth) -> list[_Panel]:
    rows = records_of(fit, smooth)
    if not len(rows):
        return []
    if len(smooth.axes) > 2:
        third, *others = smooth.axes[2:]
        values = numbers(fit.data[third])[rows]
        held = {column: float(np.median(numbers(fit.data[column])[rows])) for column in others}
        slices = np.unique(np.quantile(values, [0.25, 0.5, 0.75], method="nearest"))
        nearest = np.abs(values[:, None] - slices).argmin(axis=1)
        panels = [
            _Panel(smooth, rows[nearest == at], {third: float(value), **held})
            for at, value in enumerate(slices)
        ]
    else:
        panels = [_Panel(smooth, rows, {})]
    return [x for each in panels for x in _levels(fit, each)] if smooth.axes[1:] else panels


def _levels(fit: Fit, panel: _Panel) -> list[_Panel]:
    """The panel once for each level of the factors among the smooth's variables."""
    groups = list(panel.smooth.groups)
    if not groups:
        return [panel]
    found = fit.data.iloc[panel.rows].groupby(groups, observed=True).indices.values()
    return [
        _Panel(panel.smooth, rows, {**panel.held, **fit.data[groups].iloc[rows[0]].to_dict()})
        for rows in (panel.rows[own] for own in found)
    ]


def _multiplier(fit: Fit, smooth: Smooth, frame: pd.DataFrame) -> Floats:
    """The value of a numeric by=, per unit of which the smooth is drawn."""
    return (
        evaluate(fit, smooth.by, frame) if smooth.by and not smooth.level else np.ones(len(frame))
    )


def _own_rows(fit: Fit, smooth: Smooth, frame: pd.DataFrame) -> Sparse:
    """The smooth less its regression on what other terms repeat, whose split is arbitrary."""
    rows, changes = smooth_rows(fit, [smooth], frame), repeated(fit, smooth)
    if not changes.size:
        return rows
    known = smooth_rows(fit, [smooth], fit.data.iloc[_some(records_of(fit, smooth))])
    slopes = np.linalg.pinv(known[:, : len(changes)] @ changes) @ known
    return rows - scipy.sparse.csr_array(rows[:, : len(changes)] @ changes @ slopes)


def _rows(fit: Fit, panel: _Panel, along: Mapping[str, Floats]) -> Sparse:
    smooth = panel.smooth
    own = fit.data[list(smooth.columns)].iloc[panel.rows]
    record = np.abs(_multiplier(fit, smooth, own)).argmax()
    count = len(next(iter(along.values())))
    frame = own.iloc[np.full(count, record)].assign(**panel.held, **along)
    with np.errstate(divide="ignore"):
        return scale_rows(_own_rows(fit, smooth, frame), 1 / _multiplier(fit, smooth, frame))


def _values(fit: Fit, rows: Sparse) -> Floats:
    return np.asarray(rows @ np.concatenate([fit.estimates.values, fit.estimates.b]))


def _span(fit: Fit, column: str, rows: Integers, count: int) -> Floats:
    values = numbers(fit.data[column])[rows]
    return np.linspace(values.min(), values.max(), count)


def _scale(fit: Fit, smooth: Smooth) -> str:
    link = {"cond": link_name(fit.link), "disp": "log"}.get(smooth.part, "logit")
    numeric = smooth.by and not smooth.level
    unit = f" per unit {text(fit.encoding.relabel(str(smooth.by)), 20)}" if numeric else ""
    return f"Effect{unit}" + f", {link} scale" * (link != "identity")


def _draw_curves(fit: Fit, ax: Axes, panel: _Panel, critical: float) -> None:
    (column,), curves = panel.smooth.axes, _levels(fit, panel)
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    for at, curve in enumerate(curves):
        x = _span(fit, column, curve.rows, CURVE)
        rows = _rows(fit, curve, {column: x})
        y, look = _values(fit, rows), {"color": BLUE, "alpha": 0.35, "linewidth": 0.8}
        if len(curves) <= len(canvas.COLOURS):
            name = ":".join(text(value, 20) for value in curve.held.values())
            look = style(at) | {"marker": "", "label": name or None}
            reach = critical * np.sqrt(fit.estimates.covariance.variances(rows))
            ax.fill_between(x, y - reach, y + reach, color=look["color"], alpha=0.2, linewidth=0)
        ax.plot(x, y, zorder=3, **look)
    canvas.legend([ax], False)
    ax.set(xlabel=text(column), ylabel=_scale(fit, panel.smooth))


def _some(rows: Integers) -> Integers:
    return np.sort(np.random.default_rng(0).permutation(rows)[:MOST_POINTS])


def _draw_records(fit: Fit, ax: Axes, panel: _Panel, residuals: bool) -> None:
    smooth = panel.smooth
    values = numbers(fit.data[smooth.axes[0]])
    if not residuals:
        x = np.unique(values[panel.rows])
        x = x[np.unique(np.linspace(0, len(x) - 1, MOST_POINTS).astype(np.intp))]
        look = {"color": GREY, "markeredgewidth": 0.5, "rasterized": len(x) > 500}
        ax.plot(x, np.full(len(x), 0.02), "|", transform=ax.get_xaxis_transform(), **look)
        return
    rows = _some(panel.rows)
    frame = fit.data.iloc[rows]
    partial = _values(fit, _own_rows(fit, smooth, frame))
    partial += working_residuals(fit, smooth.part)[0][rows]
    unit = _multiplier(fit, smooth, frame)
    canvas.points(ax, values[rows], partial / np.where(unit != 0, unit, np.nan), color=GREY)


def _surface(fit: Fit, panel: _Panel, too_far: float) -> tuple[Floats, Floats, Any]:
    """The grid and the smooth on it, masked far from the panel's own records."""
    columns, every = panel.smooth.axes[:2], np.arange(fit.nobs)
    x, y = np.meshgrid(*(_span(fit, column, every, SIDE) for column in columns))
    grid = np.column_stack([x.ravel(), y.ravel()])
    places = np.column_stack([numbers(fit.data[column])[panel.rows] for column in columns])
    side = np.ptp(grid, axis=0)
    distance = scipy.spatial.KDTree(places / side).query(grid / side)[0]
    values = _values(fit, _rows(fit, panel, dict(zip(columns, grid.T, strict=True))))
    far = distance > max(too_far, distance.min())
    return x, y, np.ma.masked_array(values, far).reshape(x.shape)


def _draw_surface(
    fit: Fit, ax: Axes, panel: _Panel, surface: tuple[Floats, ...], reach: float, records: bool
) -> None:
    limits = {"vmin": -max(reach, 0.01), "vmax": max(reach, 0.01)}
    # The middle of the scale is grey, so that no effect differs from no records.
    colours = ax.pcolormesh(*surface, cmap="coolwarm", rasterized=True, **limits)
    if np.ma.ptp(surface[2]) > 1e-3:
        ax.contour(*surface, 6, colors=GREY, linewidths=0.5)
    bar = ax.figure.colorbar(colours, ax=ax, label=_scale(fit, panel.smooth))
    bar.ax.tick_params(labelsize="small")
    across, up = panel.smooth.axes[:2]
    if records:
        rows = _some(panel.rows)
        x, y = (numbers(fit.data[column])[rows] for column in (across, up))
        canvas.points(ax, x, y, color="black", markersize=1.5, alpha=0.5)
    ax.set(xlabel=text(across), ylabel=text(up))
