"""Variances that the records cannot identify, and the double bar. Data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from tests.fitting.common import doubts, each, same_in_r


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    n = 300
    frame = pd.DataFrame({"year": rng.integers(2000, 2005, n), "vessel": rng.integers(0, 12, n)})
    frame["area"], frame["x"] = rng.choice(list("NSW"), n), rng.normal(size=n)
    by_area = rng.normal(0, 0.5, (12, 3))[frame["vessel"], pd.factorize(frame["area"])[0]]
    slopes = rng.normal(0, 0.5, 5)[frame["year"] - 2000]
    eta = rng.normal(0, 0.5, 12)[frame["vessel"]] + by_area + slopes * frame["x"]
    return frame.assign(
        y=eta + rng.normal(0, 0.5, n),
        n=rng.poisson(np.exp(eta)),
        seen=lambda d: d["n"] > 0,
        season=[f"s{2010 - year}" for year in frame["year"]],
        skipper=[f"k{(5 * vessel) % 12}" for vessel in frame["vessel"]],
        large=frame["vessel"] % 2,
        trip=np.arange(n),
    )


def fitted(formula, data, **options):
    with warnings.catch_warnings(action="ignore"):
        return pg.fit(formula, data, factors=["year"], **options)


def errors(fit):
    with warnings.catch_warnings(action="ignore"):
        return pg.index(fit, "year", at={"area": "N"} if "area" in fit.data else None).table[
            ["estimate", "se"]
        ]


@each(
    "plain, term, rival, options",
    [
        ("y ~ year + (1|vessel)", "(1|season)", "the fixed terms", {}),
        ("y ~ year + (1|vessel)", "(1|season)", "the fixed terms", {"engine": "glmmtmb"}),
        ("y ~ year", "(1|season)", "the fixed terms", {"reml": True}),
        ("y ~ year * x + (1|vessel)", "(1+x|year)", "the fixed terms", {}),
        ("y ~ year + (1|vessel)", "(1|skipper)", "(1|vessel)", {}),
        ("y ~ year + (1|vessel)", "(1|vessel)", "(1|vessel)", {"reml": False}),
        ("y ~ year + (1|vessel)", "(1|trip)", "the residual", {}),
        ("seen ~ year + (1|vessel)", "(1|trip)", "the residual", {"family": "binomial"}),
        ("n ~ year", "(1|season)", "the fixed terms", {"family": "poisson"}),
        ("n ~ year", "(1|season)", "the fixed terms", {"family": "poisson", "engine": "lme4"}),
        ("y ~ year * area", "ar1(year+0|area)", "the fixed terms", {"reml": True}),
        ("n ~ year + (1|vessel)", "(1|skipper)", "(1|vessel)", {"family": "delta_gamma"}),
    ],
    quick=(0, 6, 8),
)
def test_a_redundant_term_gives_the_model_without_it(data, plain, term, rival, options, tmp_path):
    fit = pg.load(fitted(f"{plain} + {term}", data, **options).save(tmp_path / "a.fit"))
    right = fitted(
        plain, data, **{k: v for k, v in options.items() if "|" in plain or k != "engine"}
    )
    assert f"cannot tell {term} from {rival}" in doubts(fit) and not doubts(right)
    assert fit.converged and not pg.check(fit).ok
    assert fit.loglik == pytest.approx(right.loglik, abs=1e-4)
    assert_allclose(errors(fit), errors(right), rtol=2e-3)
    assert_allclose(fit.predict(data, se=True), right.predict(data, se=True), rtol=2e-3, atol=1e-4)
    assert fit.varcomp().query("group != 'Residual'")["variance"].iloc[-1] == 0
    assert str(fit.summary()) and fit.simulate(1, conditional=False).notna().all(axis=None)
    same_in_r(fit, tmp_path)


def test_pql_without_its_only_term_is_the_quasi_likelihood_glm(data, tmp_path):
    fit = fitted("n ~ year + (1|season)", data, family="poisson", method="pql")
    means = data.groupby("year")["n"].transform("mean")
    phi = ((data["n"] - means) ** 2 / means).sum() / (len(data) - 5)
    assert fit.family_params["phi"] == pytest.approx(phi)
    same_in_r(fit, tmp_path)


@each("engine", ["lme4", "glmmtmb"])
@each("bar", ["|", "||"])
def test_only_the_redundant_effect_is_held(data, engine, bar, tmp_path):
    fit = fitted(f"y ~ year + (x{bar}year)", data, engine=engine)
    right = fitted("y ~ year + (0 + x|year)", data, engine=engine)
    assert "held at zero" in doubts(fit) and len(fit.messages) == 1
    assert_allclose(fit.predict(data, se=True), right.predict(data, se=True), atol=1e-3)
    assert_allclose(fit.varcomp()["se"][1:], right.varcomp()["se"], rtol=1e-2)
    with warnings.catch_warnings(action="error", category=pg.ConvergenceWarning):
        fit.save_rds(tmp_path / "a.rds")


@each("terms", ["(large|vessel)", "(0 + area|year)", "(x|vessel) + (n|vessel)"])
def test_variances_that_overlap_are_warned_of(data, terms):
    assert "not to be trusted" in doubts(fitted(f"y ~ year + {terms}", data))


@each(
    "formula, options",
    [
        ("y ~ year + area + (1|year:area) + (1|vessel/area)", {}),
        ("y ~ year + large + (0 + area|vessel)", {}),
        ("y ~ year + area + ar1(year + 0|area)", {}),
        ("n ~ year + (1|trip)", {"family": "poisson"}),
        ("y ~ year + (1|trip)", {"disp": "~ 0"}),
        ("y ~ year + (1|season)", {"fix": {"theta_1|season.1": -1.0}}),
    ],
    quick=(0, 2),
)
def test_identified_models_are_left_alone(data, formula, options):
    assert not doubts(fitted(formula, data, **options))


def test_the_zero_part_is_asked_too(data):
    fit = fitted("n ~ year", data, family="truncated_poisson", zi="~ year + (1|season)")
    assert "zero-inflation part, the records cannot tell (1|season)" in doubts(fit)
    assert_allclose(errors(fit)["estimate"], data.groupby("year")["n"].mean(), rtol=1e-4)


@each("effects", ["area", "0 + area", "poly(x, 2)"])
def test_a_double_bar_is_uncorrelated_on_every_engine(data, effects, tmp_path):
    formula = f"y ~ area + year + ({effects}||vessel)"
    fit, right = (fitted(formula, data, engine=engine) for engine in ("lme4", "glmmtmb"))
    assert fit.df == right.df and fit.loglik == pytest.approx(right.loglik, abs=1e-4)
    assert_allclose(fit.varcorr()["vessel"], right.varcorr()["vessel"], atol=2e-3)
    assert_allclose(fit.predict(data)["estimate"], right.predict()["estimate"], atol=2e-3)
    same_in_r(fit, tmp_path)
