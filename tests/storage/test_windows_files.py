"""Writing files and reading arguments under Windows's rules, imitated."""

import os
import sys
from pathlib import Path

import pytest

import pyglmmtmb as pg
from pyglmmtmb.cli import commands, main
from pyglmmtmb.storage.files import write_text
from pyglmmtmb.storage.staging import together


def alone(folder):
    write_text(folder / "index.csv", "new")


def staged(folder):
    with together(folder) as stage:
        stage.write("index.csv", "new")


@pytest.mark.parametrize("write", [alone, staged])
def test_a_file_that_another_program_has_open(write, tmp_path, monkeypatch):
    (tmp_path / "index.csv").write_text("old")
    replace, refusals = Path.replace, [100]

    def locked(source, destination):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied", str(source), None, str(destination))
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(pg.DataError, match=r"If index\.csv is open in another program"):
        write(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    refusals[0] = 2  # A virus scanner soon lets go.
    write(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_files_are_staged_with_the_folders_own_permissions(tmp_path):
    (tmp_path / "usual").mkdir()
    with together(tmp_path) as stage:
        modes = {os.stat(path).st_mode for path in (stage.path, stage.path.parent)}
    assert modes == {(tmp_path / "usual").stat().st_mode}


def test_click_is_not_left_to_expand_the_arguments(monkeypatch):
    given = []
    monkeypatch.setattr(commands, "app", lambda args, **_: given.append(args))
    monkeypatch.setattr(sys, "argv", ["pyglmmtmb", "index", "*.csv", "--zi", "~1"])
    assert main() == 0 and given == [["index", "*.csv", "--zi", "~1"]]
