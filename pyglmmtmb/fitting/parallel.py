"""Run many pieces of work on all cores, or on any executor, losing none to another's failure."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ..bridge.pool import Job, cores, current_job
from ..bridge.process import WAKE, awaited
from ..errors import Error, FitError, RUnavailableError, SpecError
from ..spec.options import PathLike
from .progress import counter

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Batch:
    """How many fits are run: the `executor=`, `cache=` and `progress=` of the public functions.

    `executor` is a concurrent.futures.Executor or a Dask client; by default threads drive one R
    worker per core. `progress` is by default shown in a terminal and in a notebook.
    """

    executor: Any = None
    cache: PathLike | None = None
    progress: bool | None = None

    def map(
        self, work: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> list[Result | Error]:
        """work(item) for each item, in order, with the package's error in place of a failure."""
        job = Job()
        with (
            self._executor(job) as executor,
            counter(title, len(items), self.progress) as advance,
        ):
            pending = [executor.submit(_attempt, work, item) for item in items]
            finished: queue.SimpleQueue[futures.Future[Result | Error]] = queue.SimpleQueue()
            try:
                for future in pending:
                    future.add_done_callback(finished.put)
                for _ in pending:
                    done = awaited(finished)
                    advance()
                    if not done.cancelled() and isinstance(done.exception(), RUnavailableError):
                        done.result()
            except BaseException:
                for future in pending:
                    future.cancel()
                job.cancel()
                raise
        return [self._outcome(future) for future in pending]

    @contextlib.contextmanager
    def started(
        self, work: Callable[[Item], Result], items: Sequence[Item], title: str
    ) -> Iterator[Callable[[], list[Result | Error]]]:
        """The function that returns `map(work, items, title)`, which has begun meanwhile.

        One core, and so one R worker, is left to the caller until it calls that function. Leaving
        the block ends whatever still runs. A user's own executor is given nothing ahead of time.
        """
        if self.executor is not None or cores() == 1:
            yield partial(self.map, work, items, title)
            return
        job = Job()
        threads = _threads(cores() - 1, job)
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
            return self.map(finish, range(len(items)), title)

        try:
            early += (threads.submit(work, item) for item in items)
            yield results
        finally:
            job.cancel()
            threads.shutdown(cancel_futures=True)

    def _outcome(self, future: futures.Future[Result | Error]) -> Result | Error:
        try:
            return future.result()
        except Exception as error:
            if self.executor is None:
                raise
            return FitError(f"The executor lost this task ({type(error).__name__}: {error}).")

    @contextlib.contextmanager
    def _executor(self, job: Job) -> Iterator[futures.Executor]:
        if self.executor is None:
            with _threads(cores(), job) as own:
                yield own
        elif hasattr(self.executor, "get_executor"):
            yield self.executor.get_executor(pure=False)
        elif hasattr(self.executor, "submit"):
            yield self.executor
        else:
            raise SpecError(
                "executor= must be a concurrent.futures.Executor or a Dask client, not "
                f"{self.executor!r}. Leave it out to use this machine's cores."
            )


def _threads(count: int, job: Job) -> futures.ThreadPoolExecutor:
    return futures.ThreadPoolExecutor(count, "pyglmmtmb", current_job.set, (job,))


def _attempt(work: Callable[[Item], Result], item: Item) -> Result | Error:
    try:
        return work(item)
    except RUnavailableError:
        raise
    except Error as error:
        return error.with_traceback(None)
