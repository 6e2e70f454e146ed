"""Plots of the records against the model."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from ...diagnostics import residuals as simulations
from ...diagnostics.common import classes
from ...diagnostics.residuals import Envelope, QuantileResiduals
from ...errors import SpecError
from ...records.columns import numbers
from ...results.fit import Fit, need_fit
from ...results.means import Mean
from ...results.prediction import fitted_predictors
from ...spec.links import Floats
from . import canvas
from .canvas import BLUE, GREY, RED, Axes, text

Source = Fit | QuantileResiduals
_NAMES = {"response": "Ordinary", "pearson": "Pearson", "deviance": "Deviance"}
_BARS = {"color": BLUE, "alpha": 0.65, "edgecolor": "white", "linewidth": 0.5}
_GUIDE = {"color": GREY, "linestyle": "--", "linewidth": 1}


def _residuals(source: Source, kind: str) -> tuple[Fit, Floats, str]:
    if isinstance(source, QuantileResiduals):
        return source.fit, source.residuals.to_numpy(), "Quantile residual"
    canvas.need(source, Fit, "pg.fit or pg.quantile_residuals")
    values = source.residuals(kind)  # type: ignore[arg-type]
    return source, values.to_numpy(), f"{_NAMES[str(values.name)]} residual"


def _response(fit: Fit) -> str:
    return text(fit.encoding.relabel(str(fit.estimates.response)), 40)


def normal_qq(ax: Axes, values: Floats, name: str) -> None:
    """Sorted values against normal quantiles, with R's plotting positions and quartile line."""
    n = len(values)
    a = 3 / 8 if n <= 10 else 1 / 2
    x = scipy.special.ndtri((np.arange(1, n + 1) - a) / (n + 1 - 2 * a))
    canvas.points(ax, x, np.sort(values), alpha=1)
    low, high = np.quantile(values, [0.25, 0.75])
    slope = (high - low) / (2 * scipy.special.ndtri(0.75))
    ax.axline((0, (low + high) / 2), slope=slope, **_GUIDE)
    ax.set(xlabel="Normal quantile", ylabel=name)


def histogram(ax: Axes, values: Floats, name: str) -> None:
    """Counts, with the normal curve of the values' own mean and SD."""
    count = int(np.clip(2 * len(values) ** (1 / 3), 6, 60))
    _, edges, _ = ax.hist(values, count, **_BARS)
    centre, spread = values.mean(), values.std()
    if spread > 0:
        x = np.linspace(edges[0], edges[-1], 200)
        density = scipy.stats.norm.pdf(x, centre, spread)
        ax.plot(x, density * len(values) * (edges[1] - edges[0]), label="Normal", **_GUIDE)
        canvas.legend([ax], False)
    ax.set_xlabel(name)


def residual_histogram(source: Source, *, kind: str = "pearson", ax: Any = None) -> Axes:
    """A fit's residuals of one `kind` under a normal curve, or quantile residuals under a flat."""
    _, values, name = _residuals(source, kind)
    ax = canvas.single(ax)
    if isinstance(source, QuantileResiduals):
        ax.hist(values, 20, range=(0, 1), **_BARS)
        ax.axhline(len(values) / 20, **_GUIDE)
    else:
        histogram(ax, values, name)
    ax.set(xlabel=name, ylabel="Records")
    return ax


def residual_qq(source: Source, *, kind: str = "pearson", ax: Any = None) -> Axes:
    """A fit's residuals against normal quantiles, or quantile residuals against uniform ones."""
    _, values, name = _residuals(source, kind)
    ax = canvas.single(ax, (4.8, 4.4))
    if isinstance(source, QuantileResiduals):
        canvas.points(ax, (np.arange(len(values)) + 0.5) / len(values), np.sort(values), alpha=1)
        ax.axline((0, 0), (1, 1), **_GUIDE)
        ax.set(xlabel="Uniform quantile", ylabel=name)
    else:
        normal_qq(ax, values, name)
    return ax


