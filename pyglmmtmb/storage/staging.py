"""Writing several files as one, so that a failure never leaves new ones among old ones."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import DataError
from ..spec.options import PathLike
from .files import advice, move


@dataclass
class Stage:
    """New files go in `path`. Files of `folder` that are named in `obsolete` go when they land."""

    folder: Path
    path: Path
    obsolete: set[str] = field(default_factory=set)

    def write(self, name: str, text: str) -> None:
        self.file(name).write_bytes(text.encode("utf-8"))

    def file(self, name: str) -> Path:
        """Where to write `name`, which may be in a folder, as in "confidential/model.fit"."""
        (self.path / name).parent.mkdir(exist_ok=True)
        return self.path / name

    def names(self) -> list[str]:
        files = (file for file in self.path.rglob("*") if file.is_file())
        return sorted(file.relative_to(self.path).as_posix() for file in files)


@contextmanager
def together(folder: PathLike) -> Iterator[Stage]:
    """Yield a stage, and move its files into `folder` if the block succeeds."""
    target = Path(folder).expanduser()
    created = [path for path in (target, *target.parents) if not os.path.lexists(path)]
    scratch = None
    try:
        target.mkdir(parents=True, exist_ok=True)
        # Not mkdtemp: on Windows, files made there stay unreadable to others once moved out.
        scratch = target / f".writing-{uuid.uuid4().hex[:12]}"
        stage = Stage(target, scratch / "new")
        stage.path.mkdir(parents=True)
        yield stage
        _land(stage, scratch / "old")
        shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        cause = "it is a file" if target.is_file() else error.strerror or error
        raise DataError(
            f"Could not write to the folder {target}: {cause}. Any earlier files there are "
            f"unchanged. {advice(error)}"
        ) from error
    finally:
        if scratch:
            shutil.rmtree(scratch / "new", ignore_errors=True)
            # Only if empty: an earlier file that could not be put back must not be lost.
            created = [scratch / "old", scratch, *created]
        _remove_empty(created)


def _land(stage: Stage, aside: Path) -> None:
    """Every old file leaves before any new one arrives, so even a power cut cannot mix them."""
    names = stage.names()
    for name in names:
        if (stage.folder / name).is_dir():
            raise IsADirectoryError(f"{name} is a folder")
        with (stage.path / name).open("rb+") as written:
            os.fsync(written.fileno())
    aside.mkdir()
    old = [name for name in sorted({*names, *stage.obsolete}) if (stage.folder / name).is_file()]
    moves = [(stage.folder / name, aside / name.replace("/", "-")) for name in old]
    moves += [(stage.path / name, stage.folder / name) for name in names]
    begun = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(exist_ok=True)
            begun.append((source, destination))
            move(source, destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                move(destination, source)
        raise


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
