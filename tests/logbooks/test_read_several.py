"""Packed files, and tables that come in parts: yearly files, and reports pasted together."""

import bz2
import gzip
import lzma
import math
import zipfile

import pandas as pd
import pytest

from pyglmmtmb.errors import DataError, DataWarning, SpecError
from pyglmmtmb.logbooks import drop_duplicates, read_logbook, reading_notes, screen, sources

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.errors.DataWarning")
TEXT = "year,catch\n2011,5\n2012,7\n"


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        for year, text in enumerate(texts, 2001):
            (tmp_path / f"{year}.csv").write_text(text)
        return read_logbook(tmp_path / ("*.csv" if len(texts) > 1 else "2001.csv"), **options)

    return read


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return path


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_packed_files(packer, tmp_path, monkeypatch):
    path = tmp_path / "log"
    path.write_bytes(packer.compress(TEXT.encode()))
    assert read_logbook(path).to_dict("list") == {"year": [2011, 2012], "catch": [5, 7]}
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(DataError, match="cut short"):
        read_logbook(path)
    monkeypatch.setattr(sources, "MAX_BYTES", 1_000_000)
    path.write_bytes(packer.compress(bytes(1_000_001)))
    with pytest.raises(DataError, match="limit is 1 MB, unpacked"):
        read_logbook(path)


def test_zip(tmp_path):
    clutter = {"README.txt": "About", "__MACOSX/._a.csv": "x", "data/": ""}
    path = archive(tmp_path / "a.zip", {"data/a.csv": TEXT, **clutter})
    assert read_logbook(path).shape == (2, 2)
    archive(path, {"data/a.csv": TEXT, "b.csv.gz": gzip.compress(b"year,catch\n2013,9\n")})
    with pytest.raises(DataError, match=r"b.csv.gz, data/a.csv\. Pass frame="):
        read_logbook(path)
    assert read_logbook(path, frame="a.csv").catch.tolist() == [5, 7]
    assert read_logbook(path, frame="*").catch.tolist() == [9, 5, 7]
    with pytest.raises(DataError, match="none of its files"):
        read_logbook(path, frame="c.csv")


