"""`bias_correct=True`, against R's own Laplace approximation and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")

AREAS = 14
CELLS = {"random": True, "over": "area", "total": True}


def survey(seed=1, each=6, areas=AREAS):
    """Simulated records with an effect for each area, and one for each area in each year."""
    rng = np.random.default_rng(seed)
    year, area = (x.ravel().repeat(each) for x in np.mgrid[:3, :areas])
    n = len(year)
    lasting = rng.normal(0, 0.6, areas)[area]
    eta = 0.3 + 0.2 * year + lasting + rng.normal(0, 0.5, (3, areas))[year, area]
    mu, p = np.exp(eta), expit(eta - 0.5)
    kept = rng.random(n) < expit(1 + rng.normal(0, 1.2, areas)[area])
    count, gamma = rng.negative_binomial(4, 4 / (4 + mu)), rng.gamma(2, mu / 2)
    beta = rng.beta(6 * p, 6 * (1 - p))
    return pd.DataFrame({
        "year": [f"y{k}" for k in year], "area": [f"a{k:02}" for k in area], "mu": mu,
        "x": rng.normal(size=n), "w": rng.integers(1, 4, n), "count": count, "gamma": gamma,
        "poisson": rng.poisson(mu), "inflated": kept * rng.poisson(3 * mu), "delta": kept * gamma,
        "tweedie": pg.tweedie.simulate(mu, 1.2, 1.5, seed=rng), "hits": rng.binomial(4, p),
        "beta": beta, "ord": np.where(beta < 0.15, 0, np.where(beta > 0.85, 1, beta)),
        "heavy": eta + 0.4 * rng.standard_t(4, n), "normal": mu + rng.normal(0, 0.5, n),
        "uneven": mu * np.exp(rng.normal(0, 0.5 * np.exp(lasting))),
    })  # fmt: skip


DATA = survey()

# The derivative in epsilon of the Laplace approximation to the integral of exp(-f + epsilon g).
# `mean` is a cell's mean, from its predictors; g is a year's sum of those. f, its gradient and its
# Hessian are TMB's, and g's are by differences.
LAPLACE = """
laplace_totals <- function(fit, mean) {
  env <- fit$obj$env; par <- env$last.par.best; r <- env$random
  first <- which(!duplicated(d[c("year", "area")]))
  kind <- names(par)[r]
  linear <- function(type, name, Z) {
    mine <- kind == name
    J <- matrix(0, length(first), length(r))
    if (any(mine)) J[, mine] <- as.matrix(Z[first, ])
    list(J = J, at = predict(fit, type = type)[first])
  }
  cond <- linear("link", "b", env$data$Z)
  zi <- if (length(fixef(fit)$zi)) linear("zlink", "bzi", env$data$Zzi) else cond
  if (length(env$data$terms) && env$data$terms[[1]]$blockCode == 9) {
    load <- fit$obj$report(par)$fact_load[[1]]
    load <- cbind(load, matrix(0, nrow(load), nrow(load) - ncol(load)))
    cond$J <- cond$J %*% kronecker(diag(length(r) / nrow(load)), load)
  }
  force(mean)
  sapply(levels(d$year), function(year) {
    w <- d$year[first] == year
    g <- function(u) {
      e <- c(cond$at + cond$J %*% u); z <- c(zi$at + zi$J %*% u); h <- 1e-3
      m <- function(a, b) w * mean(e + a * h, z + b * h)
      cross <- crossprod(cond$J, (m(1, 1) - m(1, -1) - m(-1, 1) + m(-1, -1)) / 4 * zi$J)
      list(value = sum(m(0, 0)),
           slope = c(crossprod(cond$J, m(1, 0) - m(-1, 0)) + crossprod(zi$J, m(0, 1) - m(0, -1))) /
             (2 * h),
           bend = (crossprod(cond$J, (m(1, 0) - 2 * m(0, 0) + m(-1, 0)) * cond$J) + cross +
             t(cross) + crossprod(zi$J, (m(0, 1) - 2 * m(0, 0) + m(0, -1)) * zi$J)) / h^2)
    }
    integral <- function(epsilon) {
      u <- numeric(length(r))
      for (i in 1:5) {
        p <- replace(par, r, par[r] + u); G <- g(u)
        H <- as.matrix(env$spHess(p, random = TRUE)) - epsilon * G$bend
        u <- u - solve(H, env$f(p, order = 1)[r] - epsilon * G$slope)
      }
      -env$f(p, order = 0) + epsilon * G$value - c(determinant(H)$modulus) / 2
    }
    plain <- g(numeric(length(r)))$value
    c(plain = plain, corrected = (integral(1e-3 / plain) - integral(-1e-3 / plain)) * plain / 2e-3)
  })
}
"""
TERMS = "year + (1|area) + (1|year:area)"
ZI = {"zi": "~ (1|area)"}
SHARE = "plogis(-z) * exp(e)"
ORDERED = (
    "{k <- tail(fit$fit$par, 2); one <- plogis(e - k[2]); "
    "one + (plogis(e - k[1]) - one) * plogis(e)}"
)

# The formula, the options, plain glmmTMB's arguments, and a cell's mean from its predictors.
QUICK = {
    "tweedie": (f"tweedie ~ {TERMS}", {"family": "tweedie"}, "tweedie()", "exp(e)"),
    "inflated": (
        f"inflated ~ {TERMS}", {"family": "poisson", **ZI}, "poisson, zi = ~ (1|area)", SHARE,
    ),
}  # fmt: skip
SLOW = {
    "delta": (
        f"delta ~ {TERMS}", {"family": "delta_gamma", "presence": "~ (1|area)"},
        "ziGamma('log'), zi = ~ (1|area)", SHARE,
    ),
    "weights": (
        f"count ~ {TERMS}", {"family": "nbinom2", "weights": "w"}, "nbinom2, weights = w", "exp(e)",
    ),
    "nbinom1": (
        f"count ~ {TERMS}", {"family": "nbinom1", "weights": "w"}, "nbinom1, weights = w", "exp(e)",
    ),
    "compois": ("count ~ year + (1|area)", {"family": "compois"}, "compois", "exp(e)"),
    "genpois": (f"count ~ {TERMS}", {"family": "genpois"}, "genpois", "exp(e)"),
    "sqrt": (
        "poisson ~ year + (1|area)", {"family": "poisson", "link": "sqrt"},
        "poisson('sqrt'), start = list(beta = c(1, 0, 0))", "e^2",
    ),
    "gamma": (
        f"gamma ~ {TERMS}", {"family": "gamma", "disp": "~ x"}, "Gamma('log'), disp = ~ x",
        "exp(e)",
    ),
    "gaussian": (f"normal ~ {TERMS}", {"link": "log", "reml": False},
                 "gaussian('log'), start = list(beta = c(0, 0, 0))", "exp(e)"),
    "trials": (
        f"cbind(hits, 4 - hits) ~ {TERMS}", {"family": "binomial", "link": "cloglog"},
        "binomial('cloglog')", "1 - exp(-exp(e))",
    ),
    "betabinomial": (
        "cbind(hits, 4 - hits) ~ year + (1|area)", {"family": "betabinomial"}, "betabinomial",
        "plogis(e)",
    ),
    "beta": (f"beta ~ {TERMS}", {"family": "beta"}, "beta_family()", "plogis(e)"),
    "ordbeta": (
        f"ord ~ {TERMS}", {"family": "ordbeta"}, "ordbeta(), start = list(psi = c(-1, 1))", ORDERED,
    ),
    "t": (f"heavy ~ {TERMS}", {"family": "t"}, "t_family()", "e"),
    "hurdle": (
        f"inflated ~ {TERMS}", {"family": "truncated_poisson", **ZI},
        "truncated_poisson, zi = ~ (1|area)", f"{SHARE} / -expm1(-exp(e))",
    ),
    "inflated tweedie": (
        f"delta ~ {TERMS}", {"family": "tweedie", **ZI}, "tweedie(), zi = ~ (1|area)", SHARE,
    ),
    "rr": (
        "poisson ~ year + rr(0 + year|area, d = 2)", {"family": "poisson"}, "poisson", "exp(e)",
    ),
    "ar1": ("poisson ~ year + ar1(0 + year|area)", {"family": "poisson"}, "poisson", "exp(e)"),
    "root": (f"sqrt(gamma) ~ {TERMS}", {"reml": False}, "gaussian", "e^2"),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
@pytest.mark.parametrize(
    "cases",
    [QUICK, *(pytest.param({k: v}, marks=pytest.mark.slow) for k, v in SLOW.items())],
    ids=", ".join,
)
def test_it_is_the_derivative_of_the_laplace_approximation(plain_r, cases):
    calls = (
        f"fit <- glmmTMB({formula}, d, family = {family})\n"
        f"out('{name}', t(laplace_totals(fit, function(e, z) {mean})))"
        for name, (formula, _, family, mean) in cases.items()
    )
    expected = plain_r("\n".join([LAPLACE, *calls]), d=DATA)
    for name, (formula, options, *_) in cases.items():
        fit = pg.fit(formula, DATA, engine="glmmtmb", **options)
        plain, corrected = (
            pg.index(fit, "year", **CELLS, bias_correct=wanted).table["estimate"]
            for wanted in (False, True)
        )
        change = expected[name]["corrected"] - expected[name]["plain"]
        np.testing.assert_allclose(corrected, expected[name]["corrected"], rtol=1e-4, err_msg=name)
        np.testing.assert_allclose(corrected - plain, change, rtol=2e-3, err_msg=name)


@pytest.fixture(scope="module")
def logged():
    """A balanced linear model, with the mean and variance of each area's effect in closed form."""
    fit = pg.fit("log(gamma) ~ year + (1|area)", DATA)
    between, within = fit.varcomp()["variance"]
    return fit, 1 / (1 / between + 18 / within)


