"""Cells as text: the common form of a text file and a sheet, before any column has a type."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pyarrow as pa

Mask = NDArray[np.bool_]

# Starts a fraction that a workbook stores as a number, whose point is a decimal point whatever
# the custom of the text around it. It is a Unicode non-character, so no real text holds it.
STORED = "\ufdd0"
# Fills a column in the rows of a file or sheet that lacks it. Unlike an empty cell, it is never 0.
ABSENT = "\ufdd1"

TOTAL = (
    r"(grand |sub[- ]?|sous[- ])?tota(l|ls|le|les|al|ux|lt)|(zwischen|gesamt)?summe|gesamt"
    "|итого|всего|合計|合计|小計|小计|总计|総計|합계|소계"
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u2060\ufeff]")


@dataclass
class Grid:
    """Rows of tidied text, "" where empty, indexed by (part, row number in the file)."""

    cells: pd.DataFrame
    fields: NDArray[np.int64] | None = None
    """How many fields each row of a text file has."""
    delimiter: str = ""


class GridBuilder:
    """Gathers rows in batches, so that a large file is never held as Python strings."""

    def __init__(self) -> None:
        self._batches: list[list[pa.Array]] = []
        self._lengths: list[int] = []

    def add(self, rows: Sequence[Sequence[str]]) -> None:
        """Add rows, which may differ in length."""
        import pyarrow as pa

        columns = zip_longest(*rows, fillvalue="")
        self._batches.append([pa.array(column, pa.large_string()) for column in columns])
        self._lengths.append(len(rows))

    def cells(self, part: str, numbers: Sequence[int]) -> pd.DataFrame:
        """Return the tidied cells, labelled by part and row number."""
        import pyarrow as pa

        columns = {}
        empty = pa.scalar("", pa.large_string())
        for j in range(max(map(len, self._batches), default=0)):
            chunks = [
                batch[j] if j < len(batch) else pa.repeat(empty, length)
                for batch, length in zip(self._batches, self._lengths, strict=True)
            ]
            columns[j] = tidy(pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(chunks))))
        return pd.DataFrame(columns, index=range(len(numbers))).set_axis(labels(part, numbers))


def labels(part: str, numbers: Sequence[int]) -> pd.MultiIndex:
    """The labels of some rows of a file or sheet."""
    return pd.MultiIndex.from_product([[part], np.asarray(numbers, dtype=np.int64)])


def as_cells(values: pd.Series) -> pd.Series:
    """Write out a column that has a type, for it to be given another."""
    text = values.astype("string[pyarrow]").fillna("")
    if values.dtype.kind == "f":
        text = text.str.removesuffix(".0")
        text = text.mask(matches(text, r"-?\d+[.e].*"), STORED + text)
    return tidy(text)


def tidy(text: pd.Series) -> pd.Series:
    """Trim spaces, drop invisible characters and compose accents, none of which carry meaning."""
    text = text.str.strip()
    odd = matches(text, r"(?s).*[^ -~].*")
    if odd.any():
        codes, values = pd.factorize(text[odd])
        text[odd] = np.array([_tidy(value) for value in values], dtype=object)[codes]
    return text


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return re.sub("[\u00a0\u2007\u2009\u202f\u3000]", " ", text).strip()


def matches(text: pd.Series, pattern: str) -> Mask:
    """Mark the values that match a pattern from start to end."""
    import pyarrow as pa
    import pyarrow.compute as pc

    found = pc.match_substring_regex(pa.array(text, pa.large_string()), f"^(?:{pattern})$")
    return np.array(found.fill_null(False), dtype=bool)


def listed(text: pd.Series, words: list[str]) -> Mask:
    """Mark the cells that hold one of the words. -999 is also written -999.0, but not -999,000."""
    if not words:
        return np.zeros(len(text), dtype=bool)
    zeros = r"([.,](00?|0{4,}))?"
    spelt = [re.escape(w) + zeros * w.lstrip("-").isdigit() for w in map(str.strip, words)]
    return matches(text, "|".join(spelt).replace("\\ ", " "))


def narrow(text: pd.Series) -> pd.Series:
    """Write full-width digits and the minus sign in ASCII."""
    wide = matches(text, ".*[\uff01-\uff5e\u2212].*")
    if wide.any():
        table = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
        text = text.copy()
        text[wide] = text[wide].str.translate(table)
    return text


def shown(text: pd.Series) -> pd.Series:
    """The cells as the user sees them."""
    return text.str.replace(STORED, "", regex=False).str.replace(ABSENT, "", regex=False)


def row_text(cells: pd.DataFrame, position: int) -> str:
    """One row's filled cells, for a message."""
    return " | ".join(cell for cell in shown(cells.iloc[position]) if cell)
