"""A change in R's packages gives an error, never a wrong number. Each change is really made."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool
from pyglmmtmb.fitting.run import estimate
from tests.parity.grid import release

PRIOR = [{"prior": "normal(0, 0.2)", "class": "fixef", "coef": "x"}]


@pytest.fixture(scope="module")
def hauls():
    """Simulated counts of three species, whose means and zeros each share one factor by haul."""
    rng = np.random.default_rng(1)
    haul, species = np.repeat(np.arange(40), 12), np.tile(np.arange(3), 160)
    shared = np.array([1.5, 1.0, -1.0])[species] * rng.normal(size=40)[haul]
    x = rng.normal(size=480)
    return pd.DataFrame(
        {
            "haul": haul,
            "sp": np.array(list("abc"))[species],
            "at": species,
            "x": x,
            "y": rng.poisson(np.exp(1 + 0.2 * x + shared / 2)),
            "patchy": rng.poisson(6, 480) * (rng.logistic(size=480) > shared),
        }
    )


def skip_before(version):
    if version and release() < release(version):
        pytest.skip(f"needs glmmTMB {version}")


@pytest.mark.slow
def test_rr_on_threads_and_in_a_zero_part_is_plain_rs_fit(hauls, plain_r):
    theirs = plain_r(
        """
        a <- glmmTMB(y ~ sp + rr(0 + sp | haul, d = 1), d, poisson)
        b <- glmmTMB(patchy ~ sp, d, poisson, ~ 1 + rr(0 + sp | haul, d = 1),
                     start = list(thetazi = c(1, 1, 1)))
        out("loglik", -c(a$fit$objective, b$fit$objective))
        out("cond", VarCorr(a)$cond$haul[, ])
        out("zi", VarCorr(b)$zi$haul[, ])
        """,
        d=hauls,
    )
    options = {"family": "poisson", "control": {"threads": 2}}
    fits = {
        "cond": pg.Model("y ~ sp + rr(0 + sp | haul, d=1)", **options),
        "zi": pg.Model("patchy ~ sp", zi="~ 1 + rr(0 + sp | haul, d=1)", **options),
    }
    for (part, model), loglik in zip(fits.items(), theirs["loglik"]["x"], strict=True):
        fit = estimate(model, hauls)
        assert fit.loglik == pytest.approx(loglik, abs=1e-3)
        assert_allclose(fit.estimates.blocks[0].sigma, theirs[part], atol=2e-3)
        assert any("One thread was used" in text for _, text in fit.notes)


def test_a_prior_counts_once_on_threads(hauls):
    """At the mode the Poisson score for the slope balances the prior's pull, slope / sd^2."""
    skip_before("1.1.9")
    few = hauls.head(30)
    fit = pg.fit("y ~ x", few, family="poisson", priors=PRIOR, control={"threads": 2})
    intercept, slope = fit.fixef()["estimate"]
    score = (few.x * (few.y - np.exp(intercept + slope * few.x))).sum()
    assert score == pytest.approx(slope / 0.2**2, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "old"), [("glmmTMB", "1.1.4"), ("lme4", "1.1-30"), ("TMB", "1.9.1")]
)
@pytest.mark.posix
@pytest.mark.slow
def test_an_old_package_is_refused(name, old, hauls, tmp_path, monkeypatch):
    relabel = """
        name <- commandArgs(TRUE)[1]; to <- file.path(commandArgs(TRUE)[3], name)
        from <- find.package(name); own <- c("Meta", "DESCRIPTION"); dir.create(to)
        file.symlink(file.path(from, setdiff(dir(from), own)), to)
        file.copy(file.path(from, own), to, recursive = TRUE)
        meta <- readRDS(path <- file.path(to, "Meta", "package.rds"))
        meta$DESCRIPTION["Version"] <- commandArgs(TRUE)[2]; saveRDS(meta, path)
    """
    (script := tmp_path / "relabel.R").write_text(relabel)
    subprocess.run(["Rscript", script, name, old, tmp_path], check=True, capture_output=True)
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    pool.close()
    try:
        engine = "lme4" if name == "lme4" else "glmmtmb"
        with pytest.raises(pg.SpecError, match=f'needs {name} .* or later.*packages."{name}"'):
            pg.fit("y ~ x + (1|haul)", hauls, engine=engine)
        if name == "glmmTMB":
            (broken,) = (each for each in pg.doctor().findings if each.verdict == "broken")
            assert "1.1.4 is installed" in broken.detail
    finally:
        pool.close()


@pytest.fixture(scope="module")
def breach(tmp_path_factory):
    path = tmp_path_factory.mktemp("breach") / "name"
    path.write_text("none\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("R_PROFILE_USER", str(Path(__file__).with_name("broken_contracts.R")))
        patch.setenv("BREACH", str(path))
        pool.close()
        yield lambda name: path.write_text(f"{name}\n")
        pool.close()


# The inverse is first, since a worker tries it only until it passes.
@pytest.mark.parametrize(
    ("name", "term", "options", "said", "since"),
    [
        ("inverse", "(1|haul)", {}, "entries of an inverse", None),
        ("weights", "(1|haul)", {}, "`weights`", None),
        ("XS", "(1|haul)", {}, "`XS`", None),
        ("mapArg", "(1|haul)", {}, "parameters, map", None),
        ("psi", "(1|haul)", {}, "and psi", None),
        ("keepx", "(1|haul)", {}, "second derivatives", None),
        ("threads", "(1|haul)", {"control": {"threads": 2}}, "several threads", None),
        ("corr", "ou(0 + numFactor(at)|haul)", {}, "correlation matrix", None),
        ("loadings", "rr(0 + sp|haul, d=1)", {}, "loadings", None),
        ("derivs", "(1|haul)", {"engine": "lme4"}, "gradient and Hessian", None),
        ("prior_elend", "(1|haul)", {"priors": PRIOR}, "`prior_elend`", "1.1.9"),
        ("map", "propto(0 + sp|haul, K)", {"matrices": {"K": np.eye(3)}}, "known", "1.1.10"),
    ],
)
def test_each_is_an_error(breach, hauls, name, term, options, said, since):
    skip_before(since)
    breach(name)
    with pytest.raises(pg.FitError, match=f"has changed.*{said}"):
        pg.fit(f"y ~ x + {term}", hauls.head(120), family="poisson", **options)


def test_a_changed_laplace_approximation_stops_a_large_fit(breach, hauls):
    breach("Laplace")
    with pytest.raises(pg.FitError, match=r"has changed.*Laplace"):
        pg.fit("y ~ x + (1|haul)", pd.concat([hauls] * 7), family="poisson")


def test_derivatives_that_glmer_leaves_out_are_worked_out(breach, hauls):
    model = pg.Model("y ~ x + (1|haul)", family="poisson", engine="lme4")
    breach("none")
    lme4s = model.fit(hauls).parameters["se"]
    breach("no derivs")
    assert_allclose(model.fit(hauls).parameters["se"], lme4s, rtol=5e-3)


def test_without_a_breach_threads_change_nothing(breach, hauls):
    breach("none")
    model = pg.Model("y ~ x + (1|haul)", family="poisson")
    two = model.replace(control={"threads": 2}).fit(hauls)
    assert two.loglik == pytest.approx(model.fit(hauls).loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "said"), [("unweighted", "weights"), ("no offset", "offset"), ("zi", "zero part")]
)
def test_the_doctor_sees_what_no_check_can(breach, name, said):
    breach(name)
    (broken,) = (each for each in pg.doctor().findings if each.verdict == "broken")
    assert broken.subject == "glmmTMB fit" and said in broken.detail
