"""Plots for choosing records: the core fleet, and targeting."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...errors import SpecError
from ...logbooks.habitat import Associations
from ...logbooks.targeting import Clusters, Components
from . import canvas
from .canvas import BLUE, COLOURS, GREY, PALE, RED, style, text


def core_fleet(
    table: pd.DataFrame, *, chosen: tuple[int, int] | None = None, ax: Any = None
) -> Any:
    """The shares of the catch and of the vessels that each pair of thresholds keeps.

    `chosen` is the pair (records, times) to ring.
    """
    from matplotlib import ticker

    shares = {"catch_share": "Catch kept (%)", "vessel_share": "Vessels kept (%)"}
    canvas.need_columns(table, ["records", "times", *shares], "pg.logbooks.core_fleet_table")
    ringed = table[
        [pair == tuple(chosen or ()) for pair in zip(table["records"], table["times"], strict=True)]
    ]
    if chosen is not None and ringed.empty:
        raise SpecError(f"The table has no row for {chosen!r}. Add it to records= and times=.")
    axes = canvas.panels(ax, 2)
    for each, (share, title) in zip(axes, shares.items(), strict=True):
        for at, (least, rows) in enumerate(table.groupby("records")):
            each.plot(rows["times"], 100 * rows[share], label=str(least), markersize=4, **style(at))
        each.plot(ringed["times"], 100 * ringed[share], "ko", markersize=12, fillstyle="none")
        each.set(xlabel="Least number of times, such as years", ylabel=title, ylim=(0, 105))
        each.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    canvas.legend(axes, ax is None, "Least number in each")
    return canvas.drawn(axes)


def clusters(clusters: Clusters, *, ax: Any = None) -> Any:
    """Each cluster's mean species composition. Beyond seven species the least are pooled."""
    canvas.need(clusters, Clusters, "pg.logbooks.species_clusters")
    table = clusters.table
    records = table.groupby("cluster", sort=False)["records"].first()
    shares = (
        100 * table.pivot(index="cluster", columns="species", values="share").loc[records.index]
    )
    order = shares.max().sort_values(ascending=False).index
    bars = [(text(name, 24), shares[name], c) for name, c in zip(order, COLOURS, strict=False)]
    if len(rest := order[len(bars) :]):
        bars.append((f"{len(rest)} more", shares[rest].sum(axis=1), PALE))
    axes = canvas.single(ax, (7.0, 1.6 + 0.45 * len(records)))
    canvas.stacked(axes, [f"{name} ({count:,})" for name, count in records.items()], bars)
    axes.set(xlabel="Mean share of the catch (%)", ylabel="Cluster (records)")
    canvas.legend([axes], ax is None)
    return axes


def components(components: Components, *, ax: Any = None) -> Any:
    """Each species' loading on each principal component."""
    canvas.need(components, Components, "pg.logbooks.species_components")
    variances = components.scree.set_index("component")["variance"]
    loadings = dict(list(components.table.groupby("component", sort=False)))
    axes = canvas.panels(ax, len(loadings), sharey=True)
    for each, (name, rows) in zip(axes, loadings.items(), strict=True):
        each.bar(np.arange(len(rows)), rows["loading"], color=BLUE)
        each.axhline(0, color=GREY, linewidth=0.8)
        canvas.level_ticks(each, rows["species"].tolist())
        title = f"{name!s}: {variances[str(name)] / variances.sum():.0%} of the variance"
        each.set_title(title, loc="left", fontsize="medium")
    canvas.name_axes(axes, "Species", "Loading")
    return canvas.drawn(axes)


def associations(associations: Associations, *, ax: Any = None) -> Any:
    """Stephens and MacCall's coefficients with 95% limits, and the errors at each threshold."""
    canvas.need(associations, Associations, "pg.logbooks.species_associations")
    table = associations.table.iloc[1:].dropna(subset="estimate").sort_values("estimate")
    left, right = axes = canvas.panels(ax, 2, size=(4.5, max(3.4, 1 + 0.18 * len(table))))
    finite = np.isfinite(table["estimate"])
    places = np.arange(len(table))
    left.barh(places, table["estimate"].where(finite), xerr=1.96 * table["se"], color=BLUE)
    notes = np.select([finite, table["estimate"] > 0], ["", " (+∞)"], " (-∞)")
    left.set_yticks(places, [text(s, 24) + n for s, n in zip(table["species"], notes, strict=True)])
    left.axvline(0, color=GREY, linewidth=0.8)
    left.set(xlabel="Change in the log odds of the indexed species", ylim=(-0.6, len(table) - 0.4))
    errors = associations.thresholds
    for column, label, look in (
        ("false_positives", "Kept, without it", {"color": BLUE}),
        ("false_negatives", "Removed, with it", {"color": RED, "linestyle": "--"}),
    ):
        right.step(errors["threshold"], errors[column], where="pre", label=label, **look)
    right.axvline(associations.threshold, color=GREY, linestyle=":", label="Threshold")
    right.set(xlabel="Least probability kept", ylabel="Records or trips")
    canvas.legend(axes, ax is None)
    return canvas.drawn(axes)
