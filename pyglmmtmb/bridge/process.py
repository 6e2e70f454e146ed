"""The caller's side of one worker: starting it, waiting for it, and saying why it died."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import psutil

from ..errors import FitError, RUnavailableError
from . import probe
from .locate import r_variables

T = TypeVar("T")
# Is told, again and again, the stage that a task has reached.
Watch = Callable[[str], None]

# R gives little memory back, and TMB has leaked it, so a worker is replaced past either limit.
MOST_CALLS = 1500
MOST_BYTES = 1200 * 2**20
# On Windows neither Ctrl-C nor Jupyter's stop button ends a wait, so none is longer than this.
WAKE = 0.1

# Ctrl-C is for the caller alone, who decides which workers to end.
_APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}


def awaited(
    results: queue.SimpleQueue[T],
    timeout: float | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> T:
    """The next result, or else TimeoutError. The wait can be interrupted on every system."""
    deadline = time.monotonic() + (timeout or math.inf)
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(queue.Empty):
            return results.get(timeout=min(WAKE, left))
        if meanwhile:
            meanwhile()
    raise TimeoutError


def _environment() -> dict[str, str]:
    home = probe.require().r_home
    assert home is not None
    environment = {
        **os.environ,
        **r_variables(home),
        "PYTHONPATH": os.pathsep.join(entry for entry in sys.path if entry),
        "PYTHONIOENCODING": "utf-8:backslashreplace",
        "LANGUAGE": "en",
        # Compiling the package's R functions would take longer than most fits.
        "R_ENABLE_JIT": "0",
        "OPENBLAS_NUM_THREADS": "1",
        # With R's small first heap, a third of a fit goes on collecting garbage.
        "R_NSIZE": "3000000",
        "R_VSIZE": "128M",
    }
    # A caller's own embedded R leaves these behind, and rpy2 would then skip starting R.
    for name in ("R_SESSION_INITIALIZED", "PYTHON_SESSION_INITIALIZED", "R_SESSION_TMPDIR"):
        environment.pop(name, None)
    return environment


class Worker:
    """One process with R in it. In a Windows venv, `process` is only the launcher of that one.

    Once R is up, `mode` is rpy2's, `pid` is that of R's process and `libraries` is .libPaths().
    """

    def __init__(self) -> None:
        self.calls = 0
        self.mode: str | None = None
        self.pid: int | None = None
        self.libraries: tuple[str, ...] = ()
        environment = _environment()
        self.scratch = environment["TMPDIR"] = tempfile.mkdtemp(prefix="pyglmmtmb-")
        # Not in the scratch folder, which Windows could not remove while the log is open.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._log_start = 0
        script = str(Path(__file__).with_name("worker.py"))
        self.process = subprocess.Popen(
            [sys.executable, "-P", script, self.scratch, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
            **_APART,
        )

    def ask(
        self, task: str, request: dict[str, Any], timeout: float | None, watch: Watch | None = None
    ) -> dict[str, Any]:
        """Run one task. The time limit starts once R is up. After an error, close the worker."""
        if self.mode is None:
            self.mode, self.pid, self.libraries = self._exchange(None, None)
        self._log_start = os.fstat(self._log.fileno()).st_size
        stage = Path(self.scratch, "stage")

        def look() -> None:
            with contextlib.suppress(OSError):
                if watch and (text := stage.read_text()):
                    watch(text)

        if watch:
            stage.write_text("preparing the model")
            request = {**request, "watched": True}
        answer: dict[str, Any] = self._exchange((task, request), timeout, look)
        self.calls += 1
        return answer

    def _exchange(
        self, message: object, timeout: float | None, meanwhile: Callable[[], None] | None = None
    ) -> Any:
        """The pipes block, so another thread uses them while this one stays awake."""
        send, receive = self.process.stdin, self.process.stdout
        assert send is not None and receive is not None
        outcome: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def converse() -> None:
            try:
                if message is not None:
                    pickle.dump(message, send, protocol=5)
                    send.flush()
                outcome.put(pickle.load(receive))
            except Exception as error:
                outcome.put(error)

        threading.Thread(target=converse, name="pyglmmtmb-pipe", daemon=True).start()
        try:
            answer = awaited(outcome, timeout, meanwhile)
        except TimeoutError:
            raise FitError(
                f"The fit passed its time-out of {timeout:g} s and was stopped. "
                "Raise timeout=, or simplify the model."
            ) from None
        if isinstance(answer, EOFError | OSError | pickle.UnpicklingError):
            raise self._death()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _death(self) -> Exception:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        said = ""
        # Another thread may have closed the pool, and the log with it.
        with contextlib.suppress(OSError, ValueError):
            self._log.seek(self._log_start)
            lines = self._log.read().decode("utf-8", "replace").splitlines()
            said = "".join([f"\n    {line}" for line in lines if line.strip()][-10:])
        cause = _ending(self.process.returncode)
        if self.mode is None:
            return RUnavailableError(
                f"R did not start. Run `pyglmmtmb doctor`. Its process {cause}.{said}"
            )
        return FitError(
            f"The R worker {cause}: it crashed, was killed, or ran out of memory. Your Python "
            f"session is unharmed. Try again; if it recurs, simplify the model.{said}"
        )

    def worn(self) -> bool:
        try:
            used = psutil.Process(self.pid or self.process.pid).memory_info().rss
        except psutil.Error:
            return True
        return self.calls >= MOST_CALLS or used > MOST_BYTES

    def kill(self) -> None:
        """End the process and all that it started, and wait until they let go of their files."""
        family = []
        if self.process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = psutil.Process(self.process.pid).children(recursive=True)
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        psutil.wait_procs(family, timeout=1)
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        self.kill()
        for stream in (self.process.stdin, self.process.stdout, self._log):
            with contextlib.suppress(OSError):
                assert stream is not None
                stream.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


def _ending(status: int | None) -> str:
    if status is None:
        return "stopped"
    if status < 0:
        return f"was ended by signal {-status}"
    # Windows's codes are known in hexadecimal, such as 0xC0000005 for a bad address.
    return f"stopped with status {status if status < 256 else f'0x{status:X}'}"
