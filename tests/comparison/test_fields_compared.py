"""Fits with spatial fields in every comparison: right, or a refusal that says why."""

import numpy as np
import pandas as pd
import pytest
import scipy

import pyglmmtmb as pg
from pyglmmtmb.report.plots import canvas, refits

MODEL = pg.Model("z ~ year + field(X, Y)", factors=["year"], reml=False, mesh=pg.Mesh(cutoff=150))
CELLS = pd.DataFrame(np.mgrid[20:500:60, 20:500:60].reshape(2, -1).T, columns=["X", "Y"])


@pytest.fixture(scope="module")
def tows():
    """A simulated survey of a patchy stock."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame(rng.uniform(0, 500, (200, 2)), columns=["X", "Y"])
    d["year"] = rng.integers(2001, 2004, len(d))
    return d.assign(z=rng.normal(5 + np.sin(d["X"] / 150) * np.cos(d["Y"] / 170), 0.3))


@pytest.fixture(scope="module")
def fit(tows):
    return MODEL.fit(tows)


@pytest.fixture(scope="module")
def index(fit):
    return pg.index(fit, "year", over=CELLS.assign(weight=36), total=True)


def by_hand(tows, mesh, held_range=None, held_sd=None):
    """The log-likelihood and totals of this Gaussian model, by generalised least squares."""
    A, cells = (mesh.weights(d[["X", "Y"]])[0].toarray() for d in (tows, CELLS))
    X, z = pd.get_dummies(tows["year"]).to_numpy(float), tows["z"].to_numpy()
    mass, G = np.zeros(A.shape[1]), np.zeros((A.shape[1],) * 2)
    for corners in mesh.triangles:
        plane = np.column_stack([np.ones(3), mesh.vertices[corners]])
        area, slopes = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:]
        mass[corners] += area / 3
        G[np.ix_(corners, corners)] += area * slopes.T @ slopes

    def solve(logs):
        """The covariance is that of Lindgren, Rue and Lindstrom (2011)."""
        sd, reach, sigma = np.exp(logs)
        kappa, sd = np.sqrt(8) / (held_range or reach), held_sd or sd
        K = kappa**2 * np.diag(mass) + G
        C = 4 * np.pi * (kappa * sd) ** 2 * np.linalg.inv(K @ (K / mass[:, None]))
        V = A @ C @ A.T + sigma**2 * np.eye(len(z))
        W = np.linalg.inv(V)
        beta = np.linalg.solve(X.T @ W @ X, X.T @ W @ z)
        left = z - X @ beta
        loglik = -(left @ W @ left + np.linalg.slogdet(2 * np.pi * V)[1]) / 2
        return loglik, 36 * (len(cells) * beta + (cells @ C @ A.T @ W @ left).sum())

    return solve(scipy.optimize.minimize(lambda x: -solve(x)[0], np.log([0.6, 200, 0.3])).x)


def test_other_meshes_give_the_totals_of_a_separate_calculation(index, tows):
    result, mesh = pg.mesh_sensitivity(index), index.fit.model.mesh
    table = result.table.set_index("mesh")
    for name, other in {"finer": mesh.finer(), "shifted": mesh.shifted()}.items():
        loglik, totals = by_hand(tows, other)
        change = totals / index.table["estimate"].to_numpy() - 1
        np.testing.assert_allclose(result.series.query("mesh == @name")["estimate"], totals, 1e-5)
        expected = [len(other.vertices), loglik, np.abs(change).mean(), max(change, key=abs)]
        columns = ["vertices", "loglik", "mean_change", "worst_change"]
        np.testing.assert_allclose(table.loc[name, columns].astype(float), expected, atol=1e-5)
    assert "Change on the shifted mesh" in result.summary()
    with canvas.offscreen():
        assert len(refits.mesh_sensitivity(result).lines) == 3


@pytest.mark.slow
def test_a_mesh_that_misses_the_cells_is_named_and_the_rest_kept(index):
    small = pg.Mesh(vertices=np.array([[0.0, 0], [0, 90], [90, 0], [90, 90]]))
    with pytest.warns(pg.FitWarning, match="no index for mesh small.*outside the mesh"):
        result = pg.mesh_sensitivity(index, {"small": small, "own": pg.Mesh(cutoff=150)})
    np.testing.assert_allclose(result.table["mean_change"], [np.nan, np.nan, 0], atol=1e-6)


def test_the_range_has_limits_and_is_crosschecked(fit):
    columns = ["estimate", "lower", "upper"]
    ours = pg.confint(fit, ["sd(field(X,Y))", "range"])
    np.testing.assert_allclose(ours[columns], fit.fields()[columns])
    given = pg.confint(fit)["estimate"]
    assert pg.crosscheck(fit, given.to_dict()).agrees
    assert not pg.crosscheck(fit, {**given, "range": 2 * given["range"]}, explain=False).agrees


@pytest.mark.slow
def test_the_ranges_profile_is_that_of_a_separate_likelihood(fit, tows):
    lower = pg.confint(fit, "range", method="profile")["lower"].iloc[0]
    fall = fit.loglik - by_hand(tows, fit.model.mesh, lower)[0]
    assert 2 * fall == pytest.approx(scipy.stats.chi2.ppf(0.95, 1), abs=2e-3)
    other = {"range": 150, "sd(field(X,Y))": 0.5}
    optimum = pg.crosscheck(fit, other, partial=True).optimum
    assert optimum.at_other == pytest.approx(by_hand(tows, fit.model.mesh, 150, 0.5)[0], abs=1e-3)


@pytest.mark.slow
def test_a_field_is_tested_and_selected_on_its_own_mesh(fit, tows):
    plain = MODEL.replace(formula="z ~ year", mesh=None).fit(tows)
    gain = 2 * (by_hand(tows, fit.model.mesh)[0] - plain.loglik)
    base = MODEL.replace(formula="z ~ year")
    tables = (pg.anova(plain, fit), pg.drop_terms(fit), pg.add_terms(base, tows, ["field(X, Y)"]))
    for row in (table.iloc[-1] for table in tables):
        assert (row["statistic"], row["df_change"]) == pytest.approx((gain, 2), abs=1e-4)
        assert np.isnan(row["p_boundary"])
    chosen = pg.select(base, tows, ["field(X, Y)"])
    assert chosen.table["gain"].iloc[1] == pytest.approx(gain - 4, abs=1e-4)
    other = MODEL.replace(formula="z ~ year + X + field(X, Y)", mesh=fit.model.mesh.shifted())
    other = other.fit(tows)
    assert len(pg.compare([fit, other])) == 2
    with pytest.raises(pg.SpecError, match="different meshes"):
        pg.anova(fit, other)


def test_what_a_field_cannot_have_is_refused(index, tows):
    with pytest.raises(pg.SpecError, match="belongs to another fishery"):
        pg.bootstrap(index)
    tweedie = MODEL.replace(family=pg.Tweedie(1.5))
    for profile in (pg.profile_power, pg.profile_link):
        with pytest.raises(pg.SpecError, match="no smooths or fields"):
            profile(tweedie, tows)


@pytest.mark.slow
def test_a_fields_parameters_are_bootstrapped(fit):
    drawn = pg.bootstrap(fit, 20, seed=1).table
    assert drawn.loc["(Intercept)", "se"] == pytest.approx(fit.fixef()["se"].iloc[0], rel=0.4)
    assert (
        drawn.loc["range", "lower"] < drawn.loc["range", "estimate"] < drawn.loc["range", "upper"]
    )
