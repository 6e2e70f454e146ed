"""R2 and the intraclass correlation, against performance and closed forms. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import pyglmmtmb as pg
from pyglmmtmb.report.plots import canvas

R2 = ["marginal", "conditional"]
# The formula, the options, R's call, and the residual variance where performance's is not ours.
CASES = {
    "slopes": ("y ~ x + (x|g) + (1|h)", {}, "lmer(f, d)", None),
    "offset": ("y ~ x + offset(w) + (1|g)", {}, "lmer(f, d)", None),
    "logit": ("count > 2 ~ x + (1|g)", {"family": "binomial"}, "glmmTMB(f, d, binomial)", None),
    "poisson": (
        "count ~ x + offset(log(w)) + (1|g)",
        {"family": "poisson"},
        "glmmTMB(f, d, poisson)",
        "log1p(1 / mean(d$count))",
    ),
}
MORE = {
    "glmmtmb": ("y ~ x + (x|g)", {"engine": "glmmtmb", "reml": False}, "glmmTMB(f, d)", None),
    "probit": (
        "count > 2 ~ x + (1|g)",
        {"family": "binomial", "link": "probit", "engine": "lme4"},
        "glmer(f, d, binomial('probit'))",
        None,
    ),
    "trials": (
        "cbind(k, w - k) ~ x + (1|g)",
        {"family": "binomial", "link": "cloglog"},
        "glmmTMB(f, d, binomial('cloglog'))",
        "pi^2 / 6",
    ),
    "each": (
        "count ~ x + (1|g) + (1|row)",
        {"family": "poisson"},
        "glmmTMB(f, d, poisson)",
        "log1p(1 / mean(d$count)) + VarCorr(m)$cond$row[1]",
    ),
    "sqrt": (
        "count + 1 ~ x + (1|g)",
        {"family": "poisson", "link": "sqrt", "engine": "lme4"},
        "glmer(f, d, poisson('sqrt'))",
        "0.25",
    ),
    **{
        family: (f"{y} ~ x + (1|g)", {"family": family}, f"glmmTMB(f, d, {r_family})", residual)
        for family, y, r_family, residual in (
            ("nbinom1", "count", "nbinom1", "log1p((1 + sigma(m)) / mean(d$count))"),
            ("nbinom2", "count", "nbinom2", "log1p(1 / mean(d$count) + 1 / sigma(m))"),
            ("gamma", "size", "Gamma('log')", "log1p(sigma(m)^2)"),
            (
                "tweedie",
                "catch",
                "tweedie",
                "log1p(sigma(m) * mean(d$catch)^(family_params(m) - 2))",
            ),
            (
                "beta",
                "share",
                "beta_family",
                "mean(1 / (1 + sigma(m)) / fitted(m) / (1 - fitted(m)))",
            ),
        )
    },
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    g, h, x = np.arange(300) % 15, rng.integers(0, 6, 300), rng.normal(size=300)
    eta, w = 1 + 0.4 * x + rng.normal(0, 0.6, 15)[g], rng.integers(1, 5, 300)
    size = rng.gamma(4, np.exp(eta) / 4)
    y = eta + x * rng.normal(0, 0.5, 15)[g] + h / 3 + rng.normal(size=300)
    columns = {"y": y, "size": size, "count": rng.poisson(size), "share": size / (3 + size)}
    columns |= {"k": rng.binomial(w, columns["share"]), "catch": size * (columns["count"] > 1)}
    return pd.DataFrame({"g": g, "h": h, "x": x, "w": w, "row": range(300), **columns})


BY_HAND = """
first <- function(x) if (inherits(m, "glmmTMB")) x$cond else x
X <- getME(m, "X")
a <- var(drop(X %*% first(fixef(m))))
b <- sum(sapply(first(VarCorr(m)), function(S) {
  Z <- X[, rownames(S), drop = FALSE]
  mean(rowSums(Z %*% S * Z))
}))
"""


def compare(plain_r, data, cases, code):
    """`code(residual)` is R that leaves the two R2 and the two correlations of `m` in `four`."""
    lines = []
    for name, (formula, _, call, residual) in cases.items():
        lines += [f"f <- {formula}; m <- eval(bquote({call.replace('(f,', '(.(f),')}))"]
        lines += [code(residual), f"out('{name}', unname(four))"]
    theirs = plain_r("\n".join(lines), d=data)
    for name, (formula, options, _, _) in cases.items():
        fit = pg.fit(formula, data, **options)
        ours = [*fit.r2()[R2].iloc[0], *fit.icc().iloc[-1, :2]]
        assert_allclose(ours, theirs[name]["x"], atol=1e-4, err_msg=name)


def shares(residual):
    return f"e <- {residual}; four <- c(c(a, a + b) / (a + b + e), b / (b + e), b / (a + b + e))"


def test_against_the_formulas_in_plain_r(plain_r, data):
    usual = "if (family(m)$family == 'binomial') pi^2 / 3 else sigma(m)^2"
    compare(plain_r, data, CASES, lambda residual: BY_HAND + shares(residual or usual))


@pytest.mark.study
def test_against_performance(plain_r, data):
    """It needs R's performance package, which Debian 12 has as r-cran-performance."""
    whole = "four <- c(unlist(performance::r2_nakagawa(m))[2:1], unlist(performance::icc(m))[1:2])"
    pieces = "a <- insight::get_variance_fixed(m); b <- insight::get_variance_random(m); "
    compare(plain_r, data, CASES | MORE, lambda own: pieces + shares(own) if own else whole)


