"""Put the tables of several sheets or files one under another, matching columns by name."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ..errors import DataError, listing
from .cells import ABSENT
from .layout import Table
from .notes import Notes
from .options import check_size, fold

Frames = dict[str, pd.DataFrame]


def match_columns(frames: Frames) -> Frames:
    """Spell each header as in the first table that has it."""
    spelling: dict[str, str] = {}
    matched = {}
    for label, frame in frames.items():
        keys = [fold(name) for name in frame.columns]
        names = [
            spelling.setdefault(key, name) if keys.count(key) == 1 else name
            for key, name in zip(keys, frame.columns, strict=True)
        ]
        matched[label] = frame.set_axis(names, axis=1)
    check_size(sum(map(len, frames.values())), len(every_column(matched)), "The whole")
    return matched


def every_column(frames: Frames) -> list[str]:
    """The columns of all the tables, in the order in which they come."""
    return list(dict.fromkeys(name for frame in frames.values() for name in frame.columns))


def lacking(frames: Frames) -> dict[str, list[str]]:
    """For each table that lacks any, the columns that only others have."""
    names = every_column(frames)
    absent = {label: [n for n in names if n not in frame] for label, frame in frames.items()}
    return {label: names for label, names in absent.items() if names}


def copying(frames: Frames) -> list[str]:
    """The tables in which more than a fifth of the rows are rows of an earlier one."""
    seen, found = np.zeros(0, dtype=np.uint64), []
    for label, frame in frames.items():
        text = frame[sorted(frame.columns)].astype("string[pyarrow]")
        rows = pd.util.hash_pandas_object(text, index=False).drop_duplicates()
        if rows.isin(seen).sum() > 0.2 * len(frame):
            found.append(label)
        seen = np.r_[seen, rows.to_numpy()]
    return found


def match_files(frames: Frames, notes: Notes) -> Frames:
    """Match the columns of several files, and note how the files differ or overlap."""
    frames = match_columns(frames)
    first, *others = frames
    for file in others:
        if frames[file].columns.intersection(frames[first].columns).empty:
            raise DataError(
                f"{file} has none of the columns of {first}, but {listing(frames[file].columns)}. "
                "Give only the files that continue one table."
            )
    for file, absent in lacking(frames).items():
        notes.about(file).add("file", f"the file lacks {listing(absent)}, read there as missing")
    for file in copying(frames) if others else []:
        detail = "the file repeats records of an earlier one; leave it out if they count twice"
        notes.about(file).add("repeated records", detail)
    return frames


def stack_tables(tables: list[Table], cells: list[pd.DataFrame]) -> Table:
    """Stack tables, given their cells with matched columns."""
    return Table(
        pd.concat(cells).fillna(ABSENT),
        np.concatenate([table.short for table in tables]),
        union_categoricals([table.delimiters for table in tables]),
    )
