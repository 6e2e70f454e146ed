"""A start for some of glm's coefficients is used, and cannot spoil the fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg

DATA = pd.DataFrame({"x": np.arange(8.0), "n": [1, 3, 2, 5, 4, 9, 8, 15]})


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
def test_one_step_from_a_start_for_the_slope_alone(plain_r):
    code = """
    level <- mean(log((d$n + mean(d$n)) / 2) - 0.6 * d$x)
    out("b", coef(glm(n ~ x, poisson, d, start = c(level, 0.6), control = list(maxit = 1))))
    """
    fit = pg.fit("n ~ x", DATA, family="poisson", start={"x": 0.6}, control={"max_iter": 1})
    assert_allclose(fit.fixef()["estimate"], plain_r(code, d=DATA)["b"]["x"])


def test_a_hopeless_start_for_the_slope_still_ends_at_the_optimum():
    model = pg.Model("n ~ x", family="poisson")
    assert model.replace(start={"x": 900}).fit(DATA).loglik == pytest.approx(model.fit(DATA).loglik)
