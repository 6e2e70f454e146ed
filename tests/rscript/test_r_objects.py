"""`save_rds` and `to_r` give model objects that emmeans accepts."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.parity import grid
from tests.parity.samples import samples
from tests.rscript.test_r_script import SPREAD, hostile

QUICK = ("gamma", "delta_lognormal", "lmer", "glm_tweedie", "pql")
SLOW = (
    *("tweedie", "fixed_power", "rank_deficient", "bases", "contrasts", "baseline", "link_sqrt"),
    *("zi_nbinom2", "lm", "lm_reference", "glmer_quadrature", "lmer_rank_deficient", "gaussian"),
    *("prior_second_term", "disp", "delta_gamma_glm", "large_tweedie"),
)
CASES = [
    pytest.param(case, id=case.name, marks=pytest.mark.slow if case.name in SLOW else ())
    for case in SPREAD
    if case.name in (*QUICK, *SLOW)
]


@pytest.fixture(scope="module")
def opened(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    with warnings.catch_warnings():
        warnings.simplefilter("error", pg.FitWarning)
        paths = [c.fit.save_rds(folder / f"{c.name}.rds") for c in grid.selected(request)]
    return folder, grid.rerun(paths)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_emmeans_takes_the_saved_object(case, opened):
    if not case.available:
        return grid.assert_version_is_named(case)
    folder, found = opened
    fit, found = case.fit, found[found["case"] == case.name]
    grid.assert_same_coefficients(fit, found)
    assert (folder / f"{case.name}.rds").stat().st_size < 250_000 + 150 * fit.nobs
    # emmeans averages on the scale of the link, with covariates at their means.
    means = found.query("quantity == 'mean'").set_index("name").sort_index()
    cells = fit.data.drop_duplicates(["year", "area"])
    used = fit.data[fit.estimates.y > 0] if fit.model.traits.positive else fit.data
    centre = {x: used[x].mean() for x in ("x", "precision") if x in fit.data}
    cells = cells.assign(**centre, effort=1.0)
    link = fit.predict(cells, scale="link", random=False)["estimate"].groupby(cells["year"])
    ours = link.mean().where(link.size() == 3).to_numpy()
    assert np.array_equal(np.isnan(ours), means["value"].isna())
    assert np.nanmax(np.abs(ours - means["value"]) / means["se"]) < grid.ESTIMATE


def test_text_stays_text_in_a_saved_object(tmp_path):
    formula, frame = hostile()
    model = pg.Model(formula + " + year", family="gamma")
    fit = estimate(model, frame.assign(year=samples()["hauls"]["trip"]))
    found = grid.rerun([fit.save_rds(tmp_path / "fit.rds")])
    grid.assert_same_coefficients(fit, found.query("quantity != 'mean'"), named=False)
    assert 'zoneé, "b"' in set(found["name"])


def test_a_fit_that_r_does_not_arrive_at_is_flagged(tmp_path):
    model = pg.Model("size ~ area + x", family="gamma", engine="stats", control={"max_iter": 1})
    fit = estimate(model, samples()["hauls"])
    with pytest.warns(pg.ConvergenceWarning, match="did not (arrive|converge)"):
        fit.save_rds(tmp_path / "fit.rds")


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").write_text("kept")
    fit = next(case for case in SPREAD if case.name == "lm").fit
    with pytest.raises(pg.DataError, match="Could not write"):
        fit.save_rds(tmp_path / "file" / "fit.rds")


SESSION = """
import sys
import pyglmmtmb as pg
data = pg.simulate_logbook(records=300, years=4, vessels=8, seed=1)
fit = pg.fit("catch ~ year + (1|vessel)", data, family="tweedie", factors=["year"])
fit.r_script()
assert "rpy2" not in sys.modules
if sys.argv[1] == "own":
    from rpy2 import robjects
    robjects.r("records <- 7")
model = fit.to_r()
from rpy2 import robjects
assert list(model.rclass) == ["glmmTMB"]
assert list(robjects.r("ls()")) == ["records"] * (sys.argv[1] == "own")
assert "package:glmmTMB" not in list(robjects.r("search()"))
means = robjects.r("function(m) summary(emmeans::emmeans(m, 'year', type = 'response'))[[2]]")
print(*means(model), *pg.index(fit, "year").table["estimate"])
"""


@pytest.mark.parametrize("session", ["own", "none"])
@pytest.mark.slow
def test_to_r_gives_an_object_in_the_callers_session(session):
    command = [sys.executable, "-c", SESSION, session]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    theirs, ours = np.array(done.stdout.splitlines()[-1].split(), float).reshape(2, 4)
    assert theirs == pytest.approx(ours, rel=1e-3)


SMOOTHED = ("smooth", "smooth_knots", "smooth_computed", "smooth_held", "gam_tweedie")
SMOOTHED += ("gam_discrete", "gam_quasipoisson", "gam_computed", "gam_by_factor")


@pytest.mark.slow
@pytest.mark.parametrize("case", [c for c in SPREAD if c.name in SMOOTHED], ids=lambda c: c.name)
def test_a_saved_smooth_predicts_new_records(case, plain_r, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", pg.FitWarning)
        path = case.fit.save_rds(tmp_path / "fit.rds")
    new = case.fit.data.iloc[grid.ROWS].assign(x=np.linspace(-1, 1, len(grid.ROWS)))
    code = f"""
        fit <- readRDS({path.as_posix()!r})
        new <- transform(new, year = factor(year), everything = factor(1))
        out("p", c(predict(fit, new{", discrete = FALSE" * ("bam" in case.fit.estimates.route)})))
    """
    ours = case.fit.predict(new, scale="link", se=True)
    gaps = (plain_r(code, new=new)["p"]["x"].to_numpy() - ours["estimate"]) / ours["se"]
    assert gaps.abs().max() < grid.ESTIMATE
