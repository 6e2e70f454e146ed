"""The steps of a working paper in an analysis file, against pandas and the Python calls."""

import json
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean

import pyglmmtmb as pg

EXAMPLES = Path(__file__).parents[2] / "examples"
SPECIES = ["tuna", "shark", "escolar"]
STEPS = """
data = { file = "log.csv", simulated = true }
index.time = "year"

[columns]
tactic = { kind = "species_clusters", species = SPECIES, clusters = 2, indexed = "catch" }
PC = { kind = "species_components", species = SPECIES, indexed = "catch" }

[[filters]]
kind = "core_fleet"
vessel = "vessel"
time = "year"
records = 10
times = 4
catch = "catch"

[[filters]]
kind = "stephens_maccall"
indexed = "hake"
species = SPECIES

[model]
formula = "log(catch/hooks) ~ year"
factors = "year"
select = { terms = ["tactic", "PC2", "area", "(1|vessel)"], criterion = "bic" }

[extras]
r2 = true
icc = true
predict = { file = "new.csv", level = 0.8 }
retrospective = 2
leave_out = ["area", { column = "vessel", levels = ["V01", "V02"] }]
bootstrap = { n = 5, resample = "date" }
""".replace("SPECIES", json.dumps(SPECIES))


@pytest.fixture
def caught(records):
    """Deep sets have other species, among them hake, and vessels differ more than by chance."""
    rng, deep = np.random.default_rng(0), (records.depth > 400).to_numpy()
    records[SPECIES] = rng.poisson(np.where(deep[:, None], [0.5, 4, 1], [5, 0.3, 2]))
    records["hake"] = rng.binomial(1, np.where(deep, 0.95, 0.5))
    records["catch"] *= np.exp(pd.factorize(records.vessel)[0] % 3)
    records.to_csv("log.csv", index=False)
    return records


@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
@pytest.mark.slow
def test_every_step_is_the_python_call(command, caught):
    lb = pg.logbooks
    data = caught.join(lb.species_components(caught, SPECIES, indexed="catch").scores)
    data["tactic"] = lb.species_clusters(caught, SPECIES, 2, indexed="catch").labels
    years = (data.groupby(["vessel", "year"]).size() >= 10).groupby("vessel").sum()
    core = data[data.vessel.map(years).astype(int) >= 4]
    data = lb.screen(core, lb.stephens_maccall("hake", SPECIES)).data
    assert len(data) < len(core) < len(caught)
    new, two = data[:3].drop(columns="catch"), data.vessel.unique()[:2].tolist()
    new.to_csv("new.csv", index=False)
    text = STEPS.replace('["V01", "V02"]', json.dumps(two))
    Path("a.toml").write_text(text + '[outputs]\nformats = "csv"')
    done = command("run", "a.toml", "--out", "out")

    model = pg.Model("log(catch/hooks) ~ year", factors="year")
    chosen = pg.select(model, data, ["tactic", "PC2", "area", "(1|vessel)"], "bic")
    index = pg.index(chosen.fit, "year")
    assert_allclose(done.table.estimate, index.table.estimate)
    expected = {
        "select": chosen.table.bic,
        "r2": chosen.fit.r2().conditional,
        "icc": chosen.fit.icc().adjusted,
        "predict": chosen.fit.predict(new, interval="prediction", level=0.8).upper,
        "retrospective": pg.retrospective(index, 2).table.change,
        "leave_out_2": pg.leave_out(index, "vessel", levels=two).table.mean_change,
        "bootstrap": pg.bootstrap(index, 5, seed=0, resample="date", data=data).table.se,
    }
    for name, values in expected.items():
        assert_allclose(pd.read_csv(f"out/{name}.csv")[values.name], values, 1e-5, err_msg=name)
    kept = pd.read_csv("out/core_fleet_table.csv").query("records == 10 and times == 4")
    assert_allclose(kept.catch_share, core["catch"].sum() / caught["catch"].sum())


def test_a_mesh_from_files_and_cells_in_degrees(command, records):
    """With no field to speak of, the total is the area times the geometric mean."""
    records = records.assign(lon=17 + records.depth % 1, lat=-35 + records.hooks % 700 / 700)
    records.to_csv("log.csv", index=False)
    Path("cells.csv").write_text("lon,lat,weight\n17.2,-34.8,3\n17.7,-34.3,4\n")
    Path("v.csv").write_text("600,6000\n900,6000\n600,6400\n900,6400\n")
    Path("t.csv").write_text('"","V1","V2","V3"\n"1",1,2,3\n"2",2,4,3\n')
    flags = (
        *("index", "log.csv", "--formula", "log(rate) ~ year + field(X, Y)", "--time", "year"),
        *("--factors", "year", "--positions", "lon,lat,crs=EPSG:32733", "--total"),
        *("--mesh", "vertices=v.csv,triangles=t.csv", "--over-file", "cells.csv"),
        *("--out", "out", "--formats", "fit"),
    )
    done = command(*flags)
    assert_allclose(done.table.estimate, 7 * records.groupby("year").rate.agg(gmean), rtol=0.02)
    assert pg.load("out/model.fit").model.mesh.triangles.shape == (2, 3)
    assert {"v.csv", "t.csv"} < set(json.loads(Path("out/run.json").read_text())["inputs"])
    Path("v.csv").write_text("#REF!,6000\n900,6000\n600,6400\n900,6400\n")
    assert "neither all names nor all numbers" in command(*flags).failure


