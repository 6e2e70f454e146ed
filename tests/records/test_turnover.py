"""turnover=, against plain R with the covariate computed by ave(), and against a known truth."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg

FLEET = {"factors": ["year"], "turnover": {"vessel": "year"}}
SIDE = "year + area + offset(log(hooks)) + (1|vessel)"
COLUMN = "vessel_mean_year"


@pytest.fixture(scope="module")
def counts(logbook):
    return logbook.assign(fish=(logbook["catch"] / 40).round())


@pytest.fixture(scope="module")
def in_r(plain_r, counts):
    code = """
    d <- transform(d, m = ave(as.numeric(year), vessel) - mean(year), year = factor(year))
    p <- subset(d, catch > 0)
    f <- function(y) reformulate(c("year + area + m + offset(log(hooks)) + (1|vessel)"), y)
    presence <- glmmTMB(catch > 0 ~ year + area + m + (1|vessel), d, binomial)
    fits <- list(
      tweedie = glmmTMB(f("catch"), d, tweedie),
      glmer = glmer(f("fish"), d, poisson, control = glmerControl("bobyqa")),
      zi = glmmTMB(fish ~ year + offset(log(hooks)), d, poisson, ziformula = ~ m + (1|vessel)),
      delta = glmmTMB(f("catch"), p, Gamma("log")))
    loglik <- sapply(fits, logLik) + c(0, 0, 0, logLik(presence))
    slope <- c(fixef(fits$tweedie)$cond[["m"]], fixef(fits$glmer)[["m"]],
               fixef(fits$zi)$zi[["m"]], fixef(presence)$cond[["m"]])
    out("fits", data.frame(loglik, slope))
    """
    return plain_r(code, d=counts)["fits"]


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize(
    ("name", "formula", "options", "part"),
    [
        ("tweedie", f"catch ~ {SIDE}", {"family": "tweedie"}, "cond"),
        ("glmer", f"fish ~ {SIDE}", {"family": "poisson", "engine": "lme4"}, "cond"),
        ("zi", "fish ~ year + offset(log(hooks))", {"family": "poisson", "zi": "(1|vessel)"}, "zi"),
        ("delta", f"catch ~ {SIDE}", {"family": "delta_gamma"}, "presence"),
    ],
)
def test_each_part_with_the_random_term_gets_the_covariate(
    counts, in_r, name, formula, options, part
):
    fit = pg.fit(formula, counts, **FLEET, **options)
    assert fit.loglik == pytest.approx(in_r.loc[name, "loglik"], abs=1e-3)
    assert fit.fixef(part).loc[COLUMN, "estimate"] == pytest.approx(in_r.loc[name, "slope"], 5e-3)


@pytest.fixture(scope="module")
def linear(positive):
    return pg.fit("log(cpue) ~ year + (1|vessel)", positive, **FLEET)


@pytest.mark.slow
def test_the_script_is_a_plain_r_model(linear, tmp_path):
    linear.r_script(tmp_path / "model.R")
    done = subprocess.run(["Rscript", "model.R"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "did not arrive" not in done.stderr
    assert COLUMN in done.stdout


def test_new_records_take_their_vessels_value(linear, positive, tmp_path):
    loaded = pg.load(linear.save(tmp_path / "fit"))
    assert loaded.model == linear.model
    assert_allclose(loaded.predict(positive.head(9)), linear.predict().head(9))
    typical = linear.predict({"year": [2011]}, random=False)["estimate"].item()
    unseen = linear.predict({"year": [2011], "vessel": ["new"]}, new_levels=True)["estimate"].item()
    assert typical == unseen == pytest.approx(linear.fixef()["estimate"].iloc[0])


def test_an_index_by_vessel_has_each_vessels_whole_effect(linear):
    table = pg.index(linear, "year", by="vessel", random="vessel").table
    expected = linear.predict(table[["year", "vessel"]], scale="original")["estimate"]
    assert_allclose(table["estimate"], expected)
    assert pg.index(linear, "year").reference == {COLUMN: 0}


@pytest.mark.parametrize(
    "recode",
    [
        lambda year: year.map(lambda y: f"{y}/{y % 100 + 1}"),
        lambda year: year.astype(str),
        lambda year: year.map(lambda y: f"{(y - 13) % 100:02}/{(y - 12) % 100:02}"),
        lambda year: year.map(lambda y: f"{'zyxabc'[y - 2011]} {y}"),
        lambda year: pd.Categorical(
            year.map("FY{}".format), [f"FY{2011 + (k + 5) % 6}" for k in range(6)]
        ),
        lambda year: year.map(lambda y: pd.Period(str(y))),
        lambda year: pd.cut(year, 6, labels=list("fedcba")),
    ],
)
def test_times_of_any_type_give_the_same_index(linear, positive, recode):
    fit = linear.model.fit(positive.assign(year=recode(positive["year"])))
    assert_allclose(fit.predict(), linear.predict(), rtol=1e-3)


def test_counted_records_weigh_in_the_mean_time(counts):
    tallied = counts[["year", "vessel", "fish"]].value_counts().reset_index()
    model = pg.Model("fish ~ year + (1|vessel)", family="poisson", engine="glmmtmb", **FLEET)
    assert model.replace(weights="count").fit(tallied).loglik == pytest.approx(
        model.fit(counts).loglik
    )


@pytest.mark.filterwarnings("error")
def test_a_fleet_without_turnover_needs_no_covariate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"year": np.tile([0.1, 0.2, 0.7], 40), "vessel": np.repeat(range(10), 12)})
    data["y"] = rng.normal(size=10)[data["vessel"]] + rng.normal(size=120)
    model = pg.Model("y ~ year + (1|vessel)", **FLEET)
    assert model.fit(data).loglik == model.replace(turnover=None).fit(data).loglik


@pytest.mark.parametrize(
    ("formula", "turnover", "error", "message"),
    [
        ("year + (1|vessel)", {"vesel": "year"}, pg.SpecError, "Did you mean 'vessel'"),
        ("year + vessel", {"vessel": "year"}, pg.SpecError, "fixed effects need none"),
        ("year + (1|vessel)", {"vessel": "yaer"}, pg.DataError, "Did you mean 'year'"),
        ("year + (1|vessel)", {"vessel": "area"}, pg.DataError, "needs the order of area"),
        ("year + (1|vessel)", "vessel", pg.SpecError, "a dict such as"),
        (f"year + {COLUMN} + (1|vessel)", {"vessel": "year"}, pg.SpecError, "adds .* itself"),
    ],
)
def test_mistakes_are_named(positive, formula, turnover, error, message):
    with pytest.raises(error, match=message):
        pg.fit(f"cpue ~ {formula}", positive.assign(**{COLUMN: 1.0}), turnover=turnover)


def test_a_singular_vessel_term_is_not_advised_away():
    """Skill rises exactly with a vessel's mean year, so the covariate leaves it no variance."""
    rows = [(v, v + step, sign) for v in range(6) for step in range(3) for sign in (-1, 1)]
    data = pd.DataFrame(rows, columns=["vessel", "year", "sign"])
    data["rate"] = 0.3 * data["vessel"] + 0.1 * data["sign"]
    with pytest.warns(pg.ConvergenceWarning, match=f"singular.*Keep a random term.*{COLUMN}"):
        fit = pg.fit("rate ~ year + (1|vessel)", data, **FLEET)
    assert "Remove that term" not in str(pg.check(fit))
