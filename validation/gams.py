"""Published GAMs on public data."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pyglmmtmb as pg

from .arithmetic.exact import series
from .checks import Check, agrees, printed
from .public import PARKER

ROOPER = "Rooper, GLMGAMRF; data of NOAA"
# The authors' cycle has mgcv's default knots, which make January and December one point.
_SWORDFISH_TERMS = ("Year", "s(Month, bs = 'cc', k = 8)", "s(Lat, Long, k = 10)", "FT")


def swordfish_gam(folder: Path) -> Iterator[Check]:
    data = pd.read_csv(folder / "swordfish_longline_za.csv")
    theirs = pd.read_csv(folder / "swordfish_deviance_table.csv")["deviance"]
    model = pg.Model(
        "y ~ 1", family=pg.Tweedie(power=1.3), factors=["Year", "FT"], control={"method": "GCV.Cp"}
    )
    ours = pg.add_terms(model, data, _SWORDFISH_TERMS, progress=False)["deviance"]
    yield agrees("Swordfish: deviance with a cyclic month", PARKER, theirs[2], ours[2], 0.001)
    yield agrees(
        "Swordfish: deviances with position, and then tactic", PARKER, theirs[3:], ours[3:],
        4e-4 * theirs[3:], "Plain mgcv 1.8-41 comes no nearer than 0.04% to these figures of 2017.",
    )  # fmt: skip
    formula = f"y ~ {' + '.join(_SWORDFISH_TERMS)} + (1|Vessel_No)"
    yield from _swordfish_index(model.replace(formula=formula, control=None).fit(data), folder)


def _swordfish_index(fit: pg.Fit, folder: Path) -> Iterator[Check]:
    """Theirs is the geometric mean over the one-degree cells with ten catches or more."""
    theirs = pd.read_csv(folder / "swordfish_index.csv").set_index("Year")
    counts = fit.data.query("y > 0")[["Lat", "Long"]].round().value_counts()
    cells = counts[counts >= 10].index.to_frame(index=False).assign(Month=5, FT=2)
    cells = cells.merge(theirs.index.to_frame(index=False), how="cross")
    link = fit.predict(cells, scale="link", random=False, se=True)
    ours = np.exp(link["estimate"].groupby(cells["Year"]).mean())
    errors = np.sqrt((link["se"] ** 2).groupby(cells["Year"]).mean())
    places = cells[["Lat", "Long"]].drop_duplicates()
    index = pg.index(fit, "Year", over=places, at={"Month": 5, "FT": 2}, relative_to="mean")
    note = "Theirs is by gamm's penalised quasi-likelihood, and ours by gam's REML."
    for name, published, found in (
        ("index in kg per 1,000 hooks", theirs["cpue"], ours),
        ("index scaled to mean 1", pg.logbooks.rescale(theirs["cpue"]), series(index)["estimate"]),
    ):
        yield agrees(f"Swordfish GAM: {name}", PARKER, published, found, 0.01 * published, note)
    gap = 100 * (errors / theirs["cpue.se"] - 1).abs().max()
    yield Check("Swordfish GAM: widest gap in a standard error, %", PARKER, ours=gap, note=note)


def ocean_perch(folder: Path) -> Iterator[Check]:
    data = pg.read_logbook(folder / "ocean_perch_goa.rda")
    habitat = ("inverts", "slope", "btemp", "bdepth")
    fit = pg.fit(
        f"juvenile_POP_CPUE ~ year + {' + '.join(f's({name}, k = 4)' for name in habitat)}", data,
        family="delta_lognormal", factors=["year"], control={"method": "GCV.Cp"},
    )  # fmt: skip
    at = {name: data[name].median() for name in habitat}
    chance, positive, whole = (
        series(pg.index(fit, "year", at=at, part=part))["estimate"]
        for part in ("encounter", "positive", "all")
    )
    mean_log = np.log(positive) - fit.family_params["sigma"] ** 2 / 2
    yield printed(
        "Ocean perch: exp(chance times mean log catch)", ROOPER,
        "1.099 1.156 1.205 1.252 1.410 1.303 1.449", np.exp(chance * mean_log),
        "That is no delta-lognormal mean, so it is rebuilt from the two parts.",
    )  # fmt: skip
    source, note = "Plain mgcv 1.8-41", "Not published: R's own result on the public data."
    chances = "0.2088289 0.2725207 0.2753905 0.2997666 0.3928464 0.3011614 0.4185341"
    means = "1.071843 1.512953 1.769821 2.070516 3.071333 2.367937 3.315240"
    yield printed("Ocean perch: chance of a catch", source, chances, chance, note)
    yield printed("Ocean perch: delta-lognormal mean", source, means, whole, note)
