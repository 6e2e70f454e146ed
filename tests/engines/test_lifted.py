"""Above 1,000 records the predictors are lifted out of TMB's tapes, which must change no number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.bridge.test_contracts import skip_before
from tests.parity.grid import ERROR, ESTIMATE, LOGLIK

pytestmark = pytest.mark.slow
ROWS = 1100


@pytest.fixture(scope="module")
def data():
    """Simulated. `shift` has no effect, and the ships differ in the zeros of `patchy` alone."""
    rng = np.random.default_rng(1)
    year, area, ship = (rng.integers(count, size=ROWS) for count in (4, 12, 15))
    x, z = rng.normal(size=(2, ROWS))
    skill = rng.normal(0, 0.5, 15)[ship]
    eta = 1 - 0.1 * year + rng.normal(0.3, 0.3, 12)[area] * x + skill + rng.normal(0, 0.4, 12)[area]
    plain = rng.poisson(np.exp(1.5 + 0.2 * x))
    columns = {
        "year": year, "area": area, "ship": ship, "x": x, "z": z, "shift": np.arange(ROWS) % 3,
        "known": rng.uniform(-0.3, 0.3, ROWS), "w": rng.choice([0.1, 0.5, 1, 2.5], ROWS),
        "count": rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
        "patchy": plain * (rng.random(ROWS) > expit(2 * skill - 0.7)),
        "even": plain * (pd.Series(ship).groupby(ship).cumcount() % 3 > 0),
        "size": rng.gamma(3, np.exp(eta) / 3),
        "wide": np.exp(x),
        "steep": rng.gamma(3, 1 / (np.exp(x) + 0.1 * np.exp(skill)) / 3),
    }  # fmt: skip
    return pd.DataFrame(columns)


def agrees(fit, plain_r, data, arguments):
    model = fit.model
    theirs = plain_r(
        f"""
        d$year <- factor(d$year)
        fit <- glmmTMB({model.formula}, d, {arguments}, ziformula = {model.zi or "~ 0"},
                       dispformula = {model.disp or "~ 1"})
        out("loglik", -fit$fit$objective)
        out("coef", do.call(rbind, coef(summary(fit))[c("cond", "zi")]))
        out("ranef", as.data.frame(ranef(fit)))
        """,
        d=data,
    )
    assert fit.converged
    assert fit.loglik == pytest.approx(theirs["loglik"].iloc[0, 0], abs=LOGLIK)
    parts = ("cond", "zi")[: 1 + bool(model.zi)]
    ours = pd.concat(map(fit.fixef, parts))
    wanted, se = theirs["coef"].to_numpy().T[:2]
    assert (abs(ours["estimate"] - wanted) < ESTIMATE * se).all()
    assert_allclose(ours["se"], se, rtol=ERROR)
    ours = pd.concat(map(fit.ranef, theirs["ranef"]["component"].unique()))
    ours, effects = ours.query("group != 'shift'"), theirs["ranef"].query("grpvar != 'shift'")
    least = effects["condsd"].min()
    assert_allclose(np.sort(ours["estimate"]), np.sort(effects["condval"]), atol=ESTIMATE * least)
    assert_allclose(np.sort(ours["se"]), np.sort(effects["condsd"]), rtol=ERROR)


SHIP = "year + x + (1|ship)"
PRIOR = {"prior": "normal(0, 0.05)", "class": "fixef", "coef": "x"}
# The formula, the family, the other options, and R's arguments for those.
MODELS = {
    "REML": ("count ~ x + offset(known) + (1|area)", "poisson",
             {"reml": True, "zi": "~ x + offset(known) + (1|ship)"}, "poisson, REML = TRUE"),
    "weights and dispersion": (f"count ~ {SHIP}", "nbinom2",
                               {"weights": "w", "disp": "~ z + offset(known)"},
                               "nbinom2, weights = w"),
    "slopes among intercepts": (f"count ~ {SHIP} + (x|area) + (0 + z|ship)", "poisson", {},
                                "poisson"),
    "vanished variance": (f"size ~ {SHIP} + (1|shift)", "gamma", {}, "Gamma('log')"),
    "prior": (f"count ~ {SHIP}", "poisson", {"priors": [PRIOR]},
              "poisson, priors = data.frame(prior='normal(0, 0.05)', class='fixef', coef='x')"),
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_a_lifted_fit_is_plain_rs(name, data, plain_r):
    formula, family, options, arguments = MODELS[name]
    skip_before("1.1.9" if "priors" in options else None)
    model = pg.Model(formula, family=family, factors=["year"], engine="glmmtmb", **options)
    fit = estimate(model, data)
    agrees(fit, plain_r, data, arguments)
    assert "shift" not in formula or fit.parameters["estimate"].iloc[-1] < -5


def test_an_inverse_link_keeps_its_errors_near_its_pole(data, plain_r):
    """The predictor spans three orders of magnitude. The fit is in grams, and R's in tonnes, where
    its fixed steps are short enough. The link's coefficients are in the inverse of those units.
    """
    model = pg.Model("steep ~ wide + (1|ship)", family="gamma", link="inverse", engine="glmmtmb")
    theirs = plain_r(
        f"""
        fit <- glmmTMB({model.formula}, d, Gamma("inverse"),
                       start = list(beta = c(0.1, 1), theta = -3))
        out("loglik", -fit$fit$objective)
        out("coef", coef(summary(fit))$cond)
        """,
        d=data,
    )
    grams = 1e6
    fit = estimate(model, data.assign(steep=grams * data["steep"]))
    assert fit.converged
    assert fit.loglik + ROWS * np.log(grams) == pytest.approx(
        theirs["loglik"].iloc[0, 0], abs=LOGLIK
    )
    wanted, se = theirs["coef"].to_numpy().T[:2]
    assert (abs(grams * fit.fixef()["estimate"] - wanted) < ESTIMATE * se).all()
    assert_allclose(grams * fit.fixef()["se"], se, rtol=ERROR)


def test_a_start_on_the_plateau_does_not_hold_an_sd_at_zero(data, plain_r):
    """Whatever its units: the slope's SD starts at 0.05, and its covariate is in millionths."""
    model = pg.Model("count ~ x + (0 + x|area)", family="poisson")
    wanted = plain_r(f'out("loglik", -glmmTMB({model.formula}, d, poisson)$fit$objective)', d=data)[
        "loglik"
    ].iloc[0, 0]
    fit = estimate(model.replace(start={"theta": [-3]}), data.assign(x=data["x"] / 1e6))
    assert fit.loglik == pytest.approx(wanted, abs=LOGLIK)


def test_a_neighbours_vanished_sd_in_the_zero_part_does_not_hold_a_refit(data, plain_r):
    model = pg.Model("patchy ~ x", family="poisson", zi="~ (1|ship)")
    near = estimate(model, data.assign(patchy=data["even"]))
    assert near.parameters["estimate"].iloc[-1] < -7
    agrees(estimate(model, data, near=near), plain_r, data, "poisson")
