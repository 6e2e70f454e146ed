"""A field is part of every prediction, and is no group of vessels."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from smooth_fishery import fishery, fitted, flagged

import pyglmmtmb as pg


@pytest.fixture(scope="module")
def data():
    """The fleet drifts east, while the stock tilts one way and then the other."""
    records = fishery(800, moving=0.8)
    return records[(records["X"] > 5 * (records["year"] - 2011)) | (records.index % 3 == 0)]


@pytest.fixture(scope="module")
def fit(data):
    terms = "0 + year + s(depth, k=6) + field(X, Y) + field(X, Y, by=year) + (1|vessel)"
    return fitted(terms, data, mesh=pg.Mesh(cutoff=28))


@pytest.fixture(scope="module")
def cells(data):
    return data[["X", "Y"]].iloc[:80]


def test_the_summary_has_fields_apart_from_groups(fit):
    shown = fit.summary()
    assert "Groups:     vessel: 15\n" in shown and "vertices" in shown
    assert "range" in shown.partition("Spatial fields:")[2]
    assert "field" not in shown.partition("Variance components:")[2]


def test_a_sound_analysis_is_quiet(fit, cells):
    index = pg.index(fit, "year", over=cells)
    assert not index.messages and not flagged(pg.check(index)) and not flagged(pg.check(fit))
    assert set(index.sensitivity["subject"]) == {"depth", "vessel", "hooks (cond)"}


def test_influences_add_up_to_the_predictor(fit, data):
    annual = pg.influence(fit, "year").annual
    assert annual.columns.tolist()[1:] == ["field(X,Y)", "field(X,Y,by=year)", "(1 | vessel)"]
    eta = fit.predict(scale="link")["estimate"] - np.log(data["hooks"])
    eta -= fit.fixef()["estimate"].to_numpy()[data["year"] - 2011]
    wanted = (eta - eta.mean()).groupby(data["year"]).mean()
    np.testing.assert_allclose(np.log(annual).sum(axis=1), wanted, atol=1e-8)


def test_implied_trends_find_what_a_field_takes_up(fit, data, cells):
    table = pg.implied_trends(fit, "year", "area", data=data, over=cells).table
    logs = np.log(table.pivot(index="year", columns="area", values="estimate"))
    # The halves' mean tilts are 0.8 apart.
    gap = logs["East"] - logs["West"]
    np.testing.assert_allclose(gap - gap.mean(), [0.8, -0.8, 0.4, -0.4, 0.8, -0.8], atol=0.35)


def test_a_field_is_not_drawn_as_a_random_term(fit):
    ax = pg.plots.caterpillar(fit, ax=Figure().subplots())
    assert ax.get_xlabel() == "vessel"
    with pytest.raises(pg.SpecError, match="one random term that changes"):
        pg.plots.ranef_paths(fit, "year")


@pytest.mark.slow
def test_a_fleet_that_moves_to_new_ground_each_year():
    apart = fishery(2000)
    apart = apart[(apart["X"] - 15 * (apart["year"] - 2010.2)).abs() < 10]
    found = flagged(pg.check(fitted("year + field(X, Y)", apart, mesh=pg.Mesh(cutoff=20))))
    assert "field(X,Y) can stand in" in found["concurvity"] and "tied to time" not in found


@pytest.mark.slow
def test_steps_add_each_field(fit, data, cells):
    table = pg.steps(fit.model, data, "year", over=cells).table
    assert table["term"].tolist()[2:4] == ["field(X, Y)", "field(X, Y, by = year)"]
    assert table["overall"][1:].notna().all() and table["loglik"].is_monotonic_increasing
