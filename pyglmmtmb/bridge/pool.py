"""Warm R workers. Each serves one call at a time, and any of them can be ended alone."""

from __future__ import annotations

import atexit
import contextlib
import os
import threading
from collections.abc import Iterator
from contextvars import ContextVar

from ..errors import FitError
from .process import WAKE, Worker


def cores() -> int:
    """The processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Job:
    """The calls made on behalf of one piece of work, so that Ctrl-C can end them all."""

    def __init__(self) -> None:
        self.busy: set[Worker] = set()
        self.cancelled = False

    def cancel(self) -> None:
        self.cancelled = True
        for worker in list(self.busy):
            worker.kill()


current_job: ContextVar[Job | None] = ContextVar("current_job", default=None)


class Pool:
    """Lends workers to threads: at most one per core, started when first needed."""

    def __init__(self) -> None:
        self.workers: set[Worker] = set()
        self._idle: list[Worker] = []
        self._lock = threading.Lock()
        # Two at least, so that one long fit never blocks every other call.
        self._places = threading.Semaphore(max(cores(), 2))

    @contextlib.contextmanager
    def lend(self) -> Iterator[Worker]:
        job = current_job.get() or Job()
        with self._place():
            worker = self._take()
            job.busy.add(worker)
            keep = False
            try:
                if job.cancelled:
                    raise FitError("The work was interrupted.")
                yield worker
                keep = not worker.worn()
            finally:
                job.busy.discard(worker)
                if keep:
                    self._idle.append(worker)
                else:
                    self._retire(worker)

    @contextlib.contextmanager
    def _place(self) -> Iterator[None]:
        places = self._places
        while not places.acquire(timeout=WAKE):
            pass
        try:
            yield
        finally:
            places.release()

    def _take(self) -> Worker:
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                if worker.process.poll() is None:
                    return worker
                self._retire(worker)
            worker = Worker()
            self.workers.add(worker)
            return worker

    def _retire(self, worker: Worker) -> None:
        self.workers.discard(worker)
        worker.close()

    def close(self) -> None:
        """End every worker. The next call starts a new one."""
        self._idle.clear()
        for worker in list(self.workers):
            self._retire(worker)

    def disown(self) -> None:
        """After a fork: let go of the parent's workers without disturbing them."""
        nowhere = os.open(os.devnull, os.O_RDWR)
        for worker in self.workers:
            for stream in (worker.process.stdin, worker.process.stdout):
                if stream is not None and not stream.closed:
                    os.dup2(nowhere, stream.fileno())
        os.close(nowhere)
        # Their streams may be locked by threads that did not survive the fork: never close them.
        _inherited.append(self.workers)
        Pool.__init__(self)


_inherited: list[set[Worker]] = []
pool = Pool()
atexit.register(pool.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pool.disown)
