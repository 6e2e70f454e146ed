"""Spatial fields: sdmTMB's totals for a real survey, and a simulated stock that moves."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import pyglmmtmb as pg

from .arithmetic.exact import series
from .checks import Check, agrees, printed
from .recovery import Study
from .scores import BIAS, COVERAGE, DRIFT, SPREAD, WARNED, Design
from .simulators.stocks import CELLS, drifting

SDMTMB = "sdmTMB 1.0.0; data of Fisheries and Oceans Canada"
FIELDS = pg.Model(
    "density ~ 0 + year + field(X, Y) + field(X, Y, by=year)", family="tweedie", factors=["year"]
)


def cod_survey(folder: Path) -> tuple[pg.Model, pd.DataFrame, pd.DataFrame]:
    """The model on sdmTMB's own mesh, the tows, and the survey's cells of 4 square km."""
    vertices, triangles, tows, cells = (
        pd.read_csv(folder / f"pcod_{name}.csv")
        for name in ("mesh_vertices", "mesh_triangles", "survey_qcs", "grid_qcs")
    )
    mesh = pg.Mesh(vertices=vertices, triangles=triangles)
    return FIELDS.replace(mesh=mesh), tows, cells[["X", "Y"]].assign(weight=4)


def pcod_fields(folder: Path) -> Iterator[Check]:
    model, tows, cells = cod_survey(folder)
    theirs = pd.read_csv(folder / "pcod_index_sdmtmb.csv").set_index("year")
    fit = model.fit(tows)
    yield printed("Pacific cod fields: log-likelihood", SDMTMB, "-6418.475798", fit.loglik)
    wanted = pd.Series([2.64148, 1.63092, 15.8855, 11.7219, 1.50918])
    found = [*fit.fields()["estimate"], fit.family_params["phi"], fit.family_params["power"]]
    name = "Pacific cod fields: two SDs, range, phi and power"
    yield agrees(name, SDMTMB, wanted, found, 1e-4 * wanted)
    own = FIELDS.replace(mesh=pg.Mesh(cutoff=10, cover=cells)).fit(tows)
    for mesh, each, shares in (("sdmTMB's", fit, (1e-4, 1e-4)), ("our", own, (0.05, 0.1))):
        plain, corrected = (
            series(pg.index(each, "year", over=cells, total=True, bias_correct=correct))
            for correct in (False, True)
        )
        for what, column, ours, share in (
            ("totals", "estimate", plain["estimate"], shares[0]),
            ("corrected totals", "bias_corrected", corrected["estimate"], shares[0]),
            ("log errors", "log_se", plain["log_se"], shares[1]),
        ):
            name = f"Pacific cod on {mesh} mesh: {what}"
            yield agrees(name, SDMTMB, theirs[column], ours, share * theirs[column])


def _designs(sampling: str, following: float) -> Iterator[Design]:
    simulate = partial(drifting, following=following)
    fields = FIELDS.replace(mesh=pg.Mesh(cutoff=20, cover=CELLS))
    areas = FIELDS.replace(formula="density ~ year + area")
    for name, model, cells in (
        ("fields", fields, CELLS.drop(columns="area")),
        ("year + area", areas, CELLS[["area", "weight"]]),
    ):
        index = partial(pg.index, time="year", over=cells, total=True, bias_correct=model is fields)
        yield Design(f"{sampling}, {name}", "Simulated truth", simulate, model, index, share=0.5)


def moving_stock(study: Study) -> Iterator[Check]:
    """Fields must find the truth from a survey. No model here knows that a fleet follows the fish,
    so those figures are measured and not judged."""
    judged, *others = *_designs("Survey", 0), *_designs("Following fleet", 1)
    yield from study.checks(judged)
    for design in others:
        for figure in (COVERAGE, SPREAD, BIAS, DRIFT, WARNED):
            yield study.measured(design, figure)
