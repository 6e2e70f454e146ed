"""Each mistake gets a message in the user's own names, with a next step."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg


def changed(data, column, value, rows=(3, 7)):
    data = data.astype({column: object if isinstance(value, str) else float})
    data.loc[list(rows), column] = value
    return data


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("catch ~ C(year)", {}, r"patsy.*factors="),
        ("catch ~ C(year, Treatment(2012))", {}, r"patsy.*factors="),
        ("np.log(catch) ~ year", {}, r"write log\(\) for np.log\(\)"),
        ("catch ~ year +", {}, "R cannot read the formula"),
        ("catch", {}, "needs a response"),
        ("catch ~ .", {}, "must name each column"),
        ("catch ~ year # + area", {}, "would ignore the rest"),
        ("catch ~ year + 1|vessel", {}, "brackets of its own"),
        ("catch ~ year + ar2(year + 0|vessel)", {}, "not a covariance structure"),
        ("catch ~ year + ar1(year|vessel)", {}, r"ar1\(time \+ 0 \| vessel\)"),
        ("catch ~ year:offset(hooks)", {}, "term of its own"),
        ("catch ~ depth^2", {}, r"I\(depth\^2\)"),
        ("catch ~ depth**2", {}, r"I\(depth\^2\)"),
        ("catch ~ log(hooks)/2", {}, "is not arithmetic"),
        ("catch ~ year + 'depth'", {}, "backticks, not quotes"),
        ("catch ~ (vessel|1)", {}, r"Write \(1\|vessel\)"),
        ("catch ~ offset(hooks)", {"family": "tweedie"}, r"offset\(log\(effort\)\)"),
        ("catch ~ catch + year", {}, "also a term"),
        ("catch ~ as.numeric(factor(depth))", {}, r"factor\(depth\)\) depends on all the records"),
        ("catch ~ year", {"family": "tweedy"}, "Did you mean 'tweedie'"),
        ("catch ~ year", {"family": "negbin"}, "Did you mean 'nbinom2'"),
        ("catch ~ year", {"link": "logit"}, "does not suit the gaussian"),
        ("catch ~ year", {"REML": False}, "no option 'REML'. Did you mean 'reml'"),
        ("catch ~ year", {"offset": "hooks"}, r"offset\(log\(effort\)\)"),
        ("catch ~ year", {"control": {"maxiter": 5}}, "Did you mean 'max_iter'"),
        ("catch ~ year", {"control": {"threads": 2}}, "means nothing to the stats engine"),
        ("catch ~ year", {"engine": "lme4"}, "has no random terms"),
        ("catch ~ (1|vessel)", {"engine": "stats"}, "has random terms"),
        ("catch ~ (1|vessel)", {"engine": "lme4", "family": "tweedie"}, "engine='glmmtmb'"),
        ("catch ~ (1|vessel)", {"method": "pql", "family": "tweedie"}, "needs a fixed power"),
        ("catch ~ year", {"presence": "~ year"}, "delta model"),
        ("catch ~ year", {"reference": {"year": 2012}}, r"factors=\['year'\]"),
        ("catch ~ depth", {"fix": {"dpeth": 0}}, "Did you mean 'depth'"),
        ("catch ~ year", {"priors": [{"prior": "normal(quit())", "class": "fixef"}]}, "numbers"),
    ],
)
def test_a_bad_model(logbook, formula, options, message):
    with pytest.raises(pg.SpecError, match=message):
        pg.fit(formula, logbook, **options)


@pytest.mark.parametrize(
    "term",
    [
        "file.create('{}')",
        "I(base::file.create('{}'))",
        "offset(file.create('{}'))",
        "(1|file.create('{}'))",
        "(file.create('{}')|vessel)",
        "rr(area|vessel, d = file.create('{}'))",
        "poly(depth, (function() file.create('{}'))())",
        "I(`file.create`('{}'))",
        "I('file.create'('{}'))",
        "I(get('file.create')('{}'))",
        "depth; file.create('{}')",
    ],
)
def test_a_formula_cannot_run_r(logbook, tmp_path, term):
    target = tmp_path / "made"
    term = term.format(target.as_posix())
    for formula, options in ((f"catch ~ {term}", {}), ("catch ~ 1", {"disp": f"~ {term}"})):
        with pytest.raises(pg.SpecError):
            pg.fit(formula, logbook, **options)
    assert not target.exists()


def test_allow_admits_one_more_function(positive):
    with pytest.raises(pg.SpecError, match=r"allow=\['lgamma'\]"):
        pg.fit("cpue ~ lgamma(month)", positive)
    from scipy.special import gammaln

    slope = np.polyfit(gammaln(positive["month"]), positive["cpue"], 1)[0]
    fit = pg.fit("cpue ~ lgamma(month)", positive, allow=["lgamma"])
    assert fit.fixef().loc["lgamma(month)", "estimate"] == pytest.approx(slope)


OFFSET = "catch ~ year + offset(log(hooks))"


@pytest.mark.parametrize(
    ("formula", "edit", "options", "message"),
    [
        ("catch ~ yaer", None, {}, "no column 'yaer'. Did you mean 'year'"),
        ("catch ~ letters", None, {}, "no column 'letters'"),
        ("catch ~ year", None, {"factors": ["yaer"]}, "no column 'yaer'"),
        ("log(catch) ~ year", None, {}, r"log\(catch\) has no finite value.*catch = 0.*tweedie"),
        ("catch ~ year", None, {"family": "gamma"}, "gamma family cannot take.*catch = 0.*delta"),
        ("catch ~ year", None, {"family": "poisson"}, "needs whole counts"),
        ("catch ~ year", None, {"family": "binomial"}, "cbind"),
        ("catch/1e7 ~ year", None, {"family": "poisson"}, "needs whole counts"),
        ("catch ~ date", None, {}, "date holds dates"),
        ("catch ~ log(area)", None, {}, "uses area as a number"),
        ("catch ~ I(area == 'East')", None, {}, "area has no level East"),
        ("catch ~ area", None, {"reference": {"area": "north"}}, "Did you mean 'North'"),
        (
            OFFSET,
            lambda d: changed(d, "hooks", 0),
            {},
            "2 records .rows 3, 7; in the first, hooks = 0",
        ),
        (OFFSET, lambda d: changed(d, "hooks", -5), {}, "hooks = -5"),
        ("catch/hooks ~ year", lambda d: changed(d, "hooks", 0), {}, "division by zero"),
        ("catch ~ poly(log(depth), 2)", lambda d: changed(d, "depth", 0), {}, r"^log\(depth\)"),
        ("catch ~ depth", lambda d: changed(d, "depth", np.inf), {}, "depth is infinite in 2"),
        ("catch ~ year", lambda d: changed(d, "catch", -1), {"family": "tweedie"}, "negative"),
        ("catch ~ depth", lambda d: changed(d, "depth", "deep"), {}, "depth.*'deep'.*to_numeric"),
        ("catch ~ year", lambda d: changed(d, "hooks", 0), {"weights": "hooks"}, "weights, hooks"),
        ("catch ~ area", lambda d: d[d["area"] == "West"], {}, "area has only one level, West"),
        ("catch ~ (1|area)", lambda d: d[d["area"] == "West"], {}, "area has only one level"),
        ("catch ~ year", lambda d: d.iloc[:0], {}, "no rows"),
        ("catch ~ depth", lambda d: d.assign(depth=np.nan), {}, "depth is missing throughout"),
        (
            "catch ~ year",
            lambda d: d.assign(catch=0),
            {"family": "tweedie"},
            "Every value of catch is 0",
        ),
        ("catch ~ year", lambda d: d[d["catch"] > 0], {"family": "delta_gamma"}, "has no zeros"),
        ("catch ~ year", lambda d: pd.concat([d, d["year"]], axis=1), {}, "2 columns named 'year'"),
        ("catch ~ year", lambda d: d.set_index("year"), {}, "reset_index"),
        ("catch ~ year", lambda d: "logbook.csv", {}, "read_logbook"),
        ("catch ~ soak", lambda d: d.assign(soak=dt.timedelta(hours=2)), {}, "'soak' holds"),
        ("catch ~ factor(trip)", lambda d: d.assign(trip=d.index), {}, "a level for every record"),
        ("catch ~ (depth|pair)", lambda d: d.assign(pair=d.index // 2), {}, "as many effects as"),
        (
            "catch ~ poly(depth, 3)",
            lambda d: d.head(4),
            {"family": "tweedie"},
            "as many coefficients",
        ),
        ("catch ~ ar1(year + 0|vessel)", lambda d: d[d["year"] != 2013], {}, r"gap.*ou\(year"),
    ],
)
def test_bad_data(logbook, formula, edit, options, message):
    with pytest.raises(pg.DataError, match=message):
        pg.fit(formula, edit(logbook) if edit else logbook, **options)


@pytest.mark.parametrize(
    ("term", "message"),
    [("trip", r"trip needs 20,000 coefficients.*\(1\|trip\)"), ("(0 + port|boat)", "640 by 640")],
)
def test_a_model_too_large_is_refused_before_it_is_built(term, message):
    rows = np.arange(60_000)
    data = pd.DataFrame(
        {"y": np.sin(rows), "trip": rows // 3, "port": rows % 640, "boat": rows % 7}
    )
    with pytest.raises(pg.DataError, match=f"too large.*{message}"):
        pg.fit(f"y ~ {term}", data, factors=["trip", "port"])


def test_missing_values_are_dropped_with_one_warning_and_listed(logbook):
    data = changed(changed(logbook, "depth", np.nan), "catch", np.nan, (7, 9)).assign(unused=np.nan)
    data.index = data.index // 2
    with pytest.warns(pg.DataWarning, match=r"Dropped 3 of 800.*catch: 2, depth: 2") as caught:
        fit = pg.fit("catch ~ depth", data)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert fit.dropped.index.tolist() == [1, 3, 4]
    assert fit.dropped.to_numpy().tolist() == [
        [3, "missing depth"],
        [7, "missing catch, depth"],
        [9, "missing catch"],
    ]
    assert fit.residuals().index.equals(data.index[fit.rows]) and fit.nobs == 797
    with pytest.warns(pg.DataWarning, match="missing values"):
        predicted = fit.predict(data)
    assert predicted.index.equals(data.index)
    assert np.flatnonzero(predicted["estimate"].isna()).tolist() == [3, 7]


def test_weights_that_would_count_records_are_warned_of(positive):
    model = pg.Model("cpue ~ 1", family="gamma")
    with pytest.warns(pg.FitWarning, match="counts each record w times"):
        weighted = model.replace(weights="w").fit(positive.assign(w=4))
    assert weighted.fixef()["se"].iloc[0] == pytest.approx(
        model.fit(positive).fixef()["se"].iloc[0] / 2, 1e-4
    )


def test_levels_that_differ_by_spaces_are_warned_of(positive):
    area = positive["area"].mask(positive["month"] == 3, "West ").mask(positive["month"] == 4, "")
    with pytest.warns(pg.DataWarning, match="'', 'West', 'West '"):
        pg.fit("cpue ~ area", positive.assign(area=area))


def test_numbers_held_as_text_are_warned_of(positive):
    with pytest.warns(pg.DataWarning, match="depth is text.*pd.to_numeric"):
        pg.fit("cpue ~ depth", positive.assign(depth=(positive["depth"] // 50 + 0.5).astype(str)))


@pytest.mark.parametrize(
    "options",
    [{"family": "tweedie"}, {"engine": "lme4"}, {"family": pg.Tweedie(1.3), "method": "pql"}],
    ids=str,
)
def test_an_unconverged_fit_warns_and_gives_no_index(logbook, options):
    with pytest.warns(pg.ConvergenceWarning) as caught:
        fit = pg.fit("catch ~ area + (1|vessel)", logbook, control={"max_iter": 1}, **options)
    assert "did not converge" in str(caught[0].message)
    assert not fit.converged and "NO: do not use" in fit.summary()
    with pytest.raises(pg.FitError, match=r"did not converge.*force=True"):
        pg.index(fit, "area")
    with pytest.warns(pg.FitWarning, match="did not converge"):
        assert len(pg.index(fit, "area", force=True).table) == 3


@pytest.mark.parametrize("engine", ["lme4", "glmmtmb"])
def test_a_zero_variance_is_singular_and_leaves_the_linear_models_numbers(engine):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=200), "boat": np.arange(200) % 10})
    data["y"] -= data.groupby("boat")["y"].transform("mean") - 5
    with pytest.warns(pg.ConvergenceWarning, match="singular.*boat"):
        fit = pg.fit("y ~ (1|boat)", data, engine=engine)
    assert fit.converged and np.isnan(fit.varcomp()["se"][0])
    assert fit.fixef()["se"].iloc[0] == pytest.approx(data["y"].sem(), rel=1e-4)


def test_a_warning_from_r_becomes_a_python_warning_and_stays():
    data = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 9})
    with pytest.warns(pg.FitWarning) as caught:
        fit = pg.fit("y ~ x", data, family="binomial")
    assert any(each.category is pg.RWarning and "0 or 1" in str(each.message) for each in caught)
    assert any("0 or 1" in message for message in fit.messages)
