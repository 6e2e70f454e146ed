"""R outside the worker: the caller's own rpy2 session, and R source for a script."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from typing import Any

from . import probe
from .locate import r_variables
from .worker import embed


def read_rds(path: Path, package: str) -> Any:
    """Read an object into the caller's R, starting that if need be, and load its methods.

    Nothing is attached or assigned there, and the caller's converters are left as they are.
    """
    if "rpy2.rinterface" not in sys.modules:
        home = probe.require().r_home
        assert home is not None
        os.environ.update(r_variables(home))
        embed()
    from rpy2 import robjects

    with robjects.default_converter.context():
        robjects.baseenv["loadNamespace"](package)
        return robjects.baseenv["readRDS"](str(path))


def function_source(name: str) -> str:
    """One of the package's R functions as it is written, with the comment above it."""
    pattern = re.compile(rf"^(?:#[^\n]*\n)*{name} <- function.*?^}}\n", re.M | re.S)
    sources = (file.read_text("utf-8") for file in Path(__file__).with_name("r").rglob("*.R"))
    return next(match[0] for source in sources if (match := pattern.search(source)))
