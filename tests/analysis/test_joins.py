"""Joining and aggregating, in Python and in the analysis file, against R and sums done by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb import logbooks as lb

pytestmark = pytest.mark.filterwarnings("error::pyglmmtmb.FitWarning")
SETS = pd.DataFrame(
    {"trip": [7, 7, 8, 9, 9], "catch": [1.0, 2, 4, 8, 16], "hooks": [10, 10, 20, 30, 30]},
    index=list("abcde"),
)
TRIPS = pd.DataFrame({"id": [9, 8, 7], "vessel": ["C", "B", "A"], "landed": [90, 80, 70]})
ON = {"trip": "id"}
DAYS = pd.to_datetime(["2011-04-03", "2011-04-04"])


def rules(done):
    return " | ".join(done.audit.rule)


def test_a_sound_join_is_quiet_and_keeps_the_records_as_they_are():
    done = lb.join(SETS, TRIPS, ON)
    pd.testing.assert_frame_equal(done.data[list(SETS)], SETS)
    assert done.data.vessel.tolist() == list("AABCC")
    assert rules(done) == "joined 3 rows of the table to 5 records, by trip"
    assert list(SETS) == ["trip", "catch", "hooks"] and not SETS.attrs


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([7, 8], ["7", "8"]),
        ([7.0, 100000.0], ["007", "1e+05"]),
        (["7.50", "10"], [7.5, 10]),
        (pd.Categorical(["b", "a"]), [" B", "A."]),
        (pd.array([2**60, 2**60 + 1], "Int64"), [str(2**60), str(2**60 + 1)]),
        (["1E5", "10E4"], ["1e5", "10e4"]),
        (DAYS, ["2011-04-03", "2011-04-04"]),
        (DAYS, DAYS.date),
        ([True, False], ["TRUE", "FALSE"]),
    ],
)
def test_keys_match_whatever_their_type_or_spelling(ours, theirs):
    table = pd.DataFrame({"k": theirs, "x": [1, 2]})[::-1]
    assert lb.join(pd.DataFrame({"k": ours}), table, "k").data.x.tolist() == [1, 2]


def test_keys_that_differ_only_in_spelling():
    records, table = pd.DataFrame({"k": ["07", "7"]}), pd.DataFrame({"k": ["7", "07"], "x": [1, 2]})
    with pytest.raises(pg.DataError, match="merge_codes=False"):
        lb.join(records, table, "k")
    assert lb.join(records, table, "k", merge_codes=False).data.x.tolist() == [2, 1]
    assert "spelt otherwise in the table: 1 (k 07)" in rules(lb.join(records[:1], table[:1], "k"))
    with pytest.warns(pg.DataWarning, match=r"spelt otherwise in the table: 1 \(k 1.10\)"):
        lb.join(pd.DataFrame({"k": ["1.1", "1.10"]}), pd.DataFrame({"k": ["1.1"], "x": [1]}), "k")


def test_a_flag_is_false_where_a_number_is_zero():
    done = lb.join(SETS, TRIPS[:2].assign(seen=True), ON, unmatched="zero")
    assert done.data.seen.tolist() == [False, False, True, True, True]


def test_both_tables_may_be_yearly_files(tmp_path):
    for year, rows in ((1, "1,10\n2,20\n"), (2, "3,30\n4,40\n")):
        (tmp_path / f"sets_{year}.csv").write_text("set,hooks\n" + rows)
        (tmp_path / f"kept_{year}.csv").write_text("set,kg\n" + rows)
    sets, kept = (pg.read_logbook(tmp_path / f"{name}_*.csv") for name in ("sets", "kept"))
    joined = lb.join(sets, kept, "set").data
    assert joined.kg.tolist() == [10, 20, 30, 40] and joined.file.equals(sets.file)


def test_records_without_a_row():
    with pytest.warns(pg.DataWarning, match=r"records unmatched .*: 2 \(trip 7\)"):
        kept = lb.join(SETS, TRIPS[:2], ON)
    assert kept.data.landed.isna().sum() == kept.audit.missing_kept.sum() == 2
    dropped = lb.join(SETS, TRIPS[:2], ON, unmatched="drop")
    assert dropped.data.index.tolist() == list("cde") and dropped.audit.removed.sum() == 2
    assert lb.join(SETS, TRIPS[:2], ON, unmatched="zero").data.landed.tolist() == [0, 0, 80, 90, 90]
    with pytest.warns(pg.DataWarning, match=r"unmatched rows of the table: 1 \(id 77\)"):
        lb.join(SETS, TRIPS.replace({7: 77}), ON, unmatched="zero")


def test_a_missing_key_matches_nothing_and_gets_no_zero():
    with pytest.warns(pg.DataWarning):
        done = lb.join(SETS.replace({7: np.nan}), TRIPS.replace({7: np.nan}), ON, unmatched="zero")
    assert_allclose(done.data.landed, [np.nan, np.nan, 80, 90, 90])


def test_a_repeated_key_never_adds_a_record():
    with pytest.warns(pg.DataWarning, match=r"duplicated key, not used: 1 \(id 9\)"):
        assert lb.join(SETS, pd.concat([TRIPS, TRIPS[:1]]), ON).data["catch"].sum() == 31
    twice = pd.concat([TRIPS, TRIPS[:1].assign(vessel="D")])
    with pytest.raises(pg.DataError, match=r"duplicated key \(id 9\)"):
        lb.join(SETS, twice, ON)
    first = lb.join(SETS, twice, ON, duplicates="first")
    assert first.data.vessel.tolist() == list("AABCC") and "duplicated key" in rules(first)
    assert lb.join(SETS, twice, ON, duplicates="drop").data.vessel.tolist() == list("AAB")


def test_a_total_that_was_copied_is_not_summed_in_silence():
    joined = lb.join(SETS, TRIPS, ON)
    with pytest.warns(pg.DataWarning, match="copied landed to every record"):
        lb.aggregate(joined, "trip", sum="landed")
    assert lb.aggregate(joined, "trip", sum="catch", first="landed").data.landed.sum() == 240


def test_a_column_in_both_tables_must_agree():
    assert lb.join(SETS, TRIPS.assign(hooks=[30, 20, 10]), ON).data.shape == (5, 5)
    other = TRIPS.assign(hooks=[60, 20, 20])
    with pytest.raises(pg.DataError, match="'hooks', and it differs in 4 records"):
        lb.join(SETS, other, ON)
    assert list(lb.join(SETS, other, ON, take={"all": "hooks"}).data) == [*SETS, "all"]


def test_a_missing_value_is_never_summed_as_zero():
    gaps = SETS.assign(catch=[1, np.nan, np.nan, 8, 16])
    with pytest.warns(pg.DataWarning, match="2 of the 3 merged records have no catch"):
        done = lb.aggregate(gaps, "trip", sum=["catch", "hooks"])
    assert_allclose(done.data[["catch", "hooks"]].T, [[np.nan, np.nan, 24], [20, 20, 60]])
    assert done.audit.iloc[-1, 2:].tolist() == [5, 2, 3, 2]
    skipped = lb.aggregate(gaps, "trip", sum="catch", skip_missing="catch")
    assert_allclose(skipped.data["catch"], [1, np.nan, 24])
    assert "2 of catch" in rules(skipped)
    with pytest.warns(pg.DataWarning, match="2 records with no trip were removed"):
        assert len(lb.aggregate(SETS.replace({7: np.nan}), "trip", sum="catch").data) == 2


def test_factors_are_aggregated_whatever_the_order_of_their_levels():
    trip = pd.Categorical(SETS.trip, categories=[9, 5, 8, 7])
    done = lb.aggregate(
        SETS.assign(trip=trip, gear=trip), ["trip", "hooks"], sum="catch", first="gear"
    )
    assert done.data.to_numpy().tolist() == [[7, 10, 3, 7], [8, 20, 4, 8], [9, 30, 24, 9]]


def test_summaries_equal_rs(plain_r, logbook):
    kinds = ("sum", "mean", "median", "min", "max", "first")
    done = lb.aggregate(logbook, ["year", "area"], count="n", **{k: {k: "catch"} for k in kinds})
    code = """all <- function(x) c(length(x), sum(x), mean(x), median(x), min(x), max(x), x[1])
        out("x", aggregate(catch ~ area + year, d, all)$catch)"""
    found = done.data.sort_values(["year", "area"])[["n", *kinds]]
    assert_allclose(found, plain_r(code, d=logbook)["x"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: lb.join(SETS, TRIPS, {"hooks": "id"}),
            "No record matches.*hooks 10, 20, 30.*id 9",
        ),
        (lambda: lb.join(SETS, TRIPS, "trip"), "no column 'trip' in the table"),
        (lambda: lb.join(SETS, TRIPS, []), "must name a column"),
        (lambda: lb.join(SETS, TRIPS, ON, unmatched="zeros"), "Did you mean 'zero'"),
        (lambda: lb.aggregate(SETS, "trip", sum="catch", mean="catch"), "Two results"),
        (lambda: lb.aggregate(SETS, "trip", skip_missing="catch"), "not summarised"),
        (lambda: lb.aggregate(TRIPS, "id", sum="vessel"), "must hold numbers"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(pg.Error, match=message):
        call()


ANALYSIS = """
data.file = "sets.csv"
outputs = { formats = ["csv", "report"], report.steps = false }
index.time = "year"
model = { formula = "rate ~ year", factors = "year" }
filters = [{ expression = "depth < 500" }]

