"""Atomic writing, so that a failure never leaves half a file in place of a whole one."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import DataError
from ..spec.options import PathLike


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    target = Path(path).expanduser()
    scratch = target.parent / f".{uuid.uuid4().hex}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        move(scratch, target)
    except OSError as error:
        raise DataError(
            f"Could not write {target}: {error.strerror or error}. Any earlier file there is "
            f"unchanged. {advice(error)}"
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def move(source: Path, destination: Path) -> None:
    """Windows cannot move or replace an open file, and a virus scanner opens each new one."""
    for pause in (0.05, 0.1, 0.25, 0.6):
        with suppress(PermissionError):
            source.replace(destination)
            return
        time.sleep(pause)
    source.replace(destination)


def advice(error: OSError) -> str:
    usual = "Check the path, its permissions and the free space."
    if isinstance(error, PermissionError) and error.filename2:
        name = Path(error.filename2).name
        return f"If {name} is open in another program, such as Excel, close it. {usual}"
    return usual


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text atomically and return the path."""
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode("utf-8"))
    return Path(path).expanduser()
