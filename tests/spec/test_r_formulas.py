"""Formulas and families as R users write them, and advice that works. Data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from tests.fitting.common import each, same_in_r


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(8)
    frame = pd.DataFrame(
        {"year": rng.integers(2011, 2014, 240), "depth": rng.uniform(50, 650, 240)}
    )
    frame["area"], frame["vessel"] = rng.choice(list("NSW"), 240), rng.integers(0, 8, 240)
    skill = rng.normal(0, 0.5, (8, 3))[frame["vessel"], pd.factorize(frame["area"])[0]]
    return frame.assign(
        y=rng.gamma(4, np.exp(frame["depth"] / 400 + skill + frame["vessel"] / 5)),
        catch=lambda d: d["y"] * (rng.random(240) < 0.2 + d["depth"] / 900),
        seen=lambda d: np.where(d["catch"] > 0, "yes", "no"),
        caught=lambda d: (d["catch"] > 0) * 1,
    )


@each(
    "term, classes",
    [
        ("cut(depth, 4)", lambda d: pd.cut(d["depth"], 4)),
        ("cut(breaks = 3, log(depth), right = FALSE)", lambda d: pd.cut(np.log(d["depth"]), 3)),
        (
            "cut(depth, quantile(depth, 0:5/5), include.lowest = T)",
            lambda d: pd.qcut(d["depth"], 5),
        ),
        ("interaction(year, area, drop = TRUE)", lambda d: [d["year"], d["area"]]),
        ("interaction(factor(year), relevel(area, 2))", lambda d: [d["year"], d["area"]]),
    ],
    quick=(0, 3),
)
def test_classes_give_their_means(data, term, classes, tmp_path):
    fit = pg.load(pg.fit(f"y ~ {term}", data).save(tmp_path / "a.fit"))
    right = data.groupby(classes(data), observed=True)["y"].transform("mean")
    assert_allclose(fit.predict(data.head(3))["estimate"], right.head(3))
    same_in_r(fit, tmp_path)


def test_an_index_of_an_interaction_of_numbers(data):
    found = pg.index(pg.fit("y ~ interaction(year, area)", data), "year", over="area")
    right = data.groupby(["year", "area"])["y"].mean().groupby("year").mean()
    assert_allclose(found.table["estimate"], right)


@each(
    "term, column, level",
    [
        ('relevel(area, "S")', "area", "S"),
        ("relevel(ref = 3, area)", "area", "W"),
        ('relevel(factor(year), ref = "2012")', "year", 2012),
    ],
)
def test_relevel_sets_the_baseline(data, term, column, level, tmp_path):
    fit = pg.fit(f"y ~ {term} + (1|relevel(vessel, 2))", data, fix={"(Intercept)": 0})
    assert fit.reference == {column: level}
    same_in_r(fit, tmp_path)
    plain, means = pg.fit(f"y ~ {term}", data), data.groupby(column)["y"].mean()
    assert_allclose(plain.fixef()["estimate"], [means[level], *(means.drop(level) - means[level])])
    assert f'relevel(records${column}, "{level}")' in plain.r_script(data=False)
    assert pg.drop_terms(plain)["term"].tolist() == ["(none)", term]


def test_groupings(data):
    written, right = (
        pg.fit(f"log(y) ~ (1|{group})", data).loglik
        for group in ("interaction(vessel, area, drop = TRUE)", "vessel:area")
    )
    assert written == right
    with pytest.raises(pg.SpecError, match=r"not by cut\(depth, c\(0, 700\)\)\."):
        pg.fit("y ~ (1|cut(depth, c(0, 700)))", data)


@pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
@each(
    "dotted, written",
    [
        ("~ . - area", "~ depth + (1|vessel)"),
        ("~ . - area - (1|vessel) + factor(year)", "~ depth + factor(year)"),
        ("~ (.)^2 - (1|vessel)", "~ area * depth"),
    ],
    quick=(1,),
)
def test_a_dot_is_the_main_formula(data, dotted, written, tmp_path):
    model = pg.Model("catch ~ area + depth + offset(log(depth)) + (1|vessel)", family="delta_gamma")
    fit, right = (model.replace(presence=side).fit(data) for side in (dotted, written))
    assert_allclose(fit.parameters["estimate"], right.parameters["estimate"])
    same_in_r(fit, tmp_path)


@each("response", ["seen", "factor(caught)", 'relevel(seen, "yes")'])
@each("engine", ["stats", "glmmtmb"])
def test_a_factor_is_a_binomial_response(data, response, engine, tmp_path):
    fit = pg.fit(f"{response} ~ area", data, family="binomial", engine=engine)
    share = data.groupby("area")["caught"].mean()
    right = 1 - share if "relevel" in response else share
    assert_allclose(pg.index(fit, "area").table["estimate"], right, rtol=1e-5)
    same_in_r(fit, tmp_path)


def test_the_second_level_is_a_success_whatever_its_case_or_number(data):
    share = data.groupby("area")["caught"].mean()
    for seen in (data["caught"].map({0: "no", 1: "Yes"}), (data["caught"] + 1).astype("category")):
        fit = pg.fit("seen ~ area", data.assign(seen=seen), family="binomial")
        assert_allclose(pg.index(fit, "area").table["estimate"], share, rtol=1e-5)


def test_a_term_that_is_taken_away_is_no_predictor(data):
    fit = pg.fit("catch ~ area + depth", data, family="delta_gamma", presence="~ . - area")
    with pytest.raises(pg.SpecError, match="'area', which is not a predictor"):
        pg.index(fit, "area", part="encounter")


@each("engine", ["stats", "glmmtmb"], quick=(1,))
@each("term", ["ns(depth, 3)", "cut(depth, 3)", "poly(scale(depth), 2)"])
def test_both_halves_learn_from_all_the_records(data, term, engine, tmp_path):
    fit = pg.fit(f"catch ~ {term}", data, family="delta_gamma", engine=engine)
    hurdle = pg.fit(f"catch ~ {term}", data, family="gamma", zi="~ .")
    assert_allclose(fit.fixef()["estimate"], hurdle.fixef()["estimate"], atol=1e-4)
    same_in_r(fit, tmp_path)


def test_a_quasi_family_is_tested_by_its_scaled_deviance(data, tmp_path):
    small, fit = (pg.fit(f"catch ~ {side}", data, family="quasipoisson") for side in ("1", "area"))
    y, mu = data["catch"], data.groupby("area")["catch"].transform("mean")
    phi = ((y - mu) ** 2 / mu).sum() / (len(y) - 3)
    change = 2 * (y * np.log(mu / y.mean())).sum()
    assert pg.anova(small, fit)["statistic"].iloc[1] == pytest.approx(change / phi)
    assert pg.drop_terms(fit)["statistic"].iloc[1] == pytest.approx(change / phi)
    assert_allclose(fit.residuals("pearson"), (y - mu) / np.sqrt(phi * mu))
    for refused in (
        fit.simulate,
        lambda: pg.quantile_residuals(fit),
        lambda: pg.compare([small, fit]),
    ):
        with pytest.raises(pg.SpecError, match="quasipoisson family has"):
            refused()
    assert pg.check(fit).ok and pg.report(pg.index(fit, "area"), tmp_path / "a.html")


def test_the_inverse_gaussian_is_simulated_from_its_density(data):
    fit = pg.fit("y ~ 1", data, family="inverse.gaussian")
    mu, phi = data["y"].mean(), fit.family_params["phi"]
    law = scipy.stats.invgauss(mu * phi, scale=1 / phi)
    assert scipy.stats.kstest(fit.simulate(20, seed=1).to_numpy().ravel(), law.cdf).pvalue > 0.01
    assert fit.deviance == pytest.approx((1 / data["y"] - 1 / mu).sum())


@each(
    "formula, options, advice, followed, changes",
    [
        ("y ~ cut(depth, quantile(depth))", {}, "include.lowest = TRUE",
         "y ~ cut(depth, quantile(depth), include.lowest = TRUE)", {}),
        ("y ~ cut(year, quantile(year), include.lowest = TRUE)", {}, "unique()",
         "y ~ cut(year, unique(quantile(year)), include.lowest = TRUE)", {}),
        ("area ~ depth", {"family": "binomial"}, 'area == "W"', 'area == "W" ~ depth', {}),
        ("seen ~ depth", {}, '(seen == "', '(seen == "yes") ~ depth', {}),
        ("y ~ day", {}, "factors=['day']", None, {"factors": ["day"]}),
        ("y ~ as.numeric(day)", {"factors": ["day"]}, "since the first.", "y ~ year", {}),
        ("y ~ (1|vessel)", {"family": "inverse.gaussian"}, "method='pql'", None, {"method": "pql"}),
        ("catch ~ (1|vessel)", {"family": "quasipoisson"}, "method='pql'", None, {"method": "pql"}),
        ("y ~ 1", {"family": "inverse.gaussian", "disp": "~ area"}, "family='gamma'", None,
         {"family": "gamma"}),
        ("y ~ offset(log(depth))", {"family": "inverse.gaussian", "link": "1/mu^2"}, "link='log'",
         None, {"link": "log"}),
    ],
    quick=(0, 1, 2, 4, 5, 6)
)  # fmt: skip
def test_advice_leads_out_of_the_error(data, formula, options, advice, followed, changes, tmp_path):
    dated = data.assign(day=pd.to_datetime(data["year"].astype(str), format="%Y"))
    with pytest.raises(pg.Error, match=re.escape(advice)):
        pg.fit(formula, dated, **options)
    fit = pg.fit(followed or formula, dated, **options | changes)
    assert fit.converged
    same_in_r(fit, tmp_path)
