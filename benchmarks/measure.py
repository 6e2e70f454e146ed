"""Time and peak memory of the package and of plain R."""

from __future__ import annotations

import contextlib
import os
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import pandas as pd
import psutil

import pyglmmtmb as pg
from pyglmmtmb.bridge.pool import pool

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the median of the seconds that it took."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def cpu_seconds() -> float:
    """The processor time so far of this process and its children, with those that have ended."""
    me = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (me, *me.children(recursive=True)))


def resident_gb(*, own: bool = True) -> float:
    """The memory of this process, if `own`, and of all its children."""
    me, total = psutil.Process(), 0
    for process in [me] * own + me.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e9


@contextlib.contextmanager
def peak_memory(*, own: bool = True) -> Iterator[list[float]]:
    """Sample `resident_gb` every 50 ms; the list then holds the peak."""
    peak, done = [resident_gb(own=own)], threading.Event()

    def sample() -> None:
        while not done.wait(0.05):
            peak[0] = max(peak[0], resident_gb(own=own))

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield peak
    finally:
        done.set()
        thread.join()


def warm_worker() -> None:
    """One new worker, which has fitted a tiny model on each engine."""
    pool.close()
    data = pg.simulate_logbook(records=300, years=3).query("catch > 0")
    for family in ("gaussian", "gamma"):
        pg.fit("catch ~ area + (1|vessel)", data, family=family)


def plain_r(
    kind: str, model: pg.Model, data: pd.DataFrame, repeats: int = 1, best: bool = False
) -> tuple[pd.DataFrame, float]:
    """Plain R's coefficients, with its log-likelihood and seconds as columns; and its peak GB.

    With `best`, R has its quickest options in place of the defaults.
    """
    pool.close()
    with tempfile.TemporaryDirectory() as folder, peak_memory(own=False) as peak:
        data.to_csv(Path(folder, "data.csv"), index=False)
        script = str(Path(__file__).with_name("plain.R"))
        arguments = [folder, kind, model.formula, ",".join(model.factors), str(repeats)]
        arguments += [model.zi or "~ 0", "best" if best else "default"]
        # One BLAS thread, as in the package's workers.
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = ["Rscript", script, *arguments]
        subprocess.run(command, check=True, capture_output=True, env=environment)
        return pd.read_csv(Path(folder, "fit.csv"), index_col="term"), peak[0]
