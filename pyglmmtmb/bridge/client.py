"""Calls to R: plain data in, plain data out, and R's errors as the package's own."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import DataError, FitError, RUnavailableError, SpecError
from . import remedies
from .pool import pool
from .process import Watch

_OUT_OF_MEMORY = re.compile(r"cannot allocate|bad_alloc|memory exhausted|out of memory", re.I)

# Rewrites R's text for the user, given the kind of error and the rows (from 0) that it is about.
Wording = Callable[[str, str, Sequence[int]], str]


@dataclass(frozen=True)
class Answer:
    """What a task returned, and the (kind, text) of each warning, message and note on the way."""

    value: Any
    notes: tuple[tuple[str, str], ...]


class _OutOfMemory(Exception):
    """Raised inside the loan of a worker, so that the worker is not used again."""


def call(
    task: str,
    request: dict[str, Any],
    *,
    timeout: float | None = None,
    wording: Wording = lambda kind, text, rows: text,
    watch: Watch | None = None,
) -> Answer:
    """Run `task_<task>` of the R files on a worker."""
    try:
        with pool.lend() as worker:
            answer = worker.ask(task, request, timeout, watch)
            error = answer.get("error")
            if error and _OUT_OF_MEMORY.search(error["text"][0]):
                raise _OutOfMemory(error["text"][0])
    except _OutOfMemory as cause:
        raise FitError(
            f"R ran out of memory ({cause}). Use fewer records or terms, or a larger machine."
        ) from None
    if error:
        kind = error["kind"][0]
        text = wording(kind, error["text"][0], (error["rows"] - 1).tolist())
        raise _error(kind, text, worker.libraries)
    notes = ((note["kind"][0], note["text"][0]) for note in answer["notes"])
    worded = ((kind, wording(kind, text, ())) for kind, text in notes)
    return Answer(answer["value"], tuple(dict.fromkeys(worded)))


def _error(kind: str, text: str, libraries: Sequence[str]) -> Exception:
    if kind == "unavailable":
        package, _, cause = text.partition(": ")
        return RUnavailableError(
            f"R could not load its package {package} ({cause}). Run:\n"
            f"    {remedies.install_package(package, libraries)}"
        )
    if kind == "r":
        return FitError(
            f"R stopped: {text.strip().rstrip('.')}. Try a simpler model, and check that its "
            "family, link and covariance structures suit the data."
        )
    return {"spec": SpecError, "fit": FitError}.get(kind, DataError)(text)


def versions(*load: str) -> dict[str, str]:
    """The versions of R and of its packages; empty text for one that is not installed."""
    found = call("versions", {"load": load}).value["versions"]
    return {name: version[0] for name, version in found.items()}
