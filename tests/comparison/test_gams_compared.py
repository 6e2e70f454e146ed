"""GAMs in every comparison: mgcv's own numbers, or a refusal that says why."""

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg

OPTIONS = {"factors": ["year"], "engine": "mgcv"}
CYCLE = {"month": [0.5, 12.5]}
TERMS = ["s(depth, k=5)", "area", 's(month, bs="cc", k=5)']
FULL = f"cpue ~ year + {' + '.join(TERMS)}"
PLAIN = """
suppressMessages(library(mgcv)); d$year <- factor(d$year)
g <- function(f, family = Gamma("log"), method = "REML") {
  gam(f, family, d, method = method, knots = list(month = c(0.5, 12.5)))
}
forms <- list(cpue ~ year, cpue ~ year + s(depth, k=5), cpue ~ year + s(depth, k=5) + area,
              cpue ~ year + s(depth, k=5) + area + s(month, bs="cc", k=5))
"""


@pytest.fixture(scope="module")
def sets(positive):
    """Simulated catch rates with a curve in depth and a season."""
    d = positive.iloc[::2]
    curve = 0.5 * np.sin(3 * d["depth"] / d["depth"].std()) + 0.2 * np.cos(d["month"] * np.pi / 6)
    return d.assign(cpue=d["cpue"] * np.exp(curve), count=lambda d: (d["cpue"] / 20).round())


@pytest.fixture(scope="module")
def gam(sets):
    return pg.fit(FULL, sets, family="gamma", knots=CYCLE, **OPTIONS)


@pytest.fixture(scope="module")
def in_r(plain_r, sets):
    code = """
    fits <- lapply(forms, g); full <- fits[[4]]
    table <- function(fits) cbind(do.call(anova, c(fits, test = "Chisq")), aic = sapply(fits, AIC),
                                  scale = sapply(fits, `[[`, "sig2"))
    out("gamma", table(fits))
    out("nb", table(lapply(forms[1:3], function(f) g(update(f, count ~ .), nb()))))
    out("dropped", table(list(g(update(forms[[4]], ~ . - area)), full)))
    out("wald", summary(full)$pTerms.table)
    coefs <- function(x) cbind(estimate = coef(x), se = sqrt(diag(vcov(x))))
    out("coefs", coefs(full)); out("gcv", coefs(g(forms[[4]], method = "GCV.Cp")))
    """
    return plain_r(PLAIN + code, d=sets)


@pytest.mark.slow
def test_added_terms_are_anova_gam(sets, in_r):
    model = pg.Model("cpue ~ year", family="gamma", knots=CYCLE, factors=["year"], reml=True)
    ours, theirs = pg.add_terms(model, sets, TERMS), in_r["gamma"]
    np.testing.assert_allclose(ours["deviance"], theirs["Resid. Dev"], rtol=1e-6)
    np.testing.assert_allclose(ours["aic"], theirs["aic"], rtol=1e-7)
    scaled = theirs["Deviance"] / theirs["scale"].iloc[-1]
    np.testing.assert_allclose(ours["statistic"], scaled, rtol=1e-4)


@pytest.mark.slow
def test_an_estimated_size_is_tested_by_likelihood(sets, in_r):
    model = pg.Model("count ~ year", family="nbinom2", **OPTIONS)
    ours, theirs = pg.add_terms(model, sets, TERMS[:2]), in_r["nb"]
    np.testing.assert_allclose(ours["statistic"], theirs["Deviance"], rtol=1e-4)


@pytest.mark.slow
def test_knots_are_dropped_with_their_smooth(gam, in_r):
    table = pg.drop_terms(gam).set_index("term")
    assert table.loc["area", "change"] == pytest.approx(in_r["dropped"]["Deviance"].iloc[1], 1e-5)
    assert table["change"].iloc[-1] == pytest.approx(in_r["gamma"]["Deviance"].iloc[-1], 1e-5)


@pytest.mark.slow
def test_wald_tests_are_mgcvs_and_limits_leave_the_smooths_out(gam, in_r):
    table = pg.wald(gam)
    np.testing.assert_allclose(table[["f", "p_value"]], in_r["wald"][["F", "p-value"]], rtol=1e-4)
    assert list(pg.confint(gam).index) == [*gam.fixef().index, *gam.family_params]
    with pytest.raises(pg.SpecError, match=r"fit.smooths\(\)"):
        pg.wald(gam, "s(depth)")


def test_a_gam_ranks_against_lm_and_not_against_glmmtmb(sets, plain_r):
    line = pg.fit("log(cpue) ~ year + depth", sets, factors=["year"], engine="stats")
    curve = pg.fit("log(cpue) ~ s(depth, k=5)", sets, engine="mgcv")
    aic = pg.compare([line, curve]).sort_index()["aic"] - 2 * np.log(sets["cpue"]).sum()
    code = "AIC(lm(log(cpue) ~ year + depth, d), g(log(cpue) ~ s(depth, k=5), gaussian()))"
    theirs = plain_r(f"{PLAIN}out('x', {code})", d=sets)["x"]
    np.testing.assert_allclose(aic, theirs["AIC"], rtol=1e-7)
    mixed = pg.fit("log(cpue) ~ depth + (1|vessel)", sets, engine="glmmtmb", reml=False)
    for refused in (lambda: pg.compare([mixed, curve]), lambda: pg.anova(curve, mixed)):
        with pytest.raises(pg.SpecError, match=r"conditional on its smooths.*engine='mgcv'"):
            refused()


