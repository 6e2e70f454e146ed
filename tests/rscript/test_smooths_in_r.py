"""The model that a script or `to_r()` leaves in R gives the index of the fit."""

import subprocess
import sys

import numpy as np
import pytest

import pyglmmtmb as pg
from tests.fitting.common import each
from tests.parity import grid
from tests.rscript.test_r_script import SPREAD

CASES = {case.name: case for case in SPREAD}
# Each year's mean over some places, by R's own predict(), for a vessel with no effect.
INDEX = """
invisible(capture.output(source(script)))
cells <- merge(places, data.frame(year = factor(levels(records$year))))
cells[c("effort", "precision", "vessel")] <- list(1, 1, records$vessel[1])
cells[c("everything", "everything_")] <- list(factor(1))
means <- function(fit) {
  if (!is.object(fit)) return(means(fit$presence) * means(fit$positive))
  if (inherits(fit, "gam")) {
    return(predict(fit, cells, type = "response", exclude = "s(vessel)", discrete = FALSE))
  }
  effect <- ranef(fit)$cond$vessel
  family(fit)$linkinv(predict(fit, cells) - if (is.null(effect)) 0 else
    effect[as.character(records$vessel[1]), 1])
}
out("index", c(tapply(means(fit), cells$year, mean)))
"""
NAMES = ("gam_tweedie", "smooth", "gam_discrete", "gam_delta_gamma", "gam_by_factor", "gam_t2")
NAMES += ("smooth_knots", "smooth_computed", "smooth_delta")


@each("name", NAMES, quick=())
def test_the_script_gives_the_same_index(name, plain_r, tmp_path):
    fit = CASES[name].fit
    fit.r_script(tmp_path / "model.R")
    places = fit.data.iloc[grid.ROWS].filter(["area", "x", "east", "north", "month"])
    code = f"script <- {(tmp_path / 'model.R').as_posix()!r}\n{INDEX}"
    theirs = plain_r(code, places=places)["index"]["x"].to_numpy()
    ours = pg.index(fit, "year", over=places).table
    assert (np.abs(theirs - ours["estimate"]) / ours["se"]).max() < grid.ESTIMATE


@pytest.mark.slow
def test_to_r_gives_a_gam_that_mgcv_can_summarise(tmp_path):
    fit = CASES["gam_tweedie"].fit
    code = (
        "import sys, pyglmmtmb as pg; gam = pg.load(sys.argv[1]).to_r(); "
        "from rpy2.robjects import r; print(*r('function(m) summary(m)$p.coeff')(gam))"
    )
    command = [sys.executable, "-c", code, fit.save(tmp_path / "gam.fit")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs = np.array(done.stdout.splitlines()[-1].split(), float)
    assert theirs == pytest.approx(fit.fixef()["estimate"].to_numpy()[: len(theirs)], abs=1e-4)
    assert len(theirs) == 6
