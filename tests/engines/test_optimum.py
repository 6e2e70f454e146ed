"""No fit ends below the plain R call. For the study, run this file with `-m study -s`."""

import numpy as np
import pytest

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.parity.grid import LOGLIK
from tests.parity.random_models import draw, plain_optima

STUDY = {"any": 300, "zeros": 140, "binomial": 100, "strong": 160, "tiny": 120, "many records": 120}
# Without plain R's route these end 0.46, 2.7, 0.41 and 0.0014 below it.
TRAPS = [("zeros", 9), ("zeros", 29), ("tiny", 85), ("strong", 32)]
# Plain R runs a negative binomial's size past e^27 here, and reports a likelihood 3.7 too high.
ROUNDED = [("any", 72)]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    draws = [draw(*each) for each in (*TRAPS, *ROUNDED)]
    return plain_optima(draws, tmp_path_factory.mktemp("optima"))


@pytest.mark.parametrize(("kind", "seed"), TRAPS)
def test_a_fit_on_a_boundary_is_as_good_as_plain_rs(plain, kind, seed):
    model = draw(kind, seed)
    assert model.fit().loglik > plain["loglik"][model.name] - LOGLIK


@pytest.mark.slow
def test_plain_rs_route_rounds_as_r_does(tmp_path):
    """With a sparse design it leaves this ridge of toep() elsewhere, and ends 0.17 lower."""
    model = draw("many records", 92)
    assert model.fit().loglik > plain_optima([model], tmp_path)["loglik"].iloc[0] - LOGLIK


@pytest.mark.parametrize(("kind", "seed"), ROUNDED)
def test_rounding_error_is_not_taken_for_a_better_optimum(plain, kind, seed):
    model = draw(kind, seed)
    fit, theirs = model.fit(), plain.loc[model.name]
    assert theirs["jitter"] < LOGLIK
    assert fit.converged and fit.loglik > theirs["exact"] - LOGLIK
    assert "boundary" in set(fit.parameters.query("kind == 'disp'")["status"])


@pytest.mark.parametrize("engine", ["glmmtmb", "lme4"])
def test_plain_rs_route_takes_a_separated_baseline_as_written(engine):
    model = draw("binomial", 3)
    data = model.data.assign(y=(model.data["x"] > -0.3) & (model.data["year"] != "y00"))
    fit = estimate(pg.Model("y ~ year + (1|port)", family="binomial", engine=engine), data)
    assert fit.reference["year"] != "y00"
    assert not [text for _, text in fit.notes if "Plain R" in text]


@pytest.mark.study
@pytest.mark.parametrize("kind", STUDY)
def test_no_random_model_ends_below_plain_r(kind, tmp_path):
    """R's value counts without its rounding error, and not at all if it is a spike."""
    draws = [draw(kind, seed) for seed in range(STUDY[kind])]
    table = plain_optima(draws, tmp_path).assign(ours=np.nan, converged=False)
    for model in draws:
        try:
            fit = model.fit()
        except pg.DataError as error:
            print(model.name, "is refused:", error)
        except pg.FitError:
            table.loc[model.name, "ours"] = -np.inf
        else:
            table.loc[model.name, ["ours", "converged"]] = fit.loglik, fit.converged
    gap = table["ours"] - table["loglik"]
    print(f"\n{kind}: {(gap > LOGLIK).sum()} above plain R. Below what it reports:")
    print(table[gap < -LOGLIK].to_string())
    below = table[(table["ours"] < table["exact"] - LOGLIK) & (table["jitter"] < LOGLIK)]
    assert below.empty, below
