"""The design of a fit's own records is made once for a report, and serves only those records."""

import numpy as np
from numpy.testing import assert_allclose

from pyglmmtmb.bridge.pool import pool
from pyglmmtmb.results.design import design_rows, keeping_design


def calls():
    return sum(worker.calls for worker in pool.workers)


def test_r_is_asked_once_and_each_caller_gets_what_it_asked_for(tweedie_fit):
    fit, data = tweedie_fit, tweedie_fit.data
    with keeping_design(fit):
        assert not design_rows(fit, data, ["cond"], ())["cond"].effects
        before = calls()
        ((name, rows),) = design_rows(fit, data, ["cond"], [0]).items()
        assert calls() == before and name == "cond" and list(rows.effects) == [0]
        assert_allclose(rows.offset, np.log(data["hooks"]))
        assert not design_rows(fit, data, ["cond"], (), ())["cond"].offset.any()
        doubled = design_rows(fit, data.assign(hooks=2 * data["hooks"]), ["cond"], ())
        assert_allclose(doubled["cond"].offset, np.log(2 * data["hooks"]))
    assert design_rows(fit, data, ["cond"], ())["cond"].X is not rows.X
