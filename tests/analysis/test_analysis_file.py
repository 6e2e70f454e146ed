"""`pyglmmtmb run`, against the same steps in pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import pyglmmtmb as pg

ROOT = Path(__file__).parents[2]
SIMPLE = """
[data]
file = "log.csv"
[model]
formula = "log(catch/hooks) ~ year"
factors = ["year"]
[index]
time = "year"
"""
NO_REPORT = '[outputs]\nformats = ["csv", "fit"]\n'
QUICK = "[outputs.report]\nsteps = false"


@pytest.fixture
def analyse(command, records):
    def call(text, *flags):
        Path("a.toml").write_text(text, encoding="utf-8")
        return command("run", "a.toml", *flags)

    return call


def test_derived_columns(analyse, records):
    done = analyse("""
        data.file = "log.csv"
        [columns]
        hooks = "hooks / 1000"
        effort = { kind = "gear_effort", weights = { hooks = 2, depth = 0.01 } }
        fishing_year = { kind = "model_year", date = "date", start_month = 7, label = "last" }
        half = { kind = "season", month = "month", length = 6 }
        deep = { kind = "bins", column = "depth", edges = [400], labels = ["no", "yes"] }
        [[filters]]
        expression = "half == 1 & deep == 'yes'"
        [model]
        formula = "log(catch/effort) ~ fishing_year"
        factors = "fishing_year"
        [index]
        time = "fishing_year"
    """)
    kept = records.query("month <= 6 and depth >= 400")
    rate = kept["catch"] / (kept.hooks / 500 + kept.depth / 100)
    assert done.table.fishing_year.tolist() == list(range(2011, 2017))
    assert_allclose(done.table.estimate, rate.groupby(kept.year).agg(gmean))


@pytest.mark.parametrize("late", [False, True])
def test_catches_are_adjusted_before_or_after_the_filters(analyse, records, late):
    totals = ", ".join(f"{year} = 50000" for year in range(2011, 2017))
    done = analyse(
        SIMPLE
        + f"""
        [columns.catch]
        kind = "adjusted_catch"
        time = "year"
        catch = "catch"
        effort = "hooks"
        total_catch = {{ {totals} }}
        after_filters = {str(late).lower()}
        [[filters]]
        kind = "keep"
        column = "month"
        exclude = ["1", 2]
        """
    )
    kept = records.query("month > 2")
    k = 50000 / (kept if late else records).groupby("year")["catch"].sum()
    assert_allclose(done.table.estimate, kept.groupby("year").rate.agg(gmean) * k)


def test_filters_and_their_audit(analyse, records):
    saved = pd.concat([records, records[-1:]], ignore_index=True).drop(columns="rate")
    saved["hooks"] = saved.hooks.astype(float)
    saved.loc[[20, 21, 22], ["catch", "hooks"]] = [[0, 999], [np.nan, 999], [5, np.nan]]
    saved.to_csv("log.csv", index=False)
    filters = """filters = [
        { kind = "drop_duplicates" },
        { kind = "drop_zeros", column = "catch" },
        { kind = "drop_missing", columns = "catch" },
        { kind = "drop_low_effort", effort = "hooks", minimum = 700 },
        { kind = "keep", column = "date", maximum = 2016-06-30 },
        { kind = "drop_thin", by = "vessel", minimum = 30 },
        { kind = "drop_outliers", sd = 2 },
    ]"""
    done = analyse(filters + SIMPLE + NO_REPORT, "--out", "out")
    kept = saved[:-1].query("catch > 0 and not hooks < 700 and date <= '2016-06-30'")
    kept = kept[kept.groupby("vessel").year.transform("size") >= 30].dropna()
    logs = np.log(kept["catch"] / kept.hooks)
    residuals = logs - logs.groupby(kept.year).transform("mean")
    logs = logs[residuals.abs() <= 2 * residuals.std()]
    assert_allclose(done.table.estimate, np.exp(logs.groupby(kept.year).mean()))
    audit = pd.read_csv("out/audit.csv")
    assert audit.removed.tolist()[:3] == [1, 1, 1]
    assert audit.removed.iloc[-1] == len(kept) - len(logs) > 0
    removed = pd.read_csv("out/removed.csv", index_col="record")
    assert (removed.index - 1).tolist() == saved.index.difference(logs.index).tolist()
    assert removed.reason[[21, 23]].tolist() == ["catch is zero", "missing hooks"]
    assert pg.load("out/model.fit").nobs == len(logs)


def test_several_models(analyse, records):
    text = """
        data.file = "log.csv"
        index = { time = "year", model = "gamma" }
        models.lognormal = { formula = "log(catch) ~ year", factors = "year" }
        [models.gamma]
        formula = "catch ~ year * month"
        family = "gamma"
        factors = ["year", "month"]
        index.over.month = { 3 = 1, 9 = 3 }
    """
    done = analyse(text + NO_REPORT, "--out", "out")
    cells = records.groupby(["year", "month"])["catch"].mean().unstack()
    assert_allclose(done.table.estimate, (cells[3] + 3 * cells[9]) / 4, rtol=1e-4)
    others = pd.read_csv("out/indices.csv").query("model == 'lognormal'")
    assert_allclose(others.estimate, records.groupby("year")["catch"].agg(gmean))
    logs, n = np.log(records["catch"]), len(records)
    variance = (logs - logs.groupby(records.year).transform("mean")).var(ddof=0)
    aic = n * (np.log(2 * np.pi * variance) + 1) + 2 * logs.sum() + 2 * 7
    assert_allclose(pd.read_csv("out/models.csv", index_col="model").aic["lognormal"], aic)
    broken = text.replace("log(catch) ~ year", "log(catch - 9) ~ year")
    assert "Model lognormal: " in analyse(broken).failure


@pytest.mark.slow
def test_next_year_is_a_new_file_and_one_command(command, records):
    Path("stock").mkdir()
    records.query("year < 2016").to_csv("stock/log.csv", index=False)
    Path("stock/a.toml").write_text(f'cache = "fits"\n{SIMPLE}{NO_REPORT}folder = "2015"')
    first = command("run", "stock/a.toml")
    (stored,) = Path("stock/fits").iterdir()
    written = stored.stat().st_mtime_ns
    assert command("run", "stock/a.toml").out == first.out
    assert stored.stat().st_mtime_ns == written
    Path("stock/a.toml").write_text(f'cache = "fits"\n{SIMPLE}previous = "2015/index.csv"\n{QUICK}')
    done = command("run", "stock/a.toml", "--data", "log.csv", "--out", "2016")
    assert_allclose(done.table.estimate, records.groupby("year").rate.agg(gmean))
    assert "Previous series" in Path("2016/report.html").read_text(encoding="utf-8")
    assert_allclose(pd.read_csv("2016/revision.csv").change, [0] * 5 + [np.nan], atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("factors", "factor", "model: There is no key 'factor'. Did you mean 'factors'?"),
        ("[index]", "[indx]", "Did you mean 'index'?"),
        ("[index]", "", "There is no key 'time'. It belongs under [index]."),
        ("[index]", "allow = ['system']\n[index]", "from Python only"),
        ('time = "year"', "", "index.time: It is required."),
        ('time = "year"', "time = 5", "index.time: It must be text in quotes, not 5."),
        ('time = "year"', "time = year", "line 8"),
        ('"log.csv"', '"log.csv"\ndayfirst = "yes"', "data.dayfirst: It must be"),
        ('file = "log.csv"', "", "Pass --data FILE"),
        ("[index]", "[index]\nmodel = 'modl'", "Did you mean 'model'?"),
        ("[index]", "[index]\nprevious = 'log.csv'", "previous: "),
        ("[index]", "[index]\nover.area.North = 'x'", "index.over.area.North: It must be a number"),
        ("[index]", "[models.b]\nformula = 'catch ~ 1'\n[index]", "either one [model]"),
        ("[data]", "outputs.formats = ['jaba']\n[data]", "Did you mean 'jabba'?"),
        ("[data]", "outputs.ss3.flet = 1\n[data]", "outputs.ss3: There is no key 'flet'. Did"),
        ("[data]", "filters = [{kind = 'drop_zero'}]\n[data]", "Did you mean 'drop_zeros'?"),
        ("[data]", "filters = [{column = 'a'}]\n[data]", "filters[1]: It needs a kind"),
        ("[data]", "filters = [{kind = 'keep', colum = 'a'}]\n[data]", "Did you mean 'column'?"),
        ("[data]", "filters = [{kind = 'keep'}]\n[data]", "filters[1].column: It is required."),
        ("[data]", "filters = [{expression = 'depth'}]\n[data]", "must be true or false"),
        ("[data]", "filters = [{expression = 'depth < 0'}]\n[data]", "leaves none"),
        ("[data]", "columns.x = 'hook * 2'\n[data]", "columns.x: The records have no column"),
        ("[data]", "columns.x = 'eval(1)'\n[data]", "columns.x: Cannot read"),
    ],
)
def test_a_mistake_is_named(analyse, old, new, message):
    assert message in analyse(SIMPLE.replace(old, new)).failure


def test_every_mistake_is_listed_at_once(analyse):
    message = analyse(SIMPLE.replace("file", "fille").replace("time", "tim")).failure
    assert "Did you mean 'file'?" in message and "Did you mean 'time'?" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(command, records, encoding):
    Path("a.toml").write_bytes(("title = 'Côte'" + SIMPLE).replace("\n", "\r\n").encode(encoding))
    assert len(command("run", "a.toml").table) == 6


@pytest.mark.slow
def test_the_example_finds_the_simulated_decline(command):
    table = command("run", ROOT / "examples" / "analysis.toml").table
    truth = pg.simulate_logbook(records=1500, years=8, seed=1).attrs["truth"]
    assert (table.lower < table.year.map(truth)).all()
    assert (table.upper > table.year.map(truth)).all()


@pytest.mark.slow
def test_real_swordfish_logbooks_with_one_command(command, shared_data, pytestconfig):
    data = pytestconfig.invocation_params.dir / shared_data
    command_line = ("run", ROOT / "examples" / "swordfish.toml", "--out", "out", "--data")
    done = command(*command_line, data / "swordfish_longline_za.csv")
    assert done.status == 0, done.err
    assert pg.load("out/model.fit").loglik == pytest.approx(-27775.149, abs=0.01)
    ss3 = np.loadtxt("out/ss3.txt")
    assert ss3[:, 0].tolist() == [*range(2004, 2016), -9999]
    # The published series is from a GAMM, and plain glmmTMB's is within 4.4% of it.
    published = pd.read_csv(data / "swordfish_index.csv").cpue
    assert_allclose(ss3[:-1, 3], published / published.mean(), rtol=0.045)
    assert "Swordfish, South African" in Path("out/report.html").read_text(encoding="utf-8")
