"""What is built on an index has its records, times and weights. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def sets():
    rng = np.random.default_rng(1)
    year = rng.integers(0, 4, 600)
    area = rng.binomial(2, 0.2 + 0.2 * year)
    catch = rng.poisson(np.exp(0.5 * area - 0.4 * year))
    return pd.DataFrame({"year": 2000 + year, "area": area, "catch": catch})


def built_on(model, data):
    fit = model.fit(data)
    influence = pg.influence(fit, "year")
    return [
        pg.index(fit, "year", over="area").table[["estimate", "nominal"]],
        influence.annual,
        influence.distributions["area"].effects,
        pg.implied_trends(fit, "year", "area", over="area").table,
        pg.steps(model, data, "year", over="area").table[["loglik", "r2", "change", "overall"]],
    ]


@pytest.mark.parametrize("engine", ["glmmtmb", "stats"])
def test_tallied_records_count_as_the_records_do(sets, engine):
    model = pg.Model("catch ~ year + area", family="poisson", factors=["year", "area"])
    tallied = sets.value_counts().rename("sets").reset_index()
    ours = built_on(model.replace(weights="sets", engine=engine), tallied)
    for found, right in zip(ours, built_on(model, sets), strict=True):
        assert_frame_equal(found, right, rtol=1e-3)
    for kind in ("arithmetic", "ratio"):
        assert_frame_equal(
            pg.nominal(tallied, "year", catch="catch", counts="sets", kind=kind),
            pg.nominal(sets, "year", catch="catch", kind=kind),
        )


def test_trials_count_as_records_of_0_and_1_do(sets):
    data = sets.assign(met=(sets["catch"] > 0) * 1)
    cells = data.groupby(["year", "area"])["met"].agg(met="mean", trials="size").reset_index()
    model = pg.Model("met ~ year + area", family="binomial", factors=["year", "area"])
    fits = model.replace(weights="trials").fit(cells), model.fit(data)
    nominal = pg.index(fits[0], "year").table["nominal"]
    assert_allclose(nominal, data.groupby("year")["met"].mean())
    assert_frame_equal(*(pg.influence(fit, "year").annual for fit in fits), rtol=1e-5)


def test_weights_that_divide_a_variance_count_no_records(sets):
    fit = pg.fit("catch ~ year", sets.assign(w=sets["area"] + 1), weights="w", factors=["year"])
    assert_allclose(pg.index(fit, "year").table["nominal"], sets.groupby("year")["catch"].mean())


@pytest.mark.parametrize("lost", [2000, 2002])
def test_a_blank_time_is_as_if_it_had_been_removed(sets, lost):
    model = pg.Model("log(catch + 1) ~ year + area", factors=["year"])
    blank = sets.assign(catch=sets["catch"].mask(sets["year"] == lost))
    found, right = (pg.steps(model, data, "year") for data in (blank, blank.dropna()))
    assert_frame_equal(found.table, right.table)
    assert len(found.series) == 2 * 4
    assert_frame_equal(found.series.dropna(ignore_index=True), right.series)
    x, y = found.plot()[0].lines[0].get_data()
    assert_allclose(y[x != lost], right.indices["year"].table["estimate"])

    drawn, right = (pg.bootstrap(steps.indices["area"], 2, seed=1) for steps in (found, right))
    assert_frame_equal(drawn.table.dropna(ignore_index=True), right.table)


@pytest.mark.parametrize("scale", ["mean", "geometric_mean"])
def test_steps_are_scaled_over_the_times_that_the_index_has(scale):
    """Areas share one trend, so no step moves it. One area is not fished in the best year."""
    data = pd.DataFrame({"year": np.repeat([1, 2, 3, 4], 4), "area": [*"NS"] * 8})
    data["cpue"] = np.repeat([30, 5, 4, 2], 4) * np.tile([0.9, 0.9, 1.1, 1.1], 4)
    data = data.query("year > 1 or area == 'N'")
    model = pg.Model("log(cpue) ~ year * area", factors=["year"])
    steps = pg.steps(model, data, "year", over="area", empty="nan", relative_to=scale)
    assert_allclose(steps.table["change"][1:], 0, atol=1e-9)
    values = steps.series["estimate"].to_numpy().reshape(3, 4)
    assert_allclose(values, values[[2, 2, 2]])
