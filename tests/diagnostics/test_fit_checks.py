"""Each check finds the fault that was planted in a simulated logbook, and only that."""

import warnings

import numpy as np
import pytest

import pyglmmtmb as pg


def checked(formula, data, time=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.FitWarning)
        fit = pg.fit(formula, data, **{"factors": ["year"], **options})
    return pg.check(fit, time)


def flagged(checks):
    rows = checks.table.query("verdict != 'pass'").itertuples()
    return {row.check: f"{row.verdict}: {row.detail}" for row in rows}


def test_a_sound_fit_passes(logbook, tweedie_fit):
    assert list(flagged(pg.check(tweedie_fit))) == ["turnover"]
    found = pg.check(tweedie_fit.model.replace(turnover={"vessel": "year"}).fit(logbook))
    assert found.ok and not flagged(found)
    assert found.table.columns.tolist() == ["check", "verdict", "detail", "advice"]
    assert "year (guessed" in repr(found)
    assert "guessed" not in repr(pg.check(tweedie_fit, "year"))


@pytest.mark.parametrize(
    ("name", "values"),
    [("Kausi", lambda year: year), ("FishingYear", lambda year: "Y" + year.astype(str))],
)
def test_time_is_found_by_its_values_or_its_name(logbook, name, values):
    data = logbook.assign(**{name: values(logbook["year"])})
    assert checked(f"catch ~ area + month + {name}", data, factors=["month", name]).time == name


def test_no_time(logbook):
    found = checked("catch ~ depth", logbook, factors=[])
    assert found.time is None and found.ok
    with pytest.raises(pg.SpecError, match="not a column of the model"):
        checked("catch ~ year", logbook, "season")


def test_a_time_outside_the_formula_must_be_complete(logbook):
    data = logbook.assign(year=logbook["year"].mask(logbook["month"] == 1))
    with pytest.raises(pg.DataError, match="year has missing values"):
        checked("catch ~ area", data, "year")


def test_failed_fits_are_checked_too(logbook, tweedie_fit):
    control = {"max_iter": 1, "fast": False}
    found = checked(tweedie_fit.model, logbook, control=control)
    assert not found.ok and flagged(found)["optimiser"].startswith("fail")
    with pytest.warns(pg.FitWarning, match="failed"):
        (error,) = pg.fit_many(["catch ~ nothing"], logbook)
    assert "nothing" in flagged(pg.check(error))["fit"]


def test_a_singular_variance(logbook):
    twice = logbook.iloc[np.repeat(np.arange(len(logbook)), 4)]
    copies = twice.assign(copy=np.tile(list("abcd"), len(logbook)))
    found = checked("catch ~ year + (1|copy)", copies)
    assert list(flagged(found)) == ["singular variances"] and not found.ok


def test_huge_errors_do_not_depend_on_units(logbook):
    noise = np.random.default_rng(0).normal(0, 1e-3, len(logbook))
    data = logbook.assign(tiny=logbook["depth"] / 1e7, twin=logbook["depth"] + noise)
    assert checked("catch ~ year + tiny", data).ok
    assert "twin" in flagged(checked("catch ~ year + depth + twin", data))["standard errors"]


def test_years_of_zeros_and_of_no_zeros(logbook):
    catch = logbook["catch"].mask(logbook["year"] == 2012, 0)
    data = logbook.assign(catch=catch + (logbook["year"] == 2015))
    found = flagged(checked("catch ~ year", data, family="delta_lognormal"))
    assert found["all-zero levels"] == "warn: Every catch is zero in year 2012."
    assert found["all-positive levels"] == "warn: Every record is positive in year 2015."
    logged = flagged(checked("log(catch + 0.1) ~ year", data))
    assert list(logged) == ["all-zero levels"]


def test_thin_and_empty_cells(logbook):
    year, area = logbook["year"], logbook["area"]
    data = logbook[(year != 2013) | (area != "West")]
    assert flagged(checked("catch ~ year * area", data)) == {
        "empty cells": "warn: 1 of the 18 cells of year:area have no records: year 2013, area West."
    }
    thin = logbook[(year != 2014) | (logbook.groupby("year").cumcount() < 9)]
    assert flagged(checked("catch ~ year", thin)) == {
        "thin cells": "warn: There are fewer than 10 records in year 2014."
    }


def test_vessels_confounded_with_years(logbook):
    late = logbook["year"] > 2013
    data = logbook.assign(vessel=logbook["vessel"].mask(late, logbook["vessel"] + " new"))
    sets = "No vessel links these sets of year: [2011, 2012, 2013], [2014, 2015, 2016]."
    assert flagged(checked("catch ~ year + vessel", data))["confounding"] == f"fail: {sets}"
    assert flagged(checked("catch ~ year + (1|vessel)", data))["confounding"] == f"warn: {sets}"
    data.loc[data.index[-4:], "vessel"] = data["vessel"].iloc[0]
    weak = flagged(checked("catch ~ year + (1|vessel)", data))["confounding"]
    assert "after year 2013 overlap in vessel by only 1.0%" in weak


def test_trips_lie_within_years_by_nature_and_vessels_do_not(logbook):
    group = logbook["year"].astype(str) + logbook["vessel"]
    for name, verdict in (("trip", "note"), ("vessel", "warn")):
        found = checked(f"catch ~ year + (1|{name})", logbook.assign(**{name: group}))
        assert flagged(found)["confounding"] == f"{verdict}: Each {name} lies within one year."


def test_levels_stay_text_in_a_notebook(logbook):
    data = logbook.assign(area=logbook["area"].mask(logbook.index == 0, "<script>"))
    html = checked("catch ~ year + area", data)._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html
