"""What was withheld, what ran, and the same fit in plain R."""

from __future__ import annotations

import platform
import re

import numpy as np
import pandas as pd
import scipy

from ..._version import version
from ...errors import listing
from ...results.fields import field_columns
from ..blocks import Block, Blocks
from ..contents import Contents
from ..privacy import FEWEST
from ..privacy.pseudonyms import PSEUDONYM, UNKNOWN


def confidentiality(contents: Contents) -> Blocks:
    if contents.names:
        yield Block(
            "text",
            f"The levels of {listing(contents.names.key)} have pseudonyms, in no order; {UNKNOWN} "
            f"stands for any of them. A value is withheld if it rests on fewer than {FEWEST} of "
            f"{contents.privacy.columns}. So are the times at which each one fished, "
            "and plots from which a record's catch or position could be read.",
        )


def versions(contents: Contents) -> Blocks:
    own = {"pyglmmtmb": version(), "Python": platform.python_version()}
    own |= {module.__name__: module.__version__ for module in (np, pd, scipy)}
    yield Block("facts", {**contents.index.fit.versions, **own})


def code(contents: Contents) -> Blocks:
    if contents.privacy and field_columns(contents.index.fit):
        yield Block("text", "It is withheld, since the vertices of its mesh stand on records.")
        return
    script = contents.index.fit.r_script(data=False)
    if not PSEUDONYM.search(script):
        yield Block("text", "This code fits the same model in plain R.")
        yield Block("code", script)
        return

    def sort(found: re.Match[str]) -> str:
        names = iter(sorted(PSEUDONYM.findall(found[0])))
        return PSEUDONYM.sub(lambda _: next(names), found[0])

    yield Block(
        "text",
        "This is the model in plain R. Its confidential levels are renamed and in another order, "
        "so it is for reading: fit.r_script() gives the one to run.",
    )
    yield Block("code", re.sub(rf'(?:"{PSEUDONYM.pattern}",?\s*)+', sort, script))
