"""A refit leaves its tapes for the next, which may use them only for the same records' density."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.engines.test_lifted import ROWS, agrees, data  # noqa: F401


def test_each_refit_in_a_row_has_its_own_closed_form():
    """A Poisson rate is the weighted sum of the counts over that of the efforts."""
    rng = np.random.default_rng(0)
    d = pd.DataFrame({name: rng.integers(1, 4, ROWS) for name in ("a", "b", "w", "hours")})
    d = d.assign(y=rng.poisson(d.a * d.hours), other=rng.poisson(d.b))
    changes = [{}, {"a": d.b}, {"a": d.a * d.b}, {"y": d.other}, {}, {"w": d.b}, {}, {"hours": d.a}]
    options = {"family": "poisson", "weights": "w", "factors": ["a"], "engine": "glmmtmb"}
    model = pg.Model("y ~ 0 + a + offset(log(hours))", **options)
    fit = estimate(model, d)
    for records in (d.assign(**change) for change in changes):
        fit = estimate(model, records, near=fit)
        sums = records[["y", "hours"]].mul(records.w, axis=0).groupby(records.a).sum()
        rate = sums.y / sums.hours
        assert_allclose(fit.fixef()["estimate"], np.log(rate), atol=1e-6)
        assert_allclose(fit.fixef()["se"], sums.y**-0.5, rtol=1e-4)
        each = stats.poisson.logpmf(records.y, records.a.map(rate) * records.hours)
        assert fit.loglik == pytest.approx(each @ records.w, abs=1e-6)


@pytest.mark.slow
def test_mixed_models_in_a_row_are_plain_rs(data, plain_r):  # noqa: F811
    """All have the same tapes, even the last, whose groups are others but as many."""
    mixed = data.assign(other=(data["ship"] + data["area"] // 6) % 15)
    fit = estimate(pg.Model("patchy ~ x", family="poisson"), mixed)
    for terms in ("x + (1|ship)", "year + z + (1|ship)", "x + (1|other)"):
        model = pg.Model(
            "count ~ " + terms, family="poisson", zi="~ 1", factors=["year"] * ("year" in terms)
        )
        fit = estimate(model, mixed, near=fit)
        agrees(fit, plain_r, mixed, "poisson")
