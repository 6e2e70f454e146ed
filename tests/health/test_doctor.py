"""The doctor, on a healthy machine and on ones that are really broken."""

import subprocess
import sys

import pytest

import pyglmmtmb as pg


def test_a_healthy_machine(command):
    health = pg.doctor()
    assert health.ok, health
    script = "cat(as.character(getRversion()), as.character(packageVersion('glmmTMB')))"
    said = subprocess.check_output(["Rscript", "-e", script], text=True)
    assert said.split() == [health.versions["R"], health.versions["glmmTMB"]]
    done = command("doctor")
    assert done.status == 0
    assert done.out.count("equals the closed form") == 4
    assert "in API mode" in done.out or "in ABI mode" in done.out


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere R is found off the PATH")
def test_without_r(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    done = command("doctor")
    assert done.status == 1
    assert "R was not found" in done.out and "Run:" in done.out


def test_with_a_wrong_r_home(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    health = pg.doctor()
    assert not health.ok
    assert health.findings[-1].command.startswith(("export R_HOME=", "$env:R_HOME = "))


def test_with_a_damaged_rpy2(monkeypatch, tmp_path, new_workers):
    (tmp_path / "rpy2.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    monkeypatch.syspath_prepend(tmp_path)
    last = pg.doctor().findings[-1]
    assert (last.subject, last.verdict) == ("rpy2", "broken")
    assert "R_getVar" in last.detail and "pip install --no-cache-dir" in last.command


def test_with_a_damaged_package(monkeypatch, tmp_path, new_workers):
    (tmp_path / "glmmTMB").mkdir()
    (tmp_path / "glmmTMB" / "DESCRIPTION").write_text("Package: glmmTMB\nVersion: 1.1.5\n")
    monkeypatch.setenv("R_LIBS", str(tmp_path))
    health = pg.doctor()
    (broken,) = (finding for finding in health.findings if finding.verdict == "broken")
    assert broken.subject == "glmmTMB" and "glmmtmb" in broken.command.lower()
    assert repr(health).count("equals the closed form") == 3
