"""Forward selection against R's step, and against deviances from plain glm."""

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from pyglmmtmb.comparison.scope import offered, scope_of

TERMS = ["area", "depth", "noise", "vessel", "area:depth", "year:area"]
STEP = """
path <- function(name, fit, terms, k = 2) {
  upper <- as.formula(paste("~ . +", paste(terms, collapse = "+")))
  found <- step(fit, list(lower = formula(fit), upper = update(formula(fit), upper)),
                direction = "forward", k = k, trace = 0)
  out(name, data.frame(term = sub("+ ", "", found$anova$Step, fixed = TRUE), aic = found$anova$AIC))
}
"""


def assert_path(table, theirs):
    taken = table[table["chosen"]].iloc[1:]
    assert [set(t.split(":")) for t in taken["term"]] == [
        set(t.split(":")) for t in theirs["term"].iloc[1:]
    ]
    np.testing.assert_allclose(taken["gain"], -np.diff(theirs["aic"]), atol=2e-3)


@pytest.fixture(scope="module")
def sets(logbook):
    """Simulated sets in which the areas have their own slopes in depth."""
    rng = np.random.default_rng(3)
    d = logbook.assign(noise=rng.normal(size=len(logbook)))
    slope = np.where(d["area"] == "South", 0.003, 0) * (d["depth"] - 400)
    d["cpue"] = 1000 * d["catch"] / d["hooks"] * np.exp(slope)
    return d.assign(count=(d["cpue"] / 20).round())


@pytest.fixture(scope="module")
def caught(sets):
    return sets[sets["cpue"] > 0]


@pytest.fixture(scope="module")
def in_r(plain_r, sets):
    code = f"""
    d$year <- factor(d$year); p <- d[d$cpue > 0, ]; terms <- c{tuple(TERMS)}
    first <- lm(log(cpue) ~ year, p)
    path("aic", first, terms); path("bic", first, terms, log(nrow(p)))
    path("encounter", glm(cpue > 0 ~ year, binomial, d), terms[1:3], log(nrow(d)))
    path("positive", first, terms[1:3], log(nrow(p)))
    effects <- function(fit) {{ b <- c(0, coef(fit)[2:6]); b - mean(b) }}
    out("first", t(sapply(terms[1:4], function(term) {{
      fit <- update(first, paste("~ . +", term))
      c(aic = AIC(fit), r2 = summary(fit)$r.squared,
        change = expm1(mean(abs(effects(fit) - effects(first)))))
    }})))
    """
    return plain_r(STEP + code, d=sets)


@pytest.fixture(scope="module")
def by_aic(caught):
    return pg.select(pg.Model("log(cpue) ~ year", factors=["year"]), caught, TERMS)


def test_aic_takes_the_steps_that_r_does(by_aic, in_r, caught):
    assert_path(by_aic.table, in_r["aic"])
    assert "area:depth" in by_aic.model.formula
    assert by_aic.model.fit(caught).aic == pytest.approx(by_aic.fit.aic)
    assert by_aic.fit.aic == by_aic.table.query("chosen")["aic"].iloc[-1]


def test_the_first_step_shows_every_main_effect_and_how_far_it_moves_the_index(by_aic, in_r):
    ours = by_aic.table.query("step == 1").set_index("term").sort_index()
    theirs = in_r["first"].sort_index()
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours[["aic", "deviance_explained", "change"]], theirs, rtol=1e-6)
    assert by_aic.table.query("term == 'year:area'")["change"].notna().all()


@pytest.mark.slow
def test_the_index_moves_only_once_its_time_has_joined(caught):
    table = pg.select("log(cpue) ~ 1", caught, ["factor(year)", "noise"], time="year").table
    assert table.set_index(["step", "term"])["change"].dropna().index.tolist() == [(2, "noise")]


@pytest.mark.slow
def test_bic_takes_the_steps_that_r_does(caught, in_r):
    model = pg.Model("log(cpue) ~ year", factors=["year"])
    assert_path(pg.select(model, caught, TERMS, "bic").table, in_r["bic"])