@pytest.mark.slow
def test_likelihoods_with_other_dispersions_are_not_ranked(gam, sets):
    big = gam.model.replace(control={"bam": True}).fit(sets)
    with pytest.raises(pg.SpecError, match="Pearson's dispersion"):
        pg.compare([gam, big])
    null = pg.fit("cpue ~ year", sets, family="gamma", factors=["year"], engine="stats")
    with pytest.warns(pg.FitWarning, match="favours the GAM"):
        pg.compare([gam, null])
    table = pg.anova(big, null)
    assert table["aic"].isna().all()
    assert table["change"].iloc[1] == pytest.approx(null.deviance - big.deviance)


@pytest.mark.slow
def test_what_nests_in_a_gam(gam, sets):
    def fit(side):
        return pg.fit(f"cpue ~ {side}", sets, family="gamma", **OPTIONS)

    shrunk = fit('year + s(depth, bs="ts", k=6)')
    assert pg.anova(fit("year + depth"), shrunk)["change"].iloc[1] > 0
    with pytest.raises(pg.SpecError, match="a smooth that the other lacks"):
        pg.anova(fit('s(hooks, bs="ts", k=4)'), gam)
    added = pg.anova(shrunk, fit('year + s(depth, bs="ts", k=6) + (1|vessel)')).iloc[1]
    assert added["p_value"] < 1 and np.isnan(added["p_boundary"])


def test_profiles_are_refused_with_a_way_out(sets):
    model = pg.Model("cpue ~ te(depth, month)", family=pg.Tweedie(1.5))
    with pytest.raises(pg.SpecError, match=r"pg.confint\(fit, 'power'\)"):
        pg.profile_power(model, sets, criterion="likelihood")
    with pytest.raises(pg.SpecError, match=r"ns\(x, 4\)"):
        pg.profile_link(model, sets)
    with pytest.raises(pg.SpecError, match="a GAM has no profile"):
        pg.confint(pg.fit("cpue ~ s(depth, k=4)", sets, engine="mgcv"), method="profile")


@pytest.mark.slow
def test_a_gam_is_crosschecked_with_mgcvs_coefficients(gam, in_r):
    result = pg.crosscheck(gam, in_r["coefs"])
    assert result.agrees and "smooths" in result.causes
    assert list(result.table.index) == list(gam.fixef().index)
    other = pg.crosscheck(gam, in_r["gcv"], tolerance=1e-3)
    assert not other.agrees and "smoothing_method" in other.causes
    wrong = pg.crosscheck(gam, in_r["coefs"].assign(estimate=lambda d: d["estimate"] + 0.1))
    assert not wrong.agrees and "mgcv cannot hold" in wrong.findings[-1]


@pytest.mark.slow
def test_a_delta_gam_is_crosschecked_by_parts(logbook, plain_r):
    side = 'year + s(month, bs="cc", k=5)'
    control = {"method": "GCV.Cp"}
    options = {"presence": "~ year + s(depth, k=4)", "knots": CYCLE, "control": control}
    fit = pg.fit(f"catch ~ {side}", logbook, family="delta_gamma", **options, **OPTIONS)
    code = """x <- g(catch > 0 ~ year + s(depth, k=4), binomial(), "GCV.Cp")
    out("x", cbind(estimate = c(coef(x), logLik = logLik(x))))"""
    pg.assert_parity(fit, plain_r(PLAIN + code, d=logbook)["x"], component="presence")


@pytest.mark.slow
@pytest.mark.parametrize("random", [None, "vessel"])
def test_a_gams_bootstrap_spreads_as_its_errors_say(sets, random):
    formula = "log(cpue) ~ year + s(depth, k=5) + (1|vessel)"
    fit = pg.fit(formula, sets, turnover={"vessel": "year"}, **OPTIONS)
    index = pg.index(fit, "year", relative_to="mean", random=random)
    drawn = pg.bootstrap(index, 60, seed=1)
    assert (drawn.table["se"] / index.table["se"]).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_the_published_swordfish_deviance_table(shared_data):
    sets = pd.read_csv(shared_data / "swordfish_longline_za.csv")
    published = pd.read_csv(shared_data / "swordfish_deviance_table.csv")
    model = pg.Model(
        "y ~ 1", family=pg.Tweedie(1.3), factors=["Year", "FT"], control={"method": "GCV.Cp"}
    )
    with pytest.warns(pg.DataWarning, match="joins Month 1 to 12"):
        table = pg.add_terms(
            model, sets, ["Year", 's(Month, bs="cc", k=8)', "s(Lat, Long, k=10)", "FT"]
        )
    np.testing.assert_allclose(table["deviance"][:3], published["deviance"][:3], rtol=1e-8)
    np.testing.assert_allclose(table["deviance"], published["deviance"], rtol=4e-4)


@pytest.mark.parametrize("other", ["ti(depth, month, k=4)", "s(depth, by=month, k=6)"])
def test_a_curve_is_not_nested_in_a_smooth_that_lacks_its_main_effect(sets, other):
    sides = ("s(depth, k=3)", f"depth + {other}")
    fits = [pg.fit(f"log(cpue) ~ year + {side}", sets, **OPTIONS) for side in sides]
    with pytest.raises(pg.SpecError, match="a smooth that the other lacks"):
        pg.anova(*fits)
