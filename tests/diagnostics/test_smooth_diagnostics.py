"""Smooths in tables, checks, questions and plots, against plain mgcv and planted faults."""

import matplotlib
import numpy as np
import pytest
from smooth_fishery import fishery, fitted, flagged

import pyglmmtmb as pg
from pyglmmtmb.diagnostics.smooths import concurvities
from pyglmmtmb.indices.questions.misfit import Working
from pyglmmtmb.report.plots.smooths import smooths as draw
from pyglmmtmb.results import smooth_terms

matplotlib.use("Agg")

TERMS = "year + s(depth, k=8) + s(month, bs='cc', k=6) + te(X, Y, k=4) + s(vessel, bs='re')"
KNOTS = {"month": [0.5, 12.5]}
IN_R = """
library(mgcv)
d$year <- factor(d$year)
gamma <- Gamma("log")
knots <- list(month = c(0.5, 12.5))
terms <- catch ~ year + s(depth, k = 8) + s(month, bs = "cc", k = 6) + te(X, Y, k = 4) +
  s(vessel, bs = "re") + offset(log(hooks))
m <- gam(terms, gamma, d, knots = knots, method = "REML")
out("table", cbind(summary(m)$s.table, k = k.check(m)[, 1]))
parts <- predict(m, type = "terms")[, -1]
out("influence", apply(parts, 2, function(x) exp(tapply(x - mean(x), d$year, mean))))
working <- d$catch / fitted(m) - 1
out("partial", parts[, 1] + working)
line <- transform(d[rep(1, 200), ], depth = seq(min(d$depth), max(d$depth), length.out = 200))
curve <- predict(m, line, type = "terms", se.fit = TRUE)
out("curve", cbind(y = curve$fit[, "s(depth)"], se = curve$se.fit[, "s(depth)"]))
side <- function(x) seq(min(x), max(x), length.out = 60)
grid <- cbind(expand.grid(X = side(d$X), Y = side(d$Y)), d[1, !names(d) %in% c("X", "Y")])
out("surface", cbind(z = predict(m, grid, type = "terms")[, "te(X,Y)"],
                     far = exclude.too.far(grid$X, grid$Y, d$X, d$Y, 0.1)))

# One more column in the working model, with the smoothness held.
d$z <- predict(m) - log(d$hooks) + working
more <- gam(reformulate(c(labels(terms(terms)), "log(hooks)"), "z"), data = d, knots = knots,
            sp = m$sp, scale = m$sig2)
out("step", c(coef(more)["log(hooks)"], more$Vp[7, 7]))

basis <- predict(m, type = "lpmatrix")[, grep("^te", names(coef(m)))]
out("canonical", cancor(basis, model.matrix(~ year, d)[, -1])$cor[1]^2)

g <- gam(log(catch / hooks) ~ year + s(depth) + s(hooks, k = 5), data = d, method = "REML")
X <- model.matrix(g)
out("gaussian", t(sapply(g$smooth, function(s) {
  i <- s$first.para:s$last.para
  test <- mgcv:::testStat(coef(g)[i], X[, i], g$Vp[i, i], sum(g$edf1[i]), type = 1)
  c(edf = sum(g$edf[i]), ref_df = sum(g$edf1[i]), statistic = test$stat, p_value = test$pval)
})))

both <- list(gam(some ~ year + s(depth, by = area, k = 6) + area + offset(log(hooks)), gamma,
                 d[d$some > 0, ], method = "REML"),
             gam(some > 0 ~ year + s(depth, by = area, k = 6) + area, binomial, d, method = "REML"))
out("delta", unname(do.call(rbind, lapply(both, function(m) summary(m)$s.table))))
"""


@pytest.fixture(scope="module")
def data():
    return fishery()


@pytest.fixture(scope="module")
def gam(data):
    return fitted(TERMS, data, knots=KNOTS)


@pytest.fixture(scope="module")
def delta(data):
    return fitted("year + area + s(depth, by=area, k=6)", data, "some", family="delta_gamma")


@pytest.fixture(scope="module")
def in_r(plain_r, data):
    return plain_r(IN_R, d=data)


def test_the_table_is_mgcvs(gam, delta, in_r):
    table, tests = gam.smooths(), ["edf", "ref_df", "statistic", "p_value"]
    assert table["term"].tolist() == in_r["table"].index.tolist()
    np.testing.assert_allclose(table[[*tests, "k"]], in_r["table"], rtol=1e-4, atol=1e-8)
    assert table["k_ok"].all() and set(table["test"]) == {"F"}
    table = delta.smooths()
    assert table["component"].tolist() == ["cond", "cond", "presence", "presence"]
    assert table["test"].tolist() == ["F", "F", "chi-square", "chi-square"]
    np.testing.assert_allclose(table[tests], in_r["delta"], rtol=1e-3, atol=1e-6)


