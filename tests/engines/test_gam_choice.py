"""Which engine, and which of gam and bam, fits a model with smooths."""

import numpy as np
import pytest

import pyglmmtmb as pg
from pyglmmtmb.fitting.formulas import model_columns
from pyglmmtmb.fitting.run import pose
from pyglmmtmb.records.choosing import choose_records
from tests.parity.cases import CYCLE, SEASON
from tests.parity.samples import samples

GROUNDS = samples()["grounds"]


@pytest.mark.parametrize(
    ("formula", "options", "engine"),
    [
        ("normal ~ year + x", {}, "stats"),
        ("normal ~ year + ns(x, 3) + (1|vessel)", {}, "lme4"),
        ("catch ~ year + (1|vessel)", {"family": "tweedie"}, "glmmtmb"),
        ("normal ~ year + s(x)", {}, "glmmtmb"),
        ("count ~ year + s(x, bs = 'cr') + s(east, north)", {"family": "poisson"}, "glmmtmb"),
        (f"sparse ~ year + {SEASON} + (1|vessel)", {"family": "delta_gamma"}, "glmmtmb"),
        (f"count ~ year + {SEASON}", {"family": "nbinom1", "knots": CYCLE}, "glmmtmb"),
        (f"inflated ~ {SEASON}", {"family": "poisson", "zi": "~ 1", "knots": CYCLE}, "glmmtmb"),
        (f"heavy ~ {SEASON}", {"family": "t", "weights": "w", "knots": CYCLE}, "glmmtmb"),
        ("normal ~ year + te(east, north)", {}, "mgcv"),
        ("normal ~ year + ti(east, north)", {}, "mgcv"),
        ("normal ~ year + t2(east, north)", {}, "mgcv"),
        ("normal ~ year + area + s(x, by = area)", {}, "mgcv"),
        ("normal ~ year + s(x, area, bs = 'fs')", {}, "mgcv"),
        ("normal ~ year + s(vessel, bs = 're')", {}, "mgcv"),
        ("normal ~ year + s(x, fx = TRUE)", {}, "mgcv"),
        ("normal ~ year + s(log(east))", {}, "mgcv"),
        (f"normal ~ year + {SEASON}", {"knots": CYCLE}, "mgcv"),
        ("normal ~ year + s(x)", {"control": {"select": True}}, "mgcv"),
        ("catch ~ year + s(x)", {"family": "quasipoisson"}, "mgcv"),
        ("sparse ~ year", {"family": "delta_gamma", "presence": "~ te(east, north)"}, "mgcv"),
    ],
)
def test_auto_takes_mgcv_only_for_what_plain_glmmtmb_cannot_write(formula, options, engine):
    model = pg.Model(formula, factors=["year"], **options)
    problem, _ = pose(model, choose_records(GROUNDS, model, model_columns(model)))
    assert problem.settings.engine.name == engine


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ te(east, north)", {"family": "nbinom1"}, "nbinom1"),
        ("inflated ~ te(east, north)", {"family": "poisson", "zi": "~ 1"}, "zi="),
        ("normal ~ te(east, north)", {"engine": "glmmtmb"}, "mgcv"),
        ("heavy ~ te(east, north)", {"family": "t", "weights": "w"}, "t family with weights="),
        ("rich ~ te(east, north) + (x|vessel)", {}, "double bar"),
        ("catch ~ s(x)", {"family": "tweedie", "control": {"method": "GCV.Cp"}}, "fix the power"),
        ("normal ~ s(w)", {"engine": "mgcv"}, "3 distinct values of w"),
        ("normal ~ s(x, kk = 4)", {}, "no option kk"),
    ],
)
def test_what_no_engine_can_fit_is_named(formula, options, message):
    with pytest.raises(pg.SpecError, match=message):
        pg.fit(formula, GROUNDS, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("records", "options", "route"),
    [
        (19_999, {}, "gam; REML"),
        (20_000, {}, "bam, discrete covariates; REML"),
        (20_000, {"control": {"bam": False}}, "gam; REML"),
        (20_000, {"control": {"discrete": False}}, "bam; REML"),
        (20_000, {"reml": False}, "gam; ML"),
        (20_000, {"control": {"method": "GCV.Cp"}}, "gam; GCV"),
    ],
)
def test_the_summary_says_which_of_gam_and_bam_ran(records, options, route):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 6, records)
    data = {"x": x, "y": np.sin(x) + rng.normal(0, 0.3, records)}
    fit = pg.fit("y ~ s(x, bs = 'cr')", data, engine="mgcv", **options)
    assert f"Engine:     {route}" in str(fit.summary())
    curve = fit.predict({"x": [np.pi / 2, np.pi]})["estimate"]
    assert curve.to_numpy() == pytest.approx([1, 0], abs=0.03)
