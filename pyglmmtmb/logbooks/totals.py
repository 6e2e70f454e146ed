"""Tell records from the totals, units and remarks that lie among them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .cells import TOTAL, Mask, matches, row_text
from .columns import Column
from .layout import listed_rows
from .notes import Notes, examples, place, row_name
from .options import Options
from .sums import Ledger

_SAMPLE = 3_000
_SUMMARY = rf"{TOTAL}|sum|suma|soma|somme|mean|average|avg|median|promedio|moyenne|overall|all"


def find_records(
    cells: pd.DataFrame, columns: list[Column], options: Options, notes: Notes
) -> Mask:
    """Mark the rows that are records. Every other row is noted, and a doubtful one is an error."""

    def by_row(marks: list[Mask]) -> Mask:
        return np.column_stack([m[c.codes] for m, c in zip(marks, columns, strict=True)])

    def worded(pattern: str) -> Mask:
        return by_row([matches(column.text, f"(?i:{pattern})") for column in columns])

    typed = np.array([column.kind != "text" for column in columns])
    filled = by_row([~column.empty for column in columns])
    odd = by_row([column.unreadable for column in columns])
    present = by_row([column.present for column in columns])
    valued = present & filled & typed & ~odd
    kept = listed_rows(cells.index, options.lists["keep_rows"])

    lone = (filled.sum(axis=1) == 1) & (len(columns) > 2) & valued.any()
    remarks = ~valued.any(axis=1) & (odd.any(axis=1) | lone) & ~kept
    remarks &= ~_empty_sets(columns, valued.any(axis=1), present & ~filled, filled, odd)
    if valued.any(axis=0).sum() < 2:
        # With one column of numbers, a word in it is more likely a bad value than a remark.
        remarks &= lone | (np.cumsum(valued.any(axis=1)) == 0)
    _refuse_second_header(cells, remarks & (odd.sum(axis=1) >= 2), remarks, filled)

    # A total lacks something that records have, or has a word where they have a value.
    usual = filled[~remarks].sum(axis=0) > 0.3 * (~remarks).sum()
    gaps = ~filled & usual & ~by_row([column.absent for column in columns])
    leading = np.cumsum(filled, axis=1) == 1
    mentions = worded(rf"(.*[^\pL])?({_SUMMARY})([^\pL].*)?") & usual | (
        worded(rf"(.*[^\pL])?({TOTAL})([^\pL].*)?") & leading
    )
    bare = worded(rf"[^\pL]*({TOTAL})[^\pL]*") & (usual | leading)
    bare &= bare.sum(axis=0) <= 0.7 * len(cells)
    nameless = (gaps & np.array([column.kind != "number" for column in columns])).any(axis=1)
    sparse = gaps.sum(axis=1) >= max(2, usual.sum() / 3)
    plain = (mentions & odd & (leading | sparse[:, None])).any(axis=1)
    plain |= bare.any(axis=1) & (nameless | sparse)
    summary = worded(rf"[^\pL]*({_SUMMARY})[^\pL]*").any(axis=1) & mentions.any(axis=1)
    ledger = Ledger(
        [column.values[column.codes] for column in columns if column.kind == "number"],
        pd.factorize(cells.index.get_level_values(0))[0],
    )
    totals = plain & ~remarks & ~kept
    summary |= _summing_levels(columns, ledger, totals | remarks)
    labelled = (odd & leading).any(axis=1) | summary

    shape = np.packbits(np.column_stack([gaps | odd, mentions.any(axis=1), summary]), axis=1)
    candidates = shape.any(axis=1) & ~remarks & ~kept
    groups = np.full(len(cells), -1)
    groups[candidates] = pd.factorize(pd.Series([row.tobytes() for row in shape[candidates]]))[0]
    for _ in range(3):  # Subtotals must be out of the sums before the totals above them show.
        verdict = ledger.judge(np.where(totals, -1, groups), totals | remarks, labelled)
        totals |= verdict.sure
        if not verdict.sure.any():
            break
    suspects = verdict.suspect
    if totals.any() and (lacking := gaps[totals].all(axis=0)).any():
        # A row that lacks all that the totals lack needs little more to be in doubt.
        suspects |= gaps[:, lacking].all(axis=1) & (verdict.agrees | (nameless & sparse))
    named = bare.any(axis=1) | (mentions.any(axis=1) & nameless & sparse)
    doubtful = (suspects | named) & ~totals & ~remarks & ~kept
    if doubtful.any() and options.totals is None:
        first = int(np.argmax(doubtful))
        raise DataError(
            f"It is unclear whether {place(cells.index[first])}, {row_text(cells, first)[:100]!r}, "
            f"is a record or a total. The rows in doubt are "
            f"{listing(row_name(row) for row in cells.index[doubtful])}. Pass totals='drop' or "
            "totals='keep', or settle each with skip_rows= and keep_rows=."
        )
    if options.totals == "drop":
        totals |= doubtful
    for kind, rows in (("total", totals), ("remark", remarks)):
        quoted = examples((row_text(cells, i) for i in np.flatnonzero(rows)[:2].tolist()), 2)
        notes.add(f"{kind} row", f"{kind} rows were set aside: {quoted}", rows=cells.index[rows])
    return np.asarray(~totals & ~remarks)


def _empty_sets(columns: list[Column], valued: Mask, zeros: Mask, filled: Mask, odd: Mask) -> Mask:
    """Where an empty cell is 0, a set that caught nothing may hold no number at all.

    Unlike a footnote, it has what every other record has, or a code that some of them have.
    """
    found = zeros.any(axis=1) & ~odd.any(axis=1)
    if not found.any():
        return np.asarray(found)
    named = np.array([column.options.names("zero", column.name) for column in columns])
    complete = filled[:, filled[valued].all(axis=0) & ~named].all(axis=1)
    known = np.column_stack([np.isin(column.codes, column.codes[valued]) for column in columns])
    return np.asarray(found & (complete | (known & filled).any(axis=1)))


def _refuse_second_header(cells: pd.DataFrame, wordy: Mask, remarks: Mask, filled: Mask) -> None:
    """A full row of new words among the records starts a table whose columns may differ."""
    top = np.cumsum(~remarks) == 0
    units = {row_text(cells, i) for i in np.flatnonzero(top)[:10].tolist()}
    followed = np.cumsum(~remarks[::-1])[::-1] > 0
    sheets = cells.index.get_level_values(0)
    for i in np.flatnonzero(wordy & ~top & followed).tolist():
        new_sheet = sheets[i] != sheets[i - 1]
        if filled[i].any() and not new_sheet and row_text(cells, i) not in units:
            raise DataError(
                f"A second table seems to start at {place(cells.index[i])}: "
                f"{row_text(cells, i)[:100]!r}. Save each table apart, or pass "
                f"skip_rows=[{row_name(cells.index[i])}] if the columns below are as above."
            )


def _summing_levels(columns: list[Column], ledger: Ledger, excluded: Mask) -> Mask:
    """Mark the rows of any code, such as a vessel "Fleet", whose rows are mostly sums of others."""
    found = np.zeros(len(excluded), dtype=bool)
    top = slice(_SAMPLE)
    sample = Ledger([values[top] for values in ledger.numbers], ledger.sheets[top])
    for column in (column for column in columns if column.kind == "text"):
        codes = column.codes[top]
        groups = np.where(excluded[top] | column.empty[codes], -1, codes)
        verdict = sample.judge(groups, excluded[top], np.zeros(len(codes), dtype=bool))
        rows, sure, sums, proofs = (
            np.bincount(codes, marks, minlength=len(column.text))
            for marks in (None, verdict.sure, verdict.proofs > 0, verdict.proofs)
        )
        found |= ((sums >= 2) & (proofs >= 3) & (sure > 0.7 * rows))[column.codes]
    return found
