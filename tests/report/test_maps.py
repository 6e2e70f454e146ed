"""What the maps draw, against the index, predictions and counts by hand. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose
from scipy import stats

import pyglmmtmb as pg
from pyglmmtmb.report.plots import canvas, maps


@pytest.fixture(autouse=True)
def _offscreen():
    with canvas.offscreen():
        yield


@pytest.fixture(scope="module")
def tows():
    """Off the Chatham Islands, across the date line. The first vessel alone fishes in the west."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(179, 184, 400), rng.uniform(-45, -43, 400)
    hours, year = rng.integers(1, 5, 400), 2001 + np.arange(400) % 2
    table = {
        "lon": (lon + 180) % 360 - 180,
        "lat": lat,
        "year": year,
        "hours": hours,
        "depth": rng.uniform(100, 300, 400),
        "vessel": np.where(lon < 180, 0, rng.integers(0, 6, 400)),
        "count": rng.poisson(hours * np.exp(1 + np.sin(lon + year) + np.cos(2 * lat))),
    }
    return pg.logbooks.project(pd.DataFrame(table), "lon", "lat")


@pytest.fixture(scope="module")
def fit(tows):
    formula = "count ~ year + depth + offset(log(hours)) + field(X, Y) + field(X, Y, by=year)"
    return pg.fit(formula, tows, family="poisson", factors=["year"], mesh=pg.Mesh(cutoff=70))


def cells(ax, names=("X", "Y")):
    drawn = ax.collections[0]
    return pd.DataFrame(drawn.get_offsets(), columns=list(names)).assign(value=drawn.get_array())


def side(ax):
    return np.ptp(ax.collections[0].get_paths()[0].vertices, axis=0)


def test_a_map_has_the_cells_of_the_index_and_their_errors(fit, tows):
    grid = pg.logbooks.grid(tows, 40)
    axes = maps.map(fit, grid.assign(unused="a"), "year", at={"depth": 150})
    index = pg.index(fit, "year", over=grid, total=True, at={"depth": 150})
    totals = [cells(ax).merge(grid).eval("value * weight").sum() for ax in axes]
    assert_allclose(totals, index.table["estimate"])
    assert [ax.get_title("left") for ax in axes] == ["2001", "2002"]
    assert_allclose(side(axes[0]), 40)
    assert axes[0].collections[0].norm is axes[1].collections[0].norm
    assert axes[0].figure.get_supxlabel() == "At depth 150."
    assert axes[0].figure.axes[-1].get_ylabel() == "count per unit effort"
    for show in ("se", "cv"):
        found = cells(maps.map(fit, grid.assign(depth=200), show=show, times=2002))
        known = fit.predict(found.assign(year=2002, depth=200, hours=1), se=True)
        assert_allclose(found["value"], known["se"] / (1 if show == "se" else known["estimate"]))


def test_a_saved_fit_finds_its_own_cells_and_the_coast(fit, tows, tmp_path):
    fit.save(tmp_path / "tows.fit")
    ax = maps.map(pg.load(tmp_path / "tows.fit"), times=2001)
    island = pg.logbooks.project(pd.DataFrame({"a": [-176.55], "b": [-44.03]}), "a", "b", crs=tows)
    assert ax.patches[0].get_path().contains_point(island[["X", "Y"]].to_numpy()[0])
    apart = np.abs(tows[["X", "Y"]].to_numpy()[:, None] - ax.collections[0].get_offsets())
    assert (apart.max(axis=2).min(axis=1) <= side(ax)[0] / 2).all()
    assert not maps.map(fit, times=2001, crs=False).patches


def test_a_smooth_in_degrees_needs_no_time_and_has_longitude_across(tows):
    data = tows.assign(lon=tows["lon"] % 360)
    gam = pg.fit("log(count + 1) ~ te(lat, lon)", data)
    grid = pd.DataFrame({"lon": [180, 181, 182] * 2, "lat": [-44] * 3 + [-43.5] * 3})
    ax = maps.map(gam, grid, log=True)
    found = cells(ax, ("lon", "lat"))
    assert_allclose(found["value"], np.exp(gam.predict(found)["estimate"]) - 1)
    assert_allclose(side(ax), [1, 0.5])
    assert isinstance(ax.collections[0].norm, LogNorm) and ax.patches
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(43.75)))