def test_least_squares_has_its_own_r2(data):
    (plain, weighted) = (pg.fit("y ~ x", data, weights=w) for w in (None, "w"))
    for fit, weights in ((plain, None), (weighted, data["w"])):
        C = np.cov(data["x"], data["y"], aweights=weights)
        assert_allclose(fit.r2()[R2], C[0, 1] ** 2 / C[0, 0] / C[1, 1])
    with pytest.raises(pg.SpecError, match="needs a random term"):
        plain.icc()
    with canvas.offscreen():
        ax = pg.plots.r2(plain.r2())
    assert ax.patches[0].get_width() == pytest.approx(100 * data["x"].corr(data["y"]) ** 2)


def test_the_units_of_effort_and_of_weights_do_not_matter(data):
    for formula, options in (
        ("count ~ x + offset(log(w))", {"family": "poisson"}),
        ("y ~ x + (1|g)", {"weights": "w", "engine": "lme4"}),
    ):
        a, b = (pg.fit(formula, data.assign(w=data["w"] * k), **options).r2() for k in (1, 1000))
        assert_allclose(a, b, rtol=1e-4)


def test_a_delta_model_has_the_figures_of_its_halves(data):
    fit = pg.fit("catch ~ x + (1|g)", data, family="delta_lognormal", reml=False)
    positive = pg.fit("log(catch) ~ x + (1|g)", data.query("catch > 0"), reml=False)
    presence = pg.fit("catch > 0 ~ x + (1|g)", data, family="binomial")
    assert fit.r2().index.tolist() == ["cond", "presence"]
    assert_allclose(fit.r2(), pd.concat([positive.r2(), presence.r2()]), rtol=1e-4)
    assert_allclose(fit.icc("presence"), presence.icc(), rtol=1e-4)


def test_the_three_approximations_for_a_gamma(data):
    fit = pg.fit("size ~ x", data, family="gamma")
    shape = fit.family_params["shape"]
    known = {
        "lognormal": np.log1p(1 / shape),
        "delta": 1 / shape,
        "trigamma": special.polygamma(1, shape),
    }
    for name, variance in known.items():
        assert fit.r2(approximation=name)["residual"].item() == pytest.approx(variance)


def test_a_smooth_is_part_of_the_mean(data):
    curved = data.assign(y=data["y"] + data["x"] ** 2)
    fit = pg.fit("y ~ s(x) + s(g, bs='re')", curved, factors=["g"])
    mean = fit.predict(random=False)["estimate"]
    assert fit.r2()["fixed"].item() == pytest.approx(mean.var()) and mean.var() > 1
    assert len(fit.icc()) == 1


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x", {"family": "poisson", "zi": "~ 1"}, "not defined with zero inflation"),
        ("count + 1 ~ x", {"family": "truncated_poisson"}, "not defined for the truncated"),
        ("count * (h > 0) ~ factor(h)", {"family": "poisson"}, "infinite estimate"),
    ],
)
def test_where_there_is_none_it_says_so(data, formula, options, message):
    with pytest.raises(pg.Error, match=message):
        pg.fit(formula, data, **options).r2()
