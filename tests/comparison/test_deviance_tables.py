"""Likelihood-ratio tables, candidate distributions and intervals, against plain R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
YEAR = {"factors": ["year"]}
PLAIN = """
d$year <- factor(d$year)
random <- list(lm(sqrt(cpue) ~ year, d), lmer(sqrt(cpue) ~ year + (1|vessel), d),
               lmer(sqrt(cpue) ~ year + (1|vessel) + (1|area), d))
out("random", sapply(random, function(m) -2 * logLik(m, REML = TRUE)))
m <- lmer(log(cpue) ~ year * area + poly(depth, 2) + (1|vessel), d, REML = FALSE)
out("drop", drop1(m, test = "Chisq"))
out("f", drop1(lm(log(cpue) ~ year * area + poly(depth, 2), d), test = "F"))
out("fixed", anova(lmer(log(cpue) ~ year + (1|vessel), d),
                   lmer(log(cpue) ~ year + area + (1|vessel), d)))
out("glm", anova(glm(cpue ~ year + area, statmod::tweedie(1.3, 0), d), test = "Chisq"))
m <- lmer(Reaction ~ Days + (Days|Subject), sleepstudy)
out("sleep", sleepstudy); out("profile", confint(m, quiet = TRUE))
out("poisson", confint(glm(round(cpue / 50) ~ area, poisson, d)))
"""


@pytest.fixture(scope="module")
def r(plain_r, positive):
    return plain_r(PLAIN, d=positive)


@pytest.mark.slow
def test_random_terms_are_added_by_reml_with_the_boundary_p_value(positive, r):
    table = pg.add_terms(
        pg.Model("sqrt(cpue) ~ year", **YEAR), positive, ["(1|vessel)", "+ (1|area)"]
    )
    deviance = r["random"]["x"].to_numpy()
    assert_allclose(table["deviance"], deviance, atol=1e-4)
    plain = stats.chi2.sf(-np.diff(deviance), 1)
    assert_allclose(table[["p_value", "p_boundary"]][1:], np.c_[plain, plain / 2], rtol=1e-3)


def test_fixed_terms_are_added_by_ml_on_the_same_records(positive, r):
    model = pg.Model("log(cpue) ~ year + (1|vessel)", **YEAR)
    table = pg.add_terms(model, positive, ["area"])
    assert_allclose(
        table.loc[1, ["statistic", "df_change", "p_value"]].astype(float),
        r["fixed"].iloc[1, -3:],
        1e-4,
    )
    assert table["p_boundary"][1] == table["p_value"][1]
    gappy = positive.assign(area=positive["area"].mask(positive["month"] == 3))
    with pytest.warns(pg.DataWarning, match="Every fit leaves them out"):
        table = pg.add_terms(model, gappy, ["area"])
    assert table["loglik"][0] == pytest.approx(model.replace(reml=False).fit(gappy.dropna()).loglik)


def test_a_glm_gives_its_analysis_of_deviance(positive, r):
    model = pg.Model("cpue ~ 1", family=pg.Tweedie(1.3), engine="stats", **YEAR)
    table = pg.add_terms(model, positive, ["year", "area"])
    assert_allclose(
        table[["change", "deviance", "p_value"]], r["glm"].iloc[:, [1, 3, 4]], rtol=1e-3
    )


def test_drop_terms_equals_drop1(positive, r):
    table = pg.drop_terms(
        pg.fit("log(cpue) ~ year*area + poly(depth, 2) + (1|vessel)", positive, **YEAR)
    )
    assert table["term"].tolist() == ["(none)", "poly(depth, 2)", "year:area", "(1 | vessel)"]
    assert_allclose(table[["df_change", "aic", "statistic", "p_value"]][:3], r["drop"], rtol=1e-4)


def test_wald_tests_equal_the_f_tests_of_drop1(positive, r):
    fit = pg.fit("log(cpue) ~ year*area + poly(depth, 2)", positive, **YEAR)
    assert_allclose(pg.wald(fit)[["df", "f", "p_value"]], r["f"].iloc[1:, [0, 4, 5]], rtol=1e-6)
    assert pg.wald(fit, "area:year", df=12)["p_value"][0] == pytest.approx(
        stats.f.sf(r["f"].iloc[2, 4], 10, 12)
    )


def test_a_slope_with_its_covariance_gets_the_mixture(r):
    small, large = (
        pg.fit(f"Reaction ~ Days + ({term}|Subject)", r["sleep"]) for term in ("1", "Days")
    )
    row = pg.anova(large, small).iloc[1]
    assert row["statistic"] == pytest.approx(
        42.837, abs=1e-3
    )  # REML criteria 1786.465 and 1743.628
    assert row["p_boundary"] == pytest.approx(stats.chi2.sf(row["statistic"], [1, 2]).mean())


@pytest.mark.parametrize(
    ("other", "options", "error", "message"),
    [
        (
            "log(cpue) ~ year + area + (1|vessel)",
            {},
            pg.SpecError,
            "REML fits with different fixed",
        ),
        (
            "log(cpue) ~ year + (1|vessel) + (1|area)",
            {"contrasts": {"year": "sum"}},
            pg.SpecError,
            "REML",
        ),
        (
            "log(cpue) ~ year + (1|vessel) + (1|area)",
            {"reml": False},
            pg.SpecError,
            "REML and another",
        ),
        ("log(cpue) ~ year + (1|month) + (1|area)", {}, pg.SpecError, "not nested"),
        ("sqrt(cpue) ~ year + (1|vessel) + (1|area)", {}, pg.DataError, "different responses"),
        (
            "log(cpue) ~ year + (1|vessel)",
            {"weights": "hooks"},
            pg.DataError,
            "same records and weights",
        ),
    ],
)
def test_what_cannot_be_compared_is_refused(positive, other, options, error, message):
    base = pg.fit("log(cpue) ~ year + (1|vessel)", positive, **YEAR)
    with pytest.raises(error, match=message):
        pg.anova(base, pg.fit(other, positive, **YEAR, **options))


def test_other_refusals(positive):
    with pytest.raises(pg.SpecError, match=r"not nested.*fixed effects"):
        pg.anova(pg.fit("cpue ~ depth", positive), pg.fit("cpue ~ area", positive))
    glm = pg.fit("cpue ~ 1", positive, family="gamma", engine="stats")
    with pytest.raises(pg.SpecError, match="do not measure this likelihood alike"):
        pg.anova(glm, pg.fit("cpue ~ area", positive, family="gamma"))


def test_candidate_distributions_are_compared_on_the_scale_of_the_data(positive, logbook):
    y = positive["cpue"]
    models = {
        "gamma": pg.Model("cpue ~ 1", family="gamma"),
        "lognormal": pg.Model("log(cpue) ~ 1"),
        "root": pg.Model("sqrt(cpue) ~ 1"),
    }
    expected = {
        "gamma": stats.gamma.logpdf(y, *stats.gamma.fit(y, floc=0)).sum(),
        "lognormal": stats.lognorm.logpdf(y, *stats.lognorm.fit(y, floc=0)).sum(),
        "root": (stats.norm.logpdf(y**0.5, *stats.norm.fit(y**0.5)) - np.log(2 * y**0.5)).sum(),
    }
    table = pg.compare(pg.fit_many(models, positive))
    assert table["loglik"].to_dict() == pytest.approx(expected, abs=1e-5)
    assert table["aic"].is_monotonic_increasing and table["weight"].sum() == pytest.approx(1)
    with pytest.raises(pg.SpecError, match="a probability where the other gives a density"):
        pg.compare([pg.fit("catch ~ 1", logbook, family=name) for name in ("tweedie", "gaussian")])


def test_profile_intervals_equal_lme4s_and_glms(positive, r):
    fit = pg.fit("Reaction ~ Days + (Days|Subject)", r["sleep"])
    names = [
        "sd(Subject)",
        "cor((Intercept),Days|Subject)",
        "sd(Days|Subject)",
        "sigma",
        "(Intercept)",
        "Days",
    ]
    ours = pg.confint(fit, names, method="profile")[["lower", "upper"]].to_numpy()
    theirs = r["profile"].to_numpy()
    if not abs(theirs[1]).max() < 1:  # lme4 2 lists the correlation after both SDs
        theirs = theirs[[0, 2, 1, 3, 4, 5]]
    assert_allclose(ours, theirs, rtol=1e-3)
    counts = pg.fit("round(cpue/50) ~ area", positive, family="poisson")
    assert_allclose(
        pg.confint(counts, method="profile")[["lower", "upper"]], r["poisson"], atol=1e-4
    )


def test_a_profile_that_reaches_zero_says_zero(positive):
    fit = pg.fit("log(cpue) ~ (1|month)", positive)
    assert pg.confint(fit, "sd(month)", method="profile")["lower"].iloc[0] == 0


def test_wald_intervals_are_symmetric_on_the_working_scale(tweedie_fit):
    table, parameters = pg.confint(tweedie_fit, level=0.9), tweedie_fit.parameters
    for name, parameter in (("sd(vessel)", "theta_1|vessel.1"), ("phi", "disp~(Intercept)")):
        value, se = parameters.loc[parameter, ["estimate", "se"]]
        assert_allclose(table.loc[name], np.exp(value + se * stats.norm.ppf([0.5, 0.05, 0.95])))


def test_a_term_with_a_constant_in_it_is_dropped(positive):
    small, large = (pg.fit(f"cpue ~ area{term}", positive) for term in ("", " + sin(pi*month/6)"))
    assert pg.drop_terms(large)["change"][2] == pytest.approx(small.deviance - large.deviance)


def test_structures_that_do_not_nest_are_refused(positive):
    fits = [
        pg.fit(f"log(cpue) ~ {name}(year + 0|area)", positive, **YEAR) for name in ("ar1", "diag")
    ]
    with pytest.raises(pg.SpecError, match=r"ar1\(\) is not a special case of diag"):
        pg.anova(*fits)


def test_a_sequence_says_what_its_weights_mean(positive):
    with pytest.warns(pg.FitWarning, match="counts each record hooks times"):
        pg.add_terms(pg.Model("cpue ~ 1", family="gamma", weights="hooks"), positive, ["area"])


@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
def test_a_profile_keeps_a_baseline_that_had_to_move(logbook):
    data = logbook.assign(k=(logbook["catch"] / 50).round().where(logbook["year"] > 2011, 0))
    ours, expected = (
        pg.confint(pg.fit("k ~ year", each, family="poisson", **YEAR), "year2013", method="profile")
        for each in (data, data[data["year"] > 2011])
    )
    assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
def test_a_profile_keeps_aliased_coefficients_out(positive):
    data = positive.query("not (year == 2011 and area == 'West')")
    fit = pg.fit("log(cpue) ~ year*area", data, **YEAR)
    row, n, df = fit.fixef().loc["areaWest"], fit.nobs, fit.df_resid
    # In a linear model the likelihood ratio is n log(1 + t^2/df).
    reach = row["se"] * np.sqrt(df * np.expm1(stats.chi2.ppf(0.95, 1) / n))
    limits = pg.confint(fit, "areaWest", method="profile").iloc[0]
    assert_allclose(limits, row["estimate"] + np.array([0, -reach, reach]), atol=1e-4)


@pytest.mark.filterwarnings("ignore:Every", "ignore:The design")
def test_a_term_with_an_infinite_level_has_no_wald_test(logbook):
    data = logbook.assign(catch=logbook["catch"].where(logbook["year"] != 2014, 0))
    with pytest.warns(pg.DataWarning, match="year has a level whose estimate is infinite"):
        table = pg.wald(pg.fit("catch ~ year + area", data, family="tweedie", **YEAR))
    assert table["p_value"].isna().tolist() == [True, False]
