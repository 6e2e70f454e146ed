"""Limits and simulation for new records, against R and closed forms. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pyglmmtmb as pg
from pyglmmtmb.report.plots import canvas
from pyglmmtmb.spec.families import FAMILIES

LIMITS = ["lower", "upper"]
NEW = pd.DataFrame({"x": [-1.0, 0.5, 2], "w": [1, 4, 9], "g": [0, 0, 99]}, index=[7, 7, 2])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    g, x, w = np.arange(240) % 12, rng.normal(size=240), rng.integers(1, 9, 240)
    eta = 0.5 + 0.4 * x + rng.normal(0, 0.6, 12)[g]
    size = rng.gamma(3, np.exp(eta) / 3)
    columns = {"y": eta + rng.normal(size=240), "size": size, "count": rng.poisson(size)}
    columns |= {"k": rng.binomial(w, size / (2 + size)), "catch": size * (rng.random(240) < 0.6)}
    return pd.DataFrame({"g": g, "x": x, "w": w, **columns})


@pytest.fixture(scope="module")
def mixed(data):
    return pg.fit("y ~ x + (1|g)", data)


@pytest.fixture(scope="module")
def in_r(plain_r, data):
    code = """
    m <- lm(log(size) ~ x + offset(log(w)), d[1:8, ], weights = w)
    out("lm", predict(m, new, interval = "prediction", level = 0.9, weights = new$w))
    m <- mgcv::gam(y + x^2 ~ s(x), data = d, method = "REML")
    p <- predict(m, data.frame(x = c(0, 6)), se.fit = TRUE)
    reach <- qt(0.975, df.residual(m)) * sqrt(p$se.fit^2 + m$sig2)
    out("gam", data.frame(p$fit, p$fit - reach, p$fit + reach))
    """
    return plain_r(code, d=data, new=NEW)


def test_lm_is_exact_and_its_draws_are_students(data, in_r):
    fit = pg.fit("log(size) ~ x + offset(log(w))", data[:8], weights="w")
    found = fit.predict(NEW, interval="prediction", level=0.9)
    assert found.index.equals(NEW.index)
    assert_allclose(found, in_r["lm"], rtol=1e-9)
    original = fit.predict(NEW, interval="prediction", level=0.9, scale="original")
    assert_allclose(original, np.exp(in_r["lm"]), rtol=1e-9)
    draws = np.log(fit.simulate(20_000, new=NEW, seed=1, scale="original"))
    for values, (mean, _, upper) in zip(draws.to_numpy(), in_r["lm"].to_numpy(), strict=True):
        law = stats.t(6, mean, (upper - mean) / stats.t.ppf(0.95, 6))
        assert stats.kstest(values, law.cdf).pvalue > 0.001
    with pytest.raises(pg.DataError, match="zero or negative"):
        fit.simulate(new=NEW.assign(w=[1, 1, 0]))


def test_a_gam_has_mgcvs_error_and_scale_beyond_its_records_too(data, in_r):
    fit = pg.fit("y ~ s(x)", data.assign(y=data["y"] + data["x"] ** 2), engine="mgcv")
    new = {"x": [0, 6]}
    assert_allclose(fit.predict(new, interval="prediction"), in_r["gam"], rtol=1e-4)
    limits = fit.simulate(40_000, new=new, seed=1).quantile([0.025, 0.975], axis=1).T
    assert_allclose(limits, in_r["gam"].iloc[:, 1:], rtol=0.01, atol=0.06)


def test_a_new_year_and_place_have_the_kriging_covariance():
    """Given the vertices' fitted covariances, the fit is a plain linear mixed model."""
    rng = np.random.default_rng(0)
    vertices = 100.0 * np.indices((4, 4)).reshape(2, -1).T
    K = np.exp(-np.linalg.norm(vertices[:, None] - vertices, axis=2) / 150)
    place, year = rng.integers(0, 15, 400), np.arange(400) % 10
    fields = rng.multivariate_normal(np.zeros(16), K, 11)
    y = fields[10, place] + fields[year, place] + rng.normal(0, 0.5, 400)
    fit = pg.fit(
        "y ~ field(X, Y) + field(X, Y, by=year)",
        pd.DataFrame(vertices[place], columns=["X", "Y"]).assign(year=year, y=y),
        mesh=pg.Mesh(vertices=vertices),
    )
    lasting, yearly = (block.sigma for block in fit.estimates.blocks)
    within = fit.family_params["sigma"] ** 2

    def rows(places, years):
        at = np.eye(16)[places]
        return np.column_stack([np.ones(len(at)), at, np.eye(176)[16 * years + places]])

    W, R = rows(place, year), rows(np.array([5, 15, 5, 6]), np.array([0, 0, 10, 10]))
    prior = linalg.block_diag(0, *map(np.linalg.inv, [lasting, *[yearly] * 11]))
    C = np.linalg.inv(W.T @ W / within + prior)
    expected = R @ C @ R.T + within * np.eye(4)
    new = pd.DataFrame(vertices[[5, 15, 5, 6]], columns=["X", "Y"]).assign(year=[0, 0, 10, 10])
    found = fit.predict(new, interval="prediction", new_levels=True)
    assert_allclose(found["estimate"], R @ C @ W.T @ y / within, atol=1e-3)
    assert_allclose(found["upper"] - found["estimate"], 1.97 * np.diag(expected) ** 0.5, rtol=0.02)
    draws = fit.simulate(20_000, new=new, new_levels=True, seed=1)
    assert_allclose(np.cov(draws), expected, atol=0.06)
    anew = fit.simulate(20_000, new=new, conditional=False, uncertainty=False, seed=1)
    G = linalg.block_diag(0, lasting, *[yearly] * 11)
    assert_allclose(np.cov(anew), R @ G @ R.T + within * np.eye(4), atol=0.06)
    with pytest.raises(pg.DataError, match="outside the mesh"):
        fit.simulate(new=new[:1].assign(X=900))


