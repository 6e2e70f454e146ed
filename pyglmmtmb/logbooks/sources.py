"""From a path, a list or a pattern to the unpacked content of each file, and its kind."""

from __future__ import annotations

import bz2
import fnmatch
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import DataError, SpecError, listing, suggest
from .notes import Notes
from .options import MAX_BYTES, fold

# The first bytes say what a file is. Its extension often does not.
_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1",
    "R": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\s+\d{6}\s+\d{6}\s",
    "SAS": rb".{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf|HEADER RECORD\*{7}LIB",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "other": rb"7z\xbc\xaf|%PDF|Rar!|\x28\xb5\x2f\xfd|\*\*COMPRESSED\*\*|.{257}ustar( {2})?\0",
}
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_CLUTTER = r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$)|/$"
_DOCUMENTS = r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|docx?|md|html?|xml)$"
_DEEPEST = 3


@dataclass
class Source:
    """A file, or a member of an archive, unpacked."""

    name: str
    content: bytes
    kind: str
    frame: str | None
    """What is left of frame= to choose a table inside it."""

    @property
    def has_frames(self) -> bool:
        """Whether it is of a kind that holds tables by name: R's, or SAS transport."""
        return self.kind == "R" or (self.kind == "SAS" and self.content.startswith(b"HEADER"))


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


def file_names(files: list[Path]) -> list[str]:
    """Each file's name, with as many of its folders as it takes to tell the files apart."""
    parts = [Path(os.path.abspath(file)).parts for file in files]
    depth = 1
    while len({path[-depth:] for path in parts}) < len(parts):
        depth += 1
    return [Path(*path[-depth:]).as_posix() for path in parts]


def choose(names: list[str], frame: str | None, what: str) -> list[str]:
    """The tables or members that frame= names or matches. One alone needs no choosing."""
    if frame is None:
        if len(names) > 1:
            raise DataError(
                f"It holds the {what} {listing(names, 30)}. Pass frame= with one name, or with a "
                "pattern such as '*' to stack those that it matches."
            )
        return names
    if not (found := _named(names, frame)):
        raise DataError(f"frame={frame!r} is none of its {what}. {suggest(frame, names)}")
    return found


def _named(names: list[str], frame: str) -> list[str]:
    if frame in names:
        return [frame]
    spellings = {name: (fold(name), fold(re.split("[/$]", name)[-1])) for name in names}
    alike = [name for name in names if fold(frame) in spellings[name]]
    if len(alike) > 1:
        raise DataError(f"frame={frame!r} could be any of {listing(alike)}. Give one in full.")
    return alike or [name for name in names if fnmatch.filter(spellings[name], fold(frame))]


class Unpacker:
    """Opens files and what is packed in them, to MAX_BYTES between them all."""

    def __init__(self, notes: Notes) -> None:
        self.notes, self.room = notes, MAX_BYTES

    def open(self, file: Path, name: str, frame: str | None) -> list[Source]:
        """The file, or the chosen members if it is an archive."""
        try:
            size = file.stat().st_size
            if not file.is_file():
                raise DataError("It is a folder or a device. Give a file, or a pattern of files.")
            self._check(size)
            content = file.read_bytes()
        except OSError as error:
            advice = "Check the path and its permissions."
            raise DataError(f"{error.strerror or error}: {file}. {advice}") from None
        try:
            return list(self._unpack(name, content, frame, 0))
        except (
            OSError,
            EOFError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            raise DataError(
                "It is compressed, and is damaged, cut short, locked with a password or packed by "
                f"a rare method. Unpack it, or fetch or save it again. ({error})"
            ) from None

    def _check(self, size: int) -> None:
        if size > self.room:
            raise DataError(
                f"It is too large: the limit is {MAX_BYTES / 1e6:,.0f} MB, unpacked, for all the "
                "files together. Save only the columns that the analysis needs."
            )

    def _read(self, stream: Any) -> bytes:
        """Stop at the limit, whatever size the archive declares."""
        content = io.BytesIO()
        with stream:
            while block := stream.read(4_000_000):
                content.write(block)
                self._check(content.tell())
        return content.getvalue()

    def _unpack(self, name: str, content: bytes, frame: str | None, depth: int) -> Iterator[Source]:
        starts = (kind for kind, start in _STARTS.items() if re.match(start, content, re.DOTALL))
        kind = next(starts, "text")
        if kind == "zip":
            archive = zipfile.ZipFile(io.BytesIO(content))
            if {"xl/workbook.xml", "[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                kind = "Excel"
        if kind == "other" or depth > _DEEPEST:
            raise DataError(
                "It is a PDF, or compressed otherwise than by zip, gzip, bzip2 or xz. Unpack it, "
                "or save the table as CSV or xlsx."
            )
        if kind in _OPENERS:
            inner = self._read(_OPENERS[kind](io.BytesIO(content)))
            yield from self._unpack(name, inner, frame, depth + 1)
        elif kind == "zip":
            members, frame = self._members(name, archive.namelist(), frame)
            for member in members:
                self._check(archive.getinfo(member).file_size)
                inner = self._read(archive.open(member))
                yield from self._unpack(f"{name}/{member}", inner, frame, depth + 1)
        else:
            self.room -= len(content)
            yield Source(name, content, kind, frame)

    def _members(
        self, name: str, members: list[str], frame: str | None
    ) -> tuple[list[str], str | None]:
        """Choose members. frame= may go on to a table inside them, as in "survey.rda/sets"."""
        members = sorted({m for m in members if not re.search(_CLUTTER, m)}, key=_natural)
        if documents := [m for m in members if re.search(_DOCUMENTS, m) and m != frame]:
            self.notes.add("file", f"{listing(documents)} in {name} was not read", quiet=True)
        members = [member for member in members if member not in documents]
        if not members:
            raise DataError("It is an archive with no table in it. Check the export.")
        if frame is not None and not _named(members, frame):
            outer, _, inner = frame.rpartition("/")
            if found := (_named(members, outer) if outer else members * (len(members) == 1)):
                return found, inner
            raise DataError(
                f"frame={frame!r} is none of its files. {suggest(frame, members)} A table inside "
                "one of them is named as in 'survey.rda/sets'."
            )
        return choose(members, frame, "files"), "*" if frame == "*" else None