def test_glmmtmbs_smooths_have_mgcvs_degrees_of_freedom(data, in_r):
    formula = "log(catch / hooks) ~ year + s(depth) + s(hooks, k=5)"
    table = pg.fit(formula, data, factors=["year"], engine="glmmtmb", reml=True).smooths()
    wanted = in_r["gaussian"]
    np.testing.assert_allclose(table[["edf", "ref_df"]], wanted[["edf", "ref_df"]], atol=0.01)
    np.testing.assert_allclose(table["statistic"], wanted["statistic"], rtol=0.01, atol=0.01)
    np.testing.assert_allclose(table["p_value"], wanted["p_value"], atol=0.01)


def test_a_fit_without_smooths_has_an_empty_table(tweedie_fit):
    assert tweedie_fit.smooths().empty and "Smooths" not in tweedie_fit.summary()
    with pytest.raises(pg.SpecError, match="no smooth to draw"):
        draw(tweedie_fit)


def test_the_summary_says_what_ran(gam, data):
    shown = gam.summary()
    assert all(text in shown for text in ("gam; REML", "conditional", "Smooths:", "te(X,Y)"))
    quick = fitted("year + s(depth)", data, control={"discrete": True})
    assert "bam, discrete covariates; REML" in quick.summary()


def test_a_sound_gam_is_quiet(gam):
    assert not flagged(pg.check(gam))
    assert not pg.index(gam, "year").messages
    assert pg.quantile_residuals(gam, n=60).ok


@pytest.mark.parametrize("engine", ["mgcv", pytest.param("glmmtmb", marks=pytest.mark.slow)])
def test_a_basis_that_is_too_small(data, engine):
    wavy = data.assign(catch=data["catch"] * np.exp(0.7 * np.sin(data["depth"] / 25)))
    found = flagged(pg.check(fitted("year + s(depth, k=3)", wavy, engine=engine)))
    assert list(found) == ["basis size"] and found["basis size"].startswith("warn: s(depth)")
    assert fitted("year + s(depth, k=20)", wavy, engine=engine).smooths()["k_ok"].all()


def test_concurvity_is_a_canonical_correlation(gam, in_r):
    found = {term: share for term, _, share in concurvities(gam, "year", ["year"])}
    adjusted = 1 - (1 - in_r["canonical"].iloc[0, 0]) * 599 / (599 - 15)
    assert found["te(X,Y)"] == pytest.approx(adjusted, rel=1e-6)


def test_a_smooth_that_can_stand_in_for_the_years(data):
    """In one year alone the fleet fished deeper, so depth is not tied to the years as a whole."""
    moved = data.assign(depth=data["depth"] + 420 * (data["year"] == 2014))
    fit = fitted("year + s(depth)", moved, engine="mgcv")
    assert flagged(pg.check(fit))["concurvity"].startswith("warn: s(depth) can stand in")


def test_a_smooth_that_repeats_a_term_is_drawn_without_that(data):
    with pytest.warns(pg.DataWarning, match="rank deficient"):
        fit = fitted("year + depth + s(depth)", data, engine="mgcv")
    checks = pg.check(fit)
    assert checks.ok and list(flagged(checks)) == ["concurvity"]
    x, y = draw(fit).lines[1].get_data()
    assert abs(np.corrcoef(data["depth"], np.interp(data["depth"], x, y))[0, 1]) < 1e-3


def test_a_scoring_step_has_mgcvs_penalties(gam, data, in_r, monkeypatch):
    slope, variance = in_r["step"].iloc[:, 0]
    added = np.log(data[["hooks"]].to_numpy())
    step = Working(gam, "cond").add(added)
    assert step.coefficients[0] == pytest.approx(slope, abs=0.01 * variance**0.5)
    assert 1 / step.information[0, 0] == pytest.approx(variance, rel=0.01)
    monkeypatch.setattr(smooth_terms, "MOST_ROWS", 300)
    rounded = Working(gam, "cond").add(added)
    assert rounded.coefficients[0] == pytest.approx(slope, abs=0.1 * variance**0.5)


def test_influence_is_that_of_mgcvs_terms(gam, in_r):
    np.testing.assert_allclose(pg.influence(gam, "year").annual, in_r["influence"], rtol=1e-5)


def test_curves_and_surfaces_are_mgcvs(gam, in_r):
    depth, _, place = draw(gam, residuals=True)
    y, se = in_r["curve"].to_numpy().T
    np.testing.assert_allclose(depth.lines[1].get_ydata(), y, atol=1e-5)
    band = depth.collections[0].get_paths()[0].vertices[1:201, 1]
    np.testing.assert_allclose(band, y - 1.959964 * se, atol=1e-5)
    np.testing.assert_allclose(depth.lines[2].get_ydata(), in_r["partial"].iloc[:, 0], atol=1e-4)
    drawn, (z, far) = place.collections[0].get_array().ravel(), in_r["surface"].to_numpy().T
    assert far.any() and (drawn.mask == far).all()
    np.testing.assert_allclose(drawn.compressed(), z[far == 0], atol=1e-4)


