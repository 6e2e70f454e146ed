"""Brandão and Butterworth 2013, Tables 1 to 3."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb import logbooks

from .. import published
from ..checks import Check, agrees, contradicts, misprint, round_trip, uncheckable
from ..published import ABALONE, citation
from ..simulators import abalone
from .exact import crossed, either_side, series


def checks() -> Iterator[Check]:
    yield from _counts()
    yield _nominal()
    yield from _standardised()
    yield misprint(
        "Months of the fourth season", citation("abalone_3"), "Oct-Nov", "Oct-Dec",
        "The text defines four seasons of three months.",
    )  # fmt: skip
    yield uncheckable(
        "Standard errors of the year and season effects", citation("abalone_3"),
        "They depend on records by season, which are not printed. See precision for the zones'.",
    )  # fmt: skip


def _counts() -> Iterator[Check]:
    raw = abalone.logbook(seed=1)
    raw["year"] = logbooks.model_year(raw, "date", start_month=10, label="last")
    first = pg.Model("log(catch / minutes) ~ year + zone", factors=["year"])
    kept = logbooks.screen(
        raw,
        logbooks.drop_low_effort("minutes", minimum=10),
        logbooks.drop_outliers(first.fit, sd=6),
        logbooks.drop_thin(["year", "zone"], minimum=8),
        logbooks.drop_thin("diver", minimum=8),
    ).data
    counts = logbooks.record_counts(kept, "year", by="zone")
    yield round_trip(
        "Records by model-year and zone, after the four filters", citation("abalone_1"),
        published.cells("abalone_1", "zone"), counts.where(counts > 0).unstack().swaplevel(), 0,
        "From a simulated, dated logbook of these counts with 59 faulty records added.",
    )  # fmt: skip
    yield agrees("Model-years with records", f"{ABALONE}, text", 32, len(counts), 0)
    yield contradicts(
        "Records in all", f"{ABALONE}, text against Table 1", 41_575, counts.sum().sum(), 0,
        implied=42_575, note="Table 1 sums to 1,000 more than the text says.",
    )  # fmt: skip


def _rounding(printed: pd.Series) -> pd.Series:
    """Half a unit in the value, and half a unit in the mean that divides it."""
    return 0.0005 * (1 + printed)


def _nominal() -> Check:
    printed = published.cells("abalone_2a", "zone")
    data = either_side(printed.reset_index())
    data["minutes"] = 100 + 40 * data["side"]
    units = data["zone"].map({"A": 1.5, "B": 1.1, "CNP": 0.9, "CP": 1.0, "D": 1.3})
    spread = (data["year"] - 1975) / 50
    data["catch"] = data["minutes"] * units * data["value"] * (1 + spread * data["side"])
    ours = pg.nominal(data, "year", by="zone", catch="catch", effort="minutes", relative_to="mean")
    return round_trip(
        "Nominal series, each zone divided by its own mean", citation("abalone_2a"), printed,
        ours.set_index(["year", "zone"])["estimate"], _rounding(printed),
    )  # fmt: skip


def _standardised() -> Iterator[Check]:
    printed = published.cells("abalone_2b", "zone")
    # Season 1 has twice the records, so a mean weighted by records would not pass.
    dives = crossed(season=[1, 1, 2, 3, 4], diver=[7, 8])
    data = either_side(printed.reset_index().merge(dives, how="cross")).assign(minutes=60)
    noise = 0.4 * (data["diver"] - 7.5) + 0.1 * data["side"]
    data["catch"] = data["minutes"] * np.exp(abalone.log_cpue(data) + noise)
    fit = abalone.MODEL.fit(data)
    yield round_trip(
        "Standardised series by equation 2", citation("abalone_2b"), printed,
        series(abalone.index(fit))["estimate"], _rounding(printed),
        "Records built from Table 3; the unprinted interactions are solved from Table 2b.",
    )  # fmt: skip
    table = published.table("abalone_3").dropna()
    effects = table.set_index(table.index + table["level"])["estimate"]
    yield round_trip(
        "Year, season and zone effects, from the same fit", citation("abalone_3"), effects,
        fit.fixef()["estimate"].reindex(effects.index), 0.0005,
    )  # fmt: skip
