"""Peels, levels left out and resampled clusters, against plain R and closed forms."""

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from pyglmmtmb.comparison.clusters import Clusters
from pyglmmtmb.report.plots import canvas, refits

FORMULA = "log(cpue) ~ year + vessel + area + depth"
PLAIN = f"""
d$year <- factor(d$year)
series <- function(d) exp(dummy.coef(lm({FORMULA}, droplevels(d)))$year)
against <- function(x, full) x / mean(x) / (full[names(x)] / mean(full[names(x)])) - 1
"""


@pytest.fixture(scope="module")
def index(positive):
    """Relative to the last year and with that as the baseline, which every peel lacks."""
    fit = pg.fit(FORMULA, positive, factors=["year"], reference={"year": 2016})
    return pg.index(fit, "year", relative_to=2016)


@pytest.fixture(scope="module")
def in_r(plain_r, positive):
    code = """full <- series(d)
    to <- function(last) d[d$year %in% 2011:last, ]
    out("peels", sapply(2015:2013, function(last) tail(against(series(to(last)), full), 1)))
    out("areas", sapply(levels(d$area), function(a) against(series(d[d$area != a, ]), full)))"""
    return plain_r(PLAIN + code, d=positive)


@pytest.fixture(scope="module")
def peels(index):
    return pg.retrospective(index, peels=3)


def test_mohns_rho_is_that_of_plain_refits(peels, in_r, positive):
    np.testing.assert_allclose(peels.table["change"], in_r["peels"]["x"], rtol=1e-7)
    assert peels.rho == pytest.approx(in_r["peels"]["x"].mean())
    assert peels.table["year"].tolist() == [2015, 2014, 2013]
    assert peels.table["records"].iloc[0] == (positive["year"] < 2016).sum()
    assert f"{peels.rho:+.3f}" in peels.summary()


def test_each_area_left_out_is_a_plain_refit(index, in_r):
    result = pg.leave_out(index, "area")
    ours = result.series.pivot(index="year", columns="left_out", values="change")
    np.testing.assert_allclose(ours, in_r["areas"], rtol=1e-6)
    means = in_r["areas"].abs().mean().sort_values(ascending=False)
    assert result.table["left_out"].tolist() == list(means.index)
    np.testing.assert_allclose(result.table["mean_change"], means)
    with canvas.offscreen():
        assert len(refits.left_out(result).lines) == 4


def test_a_peel_is_drawn_to_its_last_year(peels):
    with canvas.offscreen():
        lines = {line.get_label(): line for line in refits.retrospective(peels).lines}
    assert lines["To 2014"].get_xydata()[-1].tolist() == [2014, peels.table["estimate"][1]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effects of vessel are tied")
def test_a_gams_peel_is_mgcvs_at_the_indexs_own_depth(positive, plain_r):
    """Each year has its own slope, so the depth that is held matters."""
    d = positive.assign(depth=positive["depth"] + 40 * (positive["year"] - 2011))
    formula = "cpue ~ year + year:depth + s(month, k=4) + s(vessel, bs='re')"
    fit = pg.fit(formula, d, family="gamma", factors=["year"])
    index = pg.index(fit, "year")
    code = f"""new <- data.frame(year = 2011:2015, depth = mean(d$depth), month = 1, vessel = "V01")
    series <- function(d) {{
      fit <- mgcv::gam({formula}, Gamma("log"), transform(d, year = factor(year)), method = "REML")
      proportions(predict(fit, new, type = "response"))
    }}
    out("x", series(d[d$year < 2016, ]) / series(d) - 1)"""
    ours = pg.retrospective(index, peels=1).series["change"]
    np.testing.assert_allclose(ours, plain_r(code, d=d)["x"]["x"], atol=1e-6)


def exact_fishery():
    """Proportions that a logit model fits exactly. The commonest vessel fished only at the end."""
    cells = [(year, vessel) for year in range(5) for vessel in "AB"] + [(4, "C")] * 9
    d = pd.DataFrame(cells, columns=["year", "vessel"])
    d["depth"] = d["year"] + np.cos(np.arange(len(d)))
    eta = 0.5 * d["year"] + d["vessel"].map({"A": -2, "B": -1, "C": 1}) - 0.3 * d["depth"]
    return d.assign(p=1 / (1 + np.exp(-eta)))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"over": "vessel"},
        {"over": {"vessel": {"A": 1, "B": 2, "C": 3}}, "total": True},
        {
            "over": pd.MultiIndex.from_product(
                [range(5), list("ABC")], names=["year", "vessel"]
            ).to_frame(index=False)
        },
        {"by": "vessel"},
    ],
)
@pytest.mark.filterwarnings("ignore:The trend depends on")
def test_a_change_of_reference_is_not_taken_for_a_pattern(settings):
    """Every peel has the same coefficients, but another mean depth and no vessel C."""
    d = exact_fishery()
    noisy = pd.concat([d.assign(p=d["p"] + shift) for shift in (-0.01, 0.01)])
    fit = pg.fit("p ~ year + vessel + depth", noisy, family="quasibinomial", factors=["year"])
    result = pg.retrospective(pg.index(fit, "year", **settings), peels=1)
    np.testing.assert_allclose(result.series["change"], 0, atol=1e-6)
    np.testing.assert_allclose(result.rho, 0, atol=1e-6)


