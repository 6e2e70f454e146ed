"""`pyglmmtmb index`. With year alone in a lognormal model, the index is the geometric mean."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import pyglmmtmb as pg
from pyglmmtmb.analysis.schema import Outputs

BASE = ("index", "log.csv", "--time", "year", "--factors", "year", "--formula")
YEAR = (*BASE, "log(catch/hooks) ~ year")
AREAS = (*BASE, "log(catch/hooks) ~ year * area")
PLAIN = ("--out", "out", "--formats", "csv,covariance,ss3,jabba")
PROGRAM = (sys.executable, "-m", "pyglmmtmb")


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def test_the_result_alone_is_on_stdout(command, records):
    done = command(*YEAR)
    assert_allclose(done.table.estimate, records.groupby("year").rate.agg(gmean))
    assert f"Read {len(records)} records from log.csv" in done.err
    assert command(*YEAR, "--quiet").err == ""


def test_index_flags(command, records):
    cells = records.groupby(["year", "area"]).rate.agg(gmean).unstack()
    weighted = cells @ np.array([0.5, 0.25, 0.25])
    pd.DataFrame({"area": cells.columns, "weight": [2, 1, 1]}).to_csv("cells.csv", index=False)
    for flags, expected in {
        "--at area=South": cells.South,
        "--by area": cells.unstack(),
        "--over area": cells.mean(axis=1),
        "--over area --total": cells.sum(axis=1),
        "--over area=North,West": cells[["North", "West"]].mean(axis=1),
        "--over area=North:2,South:1,West:1": weighted,
        "--over-file cells.csv": weighted,
        "--at area=West --relative-to 2012": cells.West / cells.West[2012],
        "--at area=West --relative-to 2012:2014": cells.West / cells.West.loc[2012:2014].mean(),
        "--at area=West --relative-to 2011,2016": cells.West / cells.West[[2011, 2016]].mean(),
    }.items():
        assert_allclose(command(*AREAS, *flags.split()).table.estimate, expected, err_msg=flags)


def test_model_flags_and_numeric_levels(command, records):
    flags = "--family tweedie --power 1.4 --link 0.5 --reference year=2013 --control max_iter=200"
    formula = "catch ~ year + month + offset(log(hooks))"
    done = command(*BASE, formula, *flags.split(), "--factors", "month", "--at", "month=9")
    model = {"family": pg.Tweedie(1.4), "link": pg.PowerLink(0.5), "factors": ["year", "month"]}
    expected = pg.index(pg.fit(formula, records, **model), "year", at={"month": 9}).table
    assert_allclose(done.table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)


def test_exports(command, records):
    flags = "--by area --fleet North=4,South=2,West=9 --month 6 --years 2010:2017"
    done = command(*AREAS, *PLAIN, *flags.split(), "--process-error", "0.2")
    assert Path("out/index.csv").read_text() == done.out
    ss3 = np.loadtxt("out/ss3.txt")[:-1]
    assert ss3[:, 2].tolist() == [4] * 6 + [2] * 6 + [9] * 6
    assert_allclose(ss3[:, 3:], done.table[["estimate", "log_se"]], rtol=1e-14)
    assert pd.read_csv("out/jabba_se.csv").year.tolist() == list(range(2010, 2018))
    covariance = pd.read_csv("out/covariance.csv", index_col=[0, 1])
    assert_allclose(np.diag(covariance), done.table.log_se**2)
    assert {*json.loads(Path("out/run.json").read_text())["files"], "run.json"} == {
        *contents("out")
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--famly tweedie", "--family"),
        ("--allow system", "No such option"),
        ("--family tweedy", "Did you mean 'tweedie'"),
        ("--power 1.5", "power is for the tweedie family"),
        ("--at area", "--at takes pairs"),
        ("--at area=North --at area=West", "names 'area' twice"),
        ("--at area=Nord", "no level Nord"),
        ("--over area=North:x", "--over takes numbers"),
        ("--level 95", "less than 1"),
        ("--empty nothing", "raise, nan, reweight"),
        ("--fleet 2", "needs --out"),
        ("--no-steps", "needs --out"),
        ("--zero nil --zero catch=-", "not both"),
        ("--decimal catch=, --decimal catch=.", "names a column twice"),
        ("--dayfirst --monthfirst-in date", "another flag settles too"),
        ("--out log.csv", "it is a file"),
        ("--encoding klingon", "encoding must be"),
        ("", "by= is --by"),
    ],
)
def test_bad_flags(command, records, flags, message):
    assert message in command(*AREAS, *flags.split()).failure


def test_an_option_with_nothing_to_act_on_says_so(command, records):
    flags = ("--out", "out", "--formats", "fit", "--fleet", "2", "--previous", "last.csv")
    Path("last.csv").write_text(command(*YEAR).out)
    done = command(*YEAR, *flags, "--zero", "nil,")
    assert done.status == 0
    for warning in ("fleet has no effect", "previous has no effect", "stray comma"):
        assert warning in done.err


def test_spict_and_casal2_are_written_on_request_and_share_flags(command, records):
    command(*YEAR, "--out", "a", "--formats", "ss3,spict", "--month", "1004")
    assert np.loadtxt("a/ss3.txt")[0, 1] == 1004
    assert pd.read_csv("a/spict.csv").timeI[0] == 2011.25
    assert "casal2.csl2" not in contents("a")
    assert Outputs.model_validate({"ss3": {"month": 4}, "casal2": {}}).chosen == [
        *("csv", "covariance", "ss3", "jabba", "casal2", "report", "script", "fit")
    ]


def test_bad_files_and_formulas(command, records):
    assert "absent.csv" in command("index", "absent.csv", *YEAR[2:]).failure
    assert "Did you mean 'catch'" in command(*BASE, "cacth ~ year").failure
    assert "file.create" in command(*BASE, "catch ~ year + file.create('ran')").failure
    assert os.listdir() == ["log.csv"]


def test_users_text_reaches_the_terminal_as_text(command, records):
    odd = "[bold]W\x9b2J[/]"
    records.replace({"West": odd}).to_csv("log.csv", index=False)
    for done in (
        command(*AREAS, "--at", "area=East"),
        command(*AREAS, "--by", "area"),
        command(*YEAR, odd + "\x1b[2J"),
    ):
        assert "[bold]W\\x9b2J[/]" in done.out + done.err
        assert not {"\x1b", "\x9b"} & set(done.out + done.err)


def test_a_failed_run_leaves_the_last_one_whole(command, records):
    assert "zero at year 2011" in command(*YEAR, *PLAIN, "--relative-to", "2011").failure
    assert not Path("out").exists()
    command(*YEAR, *PLAIN)
    before = contents("out")
    assert "zero at year 2011" in command(*YEAR, *PLAIN, "--relative-to", "2011").failure
    assert contents("out") == before


def test_the_last_runs_files_go_and_the_users_stay(command, records):
    command(*YEAR, *PLAIN)
    Path("out/notes.txt").write_text("mine")
    Path("out/ss3.txt").write_text("edited")
    done = command(*YEAR, "--out", "out", "--formats", "csv")
    assert set(contents("out")) == {"index.csv", "summary.txt", "run.json", "notes.txt", "ss3.txt"}
    assert "ss3.txt is from an earlier run" in done.err


def test_an_input_is_never_replaced(command, records):
    command(*YEAR, *PLAIN)
    before = contents("out")
    assert "would replace it" in command(*YEAR, *PLAIN, "--previous", "out/index.csv").failure
    assert contents("out") == before


def test_an_export_that_was_not_asked_for_may_be_left_out(command, records):
    done = command(*YEAR, "--out", "out", "--relative-to", "2011")
    assert done.table.estimate[0] == 1
    assert "Output ss3: The index has a standard error of zero" in done.err
    assert {"report.html", "index.csv"} < set(contents("out"))
    assert not {"ss3.txt", "jabba_se.csv"} & set(contents("out"))


@pytest.mark.slow
def test_a_real_survey_saved_by_r_goes_to_a_report(command, shared_data, pytestconfig, plain_r):
    file = pytestconfig.invocation_params.dir / shared_data / "ocean_perch_goa.rda"
    terms = "year + poly(bdepth, 2) + btemp + inverts"
    flags = "--family delta_gamma --factors year --time year --at bdepth=140,btemp=5.3,inverts=0"
    formula = f"juvenile_POP_CPUE ~ {terms}"
    done = command("index", file, "--formula", formula, *flags.split(), "--out", "out")
    expected = plain_r(f"""
        d <- transform(get(load("{file.as_posix()}")), year = factor(year), y = juvenile_POP_CPUE)
        at <- data.frame(year = levels(d$year), bdepth = 140, btemp = 5.3, inverts = 0)
        met <- glm(y > 0 ~ {terms}, binomial, d)
        size <- glm(y ~ {terms}, Gamma("log"), d, subset = y > 0, epsilon = 1e-13, maxit = 200)
        out("index", predict(met, at, "response") * predict(size, at, "response"))
    """)
    assert done.table.n.sum() == 4475
    assert_allclose(done.table.estimate, np.ravel(expected["index"]), rtol=1e-4)
    assert "could not be made" not in Path("out/report.html").read_text(encoding="utf-8")


def test_no_file_of_a_pattern_is_replaced_and_each_is_recorded(command, records):
    Path("out").mkdir()
    for year, part in records.groupby("year"):
        part.to_csv(f"out/log{year}.csv", index=False)
    done = command("index", "out/*.csv", *YEAR[2:], *PLAIN)
    assert_allclose(done.table.estimate, records.groupby("year").rate.agg(gmean))
    inputs = json.loads(Path("out/run.json").read_text())["inputs"]
    assert [Path(file).name for file in inputs] == [f"log{year}.csv" for year in done.table.year]
    assert "would replace it" in command("index", "out/*.csv", *YEAR[2:], *PLAIN).failure


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupted_run_leaves_nothing(number, tmp_path):
    with subprocess.Popen(
        [*PROGRAM, "demo", "--out", tmp_path / "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A job in the background inherits a shell's deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("Fitting") for line in process.stderr)
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (128 + number, "")
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())