def test_a_lognormal_effect_gains_half_its_conditional_variance(logged):
    fit, variance = logged
    for options in (CELLS, {"random": True, "by": "area"}):
        plain, corrected = (
            pg.index(fit, "year", **options, bias_correct=wanted).table for wanted in (False, True)
        )
        np.testing.assert_allclose(corrected["correction"], 1 + variance / 2, rtol=1e-6)
        np.testing.assert_allclose(
            corrected["estimate"], plain["estimate"] * (1 + variance / 2), 1e-6
        )
        np.testing.assert_allclose(corrected["log_se"], plain["log_se"])


def test_the_index_and_its_exports_say_that_it_is_corrected():
    data = DATA.assign(year=DATA["year"].str.replace("y", "200"))
    fit = pg.fit("log(gamma) ~ year + (1|area)", data)
    index = pg.index(fit, "year", **CELLS, bias_correct=True)
    for text in (str(index), index.to_ss3(), index.to_casal2()):
        assert "epsilon method" in text
    assert "correction" in index.to_csv().splitlines()[0]
    assert "epsilon" not in str(pg.index(fit, "year", **CELLS))
    with pytest.warns(pg.DataWarning, match="changes nothing"):
        assert pg.index(fit, "year", bias_correct=True).correction is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"engine": "glmmtmb"},
        {"engine": "glmmtmb", "reml": True},
        {"engine": "lme4"},
        {"engine": "lme4", "control": {"nAGQ": 0}},
        {"method": "pql"},
        {"engine": "mgcv"},
    ],
    ids=str,
)
def test_poisson_means_add_up_to_the_counts_on_every_engine(options):
    """That is the score equation of the exact likelihood, for the mean given the records."""
    data = survey(each=1, areas=60)
    fit = pg.fit("poisson ~ year + (1|area)", data, family="poisson", **options)
    total = pg.index(fit, "year", **CELLS, bias_correct=True).table["estimate"]
    np.testing.assert_allclose(total, data.groupby("year")["poisson"].sum(), rtol=1e-3)
