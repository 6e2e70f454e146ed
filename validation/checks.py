"""One row of the validation table, and the rules that give it a verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

PASS = "pass"
FAIL = "FAIL"
ROUND_TRIP = "round trip"
DISCREPANCY = "discrepancy in source"
EXPLAINED = "explained"
MEASURED = "measured"
UNCHECKABLE = "cannot be checked"
SKIPPED = "skipped"


@dataclass(frozen=True)
class Check:
    check: str
    source: str
    published: float | str = math.nan
    ours: float | str = math.nan
    tolerance: float = math.nan
    verdict: str = MEASURED
    mc_error: float = math.nan
    note: str = ""


def agrees(
    check: str, source: str, published: Any, ours: Any, tolerance: Any, note: str = ""
) -> Check:
    """Pass if every value is within its tolerance. Of several, the row shows the worst.

    Two Series are matched by label, and a value that only one of them has is a failure.
    """
    labels = None
    if isinstance(published, pd.Series):
        if isinstance(ours, pd.Series):
            published, ours = published.dropna().align(ours.dropna())
        if isinstance(tolerance, pd.Series):
            tolerance = tolerance.reindex(published.index)
        labels = published.index
    wanted, found, allowed = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(each, dtype=float)) for each in (published, ours, tolerance))
    )
    # The small term keeps a value exactly half a printed unit away from failing in binary.
    share = np.abs(found - wanted) / (allowed * (1 + 1e-9) + 1e-300)
    at = int(np.argmax(np.where(np.isnan(share), np.inf, share)))
    if len(share) > 1:
        where = "" if labels is None else f", at {_label(labels[at])}"
        note = f"Worst of {len(share)}{where}. {note}".strip()
    verdict = PASS if share[at] <= 1 else FAIL
    values = (float(each[at]) for each in (wanted, found, allowed))
    return Check(check, source, *values, verdict=verdict, note=note)  # type: ignore[misc,arg-type]


def round_trip(
    check: str, source: str, published: Any, ours: Any, tolerance: Any, note: str = ""
) -> Check:
    """The input was built from the printed figures, and the package must give them back.

    That can show a wrong calculation, but is no independent agreement with the paper.
    """
    row = agrees(check, source, published, ours, tolerance, note)
    return replace(row, verdict=ROUND_TRIP) if row.verdict == PASS else row


def contradicts(
    check: str,
    source: str,
    published: float,
    ours: Any,
    tolerance: float,
    *,
    implied: float,
    note: str,
) -> Check:
    """A printed figure that the paper's other figures contradict.

    Ours must equal what those imply, and differ from the printed one. Anything else is a failure,
    so that a fault of ours cannot hide behind the paper's.
    """
    row = agrees(check, source, implied, ours, tolerance, note)
    confirmed = row.verdict == PASS and abs(float(row.ours) - published) > tolerance
    return replace(row, published=published, verdict=DISCREPANCY if confirmed else FAIL)


def misprint(check: str, source: str, printed: str, meant: str, note: str = "") -> Check:
    """An inconsistency in a paper's words or symbols, found by reading: nothing is computed."""
    return Check(check, source, printed, meant, verdict=DISCREPANCY, note=note)


def uncheckable(check: str, source: str, reason: str) -> Check:
    return Check(check, source, verdict=UNCHECKABLE, note=reason)


def printed(check: str, source: str, text: str, ours: Any, note: str = "") -> Check:
    """Agreement with numbers as printed, such as "251.41 6.82", to half of each one's last unit."""
    words = text.split()
    halves = [0.5 * 10.0 ** -len(word.partition(".")[2]) for word in words]
    return agrees(check, source, [float(word) for word in words], ours, halves, note)


def _label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
