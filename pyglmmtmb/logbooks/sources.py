"""From a path, a list or a pattern to the files that it names."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..errors import DataError, SpecError


def find_files(path: object) -> list[Path]:
    """The files that a path, a pattern or a list of either names. A file that exists is itself."""
    many = isinstance(path, Iterable) and not isinstance(path, str | bytes | Mapping)
    many = many and not hasattr(path, "read") and not hasattr(path, "columns")
    given = list(path) if many and isinstance(path, Iterable) else [path]
    if not given:
        raise DataError("The list of files is empty. Check the folder and the pattern.")
    files: dict[str, Path] = {}
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise SpecError(f"read_logbook needs the path of a file, not a {type(item).__name__}.")
        for file in _matching(Path(item).expanduser()):
            if (real := os.path.realpath(file)) in files:
                raise SpecError(f"{file} is named twice, which would double its records.")
            files[real] = file
    return list(files.values())


def _matching(path: Path) -> list[Path]:
    if os.path.lexists(path) or not re.search(r"[*?[]", str(path)):
        return [path]
    # A folder such as "Survey [2011]" is itself too.
    folder = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
    names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)
    found = [folder / name for name in sorted(names, key=_natural)]
    # Excel keeps a lock file, ~$2011.xlsx, beside a workbook that is open.
    found = [file for file in found if file.is_file() and not file.name.startswith("~$")]
    if not found:
        raise DataError(f"No file matches {path}. Check the folder and the pattern.")
    return found


def _natural(name: str) -> str:
    """Sort part2 before part10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