def residual_scatter(
    source: Source,
    *,
    kind: str = "pearson",
    by: str | None = None,
    simulated: bool = False,
    seed: Any = 0,
    ax: Any = None,
) -> Axes:
    """Residuals against the fitted values, or against the model's column `by`: boxes for a factor.

    `simulated` draws one simulated set of ordinary residuals instead, to show what a right model
    would look like. Quantile residuals have their running quartiles, which should be flat.
    """
    if simulated and not (isinstance(source, Fit) and kind == "response"):
        raise SpecError("simulated=True draws a fit's ordinary residuals. Add kind='response'.")
    fit, values, name = _residuals(source, kind)
    uniform = isinstance(source, QuantileResiduals)
    x, across = Mean(fit)(fitted_predictors(fit)), f"Fitted {_response(fit)}"
    if simulated:
        values, name = fit.simulate(seed=seed).to_numpy()[:, 0] - x, "Simulated residual"
    levels, codes = classes(fit, by, "by=") if by is not None else ((), np.empty(0, np.intp))
    ax = canvas.single(ax)
    if by is not None and fit.encoding.factor(by):
        groups = np.split(values[np.argsort(codes)], np.cumsum(np.bincount(codes))[:-1])
        ax.boxplot(
            groups,
            positions=range(len(levels)),
            widths=0.6,
            manage_ticks=False,
            medianprops={"color": BLUE, "linewidth": 2},
            flierprops={"markersize": 2, "markeredgecolor": GREY, "rasterized": True},
        )
        canvas.level_ticks(ax, levels)
    else:
        if by is not None:
            x = numbers(fit.data[by])
        elif uniform:
            x, across = scipy.stats.rankdata(x) / len(x), f"{across}, by rank"
        # Uniform residuals have no outliers to lose, and so many would make a solid block.
        faint = {"alpha": max(8000 / len(x), 0.01)} if uniform and len(x) > 100_000 else {}
        canvas.points(ax, x, values, **faint)
        if uniform:
            bins = np.array_split(np.argsort(x), int(np.clip(len(x) // 100, 2, 20)))
            quartiles = [np.quantile(values[rows], [0.25, 0.5, 0.75]) for rows in bins]
            ax.plot([x[rows].mean() for rows in bins], quartiles, color=RED, linewidth=1.6)
    for height in (0.25, 0.5, 0.75) if uniform else (0,):
        ax.axhline(height, **_GUIDE)
    ax.set(xlabel=across if by is None else text(by), ylabel=name)
    return ax


def residuals(source: Source, *, kind: str = "pearson", ax: Any = None) -> Any:
    """`residual_qq` and `residual_scatter`, side by side."""
    _residuals(source, kind)
    left, right = canvas.panels(ax, 2, size=(4.5, 3.8))
    residual_qq(source, kind=kind, ax=left)
    residual_scatter(source, kind=kind, ax=right)
    return canvas.drawn([left, right])


def simulated_quantiles(fit: Fit, *, seed: Any = 0, ax: Any = None) -> Axes:
    """The sorted responses against one sorted set simulated from the fit."""
    need_fit(fit, "This plot")
    simulated = np.sort(fit.simulate(seed=seed).to_numpy()[:, 0])
    ax = canvas.single(ax, (4.8, 4.4))
    canvas.points(ax, simulated, np.sort(fit.estimates.y), alpha=1)
    ax.axline((simulated[0], simulated[0]), slope=1, **_GUIDE)
    ax.set(xlabel=f"Simulated {_response(fit)}", ylabel=f"Observed {_response(fit)}")
    return ax


def envelope(envelope: Envelope | Fit, *, ax: Any = None) -> Axes:
    """The sorted residuals against their simulated means, in the envelope of `pg.envelope`."""
    if isinstance(envelope, Fit):
        envelope = simulations.envelope(envelope)
    canvas.need(envelope, Envelope, "pg.envelope")
    table, ax = envelope.table, canvas.single(ax, (5.6, 4.4))
    # The band is smooth but in its tails, and need not have a vertex for every record.
    rank = np.arange(len(table))
    band = table[(np.minimum(rank, rank[::-1]) < 200) | (rank % (len(rank) // 500 + 1) == 0)]
    name = f"{envelope.level:.0%} envelope of {envelope.n:,} simulations"
    ax.fill_between(band["expected"], band["lower"], band["upper"], color="#DDDDDD", label=name)
    ax.plot(band["expected"], band["expected"], **_GUIDE)
    canvas.points(ax, table["expected"], table["observed"], alpha=1, label="Observed")
    ax.set(xlabel="Mean simulated residual", ylabel="Sorted ordinary residual")
    canvas.legend([ax], False)
    return ax
