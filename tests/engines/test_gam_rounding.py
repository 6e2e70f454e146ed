"""Discrete bam must not round away a covariate that a few far values have stretched."""

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg

BIG = {"factors": ["year"], "control": {"bam": True}}


def fishery(records):
    """A steady stock, whose fleet moves east to better and deeper grounds."""
    rng = np.random.default_rng(1)
    year = rng.integers(3, size=records)
    east, north = rng.normal(year, 1), rng.normal(0, 1, records)
    columns = {"year": year, "lon": 170 + east, "lat": north - 44, "depth": 200 + 30 * east}
    return pd.DataFrame(columns | {"y": rng.normal(0.6 * east, 0.2)})


def trend(fit):
    return fit.fixef().loc["year2", "estimate"]


def test_a_far_value_does_not_turn_a_fleets_movement_into_a_trend():
    data = fishery(1500)
    data.loc[0, "depth"] = 40_000
    formula = "y ~ year + s(depth, k = 5, bs = 'cr')"
    fit = pg.fit(formula, data, **BIG)
    assert trend(fit) == pytest.approx(0, abs=0.05)
    assert "Engine:     bam; REML" in str(fit.summary())
    with pytest.warns(pg.DataWarning, match="too coarse for depth"):
        rounded = pg.fit(formula, data, factors=["year"], control={"discrete": True})
    assert trend(rounded) > 0.1


@pytest.mark.filterwarnings("ignore:The fit is singular")
@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("far", "far"),
        ("I(2 * far)", r"I\(2 \* far\)"),
        ("s(lon, by = abs(far), k = 3)", r"abs\(far\)"),
        ("(0 + far | year)", "far"),
    ],
)
def test_every_rounded_column_is_measured(term, named):
    data = fishery(1200).assign(far=lambda d: d["depth"].mask(d.index == 0, 1e6))
    formula = f"y ~ s(lat, k = 3, bs = 'cr') + {term}"
    with pytest.warns(pg.DataWarning, match=f"too coarse for {named} since"):
        pg.fit(formula, data, control={"discrete": True})


@pytest.mark.slow
def test_a_few_records_across_the_date_line_leave_the_trend_alone():
    data = fishery(20_000)
    formula = "y ~ year + s(lon, lat, k = 30)"
    assert "discrete" in str(pg.fit(formula, data, factors=["year"], engine="mgcv").summary())
    data.loc[:4, "lon"] = -179
    fit = pg.fit(formula, data, factors=["year"], engine="mgcv")
    assert trend(fit) == pytest.approx(0, abs=0.02)
