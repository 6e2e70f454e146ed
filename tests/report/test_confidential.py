"""Word files, and what may be shared. The logbook is simulated, and its vessels' names made up."""

import contextlib
import hashlib
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import pyglmmtmb as pg
from pyglmmtmb.cli import main
from pyglmmtmb.fitting.parallel import Batch
from pyglmmtmb.indices.standardise import unquestioned
from pyglmmtmb.report.contents import gather
from pyglmmtmb.report.privacy import Privacy, Pseudonyms, disguised_audit, in_no_order
from pyglmmtmb.report.sections import choices, data, influence, model

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")

FLEET = [
    "Albatross",
    "Bosun",
    "Côte",
    "Dunlin",
    "Eider",
    "Fulmar",
    "Gannet",
    "Heron",
    "Ibis",
    "Jaeger",
    "Kittiwake",
    "Loon",
]
NAMED = re.compile("|".join(FLEET), re.IGNORECASE)
ANALYSIS = """
title = "Hake <b>, without the LOON \\u0001"
data = { file = "Gannet and others.csv", simulated = true }
filters = [
    { kind = "keep", column = "vessel", exclude = ["Loon"] },
    { expression = "!(vessel == 'Ibis' & month == 3)" },
]
index = { time = "year", model = "main" }
[models.main]
formula = "log(catch/hooks) ~ year + I(vessel == 'Bosun') + (1|vessel)"
factors = "year"
index.at.vessel = "Eider"
[models."with Heron"]
formula = "log(catch/hooks) ~ year"
factors = "year"
[outputs]
confidential = "vessel"
formats = ["csv", "ss3", "report", "docx", "script", "fit"]
report.steps = false
"""


@pytest.fixture(scope="module")
def named(positive):
    """Only two vessels fished in 2013."""
    records = positive.assign(vessel=[FLEET[at] for at in pd.factorize(positive.vessel)[0]])
    two = records.query("year == 2013 and vessel != 'Loon'").vessel.value_counts().index[:2]
    return records[(records.year != 2013) | records.vessel.isin(two)].reset_index(drop=True)


@pytest.fixture(scope="module")
def out(named, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("run")):
        named.to_csv("Gannet and others.csv", index=False)
        Path("a.toml").write_text(ANALYSIS, "utf-8")
        assert main(["run", "a.toml", "--out", "out"]) == 0
        return Path("out").absolute()


def tables_of(document):
    return [[[cell.text for cell in row.cells] for row in each.rows] for each in document.tables]


def test_no_shared_file_names_a_vessel(out, words_in):
    shared = {file.name: words_in(file) for file in out.iterdir() if file.is_file()}
    assert set(shared) == {"report.html", "report.docx", "summary.txt", "run.json"}
    assert not [(name, found) for name, text in shared.items() for found in NAMED.findall(text)]
    assert "could not be made" not in shared["report.html"]
    assert {"model.fit", "model_data.csv", "removed.csv", "index.csv", "run.json"} < {
        file.name for file in (out / "confidential").iterdir()
    }


def test_no_guess_at_a_private_file_can_be_checked(out):
    shared = (out / "run.json").read_text("utf-8")
    for file in (out / "confidential").iterdir():
        assert hashlib.sha256(file.read_bytes()).hexdigest() not in shared


def test_the_key_gives_the_names_back(out, words_in):
    key = pd.read_csv(out / "confidential" / "pseudonyms.csv").set_index("name").pseudonym
    assert sorted(key.index) == FLEET and key.is_unique and not key[FLEET].is_monotonic_increasing
    assert f'vessel == "{key["Bosun"]}"' in words_in(out / "report.docx")


def test_a_year_of_two_vessels_is_blank_in_every_table(out):
    tables = tables_of(docx.Document(out / "report.docx"))
    rows = [row for table in tables for row in table if row[0] == "2013"]
    assert len(rows) == 3 and not any(cell for row in rows for cell in row[1:])
    assert not [row for table in tables for row in table if row[0].startswith("year2")]
    whole = pd.read_csv(out / "confidential" / "index.csv").set_index("year").estimate
    shown = next(table for table in tables if table[0][:2] == ["year", "estimate"])
    assert_allclose([float(row[1]) for row in shown[1:] if row[1]], whole.drop(2013), rtol=1e-3)
    assert re.search(r"2013[- <>NA]+\n", (out / "summary.txt").read_text("utf-8"))


