"""Where a plain mgcv call misleads. Each test shows R's trap, and that a fit avoids it."""

import numpy as np
import pytest

import pyglmmtmb as pg
from tests.parity import grid
from tests.parity.cases import CURVE, CYCLE, FLEET, SEASON
from tests.parity.samples import samples

GROUNDS = samples()["grounds"]
GAPPY = GROUNDS.query("not (year == 2003 and area == 'B')")
BARREN = GROUNDS.assign(catch=lambda d: d["catch"] * (d["year"] != 2002))
# One vessel never has a catch, so the positive part lacks its level.
UNLUCKY = GROUNDS.assign(sparse=lambda d: d["sparse"] * (d["licence"] != 109))
# A few huge catches part Pearson's dispersion from the likelihood's.
SPIKY = GROUNDS.assign(size=lambda d: d["size"] * np.where(d.index % 40, 1, 12))
NESTED = "normal ~ year + s(east, k = 5) + s(east, north, k = 15)"

TRAPS = """
suppressMessages(library(mgcv))
for (name in c("grounds", "gappy", "barren", "unlucky", "spiky")) {
  assign(name, transform(get(name), year = factor(year)))
}
found <- list()
reml <- function(...) gam(..., method = "REML")
curve <- function(y, more = ~.) update(update(y, . ~ year + area + s(x, k = 6)), more)
errors <- function(V) sqrt(diag(V))[2:4]

m <- reml(normal ~ year * area + s(x, k = 6), data = gappy)
found$empty <- predict(m, data.frame(year = 2003, area = "B", x = 0))
found$known <- predict(m, data.frame(year = 2003, area = "A", x = 0), se.fit = TRUE)
found$barren <- coef(reml(curve(catch ~ 1), Tweedie(1.4, "log"), barren))[2]
found$rest <- coef(reml(curve(catch ~ 1), Tweedie(1.4, "log"), subset(barren, year != 2002)))[2:3]

offsets <- count ~ year + s(x, k = 6) + offset(log(effort)) + offset(log(precision))
found$second <- max(abs(suppressWarnings(reml(offsets, poisson, grounds))$offset -
                          log(grounds$effort * grounds$precision)))
found$both <- fitted(gam(count ~ year + s(x, k = 6), poisson, grounds, method = "REML",
                         offset = log(effort * precision)))

m <- bam(normal ~ year + s(east, north, k = 15), data = grounds, discrete = TRUE)
found$exact <- predict(m, dense <- transform(dense, year = factor(year)), discrete = FALSE)
found$rounded <- predict(m, dense)

found$slope <- length(coef(reml(normal ~ s(licence, bs = "re"), data = grounds)))
caught <- droplevels(transform(subset(unlucky, sparse > 0), licence = factor(licence)))
m <- reml(curve(sparse ~ 1, ~ . + s(licence, bs = "re")), Gamma("log"), caught)
found$caught <- fitted(m)

fleet <- curve(size ~ 1, ~ . + s(vessel, bs = "re"))
found$gcv <- gam(fleet, Gamma("log"), spiky)$method == "GCV"
m <- reml(fleet, Gamma("log"), spiky)
found$years <- coef(m)[2:4]
found$Vp <- errors(m$Vp)
found$Vc <- errors(m$Vc)
found$scales <- c(m$sig2, m$reml.scale)
found$aic <- AIC(m)

nested <- normal ~ year + s(east, k = 5) + s(east, north, k = 15)
found$refused <- inherits(try(bam(nested, data = grounds, discrete = TRUE), TRUE), "try-error")
found$nested <- tryCatch(fitted(bam(nested, data = grounds)), error = function(e) NA)
for (name in names(found)) out(name, as.double(unlist(found[[name]])))
"""


def gam(formula, data=GROUNDS, **options):
    return pg.fit(formula, data, **{"engine": "mgcv", "factors": ["year"], **options})


@pytest.fixture(scope="module")
def dense():
    """More places than bam keeps apart."""
    rng = np.random.default_rng(1)
    east, north = rng.uniform(0, 3, (2, 12_000))
    return GROUNDS[["year"]].sample(12_000, replace=True, random_state=1).assign(
        east=east, north=north
    )  # fmt: skip


@pytest.fixture(scope="module")
def plain(plain_r, dense):
    frames = {"grounds": GROUNDS, "gappy": GAPPY, "barren": BARREN, "unlucky": UNLUCKY}
    found = plain_r(TRAPS, spiky=SPIKY, dense=dense, **frames)
    return {name: table["x"].to_numpy() for name, table in found.items()}


