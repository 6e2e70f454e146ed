"""Each paper's example runs from any folder, and finds the truth of its simulation."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from validation import published
from validation.arithmetic.exact import series
from validation.simulators import growth, toothfish

EXAMPLES = Path(__file__).parents[2] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def example(name):
        monkeypatch.chdir(tmp_path)
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert capsys.readouterr().out.startswith("Simulated data")
        return names

    return example


def assert_near(index, truth):
    table = series(index).reindex(truth.index)
    assert (abs(table["estimate"] - truth) < 4 * table["se"]).all()


def test_abalone(run):
    names = run("abalone")
    assert names["kept"].audit["removed"].tolist() == [40, 7, 5, 7]
    assert_near(names["index"], published.cells("abalone_2b", "zone"))


@pytest.mark.slow
def test_victoria(run):
    assert_near(run("victoria")["index"], published.table("victoria_5")["glmm"])


def test_tristan(run):
    names, table = run("tristan"), published.table("tristan_2a")
    np.testing.assert_allclose(names["k"], table["k"])
    assert_near(names["index"], table["standardised"])


def test_growth(run):
    joint = run("growth")["joint"]
    assert_near(growth.joint_index(joint), growth.combined(seed=1).truth)


@pytest.mark.slow
def test_toothfish(run):
    assert_near(toothfish.index(run("toothfish")["fit"]), toothfish.longline(size=0.01).truth)


@pytest.mark.slow
def test_survey(run):
    names = run("survey")
    assert_near(names["index"], names["survey"].truth)
    assert Path("survey_map.png").is_file()
