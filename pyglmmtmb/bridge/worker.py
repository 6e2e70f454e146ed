"""The worker process: it embeds R, and answers pickled requests on its standard streams.

It is run as a script and imports nothing from the package, so that it starts quickly. This is
the only file that touches rpy2, and it uses only what the 3.5 and 3.6 lines share.
"""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import queue
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import numpy as np
import psutil


def to_r(ri: Any, value: Any) -> Any:
    """Dicts and lists become lists; tuples of text, arrays and scalars become vectors."""
    if value is None:
        return ri.NULL
    if isinstance(value, dict):
        present = {key: item for key, item in value.items() if item is not None}
        converted = to_r(ri, list(present.values()))
        if present:
            converted.do_slot_assign("names", ri.StrSexpVector(list(present)))
        return converted
    if isinstance(value, list):
        return ri.ListSexpVector([to_r(ri, item) for item in value])
    if isinstance(value, str | tuple):
        return ri.StrSexpVector([value] if isinstance(value, str) else value)
    array = np.asarray(value)
    kind, dtype = {
        "b": (ri.BoolSexpVector, np.int32),
        "i": (ri.IntSexpVector, np.int32),
        "f": (ri.FloatSexpVector, np.float64),
    }[array.dtype.kind]
    flat = np.ascontiguousarray(array.ravel(order="F"), dtype=dtype)
    vector = kind.from_memoryview(flat.data) if flat.size else kind([])
    if array.ndim > 1:
        vector.do_slot_assign("dim", ri.IntSexpVector(array.shape))
    return vector


def from_r(ri: Any, value: Any) -> Any:
    """Named lists become dicts, text becomes a tuple, and numbers become arrays."""
    if value is ri.NULL or value.typeof == ri.RTYPES.NILSXP:
        return None
    if value.typeof == ri.RTYPES.STRSXP:
        try:
            items = list(value)
        except UnicodeDecodeError:
            # rpy2 takes unmarked text for UTF-8. On Windows it may be in the ANSI code page.
            items = list(ri.baseenv["iconv"](value, "", "UTF-8", sub="byte"))
        return tuple(item if isinstance(item, str) else None for item in items)
    attributes = set(value.list_attrs())
    if value.typeof == ri.RTYPES.VECSXP:
        items = [from_r(ri, item) for item in value]
        names = from_r(ri, value.do_slot("names")) if "names" in attributes else None
        return items if names is None else dict(zip(names, items, strict=True))
    dtype = np.float64 if value.typeof == ri.RTYPES.REALSXP else np.int32
    array = np.empty(0, dtype)
    if len(value):
        array = np.array(value.memoryview(), dtype=dtype).ravel(order="F")
    if dtype is np.int32:
        # R's integer and logical NA is the lowest integer, which would pass for a number.
        missing = array == np.iinfo(np.int32).min
        if missing.any():
            array = np.where(missing, np.nan, array)
        elif value.typeof == ri.RTYPES.LGLSXP:
            array = array.astype(bool)
    if "dim" in attributes:
        array = array.reshape(tuple(value.do_slot("dim")), order="F")
    return array


@contextlib.contextmanager
def answering(module: Any, function: str, answer: Any) -> Iterator[None]:
    """For the length of the block, one of rpy2's functions gives this answer."""
    original = getattr(module, function, None)
    setattr(module, function, lambda *_: answer)
    try:
        yield
    finally:
        setattr(module, function, original)


def embed(*options: str) -> Any:
    """Start R in this process, whose environment has `locate.r_variables`, and return rinterface.

    Left alone, rpy2 runs Rscript twice to copy its environment, and misreads it: 3.5 where a
    .Rprofile prints or lines end in CRLF, and 3.6 where the code page is not UTF-8.
    """
    from rpy2 import situation

    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    with answering(situation, "r_ld_library_path_from_subprocess", libraries):
        import rpy2.rinterface as ri
    if options:
        ri.embedded.set_initoptions(options)
    with answering(ri, "_getrenvvars", ()):
        ri.initr()
    return ri


def start_r() -> tuple[Any, Any]:
    """Start R, load the package's R files into a private environment, and return `run`."""
    # Its notice of falling back on ABI mode would pass for the cause of any failure.
    logging.getLogger("rpy2.rinterface_lib.openrlib").setLevel(logging.ERROR)
    # The user's .Rprofile and .Renviron are read, since they say where R's packages are.
    print("Starting R, with your .Renviron and .Rprofile.", file=sys.stderr, flush=True)
    ri = embed("pyglmmtmb", "--quiet", "--no-save", "--no-restore")
    base = ri.baseenv
    base["options"](
        contrasts=to_r(ri, ("contr.treatment", "contr.poly")),
        warn=0,
        OutDec=".",
        **{"na.action": "na.fail", "keep.source": False},
    )
    home = base["new.env"](parent=base["asNamespace"]("stats"))
    for source in sorted(Path(__file__).with_name("r").rglob("*.R")):
        base["sys.source"](str(source), envir=home)
    return ri, home["run"]


def leave(scratch: str) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


@contextlib.contextmanager
def fatal() -> Iterator[None]:
    """End the process from any thread, with the cause as the log's last line."""
    try:
        yield
    except BaseException:
        traceback.print_exc(limit=-1)
        sys.stderr.flush()
    finally:
        os._exit(1)


def listen(stream: BinaryIO, requests: queue.SimpleQueue[Any], scratch: str) -> None:
    """Read requests. The end of the stream means that the parent is gone, even in mid-fit."""
    with fatal():
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(stream))
        leave(scratch)


def watch(caller: int, scratch: str) -> None:
    """A child that the caller forked in C may hold the stream open, so look for the caller too.

    Not by getppid(): on Windows that never changes, and in a venv there it is a launcher's.
    """
    try:
        process = psutil.Process(caller)
    except psutil.Error:
        return
    with contextlib.suppress(psutil.NoSuchProcess):
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    leave(scratch)


def main(scratch: str, caller: int) -> None:
    # R and TMB print from C. Keep the real streams for messages and send the rest to the log.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=listen, args=(incoming, requests, scratch), daemon=True).start()
    threading.Thread(target=watch, args=(caller, scratch), daemon=True).start()
    ri, run = start_r()
    from rpy2.rinterface_lib import openrlib

    mode = "API" if hasattr(openrlib._rinterface_cffi, "lib") else "ABI"
    answer: Any = mode, os.getpid(), from_r(ri, ri.baseenv[".libPaths"]())
    while True:
        pickle.dump(answer, outgoing, protocol=5)
        outgoing.flush()
        del answer
        task, request = requests.get()
        request = to_r(ri, request)
        answer = from_r(ri, run(task, request))
        del request


if __name__ == "__main__":
    with fatal():
        main(sys.argv[1], int(sys.argv[2]))