def test_a_falling_transform_keeps_the_limits_in_order(data):
    fit = pg.fit("1 / (size + 9) ~ x", data)
    plain, undone = (
        fit.predict(NEW, interval="prediction", scale=s) for s in ("response", "original")
    )
    assert_allclose(undone[LIMITS], 1 / plain[LIMITS[::-1]] - 9)


def test_known_and_new_groups_have_the_mixed_model_equations_covariance(data, mixed):
    between, within = mixed.varcomp()["variance"]
    W = np.column_stack([np.ones(240), data["x"], np.eye(13)[data["g"]]])
    C = np.linalg.inv(W.T @ W / within + np.diag([0, 0, *[1 / between] * 13]))
    new = pd.DataFrame({"x": 0.5, "g": [0, 0, 99, 99]})
    rows = np.column_stack([np.ones(4), new["x"], np.eye(13)[[0, 0, 12, 12]]])
    expected = rows @ C @ rows.T + within * np.eye(4)
    draws = mixed.simulate(40_000, new=new, new_levels=True, seed=1)
    # The uncertainty of the group variance raises its mean by a tenth, on 12 groups.
    assert_allclose(np.cov(draws)[:2], expected[:2], atol=0.025)
    assert_allclose(np.cov(draws)[2:, 2:], expected[2:, 2:], atol=0.025 + 0.15 * between)
    found = mixed.predict(new, interval="prediction", new_levels=True)
    ratios = (found["upper"] - found["estimate"]) / np.sqrt(np.diag(expected))
    assert ratios.between(stats.t.ppf(0.975, 240), stats.t.ppf(0.975, 60)).all()
    typical = mixed.predict(new[["x"]], interval="prediction", random=False)
    assert_allclose(typical.iloc[0], found.iloc[2])
    anew = mixed.simulate(40_000, new=new, conditional=False, uncertainty=False, seed=1)
    closed = between * np.kron(np.eye(2), np.ones((2, 2))) + within * np.eye(4)
    assert_allclose(np.cov(anew), closed, atol=0.03)


