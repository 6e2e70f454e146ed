"""Each question finds its fault under several spellings, and measures it as a refit would."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
YEAR = {"factors": ["year"]}


@pytest.fixture(scope="module")
def sets():
    """Simulated: three areas with trends of their own, and effort that triples."""
    rng = np.random.default_rng(1)
    year, area = np.arange(1800) % 6, np.arange(1800) // 6 % 3
    data = pd.DataFrame({"year": 2001 + year, "area": np.array(list("NSW"))[area]})
    hooks = 500 * np.exp(0.22 * year + rng.normal(0, 0.3, 1800))
    rate = np.exp(-0.15 * year + rng.normal(0, 0.1, 6)[year]) * rng.gamma(10, 0.1, 1800)
    return data.assign(
        centred=year - 2.5,
        cell=data["year"].astype(str) + data["area"],
        north=(year - 2.5) * (area == 0),
        depth=rng.uniform(0, 2, 1800),
        hooks=hooks,
        cpue=rate,
        catch=rate * hooks,
        shifting=rate * np.exp(year * np.array([-0.2, 0.1, 0.1])[area]),
        luck=rng.random(1800),
    )


def flags(index):
    return index.sensitivity.query("flagged").set_index("question")


def spread(a, b):
    """The most by which two indices differ in the ratio between two times."""
    return np.expm1(np.ptp(np.log(a.table["estimate"] / b.table["estimate"])))


def test_the_effect_of_a_held_level_is_that_of_holding_another(sets):
    fit = pg.fit("log(shifting) ~ year + area + (1|year:area)", sets, **YEAR)
    index = pg.index(fit, "year", random=True)
    others = (pg.index(fit, "year", random=True, at={"area": area}) for area in "NSW")
    assert flags(index).loc["held values", "effect"] == pytest.approx(
        max(spread(index, other) for other in others)
    )
    assert "over='area'" in index.messages[0] and not pg.check(index).ok
    assert not pg.index(fit, "year", random=True, over="area").messages


def test_a_slope_that_changes_with_time_is_flagged_and_sampling_noise_is_not(sets):
    data = sets.assign(deepening=sets["cpue"] * np.exp(0.2 * sets["centred"] * sets["depth"]))
    real, idle = (pg.fit(f"log({y}) ~ year*depth", data, **YEAR) for y in ("deepening", "cpue"))
    assert flags(pg.index(real, "year")).loc["held values", "subject"] == "depth"
    assert not pg.index(idle, "year").messages


def test_a_delta_model_keeps_a_small_dependence_without_a_warning(logbook):
    index = pg.index(pg.fit("catch ~ year + area", logbook, family="delta_gamma", **YEAR), "year")
    assert 0 < index.sensitivity.set_index("subject").loc["area", "effect"] < 0.1
    assert not index.messages


@pytest.mark.parametrize("term", ["year*area", "year + I(year*(area == 'N'))", "year/area"])
def test_a_fixed_interaction_must_be_chosen_however_it_is_written(sets, term):
    with pytest.raises(pg.SpecError, match="area interacts with year"):
        pg.index(pg.fit(f"log(cpue) ~ {term}", sets, **YEAR), "year")


@pytest.mark.parametrize(
    ("tied", "plain", "column", "random", "options"),
    [
        ("centred + (1|year)", "I(year) + (1|year)", "centred", ("year", "year"), {}),
        ("year + area + (1|cell)", "year + area + (1|year:area)", "cell", (True, True), "area"),
        ("year + (1|cell)", "year + (1|year:area)", "cell", (True, True), None),
        ("year + area + north", "year + area + I((year-2003.5)*(area=='N'))", "north", (), "area"),
    ],
)
def test_a_column_that_follows_time_gives_the_model_written_with_time(
    sets, tied, plain, column, random, options
):
    fits = [pg.fit(f"log(shifting) ~ {side}", sets, **YEAR) for side in (tied, plain)]
    mine, theirs = random or (None, None)
    over = options or None
    found = pg.index(fits[0], "year", random=mine, over=over, follow=column)
    expected = pg.index(fits[1], "year", random=theirs, over="area" if "area" in plain else None)
    assert_allclose(found.table[["estimate", "se"]], expected.table[["estimate", "se"]], rtol=1e-4)
    assert not found.messages and found.facts["Moving with time"] == column
    held = pg.index(fits[0], "year", random=mine, at={"area": "N"} if over else None)
    if "(1|cell)" not in tied or over:
        assert f"follow={column!r}" in flags(held).loc["tied to time", "advice"]


def test_a_code_for_coarser_regions_follows_each_areas_own(sets):
    data = sets.assign(code=sets["year"].astype(str) + np.where(sets["area"] == "N", "n", "rest"))
    fit = pg.fit("log(shifting) ~ year + area + (1|code)", data, **YEAR)
    table = pg.index(fit, "year", by="area", random=True, follow="code").table
    cells = table[["year", "area"]].merge(data.drop_duplicates(["year", "area"]))
    assert_allclose(table["estimate"], fit.predict(cells, scale="original")["estimate"])
    assert "tied to time" in flags(pg.index(fit, "year", by="area", random=True)).index


def test_a_computed_interaction_is_found_with_unfished_cells_and_in_any_area(sets):
    data = sets.query("cell not in ['2001S', '2003W', '2004S', '2006W', '2002W']")
    fit = pg.fit("log(shifting) ~ year + area + north", data, **YEAR)
    assert "tied to time" in flags(pg.index(fit, "year", over="area")).index
    south = sets.query("area == 'S' or luck < 0.9")
    assert "held values" in flags(pg.index(fit.model.fit(south), "year")).index


def test_a_date_is_tied_to_even_two_years(sets):
    data = sets.query("year < 2003").eval("date = year + luck").eval("y = cpue*exp(-luck)")
    fit = pg.fit("log(y) ~ year + date", data, **YEAR)
    assert flags(pg.index(fit, "year")).loc["tied to time", "subject"] == "date"


def test_a_code_with_no_records_in_a_cell_is_an_empty_cell(sets):
    fit = pg.fit("log(cpue) ~ year + area + (1|cell)", sets.query("cell != '2003S'"), **YEAR)
    with pytest.raises(pg.EstimabilityError, match="year 2003, area S"):
        pg.index(fit, "year", random=True, over="area", follow="cell")


def test_a_covariate_that_drifts_is_standardised_without_a_warning(sets):
    data = sets.assign(depth=sets["depth"] + 0.3 * sets["centred"])
    fit = pg.fit("log(y) ~ year + depth", data.eval("y = cpue*exp(depth)"), **YEAR)
    assert not pg.index(fit, "year").messages


@pytest.mark.parametrize(
    ("options", "keyword", "part"),
    [
        ({"family": "delta_gamma"}, "presence", "presence"),
        ({"family": "gamma"}, "zi", "zi"),
    ],
)
@pytest.mark.parametrize("side", ["1", "depth", "(1|year)"])
def test_a_zero_part_that_cannot_follow_time(sets, options, keyword, part, side):
    data = sets.assign(y=sets["cpue"] * (sets["luck"] < 0.55 - 0.08 * sets["centred"]))
    bound, free = (
        pg.fit("y ~ year", data, **YEAR, **options, **{keyword: each}) for each in (side, "year")
    )
    index = pg.index(bound, "year")
    answer = flags(index).loc["free times"]
    assert answer["subject"] == part and not pg.check(index).ok
    assert answer["effect"] == pytest.approx(spread(index, pg.index(free, "year")), rel=0.15)
    steady = data.assign(y=sets["cpue"] * (sets["luck"] < 0.55))
    assert not pg.index(bound.model.fit(steady), "year").messages


def test_the_test_of_a_constant_presence_is_pearsons_or_armitages(sets):
    data = sets.assign(y=sets["cpue"] * (sets["luck"] < 0.55))
    index = pg.index(pg.fit("y ~ year", data, family="delta_gamma", presence="1", **YEAR), "year")
    each_year = stats.chi2_contingency(pd.crosstab(data["year"], data["y"] > 0)).pvalue
    expected = min(each_year, stats.chi2.sf(len(data) * data["year"].corr(data["y"] > 0) ** 2, 1))
    found = index.sensitivity.set_index("question").loc["free times", "p_value"]
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_lognormal_mean_needs_each_times_own_dispersion(sets):
    noise = special.ndtri(sets["luck"]) * (0.9 + 0.2 * sets["centred"])
    data = sets.assign(y=np.exp(noise) * (sets["depth"] > 0.3))
    model = pg.Model("y ~ year", family="delta_lognormal", **YEAR)
    assert flags(pg.index(model.fit(data), "year")).loc["free times", "subject"] == "disp"
    assert not pg.index(model.replace(disp="year").fit(data), "year").messages


@pytest.mark.parametrize(
    ("response", "power"),
    [
        ("1/cpue", -1),
        ("-1000/(catch/hooks)", -1),
        ("1/sqrt(cpue)", -0.5),
        ("sqrt(1/cpue)", -0.5),
        ("(cpue^2)^0.25", 0.5),
        ("log(5/cpue)", 0),
        ("3 - log10(cpue^2)", 0),
    ],
)
def test_powers_of_powers_are_undone(sets, response, power):
    index = pg.index(pg.fit(f"{response} ~ year", sets, **YEAR), "year")
    expected = sets.groupby("year")["cpue"].agg(stats.pmean, power)
    assert_allclose(index.table["estimate"], expected)
    assert "quantity" not in flags(index).index


@pytest.mark.parametrize("response", ["centred^2", "cpue*cpue", "cpue/(1 + cpue)", "-cpue"])
def test_a_response_that_is_no_catch_rate_is_flagged(sets, response):
    data = sets.assign(centred=sets["centred"] + sets["luck"])
    assert "quantity" in flags(pg.index(pg.fit(f"{response} ~ year", data, **YEAR), "year")).index


@pytest.mark.parametrize(
    ("formula", "family", "power"),
    [
        ("log10(catch) ~ year + offset(log(hooks))", "gaussian", "2.3"),
        ("catch ~ year + offset(log10(hooks))", "gamma", "0.43"),
        ("catch ~ year + offset(-log(hooks))", "gamma", "-1"),
        ("sqrt(catch) ~ year + offset(log(hooks))", "gamma", "2"),
    ],
)
def test_a_mean_that_is_another_power_of_effort(sets, formula, family, power):
    fit = pg.fit(formula, sets, family=family, **YEAR)
    assert "per unit effort" not in pg.index(fit, "year").quantity
    for at in (None, {"hooks": 1000}):
        assert f"power {power}," in flags(pg.index(fit, "year", at=at)).loc["quantity", "detail"]


@pytest.mark.parametrize("left", ["y ~ year + offset(log(hooks))", "y/hooks ~ year", "rate ~ year"])
@pytest.mark.parametrize("varies", [True, False])
def test_effort_that_the_presence_part_ignores(sets, left, varies):
    hooks = sets["hooks"] if varies else sets.groupby("year")["hooks"].transform("mean")
    data = sets.assign(hooks=hooks, y=hooks * sets["cpue"] * (sets["luck"] < hooks / (hooks + 900)))
    data["rate"] = (1000 * data["y"] / data["hooks"]).round(1)
    fit = pg.fit(left, data, family="delta_gamma", **YEAR)
    index = pg.index(fit, "year")
    assert flags(index).loc["effort", "subject"] == "hooks (presence)" and not pg.check(fit).ok
    if varies:
        mended = pg.index(fit.model.replace(presence="year + log(hooks)").fit(data), "year")
        assert not mended.messages
        assert flags(index).loc["effort", "effect"] == pytest.approx(spread(index, mended), 0.15)


@pytest.fixture(scope="module")
def fleet():
    """Simulated: flat abundance, and 60 vessels of which the later are the better."""
    rng = np.random.default_rng(2)
    vessel = rng.integers(0, 60, 900)
    year = np.clip(vessel // 6 + rng.integers(-2, 3, 900), 0, 9)
    skill = np.arange(60) / 60 + rng.normal(0, 0.2, 60)
    mean = np.exp(skill[vessel])
    counts = {"n": rng.poisson(mean), "y": mean * rng.lognormal(0, 0.7, 900)}
    return pd.DataFrame({"year": year, "vessel": vessel, "x": rng.normal(size=900), **counts})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("log(y) ~ year + (1|vessel)", {}),
        ("log(y) ~ year + (1|vessel)", {"engine": "glmmtmb"}),
        ("log(y) ~ year + (x||vessel)", {}),
        ("n ~ year + (1|vessel)", {"family": "poisson"}),
        ("n ~ year + (1|vessel)", {"family": "poisson", "method": "pql"}),
        ("n ~ year + (1|vessel)", {"family": "delta_gamma"}),
    ],
)
def test_turnover_is_found_and_measured_without_a_refit(fleet, formula, options):
    fit = pg.fit(formula, fleet, **YEAR, **options)
    index = pg.index(fit, "year")
    mended = pg.index(fit.model.replace(turnover={"vessel": "year"}).fit(fleet), "year")
    answer = flags(index).loc["turnover"]
    assert "too high" in answer["detail"] and "turnover={'vessel': 'year'}" in answer["advice"]
    assert np.log1p(answer["effect"]) == pytest.approx(np.log1p(spread(index, mended)), rel=0.2)
    assert pg.check(fit).table.set_index("check").loc["turnover", "verdict"] == "warn"
    assert not mended.messages


def test_the_warning_gives_the_size_and_direction_whatever_the_order_of_levels(fleet):
    data = fleet.assign(y=1 / fleet["y"], year=pd.Categorical(fleet["year"], range(9, -1, -1)))
    model = pg.Model("log(y) ~ year + (1|vessel)")
    plain, mended = (
        pg.index(each.fit(data), "year", relative_to=0)
        for each in (model, model.replace(turnover={"vessel": "year"}))
    )
    said = float(re.search(r"about (\d+)% too low", plain.messages[0])[1]) / 100
    assert said == pytest.approx(1 - plain.table["estimate"][0] / mended.table["estimate"][0], 0.15)


def test_ties_that_a_mean_year_cannot_take_out_or_a_variance_cannot_show(fleet):
    model = pg.Model("log(y) ~ year + (1|vessel)", **YEAR)
    hump = fleet.assign(y=fleet["y"] * np.exp(-(((fleet["vessel"] - 30) / 20) ** 2)))
    index = pg.index(model.replace(turnover={"vessel": "year"}).fit(hump), "year")
    assert "fixed factor" in flags(index).loc["turnover", "advice"]
    unordered = fleet.assign(year=fleet["year"].map(lambda year: "qwertyuiop"[year]))
    assert "turnover" in flags(pg.index(model.fit(unordered), "year")).index
    pinned = model.replace(fix={"theta": [-12]}).fit(fleet)
    assert "too high" in flags(pg.index(pinned, "year")).loc["turnover", "detail"]


def test_the_limits_of_a_probability_are_those_of_its_logit(sets):
    data = sets.assign(y=sets["cpue"] * (sets["luck"] < 0.99))
    fit = pg.fit("y ~ year + area", data, family="delta_gamma", **YEAR)
    index = pg.index(fit, "year", part="encounter", over="area")
    table = index.table.dropna(subset="se")
    p = table["estimate"]
    reach = stats.norm.ppf(0.975) * table["se"] / (p * (1 - p))
    assert_allclose(table["upper"], special.expit(special.logit(p) + reach))
    assert_allclose(table["lower"], special.expit(special.logit(p) - reach))


@pytest.mark.parametrize("link", ["log", "identity"])
def test_no_link_takes_a_probabilitys_limits_past_one(link):
    data = pd.DataFrame({"year": np.repeat([1, 2], 20), "caught": np.arange(40) % 20 > 0})
    table = pg.index(pg.fit("caught ~ year", data, family="binomial", link=link, **YEAR), "year")
    assert_allclose(table.table["upper"], 1)


@pytest.mark.parametrize("term", ["factor(round(gear))", "cut(gear, c(0, 1.5, 2.5, 4))"])
def test_a_number_in_classes_is_held_at_a_value_that_occurs(sets, term):
    data = sets.assign(gear=np.where(sets["luck"] < 0.6, 1.0, 3.0))
    index = pg.index(pg.fit(f"cpue ~ year*{term}", data, **YEAR), "year", at={"gear": 1})
    expected = data.query("gear == 1").groupby("year")["cpue"].mean()
    assert_allclose(index.table["estimate"], expected)
    assert pg.index(pg.fit(f"cpue ~ year + {term}", data, **YEAR), "year").reference == {"gear": 1}
