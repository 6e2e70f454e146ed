"""What is wrong with R and rpy2, found without starting either, and how to mend it."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

from ..errors import RUnavailableError
from . import locate, remedies
from .locate import read_r_version, release

_NEW_RPY2 = (3, 6)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A fault of the installation and the command that mends it. No fit runs past a fatal one."""

    message: str
    command: str
    fatal: bool = True

    def __str__(self) -> str:
        return f"{self.message} Run:\n    {self.command}"


@dataclass(frozen=True, kw_only=True)
class Installation:
    """What was found, with None for what was not. `rpy2_parts` pairs names with versions."""

    r_home: Path | None
    r_version: str | None
    rpy2_version: str | None
    rpy2_parts: tuple[tuple[str, str], ...]
    problems: tuple[Problem, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether R can be started: there is advice at worst."""
        return not any(problem.fatal for problem in self.problems)


def probe() -> Installation:
    """Report the R that rpy2 would start, rpy2's version, and the problems of the pair."""
    home = locate.find_r_home()
    parts = ((name, _installed_version(name)) for name in remedies.RPY2_PARTS)
    found = Installation(
        r_home=home,
        r_version=read_r_version(home),
        rpy2_version=_installed_version("rpy2"),
        rpy2_parts=tuple((name, version) for name, version in parts if version),
    )
    problems = (_r_problem(home), _conda_problem(home), _rpy2_problem(found))
    return replace(found, problems=tuple(problem for problem in problems if problem))


def require() -> Installation:
    """Return `probe()`, or raise RUnavailableError with every fatal problem and its remedy."""
    found = probe()
    if not found.ok:
        raise RUnavailableError("\n".join(str(each) for each in found.problems if each.fatal))
    return found


def _r_problem(home: Path | None) -> Problem | None:
    if home is None:
        message = "R was not found in R_HOME, on the PATH, or where its installers put it."
        return Problem(message=message, command=remedies.install_r())
    if read_r_version(home) is None:
        if not os.environ.get("R_HOME"):
            message = f"The R on the PATH gives its home as {home}, but R's files are not there."
            return Problem(message=message, command=remedies.install_r(again=True))
        message = f"R_HOME is set to {home}, which is not the home folder of an R."
        other = locate.default_r_home()
        if read_r_version(other):
            message += f" There is one in {other}."
            return Problem(message=message, command=remedies.use_r(other))
        command = remedies.in_turn(remedies.use_r(None), remedies.install_r())
        return Problem(message=message, command=command)
    if locate.shared_library(home) is None:
        message = (
            f"The R in {home} has no shared library (libR or R.dll), which rpy2 needs. "
            "Build it with --enable-R-shlib, or use a packaged R."
        )
        return Problem(message=message, command=remedies.install_r(again=True))
    r, python = locate.r_processor(home), locate.python_processor()
    if r and r != python:
        message = (
            f"The R in {home} is built for {r} and this Python for {python}, so Python cannot "
            f"load it. Use a Python for {r}, or install R for {python} from CRAN."
        )
        return Problem(message=message, command=remedies.open_cran())
    return None


def _conda_problem(home: Path | None) -> Problem | None:
    """Advise when R and Python come from different places and may load each other's libraries."""
    if home is None or read_r_version(home) is None:
        return None
    r_prefix, python_prefix = map(remedies.conda_prefix, (home, Path(sys.base_prefix)))
    if r_prefix == python_prefix:
        return None
    risk = "Their compiled libraries can clash, so that R or its packages fail to load."
    if python_prefix:
        message = f"Python is from the conda environment {python_prefix}, but R is in {home}."
        own = python_prefix / "lib" / "R"
        command = remedies.use_r(own)
        if read_r_version(own) is None:
            command = remedies.in_turn(remedies.install_r(), command)
    else:
        message = f"R is from the conda environment {r_prefix}, but Python is not."
        if read_r_version(remedies.DEBIAN_R_HOME):
            command = remedies.use_r(remedies.DEBIAN_R_HOME)
        else:
            assert r_prefix is not None
            message += " Install pyglmmtmb in that environment."
            command = remedies.conda_install(r_prefix, "python", "pip", "rpy2")
    return Problem(message=f"{message} {risk}", command=command, fatal=False)


def _rpy2_problem(found: Installation) -> Problem | None:
    rpy2, r = found.rpy2_version, found.r_version
    command = remedies.install_rpy2(r, again=bool(rpy2 or found.rpy2_parts))
    if rpy2 is None:
        return Problem(message="rpy2 is not installed.", command=command)
    new = release(rpy2) >= _NEW_RPY2
    if release(rpy2) < (3, 5):
        return Problem(message=f"rpy2 {rpy2} is too old.", command=command)
    if not new and found.rpy2_parts:
        parts = " and ".join(f"{name} {version}" for name, version in found.rpy2_parts)
        message = f"rpy2 {rpy2} is installed together with {parts}, which belong to a later rpy2."
        return Problem(message=message, command=command)
    if r and new and release(r) < locate.FIRST_R_FOR_NEW_RPY2:
        message = f"rpy2 {rpy2} needs R 4.5 or later, but this is R {r}."
        return Problem(message=message, command=command)
    if r and not new and release(r) >= locate.FIRST_R_BEYOND_OLD_RPY2:
        message = f"rpy2 {rpy2} is not supported on R {r}, though it may work."
        return Problem(message=message, command=command, fatal=False)
    return None


def _installed_version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
