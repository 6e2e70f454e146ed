"""The commands that mend an installation: for a POSIX shell, or on Windows for PowerShell 5.1."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from .locate import find_r_home, rpy2_requirement

# From 3.6 these hold rpy2's code. Downgrading rpy2 leaves them behind, in the same folder.
RPY2_PARTS = ("rpy2-rinterface", "rpy2-robjects")
DEBIAN_R_HOME = Path("/usr/lib/R")


def install_r(*, again: bool = False) -> str:
    if prefix := conda_prefix(Path(sys.base_prefix)):
        return conda_install(prefix, "r-base", "r-glmmtmb", "r-lme4", again=again)
    if shutil.which("apt-get"):
        return _apt_install("r-base-core", "r-cran-glmmtmb", "r-cran-lme4", again=again)
    if sys.platform == "win32":
        return "winget install RProject.R" + " --force" * again
    if sys.platform == "darwin":
        return "brew reinstall r" if again else "brew install r"
    if shutil.which("dnf"):
        return f"{_sudo()}dnf install R"
    return "conda install -c conda-forge r-base r-glmmtmb r-lme4"


def install_package(package: str, libraries: Sequence[str], *, again: bool = False) -> str:
    """Install an R package where an R with this .libPaths() will find it.

    A .Rprofile such as renv's hides the folders that apt and conda install in.
    """
    home = find_r_home()
    assert home is not None
    searched = {Path(library).resolve() for library in libraries}
    prefix = conda_prefix(home)
    if prefix and (home / "library").resolve() in searched:
        return conda_install(prefix, f"r-{package.lower()}", again=again)
    debian = shutil.which("apt-get") and home.resolve() == DEBIAN_R_HOME
    if debian and DEBIAN_R_HOME / "site-library" in searched:
        return _apt_install(f"r-cran-{package.lower()}", again=again)
    script = Path(__file__).with_name("install_from_cran.R")
    return command(str(home / "bin" / "Rscript"), str(script), package)


def install_rpy2(r_version: str | None, *, again: bool) -> str:
    """Not from a cache, which may hold an rpy2 that was chosen or compiled for another R."""
    python, uv, project = sys.executable, _uv(), Path(sys.prefix).parent
    steps = []
    if uv and (project / "uv.lock").exists():
        # `uv run` would put back the rpy2 of the lock, which comes from cached requirements.
        steps.append([uv, "cache", "clean", "pyglmmtmb", "rpy2", *RPY2_PARTS])
        remove = [uv, "pip", "uninstall", "--python", python]
        add = [uv, "add", "--project", str(project), "--upgrade-package", "rpy2"]
    elif uv and not find_spec("pip"):
        remove = [uv, "pip", "uninstall", "--python", python]
        add = [uv, "pip", "install", "--python", python, "--no-cache"]
    else:
        if not find_spec("pip"):
            steps.append([python, "-m", "ensurepip"])
        remove = [python, "-m", "pip", "uninstall", "-y"]
        add = [python, "-m", "pip", "install", "--no-cache-dir"]
    if again:
        # The two lines own the same files, so one cannot be swapped for the other in one step.
        steps.append([*remove, "rpy2", *RPY2_PARTS])
    steps.append([*add, rpy2_requirement(r_version)])
    return in_turn(*(command(*words) for words in steps))


def use_r(home: Path | None) -> str:
    """Set R_HOME, or with None unset it."""
    if sys.platform == "win32":
        return f"$env:R_HOME = {_powershell_text(str(home)) if home else '$null'}"
    return f"export R_HOME={shlex.quote(str(home))}" if home else "unset R_HOME"


def open_cran() -> str:
    folder = "windows/base" if sys.platform == "win32" else "macosx"
    return command(sys.executable, "-m", "webbrowser", f"https://cran.r-project.org/bin/{folder}/")


def conda_install(prefix: Path, *packages: str, again: bool = False) -> str:
    options = ["--force-reinstall"] * again
    return command("conda", "install", *options, "-p", str(prefix), "-c", "conda-forge", *packages)


def conda_prefix(path: Path) -> Path | None:
    """Return the conda environment that holds a path."""
    path = path.resolve()
    return next((p for p in (path, *path.parents) if os.path.isdir(p / "conda-meta")), None)


def command(*words: str) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    quoted = (w if re.fullmatch(r"[\w:\\/.-]+", w) else _powershell_text(w) for w in words)
    line = " ".join(quoted)
    # Without the call operator, a quoted program is only a piece of text.
    return f"& {line}" if line.startswith("'") else line


def in_turn(*commands: str) -> str:
    """PowerShell 5.1, the one that comes with Windows, has no &&."""
    return ("; " if sys.platform == "win32" else " && ").join(commands)


def _powershell_text(text: str) -> str:
    """PowerShell takes curly single quotes for straight ones."""
    return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", text) + "'"


def _uv() -> str | None:
    """uv names itself in UV for the programs that it runs."""
    return "uv" if shutil.which("uv") else os.environ.get("UV")


def _apt_install(*packages: str, again: bool) -> str:
    install = command("apt-get", "install", *["--reinstall"] * again, "-y", *packages)
    return in_turn(f"{_sudo()}apt-get update", _sudo() + install)


def _sudo() -> str:
    return "" if hasattr(os, "geteuid") and os.geteuid() == 0 else "sudo "
