"""Every option has an effect, and the same one, in Python, as a flag and in an analysis file.

A new option fails the first test until it has a case here, or a reason for having none.
"""

import functools
import inspect
import json
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import pyglmmtmb as pg
from pyglmmtmb.analysis import schema
from pyglmmtmb.cli import commands
from pyglmmtmb.cli.flags import document_of

# Where each function's options are in an analysis file.
TABLES = {
    "data": (pg.read_logbook, schema.Data),
    "model": (pg.Model, schema.ModelTable),
    "index": (pg.index, schema.IndexTable),
    "outputs": (pg.Index.to_csv, schema.Outputs),
    "ss3": (pg.Index.to_ss3, schema.Ss3),
    "jabba": (pg.Index.to_jabba, schema.Jabba),
    "spict": (pg.Index.to_spict, schema.Spict),
    "casal2": (pg.Index.to_casal2, schema.Casal2),
    "report": (pg.report, schema.Report),
}
NOT_ON_EVERY_ROUTE = {
    "data.columns": "Python only: an analysis works out which columns it needs",
    "data.simulate": "file only: it stands for pg.simulate_logbook",
    "model.allow": "Python only: a file or a flag must not run more R functions",
    "model.priors": "no flag: it is a table",
    "model.matrices": "no flag: it is a table",
    "model.select": "it is a step: see STEPS",
    "model.index": "file only: it is for one of several models",
    "index.model": "file only: it picks one of several models",
    "outputs.covariance": "it is the format of that name",
    "outputs.formats": "in Python, each is a method",
    "report.time": "Python only: it makes an index of a fit",
    "report.executor": "Python only: it is an object",
    "report.audit": "a run passes its own",
    "report.reading": "a run passes its own",
    "report.data": "a run passes its own",
    "report.extras": "a run passes its own: see STEPS",
    "report.others": "a run passes its own",
    "report.progress": "it is --quiet",
    "report.cache": "it changes no result; see test_next_year_is_a_new_file_and_one_command",
}
REPORT = {"title": "Hake", "simulated": True, "previous": "last.csv", "steps": False, "seed": 5}
REPORT |= {"vessel": "vessel", "effort": "depth", "catch": "some", "confidential": ["vessel"]}
# Each flag of a further step, and its analysis file. tests/analysis has their effects.
STEPS = {
    "--select 's(depth, k=3)' --select area --criterion deviance --threshold 0.1": {
        "model.select": {
            "terms": ["s(depth, k=3)", "area"],
            "criterion": "deviance",
            "threshold": 0.1,
        }
    },
    "--core-fleet vessel,year,times=2": {
        ".filters": [{"kind": "core_fleet", "vessel": "vessel", "time": "year", "times": 2}]
    },
    "--retrospective 2": {"extras.retrospective": {"peels": 2}},
    "--leave-out vessel,area": {"extras.leave_out": [{"column": "vessel"}, "area"]},
    "--bootstrap 9,resample=area:vessel": {
        "extras.bootstrap": {"n": 9, "resample": ["area", "vessel"]}
    },
    "--predict new.csv": {"extras.predict": {"file": "new.csv"}},
    "--mesh-sensitivity --spatial-pattern --r2 --icc": {
        f"extras.{key}": {} for key in ("mesh_sensitivity", "spatial_pattern", "r2", "icc")
    },
}

RANDOM = np.random.default_rng(1)
LOG = pd.DataFrame(
    [(y, a, v) for y in (2001, 2002, 2003) for a in ("N", "S") for v in "abcd" for _ in range(2)],
    columns=["year", "area", "vessel"],
).drop([0, 1, 9, 46, 47])
LOG["depth"] = RANDOM.integers(10, 99, len(LOG))
LOG["catch"] = RANDOM.poisson(LOG.vessel.map({"a": 5, "b": 9, "c": 20, "d": 30})) + 1
LOG["some"] = LOG["catch"] * (RANDOM.random(len(LOG)) > 0.35)
LOG["trend"] = LOG.year - 2002
LOG["lon"], LOG["lat"] = RANDOM.uniform((17, -36), (18, -35), (len(LOG), 2)).round(2).T
LOG["height"] = (9 + np.sin(5 * LOG.lon) + np.cos(5 * LOG.lat) + LOG.depth / 99).round(2)
CSV = LOG.to_csv(index=False, lineterminator="\n")
BASE = {
    "data.file": "log.csv",
    "model.formula": "log(catch) ~ year + area",
    "model.factors": ["year"],
    "index.time": "year",
}
REFUSED = "refused"


