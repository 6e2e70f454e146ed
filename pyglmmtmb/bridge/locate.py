"""Where R is and what it is, read from its files without starting it.

The build hook loads this file on its own, so it uses only the standard library.
"""

from __future__ import annotations

import os
import platform
import re
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

# rpy2 3.6 calls R_getVar, which R has from 4.5; rpy2 3.5 is not supported on R 4.6.
FIRST_R_FOR_NEW_RPY2 = (4, 5)
FIRST_R_BEYOND_OLD_RPY2 = (4, 6)
# CRAN's and Homebrew's. A program that is started from the Dock has none of them on its PATH.
MACOS_LAUNCHERS = (
    "/Library/Frameworks/R.framework/Resources/bin/R",
    "/opt/homebrew/bin/R",
    "/usr/local/bin/R",
)
_LIBRARIES = ("lib/libR.so", "lib/libR.dylib", "bin/x64/R.dll", "bin/R.dll", "bin/i386/R.dll")
# The CPU types of a Mach-O header, and the machine types of a PE header.
_PROCESSORS = {
    0x01000007: "x86_64",
    0x0100000C: "arm64",
    0x8664: "x86_64",
    0xAA64: "arm64",
    0x014C: "i386",
}


def find_r_home() -> Path | None:
    named = os.environ.get("R_HOME")
    return Path(named) if named else default_r_home()


def default_r_home() -> Path | None:
    """The R on the PATH, or else the one that an installer left off it."""
    first = _ask_home("R")
    if read_r_version(first):
        return first
    return next(filter(read_r_version, _installed_homes()), first)


def read_r_version(home: Path | None) -> str | None:
    """Read R's version, such as "4.2.2", from its base package."""
    if home is None:
        return None
    match = re.search(r"^Version:\s*(\d+\.\d+\S*)", _text(home / "library/base/DESCRIPTION"), re.M)
    return match[1] if match else None


def rpy2_requirement(r_version: str | None) -> str:
    """Return the pip requirement for the rpy2 releases that work with this version of R."""
    if r_version and release(r_version) < FIRST_R_FOR_NEW_RPY2:
        return "rpy2>=3.5.17,<3.6"
    if r_version and release(r_version) >= FIRST_R_BEYOND_OLD_RPY2:
        return "rpy2>=3.6.7"
    return "rpy2>=3.5.17"


def release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def shared_library(home: Path) -> Path | None:
    """The library that rpy2 loads."""
    return next((home / name for name in _LIBRARIES if (home / name).exists()), None)


def r_variables(home: Path) -> dict[str, str]:
    """The environment that R's own launcher would give it. An embedded R has no launcher."""
    variables = {"R_HOME": str(home)}
    for name, value in re.findall(
        r"^(R_(?:SHARE|INCLUDE|DOC)_DIR)=(.+)", _text(home / "bin/R"), re.M
    ):
        folder = "".join(shlex.split(value))
        if os.path.isdir(folder):
            variables[name] = folder
    # R's packages, stats among them, need the BLAS and LAPACK that lie beside its library.
    library = shared_library(home)
    if library and library.suffix != ".dylib":
        name = "PATH" if library.suffix == ".dll" else "LD_LIBRARY_PATH"
        variables[name] = os.pathsep.join(filter(None, (str(library.parent), os.getenv(name))))
    return variables


def r_processor(home: Path) -> str | None:
    """What R was compiled for, on macOS and Windows, which both run programs of other kinds."""
    library = shared_library(home)
    header = _text(library, 4096).encode("latin-1") if library else b""
    code = b""
    if header.startswith(b"\xcf\xfa\xed\xfe"):
        code = header[4:8]
    elif header.startswith(b"MZ"):
        start = int.from_bytes(header[60:64], "little") + 4
        code = header[start : start + 2]
    return _PROCESSORS.get(int.from_bytes(code, "little"))


def python_processor() -> str:
    """On Windows, platform.machine() is the computer's, even when Python is emulated."""
    windows = {"win-amd64": "x86_64", "win-arm64": "arm64", "win32": "i386"}
    return windows.get(sysconfig.get_platform(), platform.machine())


def _text(path: Path, size: int = -1) -> str:
    try:
        with path.open("rb") as stream:
            return stream.read(size).decode("latin-1")
    except OSError:
        return ""


def _ask_home(launcher: str) -> Path | None:
    """The launcher answers this itself, without starting R or reading a .Rprofile."""
    environment = {name: value for name, value in os.environ.items() if name != "R_HOME"}
    try:
        answer = subprocess.check_output(
            [launcher, "RHOME"],
            env=environment,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=30,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    # Not os.fsdecode, which on Windows refuses an answer in the ANSI code page.
    lines = answer.decode(sys.getfilesystemencoding(), "surrogateescape").strip().splitlines()
    return Path(lines[-1].strip()) if lines else None


def _installed_homes() -> Iterator[Path | None]:
    if sys.platform == "darwin":
        yield from map(_ask_home, MACOS_LAUNCHERS)
    homes = _registered_homes()
    # Windows's installer may be told to leave the registry alone.
    for variable, pattern in (("PROGRAMFILES", "R/R-*"), ("LOCALAPPDATA", "Programs/R/R-*")):
        if folder := os.environ.get(variable):
            homes += Path(folder).glob(pattern)
    yield from sorted(homes, key=lambda home: release(read_r_version(home) or ""), reverse=True)


def _registered_homes() -> list[Path]:
    homes: list[Path] = []
    if sys.platform == "win32":
        import winreg

        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            try:
                with winreg.OpenKeyEx(hive, r"Software\R-core\R") as key:
                    for number in range(winreg.QueryInfoKey(key)[0]):
                        with winreg.OpenKeyEx(key, winreg.EnumKey(key, number)) as version:
                            homes.append(Path(winreg.QueryValueEx(version, "InstallPath")[0]))
            except OSError:
                continue
    return homes
