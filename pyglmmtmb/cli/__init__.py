"""The `pyglmmtmb` command. Results go to stdout, and all else to stderr."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import Error, FitWarning
from .console import console

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 failed, 2 misused, 130 interrupted."""
    console.reset()
    # Left to read them itself, click on Windows would take the formula ~1 for a home folder.
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings(), _terminating_gently():
            from .commands import app

            warnings.simplefilter("always", FitWarning)
            warnings.showwarning = lambda message, *_, **__: console.warning(str(message))
            status = app(args=arguments, prog_name="pyglmmtmb", standalone_mode=False) or 0
    except KeyboardInterrupt:
        status = 130
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else 1
    except Exception as error:
        if os.environ.get("PYGLMMTMB_TRACEBACK"):
            raise
        return _failed(error)
    if status == 130:
        console.error("Interrupted.")
    return int(status)


def _failed(error: Exception) -> int:
    if isinstance(error, Error):
        console.error(str(error))
    elif isinstance(error, MemoryError):
        console.error("Out of memory. Use fewer records or terms, or a larger machine.")
    # typer's usage errors are click's or its own, according to its version.
    elif hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "pyglmmtmb")
        console.error(f"{error.format_message()} See `{command} --help`.", hints=False)
        return 2
    else:
        console.error(
            f"{type(error).__name__}: {error}\nThis is a fault in pyglmmtmb. Run it again with "
            "PYGLMMTMB_TRACEBACK=1 set, and report what that prints."
        )
    return 1


@contextmanager
def _terminating_gently() -> Iterator[None]:
    """A scheduler's SIGTERM unwinds like Ctrl-C, so that no worker or scratch file is left."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    earlier = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
