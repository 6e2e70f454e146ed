"""Files whose columns have types: R's as R writes them, and those of SAS, Stata and Parquet."""

import datetime
import math
import subprocess
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from pyglmmtmb.errors import DataError, DataWarning
from pyglmmtmb.logbooks import read_logbook, reading_notes

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.errors.DataWarning")
NA, DAY = math.nan, pd.Timestamp

SCRIPT = r"""
sets <- data.frame(
  year = 2001:2003,
  hooks = c(900L, NA, -999L),
  catch = c(0.1, NA, 1 / 3),
  area = factor(c("South", NA, "North"), c("South", "West", "North")),
  size = ordered(c("small", "large", "small"), c("small", "large")),
  ocean = c("NA", NA, "007"),
  port = c("Troms\u00f8", iconv("C\u00e1diz", "UTF-8", "latin1"), "\u91e7\u8def"),
  night = c(TRUE, NA, FALSE),
  day = as.Date(c("1955-03-04", NA, "2003-12-31")),
  shot = as.POSIXct(c("2001-01-01 00:30", NA, "2003-07-01 23:00"), tz = "Pacific/Auckland")
)
saveRDS(sets, "gzip.rds")
saveRDS(sets, "plain.rds", compress = FALSE, version = 2)
saveRDS(sets, "ascii.rds", ascii = TRUE)
save(sets, file = "bzip2.rda", compress = "bzip2")
save(sets, file = "xz.RData", compress = "xz")
saveRDS(structure(sets, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds")
pointer <- new("externalptr")
saveRDS(structure(sets, class = c("data.table", "data.frame"), .internal.selfref = pointer),
        "table.rds")

trips <- data.frame(trip = 1:2)
survey <- list(ports = data.frame(port = "A"), n = 3)
model <- glm(year ~ 1, poisson, sets)
bytes <- as.raw(1:3)
average <- mean
delayedAssign("later", writeLines("ran", "ran.txt"))
save(model, bytes, average, later, sets, trips, survey, file = "all.RData", eval.promises = FALSE)
save(model, file = "model.rda")
saveRDS(split(sets, sets$year), "years.rds")

odd <- data.frame(id = as.character(c(1L, NA, 100L)), code = as.character(c(0.1 + 0.2, 1e5, NA)))
odd$sorted <- sort(c(3, 1, 2))
odd$scaled <- scale(1:3)
odd$position <- cbind(lat = c(1.5, 2, 3), lon = 4:6)
odd$soak <- as.difftime(c(90, 30, NA), units = "mins")
odd$hauled <- strptime(c("2001-02-28 10:30", NA, "1960-12-01 00:00"), "%F %R", tz = "UTC")
odd$geometry <- list(1:2, 3, 4)
odd$native <- c("Conce\xe7\xe3o", "a", "b")
odd$gear <- structure(c(2, 1, 9), labels = c(trawl = 1, line = 2), class = "haven_labelled")
odd$depth <- structure(c(20, 99, 30), na_values = 99, class = "haven_labelled_spss")
saveRDS(odd, "odd.rds")
saveRDS(data.frame(year = 2004, hooks = "950", area = factor("East"), night = NA), "2004.rds")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "save.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "save.R"], cwd=folder, check=True)
    return folder


def cells(values):
    return [NA if pd.isna(value) else value for value in values]


@pytest.mark.filterwarnings("error::pyglmmtmb.errors.DataWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "name",
    ["gzip.rds", "plain.rds", "ascii.rds", "bzip2.rda", "xz.RData", "tibble.rds", "table.rds"],
)
def test_r_types_survive(saved, name):
    shots = pd.Series(["2001-01-01 00:30", None, "2003-07-01 23:00"], dtype="datetime64[us]")
    expected = {
        "year": [2001, 2002, 2003],
        "hooks": [900, NA, -999],
        "catch": [0.1, NA, 1 / 3],
        "area": pd.Categorical(["South", None, "North"], ["South", "West", "North"]),
        "size": pd.Categorical(["small", "large", "small"], ["small", "large"], ordered=True),
        "ocean": ["NA", None, "007"],
        "port": ["Tromsø", "Cádiz", "釧路"],
        "night": pd.array([True, None, False]),
        "day": pd.Series(["1955-03-04", None, "2003-12-31"], dtype="datetime64[us]"),
        "shot": shots.dt.tz_localize("Pacific/Auckland"),
    }
    pd.testing.assert_frame_equal(read_logbook(saved / name), pd.DataFrame(expected), rtol=1e-15)


def test_a_workspace_asks_which_frame_and_runs_nothing(saved, monkeypatch):
    monkeypatch.chdir(saved)
    with pytest.raises(DataError, match=r"sets, trips, survey\$ports\. Pass frame="):
        read_logbook("all.RData")
    assert read_logbook("all.RData", frame="trips").trip.tolist() == [1, 2]
    assert read_logbook("all.RData", frame="ports").port.tolist() == ["A"]
    assert not (saved / "ran.txt").exists()
    with pytest.raises(DataError, match="Did you mean 'trips'"):
        read_logbook("all.RData", frame="trip")
    with pytest.raises(DataError, match="no data frame, only model"):
        read_logbook("model.rda")
    with pytest.raises(DataError, match="Leave out frame="):
        read_logbook("gzip.rds", frame="sets")
    assert read_logbook("years.rds", frame="*").year.tolist() == [2001, 2002, 2003]
    with zipfile.ZipFile("both.zip", "w") as archive:
        archive.write("all.RData")
        archive.write("gzip.rds")
    assert len(read_logbook("both.zip", frame="all.RData/trips")) == 2


def test_r_columns_of_rarer_kinds(saved):
    data = read_logbook(saved / "odd.rds", missing={"gear": 9})
    assert {name: cells(values) for name, values in data.items()} == {
        "id": ["1", NA, "100"],
        "code": ["0.3", "1e+05", NA],
        "sorted": [1, 2, 3],
        "scaled": [-1, 0, 1],
        "position.lat": [1.5, 2, 3],
        "position.lon": [4, 5, 6],
        "soak": [1.5, 0.5, NA],
        "hauled": [DAY(2001, 2, 28, 10, 30), NA, DAY(1960, 12, 1)],
        "native": ["Conceção", "a", "b"],
        "gear": ["line", "trawl", NA],
        "depth": [20, NA, 30],
    }
    assert data.gear.cat.categories.tolist() == ["trawl", "line"]
    assert "geometry" in reading_notes(data).column.tolist()
    with pytest.warns(DataWarning, match="only some values have labels"):
        assert read_logbook(saved / "odd.rds").gear.tolist() == [2, 1, 9]


def test_a_cut_r_file_is_refused(saved, tmp_path):
    for name in ("plain.rds", "gzip.rds"):
        (tmp_path / name).write_bytes((saved / name).read_bytes()[:-30])
        with pytest.raises(DataError, match="damaged"):
            read_logbook(tmp_path / name)


def test_typed_files_stack(saved, tmp_path):
    data = read_logbook([saved / "gzip.rds", saved / "2004.rds"], zero={"catch": ""})
    assert cells(data.catch) == [0.1, 0, 1 / 3, NA]
    assert cells(data.hooks) == [900, NA, -999, 950]
    assert cells(data.night) == [True, NA, False, NA]
    assert data.area.cat.categories.tolist() == ["South", "West", "North", "East"]
    (tmp_path / "2004.csv").write_text("year;catch;day\n2004;1,5;17.04.2004\n")
    data = read_logbook([saved / "gzip.rds", tmp_path / "2004.csv"])
    assert cells(data.catch) == [0.1, NA, 1 / 3, 1.5]
    assert cells(data.day) == [DAY(1955, 3, 4), NA, DAY(2003, 12, 31), DAY(2004, 4, 17)]


def test_options_act_on_r_files(saved):
    words = {"area": "North", "hooks": -999, "ocean": "007", "day": "1955-03-04"}
    data = read_logbook(saved / "gzip.rds", missing=words, fill_down="night", text="year")
    assert cells(data.area) == ["South", NA, NA]
    assert cells(data.hooks) == [900, NA, NA]
    assert cells(data.ocean) == ["NA", NA, NA]
    assert cells(data.day) == [NA, NA, DAY(2003, 12, 31)]
    assert data.night.tolist() == [True, True, False]
    assert data.year.tolist() == ["2001", "2002", "2003"]


@pytest.mark.parametrize(
    "options",
    [{"header": 2}, {"delimiter": ";"}, {"quote": ""}, {"sheet": 1}, {"totals": "drop"}],
)
def test_an_option_that_cannot_apply_is_refused(saved, options):
    with pytest.raises(DataError, match=f"{next(iter(options))}= does not apply to R"):
        read_logbook(saved / "gzip.rds", **options)


def write_xlsx(data, path):
    book = openpyxl.Workbook()
    for row in [list(data), *data.astype(object).where(data.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame.to_parquet,
        write_xlsx,
        lambda data, path: data.to_csv(path, index=False),
        lambda data, path: data.to_stata(path, write_index=False),
        pyreadstat.write_xport,
        pyreadstat.write_sas7bdat,
    ],
)
def test_zero_and_missing_by_column_in_every_kind_of_file(write, tmp_path):
    stored = {
        "area": ["North", "XX", "South"],
        "tuna": [0, NA, -99.9],
        "depth": [NA, -99.9, 20],
        "sharks": ["nil", "4", "2"],
    }
    write(pd.DataFrame(stored), tmp_path / "log")
    zero, missing = {"Tuna": "", "sharks": "nil"}, {"depth": -99.9, "area": ["XX"]}
    data = read_logbook(tmp_path / "log", zero=zero, missing=missing)
    assert {name: cells(values) for name, values in data.items()} == {
        "area": ["North", NA, "South"],
        "tuna": [0, 0, -99.9],
        "depth": [NA, NA, 20],
        "sharks": [0, 4, 2],
    }
    assert read_logbook(tmp_path / "log", zero="nil").sharks.tolist() == [0, 4, 2]
    with pytest.raises(DataError, match="zero= names 'tuan'"):
        read_logbook(tmp_path / "log", zero={"tuan": ""})
    with pytest.raises(DataError, match="frame="):
        read_logbook(tmp_path / "log", frame="sets")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version, tmp_path):
    days = pd.to_datetime(["1955-03-01", None, "2011-04-01"])
    stored = {
        "area": pd.Categorical(["South", None, "Côte"], ["South", "Côte"]),
        "day": days,
        "month": days,
        "shot": days + pd.Timedelta(minutes=90),
    }
    forms = {"day": "td", "month": "tm", "shot": "tc"}
    path = tmp_path / "log.dta"
    pd.DataFrame(stored).to_stata(path, write_index=False, convert_dates=forms, version=version)
    data = read_logbook(path)
    assert {name: cells(data[name]) for name in data} == {n: cells(stored[n]) for n in stored}
    assert data.area.cat.categories.tolist() == ["South", "Côte"]
    assert cells(read_logbook(path, numbers="area").area) == [0, NA, 1]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match="damaged"):
        read_logbook(path)


def test_sas_dates_and_a_transport_file_of_two_data_sets(tmp_path):
    day = (datetime.date(2011, 4, 3) - datetime.date(1960, 1, 1)).days
    stored = pd.DataFrame({"day": [day, NA], "shot": [86400.0 * day + 60, 0], "soak": [5400, 9e4]})
    forms = {"day": "DDMMYY10.", "shot": "DATETIME20.", "soak": "TIME8."}
    one, two = tmp_path / "one.xpt", tmp_path / "two.xpt"
    pyreadstat.write_xport(stored, one, table_name="SETS", variable_format=forms)
    pyreadstat.write_xport(pd.DataFrame({"trip": [7.0]}), two, table_name="TRIPS")
    # The library's header is three cards of 80 bytes, and its members follow one another.
    one.write_bytes(one.read_bytes() + two.read_bytes()[240:])
    with pytest.raises(DataError, match=r"SETS, TRIPS\. Pass frame="):
        read_logbook(one)
    assert read_logbook(one, frame="trips").trip.tolist() == [7]
    assert {name: cells(values) for name, values in read_logbook(one, frame="SETS").items()} == {
        "day": [DAY(2011, 4, 3), NA],
        "shot": [DAY(2011, 4, 3, 0, 1), DAY(1960, 1, 1)],
        "soak": [1.5, 25],
    }


@pytest.mark.parametrize("zero", [["NA", "nil"], {"catch": ["NA", "nil"]}])
@pytest.mark.parametrize("other", ["words.parquet", "words.csv"])
def test_a_stored_missing_value_is_zero_whatever_it_is_stacked_with(tmp_path, other, zero):
    pd.DataFrame({"boat": ["A", "B"], "catch": [1.5, NA]}).to_parquet(tmp_path / "first.parquet")
    words = pd.DataFrame({"boat": ["C", "D", None, "E"], "catch": [None, "nil", "4", "6"]})
    words.to_parquet(tmp_path / "words.parquet")
    words.to_csv(tmp_path / "words.csv", na_rep="NA", index=False)
    data = read_logbook([tmp_path / "first.parquet", tmp_path / other], zero=zero)
    assert data["catch"].tolist() == [1.5, 0, 0, 0, 4, 6] and data.boat.isna().sum() == 1


def test_a_column_can_keep_its_missing_values_from_the_zeros_of_the_rest(tmp_path):
    pd.DataFrame({"depth": [50, NA], "catch": [1.5, NA]}).to_parquet(tmp_path / "sets.parquet")
    data = read_logbook(tmp_path / "sets.parquet", zero="", missing={"depth": "NA"})
    assert data["catch"].tolist() == [1.5, 0] and data.depth.isna().tolist() == [False, True]


@pytest.mark.parametrize("option", [{"header": 3}, {"totals": "drop"}])
def test_options_of_layout_do_not_stop_the_reading_of_parquet(tmp_path, option):
    pd.DataFrame({"catch": [1.5, 2]}).to_parquet(tmp_path / "sets.parquet")
    with pytest.warns(DataWarning, match="does not apply to Parquet"):
        assert read_logbook(tmp_path / "sets.parquet", **option)["catch"].tolist() == [1.5, 2]
