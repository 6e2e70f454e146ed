"""Moran's I of the residuals, against plain R and every permutation. Data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, spatial

import pyglmmtmb as pg
from pyglmmtmb.diagnostics.places import named_positions
from pyglmmtmb.diagnostics.spatial import moran, pattern_findings, spatial_pattern


def survey(seed, lasting=0.0, yearly=0.0, n=300):
    """Counts in three years, with Gaussian fields of these SDs."""
    rng = np.random.default_rng(seed)
    points, year = rng.uniform(0, 100, (n, 2)), np.arange(n) % 3
    near = np.exp(-((spatial.distance.cdist(points, points) / 35) ** 2))
    fields = np.linalg.cholesky(near + 1e-8 * np.eye(n)) @ rng.normal(size=(n, 4))
    eta = 1 + 0.2 * year + lasting * fields[:, 3] + yearly * fields[np.arange(n), year]
    count = rng.poisson(rng.gamma(4, np.exp(eta) / 4))
    return pd.DataFrame(points + 500, columns=["X", "Y"]).assign(year=2001 + year, count=count)


def fitted(terms, data, **options):
    return pg.fit(f"count ~ year{terms}", data, family="nbinom2", factors=["year"], **options)


@pytest.fixture(scope="module")
def data():
    return survey(0, yearly=1)


@pytest.fixture(scope="module")
def residuals(data):
    return pg.quantile_residuals(fitted("", data))


def test_the_moments_are_those_of_every_permutation():
    rng = np.random.default_rng(0)
    W, z = (rng.random((7, 7)) < 0.4) * (1 - np.eye(7)), rng.gamma(1, size=7)
    every = np.array(list(itertools.permutations(z - z.mean())))
    values = 7 / W.sum() * ((every @ W) * every).sum(axis=1) / (every**2).sum(axis=1)
    assert_allclose(moran(z, sparse.csr_array(W)), [values[0], values.mean(), values.std()])


def test_each_year_has_plain_rs_moran_and_a_missing_field_is_found(plain_r, data, residuals):
    code = """
    out("moran", sapply(split(d, d$year), function(x) {
      W <- t(apply(as.matrix(dist(x[c("X", "Y")])), 1, rank)) %in% 2:9
      z <- qnorm(x$r) - mean(qnorm(x$r))
      sum(W * outer(z, z)) / sum(z^2) / 8
    }))
    """
    found = spatial_pattern(residuals, data=data)
    theirs = plain_r(code, d=data.assign(r=residuals.residuals))
    assert_allclose(found.table["moran"], theirs["moran"]["x"])
    assert found.table["year"].tolist() == [2001, 2002, 2003]
    assert found.p_value < 1e-6 and not found.ok and "found over X and Y" in repr(found)
    assert spatial_pattern(residuals, False, data=data).table["positions"].tolist() == [300]


def test_records_at_one_position_are_one_and_the_date_line_is_no_gap(data, residuals):
    squares = data.assign(X=data["X"] // 20 * 20, Y=data["Y"] // 20 * 20)
    assert spatial_pattern(residuals, data=squares).table["positions"].max() <= 25
    lon, lat = (data["X"] - 550) / 20, (data["Y"] - 550) / 20
    at_zero, across = (
        spatial_pattern(residuals, data=data[["count"]].assign(lon=east, lat=lat))
        for east in (lon, lon % 360 - 180)
    )
    assert across.moran == pytest.approx(at_zero.moran)


def test_the_check_warns_of_a_smooth_that_cannot_follow_the_years(data, residuals):
    (finding,) = pattern_findings(fitted(" + s(Y, X, k=5)", data, engine="mgcv"), "year")
    assert finding.verdict == "warn"
    assert not list(pattern_findings(residuals.fit, "year"))


def test_positions_are_known_by_name():
    assert named_positions(["StartLat", "year", "start_long"]) == ("start_long", "StartLat")
    assert not named_positions(["depth", "month"]) and not named_positions(["lon", "X", "lat"])


def test_bad_input_is_named(data, residuals):
    for options, message in (
        ({}, "pass its records as data="),
        ({"data": data[::-1].reset_index(drop=True)}, "same order"),
        ({"data": data[1:]}, "same order"),
        ({"data": data.assign(X=data["X"].where(data.index > 1))}, "2 rows lack X"),
        ({"data": data.assign(X=500, Y=500)}, "10 different positions"),
        ({"data": data, "time": "yeer"}, "Did you mean 'year'"),
        ({"data": data, "neighbours": 0}, "at least 1"),
    ):
        with pytest.raises(pg.Error, match=message):
            spatial_pattern(residuals, **options)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize(
    ("terms", "truth", "runs", "bounds"),
    [
        ("", {}, 200, (0.02, 0.09)),
        (" + s(X, Y)", {"lasting": 0.5}, 100, (0, 0.11)),
        (" + field(X, Y) + field(X, Y, by=year)", {"lasting": 0.5, "yearly": 0.5}, 100, (0, 0.11)),
        ("", {"lasting": 0.5}, 40, (0.8, 1)),
        (" + field(X, Y)", {"lasting": 0.5, "yearly": 0.5}, 40, (0.6, 1)),
    ],
)
def test_size_and_power(terms, truth, runs, bounds):
    options = (
        {"mesh": pg.Mesh(cutoff=15)} if "field" in terms else {"engine": "mgcv"} if terms else {}
    )
    found = []
    for seed in range(runs):
        data = survey(seed, **truth)
        residuals = pg.quantile_residuals(fitted(terms, data, **options), 50, seed=seed)
        found.append(not spatial_pattern(residuals, data=data).ok)
    print(f"\nyear{terms}, with {truth}: found in {sum(found)} of {runs}")
    assert bounds[0] <= np.mean(found) <= bounds[1]
