"""Indices over space: regions, the records' footprint, and the share that is far from records."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import pyglmmtmb as pg
from pyglmmtmb.results import covariance

FIELDS = "catch ~ 0 + year + depth + field(X, Y) + field(X, Y, by=year)"
STEPS = np.arange(102.5, 200, 5)
GRID = pd.DataFrame({"X": STEPS.repeat(20), "Y": np.tile(STEPS + 400, 20), "weight": 25.0})
GRID["region"] = np.where(GRID["X"] < 140, "west", "east")
TOTAL = {"over": GRID, "total": True}


def density(X, Y, year):
    """A stock that moves east."""
    return 0.5 + 6 * np.exp(-((X - 125 - 25 * (year - 2001)) ** 2 + (Y - 550) ** 2) / 900)


def tows(seed=0, each=150):
    """Simulated tows, most of them in the west."""
    rng = np.random.default_rng(seed)
    year = np.repeat([2001, 2002, 2003], each)
    X = 100 + 100 * rng.random(len(year)) ** 1.5
    Y, depth = rng.uniform(500, 600, len(year)), rng.normal(size=len(year))
    catch = rng.poisson(density(X, Y, year))
    area = np.where(X < 140, "west", "east")
    return pd.DataFrame(
        {"year": year, "X": X, "Y": Y, "depth": depth, "area": area, "catch": catch}
    )


DATA = tows()
MESH = pg.Mesh(cutoff=22, cover=GRID)


def fitted(formula, data=DATA, **options):
    mesh = {"mesh": MESH} if "field" in formula else {}
    return pg.fit(formula, data, **{"family": "poisson", "factors": ["year"], **mesh, **options})


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.DataWarning)
        return pg.index(*args, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(FIELDS)


@pytest.fixture(scope="module")
def retreat():
    """In its last year the fleet keeps to the western quarter."""
    data = DATA.query("year < 2003 or X < 125")
    return fitted("catch ~ year + s(X, Y, k=12)", data, engine="mgcv")


def cell_totals(fit):
    cells = GRID.merge(pd.DataFrame({"year": [2001, 2002, 2003]}), how="cross")
    cells["depth"] = DATA["depth"].mean()
    return cells.assign(total=25 * np.asarray(fit.predict(cells)).ravel())


@pytest.mark.parametrize("corrected", [False, True])
def test_regions_add_up_to_the_whole_with_their_covariance(fit, corrected):
    whole = pg.index(fit, "year", **TOTAL, bias_correct=corrected)
    parts = pg.index(fit, "year", by="region", **TOTAL, bias_correct=corrected)
    adding = np.tile(np.eye(3), 2)
    np.testing.assert_allclose(adding @ parts.table["estimate"], whole.table["estimate"])
    assert whole.facts["Not used from over"] == "region"
    if not corrected:
        joint = adding @ parts.cov("response").to_numpy() @ adding.T
        np.testing.assert_allclose(joint, whole.cov("response"), rtol=1e-8)
        expected = cell_totals(fit).groupby(["region", "year"])["total"].sum()
        np.testing.assert_allclose(parts.table["estimate"], expected)


def test_a_region_counts_the_records_in_its_cells(fit):
    south = GRID.query("Y < 550")
    table = pg.index(fit, "year", by="region", over=south, total=True).table
    # A record a little beyond the edge may be counted.
    inside, near = (DATA[DATA["Y"] < y].groupby(["area", "year"]).size() for y in (550, 551.3))
    assert (inside.to_numpy() <= table["n"]).all()
    assert (table["n"] <= near.to_numpy()).all()
    table = pg.index(fit, "year", by="region", **TOTAL).table
    means = DATA.groupby(["area", "year"])["catch"].mean()
    np.testing.assert_allclose(table["nominal"], means * np.repeat([6000, 4000], 3))


def test_regions_may_group_the_levels_of_a_factor():
    data = DATA.assign(zone=(DATA["Y"] // 25).astype(int))
    fit = fitted("catch ~ year*zone", data, factors=["year", "zone"])
    zones = pd.DataFrame({"zone": [20, 21, 22, 23], "stock": list("SSSN"), "weight": [1, 2, 3, 4]})
    table = pg.index(fit, "year", by="stock", over=zones, total=True).table
    means = data.groupby(["year", "zone"])["catch"].mean().unstack().to_numpy()
    np.testing.assert_allclose(
        table["estimate"], [*4 * means[:, 3], *means[:, :3] @ [1, 2, 3]], 1e-6
    )
    assert table["n"].tolist() == data.groupby([data["zone"] < 23, "year"]).size().tolist()
    with pytest.raises(pg.SpecError, match="'stock', which is not a predictor"):
        pg.index(fit, "year", over=zones)
    with pytest.warns(pg.DataWarning, match="tells one stock from another"):
        pg.index(fit, "year", by="stock", over=zones.drop(columns="zone"), at={"zone": 20})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "region"}, "give over= a grid that has the column"),
        ({"total": True}, "pg.logbooks.grid"),
        ({"over": GRID.rename(columns={"weight": "km2"})}, "no column weight"),
        ({"over": GRID.assign(Depth_m=1)}, "not its predictor 'depth'"),
        ({"over": GRID.assign(region=None), "by": "region"}, "missing values in region"),
        ({"over": GRID.assign(X=GRID["X"] + 500)}, "outside the mesh"),
    ],
)
def test_a_grid_that_may_not_mean_what_it_says_is_refused(fit, options, message):
    with pytest.raises((pg.SpecError, pg.DataError), match=message):
        pg.index(fit, "year", **options)


def test_a_predictor_named_weight_is_never_silently_taken_for_areas(retreat):
    data = DATA.assign(weight=DATA["depth"] + 5)
    fit = fitted("catch ~ year + weight + s(X, Y, k=8)", data)
    with pytest.raises(pg.SpecError, match="its values or the cells' sizes"):
        pg.index(fit, "year", **TOTAL)
    total = pg.index(fit, "year", **TOTAL, at={"weight": 5}).table["estimate"]
    cells = (GRID.assign(weight=5, year=year) for year in (2001, 2002, 2003))
    np.testing.assert_allclose(total, [25 * np.sum(np.asarray(fit.predict(c))) for c in cells])
    areas = pd.DataFrame({"area": ["west", "east"], "weight": [4, 6]})
    with pytest.warns(pg.DataWarning, match="all cells count equally"):
        pg.index(fitted("catch ~ year + weight + area", data), "year", over=areas)


def test_the_far_share_is_that_of_cells_a_tenth_of_the_extent_from_the_years_records(retreat):
    with pytest.warns(pg.DataWarning, match=r"index in year 2003 comes from cells that are far"):
        index = pg.index(retreat, "year", **TOTAL, relative_to="mean")
    records, expected = retreat.data, []
    extent = np.ptp(records[["X", "Y"]].to_numpy(), axis=0)
    for year, cells in cell_totals(retreat).groupby("year"):
        own = records.loc[records["year"] == year, ["X", "Y"]]
        far = cdist(cells[["X", "Y"]] / extent, own / extent).min(axis=1) > 0.1
        expected.append(cells["total"][far].sum() / cells["total"].sum())
    np.testing.assert_allclose(index.table["far"], expected)
    assert expected[2] > 0.5 > 0.1 > max(expected[:2])
    assert f"up to {expected[2]:.0%}" in index.facts["Far from records"]
    assert "far" not in pg.index(retreat, "year").table


def test_a_grid_stacked_for_each_year_under_another_name_is_warned_of(fit):
    stacked = GRID.merge(pd.DataFrame({"season": [2001, 2002, 2003]}), how="cross")
    with pytest.warns(pg.DataWarning, match="repeats cells.* 3 times over.*season"):
        pg.index(fit, "year", over=stacked, total=True)
    once = pg.index(fit, "year", **TOTAL).table["estimate"]
    yearly = stacked.rename(columns={"season": "year"})
    parts = pd.concat([GRID.assign(weight=10), GRID.assign(weight=15)])
    for cells in (yearly, parts):
        assert np.allclose(pg.index(fit, "year", over=cells, total=True).table["estimate"], once)


@pytest.mark.parametrize("bank", [lambda d: np.cos(d["X"] / 8), lambda d: d["X"] % 50 > 35])
def test_a_total_over_a_grid_that_lacks_what_place_decides_is_warned_of(bank):
    data = DATA.assign(bank=bank)
    mean = 3 * np.exp(2 * data["bank"] + np.sin(data["Y"] / 20))
    data["catch"] = np.random.default_rng(1).poisson(mean)
    fit = fitted("catch ~ year + depth + bank + field(X, Y)", data)
    with pytest.warns(pg.DataWarning, match="one value of bank, which") as caught:
        held = pg.index(fit, "year", **TOTAL).table["estimate"]
    cells = GRID.assign(bank=bank)
    truth = 75 * np.exp(2 * cells["bank"] + np.sin(cells["Y"] / 20)).sum()
    said = float(re.findall(r"be (\S+) times", str(caught[0].message))[0])
    assert said > 1.5 and np.allclose(held * said, truth, rtol=0.1)
    assert np.allclose(pg.index(fit, "year", over=cells, total=True).table["estimate"], truth, 0.1)
    # The trend is the same either way, and a value that is named is meant.
    assert not pg.index(fit, "year", over=GRID).messages
    assert not pg.index(fit, "year", at={"bank": data["bank"].iloc[0]}, **TOTAL).messages


def test_without_cells_a_field_is_averaged_over_the_ground_and_finds_the_truth(fit):
    index = pg.index(fit, "year", bias_correct=True)
    table = index.table
    # The truth, times the luck of each year's catches.
    expected = density(DATA["X"], DATA["Y"], DATA["year"])
    luck = DATA["catch"].groupby(DATA["year"]).sum() / expected.groupby(DATA["year"]).sum()
    truth = [density(GRID["X"], GRID["Y"], year).mean() * luck[year] for year in table["year"]]
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    on_grid = pg.index(fit, "year", over=GRID, bias_correct=True).table
    np.testing.assert_allclose(table["estimate"], on_grid["estimate"], rtol=0.05)
    assert index.averaged == ("X", "Y")
    assert list(index.reference) == ["depth"]
    assert "footprint" in index.facts["Positions"]
    assert "Random effects" not in index.facts


def test_a_position_that_is_given_is_kept(fit):
    spot = {"X": 150.0, "Y": 550.0, "depth": 0.0}
    table = pg.index(fit, "year", at=spot).table
    expected = fit.predict(pd.DataFrame({"year": table["year"], **spot}))
    np.testing.assert_allclose(table["estimate"], np.asarray(expected).ravel())


def test_each_area_of_the_model_has_its_own_footprint():
    fit = fitted("catch ~ year + area + field(X, Y, by=year)", DATA.sample(frac=1, random_state=1))
    own = quietly(fit, "year", by="area")
    assert "within each area" in own.facts["Positions"]
    cells = GRID.rename(columns={"region": "area"})
    on_grid = quietly(fit, "year", by="area", over=cells).table["estimate"]
    np.testing.assert_allclose(own.table["estimate"], on_grid, rtol=0.15)
    east, west = own.table["estimate"].to_numpy().reshape(2, 3)
    total = quietly(fit, "year", over={"area": {"east": 6, "west": 4}}, total=True)
    np.testing.assert_allclose(total.table["estimate"], 6 * east + 4 * west)
    np.testing.assert_allclose(quietly(fit, "year", at={"area": "west"}).table["estimate"], west)


def test_errors_of_many_cells_need_no_solve_for_each(fit, monkeypatch):
    cells = cell_totals(fit)
    expected = fit.predict(cells, se=True)
    monkeypatch.setattr(covariance, "_DENSE", 10)
    monkeypatch.delattr(covariance.Covariance, "_pieces")
    pd.testing.assert_frame_equal(fit.predict(cells, se=True), expected, rtol=1e-8)


# The derivative in epsilon of the Laplace approximation, for Poisson records with the predictor
# eta + Z u and the precision Q of u, and cells with the predictor eta + Z u.
POISSON = """
laplace <- function(eta, Z, Q, cells = list(eta = 0, Z = 0 * Z[1, , drop = FALSE]), epsilon = 0) {
  u <- numeric(ncol(Z))
  for (i in 1:25) {
    mu <- c(exp(eta + Z %*% u)); m <- epsilon * c(exp(cells$eta + cells$Z %*% u))
    H <- crossprod(Z, mu * Z) + Q - crossprod(cells$Z, m * cells$Z)
    step <- solve(H, crossprod(Z, d$catch - mu) - Q %*% u + crossprod(cells$Z, m))
    u <- u + step / max(1, abs(Z %*% step))
  }
  sum(dpois(d$catch, mu, TRUE)) + sum(m) - c(t(u) %*% Q %*% u + determinant(H)$modulus) / 2
}
total <- function(...) 25 * (laplace(..., epsilon = 1e-5) - laplace(..., epsilon = -1e-5)) / 2e-5
"""


def test_corrected_totals_of_fields_are_the_derivative_of_the_laplace_approximation(fit, plain_r):
    mesh = fit.model.mesh
    script = """
    Q <- as.matrix(Matrix::bdiag(lapply(list(lasting, yearly, yearly, yearly), solve)))
    wide <- function(A, year) cbind(A, A * (year == 1), A * (year == 2), A * (year == 3))
    beta <- b$value; year <- d$year - 2000
    eta <- beta[year] + beta[4] * d$depth
    out("totals", sapply(1:3, function(t) total(
      eta, wide(as.matrix(A), year), Q,
      list(eta = beta[t] + beta[4] * mean(d$depth), Z = wide(as.matrix(B), t)))))
    """
    A, B = (pd.DataFrame(mesh.weights(x[["X", "Y"]])[0].toarray()) for x in (DATA, GRID))
    lasting, yearly = (pd.DataFrame(block.sigma) for block in fit.estimates.blocks)
    expected = plain_r(
        POISSON + script, d=DATA, A=A, B=B, lasting=lasting, yearly=yearly,
        b=pd.DataFrame({"value": fit.estimates.values[:4]}),
    )["totals"]  # fmt: skip
    index = pg.index(fit, "year", **TOTAL, bias_correct=True)
    np.testing.assert_allclose(index.table["estimate"], np.ravel(expected), rtol=1e-5)


@pytest.mark.slow
def test_a_gam_is_corrected_as_if_its_coefficients_maximised_the_laplace_approximation(plain_r):
    script = """
    library(mgcv); d$year <- factor(d$year)
    fit <- gam(catch ~ year + s(X, Y, k = 30), poisson, d, method = "REML")
    axes <- eigen(fit$sp * fit$smooth[[1]]$S[[1]], TRUE); own <- axes$values > 1e-9 * axes$values[1]
    split <- function(new) {
      M <- predict(fit, new, type = "lpmatrix"); S <- M[, -(1:3)] %*% axes$vectors
      list(X = cbind(M[, 1:3], S[, !own]), Z = S[, own])
    }
    r <- split(d); Q <- diag(axes$values[own])
    start <- c(coef(fit)[1:3], crossprod(axes$vectors[, !own], coef(fit)[-(1:3)]))
    beta <- optim(start, function(beta) -laplace(r$X %*% beta, r$Z, Q), method = "BFGS",
                  control = list(reltol = 1e-13))$par
    out("totals", sapply(levels(d$year), function(year) {
      cells <- split(cbind(g, year = year))
      total(r$X %*% beta, r$Z, Q, list(eta = cells$X %*% beta, Z = cells$Z))
    }))
    """
    data = DATA.query("X < 185")
    expected = np.ravel(plain_r(POISSON + script, d=data, g=GRID)["totals"])
    fit = fitted("catch ~ year + s(X, Y, k=30)", data, engine="mgcv")
    plain, corrected = (
        pg.index(fit, "year", **TOTAL, bias_correct=wanted).table["estimate"]
        for wanted in (False, True)
    )
    # One Newton step leaves an error of the order of the correction's square.
    np.testing.assert_allclose(corrected - plain, expected - plain, rtol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.ConvergenceWarning")
def test_every_keyword_works_with_fields_in_a_delta_model():
    rng = np.random.default_rng(2)
    vessel = rng.integers(0, 12, len(DATA))
    size = rng.gamma(4, 0.25, len(DATA)) * np.exp(rng.normal(0, 0.4, 12))[vessel]
    data = DATA.assign(vessel=vessel, catch=DATA["catch"] * size)
    fit = fitted("catch ~ year + (1|vessel) + field(X, Y, by=year)", data, family="delta_gamma")

    def values(**options):
        return quietly(fit, "year", **options).table["estimate"].to_numpy()

    for corrected in (False, True):
        common = {**TOTAL, "bias_correct": corrected}
        plain = values(**common)
        np.testing.assert_allclose(values(**common, relative_to=2001), plain / plain[0])
        assert (values(**common, population_average=True) > plain).all()
        each = quietly(fit, "year", by="vessel", random="vessel", **common).table
        boat = values(**common, random=True, at={"vessel": 3})
        np.testing.assert_allclose(boat, each.loc[each["vessel"] == 3, "estimate"])
    spot = {"at": {"X": 150, "Y": 550}}
    product = values(**spot, part="encounter") * values(**spot, part="positive")
    np.testing.assert_allclose(product, values(**spot))