def test_each_level_has_its_own_records(delta, data):
    east, _ = draw(delta, "depth", component="cond")
    caught = data.query("some > 0 and area == 'East'")
    assert east.lines[2].get_xdata().tolist() == sorted(caught["depth"])
    assert len(draw(delta, "s(depth):areaWest", component="presence", records=False).lines) == 2
    with pytest.raises(pg.SpecError, match="no smooth 'dept'"):
        draw(delta, "dept")
    with pytest.raises(pg.SpecError, match="too_far"):
        draw(delta, too_far=0)


def test_empty_cells_and_a_year_of_zeros(data):
    holed = data.query("year != 2013 or area != 'East'")
    with pytest.warns(pg.DataWarning, match="rank deficient"):
        fit = fitted("year * area + s(depth, k=6)", holed, engine="mgcv")
    with pytest.raises(pg.EstimabilityError, match="year 2013, area East"):
        pg.index(fit, "year", over="area")
    blank = data.assign(n=data["catch"].round().mask(data["year"] == 2013, 0))
    with pytest.warns(pg.FitWarning):
        fit = fitted("year + s(depth, k=6)", blank, "n", family="poisson", engine="mgcv")
    with pytest.warns(pg.DataWarning, match="Every catch is zero in year 2013"):
        assert pg.index(fit, "year").table["estimate"].isna().tolist().index(True) == 2


@pytest.mark.slow
def test_a_fleet_that_turns_over(logbook):
    """mgcv's score test is near glmmTMB's, and its advice mends the index."""
    formula = "catch ~ year + area + s(depth, k=5) + offset(log(hooks)) + "
    given, found = {"family": "tweedie", "factors": ["year"]}, []
    for vessel in ("(1|vessel)", "s(vessel, bs='re')"):
        fit = pg.fit(formula + vessel, logbook, reml=True, **given)
        with pytest.warns(pg.DataWarning, match="tied to when each vessel fished"):
            found.append(pg.index(fit, "year").sensitivity.query("flagged")["effect"].item())
    assert fit.engine == "mgcv" and found[1] == pytest.approx(found[0], rel=0.1)
    mended = fit.model.replace(turnover={"vessel": "year"}).fit(logbook)
    assert not pg.index(mended, "year").messages
    assert len(pg.influence(mended, "year").table) == 3


@pytest.mark.slow
def test_planted_faults_in_the_index(data):
    def asked(terms, records, **options):
        with pytest.warns(pg.DataWarning):
            index = pg.index(fitted(terms, records, **options), "year")
        return index.sensitivity.query("flagged")["question"].tolist()

    rest = " + s(depth) + te(X, Y, k=4)"
    bumpy = data.assign(catch=data["catch"] * np.exp(0.5 * (data["year"] % 2)))
    assert "free times" in asked("s(year, k=3)" + rest, bumpy, factors=[])
    hooks = data["hooks"] * np.exp(0.1 * (data["year"] - 2011))
    steep = data.assign(hooks=hooks, catch=data["catch"] * hooks**1.7 / data["hooks"])
    assert asked("year" + rest, steep) == ["effort"]
    assert asked("year + s(X, Y, by=year, k=8)", fishery(moving=0.8)) == ["held values"]


@pytest.mark.slow
def test_steps_of_a_gam(gam, data, in_r):
    table = pg.steps(gam.model, data, "year").table
    alone = fitted("year + s(depth, k=8)", data, engine="mgcv")
    assert table["aic"][1] == pytest.approx(alone.aic)
    overall = np.expm1(np.log(in_r["influence"]).abs().mean())
    np.testing.assert_allclose(table["overall"][1:], overall, rtol=1e-3)


@pytest.mark.study
def test_false_alarms_and_power():
    terms, count = "year + s(depth) + s(month, k=6) + te(X, Y, k=4) + s(vessel, bs='re')", 60
    alarms, tests, found = [], [], 0
    for seed in range(count):
        data = fishery(seed=seed)
        fit = fitted(terms, data)
        alarms += flagged(pg.check(fit))
        tests += pg.quantile_residuals(fit, n=99).tests.query("verdict == 'warn'").index.tolist()
        wavy = data.assign(catch=data["catch"] * np.exp(0.5 * np.sin(data["depth"] / 25)))
        found += not fitted("year + s(depth, k=4)", wavy, engine="mgcv").smooths()["k_ok"][0]
    print(f"Of {count}: checks {alarms}, residual tests {tests}, small bases found {found}")
    assert alarms.count("basis size") + alarms.count("concurvity") <= 2 and found > count / 2
