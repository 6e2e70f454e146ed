"""South African abalone (Brandão and Butterworth 2013).

Published: records by year and zone, 296 divers, the main effects of Table 3 and the series of
Table 2b. The interactions are solved for, so that equation 2 gives that series.
Assumed: residual SD 0.4 (which the zones' standard errors imply), diver SD 0.3, careers of ten
years except diver 8's, equal seasons, and 1 kg a minute in the baseline cell.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

import pyglmmtmb as pg

from .. import published
from .sampling import CREEP, Floats, Seed, Simulated, codes, dates, fleet, records, skills

DIVERS = 296
MODEL = pg.Model(
    "log(catch / minutes) ~ year * season + year * zone + (1|diver)",
    factors=["year", "season"],
    reference={"zone": "B"},
)


def index(fit: pg.Fit) -> pg.Index:
    """Equation 2, with each zone's series divided by its mean."""
    return pg.index(
        fit, "year", by="zone", over="season", at={"diver": 8}, random=["diver"], relative_to="mean"
    )


def log_cpue(data: pd.DataFrame) -> Floats:
    """The fixed part of equation 1 for each record's year, season and zone."""
    main = published.table("abalone_3").set_index("level", append=True)["estimate"]
    year, season = (main[name].rename(int) for name in ("year", "season"))
    series = published.table("abalone_2b").dropna(how="all")
    trend = (series / series.loc[1980]).apply(np.log)
    # One year-by-season effect, shared by seasons 2 to 4, turns the year effect into B's trend.
    seasons = np.exp(season).sum()
    by_season = np.log((seasons * np.exp(trend["B"] - year) - 1) / (seasons - 1))
    by_zone = trend.sub(trend["B"], axis=0).unstack()
    return np.asarray(
        data["year"].map(year)
        + data["season"].map(season)
        + data["zone"].map(main["zone"])
        + data["year"].map(by_season) * (data["season"] > 1)
        + by_zone.loc[pd.MultiIndex.from_frame(data[["zone", "year"]])].to_numpy()
    )


def simulate(seed: Seed = None, *, size: float = 1) -> Simulated:
    rng = np.random.default_rng(seed)
    data = records(published.cells("abalone_1", "zone"), size, least=8)
    n = len(data)
    data["season"] = 1 + data.groupby(["year", "zone"]).cumcount() % 4
    month = 3 * data["season"] - rng.integers(0, 3, n)
    data["date"] = dates(rng, data["year"] - (month >= 10), month)
    diver = fleet(rng, codes(data, "year"), DIVERS, stay=10)
    diver[rng.random(n) < 0.03] = 7
    data["diver"] = diver + 1
    data["minutes"] = rng.integers(30, 300, n)
    noise = skills(rng, 0.3**2, DIVERS, CREEP)[diver] + rng.normal(0, 0.4, n)
    data["catch"] = data["minutes"] * np.exp(log_cpue(data) + noise)
    truth = published.cells("abalone_2b", "zone")
    return Simulated(data, truth / truth.groupby("zone").transform("mean"))


def logbook(seed: Seed = None, *, size: float = 1) -> pd.DataFrame:
    """The records as logged: dated, and with faults for each of the paper's four filters.

    Those are 40 dives of under 10 minutes, 5 catches in grams, 7 records in a zone with no others
    that year, and a diver with 7 dives.
    """
    data = simulate(seed, size=size).data
    spare = data[data["zone"] == "B"].sample(59, random_state=0)
    faults = [
        spare[:40].assign(minutes=9),
        spare[40:45].assign(catch=1000 * spare["catch"][40:45]),
        spare[45:52].assign(zone="CP", date=pd.Timestamp("2005-03-01")),
        spare[52:].assign(diver=999),
    ]
    return pd.concat([data, *faults], ignore_index=True).drop(columns=["year", "season"])
