"""Brandão and Butterworth 2004, Tables 1 to 3."""

from __future__ import annotations

from collections.abc import Iterator

import pyglmmtmb as pg

from .. import published
from ..checks import Check, agrees, round_trip, uncheckable
from ..published import GROWTH, citation
from ..simulators import growth
from .exact import balanced_noise, components, crossed, series


def checks() -> Iterator[Check]:
    counts = pg.logbooks.record_counts(growth.combined(seed=1).data, "location", by="super_area")
    yield agrees("Records of the three super-areas", f"{GROWTH}, text", 6920, counts.sum().sum(), 0)
    yield round_trip(
        "Locations at Dassen Island", f"{citation('growth_1')} and text", 1,
        (counts["Dassen"] > 0).sum(), 0, "The table has no figures. It sets out every design here.",
    )  # fmt: skip
    for area in growth.REFERENCE:
        yield from _super_area(area)
    yield uncheckable(
        "Standard errors of the slopes and of year-by-location", citation("growth_3"),
        "They depend on lengths and cells that are not printed, and the simulator is set by them.",
    )  # fmt: skip


def _super_area(area: str) -> Iterator[Check]:
    printed = published.table("growth_2")[area].dropna()
    figures = published.row("growth_3", area)
    variances = figures[["random", "residual"]].set_axis(["year:location", "Residual"]).dropna()
    data = crossed(year=printed.index, location=growth.locations(area), length=[75, 90])
    data["increment"] = growth.mean_increment(data, area, printed, figures["slope"])
    data["increment"] += balanced_noise(
        data, variances, factors=["year", "location"], slopes=["length"]
    )
    fit = growth.model(area).fit(data)
    index, source = growth.index(fit, area), citation("growth_2")
    yield round_trip(
        f"{area}: increment at 70 mm", source, printed, series(index)["estimate"], 0.005,
        "From balanced records at 75 and 90 mm.",
    )  # fmt: skip
    relative = index.differences(relative_to=1999).set_index("year")["estimate"]
    yield round_trip(
        f"{area}: year effects relative to 1999", f"{source} and Figure 1", printed - printed[1999],
        relative, 0.005,
    )  # fmt: skip
    source = f"{GROWTH}, Table 3"
    yield round_trip(f"{area}: variances", source, variances, components(fit)["variance"], 0.0005)
    slope = fit.fixef()["estimate"]["length"]
    yield round_trip(f"{area}: slope on length", source, figures["slope"], slope, 0.0005)