def test_the_word_file_has_the_pages_sections_and_numbers_its_captions(out):
    document, page = docx.Document(out / "report.docx"), (out / "report.html").read_text("utf-8")
    headings = [each.text for each in document.paragraphs if each.style.name == "Heading 1"]
    assert headings == re.findall("<h2>(.*)</h2>", page) and headings[0] == "Needs attention"
    for kind, tag in (("Figure", "<figure>"), ("Table", "<table>")):
        fields = document.element.xpath(f'//w:fldSimple[contains(@w:instr, "SEQ {kind}")]//w:t')
        assert [int(each.text) for each in fields] == list(range(1, page.count(tag) + 1))
    assert len(document.inline_shapes) == page.count("<figure>")
    assert all(document.element.xpath("//wp:docPr/@descr"))
    assert re.fullmatch(r"Hake <b>, without the anon-\w+ \\x01", document.core_properties.title)


def test_a_folder_follows_the_last_run(command, records):
    flags = ["index", "log.csv", "--formula", "log(catch/hooks) ~ year", "--factors", "year"]
    flags += ["--time", "year", "--out", "out", "--formats", "csv,fit"]

    def files(*more):
        assert command(*flags, *more).status == 0
        return {path.relative_to("out").as_posix() for path in Path("out").rglob("*")}

    plain = files()
    private = ("model.fit", "summary.txt", "run.json", "pseudonyms.csv")
    assert files("--confidential", "vessel") == (
        plain - {"model.fit"} | {"confidential", *(f"confidential/{name}" for name in private)}
    )
    assert_allclose(pd.read_csv("out/index.csv").estimate, records.groupby("year").rate.agg(gmean))
    assert files() == plain
    assert "Did you mean 'vessel'" in command(*flags, "--confidential", "vesel").failure
    assert "each area alone" in command(*flags, "--confidential", "area", "--by", "area").failure


def test_cells_are_counted_in_vessels(named):
    privacy = Privacy(named, named[["vessel"]])
    vessels = named.groupby(["year", "month"]).vessel.transform("nunique")
    assert 0 < (vessels < 3).mean() < 1
    assert privacy.few("year", "month").tolist() == (vessels < 3).tolist()
    assert privacy.hidden(named[["month", "year"]][::-1]).tolist() == (vessels < 3).tolist()[::-1]


def test_figures_leave_out_thin_cells_and_single_vessels(named):
    fit = pg.fit("log(cpue) ~ year + month + vessel", named, factors=["year", "month"])
    contents = gather(pg.index(fit, "year"), batch=Batch(), confidential="vessel")
    figures = {b.caption.split(":")[0]: b for b in influence.terms(contents) if b.kind == "figure"}
    assert "vessel" not in figures
    counts = figures["month"].body.func.__self__.distributions["month"].counts
    cells = named.groupby(["year", "month"]).vessel
    assert counts.stack()[lambda n: n > 0].tolist() == cells.size()[cells.nunique() >= 3].tolist()
    (fleet,) = data.fleet(contents)
    assert fleet.body.args[0].stack()[lambda n: n > 0].min() >= 3


def test_a_region_of_a_grid_is_blank_where_few_fished(named):
    records = named.assign(X=named.depth // 200, Y=named.month // 7).query("X < 4")
    records = records.drop(records.query("X == 3 and year == 2015").index[2:])
    grid = (
        records[["X", "Y"]]
        .drop_duplicates()
        .assign(region=lambda d: np.where(d.X < 3, "in", "out"))
    )
    fit = pg.fit("log(cpue) ~ year + s(X, Y, k=4)", records, factors=["year"])
    index = pg.index(fit, "year", by="region", over=grid)
    shown = gather(index, batch=Batch(), confidential="vessel", data=records).shown.table
    vessels = records.groupby([np.where(records.X < 3, "in", "out"), "year"]).vessel.nunique()
    thin = vessels.index[vessels < 3].tolist()
    assert ("out", 2015) in thin and ("in", 2015) not in thin
    assert (
        shown[shown.nominal.isna() & index.table.nominal.notna()]
        .set_index(["region", "year"])
        .index.tolist()
        == thin
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("vessel 7, 12 have 7 records", "vessel {7}, {12} have 7 records"),
        ("factor(vessel)12 is 0.12", "factor(vessel){12} is 0.12"),
        ("fails vessel %in% c(7, 99)", "fails vessel %in% c({7}, anon-?)"),
        ("Sea Hawk fished in 2012", "{Sea Hawk} fished in 2012"),
    ],
)
def test_a_number_is_a_name_only_after_its_column(named, text, expected):
    names = Pseudonyms({"vessel": [7, 12, "Sea Hawk"]}, named)
    assert names.text(text) == re.sub("{(.*?)}", lambda m: names.of("vessel", m[1]), expected)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("fails 7 != vessel", "fails a test of vessel (withheld)"),
        ("fails paste(vessel, year) != '7 2013'", "fails a test of vessel (withheld)"),
        (
            "in a.csv: fails !(vessel == 7 & year > 9)",
            "in a.csv: fails a test of vessel (withheld)",
        ),
        ("fails vessel_length > 7", "fails vessel_length > 7"),
        ("unmatched in a.csv (day(utc)/vessel 3/7)", "unmatched in a.csv"),
    ],
)
def test_a_rule_does_not_tell_its_vessel(named, rule, expected):
    audit = disguised_audit(pd.DataFrame({"rule": [rule]}), Pseudonyms({"vessel": [7]}, named))
    assert audit.rule[0] == expected