@pytest.mark.slow
@pytest.mark.parametrize("confidential", [[], ["vessel"]])
def test_every_step_reaches_the_report(command, caught, words_in, confidential):
    caught[:3].assign(tactic="1", PC2=0).to_csv("new.csv", index=False)
    text = STEPS.replace(', levels = ["V01", "V02"]', "").replace(
        "level = 0.8", "new_levels = true"
    )
    Path("a.toml").write_text(f'{text}[outputs]\nformats = "report"\n{confidential = }')
    assert command("run", "a.toml", "--out", "out").status == 0
    page = words_in(Path("out/report.html"))
    for words in (
        *("The core fleet has", "Stephens and MacCall's", "make-up of each cluster", "loading"),
        *("Selection of terms", "Nakagawa's", "intraclass", "Mohn's rho", "Without each area"),
        *("Without each vessel", "resampled by date", "New records"),
    ):
        assert words in page
    assert "could not be made" not in page
    assert bool(re.search(r"V\d\d", page)) != bool(confidential)


@pytest.mark.slow
def test_the_spatial_example_finds_what_the_generating_model_does(command, words_in, plain_r):
    table = command("run", EXAMPLES / "spatial.toml", "--out", "out").table
    code = """fit <- glmmTMB(catch ~ 0 + factor(year) + area + depth + factor(month) + vessel +
        offset(log(hooks)), d, family = tweedie)
        out("years", exp(fixef(fit)$cond[1:6]))"""
    logbook = pg.simulate_logbook(records=900, years=6, vessels=12, seed=1)
    years = plain_r(code, d=logbook)["years"].x
    # A third of the index's standard error.
    assert_allclose(table.estimate, years / years.mean(), rtol=0.02)
    page = words_in(Path("out/report.html"))
    maps = page[page.index("<h2>Maps") : page.index("<h2>Checks")]
    assert maps.count("<figure>") == 5 and "Moran's I" in maps
    for words in ("Spatial fields", "Far from records", "epsilon method", "finer mesh"):
        assert words in page
    assert "could not be made" not in page


@pytest.mark.slow
def test_real_swordfish_logbooks_to_a_paper_that_names_no_vessel(
    command, shared_data, pytestconfig, words_in
):
    folder = pytestconfig.invocation_params.dir / shared_data
    logbook = pd.read_csv(folder / "swordfish_longline_za.csv")
    # The published codes are small numbers, which no search could tell from a result.
    logbook["Vessel_No"] += 7_654_300
    logbook.to_csv("log.csv", index=False)
    done = command("run", EXAMPLES / "swordfish_paper.toml", "--data", "log.csv", "--out", "out")
    published = pd.read_csv(folder / "swordfish_index.csv").cpue
    assert np.corrcoef(done.table.estimate, published)[0, 1] > 0.9
    fit = pg.load("out/confidential/model.fit")
    logbook = logbook[
        logbook.groupby([logbook.Long // 1, logbook.Lat // 1]).y.transform("size") >= 30
    ]
    years = (logbook.groupby(["Vessel_No", "Year"]).size() >= 10).groupby("Vessel_No").sum()
    assert fit.engine == "mgcv" and fit.nobs == (logbook.Vessel_No.map(years) >= 3).sum()

    shared = {file.name: words_in(file) for file in Path("out").iterdir() if file.is_file()}
    assert {"report.docx", "index.csv", "ss3.txt"} < set(shared)
    assert not [name for name, text in shared.items() if re.search(r"\b76543\d\d\b", text)]
    paragraphs = docx.Document("out/report.docx").paragraphs
    headings = {each.text for each in paragraphs if each.style.name.startswith("Heading")}
    assert {"The core fleet", "Selection of terms", "Maps", "Retrospective"} < headings
    assert "could not be made" not in shared["report.docx"]


def test_the_index_ignores_its_settings_for_a_candidate_passed_over(command, positive):
    noise = np.random.default_rng(0).normal(size=len(positive))
    positive.assign(noise=noise, port=np.where(noise > 0, "A", "B")).to_csv("log.csv", index=False)
    Path("a.toml").write_text("""
        data.file = "log.csv"
        index = { time = "year", at = { noise = 1 }, over = "port" }
        [model]
        formula = "log(cpue) ~ year"
        factors = "year"
        select = { terms = ["noise", "port"], criterion = "bic" }
    """)
    assert_allclose(
        command("run", "a.toml").table.estimate, positive.groupby("year").cpue.agg(gmean)
    )