@pytest.fixture(scope="module")
def spiky():
    return gam(f"size ~ {FLEET}", SPIKY, family="gamma")


def test_an_empty_cell_is_not_predicted(plain):
    assert np.isfinite(plain["empty"])
    with pytest.warns(pg.DataWarning, match="rank deficient"):
        fit = gam("normal ~ year * area + s(x, k = 6)", GAPPY)
    with pytest.raises(pg.EstimabilityError):
        pg.index(fit, "year", over="area")
    table = pg.index(fit, "year", by="area", at={"x": 0}, empty="nan").table
    cells = table.set_index(["year", "area"])[["estimate", "se"]]
    assert cells.index[cells["estimate"].isna()].tolist() == [(2003, "B")]
    assert cells.loc[2003, "A"].to_numpy() == pytest.approx(plain["known"], rel=1e-4)


def test_a_year_of_zeros_is_at_its_limit(plain):
    assert -np.inf < plain["barren"] < -10
    with pytest.warns(pg.DataWarning, match="zero"):
        fit = gam(f"catch ~ {CURVE}", BARREN, family=pg.Tweedie(1.4))
    assert fit.predict(BARREN.query("year == 2002"))["estimate"].max() < 1e-8
    with pytest.warns(pg.DataWarning, match="Every catch is zero in year 2002"):
        index = pg.index(fit, "year", relative_to=2001).table["estimate"].to_numpy()
    assert index == pytest.approx([1, np.nan, *np.exp(plain["rest"])], rel=1e-5, nan_ok=True)


def test_every_offset_is_in_the_fit_and_its_predictions(plain):
    assert plain["second"] > 0.1
    formula = "count ~ year + s(x, k = 6) + offset(log(effort)) + offset(log(precision))"
    found = gam(formula, family="poisson").predict(GROUNDS)["estimate"]
    assert found.to_numpy() == pytest.approx(plain["both"], rel=1e-5)


def test_january_is_not_december_in_silence(recwarn):
    ends = GROUNDS.iloc[[0, 0]].assign(month=[1, 12])
    apart = gam(f"normal ~ year + {SEASON}", knots=CYCLE).predict(ends)["estimate"]
    assert not recwarn.list
    assert np.ptp(apart) > 1e-3
    with pytest.warns(pg.DataWarning, match=r"joins month 1 to 12.*\[0.5, 12.5\]"):
        joined = gam(f"normal ~ year + {SEASON}").predict(ends)["estimate"]
    assert np.ptp(joined) < 1e-10


def test_new_records_are_never_rounded(plain, dense):
    assert np.abs(plain["rounded"] - plain["exact"]).max() > 1e-3
    fit = gam("normal ~ year + s(east, north, k = 15)", control={"discrete": True})
    assert fit.predict(dense)["estimate"].to_numpy() == pytest.approx(plain["exact"], abs=1e-6)
    assert fit.predict(dense[:1])["estimate"].iloc[0] == pytest.approx(plain["exact"][0], abs=1e-6)


def test_a_numbered_vessel_is_a_group_though_a_part_lacks_it(plain):
    assert plain["slope"] == 2
    fit = gam(f"sparse ~ {CURVE} + s(licence, bs = 're')", UNLUCKY, family="delta_gamma")
    assert len(fit.ranef("presence").query("group == 'licence'")) == 15
    found = fit.predict(UNLUCKY.query("sparse > 0"), scale="conditional")["estimate"]
    assert found.to_numpy() == pytest.approx(plain["caught"], rel=1e-4)


def test_the_default_is_reml(plain, spiky):
    assert plain["gcv"] == 1
    assert "gam; REML" in str(spiky.summary())
    assert spiky.fixef()["estimate"].to_numpy()[1:4] == pytest.approx(plain["years"], abs=1e-6)


def test_errors_take_the_smoothness_as_known_which_hardly_touches_the_years(plain, spiky):
    errors = spiky.fixef()["se"].to_numpy()[1:4]
    assert errors == pytest.approx(plain["Vp"], rel=1e-6)
    assert errors == pytest.approx(plain["Vc"], rel=0.01)


def test_the_gamma_dispersion_is_that_of_the_errors(plain, spiky):
    pearson, likelihood = plain["scales"]
    assert pearson > 1.3 * likelihood
    assert spiky.family_params["sigma"] ** 2 == pytest.approx(pearson, rel=1e-6)