def log_with(*cells, column="catch"):
    """The logbook's text, with a column's first cells replaced."""
    values = [*cells, *LOG[column].iloc[len(cells) :]]
    return LOG.drop(columns=["lon", "lat", "height"]).assign(**{column: values}).to_csv(index=False)


def dated(*spellings):
    return LOG.assign(day=np.resize(spellings, len(LOG))).to_csv(index=False)


def formula(text, **more):
    return {"model.formula": text, **{f"model.{key}": value for key, value in more.items()}}


def case(option, value, given=None, *, log=CSV, flag=None):
    """`given` has the other options, with and without this one."""
    return pytest.param(option, value, given or {}, log, flag, id=f"{option}={value}"[:50])


DAYS = formula("log(catch) ~ day", factors=["day"]) | {"index.time": "day"}
AMBIGUOUS = dated("03/04/2011", "05/04/2011")
BLANKS = LOG.assign(catch=LOG["catch"].drop(7), depth=LOG.depth.drop(8)).to_csv(index=False)
COUNTS = formula("catch ~ year + depth", family="poisson")
MIXED = formula("log(catch) ~ year + (1|vessel)")
DELTA = formula("some ~ year", family="delta_lognormal")
UNFINISHED = COUNTS | {"model.control": {"max_iter": 1}}
CYCLIC = formula("log(catch) ~ year + s(depth, bs='cc', k=4)")
PLACED = {".positions": {"lon": "lon", "lat": "lat"}}
PLANE = formula("log(catch) ~ year + X + Y")
FIELD = formula("height ~ year + field(X, Y)") | PLACED
AREAS = {"index.by": ["area"]}
GAP = "".join(line for line in CSV.splitlines(True) if not line.startswith("2002,S"))
DOUBTFUL = log_with("Total", column="vessel")
CASES = [
    case("data.file", ["log.csv", "more.csv"]),
    case("data.file", "[lm]o*.csv"),
    case("data.sheet", ["late"], {"data.file": "log.xlsx"}),
    case("data.frame", "more.csv", {"data.file": "log.zip"}),
    case("data.header", 3, log=LOG[:1].assign(year=1999).to_csv(index=False) + CSV),
    case("data.encoding", "cp1251", AREAS, log=CSV.replace(",N,", ",Né,").encode("cp1252")),
    case("data.delimiter", "~", log=CSV.replace(",", "~")),
    case("data.quote", "'", AREAS, log=CSV.replace(",N,", ",'N',")),
    case("data.decimal", ",", log=log_with("1,200")),
    case("data.decimal", {"catch": "."}, log=log_with("1,200")),
    case("data.dayfirst", True, DAYS, log=AMBIGUOUS),
    case("data.dayfirst", {"day": True}, DAYS, log=AMBIGUOUS, flag="--dayfirst-in day"),
    case("data.dayfirst", {"day": False}, DAYS, log=AMBIGUOUS, flag="--monthfirst-in day"),
    case("data.date_format", {"day": "%y%m%d"}, DAYS, log=dated("110403", "110405")),
    case("data.text", ["trend"], formula("log(catch) ~ trend") | {"index.time": "trend"}),
    case("data.numbers", ["catch"], log=log_with(*["lost"] * 11)),
    case("data.dates", ["day"], DAYS, log=dated("40636", "40638")),
    case("data.missing", [999], log=log_with(999)),
    case("data.missing", {"catch": [999, 998]}, log=log_with(999, 998)),
    case("data.not_missing", ["NA"], log=CSV.replace(",N,", ",NA,")),
    case("data.not_missing", {"area": ["NA"]}, log=CSV.replace(",N,", ",NA,")),
    case("data.zero", [""], COUNTS, log=BLANKS),
    case("data.zero", ["nil", ""], COUNTS, log=BLANKS, flag="""--zero 'nil,""'"""),
    case("data.zero", {"catch": [""]}, COUNTS, log=BLANKS),
    case("data.fill_down", ["area"], log=log_with("N", "", column="area")),
    case("data.merge_codes", False, log=log_with("n", "n", column="area")),
    case(
        "data.merge_codes",
        {"area": False},
        log=log_with("n", "n", column="area"),
        flag="--no-merge-codes-in area",
    ),
    case("data.totals", "keep", log=DOUBTFUL),
    case("data.skip_rows", [3, 4]),
    case("data.keep_rows", [2], log=DOUBTFUL),
    case("model.formula", "log(catch) ~ year + depth"),
    case("model.family", "poisson", formula("catch ~ year")),
    case("model.power", 1.5, formula("some ~ year", family="tweedie")),
    case("model.link", "sqrt", COUNTS),
    case("model.link", 0.3, COUNTS),
    case(
        "model.factors",
        ["trend"],
        formula("log(catch) ~ trend", factors=[]) | {"index.time": "trend"},
    ),
    case("model.reference", {"year": 2002}),
    case("model.contrasts", {"area": "sum"}),
    case("model.zi", "~ 1", formula("some ~ year", family="poisson")),
    case("model.disp", "~ area"),
    case("model.presence", "~ 1", DELTA),
    case("model.turnover", {"vessel": "year"}, MIXED),
    case("model.weights", "depth"),
    case("model.reml", False, MIXED, flag="--ml"),
    case("model.method", "pql", formula("catch ~ year + (1|vessel)", family="poisson")),
    case("model.engine", "glmmtmb"),
    case("model.engine", "mgcv", MIXED),
    case("model.control", {"method": "GCV.Cp", "gamma": 1.4, "select": True}, CYCLIC),
    case("model.knots", {"depth": [0, 100.5]}, CYCLIC),
    case(".positions", PLACED[".positions"], PLANE, flag="--positions lon,lat"),
    case("model.mesh", {"cutoff": 25}, FIELD | {"index.grid": {"size": 50}}, flag="--mesh 25"),
    case("index.grid", {"size": 50, "reach": 80}, PLANE | PLACED, flag="--grid 50,reach=80"),
    case("model.control", {"max_iter": 1}, COUNTS | {"index.force": True}),
    case(
        "model.start",
        {"year2001": 2, "year2002": 3, "year2003": 4},
        UNFINISHED | formula("catch ~ 0 + year") | {"index.force": True},
    ),
    case("model.fix", {"depth": 0.02}, COUNTS),
    case("model.timeout", 1e-6, formula("some ~ year + (1|vessel)", family="tweedie")),
    case("index.time", "area"),
    case("index.by", ["area"]),
    case("index.at", {"depth": 20}, COUNTS),
    case("index.over", {"depth": [20, 90]}, COUNTS),
    case("index.over", {"area": {"N": 3, "S": 1}}, flag="--over area=N:3,S:1"),
    case("index.over_file", "cells.csv"),
    case(
        "index.follow",
        ["trend"],
        formula("log(catch) ~ trend + (1|year)") | {"index.random": ["year"]},
    ),
    case("index.total", True, {"index.over": ["area"]}),
    case("index.random", ["vessel"], MIXED | {"index.at": {"vessel": "d"}}),
    case("index.random", True, MIXED | {"index.at": {"vessel": "d"}}, flag="--random true"),
    case("index.population_average", True),
    case(
        "index.bias_correct",
        True,
        formula("catch ~ year + (1|vessel)", family="poisson")
        | {"index.random": ["vessel"], "index.over": ["vessel"]},
    ),
    case("index.relative_to", [2001, 2002]),
    case("index.part", "encounter", DELTA),
    case(
        "index.empty",
        "reweight",
        formula("catch ~ year * area") | {"index.over": ["area"]},
        log=GAP,
    ),
    case("index.level", 0.8),
    case("index.df", 5),
    case("index.force", True, UNFINISHED),
    case("outputs.process_error", {"N": 0.1, "S": 0.3}, AREAS),
    case("ss3.fleet", {"N": 4, "S": 2}, AREAS),
    case("ss3.month", 1003),
    case("ss3.distribution", 4),
    case("ss3.units", "numbers"),
    case("ss3.terminator", False),
    case("jabba.years", [2000, 2005], flag="--years 2000:2005"),
    case("jabba.name", "longline"),
    case("spict.month", [4, 10], AREAS),
    case("casal2.name", "longline"),
    case("casal2.units", "numbers"),
    case("casal2.time_step", "summer"),
    case("casal2.categories", "male+female"),
    case("casal2.selectivities", "one two"),
    case("casal2.catchability", {"N": "qn", "S": "qs"}, AREAS),
    *(case(f"{name}.process_error", 0.3) for name in ("ss3", "jabba", "spict", "casal2")),
]
FILES = {
    "csv": "index.csv",
    "ss3": "ss3.txt",
    "jabba": "jabba_se.csv",
    "spict": "spict.csv",
    "casal2": "casal2.csl2",
}


