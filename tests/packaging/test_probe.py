"""The probe and its remedies, on installations that are laid out broken."""

import os
import shlex
import shutil
import struct
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest

from pyglmmtmb.bridge import locate, probe, remedies
from pyglmmtmb.errors import RUnavailableError

linux = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere R is found off the PATH")


def rscript(code):
    return subprocess.check_output(["Rscript", "--default-packages=base", "-e", code], text=True)


@pytest.fixture
def look(tmp_path, monkeypatch):
    """Probe a Python that has only these distributions, with these environment variables."""

    def run(installed, pip=True, **variables):
        site = tmp_path / "site"
        for name, version in installed.items():
            info = site / f"{name.replace('-', '_')}-{version}.dist-info"
            info.mkdir(parents=True, exist_ok=True)
            (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        for name in ("R_HOME", "UV"):
            monkeypatch.delenv(name, raising=False)
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(remedies, "find_spec", lambda name: pip)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "path", [str(site), *(p for p in sys.path if "-packages" not in p)])
            return probe.probe()

    return run


@pytest.fixture
def tools(tmp_path):
    """A PATH on which these programs alone are found."""

    def make(*names):
        (folder := tmp_path / "tools").mkdir()
        for name in names:
            (folder / name).symlink_to(shutil.which("true"))
        return folder

    return make


def on(platform, module, monkeypatch, **changed):
    monkeypatch.setattr(
        module, "sys", SimpleNamespace(**vars(sys) | changed | {"platform": platform})
    )


def test_it_finds_what_r_says_of_itself():
    home, version = rscript("cat(R.home(), format(getRversion()), sep = '\\n')").splitlines()
    found = probe.require()
    assert found.r_home.samefile(home) and found.r_version == version
    assert found.rpy2_version == metadata.version("rpy2")


def test_it_does_not_import_rpy2():
    code = "import sys, pyglmmtmb.bridge.probe as p; p.require(); print('rpy2' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@linux
def test_no_r(look, tools):
    found = look({"rpy2": "3.5.17"}, PATH=tools("apt-get"))
    (problem,) = found.problems
    assert not found.ok and found.r_home is None
    assert problem.command.endswith("install -y r-base-core r-cran-glmmtmb r-cran-lme4")


@pytest.mark.posix
def test_r_off_the_path_on_macos(look, tools, monkeypatch):
    home, launcher = Path(rscript("cat(R.home())")), shutil.which("R")
    # R's launcher is a shell script, which needs these.
    (path := tools()).joinpath("uname").symlink_to(shutil.which("uname"))
    on("darwin", locate, monkeypatch)
    monkeypatch.setattr(locate, "MACOS_LAUNCHERS", (str(path / "absent"), launcher))
    assert look({}, PATH=path).r_home.samefile(home)


@linux
def test_the_newest_r_off_the_path_on_windows(look, tools, r_layout, tmp_path):
    r_layout("4.9.1", "all/R/R-4.9.1", "bin/x64/R.dll")
    newest = r_layout("4.10.0", "mine/Programs/R/R-4.10.0", "bin/x64/R.dll")
    (tmp_path / "all/R/R-5.0.0").mkdir()  # What uninstalling leaves.
    folders = {"PROGRAMFILES": tmp_path / "all", "LOCALAPPDATA": tmp_path / "mine"}
    found = look({"rpy2": "3.6.7"}, PATH=tools(), **folders)
    assert found.ok and found.r_home == newest
    assert locate.r_variables(newest)["PATH"].split(os.pathsep)[0] == str(newest / "bin" / "x64")


def mach_o(cpu):
    """From Apple's mach-o/loader.h: MH_MAGIC_64, then the CPU type."""
    return struct.pack("<II", 0xFEEDFACF, cpu | 0x01000000)


def portable_executable(machine):
    """From Microsoft's PE format: the offset at 0x3C leads to the signature and the machine."""
    return (
        b"MZ".ljust(0x3C)
        + struct.pack("<I", 0x80).ljust(0x44)
        + b"PE\0\0"
        + struct.pack("<H", machine)
    )


@pytest.mark.parametrize(
    ("library", "header", "r"),
    [
        ("lib/libR.dylib", mach_o(7), "x86_64"),
        ("lib/libR.dylib", mach_o(12), "arm64"),
        ("bin/x64/R.dll", portable_executable(0x8664), "x86_64"),
        ("bin/R.dll", portable_executable(0xAA64), "arm64"),
    ],
    ids=["Intel Mac", "Apple silicon", "Windows", "Windows on Arm"],
)
def test_r_and_python_for_different_processors(look, r_layout, monkeypatch, library, header, r):
    home = r_layout("4.5.0", "R", library, header)
    for python in ("x86_64", "arm64"):
        monkeypatch.setattr(locate, "python_processor", lambda python=python: python)
        found = look({"rpy2": "3.6.7"}, R_HOME=home)
        assert found.ok == (python == r)
        assert found.ok or f"for {r} and this Python for {python}" in found.problems[0].message


@pytest.mark.posix
@pytest.mark.parametrize("kind", ["absent", "empty", "file"])
def test_the_command_mends_a_wrong_r_home(kind, tmp_path, monkeypatch):
    wrong = tmp_path / "old R"
    if kind == "empty":
        wrong.mkdir()
    elif kind == "file":
        wrong.touch()
    monkeypatch.setenv("R_HOME", str(wrong))
    with pytest.raises(RUnavailableError, match=r"R_HOME is set to .*old R") as caught:
        probe.require()
    command = str(caught.value).splitlines()[-1]
    mended = subprocess.check_output(["sh", "-c", f"{command}; printenv R_HOME"], text=True)
    monkeypatch.setenv("R_HOME", mended.strip())
    assert probe.probe().ok


