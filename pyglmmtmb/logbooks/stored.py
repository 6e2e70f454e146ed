"""Tables whose columns already have types. Every row is a record, and no type changes unasked."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .cells import ABSENT, Mask, as_cells, labels, listed, shown
from .codes import merge_codes
from .columns import MISSING, Column
from .layout import EmptyError, Table, distinct, same_delimiter, skipped_rows
from .notes import Notes, examples
from .numerals import equal_to, whole_if_possible
from .options import Options
from .stacking import Frames, every_column


def stored_records(data: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """Tidy a table's names, label its rows, and leave out those in skip_rows."""
    names = distinct([" ".join(str(name).split()) for name in data.columns], options, notes)
    rows = labels(notes.part(), range(1, len(data) + 1))
    data = data.set_axis(names, axis=1).set_axis(rows)[~skipped_rows(rows, options, notes)]
    if data.empty:
        raise EmptyError("It has no records. Check the export.")
    return data


def as_table(data: pd.DataFrame, options: Options) -> Table:
    """Write out a table, to stack it with text files and workbooks."""
    cells = pd.DataFrame({name: _written(values, options) for name, values in data.items()})
    return Table(cells, np.zeros(len(cells), dtype=bool), same_delimiter(len(cells)))


def _zero_for_missing(options: Options, name: str) -> str | None:
    """The word in zero= that stands for a stored missing value, if any does.

    A text file spells such a value as nothing, NA or a stop. A column's own missing= comes first.
    """

    def spellings(option: str) -> list[str]:
        words = map(str.strip, options.words(option, name))
        return [word for word in words if re.fullmatch(rf"|\.|{MISSING}", word)]

    if options.names("missing", name) and not options.names("zero", name) and spellings("missing"):
        return None
    return next(iter(spellings("zero")), None)


def _written(values: pd.Series, options: Options) -> pd.Series:
    """A column's cells, with its missing numbers spelt as zero= has them."""
    cells, name = as_cells(values), str(values.name)
    word = _zero_for_missing(options, name)
    if word and Column(cells, options, same_delimiter(len(cells))).kind == "number":
        return cells.mask(values.isna(), word)
    return cells


def with_labels(
    codes: pd.Series, name: str, meanings: dict[Any, str], options: Options, notes: Notes
) -> pd.Series:
    """Give a column its value labels, in the order of their codes, if every value has one."""
    if any(options.names(option, name) for option in ("numbers", "dates", "zero")):
        return codes
    values = pd.Series(sorted({*codes.dropna().unique(), *meanings}), dtype=codes.dtype)
    spelt, missing = shown(as_cells(values)), _among(values, options.words("missing", name))
    labelled, used = values.isin(meanings).to_numpy(), values.isin(codes).to_numpy()
    if (used & ~labelled & ~missing).any() or not (used & ~missing).any():
        if told := [
            f"{value} is {meanings[value]!r}" for value in values[labelled & used & ~missing]
        ]:
            detail = f"only some values have labels, so all were kept as they are: {listing(told)}"
            notes.add("labels", f"{detail}; pass missing= for any that mean missing", column=name)
        return codes
    # A code in missing= keeps its spelling, to be blanked and noted with the rest.
    names = values.map(meanings).astype(object).mask(missing, spelt.astype(object))
    detail = f"was read as its labels; pass numbers=[{name!r}] for the codes"
    notes.add("labels", detail, column=name, quiet=True)
    named = codes.map(dict(zip(values, names, strict=True)))
    return named.astype(pd.CategoricalDtype(names.unique().tolist()))


def stack_stored(frames: Frames, options: Options, notes: Notes) -> pd.DataFrame:
    """Stack tables with matched columns, and apply the options to each column."""
    first, *others = (frame.index for frame in frames.values())
    rows = first.append(others) if others else first
    lengths = [len(frame) for frame in frames.values()]
    ends = np.cumsum(lengths).tolist()
    data = {}
    for name in every_column(frames):
        pieces = [
            frame[name].set_axis(range(end - len(frame), end))
            for frame, end in zip(frames.values(), ends, strict=True)
            if name in frame
        ]
        absent = np.repeat([name not in frame for frame in frames.values()], lengths)
        pieces = [piece for piece in pieces if piece.notna().any()] or pieces[:1]
        kinds = sorted({_kind(piece) for piece in pieces})
        if len(kinds) > 1:
            detail = f"is {' and '.join(kinds)} in different files, and was read as from a CSV"
            notes.add("types", detail, column=name)
        values = _joined([as_cells(p) for p in pieces] if len(kinds) > 1 else pieces, len(rows))
        values = values.rename(name)
        if len(kinds) > 1 or _to_be_parsed(values, options):
            cells = pd.concat([as_cells(piece) for piece in pieces]).reindex(values.index)
            cells = _written(cells.mask(cells == "").rename(name), options)
            cells = cells.mask(absent, ABSENT).set_axis(rows)
            column = Column(cells, options, same_delimiter(len(rows)))
            column.parse(defaultdict(set))
            values = column.finish(np.ones(len(rows), dtype=bool), notes)
        else:
            values = _recoded(values, rows, absent, options, notes)
        if _kind(values) == "text" and options.merges(name):
            values = merge_codes(values, rows, name, notes)
        data[name] = values
    return pd.DataFrame(data).set_axis(rows)


