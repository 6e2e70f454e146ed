"""CSV at full precision, in which no text can run as a spreadsheet formula."""

from __future__ import annotations

import csv
import io
import re

import pandas as pd

from ..records.columns import label, plain

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet set to semicolons or tabs starts a new cell after one, so those places count too.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]{0,64}[=+\-@\uff1d\uff0b\uff0d\uff20]|\s{65})')


def inert(text: str) -> str:
    """Put an apostrophe before anything that a spreadsheet would take for a formula."""
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub("'", text)


def spell(value: object, missing: str = "") -> str:
    """One cell. A float has the shortest digits that read back as the very same float."""
    value = plain(value)
    if pd.isna(value):  # type: ignore[call-overload]
        return missing
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace("inf", "Inf")
    return inert(label(value))


def csv_text(table: pd.DataFrame, *, missing: str = "") -> str:
    """The table's columns, without its index."""
    lines = []
    for row in (tuple(table.columns), *table.itertuples(index=False, name=None)):
        line = io.StringIO()
        # The default line end makes the writer quote both kinds of line break.
        csv.writer(line).writerow([spell(value, missing) for value in row])
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)
