"""The whole job as a user meets it: a file, a cold process, and a report."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool

from .measure import peak_memory, timed

FORMULA = "catch ~ year + month + area + depth + offset(log(hooks)) + (1|vessel)"
OPTIONS = "--family tweedie --factors year,month --turnover vessel=year --time year"


def _logbook(folder: str, rows: int) -> Path:
    file = Path(folder, "logbook.csv")
    pg.simulate_logbook(records=rows, years=20, vessels=60).to_csv(file, index=False)
    return file


def _cold(*arguments: object) -> dict[str, Any]:
    """One run of the command, with its R workers."""
    pool.close()
    command = [sys.executable, "-m", "pyglmmtmb", *map(str, arguments)]
    with peak_memory(own=False) as peak:
        _, seconds = timed(partial(subprocess.run, command, check=True, capture_output=True))
    return {"seconds": seconds, "GB": peak[0]}


def _index(file: Path, *more: object) -> dict[str, Any]:
    return _cold("index", file, "--formula", FORMULA, *OPTIONS.split(), *more)


def whole() -> Iterator[dict[str, Any]]:
    """The command on 100,000 records, from the file to the index and to the report."""
    rows = 100_000
    with tempfile.TemporaryDirectory() as folder:
        file, out = _logbook(folder, rows), Path(folder, "out")
        yield {"what": "file to index", "rows": rows, **_index(file)}
        yield {"what": "file to report", "rows": rows, **_index(file, "--out", out)}
        index = pg.index(pg.load(out / "model.fit"), "year")
        with peak_memory() as peak:
            _, seconds = timed(partial(pg.report, index, Path(folder, "report.html")))
        yield {"what": "report alone", "rows": rows, "seconds": seconds, "GB": peak[0]}


def whole_million() -> Iterator[dict[str, Any]]:
    """The command on a million records, from the file to the report."""
    rows = 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        found = _index(_logbook(folder, rows), "--out", Path(folder, "out"))
        yield {"what": "file to report", "rows": rows, **found}