def test_an_area_left_out_leaves_the_average(positive):
    fit = pg.fit("cpue ~ year * area", positive, factors=["year"])
    result = pg.leave_out(pg.index(fit, "year", over="area"), "area", levels=["West"])
    means = positive.groupby(["year", "area"])["cpue"].mean().unstack()
    rest = means[["North", "South"]].mean(axis=1)
    np.testing.assert_allclose(
        result.series["estimate"], rest / rest.mean() * means.mean(axis=None)
    )


def test_a_column_outside_the_model_comes_from_the_fitted_table(positive):
    d = positive.assign(cpue=positive["cpue"].mask(np.arange(len(positive)) < 5))
    with pytest.warns(pg.DataWarning, match="Dropped 5"):
        index = pg.index(pg.fit("cpue ~ year", d, factors=["year"]), "year")
    series = pg.leave_out(index, "area", levels="West", data=d).series
    means = d[d["area"] != "West"].groupby("year")["cpue"].mean()
    np.testing.assert_allclose(series["estimate"] / series["scale"], means)
    with pytest.raises(pg.SpecError, match="pass that as data="):
        pg.leave_out(index, "area")
    for other in (d.iloc[::-1], d.iloc[:50]):
        with pytest.raises(pg.DataError, match="not the table that was fitted"):
            pg.leave_out(index, "area", data=other)


def test_a_variant_that_fails_is_warned_of_and_the_rest_kept(positive):
    d = positive.assign(gear=np.where(positive["area"] == "West", "net", "line"))
    index = pg.index(pg.fit("log(cpue) ~ year + gear", d, factors=["year"]), "year")
    with pytest.warns(pg.FitWarning, match="West. gear has only one level"):
        result = pg.leave_out(index, "area", levels=["West", "North"], data=d)
    assert result.table["mean_change"].isna().tolist() == [False, True]
    assert "without area North" in result.summary()


def test_bad_requests_are_refused(index):
    for call, message in [
        (lambda: pg.retrospective(index), "peels=4 or fewer"),
        (lambda: pg.retrospective(index.fit), "needs an index"),
        (lambda: pg.retrospective(pg.index(index.fit, "area")), "needs the order of area"),
        (lambda: pg.leave_out(index, "area", levels=["west"]), "Did you mean 'West'"),
        (lambda: pg.leave_out(index, "depth"), "each needs a fit"),
        (lambda: pg.mesh_sensitivity(index), "no field"),
        (lambda: pg.bootstrap(index, resample="year"), "a value or a weight for each"),
        (lambda: pg.bootstrap(index.fit, resample="vessel"), "each has a coefficient"),
        (lambda: pg.bootstrap(index, resample="vessel", conditional=True), "conditional="),
    ]:
        with pytest.raises(pg.Error, match=message):
            call()


@pytest.mark.slow
def test_a_vessel_drawn_twice_counts_as_two(positive, plain_r):
    d = positive.assign(trip=positive["vessel"] + positive["year"].astype(str))
    d["cpue"] *= np.exp(0.4 * np.cos(pd.factorize(d["trip"])[0] ** 2))
    formula = "log(cpue) ~ year + (1|vessel) + (1|trip)"
    fit = pg.fit(formula, d, factors=["year"])
    drawn = pg.bootstrap(fit, 2, seed=4, resample="vessel")
    streams = map(np.random.default_rng, np.random.SeedSequence(4).spawn(2))
    picks = pd.DataFrame(
        {f"r{at}": rng.integers(12, size=12) + 1 for at, rng in enumerate(streams)}
    )
    code = f"""d$year <- factor(d$year); each <- split(d, d$vessel)
    out("x", t(sapply(picks, function(at) {{
      copies <- Map(function(x, k) transform(x, vessel = k, trip = paste(k, trip)), each[at], 1:12)
      fit <- lmer({formula}, do.call(rbind, copies))
      c(fixef(fit), sqrt(unlist(VarCorr(fit))))
    }})))"""
    theirs = plain_r(code, d=d, picks=picks)["x"]
    ours = drawn.draws[[*fit.fixef().index, "sd(trip)", "sd(vessel)"]]
    np.testing.assert_allclose(ours, theirs, atol=5e-4)
    with canvas.offscreen():
        assert len(refits.bootstrap(drawn, most=2)) == 2


def test_trips_are_told_apart_by_several_columns(index, positive):
    clusters = Clusters(index.fit, ["vessel", "month"], positive, ())
    sizes = positive.groupby(["vessel", "month"]).size()
    assert list(map(len, clusters.members)) == sizes.tolist()
    with pytest.warns(pg.DataWarning, match="only 3 clusters"):
        Clusters(index.fit, ["area"], None, ())


@pytest.mark.slow
def test_resampled_trips_give_the_cluster_robust_error():
    """Sets of a trip share an effect that the model lacks, so its own errors are far too small."""
    rng = np.random.default_rng(2)
    trip = np.arange(120).repeat(8)
    d = pd.DataFrame({"trip": trip, "year": trip % 3})
    d["y"] = 10 + rng.normal(size=120)[trip] + rng.normal(0, 0.5, len(d))
    index = pg.index(pg.fit("y ~ year", d, factors=["year"]), "year")
    drawn = pg.bootstrap(index, 200, seed=1, resample="trip", data=d)
    means = d.groupby(["year", "trip"])["y"].mean().groupby("year")
    np.testing.assert_allclose(drawn.table["se"], means.std(ddof=0) / np.sqrt(40), rtol=0.15)
    assert (drawn.table["se"] > 2 * index.table["se"]).all()
    with canvas.offscreen():
        bars = refits.bootstrap(drawn).collections[0].get_segments()
    np.testing.assert_allclose(np.array(bars)[:, :, 1], drawn.table[["lower", "upper"]])