@pytest.mark.parametrize(("response", "family"), [("catch", "tweedie"), ("clumped", "nbinom2")])
def test_a_familys_own_parameters_are_glmmtmbs(response, family):
    ours, theirs = (
        gam(f"{response} ~ year + area + x", family=family, reml=False, engine=engine)
        for engine in ("mgcv", "glmmtmb")
    )
    assert ours.loglik == pytest.approx(theirs.loglik, abs=grid.LOGLIK)
    ours, theirs = (fit.parameters.query("kind != 'cond'") for fit in (ours, theirs))
    assert ((ours["estimate"] - theirs["estimate"]).abs() < grid.ESTIMATE * theirs["se"]).all()
    assert ours["se"].to_numpy() == pytest.approx(theirs["se"].to_numpy(), rel=grid.ERROR)


def test_a_conditional_aic_is_not_ranked_against_a_marginal_one(plain, spiky):
    assert spiky.aic == pytest.approx(plain["aic"][0], abs=grid.LOGLIK)
    marginal = gam(f"size ~ {FLEET}", SPIKY, family="gamma", engine="glmmtmb")
    with pytest.raises(pg.SpecError, match="conditional"):
        pg.compare({"gam": spiky, "glmm": marginal})


def test_nested_smooths_go_to_bam_unrounded(plain):
    assert plain["refused"] == 1
    with pytest.raises(pg.SpecError, match=r"cannot round.*Use ti\(\)"):
        gam(NESTED, control={"discrete": True})
    if np.isnan(plain["nested"]).all():
        with pytest.raises(pg.SpecError, match="bam cannot fit one smooth nested in another"):
            gam(NESTED, control={"bam": True})
        return
    fit = gam(NESTED, control={"bam": True})
    assert "Engine:     bam; REML" in str(fit.summary())
    assert fit.predict(GROUNDS)["estimate"].to_numpy() == pytest.approx(plain["nested"], abs=1e-5)


@pytest.mark.slow
def test_a_large_logbook_can_have_nested_smooths_on_every_version():
    rng = np.random.default_rng(1)
    east, north = rng.uniform(0, 3, (2, 20_000))
    truth = np.sin(east) + 0.2 * east * north
    data = {"east": east, "north": north, "y": rng.normal(truth, 0.3)}
    fit = pg.fit("y ~ s(east, k = 5) + s(east, north, k = 15)", data, engine="mgcv")
    assert np.std(fit.predict(data)["estimate"] - truth) < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_factor_smooth_beside_its_main_smooth_goes_to_bam():
    formula = "normal ~ year + s(x, k = 5) + s(x, area, bs = 'fs', k = 5)"
    big, small = (gam(formula, control={"bam": bam}).fixef()[1:4] for bam in (True, False))
    assert ((big["estimate"] - small["estimate"]).abs() < grid.ESTIMATE * small["se"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("response", "family"), [("catch", "tweedie"), ("clumped", "nbinom2")])
def test_a_variance_has_the_same_error_from_bam_as_from_gam(response, family):
    """gam.vcomp's is out by half, as it takes bam's Hessian for gam's."""
    fits = (gam(f"{response} ~ {FLEET}", family=family, control={"bam": x}) for x in (True, False))
    big, small = (fit.parameters.query("kind == 'theta'")["se"].iloc[0] for fit in fits)
    assert big == pytest.approx(small, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", ["s(x, by = area, k = 5)", "s(x, area, bs = 'fs', k = 5)"])
def test_a_level_that_has_no_catch_leaves_the_others_as_they_are(smooth):
    data = GROUNDS.assign(sparse=lambda d: d["sparse"] * (d["area"] != "C"))
    formula, others = f"sparse ~ year + area + {smooth}", data.query("area != 'C'")
    with pytest.warns(pg.DataWarning):
        found = gam(formula, data, family="delta_gamma").predict(data)["estimate"]
    alone = gam(formula, others, family="delta_gamma").predict(others)["estimate"]
    assert found[others.index].to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-4)
    assert found.drop(others.index).max() < 1e-8


def test_a_curve_with_no_records_is_refused():
    data = GROUNDS.assign(sparse=lambda d: d["sparse"] * (d["area"] != "C"))
    with pytest.raises(pg.DataError, match=r"no records for C in s\(x, by = area\)\. Add area"):
        gam("sparse ~ year + s(x, by = area)", data, family="delta_gamma", presence="~ year")
