"""The bootstrap of an index that includes random effects, against Henderson's equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import pyglmmtmb as pg

YEARS, AREAS, VESSELS = 5, 6, 8


@pytest.fixture(scope="module")
def fishery():
    """Few records in a cell, so that its effect is shrunk by half. The last cell has none."""
    rng = np.random.default_rng(3)
    cell = np.repeat(np.arange(YEARS * AREAS - 1), 4)
    vessel = rng.integers(0, VESSELS, len(cell))
    log = rng.normal(0, 0.4, YEARS * AREAS)[cell] + rng.normal(0, 0.9, VESSELS)[vessel]
    cpue = np.exp(log + rng.normal(0, 0.7, len(cell)))
    return pd.DataFrame(
        {"year": cell // AREAS, "area": cell % AREAS, "vessel": vessel, "cpue": cpue}
    )


def test_left_out_terms_are_redrawn_and_included_ones_shrunk_once(fishery):
    fit = pg.fit("log(cpue) ~ (1|vessel) + (1|year:area)", fishery)
    index = pg.index(fit, "year", by="area", random="year:area")
    logs = np.log(pg.bootstrap(index, 40, seed=1).draws)

    variance = fit.varcomp().set_index("group")["variance"]
    cells = np.eye(YEARS * AREAS)[fishery["area"] * YEARS + fishery["year"]]
    W = np.column_stack([np.ones(len(fishery)), cells, np.eye(VESSELS)[fishery["vessel"]]])
    prior = np.repeat(
        [0, 1 / variance["year:area"], 1 / variance["vessel"]], [1, YEARS * AREAS, VESSELS]
    )
    C = linalg.inv(W.T @ W / variance["Residual"] + np.diag(prior))
    rows = np.eye(len(C))[1 : 1 + YEARS * AREAS] + np.eye(len(C))[0]
    predicted = rows @ C @ W.T @ np.log(fishery["cpue"]) / variance["Residual"]

    assert logs.var().mean() == pytest.approx(np.diag(rows @ C @ rows.T).mean(), rel=0.3)
    assert np.polyfit(predicted, logs.mean(), 1)[0] == pytest.approx(1, abs=0.1)
    apart = logs.sub(logs.mean(axis=1), axis=0)
    assert apart.iloc[:, -1].std() == pytest.approx(variance["year:area"] ** 0.5, rel=0.3)

    held = np.log(pg.bootstrap(index, 12, seed=1, conditional=True).draws)
    assert held.mean(axis=1).std() < 0.6 * (variance["vessel"] / VESSELS) ** 0.5
    assert np.polyfit(predicted, held.mean(), 1)[0] == pytest.approx(1, abs=0.2)


def test_each_draw_is_a_series_of_the_same_kind(fishery):
    """A delta model, in which some cells have no catch and so no effect in the positive part."""
    rng = np.random.default_rng(2)
    chance = rng.beta(1.5, 1, YEARS * AREAS)[fishery["year"] * AREAS + fishery["area"]]
    data = fishery.assign(cpue=fishery["cpue"] * (rng.random(len(fishery)) < chance))
    fit = pg.fit("cpue ~ (1|year:area)", data, family="delta_lognormal")
    options = {"random": "year:area", "over": "area"}
    relative = pg.bootstrap(pg.index(fit, "year", relative_to="mean", **options), 3, seed=1)
    assert_allclose(relative.draws.mean(axis=1), 1)
    met = pg.bootstrap(pg.index(fit, "year", part="encounter", **options), 3, seed=1).draws
    assert ((met > 0) & (met < 1)).all(axis=None)
