"""Start a batch of fits early, so that R works while Python does something else."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from ..bridge.pool import Job, cores, current_job
from ..bridge.process import WAKE
from ..errors import Error
from ..fitting.parallel import Batch

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextlib.contextmanager
def started(
    batch: Batch, work: Callable[[Item], Result], items: Sequence[Item], title: str
) -> Iterator[Callable[[], list[Result | Error]]]:
    """The function that returns `batch.map(work, items, title)`, which has begun meanwhile.

    One core, and so one R worker, is left to the caller until it calls that function. Leaving the
    block ends whatever still runs. A user's own executor is given nothing ahead of time.
    """
    if batch.executor is not None or cores() == 1:
        yield partial(batch.map, work, items, title)
        return
    job = Job()
    threads = futures.ThreadPoolExecutor(cores() - 1, "pyglmmtmb", current_job.set, (job,))
    early: list[futures.Future[Result]] = []

    def finish(at: int) -> Result:
        if early[at].cancelled():
            return work(items[at])
        waiting = current_job.get() or job
        while not (waiting.cancelled or early[at].done()):
            futures.wait([early[at]], WAKE)
        return early[at].result(0)

    def results() -> list[Result | Error]:
        threads.shutdown(wait=False, cancel_futures=True)
        return batch.map(finish, range(len(items)), title)

    try:
        early += (threads.submit(work, item) for item in items)
        yield results
    finally:
        job.cancel()
        threads.shutdown(cancel_futures=True)
