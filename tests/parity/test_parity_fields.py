"""Fields against glmmTMB's own us() with the SPDE's covariance, as fields.R writes them."""

import numpy as np
import pytest

import pyglmmtmb as pg
from tests import spatial
from tests.parity.grid import ERROR, ESTIMATE, LOGLIK

CASES = {
    "poisson": ("count", " + (1|vessel)", {"family": "poisson"}),
    "tweedie": ("biomass", "", {"family": "tweedie"}),
    "nbinom2": ("clumped", "", {"family": "nbinom2"}),
    "gamma": ("size", "", {"family": "gamma"}),
    "binomial": ("present", "", {"family": "binomial", "link": "cloglog"}),
    "gaussian": ("level", "", {"reml": False}),
    "restricted": ("level", "", {"reml": True}),
    "delta": ("density", "", {"family": "delta_gamma"}),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name == "gamma" else pytest.mark.slow) for name in CASES],
)
def test_the_fit_and_its_totals_are_glmmtmbs(name, plain_r):
    response, more, options = CASES[name]
    theirs = spatial.plain_r(plain_r, name, spatial.tows())
    fit = spatial.fitted(f"{response} ~ {spatial.FIELDS}{more}", **options)
    assert fit.loglik == pytest.approx(theirs["loglik"].iloc[0, 0], abs=LOGLIK)

    ours, fields = fit.fields(), theirs["fields"]
    log_se = fields["log_se"].to_numpy()
    assert (abs(np.log(ours["estimate"] / fields["estimate"].to_numpy())) < ESTIMATE * log_se).all()
    np.testing.assert_allclose(ours["se"] / ours["estimate"], log_se, rtol=ERROR)

    index = pg.index(fit, "year", over=spatial.CELLS, total=True)
    totals = theirs["totals"].to_numpy()
    se = np.sqrt(np.diag(totals[:, 1:]))
    assert (abs(index.table["estimate"] - totals[:, 0]) < ESTIMATE * se).all()
    assert (
        abs(index.cov("response").to_numpy() - totals[:, 1:]) < 2 * ERROR * np.outer(se, se)
    ).all()