@pytest.mark.slow
def test_a_delta_models_parts_choose_apart(sets, in_r):
    model = pg.Model("cpue ~ year", family="delta_lognormal", factors=["year"])
    result = pg.select(model, sets, TERMS[:3], criterion="bic")
    for part, rows in result.table.groupby("part"):
        assert_path(rows, in_r[part])
    terms = {part: " + ".join(["year", *in_r[part]["term"][1:]]) for part in result.table["part"]}
    assert terms["encounter"] != terms["positive"]
    assert result.model.presence == f"~ {terms['encounter']}"
    assert result.model.formula == f"cpue ~ {terms['positive']}"


@pytest.mark.slow
def test_a_delta_models_deviances_are_those_of_its_parts(sets, plain_r):
    model = pg.Model("cpue ~ year", family="delta_gamma", factors=["year"])
    table = pg.select(model, sets, ["area"], criterion="deviance").table
    code = """share <- function(fit) 1 - fit$deviance / fit$null.deviance
    out("x", c(share(glm(cpue > 0 ~ factor(year) + area, binomial, d)),
               share(glm(cpue ~ factor(year) + area, Gamma("log"), d[d$cpue > 0, ]))))"""
    ours = table.query("step == 1")["deviance_explained"]
    np.testing.assert_allclose(ours, plain_r(code, d=sets)["x"]["x"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "family", "held"),
    [
        ("cpue", "tweedie", "mgcv::Tweedie(1 + plogis(first$fit$par[['psi']]), 'log')"),
        ("count", "nbinom2", "MASS::negative.binomial(sigma(first))"),
    ],
)
def test_deviance_gains_hold_the_familys_parameter(sets, plain_r, response, family, held):
    model = pg.Model(f"{response} ~ year + offset(log(hooks) / 9)", family=family, factors=["year"])
    result = pg.select(model, sets, ["noise", "area", "depth"], criterion="deviance")
    code = f"""d$year <- factor(d$year); first <- glmmTMB({model.formula}, d, family = {family})
    out("x", anova(glm({result.model.formula}, {held}, d))[["Resid. Dev"]])"""
    deviance = plain_r(code, d=sets)["x"]["x"].to_numpy()
    taken = result.table.query("chosen")
    np.testing.assert_allclose(taken["deviance_explained"], 1 - deviance[1:] / deviance[0], 1e-4)
    assert set(taken["term"][1:]) == {"area", "depth"}
    assert (result.fit.parameters["status"] == "free").all() and result.fit.family == family


@pytest.mark.slow
def test_random_terms_and_smooths_are_compared_by_ml(caught, plain_r):
    model = pg.Model("log(cpue) ~ year", factors=["year"])
    mixed = pg.select(model, caught, ["(1|vessel)", "area"]).table
    gam = pg.select(model.replace(engine="mgcv"), caught, ["s(depth, k=5)", "area"]).table
    code = """d$year <- factor(d$year)
    out("x", c(AIC(lmer(log(cpue) ~ year + area + (1|vessel), d, REML = FALSE)),
               AIC(mgcv::gam(log(cpue) ~ year + area + s(depth, k=5), data = d, method = "ML"))))"""
    ours = [table["aic"].iloc[-1] for table in (mixed, gam)]
    np.testing.assert_allclose(ours, plain_r(code, d=caught)["x"]["x"], atol=1e-3)


