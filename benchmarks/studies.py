"""The measurements. Each study yields the rows of one table."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import pyglmmtmb as pg
from pyglmmtmb.bridge.client import versions

from .cases import ABALONE, ABALONE_10, BYCATCH, SMOOTH, TOOTHFISH, VICTORIA, Case
from .fields import cod, fields
from .gams import gam, gam_million
from .measure import peak_memory, plain_r, resident_gb, timed, warm_worker
from .whole import whole, whole_million

Rows = Iterator[dict[str, Any]]


def _fit(case: Case, rows: int, repeats: int) -> tuple[pg.Fit, float, float]:
    data = case.simulate(rows)
    warm_worker()
    with peak_memory() as peak:
        fit, seconds = timed(partial(case.model.fit, data), repeats)
    return fit, seconds, peak[0]


def _against_r(case: Case, repeats: int, best: bool = True) -> dict[str, Any]:
    call = partial(plain_r, case.plain_r, case.model, case.simulate(case.rows))
    theirs, their_gb = call()
    quickest = call(best=True)[0]["seconds"].iloc[0] if best else np.nan
    fit, seconds, gb = _fit(case, case.rows, repeats)
    ours = fit.fixef()
    gaps = {
        "loglik gap": abs(fit.loglik - theirs["loglik"].iloc[0]),
        "estimate gap (SE)": ((ours["estimate"] - theirs["estimate"]) / theirs["se"])
        .abs()
        .max(skipna=False),
        "SE gap": (ours["se"] / theirs["se"] - 1).abs().max(skipna=False),
    }
    agrees = all(gap < most for gap, most in zip(gaps.values(), (1e-3, 0.01, 0.005), strict=True))
    their_seconds = theirs["seconds"].iloc[0]
    return {
        **{"model": case.name, "rows": case.rows, "R s": their_seconds, "package s": seconds},
        **{"ratio": their_seconds / seconds, "R's best s": quickest, "to best": quickest / seconds},
        **{"R GB": their_gb, "package GB": gb},
        **gaps,
        "agrees": agrees,
    }


def speed() -> Rows:
    """The papers' models against the plain R call."""
    for case in (ABALONE, VICTORIA, TOOTHFISH):
        yield _against_r(case, 3)


def bycatch() -> Rows:
    """Zero parts, a covariance structure, another family and a variance at zero, against R."""
    for case in BYCATCH:
        yield _against_r(case, 3)


def smooths() -> Rows:
    """A smooth in a zero-inflated model, against plain glmmTMB if that has smooths."""
    if tuple(map(int, versions()["glmmTMB"].split(".")[:3])) < (1, 1, 9):
        yield {"skipped": "this glmmTMB has no s() of its own"}
    else:
        yield _against_r(SMOOTH, 3)


def large() -> Rows:
    """Ten times the abalone data against plain R, which needs about 6 GB."""
    yield _against_r(ABALONE_10, 1, best=False)


def growth() -> Rows:
    """Time and memory at ten times the rows, as multiples of those at the usual size."""
    for case in (ABALONE, VICTORIA, TOOTHFISH):
        _, seconds, gb = _fit(case, case.rows, 1)
        fit, more_seconds, more_gb = _fit(case, 10 * case.rows, 1)
        yield {
            **{"model": case.name, "rows": fit.nobs, "s": more_seconds, "GB": more_gb},
            **{"time x": more_seconds / seconds, "memory x": more_gb / gb, "agrees": fit.converged},
        }


def million() -> Rows:
    """A Tweedie mixed model of a million records."""
    fit, seconds, gb = _fit(TOOTHFISH, 1_000_000, 1)
    yield {"rows": fit.nobs, "s": seconds, "GB": gb, **fit.family_params, "agrees": fit.converged}


def cells() -> Rows:
    """An index over 100,000 cells: 20 years by 5,000 places."""
    data = pg.simulate_logbook(records=5000, years=20)
    warm_worker()
    formula = "catch ~ year*area + ns(depth, 3) + offset(log(hooks)) + (1|vessel)"
    fit = pg.fit(formula, data, family="tweedie", factors=["year"])
    places = data[["area", "depth", "vessel"]].assign(weight=np.linspace(1, 2, len(data)))
    with peak_memory() as peak:
        work = partial(pg.index, fit, "year", over=places, random="vessel", relative_to="mean")
        _, seconds = timed(work, 3)
    yield {"cells": 20 * len(places), "s": seconds, "GB": peak[0]}


def small() -> Rows:
    """Small fits on a warm worker, against R's own time; and the import, against pandas'."""
    data = pg.simulate_logbook(records=300, years=5).query("catch > 0")
    for kind, terms, family in (
        ("lm", "", "gaussian"),
        ("lmer", " + (1|vessel)", "gaussian"),
        ("gamma", " + (1|vessel)", "gamma"),
    ):
        model = pg.Model(f"catch ~ year + area{terms}", family=family, factors=["year"])
        theirs = plain_r(kind, model, data, 21)[0]["seconds"].iloc[0]
        warm_worker()
        _, seconds = timed(partial(model.fit, data), 21)
        yield {"what": kind, "baseline ms": 1e3 * theirs, "package ms": 1e3 * seconds}
    codes = ("import pandas", "import pandas, pyglmmtmb", "from pyglmmtmb import *")
    commands = (partial(subprocess.run, [sys.executable, "-c", code], check=True) for code in codes)
    pandas, *ours = (1e3 * timed(command, 7)[1] for command in commands)
    for what, ms in zip(("import", "import of every name"), ours, strict=True):
        yield {"what": what, "baseline ms": pandas, "package ms": ms}


def interrupt() -> Rows:
    """How long Ctrl-C takes to return from the middle of a long fit."""
    data = TOOTHFISH.simulate(200_000)
    warm_worker()
    sent: list[float] = []

    def press() -> None:
        sent.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(8, press)
    timer.start()
    try:
        TOOTHFISH.model.fit(data)
    except KeyboardInterrupt:
        yield {"ms": 1e3 * (time.perf_counter() - sent[0])}
    timer.cancel()


def memory() -> Rows:
    """Memory of the caller and its worker over 1,000 Tweedie fits."""
    warm_worker()
    for done in range(1, 1001):
        data = pg.simulate_logbook(records=200, years=3, vessels=8, seed=done)
        pg.fit("catch ~ year + (1|vessel)", data, family="tweedie", factors=["year"])
        if done in (10, 100, 250, 500, 750, 1000):
            yield {"fits": done, "GB": resident_gb(), "worker GB": resident_gb(own=False)}


_ALL: tuple[Callable[..., Rows], ...] = (
    speed, bycatch, smooths, small, cells, interrupt, growth, large, million, memory, gam,
    gam_million, cod, fields, whole, whole_million,
)  # fmt: skip
STUDIES = {each.__name__: each for each in _ALL}
