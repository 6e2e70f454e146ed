"""Land is where an atlas has it, judged by the colour of the drawn pixel."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pyglmmtmb.errors import SpecError
from pyglmmtmb.logbooks import project
from pyglmmtmb.report.plots.coast import land
from pyglmmtmb.spec.mesh import Mesh

# Longitude, latitude, and whether it is land.
PLACES = {
    "Chatham Rise": [(171.5, -43.5, True), (183.4, -43.8, True), (180, -43.5, False)],
    "Pacific": [(135, -25, True), (260, 40, True), (200, 0, False), (180, 67, True)],
    "both poles": [(135, -25, True), (200, 0, False), (20, 85, False), (10, -80, True)],
    "Antarctic": [(0, -89, True), (90, -75, True), (180, -65, False), (-30, -60, False)],
    "Greenwich": [(358.5, 52.5, True), (3, 55, False), (5, 50, True)],
    "Lake Victoria": [(33, -1, False), (35, -1, True), (31, -2.5, True)],
    "open sea": [(-140, -40, False), (-139, -41, False)],
}


@pytest.mark.parametrize("in_km", [False, True])
@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in ("Pacific", "both poles"))) for n in PLACES],
)
def test_land_and_water(name, in_km):
    places = pd.DataFrame(PLACES[name], columns=["lon", "lat", "dry"])
    crs = None
    if in_km:
        centres = {"Pacific": (190, 15), "both poles": (200, 0), "Antarctic": (0, -90)}
        lon, lat = centres.get(name, PLACES[name][0][:2])
        crs = f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84"
        places = project(places, "lon", "lat", crs=crs)
    elif name == "Greenwich":
        places["lon"] = places.lon.where(places.lon > 180, places.lon + 360)
    points = places[["X", "Y"] if in_km else ["lon", "lat"]].to_numpy()
    canvas = FigureCanvasAgg(Figure())
    ax = canvas.figure.add_subplot()
    ax.plot(*points.T, alpha=0)
    ax.set_axis_off()
    limits = ax.axis()
    land(ax, crs, facecolor="black")
    canvas.draw()
    across, up = ax.transData.transform(points).astype(int).T
    assert list(np.asarray(canvas.buffer_rgba())[-up, across, 0] < 128) == list(places.dry)
    assert ax.axis() == limits


def test_a_mesh_is_drawn_with_the_records_outside_it_marked():
    data = pd.DataFrame({"lon": [1, 2, 3, 2], "lat": [55, 56, 55, 54]})
    data = project(data, "lon", "lat", crs=32631)
    ax = Mesh(vertices=data[["Y", "X"]][:3]).plot(data, columns=["X", "Y"], ax=Figure().gca())
    np.testing.assert_array_equal(ax.lines[-1].get_xydata(), data[["X", "Y"]][3:])
    assert ax.get_title() == "3 vertices" and len(ax.patches) == 1
    assert Mesh(cutoff=50).plot(data, ax=Figure().gca()).get_title().endswith("cutoff 50")
    with pytest.raises(SpecError, match=r"mesh.plot\(data\)"):
        Mesh(cutoff=50).plot()
