"""Meshes, against closed forms and shapely's geometry. All positions are simulated."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist, pdist

from pyglmmtmb.errors import DataError, SpecError
from pyglmmtmb.spec.mesh import MOST_VERTICES, Mesh, looks_like_degrees

XY = ("X", "Y")
SQUARE = np.array([[0.0, 0], [2, 0], [2, 1], [0, 1]])


def scattered(n=1500, seed=1):
    return np.random.default_rng(seed).uniform([300, 5600], [500, 5750], (n, 2))


def lattice(columns=30, rows=20):
    return np.mgrid[:columns, :rows].reshape(2, -1).T + np.array([140.5, -40.5])


def two_grounds():
    return np.vstack([scattered(400), scattered(400, 2) + np.array([900, 400])])


def shape_of(mesh):
    return shapely.union_all(shapely.polygons(mesh.vertices[mesh.triangles]))


TRANSECTS = lattice(400, 6) * [0.25, 30]
STRIP = scattered() * [5, 0.02]
STRAY = np.vstack([scattered(), [[1e5, 1e5]]])
LAYOUTS = pytest.mark.parametrize(
    "points",
    [
        scattered(),
        lattice(),
        TRANSECTS,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (two_grounds(), STRIP, STRAY)),
    ],
)


def test_vertices_are_a_cutoff_apart_and_near_every_record():
    points = scattered()
    mesh = Mesh(cutoff=12).built(points, XY)
    assert mesh.is_built and mesh.cutoff == 12
    assert pdist(mesh.vertices).min() >= 12
    assert cdist(points, mesh.vertices).min(axis=1).max() < 12
    assert shapely.distance(shape_of(mesh).exterior, shapely.multipoints(points)) > 15


@LAYOUTS
def test_the_chosen_cutoff_gives_about_200_vertices_and_can_be_given_back(points):
    mesh = Mesh().built(points, XY)
    assert 140 < len(mesh.vertices) < 280
    assert Mesh(cutoff=mesh.cutoff).built(points, XY) == mesh
    areas = shapely.area(shapely.polygons(mesh.vertices[mesh.triangles]))
    assert areas.sum() == pytest.approx(shapely.multipoints(mesh.vertices).convex_hull.area)


@LAYOUTS
def test_order_repeats_and_units_change_nothing(points):
    mesh = Mesh().built(points, XY)
    mixed = np.random.default_rng(0).permutation(np.vstack([points, points[:99], [[np.nan, 1]]]))
    assert Mesh().built(mixed, XY) == mesh
    metres = Mesh().built(points * 1000, XY)
    np.testing.assert_allclose(metres.vertices, mesh.vertices * 1000)
    np.testing.assert_array_equal(metres.triangles, mesh.triangles)


@LAYOUTS
def test_weights_reproduce_a_plane(points):
    mesh = Mesh().built(points, XY)
    middles = mesh.vertices[mesh.triangles[:, :2]].mean(axis=1)
    asked = np.vstack([points, mesh.vertices, middles])
    weights, outside = mesh.weights(asked)
    assert not outside.any() and weights.min() >= 0 and weights.getnnz(axis=1).max() == 3
    np.testing.assert_allclose(weights @ mesh.vertices, asked)
    assert mesh.weights(mesh.vertices)[0].nnz == len(mesh.vertices)


def test_given_triangles_are_the_ones_used():
    point = [[1, 0.5]]
    for triangles, expected in [
        ([[0, 1, 2], [0, 2, 3]], [0.5, 0, 0.5, 0]),
        ([[1, 2, 4], [2, 3, 4]], [0, 0.5, 0, 0.5]),
    ]:
        weights, _ = Mesh(vertices=SQUARE, triangles=triangles).weights(point)
        np.testing.assert_allclose(weights.toarray()[0], expected)
    half = Mesh(vertices=SQUARE, triangles=[[0, 1, 2]])
    asked = [[0.1, 0.9], [1, -1e-12], [1, -1e-5], [np.nan, 0], [np.inf, 0]]
    assert half.weights(asked)[1].tolist() == [True, False, True, True, True]
    assert half.weights(np.empty((0, 2)))[0].shape == (0, 4)


def test_cells_outside_are_named_and_cover_takes_them_in():
    points = scattered()
    cells = pd.DataFrame({"name": list("ab"), "depth": 1, "y": 5700, "x": [400, 700]}, [7, 8])
    table = cells.rename(columns=str.upper)
    with pytest.raises(DataError, match=r"1 of the 2 cells .*row 8 \(X=700, Y=5700\).*cover="):
        Mesh(cutoff=20).built(points, XY).interpolation(table, XY, "cells")
    mesh = Mesh(cutoff=20, cover=cells).built(points, XY)
    assert "cover" not in mesh.stored()
    np.testing.assert_allclose(mesh.interpolation(table, XY, "cells") @ mesh.vertices, table[[*XY]])
    with pytest.raises(DataError, match="no position"):
        mesh.interpolation(table.assign(X=np.nan), XY, "cells")
    with pytest.raises(DataError, match="same units"):
        Mesh(cover=points * 1000).built(points, XY)
    with pytest.raises(DataError, match="'X' and 'Y'"):
        Mesh(cover=pd.DataFrame(points, columns=["lon", "lat"])).built(points, XY)


@pytest.mark.parametrize(
    "table",
    [
        {"Y": SQUARE[:, 1], "X": SQUARE[:, 0]},
        {"id": range(4), "y": SQUARE[:, 1], "x": SQUARE[:, 0]},
        {"Unnamed: 0": range(4), "V1": SQUARE[:, 0], "V2": SQUARE[:, 1], "V3": 0},
    ],
)
def test_given_vertices_are_matched_to_the_coordinates(table):
    mesh = Mesh(vertices=pd.DataFrame(table), triangles=[[1, 2, 3], [1, 3, 4]]).built(SQUARE, XY)
    np.testing.assert_array_equal(mesh.vertices, SQUARE)
    assert mesh.triangles.tolist() == [[0, 1, 2], [0, 2, 3]] and mesh.cutoff is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 0}, "above zero"),
        ({"cutoff": "10"}, "above zero"),
        ({"triangles": [[0, 1, 2]]}, "needs vertices"),
        ({"vertices": SQUARE, "cutoff": 1}, "as they are"),
        ({"vertices": SQUARE[:2]}, "one line"),
        ({"vertices": SQUARE[[0, 1, 2, 1]]}, "Rows 1 and 3"),
        ({"vertices": [[0, 0], [1, 0], [0, np.nan]]}, "missing"),
        ({"vertices": scattered(MOST_VERTICES + 1)}, "too large"),
        ({"vertices": SQUARE, "triangles": [[0, 1, 4]]}, "from 0 to 3"),
        ({"vertices": SQUARE, "triangles": [[1, 2, 3]]}, "from 0 to 3"),
        ({"vertices": SQUARE, "triangles": [[0, 1, 2.5]]}, "whole numbers"),
        ({"vertices": SQUARE, "triangles": [[0, 1, 1]]}, "no area"),
        ({"vertices": SQUARE, "triangles": [[0, 1, 2], [0, 1, 3]]}, "overlap"),
        ({"cover": "grid.csv"}, "not a path"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((SpecError, DataError), match=message):
        Mesh(**options)


def test_positions_that_make_no_mesh():
    line = np.outer(np.arange(50), [0.1, 0.3])
    for points, message in [(line, "one line"), (SQUARE[[0, 0]], "1 distinct"), (line[:0], "0 d")]:
        with pytest.raises(DataError, match=message):
            Mesh().built(points, XY)
    with pytest.raises(DataError, match="too large"):
        Mesh(cutoff=10_000).built(scattered(), XY)
    assert not Mesh().built(SQUARE[:3], XY).weights(SQUARE[:3])[1].any()


def test_a_small_cutoff_is_refused_with_one_that_works():
    with pytest.raises(SpecError, match="more than 1,000") as caught:
        Mesh(cutoff=0.01).built(scattered(), XY)
    offered = float(re.findall(r"cutoff=([\d.]+)", str(caught.value))[1])
    assert 170 < len(Mesh(cutoff=offered).built(scattered(), XY).vertices) < 230


@pytest.mark.parametrize("mesh", [Mesh().built(scattered(), XY), Mesh(vertices=lattice(12, 9))])
def test_finer_and_shifted_cover_the_same_ground(mesh):
    finer, shifted = mesh.finer(), mesh.shifted()
    assert 1.7 < len(finer.vertices) / len(mesh.vertices) < 2.4
    assert len(shifted.vertices) == len(mesh.vertices)
    assert cdist(shifted.vertices, mesh.vertices).min() > 0.4 * pdist(mesh.vertices).min()
    for other in (finer, shifted):
        assert shape_of(mesh).difference(shape_of(other)).area < 1e-9 * shape_of(mesh).area
        assert not other.weights(mesh.vertices)[1].any()


def test_a_mesh_is_a_value():
    cover = pd.DataFrame({"X": [400, np.nan], "Y": 5700})
    meshes = [
        Mesh(),
        Mesh(9),
        Mesh(9, cover=cover),
        Mesh(vertices=SQUARE),
        Mesh().built(SQUARE, XY),
    ]
    assert len(set(meshes)) == 5
    for mesh in meshes:
        for copy in (pickle.loads(pickle.dumps(mesh)), Mesh.from_stored(mesh.stored())):
            assert copy == mesh and hash(copy) == hash(mesh)
    assert repr(meshes[3]) == "Mesh(4 vertices, 2 triangles)"
    with pytest.raises(AttributeError):
        meshes[1].cutoff = 3
    with pytest.raises(ValueError, match="read-only"):
        meshes[3].vertices[0] = 1
    with pytest.raises(SpecError, match="until it meets the records"):
        meshes[1].finer()


@pytest.mark.parametrize(
    ("low", "high", "columns", "expected"),
    [
        ((-131, 51), (-127, 53), XY, True),
        ((51, -3), (61, 8), XY, True),
        ((150, -45), (210, -20), XY, True),
        ((-10, -5), (10, 5), ("StartLon", "StartLat"), True),
        ((0, 0), (80, 80), XY, False),
        ((0, 0), (1, 1), XY, False),
        ((-60, -40), (60, 40), XY, False),
        ((100, 40), (120, 60), ("x_km", "y_km"), False),
        ((300, 5600), (500, 5800), ("lon", "lat"), False),
    ],
)
def test_degrees_are_told_from_lengths(low, high, columns, expected):
    assert looks_like_degrees(np.array([low, high]), columns) is expected