def _kind(values: pd.Series) -> str:
    if values.dtype.kind == "M":
        return f"dates in {values.dt.tz}" if values.dt.tz else "dates"
    if values.dtype.kind in "iuf":
        return "numbers"
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    kind = pd.api.types.infer_dtype(values.cat.categories if categorical else values)
    return "text" if kind == "string" else kind


def _joined(pieces: list[pd.Series], length: int) -> pd.Series:
    """Join pieces of one kind, each indexed by its positions in the whole."""
    if len(pieces) > 1 and all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        own = [piece.cat.categories.tolist() for piece in pieces]
        levels = list(dict.fromkeys(level for each in own for level in each))
        levels = next((each for each in own if len(each) == len(levels)), levels)
        agreed = all(each == sorted(each, key=pd.Index(levels).get_loc) for each in own)
        ordered = agreed and all(piece.cat.ordered for piece in pieces)
        pieces = [piece.cat.set_categories(levels, ordered=ordered) for piece in pieces]
    values = pd.concat(pieces)
    if values.dtype == bool and len(values) < length:
        values = values.astype("boolean")
    return values.reindex(range(length))


def _to_be_parsed(values: pd.Series, options: Options) -> bool:
    """Whether an option asks for a type that a column does not have."""
    name, kind = str(values.name), _kind(values)
    asks = {"text": ["text"], "numbers": ["numbers", "zero"], "dates": ["dates", "date_format"]}
    if kind == "text":
        asks["numbers"].append("decimal")
        asks["dates"].append("dayfirst")
    for wanted, asking in asks.items():
        if any(options.names(option, name) for option in asking):
            return not kind.startswith(wanted)
    # R reads a column of numbers with "nil" in it as text.
    words = [word for word in options.words("zero", name) if word.strip()]
    if kind == "text" and _among(values, words).any():
        return Column(as_cells(values), options, same_delimiter(len(values))).kind == "number"
    return False


def _among(values: pd.Series, words: list[str]) -> Mask:
    if not words:
        return np.zeros(len(values), dtype=bool)
    if _kind(values) == "numbers":
        found = equal_to(values.to_numpy(dtype=float, na_value=np.nan), words)
    else:
        found = listed(as_cells(values).str.removesuffix(" 00:00:00"), words)
    return found & values.notna().to_numpy()


def _recoded(
    values: pd.Series, rows: pd.Index, absent: Mask, options: Options, notes: Notes
) -> pd.Series:
    """Apply fill_down=, missing= and zero= to a column, within its type."""
    name, kind = str(values.name), _kind(values)

    def blank(values: pd.Series, gone: Mask) -> pd.Series:
        if not gone.any():
            return values
        detail = f"{examples(shown(as_cells(values[gone])))} read as missing"
        notes.add("blanked", detail, rows=rows[gone], column=name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = values.cat.categories
            return values.cat.set_categories(levels[~levels.isin(values[gone])])
        return values.astype("boolean" if values.dtype == bool else values.dtype).mask(gone)

    if kind == "text":
        values = blank(values, values.str.strip().eq("").to_numpy(dtype=bool, na_value=False))
    if options.names("fill_down", name):
        above = values.groupby(rows.get_level_values(0)).ffill()
        filled = rows[(values.isna() & above.notna()).to_numpy()]
        notes.add("filled", "filled from above", rows=filled, column=name, quiet=True)
        values = above
    empty = values.isna().to_numpy() & ~absent
    values = blank(values, _among(values, options.words("missing", name)))
    if kind == "numbers" and (words := options.words("zero", name)):
        zero = _among(values, words)
        if _zero_for_missing(options, name) is not None:
            zero |= empty
        detail = f"{examples(shown(as_cells(values[zero])))} read as zero"
        notes.add("zero", detail, rows=rows[zero], column=name)
        values = whole_if_possible(values.mask(zero, 0)) if zero.any() else values
    return values


def from_epoch(seconds: Any, name: str, epoch: str = "1970-01-01") -> pd.Series:
    """Dates and times from seconds since a day."""
    seconds = np.where(np.isfinite(seconds), seconds, np.nan)
    if (np.abs(seconds) > 2e11).any():
        raise DataError(f"Column {name!r} holds dates thousands of years away. Correct them.")
    return pd.Series(np.datetime64(epoch, "us") + np.round(seconds * 1e6).astype("timedelta64[us]"))


def in_hours(seconds: Any, name: str, notes: Notes) -> pd.Series:
    """Times and durations are decimal hours, as they are from a text file or a workbook."""
    notes.add("hours", "a time or duration was read as decimal hours", column=name)
    return pd.Series(seconds / 3600)
