"""The quick validation passes, and turns red when the package is broken."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from pyglmmtmb.indices import plan
from pyglmmtmb.results import means
from pyglmmtmb.spec.transforms import Transform
from validation import checks, published, recovery, suite
from validation.__main__ import main
from validation.designs import DESIGNS
from validation.scores import COVERAGE, DRIFT, Shortfall
from validation.simulators import abalone, growth, toothfish, tristan, victoria

SOUND, STUDY = DESIGNS["growth-dassen"], recovery.Study(10)
NARROW = replace(SOUND, index=lambda fit: pg.index(fit, "year", at={"length": 70}, level=0.3))


def validate(folder, *arguments):
    status = main(["--quick", "--out", str(folder), *arguments])
    return status, pd.read_csv(folder / "validation.csv", keep_default_na=False)


def test_the_quick_suite_passes_and_cites_every_table(tmp_path, capsys):
    status, table = validate(tmp_path)
    assert table[table["verdict"] == checks.FAIL].to_dict("records") == []
    assert status == 0
    assert set(table["evidence"]) == set(suite.EVIDENCE.values())
    assert table["verdict"].value_counts()[[checks.DISCREPANCY, checks.SKIPPED]].tolist() == [23, 7]
    assert "pass --data FOLDER" in capsys.readouterr().out
    cited = table.loc[table["verdict"].isin([checks.PASS, checks.ROUND_TRIP]), "source"]
    for file in published.FOLDER.glob("*.csv"):
        paper_and_table = published.citation(file.stem).split(", with")[0].split(" (")[0]
        assert cited.str.startswith(paper_and_table).any(), file.name


@pytest.mark.slow
def test_published_results_on_the_public_data(tmp_path, shared_data):
    names = ("swordfish", "haddon", "pcod", "fineroot", "perch")
    status, table = validate(tmp_path, "--data", str(shared_data), "--only", *names)
    assert status == 0
    assert table.loc[table["verdict"] == checks.PASS, "section"].nunique() == 7


def drop_delta(monkeypatch):
    read = means.read_transform
    monkeypatch.setattr(means, "read_transform", lambda *given: replace(read(*given), shift=0.0))


def drop_area_weights(monkeypatch):
    build = plan.build_grid

    def unweighted(*given):
        grid = build(*given)
        return replace(grid, weight=(grid.weight > 0).astype(float))

    monkeypatch.setattr(plan, "build_grid", unweighted)


def drop_back_transform(monkeypatch):
    monkeypatch.setattr(means, "read_transform", lambda response, constants: Transform(response))


@pytest.mark.parametrize(
    ("fault", "wrong_series"), [(drop_delta, 4), (drop_area_weights, 3), (drop_back_transform, 4)]
)
def test_a_broken_index_turns_the_suite_red(tmp_path, monkeypatch, fault, wrong_series):
    fault(monkeypatch)
    status, table = validate(tmp_path, "--only", "arithmetic/tristan")
    failed = table.loc[table["verdict"] == checks.FAIL, "check"]
    assert status == 1
    assert failed.str.contains("standardised series").tolist() == [True] * wrong_series


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize(("column", "section"), [("se", "dassen"), ("log_se", "powerboat")])
def test_wrong_errors_turn_the_suite_red_though_the_limits_are_right(
    tmp_path, monkeypatch, factor, column, section
):
    right = pg.index

    def wrong(*given, **options):
        index = right(*given, **options)
        index.table[column] *= factor
        return index

    monkeypatch.setattr(pg, "index", wrong)
    status, table = validate(tmp_path, "--only", section)
    failed = table.loc[table["verdict"] == checks.FAIL, "check"]
    assert status == 1
    assert failed.str.contains("actual error over stated error").any()
    assert not failed.str.contains("limits").any()


@pytest.mark.parametrize(
    ("worst", "control_helps", "verdict"),
    [
        ({COVERAGE: 20}, True, checks.EXPLAINED),
        ({COVERAGE: 20}, False, checks.FAIL),
        ({COVERAGE: 80}, True, checks.FAIL),
        ({COVERAGE: 100}, True, checks.FAIL),
        ({DRIFT: 20}, True, checks.FAIL),
    ],
)
@pytest.mark.slow
def test_a_miss_is_explained_only_within_its_bound_and_by_a_control_that_passes(
    worst, control_helps, verdict
):
    shortfall = Shortfall("30% limits", SOUND if control_helps else NARROW, worst)
    rows = STUDY.checks(replace(NARROW, shortfall=shortfall))
    missed = [row for row in rows if row.verdict in (checks.FAIL, checks.EXPLAINED)]
    assert [("limits" in row.check, row.verdict) for row in missed] == [(True, verdict)]


def test_a_missing_value_or_label_fails():
    printed = pd.Series({2001: 1.0, 2002: 2.0})
    assert checks.agrees("", "", printed, printed[::-1], 0).verdict == checks.PASS
    for ours in (printed[:1], pd.Series({2001: 1.0, 2002: np.nan}), printed.rename({2002: 2003})):
        assert checks.agrees("", "", printed, ours, 10).verdict == checks.FAIL


@pytest.mark.parametrize(
    ("ours", "verdict"), [(129, checks.DISCREPANCY), (102, checks.FAIL), (500, checks.FAIL)]
)
def test_our_own_error_cannot_pass_as_the_papers(ours, verdict):
    assert checks.contradicts("", "", 102, ours, 0.5, implied=129, note="").verdict == verdict


def test_an_unreadable_data_folder_fails_and_names_the_file(tmp_path):
    status, table = validate(tmp_path, "--data", str(tmp_path), "--only", "pcod")
    assert status == 1
    assert "pcod_survey_qcs.csv" in table["note"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data", "absent"], "is not a folder"),
        (["--replicates", "0"], "10 or more"),
        (["--only", "lobsters"], "arithmetic/growth"),
    ],
)
def test_bad_options_are_refused(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit):
        validate(tmp_path, *arguments)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("simulate", "records", "levels"),
    [
        (abalone.simulate, 42_575, {"year": 32, "diver": 296}),
        (victoria.simulate, 7_278, {"year": 15}),
        (tristan.longline, 7_799, {"year": 13, "area": 10, "month": 8}),
        (tristan.powerboat, 9_018, {"year": 17}),
        (growth.combined, 6_920, {"location": 19}),
        (toothfish.longline, 15_712, {"year": 15, "vessel": 54}),
        (toothfish.trawl, 3_354, {"year": 7, "cruise": 37, "stratum": 15}),
    ],
)
def test_simulators_are_seeded_and_have_the_published_sizes(simulate, records, levels):
    data = simulate(1).data
    assert len(data) == records
    assert data[list(levels)].nunique().to_dict() == levels
    assert data.equals(simulate(1).data)
    assert not data.equals(simulate(2).data)
