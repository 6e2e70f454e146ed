"""Join a table to the records, and account for every key that is unmatched or repeated."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, suggest, warn
from .checks import column_of
from .filters import Filter, Mask, Screened, screen
from .keys import COPIED, Codes, Pairs, audited, groups, name_pairs
from .notes import ORIGIN
from .options import fold

# R writes 100000 as 1e+05. Any other letter makes a code, as in 1E5.
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?(e[+-][0-9]{2})?")


def join(
    data: pd.DataFrame | Screened,
    table: pd.DataFrame | Screened,
    on: Pairs,
    *,
    take: Pairs | None = None,
    unmatched: Literal["keep", "drop", "zero"] = "keep",
    duplicates: Literal["raise", "first", "drop"] = "raise",
    merge_codes: bool = True,
) -> Screened:
    """Give each record the columns of the row of `table` that has its key. No record is added.

    Args:
        on: The key's columns, or {name in the records: name in the table}. A missing key matches
            nothing.
        take: The columns to bring, or {new name: name in the table}. By default, all.
        unmatched: For a record with no row: "keep" it with missing values, "drop" it, or give it
            "zero" for each number, as for a table that lists only the sets that caught something.
        duplicates: For a key on rows that differ: "raise", use the "first", or "drop" its records.
        merge_codes: Whether keys match in spite of case, spaces and leading zeros. The number 7
            always matches the text "7".
    """
    _choose(unmatched, "unmatched", ("keep", "drop", "zero"))
    _choose(duplicates, "duplicates", ("raise", "first", "drop"))
    done, other = screen(data), screen(table)
    rows, name = other.data, str(other.data.attrs.get("source", "the table"))
    keys = name_pairs(on, "on", least=1)
    # Where both tables were stacked, the records keep their own file and sheet.
    origins = [column for column in rows.attrs.get(ORIGIN, {}).values() if column in done.data]
    rest = [column for column in rows.columns if column not in (*keys.values(), *origins)]
    taken = name_pairs(rest if take is None else take, "take")
    for column in (*keys.values(), *taken.values()):
        if column not in rows:
            raise DataError(f"There is no column {column!r} in {name}. {suggest(column, rows)}")
    for step in other.audit.to_dict("records"):
        done = audited(done, **{**step, "rule": f"in {name}: {step['rule']}"})  # type: ignore[arg-type]

    sides = [column_of(done.data, key) for key in keys], [column_of(rows, k) for k in keys.values()]
    ours, theirs = _codes(*sides, loose=merge_codes)
    own_keys, their_keys = done.data[list(keys)], rows[list(keys.values())]
    first = ~pd.Index(theirs).duplicated() & (theirs >= 0)
    at = np.append(np.flatnonzero(first), -1)[pd.Index(theirs[first]).get_indexer(pd.Index(ours))]
    lone, unused = at < 0, ~np.isin(theirs, ours[ours >= 0])
    if lone.all():
        raise DataError(
            f"No record matches a row of {name}. The records have {_examples(own_keys)}, and it "
            f"has {_examples(their_keys)}. Check on=, and how each key is read."
        )
    repeated = ~first & ~unused
    values = rows[list(dict.fromkeys(taken.values()))].reset_index(drop=True)
    differing = repeated & ~values.set_index(theirs).reset_index(names="\0").duplicated().to_numpy()
    if differing.any() and duplicates == "raise":
        raise DataError(
            f"Rows of {name} differ, with a duplicated key ({_examples(their_keys[differing])}), "
            "so a record would be counted twice. Add a column to on=, aggregate or filter that "
            "table first, or pass duplicates='first' or 'drop'. If the keys differ only in "
            "spelling, merge_codes=False keeps them apart."
        )

    zero = lone & (ours >= 0) & (unmatched == "zero")
    joined = _with_columns(done.data, {new: values[old] for new, old in taken.items()}, at, zero)
    if (used := len(np.unique(at[~lone]))) < (~lone).sum():
        added = dict.fromkeys(joined.columns.difference(done.data.columns), tuple(keys))
        joined.attrs[COPIED] = {**joined.attrs.get(COPIED, {}), **added}
    rule = f"joined {used:,} rows of {name} to {(~lone).sum():,} records, by {listing(keys)}"
    done = audited(replace(done, data=joined), rule)

    def tell(what: str, where: pd.DataFrame, *, doubtful: bool, missing: int = 0) -> None:
        nonlocal done
        if len(where):
            text = f"{what}: {len(where):,} ({_examples(where)})"
            done = audited(done, text, missing_kept=missing)
            if doubtful:
                warn(f"The join found {text}. Check the keys in both tables.", DataWarning)

    exact = _codes(*sides, loose=False)
    respelt = ~lone & (exact[0] != exact[1][at])
    # Keys that the records keep apart, such as the sets 1.1 and 1.10, may have got the same row.
    shared = len(np.unique(exact[0][~lone])) > used
    tell(f"records whose key is spelt otherwise in {name}", own_keys[respelt], doubtful=shared)
    tell(
        f"rows of {name} with a duplicated key, not used",
        their_keys[repeated],
        doubtful=duplicates == "raise",
    )
    # Keys left over on both sides may be one key in two spellings, and a row left over a catch.
    tell(
        f"unmatched rows of {name}",
        their_keys[unused],
        doubtful=unmatched == "zero" or bool(lone.any()),
    )
    tell(f"records unmatched in {name}, given zeros", own_keys[zero], doubtful=False)
    if unmatched != "drop":
        blank = own_keys[lone & ~zero]
        what = f"records unmatched in {name}, left with missing values"
        tell(what, blank, doubtful=True, missing=len(blank))

    lone &= unmatched == "drop"
    doubled = np.isin(ours, theirs[differing]) & (duplicates == "drop")
    done = _without(done, lone, f"unmatched in {name}", own_keys)
    return _without(done, doubled[~lone], f"duplicated key in {name}", own_keys[~lone])


def _with_columns(
    data: pd.DataFrame, columns: Mapping[str, pd.Series], at: Codes, zero: Mask
) -> pd.DataFrame:
    """A column that both tables have must agree, and then stays as the records have it."""
    joined = data.copy(deep=False)
    for name, column in columns.items():
        if column.dtype.kind == "b":
            column = column.astype("boolean")
        values = column.reindex(at).set_axis(data.index)
        if name not in data:
            nothing = False if values.dtype.kind == "b" else 0
            joined[name] = values.mask(zero, nothing) if values.dtype.kind in "biuf" else values
            continue
        ours, theirs = _codes([column_of(data, name)], [values], loose=True)
        if (differ := (ours != theirs) & (theirs >= 0)).any():
            raise DataError(
                f"Both tables have a column {name!r}, and it differs in {differ.sum():,} records. "
                "List the columns to bring in take=, where this one can be given a new name."
            )
    return joined


def _codes(ours: list[pd.Series], theirs: list[pd.Series], *, loose: bool) -> tuple[Codes, Codes]:
    """Number the keys of both sides alike, with -1 where any part is missing."""
    parts = {}
    for at, pair in enumerate(zip(ours, theirs, strict=True)):
        spelt = []
        for codes, distinct in map(pd.factorize, pair):
            texts = [_spelling(value, loose) or None for value in distinct]
            spelt.append(np.array([*texts, None], dtype=object)[codes])
        parts[at] = np.concatenate(spelt)
    codes = groups(pd.DataFrame(parts), list(parts))
    return codes[: len(ours[0])], codes[len(ours[0]) :]


def _spelling(value: Any, loose: bool = False) -> str:
    """A key as text, whatever type its file gave it."""
    if isinstance(value, float | np.floating):
        value = int(value) if float(value).is_integer() else f"{value:.15g}"
    elif isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if not loose:
        return str(value)
    text = fold(str(value)).removesuffix(".")
    if not _NUMBER.fullmatch(text):
        return text
    digits = f"{Decimal(text):f}"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def _without(done: Screened, drop: Mask, rule: str, keys: pd.DataFrame) -> Screened:
    if not drop.any():
        return done
    told = f"{rule} ({_examples(keys[drop])})"
    return screen(done, Filter(told, lambda _: (drop, np.zeros_like(drop))))


def _examples(keys: pd.DataFrame) -> str:
    distinct = keys.drop_duplicates()
    shown = [
        "/".join("NA" if pd.isna(part) else _spelling(part) for part in row)
        for row in distinct.head(5).itertuples(index=False)
    ]
    more = f" and {len(distinct) - len(shown):,} more" * (len(distinct) > len(shown))
    return f"{'/'.join(keys.columns)} {listing(shown)}{more}"


def _choose(value: object, option: str, known: tuple[str, ...]) -> None:
    if value not in known:
        raise SpecError(f"{option}={value!r} is not known. {suggest(value, known)}")
