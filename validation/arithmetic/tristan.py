"""Johnston et al. 2012, Tables 1a to 1c and 2a to 2d."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb import logbooks

from .. import published
from ..checks import Check, agrees, contradicts, misprint, round_trip, uncheckable
from ..published import TRISTAN, citation
from ..simulators import tristan
from ..simulators.sampling import records
from .exact import crossed, either_side, series

TEXT = f"{TRISTAN}, text"
AREAS_IN_TEXT = {"Inaccessible": 10, "Nightingale": 6, "Gough": 7}


def checks() -> Iterator[Check]:
    for island, letter in tristan.ISLANDS.items():
        yield from _adjustment(island, f"tristan_2{letter}")
        yield from _standardised(island, letter)
    yield from _powerboats()
    yield misprint("Table cited for the series", TEXT, "1", "2")
    yield misprint(
        "Number of the equation for Tristan's series", TEXT, "6", "8", "6 is used twice."
    )
    yield uncheckable(
        "Month and area effects", f"{TRISTAN}, Figures 2 and 3", "They are drawn, not printed."
    )


def _rates(table: pd.DataFrame) -> pd.DataFrame:
    """The printed number of records a year, whose rates vary about the printed nominal mean."""
    data = records(table["n"])
    data["turn"] = np.arange(len(data)) % 7
    spread = 1 + data["turn"]
    spread = spread / spread.groupby(data["year"]).transform("mean")
    return data.assign(cpue=data["year"].map(table["nominal"]) * spread)


def _adjustment(island: str, name: str) -> Iterator[Check]:
    table, source = published.table(name), citation(name)
    data = _rates(table)
    data["traps"] = 15 + data["turn"]
    data["landed"] = data["cpue"] * data["traps"]
    data["catch"] = data["landed"] / data["year"].map(table["k"])
    # The summary sheets also hold the trips whose logsheets were lost: more of them each year.
    totals = data.groupby("year")[["landed", "traps"]].sum()
    totals = totals.mul(np.linspace(1, 1.5, len(totals)), axis=0)
    k = logbooks.catch_adjustment(
        data, "year", catch="catch", effort="traps", total_catch=totals["landed"],
        total_effort=totals["traps"],
    )["k"]  # fmt: skip
    yield round_trip(f"{island}: k by equation 1", source, table["k"], k, 0.0005)
    data["catch"] = logbooks.adjusted_catch(data, "year", catch="catch", k=k)
    ours = pg.nominal(data, "year", catch="catch", effort="traps").set_index("year")
    yield round_trip(
        f"{island}: adjusted nominal series by equation 2", source, table["nominal"],
        ours["estimate"], 0.0005,
    )  # fmt: skip
    yield contradicts(
        f"{island}: delta as 10% of the mean CPUE", f"{TEXT} against Table {name[-2:]}",
        tristan.DELTA, logbooks.delta(data, "catch", effort="traps"), 0.0005,
        implied=np.average(table["nominal"], weights=table["n"]) / 10,
        note="The delta that was used is 2 to 4% of the mean.",
    )  # fmt: skip
    years = len(logbooks.record_counts(data, "year"))
    if island == "Nightingale":
        yield contradicts(
            f"{island}: levels of year", f"{TEXT} against Table 2b", 13, years, 0, implied=12,
            note="The table has no 1999.",
        )  # fmt: skip
    else:
        yield agrees(f"{island}: levels of year", TEXT, 13, years, 0)


def _standardised(island: str, letter: str) -> Iterator[Check]:
    printed, sizes = published.table(f"tristan_2{letter}")["standardised"], tristan.sizes(island)
    data = crossed(year=printed.index, area=[0, *sizes.index], month=[9, 10, 11])
    turn = np.random.default_rng(1).permutation(len(data))
    data["soak"], data["depth"] = 1 + turn % 3, 1 + turn % 4
    data["trap"] = np.where((island == "Inaccessible") & (turn % 5 == 0), "beehive", "monster")
    data = either_side(data)
    predictor = tristan.longline_predictor(data, island) + 0.1 * data["side"]
    data["cpue"] = np.exp(predictor) - tristan.DELTA
    ours = series(tristan.index(tristan.model(island).fit(data), island))
    yield round_trip(
        f"{island}: standardised series by equation 5", citation(f"tristan_2{letter}"),
        printed, ours["estimate"], 0.0005,
        "Records whose areas differ in level and trend, and average to the series by their sizes.",
    )  # fmt: skip
    weights = pd.Series(logbooks.area_weights(sizes))
    yield round_trip(
        f"{island}: areas' sizes, from their weights and the total", citation(f"tristan_1{letter}"),
        sizes, weights * sizes.sum(), 0.005,
    )  # fmt: skip
    yield contradicts(
        f"{island}: number of areas", f"{TEXT} against Table 1{letter}", AREAS_IN_TEXT[island],
        len(weights), 0, implied=AREAS_IN_TEXT[island] - 1,
        note="The text counts area 0, which is unknown and has no size.",
    )  # fmt: skip


def _powerboats() -> Iterator[Check]:
    table, source = published.table("tristan_2d"), citation("tristan_2d")
    data = _rates(table)
    data = data.assign(traps=10, hoops=2 * data["turn"], hours=6)
    data["catch"] = data["cpue"] * (10 + data["turn"]) * 6
    data["effort"] = logbooks.gear_effort(data, {"traps": 1, "hoops": 0.5}, duration="hours")
    ours = pg.nominal(data, "year", catch="catch", effort="effort").set_index("year")
    yield round_trip(
        "Tristan: nominal series by equation 6", source, table["nominal"], ours["estimate"], 0.0005
    )
    yield contradicts(
        "Tristan: delta as 10% of the mean CPUE", f"{TEXT} against Table 2d",
        tristan.POWERBOAT_DELTA, logbooks.delta(data, "catch", effort="effort"), 0.0005,
        implied=0.095, note="The mean over records is 0.951, so 0.95 may be a slip for 0.095.",
    )  # fmt: skip
    data = either_side(crossed(year=table.index, month=range(1, 13)))
    predictor = tristan.powerboat_predictor(data) + 0.1 * data["side"]
    data["cpue"] = np.exp(predictor) - tristan.POWERBOAT_DELTA
    ours = series(tristan.powerboat_index(tristan.POWERBOAT.fit(data)))
    yield round_trip(
        "Tristan: standardised series for September", source, table["standardised"],
        ours["estimate"], 0.0005,
    )  # fmt: skip
