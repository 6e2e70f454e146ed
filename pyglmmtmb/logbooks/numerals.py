"""Numbers as people write them: either decimal mark, thousands separators, and h:mm."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cells import STORED, Mask, matches

HOURS = r"-?\d{1,4}:[0-5]\d(:[0-5]\d(\.\d+)?)?"
# Such as 1,234 and 1.234, which differ a thousandfold with the decimal mark.
TWO_WAYS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def _pattern(decimal: str) -> str:
    point, comma = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}({mark}\d{{3}})+" for mark in (comma, " ", "['\u2019]"))
    lakhs = rf"[1-9]\d?({comma}\d\d)+{comma}\d{{3}}"
    return (
        rf"[+-]?((\d+({point}\d*)?|{point}\d+)([eE][+-]?\d+)?|({grouped}|{lakhs})({point}\d+)?)"
        rf"|{STORED}-?\d.*"
    )


class Numerals:
    """The different values of a column, seen as numbers under each decimal mark."""

    def __init__(self, text: pd.Series) -> None:
        self.text = text
        self.fits = {mark: matches(text, _pattern(mark)) for mark in ".,"}
        self.any: Mask = self.fits["."] | self.fits[","]
        self.two_ways = matches(text, TWO_WAYS)

    def only(self, mark: str) -> Mask:
        """The values that are numbers under this decimal mark and no other."""
        return self.fits[mark] & ~self.fits["," if mark == "." else "."]

    def marks(self, among: Mask) -> set[str]:
        """The decimal marks for which some of the values are proof."""
        return {mark for mark in ".," if (self.only(mark) & among).any()}

    def values(self, mark: str) -> NDArray[np.float64]:
        """The numbers under a decimal mark, NaN where there is none."""
        import pyarrow as pa

        text = self.text[self.fits[mark]]
        written = ~matches(text, f"{STORED}.*")
        if not matches(text, r"-?[\d.]+" if mark == "." else r"-?\d+").all():
            plain = text.str.replace(
                "[ '\u2019,]" if mark == "." else "[ '\u2019.]", "", regex=True
            )
            text = plain.str.replace(",", ".").where(written, text.str.slice(1)).str.lstrip("+")
        values = np.full(len(self.text), np.nan)
        values[self.fits[mark]] = pa.array(text, pa.large_string()).cast(pa.float64())
        values[np.isinf(values)] = np.nan
        return values


def hours(text: pd.Series) -> NDArray[np.float64]:
    """Decimal hours from h:mm or h:mm:ss, NaN elsewhere."""
    values = np.full(len(text), np.nan)
    timed = matches(text, HOURS)
    if timed.any():
        parts = text[timed].str.split(":", expand=True).fillna("0").astype(float).abs().to_numpy()
        sign = np.where(matches(text[timed], "-.*"), -1, 1)
        values[timed] = sign * (parts @ [3600, 60, 1][: parts.shape[1]]) / 3600
    return values


def equal_to(values: NDArray[np.float64], words: list[str]) -> Mask:
    """Mark the numbers that a list such as ["-99.9", "n/a"] holds, in either precision."""
    plain = r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?"
    listed = np.array([float(word) for word in words if re.fullmatch(plain, word)])
    fractions = listed[listed % 1 != 0]
    return np.isin(values, listed) | np.isin(values, fractions.astype(np.float32))


def whole_if_possible(values: pd.Series) -> pd.Series:
    """Whole numbers with no gaps become integers."""
    whole = (values.abs() < 2**53).all() and (values % 1 == 0).all() and values.notna().all()
    return values.astype(np.int64) if whole else values