def test_a_message_does_not_tell_when_a_pseudonym_fished():
    assert in_no_order("few in year 2015, vessel anon-AC.") == "few in year 2015, vessel anon-?."


def test_results_of_an_index_by_vessel_are_refused(named):
    fit = pg.fit("log(cpue) ~ year + vessel", named, factors=["year"])
    peels = pg.retrospective(pg.index(fit, "year", by="vessel"), 1)
    with pytest.raises(pg.SpecError, match="index by vessel"):
        gather(pg.index(fit, "year"), batch=Batch(), confidential="vessel", extras=peels)


@pytest.mark.parametrize(
    ("terms", "settings", "told"),
    [
        ("vessel", {"over": {"vessel": ["Eider", "Ibis"]}}, "own catch rate"),
        ("flag", {"at": {"flag": "foreign"}}, "own catch rate"),
        ("(1|year:vessel)", {"random": True, "relative_to": 2011}, "own trend"),
    ],
)
def test_an_index_of_one_or_two_vessels_is_warned_of(named, terms, settings, told):
    records = named.assign(flag=np.where(named.vessel == "Eider", "foreign", "home"))
    fit = pg.fit(f"log(cpue) ~ year + {terms}", records, factors=["year"])
    plain = pg.index(pg.fit("log(cpue) ~ year", records, factors=["year"]), "year")
    others = {"other": unquestioned(fit, "year", **settings)}
    with pytest.warns(pg.DataWarning, match=told):
        gather(plain, batch=Batch(), confidential="vessel", data=records, others=others)


def test_a_vessel_is_not_known_by_its_length_or_as_the_one_left_out(named):
    records = named.assign(length=20.0 + pd.factorize(named.vessel)[0])
    records = records.drop(records.index[records.vessel == "Loon"][1:])
    fit = pg.fit("log(cpue) ~ year + s(length, k=4) + s(depth, k=4)", records, factors=["year"])
    shares = pg.logbooks.core_fleet_table(records, "vessel", "year", catch="catch")
    keywords = {"confidential": "vessel", "data": records, "extras": shares}
    contents = gather(pg.index(fit, "year"), batch=Batch(), **keywords)
    assert [block.body.args[1] for block in model.curves(contents)] == ["s(depth)"]
    *_, drawn = choices.core_fleet(contents, contents.extras[0])
    assert 11 in shares.vessels.tolist() and not drawn.body.args[0].vessels.isin([10, 11]).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("log(cpue) ~ year + vessel + (1|trip)", {"reference": {"vessel": "Eider"}}),
        ("log(cpue) ~ year + relevel(vessel, 'Heron') + (1|year:vessel)", {}),
        ("log(cpue) ~ year + (depth|vessel)", {"turnover": {"vessel": "year"}}),
        ("log(cpue) ~ year + s(depth, k=4) + s(vessel, bs='re')", {}),
        ("log(cpue) ~ year + vessel + s(depth, by=vessel, k=3)", {"engine": "mgcv"}),
        ("cpue ~ year + vessel", {"family": "gamma", "fix": {"vesselBosun": 0.1}}),
        ("cpue ~ year + depth", {"family": "gamma", "disp": "~ vessel"}),
    ],
)
def test_no_kind_of_term_names_a_vessel(named, words_in, tmp_path, formula, options):
    records = named.assign(trip=named.vessel + (named.month // 4 + 10 * named.year).astype(str))
    fit = pg.fit(formula, records, factors=["year"], **options)
    index = pg.index(fit, "year", relative_to=2011, force=True)
    text = words_in(pg.report(index, tmp_path / "r.html", confidential=["vessel"]))
    assert not NAMED.findall(text) and "Error" not in text
