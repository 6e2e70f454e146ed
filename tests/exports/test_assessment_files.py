"""Exports of a one-way lognormal model, whose index and errors have closed forms."""

import csv
import io
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm

import pyglmmtmb as pg

YEARS, N = [2001, 2002, 2005], 4
CELLS = [(year, zone) for zone in "AB" for year in YEARS if (year, zone) != (2002, "B")]
LOGS = np.random.default_rng(3).normal(1, 0.5, (len(CELLS), N))
DATA = pd.DataFrame(
    [(*cell, np.exp(x)) for cell, row in zip(CELLS, LOGS, strict=True) for x in row],
    columns=["year", "zone", "cpue"],
)
# Each cell has its own mean, so its log index has the variance s^2 / n.
INDEX = np.exp(LOGS.mean(axis=1))
LOG_SE = np.sqrt(LOGS.var(axis=1, ddof=1).mean() / N)


def indexed(data=DATA, formula="log(cpue) ~ year * zone", time="year", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.DataWarning)
        return pg.index(pg.fit(formula, data, factors=[time]), time, **options)


@pytest.fixture(scope="module")
def zones():
    return indexed(by="zone")


@pytest.fixture(scope="module")
def single():
    return indexed(at={"zone": "A"})


def table(text):
    return pd.read_csv(io.StringIO(text))


def rows(text):
    return np.loadtxt(io.StringIO(text), ndmin=2)


def test_csv_has_every_digit(zones, tmp_path):
    text = zones.to_csv(tmp_path / "new" / "index.csv")
    assert (tmp_path / "new" / "index.csv").read_bytes() == text.encode() == zones.to_csv().encode()
    header, *cells = csv.reader(io.StringIO(text))
    assert header == list(zones.table)
    written = [[float(cell or "nan") for cell in row[2:]] for row in cells]
    np.testing.assert_array_equal(written, zones.table.iloc[:, 2:])
    assert_allclose(table(text).estimate.dropna(), INDEX)


def test_process_error_is_added_in_quadrature(zones):
    found = table(zones.to_csv(process_error={"A": 0.2, "B": 0})).dropna()
    total = np.hypot(LOG_SE, [0.2, 0.2, 0.2, 0, 0])
    assert_allclose(found[["log_se", "cv"]].T, [total, total])
    assert_allclose(found.se, INDEX * total)
    assert_allclose(found.upper, INDEX * np.exp(1.959963985 * total))
    assert_allclose(rows(zones.to_ss3(process_error=[0.2, 0]))[:-1, 4], total)
    assert_allclose(zones.to_jabba(process_error=0.2).se["A"].dropna(), total[:3])


def test_covariance_of_a_rescaled_series():
    index = indexed(at={"zone": "A"}, relative_to="geometric_mean")
    found = table(index.to_csv(covariance=True, process_error=0.1)).set_index("year")
    assert list(found.columns) == ["2001", "2002", "2005"]
    assert_allclose(found, LOG_SE**2 * (np.eye(3) - 1 / 3) + 0.01 * np.eye(3))


def test_ss3_series_become_fleets_and_gaps_are_left_out(zones):
    expected = [
        [year, 6.5, {"A": 3, "B": 4}[zone], value, LOG_SE]
        for (year, zone), value in zip(CELLS, INDEX, strict=True)
    ]
    text = zones.to_ss3(fleet=3, month=6.5)
    assert_allclose(rows(text), [*expected, [-9999, 0, 0, 0, 0]])
    assert rows(text)[:-1, 3].tolist() == zones.table.estimate.dropna().tolist()
    assert "# Fleet 4, month 6.5: zone B\n" in text
    assert "\n2001 7 1 " in zones.to_ss3()


def test_ss3_options(zones, single):
    found = rows(zones.to_ss3(fleet={"B": 1, "A": -5}, month=[2, 8], terminator=False))
    assert found[:, 1:3].tolist() == [[2, -5]] * 3 + [[8, 1]] * 2
    assert rows(zones.to_ss3(fleet=-2))[:-1, 2].tolist() == [-2] * 3 + [-3] * 2
    assert_allclose(rows(single.to_ss3(distribution="normal"))[:-1, 4], INDEX[:3] * LOG_SE)
    assert "\n1 0 4 0\n2 0 4 0\n" in zones.to_ss3(units="numbers", distribution=4)
    assert "\n1 1 -1 0\n" in single.to_ss3(units="biomass", distribution="normal")


def test_ss3_month_of_a_fishing_fleet(zones):
    found = rows(zones.to_ss3(fleet=[1, 1], month=[1003, 1009.5]))
    assert found[:-1, 1].tolist() == [1003] * 3 + [1009.5] * 2


@pytest.mark.parametrize("fleets", [[3, 4], [1, 3], [-2, 5]])
def test_ss3_setup_rows_that_would_be_misplaced_are_comments(zones, fleets):
    text = zones.to_ss3(fleet=fleets, units="biomass", distribution="bias_corrected")
    assert f"\n# {abs(fleets[0])} 1 1 0\n# {fleets[1]} 1 1 0\n" in text
    assert_allclose(rows(text), rows(zones.to_ss3(fleet=fleets)))