def test_every_option_has_a_case_or_a_reason():
    given = {"self", "path", "folder", "fit", "index", *schema.FORMAT_OPTIONS}
    options = {
        f"{name}.{key}"
        for name, (function, table) in TABLES.items()
        for key in {*inspect.signature(function).parameters, *table.model_fields} - given
    } | {"model.index", ".positions"}
    tried = {each.values[0] for each in CASES} | {f"report.{key}" for key in REPORT}
    tried |= {"data.simulated", "index.previous", "outputs.confidential"}  # The report's.
    assert options == tried | set(NOT_ON_EVERY_ROUTE)
    keys = {option.split(".")[1] for option in tried}
    others = {
        "out",
        "formats",
        "cache",
        "quiet",
        "dayfirst_in",
        "monthfirst_in",
        "no_merge_codes_in",
    }
    steps = {flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", " ".join(STEPS))}
    assert set(schema.Extras.model_fields) < steps
    assert set(inspect.signature(commands.index).parameters) == keys | others | steps


def in_python(options, form):
    parts = {name: {} for name in ("", *TABLES)}
    for option, value in options.items():
        table, key = option.split(".")
        parts[table][key] = value
    data, model, asked = parts["data"], parts["model"], parts["index"]
    if "power" in model:
        model["family"] = pg.Tweedie(model.pop("power"))
    if isinstance(model.get("link"), float):
        model["link"] = pg.PowerLink(model["link"])
    if "over_file" in asked:
        asked["over"] = pd.read_csv(asked.pop("over_file"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.FitWarning)
        try:
            records = pg.read_logbook(data.pop("file"), **data)
            if "positions" in parts[""]:
                records = pg.logbooks.project(records, **parts[""]["positions"])
            if "grid" in asked:
                asked["over"] = pg.logbooks.grid(records, **asked.pop("grid"))
                if "field" in model["formula"]:
                    model["mesh"] = pg.Mesh(**model.get("mesh", {}), cover=asked["over"])
            index = pg.index(pg.Model(**model).fit(records), **asked)
        except pg.Error:
            return REFUSED
    folder = Path("python")
    getattr(index, f"to_{form}")(
        folder if form == "jabba" else folder / form, **parts.get(form, parts["outputs"])
    )
    return (folder / ("se.csv" if form == "jabba" else form)).read_text(
        "utf-8"
    ), index.fit.summary()


def as_flag(option, value):
    name = option.split(".")[1].replace("_", "-")
    if name == "file":
        return value if isinstance(value, list) else [value]
    if isinstance(value, bool):
        return [f"--{name}" if value else f"--no-{name}"]

    def spelt(item):
        return ",".join(map(str, item)) if isinstance(item, list) else str(item)

    items = (
        [f"{k}={spelt(v)}" for k, v in value.items()] if isinstance(value, dict) else [spelt(value)]
    )
    return [word for item in items for word in (f"--{name}", item)]


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def analysis_file(options):
    lines = []
    for option, value in options.items():
        table, key = option.split(".")
        if table in schema.FORMAT_OPTIONS:
            option = f"outputs.{key if key == 'process_error' else option}"
        lines.append(f"{option.removeprefix('.')} = {as_toml(value)}")
    Path("a.toml").write_text("\n".join(lines))
    return Path("a.toml")


@functools.cache
def index_command():
    return typer.main.get_command(commands.app).commands["index"]


def routes(options, flags):
    """The commands to run. Flags that make the file's very analysis need no run of their own."""
    parsed = index_command().make_context("index", list(flags)).params
    document = document_of({key: value for key, value in parsed.items() if key != "quiet"})
    made = schema.checked(document, "flags", Path()), schema.read_analysis(analysis_file(options))
    ours, theirs = (each.model_dump(exclude_unset=True) for each in made)
    return [("run", "a.toml"), *([("index", *flags)] if ours != theirs else [])]


@pytest.fixture(scope="module")
def without():
    """The results without the option, which many cases share."""
    return {}


@pytest.fixture
def folder(command):
    LOG.iloc[::2].to_csv("more.csv", index=False)
    Path("cells.csv").write_text("area,weight\nN,3\nS,1\n")


@pytest.mark.parametrize(
    ("option", "value", "given", "log", "flag"),
    # Each case makes several runs, so two in three are left to the slow tests.
    [
        pytest.param(*each.values, id=each.id, marks=pytest.mark.slow if at % 3 else ())
        for at, each in enumerate(CASES)
    ],
)
def test_an_option_has_one_effect_on_every_route(
    command, folder, without, option, value, given, log, flag
):
    Path("log.csv").write_bytes(log if isinstance(log, bytes) else log.encode())
    if option == "data.sheet":
        with pd.ExcelWriter("log.xlsx") as book:
            LOG.to_excel(book, sheet_name="early", index=False)
            LOG.iloc[::2].to_excel(book, sheet_name="late", index=False)
    if option == "data.frame":
        with zipfile.ZipFile("log.zip", "w") as archive:
            archive.write("log.csv")
            archive.write("more.csv")
    form = option.split(".")[0] if option.split(".")[0] in FILES else "csv"
    options = BASE | given | {option: value}
    expected = in_python(options, form)
    assert (expected == REFUSED) == (option == "model.timeout")
    if (shared := repr((given, log, form))) not in without:
        without[shared] = in_python(BASE | given, form)
    assert expected != without[shared]

    options["outputs.formats"] = [form]
    flags = [w for k, v in options.items() if k != option or not flag for w in as_flag(k, v)]
    for call in routes(options, [*flags, *shlex.split(flag or "")]):
        done = command(*call, "--out", call[0])
        if expected == REFUSED:
            assert "timeout" in done.failure
            continue
        assert done.status == 0, done.err
        assert Path(call[0], FILES[form]).read_text("utf-8") == expected[0]
        assert str(expected[1]) in Path(call[0], "summary.txt").read_text("utf-8")


@pytest.mark.parametrize("flags", STEPS)
def test_a_steps_flags_make_its_analysis_file(command, flags):
    words = [word for key, value in BASE.items() for word in as_flag(key, value)]
    assert routes(BASE | STEPS[flags], [*words, *shlex.split(flags)]) == [("run", "a.toml")]


def test_the_reports_options_have_one_effect_on_every_route(command):
    Path("log.csv").write_text(CSV)
    index = pg.index(
        pg.fit(BASE["model.formula"], pg.read_logbook("log.csv"), factors="year"), "year"
    )
    index.to_csv("last.csv")

    def sections(path):
        page = Path(path).read_text("utf-8")
        return dict(
            zip(
                ["head", *(parts := re.split("<h2[^>]*>(.*?)</h2>", page))[1::2]],
                parts[::2],
                strict=True,
            )
        )

    plain = sections(pg.report(index, "plain.html"))
    given = REPORT | {"previous": pd.read_csv("last.csv"), "data": LOG}
    page = sections(pg.report(index, "page.html", **given))
    assert "effort is depth, catch is some" in page["Data"] and "from 4 vessels" in page["Data"]
    assert "Hake" in page["head"] and "Hake" not in plain["head"]
    assert "Simulated data" in page["head"] and "Simulated data" not in plain["head"]
    assert set(page) - set(plain) == {"Previous series", "Confidentiality"}
    assert page["Influence"].count("<figure") < plain["Influence"].count("<figure")
    # With the label taken out, the residuals differ by their seed alone.
    assert page["Diagnostics"].replace(" Simulated data.", "") != plain["Diagnostics"]

    homes = {"title": "", "simulated": "data", "previous": "index", "confidential": "outputs"}
    options = BASE | {f"{homes.get(key, 'report')}.{key}": value for key, value in REPORT.items()}
    options["outputs.formats"] = ["report"]
    flags = [word for key, value in options.items() for word in as_flag(key, value)]
    for call in routes(options, flags):
        assert command(*call, "--out", call[0]).status == 0
        assert sections(Path(call[0], "report.html")) == page