@pytest.mark.parametrize(
    ("r", "installed", "fatal", "requirement"),
    [
        ("4.2.2", {}, True, "rpy2>=3.5.17,<3.6"),
        ("4.6.1", {}, True, "rpy2>=3.6.7"),
        ("4.2.2", {"rpy2": "3.4.5"}, True, "rpy2>=3.5.17,<3.6"),
        ("4.4.3", {"rpy2": "3.6.6", "rpy2-rinterface": "3.6.7"}, True, "rpy2>=3.5.17,<3.6"),
        ("4.2.2", {"rpy2": "3.5.17", "rpy2-rinterface": "3.6.7"}, True, "rpy2>=3.5.17,<3.6"),
        ("4.6.0", {"rpy2": "3.5.17"}, False, "rpy2>=3.6.7"),
        ("4.10.0", {"rpy2": "3.5.17"}, False, "rpy2>=3.6.7"),
    ],
)
@pytest.mark.posix
def test_a_bad_pair_gets_its_pip_command(look, r_layout, r, installed, fatal, requirement):
    found = look(installed, R_HOME=str(r_layout(r)))
    (problem,) = found.problems
    assert (problem.fatal, found.ok) == (fatal, not fatal)
    words = shlex.split(problem.command)
    assert words[-6:] == [sys.executable, "-m", "pip", "install", "--no-cache-dir", requirement]
    assert ("uninstall" in words) == bool(installed)


@pytest.mark.parametrize(
    ("r", "rpy2"),
    [("4.2.2", "3.5.17"), ("4.5.0", "3.5.17"), ("4.5.0", "3.6.7"), ("4.6.1", "3.10.0")],
)
def test_a_good_pair_has_no_problem(look, r_layout, r, rpy2):
    assert look({"rpy2": rpy2}, R_HOME=str(r_layout(r))).problems == ()


def test_r_without_its_shared_library(look, r_layout):
    home = r_layout("4.5.0")
    (home / "lib" / "libR.so").unlink()
    (problem,) = look({"rpy2": "3.6.7"}, R_HOME=str(home)).problems
    assert problem.fatal and "--enable-R-shlib" in problem.message


@pytest.mark.posix
def test_conda_r_with_another_python_is_advice(look, r_layout, tmp_path):
    prefix = tmp_path / "my env"
    (prefix / "conda-meta").mkdir(parents=True)
    found = look({"rpy2": "3.6.7"}, R_HOME=str(r_layout("4.5.0", "my env/lib/R")))
    (problem,) = found.problems
    assert found.ok and str(prefix) in problem.message
    expected = ["conda", "install", "-p", str(prefix), "-c", "conda-forge", "r-glmmtmb"]
    command = remedies.install_package("glmmTMB", [str(found.r_home / "library")])
    assert shlex.split(command) == expected


@linux
@pytest.mark.parametrize(
    ("programs", "variables", "start"),
    [
        (["uv"], {}, ["uv", "pip", "uninstall", "--python", sys.executable]),
        ([], {"UV": "/opt/uv"}, ["/opt/uv", "pip", "uninstall", "--python", sys.executable]),
        ([], {}, [sys.executable, "-m", "ensurepip", "&&", sys.executable]),
    ],
)
def test_an_environment_without_pip(look, r_layout, tools, programs, variables, start):
    home, path = r_layout("4.6.1"), tools(*programs)
    (problem,) = look({"rpy2": "3.5.17"}, pip=False, R_HOME=home, PATH=path, **variables).problems
    words = shlex.split(problem.command)
    assert words[:5] == start and words[-1] == "rpy2>=3.6.7" and "--no-cache" in words[-2]


@linux
def test_a_uv_project_has_its_lock_changed(look, r_layout, tmp_path, monkeypatch):
    (tmp_path / "uv.lock").touch()
    on("linux", remedies, monkeypatch, prefix=str(tmp_path / ".venv"))
    (problem,) = look({"rpy2": "3.5.17"}, R_HOME=r_layout("4.6.1"), UV="uv").problems
    clean, _, add = map(shlex.split, problem.command.split(" && "))
    assert clean[:4] == ["uv", "cache", "clean", "pyglmmtmb"]
    assert add[:4] == ["uv", "add", "--project", str(tmp_path)] and add[-1] == "rpy2>=3.6.7"


def test_commands_for_powershell(look, r_layout, monkeypatch):
    """The expected text follows PowerShell's about_Quoting_Rules and about_Operators."""
    on("win32", remedies, monkeypatch, executable=r"C:\Users\Seán O'Neill\$env\python.exe")
    (problem,) = look({"rpy2": "3.6.7"}, R_HOME=r_layout("4.4.3")).problems
    pip = r"& 'C:\Users\Seán O''Neill\$env\python.exe' -m pip"
    assert problem.command == (
        f"{pip} uninstall -y rpy2 rpy2-rinterface rpy2-robjects; "
        f"{pip} install --no-cache-dir 'rpy2>=3.5.17,<3.6'"
    )
    assert remedies.use_r(Path("R 4.5")) == "$env:R_HOME = 'R 4.5'"
    assert remedies.use_r(None) == "$env:R_HOME = $null"
