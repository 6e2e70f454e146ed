"""Other people's R set-ups, and the ways of Windows as far as they can be imitated here."""

import _thread
import os
import shlex
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import pyglmmtmb as pg
from pyglmmtmb.bridge import process, remedies
from pyglmmtmb.bridge.client import call
from pyglmmtmb.bridge.pool import pool
from pyglmmtmb.fitting.parallel import Batch

pytestmark = pytest.mark.usefixtures("new_workers")

RECORDS = {"y": [1.0, 2.0, 6.0]}


def mean():
    return pg.fit("y ~ 1", RECORDS).fixef()["estimate"].iloc[0]


@pytest.fixture
def profile(tmp_path, monkeypatch):
    """Work in a project whose .Rprofile is this. A `task_` function there can be called."""

    def write(code):
        (tmp_path / ".Rprofile").write_text(code + "\n", encoding="utf-8")
        monkeypatch.delenv("R_PROFILE_USER", raising=False)
        monkeypatch.chdir(tmp_path)

    return write


@pytest.fixture
def customise(tmp_path, monkeypatch):
    """Run this Python code as each worker starts."""

    def write(code):
        (tmp_path / "sitecustomize.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)

    return write


def test_a_noisy_profile_with_windows_line_ends_and_code_page(profile, customise, tmp_path):
    profile(r"""
        cat("Welcome, \"Ana\", to R\n"); message("- Project loaded. [renv 1.0.7]")
        warning("out of date"); cat(rawToChar(as.raw(c(0x4a, 0xe9, 0x81))), "and no new line")
        Sys.setenv(SKIPPER = rawToChar(as.raw(c(0xc3, 0x81, 0x81))))
        options(OutDec = ",", warn = 2)
        cat("read\n", file = "count", append = TRUE)
    """)
    customise("import os\nos.linesep = '\\r\\n'")
    assert mean() == pytest.approx(3)
    assert (tmp_path / "count").read_text() == "read\n"


@pytest.mark.slow
def test_the_callers_r_starts_under_such_a_profile(profile):
    profile('cat("Welcome\\n"); Sys.setenv(SKIPPER = rawToChar(as.raw(0x81)))')
    code = f"""if True:
        import pyglmmtmb as pg
        print(round(pg.fit("y ~ 1", {RECORDS}).to_r().rx2("coefficients")[0], 9))
    """
    assert b"3.0" in subprocess.check_output([sys.executable, "-c", code]).split()


def test_r_is_set_up_as_its_launcher_would(profile):
    folders = "c(R.home('share'), R.home('include'), R.home('doc'))"
    profile(f"task_folders <- function(request) normalizePath({folders}, mustWork = FALSE)")
    plain = subprocess.check_output(["Rscript", "-e", "writeLines(task_folders())"], text=True)
    assert list(call("folders", {}).value) == plain.splitlines()


def test_text_that_is_not_utf8_comes_back(profile):
    profile("task_name <- function(request) rawToChar(as.raw(c(0x4a, 0x6f, 0x73, 0xe9)))")
    # R spells out a byte that its own code page does not have.
    assert call("name", {}).value[0] in ("Jos\xe9", "Jos<e9>")


@pytest.mark.slow
def test_a_project_library_that_hides_the_others(profile, tmp_path):
    (tmp_path / "renv").mkdir()
    profile('cat("- Project loaded.\\n"); .libPaths("renv", include.site = FALSE)')
    if subprocess.run(["Rscript", "-e", "find.package('glmmTMB')"]).returncode == 0:
        pytest.skip("glmmTMB is in R's own library, which cannot be hidden")
    health = pg.doctor()
    broken = {each.subject: each for each in health.findings if each.verdict == "broken"}
    assert "renv" in broken["glmmTMB"].detail
    # apt and conda would install where this R does not look.
    assert all("Rscript" in each.command for each in broken.values())
    with pytest.raises(pg.RUnavailableError, match=r"Run:\s+.*Rscript.*TMB$"):
        pg.fit("y ~ 1", RECORDS, engine="glmmtmb")


@pytest.mark.posix
def test_the_remedy_makes_a_personal_library(profile, tmp_path, monkeypatch):
    (tmp_path / "sprat").mkdir()
    (tmp_path / "sprat/NAMESPACE").touch()
    (tmp_path / "sprat/DESCRIPTION").write_text("Package: sprat\nVersion: 1.0\n")
    (contrib := tmp_path / "cran/src/contrib").mkdir(parents=True)
    shutil.make_archive(contrib / "sprat_1.0", "gztar", tmp_path, "sprat")
    shutil.copy(tmp_path / "sprat/DESCRIPTION", contrib / "PACKAGES")
    # Root can write anywhere, so the profile says that R's own library is closed.
    profile(f"""
        options(repos = "{(tmp_path / "cran").as_uri()}", pkgType = "source")
        file.access <- function(...) -1
    """)
    monkeypatch.setenv("R_LIBS_USER", str(tmp_path / "my R" / "library"))
    subprocess.run(remedies.install_package("sprat", []), shell=True, check=True)
    assert (tmp_path / "my R/library/sprat/Meta").is_dir()


def test_a_start_that_fails_shows_its_cause(customise):
    customise("import os\nos.write(2, 'no model in Troms\\xf8'.encode())\nos._exit(3)")
    with pytest.raises(pg.RUnavailableError, match=r"status 3\.\s+no model in Troms\xf8$"):
        mean()


def test_a_death_shows_its_cause_and_nothing_older(profile):
    profile("""
        cat("Welcome\\n")
        task_die <- function(request) {
          cat("the model overflowed\\n"); flush.console(); tools::pskill(Sys.getpid(), 15)
        }
    """)
    with pytest.raises(pg.FitError, match=r"simplify the model\.\s+the model overflowed$"):
        call("die", {})


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    """As in a Windows venv, sys.executable starts the real Python as its child."""
    if os.name == "posix":
        script = tmp_path / "launcher"
        script.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
        script.chmod(0o755)
        monkeypatch.setattr(sys, "executable", str(script))


def stall(_=None):
    call("stall", {})


@pytest.mark.parametrize("work", [stall, lambda: Batch().map(stall, [1], "")], ids=["one", "batch"])
def test_jupyters_stop_button_on_windows(profile, launcher, tmp_path, work):
    """There ipykernel calls interrupt_main(), which wakes no wait."""
    profile("""
        task_stall <- function(request) {
          cat(Sys.getpid(), file = "pid"); file.create("busy"); Sys.sleep(60); file.create("done")
        }
    """)
    over = threading.Event()

    def press():
        while not over.wait(0.02):
            if (tmp_path / "busy").exists():
                return _thread.interrupt_main()

    threading.Thread(target=press).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        over.set()
    assert not (tmp_path / "done").exists()
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_memory_is_measured_behind_a_launcher(launcher, monkeypatch):
    # More than any launcher takes, and less than R does.
    monkeypatch.setattr(process, "MOST_BYTES", 30 * 2**20)
    call("versions", {"load": ()})
    assert not pool.workers


def test_a_worker_leaves_with_its_caller_whoever_its_parent_is(monkeypatch):
    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as caller:
        with monkeypatch.context() as patch:
            patch.setattr(os, "getpid", lambda: caller.pid)
            worker = process.Worker()
        try:
            worker.ask("versions", {"load": ()}, None)
            caller.communicate(b"\n")
            assert worker.process.wait(60) == 0 and not Path(worker.scratch).exists()
        finally:
            worker.close()
