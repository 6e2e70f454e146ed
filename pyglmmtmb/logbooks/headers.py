"""Find the row of column names, and the places where it and the titles above it come again."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from . import dates
from .cells import STORED, Mask, matches, narrow, row_text
from .notes import place
from .options import Options, fold

_VALUE = rf"{STORED}.*|[+-]?[.,]?\d[\d.,:' ]*([eE][+-]?\d+)?|{dates.PATTERN}"
_UNIT = re.compile(r"[(\[].*[)\]]|kg|g|t|lbs?|m|cm|mm|km|nm|fm|h|hrs?|min|deg|%|-|n|no\.?|units?")
_YEAR = r"(?:18|19|20)\d\d"
_SAMPLE = 400


class NoHeaderError(DataError):
    """No row of a grid looks like column names."""


def filled_cells(cells: pd.DataFrame) -> Mask:
    """Mark the cells that are not empty."""
    return (cells != "").to_numpy(dtype=bool)


def sample(cells: pd.DataFrame) -> tuple[Mask, Mask]:
    """Mark the filled cells near the top, and those that look like a number, date or time."""
    top = cells.iloc[:_SAMPLE]
    flat = pd.Series(top.to_numpy(dtype=object).ravel(), dtype="string[pyarrow]")
    return filled_cells(top), matches(narrow(flat), _VALUE).reshape(top.shape)


def header_position(cells: pd.DataFrame, options: Options) -> int:
    """The position of the row of column names, or -1 if there is none."""
    numbers = cells.index.get_level_values(1)
    if options.header is not None:
        if options.header and options.header not in numbers:
            raise DataError(f"header={options.header} is an empty row. Rows count from 1.")
        return int(np.argmax(numbers == options.header)) if options.header else -1
    filled, values = sample(cells)
    widths = filled.sum(axis=1)
    wide = widths >= 0.6 * np.median(widths[len(widths) // 2 :])
    for i in np.flatnonzero(wide & (values.sum(axis=1) >= 2))[:3].tolist():
        if _years_across(cells.iloc[i : i + 20, values[i]]):
            values[i] = False
            break
    typed = 2 * values[wide].sum(axis=0) >= np.maximum(filled[wide].sum(axis=0), 1)
    if not typed.any():
        return int(np.argmax(widths == widths.max()))
    records = wide & (2 * values[:, typed].sum(axis=1) > filled[:, typed].sum(axis=1))
    wanted = set(map(fold, options.lists["columns"]))
    best: tuple[tuple[int, ...], int] | None = None
    first_record = None
    for i in range(min(len(widths), 100)):
        if records[i] and best is not None and best[0][0]:
            break
        if records[i]:
            # Details such as "Year, 2011" may stand above the header; whole records may not.
            first_record = i if first_record is None else first_record
            if i - first_record > 10 or widths[i] >= np.median(widths) > 3:
                break
            continue
        words = [fold(cell) for cell in cells.iloc[i][filled[i] & ~values[i]]]
        named = (filled[i] & ~values[i])[typed].sum()
        if not words or 2 * named < typed.sum() or words[0].endswith(":"):
            continue
        units = sum(bool(_UNIT.fullmatch(word)) for word in words)
        score = (int(wide[i]), len(wanted & set(words)), len(set(words)) - units)
        # Of two equal rows, the first is the header unless a gap lies between them.
        gap = best is not None and numbers[i] - numbers[best[1]] > i - best[1]
        if best is None or score > best[0] or (score == best[0] and gap):
            best = score, i
    if best is None:
        raise NoHeaderError(
            f"No row looks like column names; {place(cells.index[0])} is "
            f"{row_text(cells, 0)[:80]!r}. Pass header= with the header's row number, header=0 "
            "if there is none, or delimiter= if the columns were not told apart."
        )
    return best[1]


def _years_across(block: pd.DataFrame) -> bool:
    """Whether a block's first row is a run of years, and the cells below it mostly are not."""
    years = np.array([matches(row, _YEAR) for _, row in block.iterrows()])
    if not years[0].all() or 2 * years[1:].sum() >= years[1:].size:
        return False
    steps = np.diff(block.iloc[0].astype(int).to_numpy())
    steps = steps * np.sign(steps[0])
    return bool(((steps >= 1) & (steps <= (10 if len(steps) > 1 else 1))).all())


def repeats(cells: pd.DataFrame, at: int) -> Mask:
    """Mark the rows that repeat the header or a title, as at a page break or in the next report."""
    if at < 0:
        return np.zeros(len(cells), dtype=bool)
    headers = _rows_like(cells, at, any_year=False)
    for i in np.flatnonzero(_rows_like(cells, at, any_year=True) & ~headers)[:1].tolist():
        if i > at and _years_across(cells.iloc[i : i + 5, matches(cells.iloc[at], _YEAR)]):
            raise DataError(
                f"A second table, of other years, starts at {place(cells.index[i])}: "
                f"{row_text(cells, i)[:100]!r}. Save each table apart."
            )
    found = headers | _titles_above(
        cells, at, [i for i in np.flatnonzero(headers).tolist() if i > at]
    )
    for i in range(max(at - 5, 0), at):
        worded = any(map(str.isalpha, row_text(cells, i))) and (cells.iloc[i] == "").any()
        found |= _rows_like(cells, i, any_year=bool(worded))
    return found


def _rows_like(cells: pd.DataFrame, i: int, *, any_year: bool) -> Mask:
    row = cells.iloc[i].tolist()
    same = np.arange(len(cells))
    for j in sorted(range(len(row)), key=lambda j: not row[j]):
        pattern = re.escape(row[j]).replace("\\ ", " ")
        if any_year:
            pattern = re.sub(_YEAR, lambda _: _YEAR, pattern)
        same = same[matches(cells.iloc[same, j], f"(?i:{pattern})")]
    return np.isin(np.arange(len(cells)), same)


def _titles_above(cells: pd.DataFrame, at: int, headers: list[int]) -> Mask:
    """Mark the titles above each later header, which may name another year, vessel or place."""
    found = np.zeros(len(cells), dtype=bool)
    if not at or not headers:
        return found
    filled = filled_cells(cells)
    shapes = pd.factorize(pd.Series([row.tobytes() for row in np.packbits(filled, axis=1)]))[0]
    # A record with gaps may have a title's shape, but not above every header and seldom elsewhere.
    rare = np.bincount(shapes) <= (at + 2) * (len(headers) + 1)
    regular = [
        rare[shape] and shape != shapes[at] and (shapes[np.array(headers) - at + i] == shape).all()
        for i, shape in enumerate(shapes[:at])
    ]
    openings = {(shapes[i], _opening(cells, i)) for i in range(at)}
    for header in headers:
        for i in range(header - 1, max(header - at - 1, at), -1):
            opening = _opening(cells, i)
            alike = any(map(str.isalpha, opening)) and (shapes[i], opening) in openings
            if not alike and not regular[i - header] and not _heading(cells, i, at):
                break
            found[i] = True
    return found


def _opening(cells: pd.DataFrame, i: int) -> str:
    return re.sub(r"\d+", "0", fold(row_text(cells, i).split(" | ")[0]))


def _heading(cells: pd.DataFrame, i: int, at: int) -> bool:
    """Whether a row fills the cells that a title does, with a word where records have values."""
    filled, values = sample(cells.iloc[[*range(at), i]])
    _, below = sample(cells.iloc[at + 1 : at + 21])
    shaped = (filled[:-1] == filled[-1]).all(axis=1).any() and not filled[-1].all()
    return bool(shaped and (filled[-1] & ~values[-1] & (below.mean(axis=0) > 0.5)).any())
