"""The help, and the demo."""

import io
from importlib import metadata
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import pyglmmtmb as pg


def test_version_and_help(command):
    assert command("--version").out == f"pyglmmtmb {metadata.version('pyglmmtmb')}\n"
    assert pg.__version__ == metadata.version("pyglmmtmb")
    assert "doctor" in command().out
    assert "--formula" in command("index", "--help").out
    assert command("indx").status == 2


def test_the_demo_ends_with_a_report(command):
    done = command("demo", "--out", "out")
    assert done.status == 0, done.err
    assert "simulated" in done.out
    shown = pd.read_csv(io.StringIO(done.out.split("\n\n")[1]), sep=r"\s+")
    logbook = pg.simulate_logbook()
    assert_allclose(shown.truth, list(logbook.attrs["truth"].values()), atol=5e-4)
    nominal = (logbook["catch"] / logbook.hooks).groupby(logbook.year).mean()
    assert_allclose(shown.nominal, nominal / nominal.mean(), atol=5e-4)
    errors = shown[["index", "nominal"]].sub(shown.truth, axis=0).abs().mean()
    assert errors["index"] < errors["nominal"] / 2
    saved = pg.read_logbook("out/simulated_logbook.csv")
    pd.testing.assert_frame_equal(saved, logbook, check_dtype=False)
    assert done.err.rstrip().endswith("report.html")
    for name in ("report.html", "ss3.txt", "summary.txt"):
        assert "simulated" in Path("out", name).read_text(encoding="utf-8")