@pytest.mark.slow
def test_all_fits_have_the_same_records_and_a_failure_is_passed_over(caught):
    d = caught.assign(depth=caught["depth"].mask(np.arange(len(caught)) < 30), gear="line")
    d["twin"] = d["year"].astype(str)
    with pytest.warns(pg.FitWarning) as caught_warnings:
        result = pg.select("log(cpue) ~ factor(year)", d, ["depth", "gear", "twin"])
    assert [
        " ".join(str(each.message).split()[: 2 + at]) for at, each in enumerate(caught_warnings)
    ] == ["Dropped 30", "The candidate gear"]
    assert result.model.formula == "log(cpue) ~ factor(year) + depth"
    assert (result.fit.rows[0], len(result.fit.dropped)) == (30, 30)
    start = pg.fit("log(cpue) ~ factor(year)", d.iloc[30:])
    assert result.table["aic"].iloc[0] == pytest.approx(start.aic)


@pytest.mark.parametrize(
    ("candidates", "first"),
    [
        (["a*b"], ["a", "b"]),
        (["(a + b + c)^2", "a:b:c"], ["a", "b", "c"]),
        (["a/b"], ["a"]),
        (["factor(a)", "a:b"], ["factor(a)"]),
        (["a", "s(x, by=a)", "te(x, z)", "s(x)", "ti(x, z)"], ["a", "te(x, z)", "s(x)"]),
        (["(1|a)", "(1|a:b)", "(0 + x|a)", "sin(x) + cos(x)"], ["(1|a)", "sin(x) + cos(x)"]),
    ],
)
def test_an_interaction_waits_for_its_margins(candidates, first):
    assert offered(scope_of(candidates, ()), []) == first


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gaussian", {"terms": []}, "Give the candidate terms"),
        ("gaussian", {"terms": ["offset(depth)"]}, "not a term to add"),
        ("gaussian", {"terms": ["0 + area"]}, "not a term to add"),
        ("gaussian", {"threshold": 1}, "a share of the deviance"),
        ("gaussian", {"over": "aera"}, "Did you mean 'area'"),
        ("gaussian", {"time": "yaer"}, "Did you mean 'year'"),
        ("quasipoisson", {}, "no likelihood"),
        ("nbinom1", {"criterion": "deviance"}, "no deviance"),
    ],
)
def test_what_cannot_be_selected_is_refused(sets, family, options, message):
    with pytest.raises(pg.SpecError, match=message):
        pg.select(pg.Model("count ~ year", family=family), sets, **{"terms": ["area"], **options})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
def test_the_swordfish_logbooks_take_the_steps_that_r_does(shared_data, plain_r):
    d = pd.read_csv(shared_data / "swordfish_longline_za.csv")
    terms = ["Month", "Vessel_No", "FT", "Lat", "Long", "log(HOOKnr)", "Lat:Long", "FT:Lat"]
    code = f"""for (f in c("Year", "Month", "Vessel_No", "FT")) d[[f]] <- factor(d[[f]])
    p <- d[d$y > 0, ]; terms <- c{tuple(terms)}
    path("encounter", glm(y > 0 ~ Year, binomial, d), terms)
    path("positive", lm(log(y) ~ Year, p), terms)"""
    theirs = plain_r(STEP + code, d=d)
    factors = ["Year", "Month", "Vessel_No", "FT"]
    model = pg.Model("y ~ Year", family="delta_lognormal", factors=factors, engine="stats")
    for part, rows in pg.select(model, d, terms).table.groupby("part"):
        assert_path(rows, theirs[part])


def test_the_selection_says_at_what_size_it_measures_deviance(sets):
    start = pg.Model("count ~ year", family="nbinom2", factors=["year"])
    theta = start.fit(sets).family_params["theta"]
    said = pg.select(start, sets, ["area"]).facts["Deviance explained"]
    assert f"starting model's theta of {theta:.4g}" in said


def test_a_selection_takes_a_grid_with_regions_and_spare_columns(caught):
    grid = pd.DataFrame({"depth": [300, 500], "noise": 0, "region": ["in", "out"], "id": [1, 2]})
    start = pg.Model("log(cpue) ~ year + noise", factors=["year"])
    table = pg.select(start, caught, ["depth"], over=grid, by="region").table
    assert table["change"].iloc[1] == pytest.approx(
        pg.select(start, caught, ["depth"]).table["change"].iloc[1]
    )
