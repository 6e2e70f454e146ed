"""Fixtures shared by the whole suite. Every test runs real R; without it they fail."""

import base64
import html
import io
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool
from pyglmmtmb.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")

TWEEDIE = "catch ~ year + area + depth + offset(log(hooks)) + (1|vessel)"


def pytest_addoption(parser):
    parser.addoption("--data", help="the folder of public data sets with published results")


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("it needs a POSIX system")


@pytest.fixture(autouse=True)
def no_figure_is_left_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def new_workers():
    """A worker keeps the environment that it started in."""
    pool.close()
    yield
    pool.close()


@pytest.fixture(scope="session")
def shared_data(request):
    folder = request.config.getoption("--data")
    if not folder:
        pytest.skip("the public data sets are not part of the project: pass --data=FOLDER")
    return Path(folder)


@pytest.fixture(scope="session")
def plain_r(tmp_path_factory):
    """Run R code in a fresh Rscript. Frames go in by name; out(name, x) sends a table back."""

    def run(code, **frames):
        folder = tmp_path_factory.mktemp("r")
        lines = [
            "suppressMessages({library(lme4); library(glmmTMB); library(splines)})",
            "out <- function(name, x) write.csv(x, paste0(name, '.out'))",
        ]
        for name, frame in frames.items():
            frame.to_csv(folder / f"{name}.csv", index=False)
            lines.append(f"{name} <- read.csv('{name}.csv', stringsAsFactors = TRUE)")
        (folder / "script.R").write_text("\n".join([*lines, code]))
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.out")}

    return run


@pytest.fixture(scope="session")
def positive(logbook):
    """The simulated logbook's records with a catch, and their catch per 1,000 hooks."""
    caught = logbook[logbook["catch"] > 0]
    return caught.assign(cpue=1000 * caught["catch"] / caught["hooks"])


@pytest.fixture(scope="session")
def logbook():
    """A simulated longline logbook. Copy it before changing it."""
    return pg.simulate_logbook(records=800, years=6, vessels=12, seed=1)


@pytest.fixture(scope="session")
def tweedie_fit(logbook):
    return pg.fit(TWEEDIE, logbook, family="tweedie", factors=["year"])


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    @property
    def failure(self):
        assert self.status != 0
        assert self.out == ""
        assert "Traceback" not in self.err and "fault in pyglmmtmb" not in self.err
        return self.err[self.err.index("error: ") :]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """The command, run in this process, since a new one must start R again."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def records(logbook, tmp_path):
    """The simulated sets that caught something, also saved as log.csv."""
    caught = logbook[logbook["catch"] > 0].reset_index(drop=True)
    caught.to_csv(tmp_path / "log.csv", index=False)
    return caught.assign(rate=lambda d: d["catch"] / d.hooks)


@pytest.fixture(scope="session")
def words_in():
    """All the text of a file, with that of a Word file's parts and of a page's figures."""

    def read(path):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                parts = [archive.read(name) for name in archive.namelist() if "media/" not in name]
            return html.unescape(b"\n".join(parts).decode("utf-8", "replace"))
        text, image = path.read_text("utf-8"), 'base64,([^"]*)'
        figures = (base64.b64decode(each).decode() for each in re.findall(image, text))
        labels = (each for svg in figures for each in re.findall("<text[^>]*>(.*?)</text>", svg))
        return html.unescape("\n".join((re.sub(image, "", text), *labels)))

    return read
