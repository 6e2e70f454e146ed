"""Two fits agree only if all that was given was read, was finite and was compared."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore")
LOG_GAMMA = sm.families.Gamma(sm.families.links.Log())


def check(fit, other, **settings):
    return pg.crosscheck(fit, other, explain=False, **settings)


def test_what_is_given_must_be_a_number(mixed):
    table = mixed.fixef()[["estimate", "se"]]
    blank = table.rename(columns={"se": "Std. Error"}).assign(**{"Std. Error": "NaN"})
    for other in (table.assign(se=np.nan), blank, table.assign(se=table["se"].shift())):
        assert "SE not a number" in check(mixed, other).findings[0]
    for name in ("sd(vessel)", "Residual", "logLik", "nobs"):
        assert check(mixed, [table, {name: np.nan}]).causes == ["not_finite"]
    assert check(mixed, {"x": np.nan, "areaWest": table.loc["areaWest"]}, partial=True).causes == [
        "not_finite"
    ]
    some = {**table["estimate"], "x": tuple(table.loc["x"])}
    assert check(mixed, some).agrees


def test_a_column_that_may_hold_the_errors_is_not_passed_over(mixed):
    table = mixed.fixef().rename(columns={"se": "uncertainty"})
    assert check(mixed, table).causes == ["unread"]
    assert check(mixed, table, columns={"se": "uncertainty"}).agrees
    assert check(mixed, table, ignore="uncertainty").agrees


def test_numbers_above_and_below_a_files_table_are_compared(mixed, tmp_path):
    path, table = tmp_path / "other.csv", mixed.fixef().to_csv()
    for text in ("logLik,{}\n" + table, "Run,7\n\n" + table + "\nlogLik: {}\n"):
        for error in (0, 1):
            path.write_text(text.format(round(mixed.loglik + error, 3)))
            assert check(mixed, path).agrees == (not error)


def test_a_likelihood_that_r_lacks_is_not_passed_over(trips):
    fit = pg.fit("weight ~ x", trips, family=pg.Tweedie(1.5), engine="stats")
    other = [fit.fixef(), {"logLik": -1.0}]
    assert check(fit, other).causes == ["not_compared"]
    assert check(fit, other, ignore="logLik").agrees


@pytest.mark.parametrize(
    ("family", "year"), [("poisson", 1997), ("poisson", 1999), ("binomial", 1997)]
)
def test_a_level_at_its_limit_must_be_there_in_the_other_fit(trips, family, year):
    counts = trips["count"] if family == "poisson" else (trips["count"] > 0).astype(int)
    data = trips.assign(k=counts.mask(trips["year"] == year, int(family == "binomial")))
    fit = pg.fit("k ~ year + x", data, family=family, factors=["year"])
    law = getattr(sm.families, family.title())()
    right = smf.glm("k ~ C(year) + x", data, family=law).fit().params
    assert check(fit, right).agrees
    # Move that year alone to about another's level.
    wrong = right.copy()
    if year == 1997:
        gap = right["C(year)[T.1998]"] + 0.1
        wrong += gap * ((right.index == "Intercept") * 1 - right.index.str.contains("year"))
    else:
        wrong["C(year)[T.1999]"] = right["C(year)[T.2000]"]
    assert "not_at_limit" in check(fit, wrong).causes


def test_an_error_so_large_that_anything_is_within_it(trips):
    data = trips.assign(k=trips["count"] * (trips["x"] < 1), beyond=(trips["x"] - 1).clip(0) ** 0.1)
    fit = pg.fit("k ~ beyond", data, family="poisson")
    right = smf.glm("k ~ beyond", data, family=sm.families.Poisson()).fit().params
    assert check(fit, right).agrees
    assert not check(fit, {**right, "beyond": 1.0}).agrees


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_a_variance_of_zero_is_judged_by_what_the_records_can_tell(trips, family):
    """Vessels exactly alike, and records so precise that an SD of 0.02 loses much likelihood."""
    data = trips.assign(k=np.tile(np.random.default_rng(1).poisson(5000, 40), 15))
    data["vessel"] = np.repeat(np.arange(15), 40)
    response = "cbind(k, 10000 - k)" if family == "binomial" else "k"
    model = pg.Model(f"{response} ~ 1 + (1|vessel)", family=family)
    fit = model.fit(data)
    assert fit.loglik - model.replace(fix={"theta": [np.log(0.01)]}).fit(data).loglik > 5
    assert not check(fit, [fit.fixef(), {"sd(vessel)": 0.01}]).agrees
    assert check(fit, [fit.fixef(), {"sd(vessel)": 1e-5}]).agrees


@pytest.mark.parametrize(
    ("family", "presence"), [("delta_gamma", "~ year"), ("delta_lognormal", "~ year + (1|vessel)")]
)
def test_each_half_of_a_delta_model_agrees_with_its_own_fit(trips, family, presence):
    data = trips.assign(catch=trips["weight"] * (trips["y"] > 0))
    caught = data[data["catch"] > 0]
    fit = pg.fit("catch ~ year + x", data, family=family, presence=presence, factors=["year"])
    half = smf.ols("np.log(catch) ~ C(year) + x", caught)
    if family == "delta_gamma":
        half = smf.glm("catch ~ C(year) + x", caught, family=LOG_GAMMA)
    result = pg.assert_parity(fit, half.fit(), component="cond")
    assert result.table.loc["records", "fit"] == len(caught)

    met = pg.fit(f"(catch > 0) {presence}", data, family="binomial", factors=["year"])
    assert "log-likelihood" in pg.assert_parity(fit, met, component="presence").table.index
    for total in ({"logLik": met.loglik + 1}, {"nobs": len(caught)}):
        assert not check(fit, [met.fixef(), total], component="presence").agrees


def test_a_mixed_half_and_a_hurdle(trips):
    data = trips.assign(catch=np.exp(trips["y"]) * (trips["count"] > 0), met=trips["count"] > 0)
    half = smf.mixedlm("y ~ x", data[data["met"]], groups="vessel")
    for reml in (False, True):
        fit = pg.fit("catch ~ x + (1|vessel)", data, family="delta_lognormal", reml=reml)
        pg.assert_parity(fit, half.fit(reml=reml), component="cond")
    hurdle = pg.fit("catch ~ x", data, family="gamma", zi="~ x")
    zeros = smf.logit("none ~ x", data.assign(none=1 - data["met"])).fit(disp=0)
    pg.assert_parity(hurdle, zeros, component="zi")
