"""Draws from a GAM have the moments of its family, with the smooths held."""

import numpy as np
import pytest

from tests.parity import cases

GAMS = {case.name: case for case in cases.GAMS}
DRAWS = 2000


def test_draws_have_the_fitted_mean_and_the_tweedie_variance():
    fit = GAMS["gam_tweedie"].fit
    mean = fit.predict(fit.data)["estimate"].to_numpy()
    variance = fit.family_params["phi"] * mean ** fit.family_params["power"]
    z = (np.asarray(fit.simulate(DRAWS, seed=1)).T - mean) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(DRAWS)
    assert z.var() == pytest.approx(1, abs=0.02)


def test_new_vessels_are_drawn_about_the_same_curve():
    fit = GAMS["gam_gaussian"].fit
    mean = fit.predict(fit.data, random=False)["estimate"].to_numpy()
    vessel, residual = fit.varcomp()["variance"]
    variance = vessel + residual / fit.data["precision"].to_numpy()
    z = (np.asarray(fit.simulate(DRAWS, seed=1, conditional=False)).T - mean) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < 4.5 / np.sqrt(DRAWS)
    assert z.var() == pytest.approx(1, abs=0.02)
