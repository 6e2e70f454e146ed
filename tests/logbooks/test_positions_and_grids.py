"""Projections and cell areas, against geodesics on the ellipsoid. All positions are simulated."""

import io
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import pyglmmtmb as pg
from pyglmmtmb.errors import DataError, DataWarning, SpecError
from pyglmmtmb.logbooks import grid, project, projecting, projection

pytestmark = pytest.mark.filterwarnings("error::pyglmmtmb.FitWarning")
EARTH = Geod(ellps="WGS84")
DEGREES = {"columns": ("lon", "lat"), "degrees": True}


@pytest.fixture(autouse=True)
def no_earlier_tables(monkeypatch):
    monkeypatch.setattr(projecting, "_chosen", {})


def tows(west, south, east, north, n=300):
    lon, lat = np.random.default_rng(1).uniform([west, south], [east, north], (n, 2)).T
    return pd.DataFrame({"lon": lon, "lat": lat})


def projected(*limits, **options):
    return project(tows(*limits), "lon", "lat", **options)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def features(**shapes):
    each = [
        {"type": "Feature", "properties": {"zone": k}, "geometry": v} for k, v in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": each}


def true_area(ring):
    points = np.vstack([np.linspace(a, b, 2000) for a, b in itertools.pairwise(ring)])
    return abs(EARTH.polygon_area_perimeter(*points.T)[0]) / 1e6


@pytest.mark.parametrize(
    ("limits", "error"),
    [
        ((-131, 51, -127, 53), 0.002),
        ((175, -46, 186, -42), 0.002),
        ((-180, 80, 180, 90), 0.005),
        ((-180, -70, 180, -60), 0.04),
        ((40, -35, 110, 15), 0.08),
    ],
)
def test_distances_are_true_however_longitudes_are_written(limits, error):
    data = tows(*limits)
    signed = project(data.assign(lon=(data.lon + 180) % 360 - 180), "lon", "lat")
    turned = project(data.assign(lon=data.lon % 360)[::-1], "lon", "lat")
    np.testing.assert_allclose(turned[["X", "Y"]][::-1], signed[["X", "Y"]])
    lon, lat = data.to_numpy().T
    true = EARTH.inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2] / 1000
    np.testing.assert_allclose(np.hypot(np.diff(signed.X), np.diff(signed.Y)), true, rtol=error)


def test_a_given_projection_is_in_km():
    data = pd.DataFrame({"lon": [-129, np.nan, -129], "lat": [0, 1, None]})
    for crs in (32609, "+proj=utm +zone=9 +datum=WGS84 +units=us-ft"):
        found = project(data, "lon", "lat", crs=crs)[["X", "Y"]]
        np.testing.assert_allclose(found, [[500, 0], [np.nan] * 2, [np.nan] * 2], atol=1e-9)
    with pytest.warns(DataWarning, match="multiplies areas"):
        projected(0, 55, 5, 60, crs="EPSG:3857")
    for crs, message in [(4326, "is none"), ("utm nine", "not known"), (data, "no column 'crs'")]:
        with pytest.raises(pg.Error, match=message):
            project(data, "lon", "lat", crs=crs)


def test_a_second_table_gets_the_same_projection_or_a_warning():
    first = projected(0, 50, 20, 60)
    part = first.loc[first.lon < 3, ["lon", "lat"]]
    reread = pd.read_csv(io.StringIO(first.to_csv()))
    for crs in (reread, projection(first), grid(first, 500)):
        pd.testing.assert_frame_equal(project(part, "lon", "lat", crs=crs), first.loc[part.index])
    grown = project(pd.concat([first, tows(30, 60, 50, 70)]), "lon", "lat")
    assert projection(grown) == projection(first)
    with pytest.warns(DataWarning, match="another projection"):
        other = project(part, "lon", "lat")
    with pytest.raises(DataError, match="2 different projections"):
        grid(pd.concat([first, other]), 100)


def test_impossible_positions():
    data = tows(150, -40, 155, -35)
    for table, names, message in [
        (data.set_axis(["a", "b"], axis=1), "ba", "swapped"),
        (tows(0, 50, 5, 55), ("lat", "lon"), "swapped"),
        (data.assign(lat=-999), ("lon", "lat"), "no latitude in 300 records, such as -999"),
        (data.assign(lon=15030), ("lon", "lat"), "no longitude"),
        (data.assign(lon=np.nan), ("lon", "lat"), "No record"),
        (data.assign(X=1), ("lon", "lat"), "already has X"),
    ]:
        with pytest.raises(DataError, match=message):
            project(table, *names)
    with pytest.warns(DataWarning, match="longitude 0 and latitude 0"):
        project(pd.concat([data, data[:1] * 0]), "lon", "lat")


def test_the_footprint_is_the_cells_with_records():
    data = pd.DataFrame({"X": [501, 509, 510, -3, np.nan] * 2, "Y": 5001})
    assert grid(data, 10).to_numpy().tolist() == [[x, 5005, 100] for x in (-5, 505, 515)]
    assert grid(data[:1], 0.5, reach=20).weight.sum() == pytest.approx(np.pi * 400, rel=0.005)
    with pytest.warns(DataWarning, match="gaps"):
        grid(projected(0, 50, 5, 55), 2)


def test_metres_are_not_taken_for_km():
    with pytest.raises(DataError, match="in km"):
        grid(pd.DataFrame({"X": [446e3] * 2, "Y": 5793e3}), 2000, crs=32609)


