"""An index that rests on a smooth's guess, or on too small a basis, says so."""

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("error::pyglmmtmb.FitWarning")
OPTIONS = {"factors": ["year"], "family": "gamma", "engine": "mgcv"}


@pytest.fixture(scope="module")
def sets():
    """A steady stock, whose fleet moves to deeper and better grounds. `prey` is very skewed."""
    rng = np.random.default_rng(0)
    year = rng.integers(4, size=800)
    east = rng.normal(0.7 * year, 1)
    columns = {"year": 2011 + year, "depth": 300 + 50 * east, "prey": np.exp(2 * east)}
    columns |= {"area": rng.choice(["N", "S"], 800), "cpue": rng.gamma(8, np.exp(0.6 * east) / 8)}
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def curve(sets):
    return pg.fit("cpue ~ year + s(depth, k = 5)", sets, **OPTIONS)


@pytest.mark.parametrize("factor", [-1, 3.28, 0.001])
def test_a_grid_in_another_unit_or_sign_is_warned_of(curve, factor):
    depths = np.linspace(150, 400, 20)
    pg.index(curve, "year", over={"depth": list(depths)}, total=True)
    with pytest.warns(pg.DataWarning, match="whose depth, .* is beyond the records"):
        pg.index(curve, "year", over={"depth": list(depths * factor)})


def test_a_held_value_beyond_the_records_is_warned_of(curve, sets):
    pg.index(curve, "year", at={"depth": sets["depth"].max() + 10})
    with pytest.warns(pg.DataWarning, match="100% .* depth, such as 900,"):
        pg.index(curve, "year", at={"depth": 900})


def test_each_level_has_its_own_ends(sets):
    data = sets.query("area == 'N' or depth < 330")
    fit = pg.fit("cpue ~ year + area + s(depth, by = area, k = 4)", data, **OPTIONS)
    pg.index(fit, "year", at={"area": "N", "depth": 500})
    with pytest.warns(pg.DataWarning, match="records of their own level"):
        pg.index(fit, "year", at={"area": "S", "depth": 500})


@pytest.mark.parametrize("engine", ["mgcv", pytest.param("glmmtmb", marks=pytest.mark.slow)])
def test_a_basis_that_misses_a_moving_covariate_is_warned_of(sets, engine):
    fit = pg.fit("cpue ~ year + s(prey, k = 5)", sets, **OPTIONS | {"engine": engine})
    with pytest.warns(pg.DataWarning, match=r"depart from s\(prey\)"):
        index = pg.index(fit, "year")
    error = index.table["estimate"].max() / index.table["estimate"].min()
    (effect,) = index.sensitivity.query("question == 'basis size'")["effect"]
    assert error > 1.5
    assert "read as abundance" in pg.check(fit).table.set_index("check")["detail"]["basis size"]
    assert np.log1p(effect) == pytest.approx(np.log(error), rel=0.25)


def test_the_advice_gives_the_true_trend(sets):
    table = pg.index(pg.fit("cpue ~ year + s(log(prey), k = 5)", sets, **OPTIONS), "year").table
    assert np.ptp(np.log(table["estimate"])) < 0.1


def test_a_small_basis_that_does_not_touch_the_trend_is_left_to_the_checks(sets):
    data = sets.sort_values("prey").assign(year=np.arange(800) % 4)
    fit = pg.fit("cpue ~ year + s(prey, k = 5)", data, **OPTIONS)
    assert not fit.smooths()["k_ok"].all()
    assert not pg.index(fit, "year").messages