def test_effort_is_summed_and_cells_of_few_vessels_are_blank(tows):
    data = tows.assign(
        east=tows["lon"] % 360 // 0.5 / 2 + 0.25, north=tows["lat"] // 0.5 / 2 + 0.25
    )
    data = data.assign(vessel=data["vessel"].where(data.index % 7 > 0)).set_axis([0] * 400)
    known = data.groupby(["year", "east", "north"]).agg(n=("vessel", "nunique"), h=("hours", "sum"))
    options = {"effort": "hours", "size": 0.5, "columns": ("lon", "lat")}
    for secret, least in ((None, 0), ("vessel", 3)):
        axes = maps.effort_map(data, "year", confidential=secret, **options)
        for ax, year in zip(axes, (2001, 2002), strict=True):
            assert_allclose(cells(ax), known.loc[year].query(f"n >= {least}")["h"].reset_index())
    # Not even the frame shows where the lone vessel went.
    assert axes[0].get_xlim()[0] > 179.5


def test_the_default_grid_leaves_out_a_lone_vessels_ground(fit, tows):
    options = {"times": 2001, "data": tows, "size": 10}
    whole, hidden = (cells(maps.map(fit, confidential=c, **options)) for c in (None, "vessel"))
    assert whole["X"].min() < tows["X"].min() < hidden["X"].min() - 30


def test_positions_reported_by_square_are_their_cells_centres():
    lon, lat = np.meshgrid(np.arange(150, 180, 5), np.arange(-40, -20, 5))
    ax = maps.effort_map({"Longitude": lon.ravel(), "Latitude": lat.ravel()})
    assert_allclose(side(ax), 5)
    assert set(map(tuple, cells(ax).to_numpy())) == set(
        zip(lon.flat, lat.flat, [1] * 24, strict=True)
    )


def test_a_cells_residual_is_a_standard_normal_score(fit, tows):
    residuals = pg.quantile_residuals(fit, 50)
    z = pd.Series(stats.norm.ppf(residuals.residuals)).groupby([tows["X"] // 50, tows["Y"] // 50])
    assert_allclose(
        cells(maps.residual_map(residuals, size=50))["value"], z.sum() / z.size() ** 0.5
    )
    hidden = maps.residual_map(residuals, size=50, data=tows, confidential=["vessel"], least=6)
    vessels = tows.groupby([tows["X"] // 50, tows["Y"] // 50])["vessel"].nunique()
    assert_allclose(cells(hidden)["value"], (z.sum() / z.size() ** 0.5)[vessels >= 6])


def test_bad_input_is_named(fit, tows, tweedie_fit):
    for call, message in (
        (lambda: maps.map(tweedie_fit), "which columns are the position"),
        (lambda: maps.map(tweedie_fit, tows, columns=("X", "Y")), "does not depend on X"),
        (lambda: maps.map(fit, tows[["X"]]), "no column 'Y'"),
        (lambda: maps.map(fit, tows[:0]), "no rows"),
        (lambda: maps.map(fit, {"X": [0], "Y": [0]}), "outside the mesh"),
        (lambda: maps.map(fit, times=1999), "2001, 2002"),
        (lambda: maps.map(fit, show="error"), "not known"),
        (lambda: maps.map(fit, part="encounter"), "delta family"),
        (lambda: maps.effort_map(fit, confidential="vessel"), "as data="),
        (lambda: maps.effort_map(tows, confidential="vessel", least=7), "would be blank"),
        (lambda: maps.effort_map(tows.assign(hours=np.nan), effort="hours"), "missing in 400"),
        (lambda: maps.effort_map(tows, "depth"), "times="),
        (lambda: maps.effort_map(tows, size=0), "size must be"),
    ):
        with pytest.raises(pg.Error, match=message):
            call()


def test_a_grid_in_another_projection_is_refused(fit, tows):
    other = pg.logbooks.project(tows[["lon", "lat"]], "lon", "lat", crs="EPSG:32759")
    with pytest.raises(pg.Error, match="projection"):
        maps.map(fit, other, "year")
