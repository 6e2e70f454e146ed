"""On many records most models take the tuned route, which must end where R's does."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.parity.grid import ERROR, ESTIMATE, LOGLIK

ROWS = 3100


def records(seed):
    """Simulated, with a response for each family."""
    rng = np.random.default_rng(seed)
    year, area, ship = (rng.integers(count, size=ROWS) for count in (6, 10, 25))
    x = rng.normal(size=ROWS)
    drift = scipy.signal.lfilter([0.3], [1, -0.6], rng.normal(size=(10, 6)))[area, year]
    eta = rng.uniform(-0.5, 1.5) - 0.1 * year + 0.3 * x + rng.normal(0, 0.4, 25)[ship] + drift
    mean, share = np.exp(eta), scipy.special.expit(eta - 1)
    kept = rng.random(ROWS) > scipy.special.expit(0.7 * x + rng.normal(-0.7, 0.5, 25)[ship])
    count = rng.poisson(rng.gamma(2, mean / 2))
    columns = {
        "year": year, "area": area, "ship": ship, "x": x, "count": count, "patchy": count * kept,
        "pure": rng.poisson(mean) * kept, "size": rng.gamma(3, mean / 3) * kept,
        "mass": pg.tweedie.simulate(mean, 1, 1.4, seed=rng) * kept,
        "share": rng.beta(9 * share, 9 * (1 - share)), "level": eta + rng.standard_t(5, ROWS) / 2,
        "dead": rng.binomial(6, rng.beta(5 * share, 5 * (1 - share))),
    }  # fmt: skip
    return pd.DataFrame(columns)


SHIP = "year + x + (1|ship)"
# The formula, the family, R's call for it, and the zero part.
MODELS = {
    "inflated": (f"pure ~ {SHIP}", "poisson", "poisson()", "~ x"),
    "inflated nbinom2": (f"patchy ~ {SHIP}", "nbinom2", "nbinom2()", "~ x + (1|ship)"),
    "inflated nbinom1": (f"patchy ~ {SHIP}", "nbinom1", "nbinom1()", "~ year + x"),
    "not inflated": (f"count ~ {SHIP}", "nbinom2", "nbinom2()", "~ 1"),
    "inflated Tweedie": ("mass ~ year + x", "tweedie", "tweedie()", "~ x"),
    "hurdle": (f"patchy ~ {SHIP}", "truncated_nbinom2", "truncated_nbinom2()", f"~ {SHIP}"),
    "Poisson hurdle": (f"pure ~ {SHIP}", "truncated_poisson", "truncated_poisson()", "~ x"),
    "Gamma hurdle": (f"size ~ {SHIP}", "gamma", "ziGamma('log')", "~ x"),
    "ar1": (f"count ~ {SHIP} + ar1(year + 0|area)", "nbinom2", "nbinom2()", None),
    "cs": (f"count ~ {SHIP} + cs(year + 0|area)", "poisson", "poisson()", None),
    "genpois": (f"count ~ {SHIP}", "genpois", "genpois()", None),
    "beta": (f"share ~ {SHIP}", "beta", "beta_family()", None),
    "beta-binomial": (f"cbind(dead, 6 - dead) ~ {SHIP}", "betabinomial", "betabinomial()", None),
}
CASES = [
    pytest.param(
        name,
        seed,
        marks=pytest.mark.study if seed else () if name == "inflated" else pytest.mark.slow,
    )
    for seed in range(3)
    for name in MODELS
]


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_the_tuned_route_ends_where_plain_r_does(name, seed, plain_r):
    formula, family, call, zi = MODELS[name]
    data = records(seed)
    theirs = plain_r(
        f"""
        d$year <- factor(d$year)
        fit <- glmmTMB({formula}, d, {call}, ziformula = {zi or "~ 0"})
        out("loglik", -fit$fit$objective)
        out("coef", do.call(rbind, coef(summary(fit))[c("cond", "zi")]))
        """,
        d=data,
    )
    fit = estimate(pg.Model(formula, family=family, zi=zi, factors=["year"]), data)
    assert fit.converged and fit.loglik > theirs["loglik"].iloc[0, 0] - LOGLIK
    if name == "not inflated":
        return
    assert "fast route" in fit.estimates.route
    ours = pd.concat([fit.fixef(part) for part in ("cond", "zi")[: 1 + bool(zi)]])
    wanted, se = theirs["coef"].to_numpy().T[:2]
    assert (abs(ours["estimate"] - wanted) < ESTIMATE * se).all()
    assert_allclose(ours["se"], se, rtol=ERROR)
