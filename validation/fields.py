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
    plain, corrected = (
        series(pg.index(fit, "year", over=cells, total=True, bias_correct=correct))
        for correct in (False, True)
    )
    for what, column, ours in (
        ("totals", "estimate", plain["estimate"]),
        ("corrected totals", "bias_corrected", corrected["estimate"]),
        ("log errors", "log_se", plain["log_se"]),
    ):
        name = f"Pacific cod fields: {what}"
        yield agrees(name, SDMTMB, theirs[column], ours, 1e-4 * theirs[column])
    index = pg.index(fit, "year", over=cells, total=True, bias_correct=True)
    mesh = fit.model.mesh
    assert mesh is not None
    meshes = {
        "a finer": mesh.finer(),
        "a shifted": mesh.shifted(),
        "our own": pg.Mesh(10, cover=cells),
    }
    changes = pg.mesh_sensitivity(index, meshes, progress=False).table.iloc[1:]
    for row in changes.to_dict("records"):
        note = f"At worst {row['worst_change']:+.0%}. {row['vertices']} vertices; "
        note += f"log-likelihood {row['loglik']:.1f}."
        name = f"Pacific cod fields: mean change in corrected totals on {row['mesh']} mesh, %"
        yield Check(name, SDMTMB, ours=100 * row["mean_change"], note=note)


def _designs(sampling: str, following: float) -> Iterator[Design]:
    simulate = partial(drifting, following=following)
    fields = FIELDS.replace(mesh=pg.Mesh(cutoff=20, cover=CELLS))
    areas = FIELDS.replace(formula="density ~ year + area")
    for name, model, cells in (
        ("fields", fields, CELLS.drop(columns="area")),
        ("year + area", areas, CELLS[["area", "weight"]]),
    ):
        index = partial(pg.index, time="year", over=cells, total=True, bias_correct=model is fields)
        yield Design(
            f"{sampling}, {name}",
            "Simulated truth",
            simulate,
            model,
            index,
            beats_nominal=False,
            share=0.5,
        )


def moving_stock(study: Study) -> Iterator[Check]:
    """Fields must find the truth from a survey. No model here knows that a fleet follows the fish,
    so those figures are measured and not judged."""
    judged, *others = *_designs("Survey", 0), *_designs("Following fleet", 1)
    yield from study.checks(judged)
    for design in others:
        for figure in (COVERAGE, SPREAD, BIAS, DRIFT, WARNED):
            yield study.measured(design, figure)
