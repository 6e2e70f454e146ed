"""What is built on a fit with turnover=, against the same model with its covariate made by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg

MODEL = pg.Model("log(cpue) ~ year + (1|vessel)", factors=["year"], turnover={"vessel": "year"})
BY_HAND = pg.Model("log(cpue) ~ year + late + (1|vessel)", factors=["year"])


@pytest.fixture(scope="module")
def fleet():
    """Simulated: later vessels are better."""
    rng = np.random.default_rng(1)
    vessel = np.repeat(np.arange(20), 12)
    year = vessel // 5 + rng.integers(0, 3, len(vessel))
    skill = 0.05 * np.arange(20) + rng.normal(0, 0.4, 20)
    data = pd.DataFrame({"vessel": vessel, "year": year, "port": rng.choice([*"ab"], len(year))})
    data["cpue"] = np.exp(skill[vessel] + rng.normal(0, 0.4, len(year)))
    data["catch"] = data["cpue"] * (rng.random(len(year)) < rng.beta(4, 2, 20)[vessel])
    return data.assign(late=data.groupby("vessel")["year"].transform("mean") - year.mean())


@pytest.fixture(scope="module")
def fits(fleet):
    return MODEL.fit(fleet), BY_HAND.fit(fleet)


def test_the_covariate_comes_and_goes_with_its_random_term(fleet, fits):
    sides = ("year + late + (1|vessel)", "late + (1|vessel)", "year", "year + (1|vessel)")
    by_hand = BY_HAND.replace(reml=False)
    right = [by_hand.replace(formula=f"log(cpue) ~ {side}").fit(fleet).loglik for side in sides]
    dropped = pg.drop_terms(fits[0])
    assert dropped["term"].tolist() == ["(none)", "year", "(1 | vessel)", "vessel_mean_year"]
    assert_allclose(dropped["loglik"], right)
    added = pg.add_terms(MODEL.replace(formula="log(cpue) ~ year"), fleet, ["(1|vessel)"])
    assert_allclose(added["loglik"], [right[2], right[0]])
    with pytest.raises(pg.SpecError, match="REML fits with different fixed effects"):
        pg.anova(fits[0], MODEL.replace(turnover=None).fit(fleet))
    assert_allclose(*(pg.wald(fit)["statistic"] for fit in fits))


def test_steps_and_influence_count_it_as_the_vessels(fleet, fits):
    found, right = (pg.influence(fit, "year").annual for fit in fits)
    assert found.columns.tolist() == ["(1 | vessel)"]
    assert_allclose(found["(1 | vessel)"], right.prod(axis=1), rtol=1e-6)
    delta = MODEL.replace(formula="catch ~ year + (1|vessel)", family="delta_lognormal")
    for model, df in ((MODEL, [7, 9]), (delta, [13, 17])):
        table = pg.steps(model, fleet, "year").table
        assert table["term"].tolist() == ["year", "(1 | vessel)"]
        assert table["df"].tolist() == df
        assert table[["change", "overall"]].iloc[1].notna().all()


def test_bootstrap_crosscheck_and_implied_trends(fleet, fits):
    cells = ("vessel", fleet[["vessel", "late"]].drop_duplicates())
    indices = (
        pg.index(fit, "year", random="vessel", over=over)
        for fit, over in zip(fits, cells, strict=True)
    )
    assert_allclose(*(pg.bootstrap(each, 2, seed=1).draws for each in indices), rtol=1e-5)
    pg.assert_parity(*fits, names={"late": "vessel_mean_year"})
    assert not pg.crosscheck(fits[0], MODEL.replace(turnover=None).fit(fleet), explain=False)
    trends = (pg.implied_trends(fit, "year", "port", data=fleet).table["estimate"] for fit in fits)
    assert_allclose(*trends, rtol=1e-6)
