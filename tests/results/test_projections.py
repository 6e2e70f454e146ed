"""Positions in another projection than the records' are refused, and none that agree are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb.logbooks import project
from tests.spatial import tows

OWN = "+proj=tmerc +lat_0=50 +lon_0=-129 +x_0=500000 +datum=WGS84"
# Near enough that its positions stay inside the mesh.
OTHER = OWN.replace("-129", "-129.1")
DEGREES = tows().assign(lon=lambda d: d["X"] / 70 - 130, lat=lambda d: d["Y"] / 110 + 50)
DEGREES = DEGREES.drop(columns=["X", "Y"])
RECORDS = project(DEGREES, "lon", "lat", crs=OWN, columns=("a", "b"))


def middle(crs, columns=("a", "b")):
    cells = pd.DataFrame({"lon": [-129, -128.8], "lat": 50.5, "weight": 1})
    return project(cells, "lon", "lat", crs=crs, columns=columns)


@pytest.fixture(scope="module")
def fit():
    return pg.fit("level ~ factor(year) + field(a, b)", RECORDS, mesh=pg.Mesh(cutoff=40))


def test_cells_and_new_records_in_another_projection_are_refused(fit):
    moved = project(DEGREES, "lon", "lat", crs=OTHER, columns=("a", "b"))
    uses = (
        lambda: pg.index(fit, "year", over=middle(OTHER)),
        lambda: pg.index(fit, "year", over=pg.logbooks.grid(moved, 20, columns=("a", "b"))),
        lambda: fit.predict(moved),
        lambda: fit.simulate(2, new=moved),
    )
    for use in uses:
        with pytest.raises(pg.DataError, match=r"-129\.1.*do not compare"):
            use()


def test_a_projection_may_be_written_another_way(fit):
    cells = middle(OWN).assign(year=2020)
    same = middle(f"{OWN} +units=km +k=1").assign(year=2020)
    assert_allclose(fit.predict(same), fit.predict(cells.drop(columns="crs")))


def test_records_in_two_projections_are_refused_if_their_coordinates_are_read():
    both = pd.concat([project(DEGREES, "lon", "lat", crs=crs) for crs in (OWN, OTHER)])
    with pytest.raises(pg.DataError, match="all the records at once"):
        pg.fit("level ~ X * Y", both)
    slopes = np.linalg.lstsq(np.c_[np.ones(len(both)), both[["lon", "lat"]]], both["level"])[0]
    assert_allclose(pg.fit("level ~ lon + lat", both).fixef()["estimate"], slopes, rtol=1e-6)


def test_a_column_of_that_name_may_be_of_cruises():
    cruises = tows().rename(columns={"vessel": "crs"})
    fit = pg.fit("level ~ X + Y + crs", cruises)
    assert_allclose(fit.predict(cruises)["estimate"].mean(), cruises["level"].mean())
