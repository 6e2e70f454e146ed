"""Separation by any columns, against closed forms and a linear programme. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pyglmmtmb as pg
from tests.fitting.common import doubts, each, same_in_r

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(16)
    frame = pd.DataFrame({"year": rng.integers(1, 4, 240), "night": rng.binomial(1, 0.2, 240)})
    return frame.assign(
        n=rng.negative_binomial(2, 0.4, 240) * (1 - frame["night"]),
        depth=rng.uniform(50, 650, 240),
        vessel=rng.integers(0, 8, 240),
        moon=lambda d: 1990 + 7 * d["night"],
        seen=lambda d: d["n"] > 0,
    )


@each(
    "response, options",
    [
        ("n", {"family": "poisson"}),
        ("n", {"family": "nbinom2"}),
        ("n", {"family": "tweedie"}),
        ("n", {"family": "delta_gamma"}),
        ("n", {"family": "truncated_poisson", "zi": "~ ."}),
        ("seen", {"family": "binomial", "link": "cloglog"}),
    ],
)
def test_a_numeric_dummy_goes_to_its_limit(data, response, options, tmp_path):
    fit = pg.fit(f"{response} ~ year + moon", data, factors=["year"], **options)
    fit = pg.load(fit.save(tmp_path / "a.fit"))
    assert "no finite estimate for moon," in doubts(fit)
    assert (
        fit.converged and pg.check(fit).table.set_index("check").verdict["identification"] == "warn"
    )
    right = data.query("night == 0").groupby("year")[response].mean()
    for at in ({"moon": 1990}, None):
        assert_allclose(pg.index(fit, "year", at=at).table["estimate"], right, rtol=1e-4)
    assert fit.predict({"year": [1, 2], "moon": [1997, 1993]})["estimate"].tolist() == [0, 0]
    same_in_r(fit, tmp_path)


def test_complete_separation_is_named(data):
    deep = data.assign(seen=data["depth"] > 300)
    model = pg.Model("seen ~ year + depth + (1|vessel)", family="binomial")
    assert "no finite estimate for depth, which separates 240 records" in doubts(model.fit(deep))


def separated_by_programme(X, side):
    """Maximise the sum of t, where 0 <= t <= 1 and t <= side * X d (Konis 2007)."""
    n, p = X.shape
    still = np.hstack([X, np.zeros((n, n))])[side == 0]
    found = linprog(
        np.r_[np.zeros(p), -np.ones(n)],
        np.hstack([-side[:, None] * X, np.eye(n)]),
        np.zeros(n),
        still,
        np.zeros(len(still)),
        [(None, None)] * p + [(0, 1)] * n,
    )
    return found.x[p:] > 0.5


@each("family", ["binomial", "poisson"])
def test_the_separated_records_are_those_of_a_linear_programme(family):
    rng = np.random.default_rng(5)
    outcomes = set()
    for _ in range(12):
        X = np.c_[np.ones(24), rng.integers(0, 3, (24, 2)), rng.binomial(1, 0.25, (24, 2))]
        y = rng.binomial(1, 1 / (1 + np.exp(-X @ rng.normal(-0.3, 1.2, 5))))
        if not np.ptp(y):
            continue
        right = separated_by_programme(X, 2.0 * y - 1 if family == "binomial" else y - 1.0)
        frame = pd.DataFrame(X[:, 1:], columns=list("abcd")).assign(y=y)
        fit = pg.fit("y ~ a + b + c + d", frame, family=family)
        assert (
            (f"separates {right.sum()} records" in doubts(fit)) == right.any() == bool(doubts(fit))
        )
        if "at their limit" in doubts(fit):
            assert (fit.estimates.parts["cond"].at_limit == right).all()
            assert_allclose(fit.predict(frame)["estimate"][right], y[right])
        outcomes.add(right.any())
    assert outcomes == {True, False}


def test_a_rare_column_is_found_among_many_records():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=30_000), "y": rng.binomial(1, 0.4, 30_000)})
    frame["rare"] = frame["mixed"] = 0.0
    frame.loc[[1, 4], ["rare", "y"]] = 1
    frame.loc[[7, 10], ["mixed", "y"]] = [[1, 0], [1, 1]]
    fit = pg.fit("y ~ x + mixed + rare", frame, family="binomial")
    assert "for rare, which separates 2 records" in doubts(fit)


@each("family", ["poisson", "nbinom1", "nbinom2", "genpois"])
def test_a_truncated_count_that_is_always_1_in_the_baseline(data, family, tmp_path):
    ones = data.assign(n=np.where(data["year"] == 1, data["seen"], data["n"]))
    fit = pg.fit("n ~ year", ones, family=f"truncated_{family}", zi="~ year", factors=["year"])
    assert "Every n is 1 in year 1" in doubts(fit)
    first = pg.index(fit, "year").table.iloc[0]
    seen = ones.query("year == 1")["n"]
    assert_allclose(first[["estimate", "se"]].tolist(), [seen.mean(), seen.sem(ddof=0)], rtol=1e-3)
    assert fit.simulate(3, seed=1)[ones["year"] == 1].max(axis=None) == 1