def test_poisson_limits_are_the_quantiles_of_the_poisson_lognormal(data):
    few = data[:6].assign(count=lambda d: d["count"] + 3)
    fit = pg.fit("count ~ 1 + offset(log(w))", few, family="poisson")
    total = few["count"].sum()
    rates = 9 * total / few["w"].sum() * stats.lognorm.ppf(np.arange(0.5, 999) / 999, total**-0.5)
    cdf = stats.poisson.cdf(np.arange(200)[:, None], rates).mean(axis=1)
    found = fit.predict({"w": [9]}, interval="prediction", level=0.9, n=100_000)
    assert found[LIMITS].iloc[0].tolist() == np.searchsorted(cdf, [0.05, 0.95]).tolist()


def test_trials_come_from_the_columns_that_decide_them(data):
    both = data.assign(missed=data["w"] - data["k"])
    fits = [
        pg.fit("cbind(k, w - k) ~ x", data, family="binomial"),
        pg.fit("k / w ~ x", data, family="binomial", weights="w"),
        pg.fit("cbind(k, missed) ~ x", both, family="binomial"),
    ]
    frames = NEW, NEW, NEW.assign(k=0, missed=NEW["w"])
    for fit, new in zip(fits, frames, strict=True):
        draws = fit.simulate(20_000, new=new, seed=1, uncertainty=False)
        p = fit.predict(new)["estimate"]
        assert_allclose(draws.var(axis=1), p * (1 - p) / NEW["w"], rtol=0.04)
        with pytest.raises(pg.DataError, match="number of trials"):
            fit.predict(NEW[["x"]], interval="prediction")
    with pytest.raises(pg.DataError, match="not a whole number"):
        fits[0].simulate(new=NEW.assign(w=1.5))


def test_delta_limits_are_the_mixtures_quantiles(data):
    fit = pg.fit("catch ~ 1", pd.concat([data] * 10), family="delta_lognormal")
    logs, share = np.log(data["catch"][data["catch"] > 0]), (data["catch"] > 0).mean()
    upper = stats.lognorm.ppf(1 - 0.1 / share, logs.std(ddof=0), scale=np.exp(logs.mean()))
    found = fit.predict(NEW, interval="prediction", level=0.8, n=40_000)
    assert_allclose(found[LIMITS], [[0, upper]] * 3, rtol=0.03)


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
def test_a_zero_part_on_its_boundary_adds_no_zeros():
    fit = pg.fit("y ~ 1", {"y": [0, *[1, 2, 3] * 30]}, family="poisson", zi="~ 1")
    assert fit.fixef("zi")["se"].fillna(np.inf).item() > 10
    zeros = (fit.simulate(4000, new=NEW, seed=1) == 0).to_numpy().mean()
    assert zeros == pytest.approx(np.exp(-180 / 91), abs=0.01)


def test_records_that_cannot_be_predicted_are_missing(data):
    cells = data.assign(a=data["g"] % 2, b=data["g"] % 3).query("a + b > 0")
    cells = cells.assign(count=cells["count"] * (cells["a"] + cells["b"] < 3))
    with pytest.warns(pg.FitWarning):
        fit = pg.fit("count ~ a * b", cells, family="poisson", factors=["a", "b"])
    new = pd.DataFrame({"a": [0, 1, 1, None], "b": [0, 2, 1, 1]})
    for call in (lambda: fit.predict(new, interval="prediction"), lambda: fit.simulate(3, new=new)):
        with pytest.warns(pg.DataWarning) as caught:
            found = call()
        assert len(caught) == 2 and not found.iloc[1].any()
        assert found.isna().all(axis=1).tolist() == [True, False, False, True]
    assert fit.predict(new[:0], interval="prediction").empty and fit.simulate(new=new[:0]).empty


