"""Fields at their limits, on the way to R and back, and on the Pacific cod survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from tests import spatial
from tests.parity import grid
from tests.spatial import CELLS, FIELDS, fitted, tows


def totals(fit, **options):
    return pg.index(fit, "year", over=CELLS, total=True, **options).table


@pytest.fixture(scope="module")
def fit():
    return fitted(f"count ~ {FIELDS} + (1|vessel)", family="poisson")


def test_units_and_row_order_change_nothing(fit):
    moved = tows().sample(frac=1, random_state=1)
    moved = moved.assign(X=1000 * moved["X"] + 4e5, Y=1000 * moved["Y"] + 6e6)
    mesh = pg.Mesh(vertices=1000 * spatial.VERTICES.to_numpy() + [4e5, 6e6])
    other = fitted(fit.model.formula, moved, family="poisson", mesh=mesh)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    for column in ("estimate", "se"):
        assert_allclose(other.fields()[column], fit.fields()[column] * [1, 1, 1000], rtol=1e-3)


def test_the_variance_components_are_the_fields_own(fit):
    assert_allclose(fit.varcomp()["sd"][:2], fit.fields()["estimate"][:2])


def test_a_field_has_no_share_of_the_variance():
    table = fitted("level ~ field(X, Y) + (1|year)").varcomp().set_index("group")
    assert np.isnan(table["percent"]["field(X,Y)"])
    shared = table.loc[["year", "Residual"]]
    assert_allclose(shared["percent"], 100 * shared["variance"] / shared["variance"].sum())


def test_a_field_is_never_said_to_go_with_random_false():
    fit = fitted("level ~ field(X, Y, by=year)")
    for new, message in ((CELLS, r"lack year.*Add it\.$"), (CELLS.assign(year=9), r"new one\.$")):
        with pytest.raises(pg.DataError, match=message):
            fit.predict(new, random=False)


def test_a_collapsed_field_is_singular_and_gives_the_index_without_it():
    level = tows().assign(count=np.tile([2, 3, 4, 3], 125))
    with pytest.warns(pg.ConvergenceWarning, match=r"singular.*field\(X,Y\)"):
        flat = fitted(f"count ~ {FIELDS}", level, family="poisson")
    assert flat.converged and flat.fields()["se"].isna().all()
    years = level.groupby("year")["count"]
    table = totals(flat)
    assert_allclose(table["estimate"], years.mean() * CELLS["weight"].sum(), rtol=1e-4)
    assert_allclose(table["log_se"], years.sum() ** -0.5, rtol=1e-3)


def test_a_plane_has_no_range_and_is_still_found():
    data = tows().assign(level=lambda d: d["X"] / 50 + d["noise"] / 100)
    with pytest.warns(pg.ConvergenceWarning, match="range has no estimate"):
        plane = fitted("level ~ year + field(X, Y)", data)
    assert plane.converged and np.isnan(plane.fields()["estimate"].iloc[-1])
    truth = CELLS["weight"] @ (CELLS["X"] / 50 + 0.03)
    assert_allclose(totals(plane)["estimate"], truth, rtol=0.01)


def test_unrelated_vertices_have_no_range():
    """With no range the field is the vertices' own effects, which alternate in sign here."""
    weights = spatial.MESH.weights(tows()[["X", "Y"]].to_numpy())[0]
    signs = np.add.outer(range(5), range(4)).ravel() % 2 * 2 - 1
    data = tows().assign(level=lambda d: weights @ signs + d["noise"] / 10)
    with pytest.warns(pg.ConvergenceWarning, match="range has no estimate"):
        rough = fitted("level ~ year + field(X, Y)", data)
    sd, reach = rough.fields()["estimate"]
    assert rough.converged and np.isnan(reach) and 0.7 < sd < 1.5


def test_a_range_can_be_held(fit):
    held = fit.model.replace(fix={"theta_field(X,Y).2": np.log(120)}).fit(tows())
    assert held.fields().iloc[-1]["estimate"] == pytest.approx(120)
    assert held.df == fit.df - 1 and held.loglik < fit.loglik


def test_a_saved_fit_gives_the_same_totals(fit, tmp_path):
    again = pg.load(fit.save(tmp_path / "fields.fit"))
    pd.testing.assert_frame_equal(totals(again, bias_correct=True), totals(fit, bias_correct=True))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("count ~ (1|vessel) + {}", {"family": "poisson"}),
        pytest.param("density ~ {}", {"family": "delta_gamma"}, marks=pytest.mark.slow),
        pytest.param("level ~ s(size) + {}", {}, marks=pytest.mark.slow),
        pytest.param(
            "clumped ~ {}",
            {"family": "truncated_nbinom2", "zi": "~ field(X, Y)"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_plain_r_arrives_at_the_fit(formula, options, tmp_path):
    fit = fitted(formula.format(FIELDS), **options)
    paths = [tmp_path / "model.R"]
    fit.r_script(paths[0])
    if options.get("family") == "delta_gamma":
        paths.append(fit.save_rds(tmp_path / "model.rds"))
    for path in paths:
        grid.assert_same_coefficients(fit, grid.rerun([path]))


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("field(X)", {}, "two columns"),
        ("field(X, Y, k = 9)", {}, "is not a field"),
        ("year:field(X, Y)", {}, "a term of its own"),
        ("field(X, Y) + field(Y, X, by=year)", {}, "one mesh"),
        ("field(X, Y)", {"engine": "lme4"}, "glmmtmb"),
        ("field(X, Y) + te(X, Y)", {}, "mgcv"),
    ],
)
def test_what_cannot_be_fitted_is_named(terms, options, message):
    with pytest.raises(pg.SpecError, match=message):
        fitted(f"level ~ {terms}", **options)


def test_a_cell_outside_the_mesh_is_named(fit):
    cells = pd.concat([CELLS, pd.DataFrame({"X": [900], "Y": [5], "weight": [1]})])
    with pytest.raises(pg.DataError, match=r"outside the mesh.*X=900, Y=5"):
        pg.index(fit, "year", over=cells, total=True)


def test_a_mesh_is_chosen_and_degrees_are_warned_of(capsys):
    data = tows().assign(lon=lambda d: 20 + d["X"] / 50, lat=lambda d: d["Y"] / 50 - 35)
    with pytest.warns(pg.DataWarning, match="look like degrees"):
        fit = fitted("level ~ year + field(lon, lat)", data, mesh=None, progress=True)
    assert 150 < len(fit.model.mesh.vertices) < 250
    assert "vertices was chosen" in str(fit.summary())
    assert "Fitting: " in capsys.readouterr().err