def test_spict_lists_as_r_makes_them(tmp_path):
    # With half the records, the first year's error is sqrt(2) times the others'.
    fewer = DATA.iloc[2:].replace({"zone": {"B": "NA"}})
    index = indexed(fewer, by="zone")
    returned = index.to_spict(tmp_path / "spict.csv", month={"A": 7, "NA": 1004})
    script = (
        "x <- read.csv('spict.csv'); inp <- lapply(x[c('timeI', 'obsI', 'stdevfacI')], split, "
        "x$series); stopifnot(lengths(inp$obsI) == 3:2); cat(sprintf('%.17g', unlist(inp)))"
    )
    said = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    times, values, factors = rows(said).reshape(3, 5)
    assert times.tolist() == returned.timeI.tolist() == [2001.5, 2002.5, 2005.5, 2001.25, 2005.25]
    assert_allclose(values, [np.exp(LOGS[0, 2:].mean()), *INDEX[1:]])
    errors = np.array([2**0.5, 1, 1])
    assert_allclose(factors, [*(errors / errors.mean()), 1, 1])
    errors = np.hypot(index.table.log_se[:3], 0.3)
    assert_allclose(index.to_spict(process_error=0.3).stdevfacI[:3], errors / errors.mean())


def casal2_blocks(text):
    """Each block's lines, split into words, without comments."""
    live = "\n".join(line.partition("#")[0] for line in text.splitlines())
    return [[line.split() for line in block.splitlines() if line] for block in live.split("@")[1:]]


def test_casal2_errors_are_the_cv_of_the_lognormal(zones, tmp_path):
    labels = {"time_step": "summer", "categories": "male+female", "selectivities": "m f"}
    text = zones.to_casal2(
        tmp_path / "o", catchability=["qa", "qb"], process_error={"A": 0, "B": 0.6}, **labels
    )
    assert (tmp_path / "o").read_text() == text
    first, second = casal2_blocks(text)
    assert [" ".join(line) for line in (*second[:9], second[-1])] == [
        *("observation cpue_B", "type biomass", "likelihood lognormal", "time_step summer"),
        *("categories male+female", "selectivities m f", "catchability qb", "years 2001 2005"),
        *("table obs", "end_table"),
    ]
    years, values, cv = np.array(first[9:-1] + second[9:-1], dtype=float).T
    assert years.tolist() == [year for year, _ in CELLS]
    assert_allclose(values, INDEX)
    spread = lognorm(np.hypot(LOG_SE, [0, 0, 0, 0.6, 0.6]))
    assert_allclose(cv, spread.std() / spread.mean())


def test_casal2_invents_no_label_and_keeps_text_out_of_its_commands(single):
    (block,) = casal2_blocks(single.to_casal2(units="numbers", name="Côte nord"))
    assert [line[0] for line in block[:5]] == [
        "observation",
        "type",
        "likelihood",
        "years",
        "table",
    ]
    assert (block[0][1], block[1][1]) == ("Cote_nord", "abundance")
    odd = DATA.replace({"zone": {"A": "x /*\n@model", "B": "X model"}})
    text = indexed(odd, by="zone").to_casal2()
    assert "/*" not in text
    heads = [block[0] for block in casal2_blocks(text)]
    assert heads == [["observation", "cpue_X_model_1"], ["observation", "cpue_x_model_2"]]


def test_jabba_says_that_a_name_is_not_used(zones):
    with pytest.warns(pg.FitWarning, match="name= is not used"):
        zones.to_jabba(name="longline")


def test_jabba_tables_as_r_reads_them(zones, tmp_path):
    zones.to_jabba(tmp_path, years=(2000, 2006))
    script = (
        "for (f in c('cpue.csv', 'se.csv')) { x <- read.csv(f); "
        "stopifnot(names(x) == c('year', 'A', 'B'), sapply(x, is.numeric)); "
        r"cat(sprintf('%.17g', as.matrix(x)), '\n') }"
    )
    said = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    cpue, se = rows(said.replace("NA", "nan")).reshape(2, 3, 7)
    a, b, c, d, e = INDEX
    gap = np.nan
    expected = np.array([[gap, a, b, gap, gap, c, gap], [gap, d, gap, gap, gap, e, gap]])
    assert cpue[0].tolist() == se[0].tolist() == list(range(2000, 2007))
    assert_allclose(cpue[1:], expected)
    assert_allclose(se[1:], expected * 0 + LOG_SE)
    covariance = pd.read_csv(tmp_path / "covariance.csv", index_col=["year", "zone"])
    assert_allclose(covariance, LOG_SE**2 * np.eye(5), atol=1e-12)


def test_jabba_needs_no_arguments(single):
    cpue, se = single.to_jabba()
    assert list(cpue) == list(se) == ["year", "cpue"]
    assert cpue.year.tolist() == [2001, 2002, 2003, 2004, 2005]


