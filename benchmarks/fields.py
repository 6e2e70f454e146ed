"""Spatial fields, with their bias-corrected totals. Times are CPU seconds."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyglmmtmb as pg
from validation.fields import FIELDS, cod_survey

from .cases import TOOTHFISH
from .measure import cpu_seconds, peak_memory, plain_r, warm_worker


def _totals(
    model: pg.Model, tows: pd.DataFrame, cells: pd.DataFrame, progress: bool = False
) -> dict[str, Any]:
    warm_worker()
    with peak_memory() as peak:
        start = cpu_seconds()
        fit = model.fit(tows, progress=progress)
        for correct in (False, True):
            pg.index(fit, "year", over=cells, total=True, bias_correct=correct)
        seconds = cpu_seconds() - start
    assert fit.model.mesh is not None
    size = {"rows": fit.nobs, "vertices": len(fit.model.mesh.vertices)}
    return size | {"s": seconds, "GB": peak[0], "agrees": fit.converged}


def cod(folder: Path | None) -> Iterator[dict[str, Any]]:
    """The Pacific cod survey's fit, totals and correction, against plain R's toothfish fit."""
    if folder is None:
        yield {"skipped": "these data are not part of the project: pass --data FOLDER"}
        return
    theirs = plain_r(TOOTHFISH.plain_r, TOOTHFISH.model, TOOTHFISH.simulate(TOOTHFISH.rows))[0]
    found, seconds = _totals(*cod_survey(folder)), theirs["cpu"].iloc[0]
    yield found | {"toothfish s": seconds, "share": found["s"] / seconds}


def fields() -> Iterator[dict[str, Any]]:
    """Tweedie fields and their totals, from 100,000 records over 25 years."""
    rng, rows = np.random.default_rng(5), 100_000
    year, (x, y) = rng.integers(25, size=rows), rng.uniform(0, 400, (2, rows))
    waves, phases = rng.normal(0, 0.025, (2, 26, 12)), rng.uniform(0, 2 * np.pi, (26, 12))
    eta = np.linspace(1, 0.3, 25)[year]
    for field, sd in ((25, 0.7), (year, 0.4)):
        angles = waves[0, field] * x[:, None] + waves[1, field] * y[:, None] + phases[field]
        eta += sd * np.cos(angles).sum(axis=1) / np.sqrt(6)
    density = pg.tweedie.simulate(np.exp(eta), 2.5, 1.4, seed=rng)
    tows = pd.DataFrame({"year": year + 2000, "X": x, "Y": y, "density": density})
    yield _totals(FIELDS, tows, pg.logbooks.grid(tows, 5), progress=True)
