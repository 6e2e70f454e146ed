"""A large Tweedie GAM and its index, against a discrete bam call. Times are CPU seconds."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool

from .measure import cpu_seconds, peak_memory

MODEL = pg.Model(
    "catch ~ year + s(lon, lat, k = 100) + s(depth) + s(month, bs = 'cc') + offset(log(hooks)) "
    "+ (1|vessel)",
    family="tweedie",
    factors=["year"],
    knots={"month": [0.5, 12.5]},
)
_CENTRES = np.arange(20) / 2 + 0.25
CELLS = pd.MultiIndex.from_product([_CENTRES, _CENTRES], names=["lon", "lat"]).to_frame(index=False)
HELD = {"depth": 400, "month": 6}


def longline(rows: int) -> pd.DataFrame:
    """25 years and 100 vessels, on a ground of ten degrees square: 241 coefficients."""
    rng = np.random.default_rng(4)
    year, vessel, month = (rng.integers(count, size=rows) for count in (25, 100, 12))
    lon, lat = rng.uniform(0, 10, (2, rows))
    depth, hooks = rng.uniform(100, 900, rows), rng.integers(500, 3000, rows)
    eta = np.linspace(-6, -6.7, 25)[year] + rng.normal(0, 0.25, 100)[vessel]
    eta += 0.6 * np.sin(lon) * np.cos(0.8 * lat) + 0.3 * np.cos(month * np.pi / 6)
    eta -= ((depth - 450) / 400) ** 2
    columns = {"year": year + 2000, "vessel": vessel, "month": month + 1, "lon": lon, "lat": lat}
    catch = pg.tweedie.simulate(hooks * np.exp(eta), 2.5, 1.4, seed=rng)
    return pd.DataFrame(columns | {"depth": depth, "hooks": hooks, "catch": catch})


def _package(data: pd.DataFrame) -> tuple[pg.Fit, pd.DataFrame, dict[str, float]]:
    pool.close()
    small = pg.fit("catch ~ year + s(depth)", longline(300), engine="mgcv", factors=["year"])
    pg.index(small, "year")
    with peak_memory() as peak:
        start = cpu_seconds()
        fit = MODEL.fit(data)
        table = pg.index(fit, "year", over=CELLS, at=HELD).table
        seconds = cpu_seconds() - start
    return fit, table, {"package s": seconds, "package GB": peak[0]}


def _plain(data: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    pool.close()
    with tempfile.TemporaryDirectory() as folder, peak_memory(own=False) as peak:
        data.to_csv(Path(folder, "data.csv"), index=False)
        CELLS.assign(**HELD).to_csv(Path(folder, "cells.csv"), index=False)
        script = str(Path(__file__).with_name("bam.R"))
        subprocess.run(["Rscript", script, folder], check=True, capture_output=True)
        return pd.read_csv(Path(folder, "index.csv")), peak[0]


def gam() -> Iterator[dict[str, Any]]:
    """A Tweedie GAM of 100,000 records with its index, against the bam call alone."""
    data = longline(100_000)
    # A busy machine only adds time, so the two take turns and the quickest run of each counts.
    plain, package = zip(*((_plain(data), _package(data)[1:]) for _ in range(3)), strict=True)
    theirs, their_gb = min(plain, key=lambda run: run[0]["seconds"].iloc[0])
    ours, cost = min(package, key=lambda run: run[1]["package s"])
    seconds = theirs["seconds"].iloc[0]
    estimate = ((ours["estimate"] - theirs["estimate"]) / theirs["se"]).abs().max(skipna=False)
    error = (ours["se"] / theirs["se"] - 1).abs().max(skipna=False)
    yield {
        **{"rows": len(data), "bam s": seconds, "bam GB": their_gb, **cost},
        **{"time x": cost["package s"] / seconds, "index gap (SE)": estimate, "SE gap": error},
        "agrees": estimate < 0.01 and error < 0.005,
    }


def gam_million() -> Iterator[dict[str, Any]]:
    """The same GAM and index from a million records."""
    fit, _, cost = _package(longline(1_000_000))
    yield {"rows": fit.nobs, **cost, **fit.family_params, "agrees": fit.converged}