def test_seeds_repeat_and_bad_options_are_named(tweedie_fit, logbook, data):
    new, fit = logbook[:2], tweedie_fit
    first, again, other = (fit.simulate(3, new=new, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    assert fit.predict(new, interval="confidence").equals(fit.predict(new, se=True))
    for options, message in (
        ({"scale": "link"}, "no value on the link scale"),
        ({"level": 0.9999}, "n=100000"),
        ({"interval": "predict"}, "Did you mean 'prediction'"),
    ):
        with pytest.raises(pg.SpecError, match=message):
            fit.predict(new, **{"interval": "prediction", **options})
    with pytest.raises(pg.DataError, match="new_levels=True"):
        fit.simulate(new=new.assign(vessel="new"))
    with pytest.raises(pg.SpecError, match="no distribution"):
        pg.fit("count ~ x", data, family="quasipoisson").predict(NEW, interval="prediction")


def test_the_plot_shows_the_limits(mixed, data):
    table = mixed.predict(data[:5], interval="prediction")
    with canvas.offscreen():
        ax = pg.plots.predictions(table, data["x"][:5], observed=data["y"][:5])
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], table[LIMITS])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize(
    ("family", "options"),
    [(name, {}) for name, each in FAMILIES.items() if not each.quasi and not each.since]
    + [("nbinom2", {"zi": "~ x + (1|g)"}), ("gamma", {"disp": "~ x"}), ("gamma", {"zi": "~ 1"})]
    + [("gamma", {"engine": "mgcv"}), ("tweedie", {"engine": "mgcv"})],
)
def test_every_family_draws_about_its_own_mean(data, family, options):
    traits = FAMILIES[family]
    response = (
        "count + 1" if traits.counts and traits.open else "count" if traits.counts else "size"
    )
    if traits.support[1] == 1:
        response = (
            "cbind(k, w - k)" if traits.trials else "size / (2 + size)" if traits.open else "k / w"
        )
    elif traits.positive or family == "tweedie" or options.get("zi") == "~ 1":
        response = "catch"
    elif "zi" in options:
        response = "count * (catch > 0) * (g > 2 | x > 0)"
    terms = (
        "x" if traits.glm_only else "s(x) + s(g, bs='re')" if "engine" in options else "x + (1|g)"
    )
    fit = pg.fit(f"{response} ~ {terms}", data, family=family, factors=["g"], **options)
    new = NEW[:2]
    draws = fit.simulate(4000, new=new, seed=1, uncertainty=False)
    errors = (draws.mean(axis=1) - fit.predict(new)["estimate"]) / draws.sem(axis=1)
    assert errors.abs().max() < 4
    found = fit.predict(interval="prediction", level=0.8, n=200)
    own = fit.simulate(10, seed=2)
    assert (own.ge(found["lower"], axis=0) & own.le(found["upper"], axis=0)).mean(axis=None) > 0.77
    assert fit.predict(NEW, interval="prediction", new_levels=True, n=200).notna().all(axis=None)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize("family", ["gaussian", "gamma", "tweedie", "delta_gamma"])
def test_limits_cover(family):
    """60 records of 6 groups are fitted. Half of the new records are of new groups."""
    rng, shares = np.random.default_rng(0), []
    g = np.r_[np.arange(120) % 6, 6 + np.arange(60)]
    for _ in range(100):
        x = rng.normal(size=180)
        eta = 0.5 * x + rng.normal(0, 0.6, 66)[g]
        y = {
            "gaussian": rng.normal(eta, 0.6),
            "gamma": rng.gamma(3, np.exp(eta) / 3),
            "tweedie": pg.tweedie.simulate(np.exp(eta), 1, 1.4, seed=rng),
            "delta_gamma": rng.gamma(3, np.exp(eta) / 3) * (rng.random(180) < 0.7),
        }[family]
        frame = pd.DataFrame({"y": y, "x": x, "g": g})
        fit = pg.fit("y ~ x + (1|g)", frame[:60], family=family)
        found = fit.predict(frame[60:], interval="prediction", new_levels=True, n=1000)
        outside = [y[60:] < found["lower"], y[60:] > found["upper"]]
        shares.append(np.reshape(outside, (2, 2, 60)).mean(axis=2))
    below, above = np.mean(shares, axis=0)
    print(f"\n{family}, known and new groups: below {below.round(3)}, above {above.round(3)}")
    assert below.max() < 0.05 and above.min() > 0.01 and above.max() < 0.05