def test_paths(tmp_path):
    for name in ("a[1]/log.csv", "b/log.csv"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(TEXT)
    assert list(read_logbook(tmp_path / "a[1]/log.csv")) == ["year", "catch"]
    assert read_logbook(tmp_path / "a[1]/*.csv").file.tolist() == ["log.csv"] * 2
    with pytest.warns(DataWarning, match="repeats records"):
        data = read_logbook(tmp_path / "*/log.csv")
    assert data.file.unique().tolist() == ["a[1]/log.csv", "b/log.csv"]
    with pytest.raises(SpecError, match="twice"):
        read_logbook([tmp_path / "b/log.csv", tmp_path / "b/*"])
    with pytest.raises(DataError, match="No file matches"):
        read_logbook(tmp_path / "*.xlsx")


def test_doubts_are_settled_over_all_the_files(read):
    data = read(
        "day;vessel;zone;kg\n03/04/2001;ANNA;1;1,234\n",
        "Title\nKG;Zone;Vessel;Day\n0,5;4A;Anna;17/04/2002\n2;2;Anna;18/04/2002\n",
        "day;vessel;zone;kg\n",
    )
    assert data.to_dict("list") == {
        "day": list(pd.to_datetime(["2001-04-03", "2002-04-17", "2002-04-18"])),
        "vessel": ["Anna"] * 3,
        "zone": ["1", "4A", "2"],
        "kg": [1.234, 0.5, 2],
        "file": ["2001.csv", "2002.csv", "2002.csv"],
    }
    files = reading_notes(data).set_index("kind").file
    assert files[["merged codes", "title row", "empty file"]].tolist() == (
        ["2001.csv", "2002.csv", "2003.csv"]
    )


def test_files_from_other_software_keep_their_own_decimal_mark(read):
    assert read("year;kg\n1;1.234\n1;2,5\n", "year,kg\n2,1.234\n").kg.tolist() == [1234, 2.5, 1.234]


def test_a_column_that_a_file_lacks_is_never_zero(read):
    with pytest.warns(DataWarning, match=r"lacks shark.*2002\.csv"):
        data = read("year,tuna,shark\n1,5,\n1,6,2\n", "year,tuna\n2,\n2,11\n", zero="")
    assert data.tuna.tolist() == [5, 6, 0, 11]
    assert data.shark.fillna(-1).tolist() == [0, 2, -1, -1]


def test_errors_name_the_file_and_skip_rows_takes_it(read):
    texts = TEXT, "year,catch\n2013,about 9\n2014,4\n"
    with pytest.raises(DataError, match=r"row 2 of 2002\.csv"):
        read(*texts)
    assert read(*texts, skip_rows="2002.csv!2").catch.tolist() == [5, 7, 4]
    with pytest.raises(DataError, match=r"2002\.csv has none of the columns"):
        read(TEXT, "vessel,length\nAnna,20\n")


@pytest.mark.parametrize(("place_first", "total"), [(False, "1,005"), (True, "1.005")])
@pytest.mark.parametrize(
    "title",
    ["Sets;;;{year}", "Sets of {boat};;;{year}", "{boat} {year}", "Vessel:;{boat}\nYear:;{year}\n"],
)
def test_reports_pasted_together(read, title, total, place_first):
    lines = []
    for year, boat in enumerate(["Anna", "Bo", "Cara"], 2001):
        rows = [["Date", "Set", "Place", "Catch"]]
        rows += [[f"{year}-06-{k + 1:02}", str(k % 2 + 1), "Bay", str(60 + k)] for k in range(15)]
        lines += [title.format(year=year, boat=boat)]
        lines += [";".join([*row[2::-1], row[3]] if place_first else row) for row in rows]
        lines += [";;;", f"{year} Totals;;;{total}", ""]
    data = read("\n".join(lines))
    assert data.Catch.tolist() == list(range(60, 75)) * 3
    assert data.Set.dtype == int


def test_a_daily_total_under_every_record(read):
    days = [f"2001-06-{k:02},Bay,{k}\nDaily total,,{k}\n" for k in range(1, 5)]
    data = read("".join(["date,place,catch\n", *days, "2001 Vessel 1 Totals,,10\n"]))
    assert data.date.dt.day.tolist() == data.catch.tolist() == [1, 2, 3, 4]


def test_a_total_may_still_settle_the_decimal_mark(read):
    text = "vessel;year;kg\nA;1;1.204\nB;1;310\nTotal;;1.514,0\n"
    assert read(text).kg.tolist() == [1204, 310]


@pytest.mark.parametrize("title", ["", "Trips by zone,,,\n", ",Trips,Trips,Trips\n"])
@pytest.mark.parametrize("years", ["2001,2002,2003", "2010,2005,2000"])
def test_years_across_the_columns(read, title, years):
    text = f"{title}Zone,{years}\nA,51,42,14\nB,41,66,92\n"
    data = read(text)
    assert list(data) == ["Zone", *years.split(",")]
    assert data.iloc[:, 1].tolist() == [51, 41]
    with pytest.raises(DataError, match="other years"):
        read(f"{text}Zone,2011,2012,2013\nA,1,2,3\n")


def test_records_of_years_are_no_header(read):
    with pytest.raises(DataError, match="header="):
        read("Anna,2001,2002\nBo,2003,2009\n")


def test_zero_for_empty_cells_keeps_empty_sets_and_not_footnotes(read):
    data = read("vessel,tuna,shark\nAnna,5,1\nBo,,\nBo,,2\n", zero="")
    assert data.tuna.tolist() == [5, 0, 0]
    data = read("vessel,year,tuna\nAnna,2011,5\nBo,2011,\nSource: observers\n", zero="")
    assert data.tuna.tolist() == [5, 0]


def test_a_listed_number_is_matched_by_its_value(read):
    text = "year;kg\n1;-99,90\n2;99.000\n3;99,0\n4;-9.999\n"
    kg = read(text, missing=[-99.9, 99, -9999.0]).kg
    assert kg.fillna(math.inf).tolist() == [math.inf, 99000, math.inf, math.inf]


def test_a_column_s_own_options_overrule_the_file_s(read):
    text = "gear,port,ocean,tuna,depth\na,x,NA,-,-\nA,X,SA,4,20\n"
    data = read(
        text,
        missing="-",
        zero={"tuna": "-"},
        not_missing={"ocean": "NA"},
        merge_codes={"gear": False},
    )
    assert data.fillna({"depth": -1}).iloc[0].tolist() == ["a", "x", "NA", 0, -1]
    assert data.iloc[1].tolist() == ["A", "x", "SA", 4, 20]
    with pytest.raises(DataError, match="'port' holds numbers, but also"):
        read(text, zero={"port": "-"})


@pytest.mark.parametrize(
    "options", [{"skip_rows": 40}, {"keep_rows": "a!2"}, {"date_format": "%y%m%d"}]
)
def test_an_option_with_nothing_to_act_on_is_warned_of(read, options):
    with pytest.warns(DataWarning, match=f"{next(iter(options))}="):
        read(TEXT, **options)


def test_a_record_in_two_files_is_a_duplicate(read):
    data = read(TEXT, "year,catch\n2012,7\n2013,4\n")
    assert screen(data, drop_duplicates()).data["catch"].tolist() == [5, 7, 4]
    assert len(screen(data, drop_duplicates(["year", "file"])).data) == 4


def test_a_word_for_zero_is_still_missing_among_codes_and_dates(read):
    data = read("boat,date,catch\nA,2011-04-03,NA\nNA,NA,3\nB,2011-04-05,5\n", zero="NA")
    assert data["catch"].tolist() == [0, 3, 5]
    assert data.boat.isna().tolist() == data.date.isna().tolist() == [False, True, False]
