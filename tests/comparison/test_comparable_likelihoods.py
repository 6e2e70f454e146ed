"""Likelihoods are compared only where that means something. Data are simulated."""

import numpy as np
import pytest

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def records(logbook):
    return logbook.head(300)


def test_reml_needs_the_same_fixed_effects_in_the_presence_part(records):
    model = pg.Model("catch ~ depth", family="delta_lognormal", reml=True, presence="~ depth")
    fit = model.fit(records)
    for presence in ("~ 1", "~ I(depth / 1000)", "~ depth + offset(log(hooks))"):
        other = model.replace(presence=presence).fit(records)
        for compare in (pg.anova, lambda *fits: pg.compare(fits)):
            with pytest.raises(pg.SpecError, match="fixed effects in the presence part"):
                compare(fit, other)
    mixed = model.replace(presence="~ depth + (1|vessel)").fit(records)
    assert pg.anova(fit, mixed)["df_change"].iloc[1] == 1


def test_added_constants_compare_only_without_zeros(records):
    sides = ("log(catch + 0.1)", "log(catch + 1000)", "sqrt(catch + 0.5)", "catch")
    fits = [pg.fit(f"{side} ~ area", records) for side in sides]
    for other in fits[1:]:
        with pytest.raises(pg.SpecError, match="different constants"):
            pg.compare([fits[0], other])
    assert len(pg.compare([fits[0], pg.fit("log10(catch + 0.1) ~ depth", records)])) == 2
    caught = records[records["catch"] > 0]
    assert len(pg.compare([pg.fit(f"{side} ~ area", caught) for side in sides])) == 4


def test_a_probability_is_not_set_against_a_density(records):
    tweedie = pg.fit("catch ~ 1", records, family="tweedie")
    inflated, plain = (pg.fit("catch ~ 1", records, zi=zi) for zi in ("~ 1", None))
    shifted = pg.fit("I(catch + 1) ~ 1", records, family="tweedie")
    for other in (inflated, shifted, pg.fit("log(catch + 1) ~ 1", records)):
        with pytest.raises(pg.SpecError, match="a probability where the other gives a density"):
            pg.compare([tweedie, other])
    with pytest.raises(pg.SpecError, match="a probability where the other gives a density"):
        pg.anova(plain, inflated)


def test_a_zero_has_no_jacobian(records):
    """The log of a root is half the log, so these are one model."""
    fits = [pg.fit(f"{y} ~ 1", records, family="delta_lognormal") for y in ("catch", "sqrt(catch)")]
    assert np.ptp(pg.compare(fits)["loglik"]) < 1e-4


def test_the_same_proportions_of_other_trials_are_other_records(records):
    data = records.assign(k=records["month"])
    sides = ("cbind(k, 12 - k) ~ 1", "cbind(2 * k, 24 - 2 * k) ~ area")
    with pytest.raises(pg.DataError, match="trials"):
        pg.anova(*(pg.fit(side, data, family="binomial") for side in sides))


def test_held_values_must_nest_too(positive):
    held = pg.fit("log(cpue) ~ depth", positive, fix={"depth": 0.01})
    with pytest.raises(pg.SpecError, match="not nested"):
        pg.anova(held, pg.fit("log(cpue) ~ area", positive))
    assert pg.anova(held, pg.fit("log(cpue) ~ depth", positive))["df_change"].iloc[1] == 1
    model = pg.Model("log(cpue) ~ (1|vessel)", reml=False)
    larger = model.replace(formula="log(cpue) ~ area + (1|vessel)", fix={"theta": [1.0]})
    with pytest.raises(pg.SpecError, match="the larger holds"):
        pg.anova(model.fit(positive), larger.fit(positive))


def test_steps_blank_a_likelihood_on_another_scale(records):
    data = records.assign(k=(records["catch"] / 50).round())
    model = pg.Model("k ~ year + (1|vessel)", family="poisson", factors=["year"])
    table = pg.steps(model.replace(control={"nAGQ": 5}), data, "year").table
    assert table["aic"].notna().tolist() == [False, True]
