"""The commands that make would run, and the scripts' answers to wrong arguments."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.posix

CHECKOUT = Path(__file__).parents[2]
# Without the variables of a make that may be running these tests.
ENVIRONMENT = {"PATH": os.environ["PATH"]}


@pytest.fixture
def planned(tmp_path):
    """The words of a target's last command, in a checkout with nothing beside it."""
    (tmp_path / "clone").mkdir()
    shutil.copy(CHECKOUT / "Makefile", tmp_path / "clone")

    def run(*arguments):
        command = ["make", "--dry-run", *arguments]
        lines = subprocess.check_output(command, cwd=tmp_path / "clone", env=ENVIRONMENT, text=True)
        return shlex.split(lines.splitlines()[-1])

    return run


@pytest.mark.parametrize("target", ["test", "parity", "validate"])
def test_data_is_passed_only_when_there_is_some(planned, tmp_path, target):
    assert not any(word.startswith("--data") for word in planned(target))
    assert "--data=my data" in planned(target, "DATA=my data")
    (tmp_path / "shared" / "data").mkdir(parents=True)
    assert "--data=../shared/data" in planned(target)


@pytest.mark.parametrize(
    ("script", "argument", "advice"),
    [
        ("setup.sh", "--test", "[--dev]"),
        ("test-matrix.sh", "trixy", "Choose from: bookworm trixie testing."),
    ],
)
def test_a_wrong_argument_stops_a_script_before_it_installs(script, argument, advice):
    command = ["bash", CHECKOUT / "scripts" / script, argument]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 2 and advice in done.stderr