@pytest.mark.slow
def test_cells_in_degrees_add_up_to_the_earth():
    lon, lat = np.mgrid[-175:180:10, -85:90:10].reshape(2, -1)
    data = pd.DataFrame({"lon": lon, "lat": lat}).loc[lambda d: d.index.repeat(2)]
    for options in ({}, {"reach": 25}, {"within": polygon(box(-180, -90, 180, 90))}):
        cells = grid(data, 10, **DEGREES, **options)
        assert len(cells) == 648 and cells.weight.sum() == pytest.approx(510_065_621.724)


def test_cells_are_centred_on_records_that_lie_on_a_lattice():
    cells = grid(pd.DataFrame({"lon": [150, 152] * 2, "lat": -40}), 1, **DEGREES)
    area = true_area(box(149.5, -40.5, 150.5, -39.5))
    np.testing.assert_allclose(cells, [[150, -40, area], [152, -40, area]])


SHELL, HOLE = box(177.3, -44.4, 183.1, -42.2), box(179.2, -43.6, 181.4, -43.1)
SLANTED = [[177, -45], [184, -44], [179, -41], [177, -45]]


def signed(ring):
    return [[(lon + 180) % 360 - 180, lat, 0] for lon, lat in ring]


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (polygon(SHELL, HOLE), true_area(SHELL) - true_area(HOLE)),
        (polygon(signed(SHELL)[::-1], signed(HOLE)), true_area(SHELL) - true_area(HOLE)),
        (polygon(signed(SLANTED)[:-1]), true_area(SLANTED)),
        (features(a=polygon(SHELL), b=polygon(HOLE)), true_area(SHELL)),
        (
            {
                "type": "MultiPolygon",
                "coordinates": [[box(177.3, -44.4, 180, -42.2)], [box(-180, -44.4, -176.9, -42.2)]],
            },
            true_area(SHELL),
        ),
    ],
)
def test_polygons_across_the_date_line_have_their_true_area(shape, area):
    data = projected(178, -44, 183, -42.5)
    for table in (data, projected(178, -44, 183, -42.5, crs="EPSG:32760")):
        assert grid(table, 25, within=shape).weight.sum() == pytest.approx(area, rel=1e-5)
    cells = grid(data, 0.5, within=shape, **DEGREES)
    assert cells.weight.sum() == pytest.approx(area, rel=1e-6)
    assert cells.lon.between(177, 184).all()


@pytest.mark.slow
def test_a_ring_around_the_pole():
    ring = [[lon, 80] for lon in (0, 90, 180, -90, 0)]
    area = true_area([[0, 80], [120, 80], [240, 80], [360, 80]])
    for shape in (polygon(ring), polygon(box(-180, 80, 180, 90))):
        cells = grid(projected(-180, 82, 180, 89), 200, within=shape)
        assert cells.weight.sum() == pytest.approx(area, rel=1e-5)


def test_regions_split_their_cells_in_any_form_of_geojson(tmp_path):
    rings = {"Vest": box(1, 55, 2.3, 56), "Øst": box(2.3, 55, 4, 56)}
    zones = features(**{name: polygon(ring) for name, ring in rings.items()})
    text = json.dumps(zones, ensure_ascii=False)
    (path := tmp_path / "zones.geojson").write_text(text, "utf-16")
    for source in (zones, text, path, str(path)):
        cells = grid(projected(1, 55, 4, 56), 20, within=source, region="zone")
        assert list(cells) == ["X", "Y", "weight", "zone"]
        expected = {name: true_area(ring) for name, ring in rings.items()}
        assert cells.groupby("zone").weight.sum().to_dict() == pytest.approx(expected, rel=1e-6)


AREA = polygon(box(1, 55, 4, 56))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": "absent.geojson"}, "cannot be read"),
        ({"within": "{'type'"}, "not GeoJSON"),
        ({"within": {"type": "Polygon", "coordinates": box(1, 55, 4, 56)}}, "malformed"),
        ({"within": {"type": "LineString", "coordinates": []}}, "not an area"),
        ({"within": features()}, "no polygon"),
        ({"within": polygon(box(55, 1, 56, 4))}, "No record is inside"),
        ({"within": polygon(box(4e5, 6e6, 5e5, 7e6))}, "WGS 84"),
        ({"within": polygon([[1, 55], [4, 56], [4, 55], [1, 56]])}, "crosses itself"),
        ({"within": polygon(box(-180, -90, 180, 90))}, "too far around"),
        ({"within": features(a=AREA, b=AREA), "region": "zone"}, "overlap"),
        ({"within": features(a=AREA), "region": "Zone"}, "Did you mean 'zone'"),
        ({"within": AREA, "size": 0.01}, "give a larger one"),
        ({"region": "zone"}, "needs the polygons"),
        ({"columns": ("lon", "lat")}, "look like degrees"),
        ({"crs": 32631}, "Leave crs= out"),
        ({"size": 0}, "size must be"),
    ],
)
def test_grids_that_are_refused(options, message):
    with pytest.raises((DataError, SpecError), match=message):
        grid(projected(1, 55, 4, 56), **({"size": 20} | options))


@pytest.mark.slow
def test_a_grid_gives_a_total():
    data = projected(1, 55, 4, 56).assign(year=[2001, 2002] * 150)
    data["density"] = 3.0 + (data.year - 2001) + np.random.default_rng(0).normal(0, 1e-6, 300)
    fit = pg.fit("density ~ year + X + Y", data, factors=["year"])
    index = pg.index(fit, "year", over=grid(data, 20, within=AREA), total=True)
    area = true_area(AREA["coordinates"][0])
    np.testing.assert_allclose(index.table["estimate"], [3 * area, 4 * area], rtol=1e-5)
