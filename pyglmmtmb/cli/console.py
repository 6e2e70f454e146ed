"""The two streams. Text goes out as plain text: no markup is read, and no escape gets through."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable
from typing import TextIO

from ..errors import DataError

# Control characters other than tab and line feed, and the marks that reverse a line's direction.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# The library's messages point to Python objects. A run has these as files.
_IN_A_RUN = {
    "pg.logbooks.reading_notes(data) lists these notes": "Notes (all in reading.csv, with --out)",
    "They are listed in fit.dropped": "With --out, they are listed in removed.csv",
    "pg.check(fit)": "the report's checks",
}
CLOSED_PIPE = 141


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: ascii(found[0]).strip("'"), text)


class Console:
    """`spelling` gives the way to write one of the library's keywords in the running command."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.quiet = False
        self.spelling: Callable[[str], str | None] = lambda keyword: None
        self._warned: set[str] = set()

    def result(self, text: str) -> None:
        """Write to stdout, as UTF-8 unless a person is reading, so that it equals the file."""
        stream = sys.stdout
        try:
            if stream is None:
                raise BrokenPipeError
            if stream.isatty() or not hasattr(stream, "buffer"):
                _write(stream, printable(text))
            else:
                stream.flush()
                stream.buffer.write(printable(text).encode("utf-8", "backslashreplace"))
                stream.buffer.flush()
        except OSError as error:
            _abandon(stream)
            # Windows reports a closed pipe as an invalid argument.
            if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:
                raise SystemExit(CLOSED_PIPE) from None
            raise DataError(f"Could not write the result: {error.strerror or error}.") from None

    def progress(self, text: str) -> None:
        if not self.quiet:
            self._aside(text)

    def warning(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._aside(f"warning: {self._reworded(text)}")

    def error(self, text: str, *, hints: bool = True) -> None:
        self._aside(f"error: {self._reworded(text) if hints else text}")

    def _reworded(self, text: str) -> str:
        for python, plain in _IN_A_RUN.items():
            text = text.replace(python, plain)
        if text.startswith("extras."):
            # Its keywords are keys of the table that it names.
            return text
        keywords = dict.fromkeys(re.findall(r"(?<![\w-])([a-z_]+)=(?!=)", text))
        hints = [f"{key}= is {spelt}" for key in keywords if (spelt := self.spelling(key))]
        return f"{text}\n  (Here, {'; '.join(hints)}.)" if hints else text

    def _aside(self, text: str) -> None:
        """Nobody listening on stderr is no reason to lose the results."""
        try:
            if sys.stderr is not None:
                _write(sys.stderr, printable(text) + "\n")
        except OSError:
            _abandon(sys.stderr)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    stream.flush()


def _abandon(stream: TextIO | None) -> None:
    """Or Python would try to flush it again on exit, and complain."""
    with contextlib.suppress(OSError, AttributeError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())  # type: ignore[union-attr]


console = Console()