[columns]
trip = "substr(set, 2, 3)"
thousands = "hooks / 1000 * lines"

[[joins]]
file = "trips.csv"
on = { trip = "trip_no" }
unmatched = "drop"
missing = { lines = -9 }

[[joins]]
file = "catches.csv"
on = "set"
unmatched = "zero"
filters = [{ expression = "species %in% c('HKE', 'HKO')" }]
aggregate = { by = "set", sum = { catch = "kg" } }

[aggregate]
by = ["trip", "year"]
sum = ["catch", "thousands"]
count = "sets"
columns.rate = "catch / thousands"
filters = [{ expression = "thousands >= 1" }]
"""


@pytest.fixture
def tables(command):
    Path("sets.csv").write_text(
        "set,hooks,depth\nT01a,1000,90\nT01b,1000,80\nT01c,1000,900\nT02a,500,70\nT03a,1000,60\n"
        "T04a,2000,50\nT05a,100,40\nT05b,100,30\nT06a,1000,20\nT07a,1000,25\n"
    )
    Path("trips.csv").write_text(
        "Trip_No;Year;lines\n1;2001;1\n2;2001;2\n2;2001;2\n3;2002;1\n4;2002;1\n5;2002;1\n7;2002;-9\n"
    )
    Path("catches.csv").write_text(
        "set,species,kg\nt01a,HKE,10\nt01a,HKO,2\nt01a,SNK,99\nt01c,HKE,77\nt02a,HKE,4\n"
        "t04a,HKE,30\nt05b,HKE,55\n"
    )


def test_three_tables_to_an_index_of_trips(command, tables):
    Path("a.toml").write_text(ANALYSIS)
    done = command("run", "a.toml", "--out", "out")
    assert_allclose(done.table.estimate, [(12 / 2 + 4 / 1) / 2, (0 + 30 / 2) / 2])
    assert "copied" not in done.err
    removed = pd.read_csv("out/removed.csv", index_col="set").reason
    assert removed.to_dict() == {
        "T01c": "fails depth < 500",
        "T05a": "fails thousands >= 1",
        "T05b": "fails thousands >= 1",
        "T06a": "unmatched in trips.csv (trip 06)",
        "T07a": "missing rate",
    }
    for file in ("audit.csv", "report.html"):
        text = Path("out", file).read_text("utf-8")
        for told in (
            "unmatched in trips.csv (trip 06)",
            "duplicated key",
            "given zeros",
            "merged into",
        ):
            assert told in text
    assert all(name in Path("out/run.json").read_text() for name in ("trips.csv", "catches.csv"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('aggregate = { by = "set", sum = { catch = "kg" } }', "", "joins[2]: Rows of catches.csv"),
        ('by = ["trip", "year"]', 'by = "trip"', "The model needs year, but aggregating leaves"),
        ('on = "set"', "on = 5", "joins[2].on: It must name a column"),
        ('"trips.csv"', '"out/audit.csv"', "would replace it"),
    ],
)
def test_a_mistake_in_the_file_is_named(command, tables, old, new, message):
    Path("out").mkdir()
    Path("out/audit.csv").write_text(Path("trips.csv").read_text())
    Path("a.toml").write_text(ANALYSIS.replace(old, new).replace('"report"]', "]"))
    assert message in command("run", "a.toml", "--out", "out").failure


def test_a_catch_of_no_species_is_not_added_in_silence(command, tables):
    Path("catches.csv").write_text(Path("catches.csv").read_text() + "t02a,,500\n")
    Path("a.toml").write_text(ANALYSIS.replace("%in% c('HKE', 'HKO')", "!= 'SNK'"))
    assert "keeps 1 rows that have a missing value" in command("run", "a.toml", "-q").err


def test_a_trips_catch_is_not_modelled_as_each_sets_in_silence(command):
    SETS.assign(year=[1, 1, 1, 2, 2]).to_csv("sets.csv", index=False)
    TRIPS.to_csv("trips.csv", index=False)
    Path("a.toml").write_text("""
        data.file = "sets.csv"
        joins = [{ file = "trips.csv", on.trip = "id" }]
        columns.tonnes = "landed / 1000"
        model = { formula = "log(tonnes / hooks) ~ year", factors = "year" }
        index.time = "year"
    """)
    assert "copied tonnes to every record with the same trip" in command("run", "a.toml").err
