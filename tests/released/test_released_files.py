"""What a release saved opens whole, and gives the numbers that the release gave."""

import json
from pathlib import Path

import pandas as pd
import pytest
import released_survey as survey

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
HERE = Path(__file__).parent
each_fit = pytest.mark.parametrize(
    "path", sorted(HERE.glob("*/fits/*.fit")), ids=lambda p: f"{p.parts[-3]}-{p.stem}"
)


def recorded(path, section):
    record = json.loads(path.with_suffix(".json").read_text())[section]
    if (path.parts[-3], path.stem, section) == ("166f7cb", "trials", "answers"):
        # That release's nominal ignored the numbers of trials. The pooled proportion is wanted,
        # which is also the estimate of a binomial model with year alone.
        record["index"]["nominal"] = record["index"]["estimate"]
    return record


def near(value):
    return value if isinstance(value, str) else pytest.approx(value, rel=1e-8, nan_ok=True)


def assert_holds(today, released):
    """Today's tables may have more columns."""
    differing = {
        (name, column): (today[name][column], values)
        for name, table in released.items()
        for column, values in table.items()
        if today[name][column] != [near(value) for value in values]
    }
    assert not differing, str(differing)


@each_fit
def test_a_fit_has_its_tables(path):
    fit = pg.load(path)
    assert_holds(survey.contents(fit), recorded(path, "contents"))
    assert fit.model.formula in fit.summary()


@each_fit
def test_a_fit_gives_its_index_and_predictions(path):
    assert_holds(survey.answers(pg.load(path)), recorded(path, "answers"))


@each_fit
def test_a_fit_fails_no_check_that_it_passed(path):
    table, before = pg.check(pg.load(path), "year").table, recorded(path, "checks")
    assert set(before) <= set(table["check"])
    assert all(before.get(name) == "fail" for name in table.query("verdict == 'fail'")["check"])


@each_fit
def test_saving_again_changes_nothing(path, tmp_path):
    fit = pg.load(path)
    again = pg.load(fit.save(tmp_path / "again.fit"))
    assert_holds(survey.contents(again), recorded(path, "contents"))
    assert_holds(survey.answers(again), recorded(path, "answers"))
    pd.testing.assert_frame_equal(again.data, fit.data)
    assert again.r_script() == fit.r_script()


@pytest.mark.slow
@each_fit
def test_the_r_script_of_a_fit_finds_its_coefficients(path, plain_r):
    fit = pg.load(path)
    guard = "if (packageVersion('glmmTMB') < '1.1.8') quit()\n" * (path.stem == "smooth")
    found = plain_r(
        f"{guard}{fit.r_script()}\n"
        "if (!is.object(fit)) fit <- fit$positive\n"
        "b <- if (inherits(fit, 'lm')) coef(fit) else fixef(fit)\n"
        "out('b', if (is.list(b)) b$cond else b)"
    )
    if guard and not found:
        pytest.skip("a smooth needs glmmTMB 1.1.8")
    # The second coefficient is a year's, which is finite in every one of these fits.
    expected = recorded(path, "contents")["fixef"]["estimate"][1]
    assert found["b"]["x"].iloc[1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("file", sorted(HERE.glob("*/analysis.toml")), ids=lambda p: p.parent.name)
def test_an_analysis_file_runs_with_its_exported_index_as_previous(file, tmp_path):
    status, _, err = survey.command("run", file, "--out", tmp_path)
    assert status == 0, err
    for name, columns in recorded(file.with_name("outputs"), "files").items():
        assert (tmp_path / name).is_file()
        if columns:
            assert [each for each in pd.read_csv(tmp_path / name) if each in columns] == columns
    before = pd.read_csv(file.with_name("index.csv"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "index.csv")[before.columns], before)
    revision = pd.read_csv(tmp_path / "revision.csv")
    assert list(revision["previous"]) == pytest.approx(list(before["estimate"]))
    rows = [
        pd.read_csv(folder / "ss3.txt", sep=r"\s+", comment="#", header=None)
        for folder in (tmp_path, file.parent)
    ]
    pd.testing.assert_frame_equal(*rows)