@pytest.mark.parametrize("spell", [str, float, lambda year: pd.Categorical([year])[0]])
def test_years_of_any_type(spell, single):
    other = indexed(DATA.assign(year=DATA.year.map(spell)), at={"zone": "A"})
    assert_allclose(rows(other.to_ss3()), rows(single.to_ss3()))
    assert other.to_csv().splitlines()[1].startswith("2001,")


@pytest.mark.parametrize("method", ["to_ss3", "to_jabba", "to_spict", "to_casal2"])
def test_what_an_assessment_would_misread_is_refused(method, tmp_path):
    a = {"at": {"zone": "A"}}
    refused = {
        "zero at year 2002.*relative_to='mean'": indexed(relative_to=2002, **a),
        "whole years, but year has '2001.5'": indexed(DATA.assign(year=DATA.year + 0.5), **a),
        "whole years, but year has '2001/02'": indexed(
            DATA.assign(year=DATA.year.astype(str) + "/02"), **a
        ),
        "whole years, but year has '-2005'": indexed(DATA.assign(year=-DATA.year), **a),
        "zero or negative at year 2001": indexed(
            DATA.assign(cpue=DATA.cpue - 50), "cpue ~ year * zone", **a
        ),
    }
    for message, index in refused.items():
        with pytest.raises(pg.DataError, match=message):
            getattr(index, method)(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_value_is_never_written_without_its_error(single):
    broken = indexed(at={"zone": "A"})
    broken.table.loc[1, ["se", "log_se"]] = np.nan
    for method in (
        broken.to_csv,
        broken.to_ss3,
        broken.to_jabba,
        broken.to_spict,
        broken.to_casal2,
    ):
        with pytest.raises(pg.DataError, match="no finite standard error at year 2002"):
            method()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("to_ss3", {"fleet": 0}, "other than 0"),
        ("to_ss3", {"fleet": 1.5}, "whole number"),
        ("to_ss3", {"fleet": [1, 1]}, "its own fleet or month"),
        ("to_ss3", {"fleet": [1, 2, 3]}, "3 values for 2 series"),
        ("to_ss3", {"fleet": {"A": 1}}, "no value for B"),
        ("to_ss3", {"fleet": {"a": 1, "B": 2}}, "Did you mean 'A'"),
        ("to_ss3", {"month": 13}, "from 1 to below 13"),
        ("to_ss3", {"month": 1013}, "from 1 to below 13"),
        ("to_ss3", {"fleet": [1, 1], "month": [3.1, 1003.1]}, "its own fleet or month"),
        ("to_ss3", {"distribution": 1}, "lognormal with bias correction"),
        ("to_spict", {"month": 0.5}, "from 1 to below 13"),
        ("to_casal2", {"time_step": "a\n@model"}, "labels of your Casal2 model"),
        ("to_ss3", {"distribution": "lognorm"}, "Did you mean 'lognormal'"),
        ("to_csv", {"process_error": -0.1}, "zero or more"),
        ("to_csv", {"process_error": float("nan")}, "zero or more"),
        ("to_jabba", {"years": 2001}, "first and last"),
        ("to_jabba", {"years": (2002, 2009)}, "year 2001, zone A.*outside 2002 to 2009"),
    ],
)
def test_bad_options(zones, method, options, message):
    with pytest.raises(pg.Error, match=message):
        getattr(zones, method)(**options)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(1)", " =1", "\t=1", "a\r=1", "a;=1"])
def test_text_cannot_become_a_formula(text, tmp_path):
    data = DATA.assign(cpue=DATA.cpue / 100, zone=DATA.zone.replace({"A": text, "B": "-5"}))
    index = indexed(
        data.rename(columns={"zone": "=zone"}), "log(cpue) ~ year * `=zone`", by="=zone"
    )
    index.to_jabba(tmp_path)
    index.to_csv(tmp_path / "index.csv")
    index.to_spict(tmp_path / "spict.csv")
    for file in tmp_path.iterdir():
        for delimiter in ",;":
            content = io.StringIO(file.read_bytes().decode(), newline="")
            for row in csv.reader(content, delimiter=delimiter):
                for cell in row:
                    if cell.lstrip().startswith(tuple("=+-@")):
                        float(cell)
    written = pd.read_csv(tmp_path / "index.csv")
    assert set(written["'=zone"].str.replace("'", "")) == {text, "-5"}
    assert written.link.max() < 0
    assert len(rows(index.to_ss3().replace("\r", "\n"))) == len(CELLS) + 1


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
@pytest.mark.parametrize("move", range(6))
def test_jabba_files_land_together(zones, single, tmp_path, monkeypatch, move, failure):
    single.to_jabba(tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    replace, moves = Path.replace, iter(range(100))

    def failing(self, target):
        if next(moves) == move:
            raise failure
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises((pg.DataError, KeyboardInterrupt)):
        zones.to_jabba(tmp_path)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
