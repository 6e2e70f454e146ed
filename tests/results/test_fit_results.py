"""Data reach R unchanged, and results come back with the right labels and meanings."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyglmmtmb as pg


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype("uint32"),
        lambda x: x.astype("int64[pyarrow]"),
        lambda x: x.astype("Float64"),
        lambda x: x.map(Decimal),
        lambda x: x * 3_000_000,
        lambda x: x - x.min() - 2**31,
    ],
)
def test_every_kind_of_number_is_a_number(positive, convert):
    data = positive.assign(hooks=convert(positive["hooks"]))
    line = stats.linregress(data["hooks"].astype(float), data["catch"])
    if data["hooks"].min() < 0:
        # As in lm, a column that is constant to seven digits is aliased with the intercept.
        data["hooks"] = np.where(np.arange(len(data)) % 2, data["hooks"], 0)
        line = stats.linregress(data["hooks"], data["catch"])
    row = pg.fit("catch ~ hooks", data).fixef().loc["hooks"]
    assert_allclose(
        row[["estimate", "se", "p_value"]], [line.slope, line.stderr, line.pvalue], 1e-6
    )


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda d: pl.from_pandas(d).lazy()]
)
def test_polars_and_arrow_tables(positive, convert):
    fit = pg.fit("cpue ~ 0 + area", convert(positive))
    assert_allclose(fit.fixef()["estimate"], positive.groupby("area")["cpue"].mean())


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (pd.Categorical([9, 10, 2], categories=[9, 10, 2], ordered=True), ["g10", "g2"]),
        (["10", "9", "2"], ["g9", "g10"]),
        (["north", "South", "West"], ["gWest", "gnorth"]),
        (["Tromsø", "NA", "a b"], ["gTromsø", "ga b"]),
        (pd.cut([1, 2, 3], [0, 1, 2, 3]), ["g(1, 2]", "g(2, 3]"]),
        ([True, False, True], ["gTRUE"]),
    ],
)
def test_levels_keep_their_order_and_names(values, names):
    data = pd.DataFrame({"g": values}).iloc[[0, 1, 2] * 4].assign(y=np.arange(12.0) ** 2)
    fit = pg.fit("y ~ g", data)
    assert fit.fixef().index.tolist() == ["(Intercept)", *names]
    table = pg.index(fit, "g").table
    assert_allclose(
        table["estimate"], [data["y"][data["g"] == level].mean() for level in table["g"]]
    )


def test_colliding_names_stay_apart():
    data = pd.DataFrame({"a": [1, 11] * 10, "a1": [0, 0, 1, 1] * 5})
    data["y"] = 2 * (data["a"] == 11) + 5 * data["a1"] + np.repeat(np.arange(5), 4)
    table = pg.fit("y ~ a + a1", data, factors=["a", "a1"]).fixef()
    assert table["estimate"].iloc[1:].to_dict() == pytest.approx({"a11": 2, "a11 (2)": 5})


@pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
def test_a_column_can_be_a_covariate_and_a_grouping(positive):
    fit = pg.fit("catch ~ month + (1|month)", positive)
    assert fit.fixef().index.tolist() == ["(Intercept)", "month"]
    assert fit.ranef()["level"].tolist() == list(range(1, 13))


@pytest.mark.parametrize(
    "term",
    [
        "poly(depth, 3)",
        "poly(depth, month, degree = 2)",
        "splines::ns(depth, df = 4)",
        "bs(depth, df = 5)",
        "base::scale(depth)",
        "I(scale(depth)^2)",
        "I(depth - mean(depth))",
        "poly(scale(depth), 2)",
        "cut(depth, c(0, 300, 500, Inf))",
        "factor(month %/% 4)",
        "I(area %in% c('North', 'West')):depth",
        "interaction(area, month > 6)",
    ],
)
def test_terms_mean_the_same_on_new_records(positive, term):
    fit = pg.fit(f"cpue ~ {term}", positive)
    fitted = positive["cpue"] - fit.residuals()
    for rows in ([5], [40, 3, 200, 17, 90]):
        assert_allclose(fit.predict(positive.iloc[rows])["estimate"], fitted.iloc[rows])


def test_a_raw_quadratic_in_the_year_keeps_its_digits(positive):
    fit = pg.fit("cpue ~ year + I(year^2)", positive)
    expected = np.polyfit(positive["year"] - 2013, positive["cpue"], 2, cov=True)
    row = fit.fixef().loc["I(year^2)"]
    assert_allclose(row[["estimate", "se"]], [expected[0][0], expected[1][0, 0] ** 0.5], rtol=1e-6)


@pytest.mark.parametrize("engine", ["lme4", "glmmtmb"])
def test_standard_errors_follow_the_units_of_a_covariate(engine):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"boat": np.arange(400) % 20, "depth": rng.uniform(1, 3, 400)})
    effects = rng.normal(0, 0.4, (20, 2))[data["boat"]]
    data["fish"] = rng.poisson(np.exp(1 + effects[:, 0] + (0.3 + effects[:, 1]) * data["depth"]))
    model = pg.Model("fish ~ depth + (depth|boat)", family="poisson", engine=engine)
    plain, huge = model.fit(data), model.fit(data.assign(depth=data["depth"] * 1e6))
    assert huge.loglik == pytest.approx(plain.loglik, abs=1e-5)
    columns = ["estimate", "se"]
    assert_allclose(huge.fixef()[columns].mul([1, 1e6], axis=0), plain.fixef()[columns], rtol=1e-3)


@pytest.mark.parametrize("engine", ["lme4", "glmmtmb"])
def test_one_way_balanced_design_in_closed_form(engine):
    rng = np.random.default_rng(3)
    groups, size = 12, 8
    data = pd.DataFrame({"boat": np.repeat(np.arange(groups), size)})
    data["y"] = 10 + rng.normal(0, 2, groups)[data["boat"]] + rng.normal(size=groups * size)
    means = data.groupby("boat")["y"].mean()
    within, between = data.groupby("boat")["y"].var().mean(), size * means.var()
    fit = pg.fit("y ~ (1|boat)", data, engine=engine)
    assert fit.reml and fit.df_resid == groups * size - 3
    table = fit.varcomp()
    assert table["group"].tolist() == ["boat", "Residual"] and table[
        "percent"
    ].sum() == pytest.approx(100)
    assert_allclose(table["variance"], [(between - within) / size, within], rtol=1e-5)
    assert fit.family_params["sigma"] == pytest.approx(within**0.5, 1e-5)
    assert fit.fixef("disp")["estimate"].iloc[0] == pytest.approx(np.log(within) / 2, abs=1e-5)
    assert fit.fixef()["se"].iloc[0] == pytest.approx(means.sem(), 1e-4)
    assert_allclose(
        fit.ranef()["estimate"], (1 - within / between) * (means - means.mean()), rtol=1e-4
    )

    with pytest.raises(pg.DataError, match=r"boat has no level 99.*new_levels=True"):
        fit.predict({"boat": 99})
    new = fit.predict({"boat": 99}, new_levels=True, se=True).iloc[0]
    typical = fit.predict(pd.DataFrame(index=[0]), random=False, se=True).iloc[0]
    assert new["estimate"] == typical["estimate"] == pytest.approx(means.mean())
    assert new["se"] ** 2 == pytest.approx(typical["se"] ** 2 + table["variance"][0])

    conditional = fit.simulate(300, seed=1)
    assert conditional.equals(fit.simulate(300, seed=1))
    assert conditional.var(axis=1).mean() == pytest.approx(within, rel=0.03)
    marginal = fit.simulate(300, seed=1, conditional=False)
    assert marginal.var(axis=1).mean() == pytest.approx(table["variance"].sum(), rel=0.08)


@pytest.mark.parametrize(
    ("engine", "formula", "options"),
    [
        ("lmer", "log(catch) ~ year*area + (1|vessel) + (1|month)", {"weights": "hooks"}),
        ("lm", "log(catch) ~ year*area + depth", {"weights": "hooks"}),
    ],
)
@pytest.mark.slow
def test_collapsed_rows_give_plain_rs_numbers(plain_r, engine, formula, options):
    data = pg.simulate_logbook(records=9000).query("catch > 0")
    fit = pg.fit(formula, data, factors=["year"], **options)
    code = f"""d$year <- factor(d$year); m <- {engine}({formula}, d, weights = hooks / 1000)
    out("fixed", coef(summary(m))[, 1:2]); out("loglik", c(logLik(m)))"""
    expected = plain_r(code, d=data)
    assert fit.loglik == pytest.approx(expected["loglik"].iloc[0, 0], abs=1e-5)
    assert fit.fixef().index.tolist() == expected["fixed"].index.tolist()
    assert_allclose(fit.fixef()[["estimate", "se"]], expected["fixed"], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    "family", ["tweedie", "gamma", "nbinom2", "nbinom1", "poisson", "gaussian"]
)
@pytest.mark.slow
def test_the_fast_route_finds_the_default_routes_optimum(logbook, family):
    data = logbook.assign(catch=(logbook["catch"] / 20).round())
    data = data[data["catch"] > 0] if family == "gamma" else data
    model = pg.Model(
        "catch ~ area + depth + (1|vessel) + (1|year)", family=family, engine="glmmtmb"
    )
    fast, default = model.fit(data), model.replace(control={"fast": False}).fit(data)
    assert "fast" in fast.estimates.route and "default" in default.estimates.route
    assert fast.loglik == pytest.approx(default.loglik, abs=1e-6)
    a, b = fast.parameters, default.parameters
    assert ((a["estimate"] - b["estimate"]).abs() < 1e-3 * b["se"]).all(), a
    assert_allclose(a["se"], b["se"], rtol=2e-3)


def test_a_fast_route_that_fails_falls_back_by_itself():
    """IRLS from the data leaves the identity link's range here; R's own start does not."""
    rng = np.random.default_rng(0)
    x = np.r_[np.zeros(5), rng.uniform(0, 1, 200)]
    data = pd.DataFrame({"x": x, "y": 1 + rng.poisson(60 * x**4)})
    fit = pg.fit("y ~ x", data, family="poisson", link="identity", engine="glmmtmb")
    mu = fit.predict()["estimate"]
    assert fit.converged and "default" in fit.estimates.route
    assert_allclose([np.sum(data["y"] / mu - 1), np.sum(x * (data["y"] / mu - 1))], 0, atol=1e-3)


def test_a_negative_poisson_mean_is_not_an_optimum():
    x = np.linspace(0, 1, 200)
    data = {"x": x, "y": np.random.default_rng(0).poisson(30 * x**3)}
    with pytest.warns(pg.ConvergenceWarning, match="outside the family's range"):
        assert not pg.fit(
            "y ~ x", data, family="poisson", link="identity", engine="glmmtmb"
        ).converged


def test_pi_is_the_number_unless_it_is_a_column(positive):
    for data, pi in ((positive, np.pi), (positive.assign(pi=positive["depth"]), positive["depth"])):
        slope = np.polyfit(np.sin(pi * positive["month"] / 6), positive["cpue"], 1)[0]
        assert pg.fit("cpue ~ sin(pi*month/6)", data).fixef()["estimate"].iloc[1] == pytest.approx(
            slope
        )


@pytest.mark.parametrize("engine", ["glmmtmb", "stats"])
def test_with_everything_fixed_the_likelihood_is_only_evaluated(engine):
    y = [0, 3, 1, 4, 2]
    fit = pg.fit("y ~ 1", {"y": y}, family="poisson", engine=engine, fix={"(Intercept)": 1.0})
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(y, np.e).sum()) and fit.df == 0


def test_a_level_of_zeros_stays_finite_if_it_cannot_move_alone():
    data = {"g": list("aabbcc"), "y": [2, 4, 0, 0, 5, 7]}
    fixed = pg.fit("y ~ g", data, family="poisson", fix={"gb": 0.0})
    assert_allclose(fixed.predict()["estimate"], [1.5] * 4 + [6] * 2)
    pooled = pg.fit("y ~ g", data, family="poisson", contrasts={"g": [[0], [1], [1]]})
    assert_allclose(pooled.predict()["estimate"], [3] * 6)


def test_known_dispersions_are_recovered_from_simulated_data():
    rng = np.random.default_rng(0)
    n = 4000
    cases = [
        ("gamma", rng.gamma(4, 25, n), {"shape": 4, "sigma": 0.5}),
        (
            "tweedie",
            pg.tweedie.simulate(np.full(n, 5.0), 3, 1.4, seed=rng),
            {"phi": 3, "power": 1.4},
        ),
        ("nbinom2", rng.negative_binomial(2, 0.2, n), {"theta": 2}),
        ("nbinom1", rng.negative_binomial(2, 0.2, n), {"phi": 4}),
    ]
    for family, y, truth in cases:
        fit = pg.fit("y ~ 1", {"y": y}, family=family)
        assert fit.link == "log" and fit.family_params == pytest.approx(truth, rel=0.07)
        assert fit.residuals("pearson").std() == pytest.approx(1, abs=0.04)


def test_the_zero_part_of_a_hurdle_is_the_chance_of_a_zero(logbook):
    share = (logbook["catch"] == 0).mean()
    for options in ({"family": "gamma", "zi": "~1"}, {"family": "delta_gamma"}):
        predicted = pg.fit("catch ~ 1", logbook, **options).predict(scale="zero", se=True)
        assert_allclose(
            predicted.iloc[0, :2], [share, (share * (1 - share) / 800) ** 0.5], rtol=1e-4
        )


def test_predictions_scale_with_effort(logbook, tweedie_fit):
    one = logbook.head(1)
    new = pd.concat([one.assign(hooks=1), one.assign(hooks=10)])
    low, high = tweedie_fit.predict(new, se=True).to_numpy()
    assert_allclose(high, 10 * low)


def test_a_fit_is_small_plain_data(tweedie_fit):
    tweedie_fit.ranef()
    stored = pickle.dumps(tweedie_fit)
    assert len(stored) < 200_000 and b"rpy2" not in stored
    pd.testing.assert_frame_equal(pickle.loads(stored).ranef(), tweedie_fit.ranef())


def test_a_model_is_frozen_and_hashable():
    options = {"factors": ["year"], "reference": {"year": 2012}, "control": {"optCtrl": {"a": 1}}}
    model = pg.Model("y ~ year", **options)
    assert {model: 1}[pg.Model("y ~ year", **options)] == 1
    with pytest.raises(AttributeError):
        model.formula = "y ~ 1"


def test_the_summary_says_what_ran_and_escapes_names(positive):
    data = positive.assign(area=positive["area"].replace("West", "<b>West</b>"))
    summary = pg.fit("cpue ~ area + (1|year)", data, family="gamma").summary()
    for expected in ("gamma, log link", "glmmTMB", "area = <b>West</b>", "year: 6", "areaNorth"):
        assert expected in summary
    assert "<b>West" not in summary._repr_html_() and "&lt;b&gt;West" in summary._repr_html_()


@pytest.mark.parametrize(
    ("term", "family"),
    [("ar1(year + 0|vessel)", "gaussian"), ("ou(year + 0|vessel)", "gaussian"), ("(1|area)", "t")],
)
def test_the_default_route_does_not_depend_on_the_units_of_the_response(positive, term, family):
    model = pg.Model(f"cpue ~ {term}", family=family, reml=False, control={"fast": False})
    plain = model.fit(positive.assign(cpue=positive["cpue"] / 100))
    for unit in (1e-6, 1e5):
        fit = model.fit(positive.assign(cpue=positive["cpue"] / 100 * unit))
        assert fit.loglik + fit.nobs * np.log(unit) == pytest.approx(plain.loglik, abs=1e-4)
        assert_allclose(fit.fixef()["se"] / unit, plain.fixef()["se"], rtol=1e-3)


@pytest.mark.parametrize("structure", ["ou", "exp", "gau"])
def test_a_distance_structure_does_not_depend_on_the_units_of_distance(positive, structure):
    model = pg.Model(f"log(cpue) ~ {structure}(when + 0|area)")
    years, days = (model.fit(positive.assign(when=positive["year"] * unit)) for unit in (1, 365))
    assert days.loglik == pytest.approx(years.loglik, abs=1e-4)


@pytest.mark.parametrize("family", ["nbinom1", "nbinom2"])
@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
@pytest.mark.slow
def test_a_negative_binomial_without_overdispersion_gives_the_poisson_fit(family, fast):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "boat": np.arange(300) % 10})
    data["k"] = rng.binomial(400, 0.1 * np.exp(0.2 * data["x"] + 0.1 * np.sin(data["boat"])))
    poisson = pg.fit("k ~ x + (1|boat)", data, family="poisson")
    fit = pg.fit("k ~ x + (1|boat)", data, family=family, control={"fast": fast})
    assert fit.converged and fit.loglik == pytest.approx(poisson.loglik, abs=1e-3)
    assert_allclose(fit.fixef()[["estimate", "se"]], poisson.fixef()[["estimate", "se"]], rtol=1e-3)


def test_a_fit_takes_no_new_attribute(positive):
    fit = pg.fit("cpue ~ area", positive)
    with pytest.raises(AttributeError, match="cannot assign"):
        fit.fixef = None


def test_the_summary_and_the_bootstrap_name_what_fitted_the_model(positive):
    plain = pg.fit("cpue ~ area", positive)
    assert f"ML (R {plain.versions['R']})" in plain.summary()
    counted = pg.fit("cpue ~ area", positive.assign(two=2), weights="two", engine="glmmtmb")
    with pytest.raises(pg.SpecError, match=r"^glmmTMB counts a weighted record"):
        pg.bootstrap(counted, 2)
