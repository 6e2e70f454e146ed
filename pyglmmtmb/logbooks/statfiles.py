"""SAS and Stata files, by ReadStat. pandas reads the zeros of a SAS transport file as 5e-79."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from ..errors import DataError
from .notes import Notes
from .numerals import whole_if_possible
from .options import Options, check_size
from .sources import Source, choose
from .stored import from_epoch, in_hours, with_labels

# Both programs store a date as a number from this day, and only its display format says so.
_EPOCH = "1960-01-01"
_SECONDS = {
    r"%-?t[cC].*": 0.001,
    r"%-?t?d.*": 86400,
    r"(DATETIME|DATEAMPM|DT[A-Z]+|(B|E|IS)8601D[NTXZ]|NLDATM[A-Z]*|MDYAMPM|EURDFDT)[\d.]*": 1,
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|(B|E|IS)8601DA|(WEEK|WORD)DAT[EX]"
    r"|MONYY|YYMON|JULIAN|YEAR|MONTH|MONNAME|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX))[\d.]*": 86400,
}
_MONTHS = {"m": 1, "q": 3, "h": 6}
_TIME = r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601TM)[\d.]*"
_CARD = 80


def read_sas_or_stata(source: Source, options: Options, notes: Notes) -> dict[str, pd.DataFrame]:
    """Return the chosen tables by name. Only a SAS transport file can hold several."""
    if source.has_frames:
        members = _members(source.content)
        chosen = choose(list(members), source.frame, "data sets")
        return {n: _table(pyreadstat.read_xport, members[n], options, notes) for n in chosen}
    read = pyreadstat.read_sas7bdat if source.kind == "SAS" else pyreadstat.read_dta
    return {"": _table(read, source.content, options, notes)}


def _members(raw: bytes) -> dict[str, bytes]:
    """Split a transport file, since ReadStat takes a second data set for rows of the first."""
    found = re.finditer(rb"HEADER RECORD\*{7}MEMB(ER|V8)", raw)
    starts = {m.start(): 8 if m[1] == b"ER" else 32 for m in found if m.start() % _CARD == 0}
    if not starts or len(raw) % _CARD:
        raise DataError("It is not a whole SAS transport file. Export it again.")
    members = {}
    for start, end in zip(starts, [*list(starts)[1:], len(raw)], strict=True):
        name = raw[start + 2 * _CARD + 8 :][: starts[start]].decode("latin-1").strip()
        members[name] = raw[: min(starts)] + raw[start:end]
    return members


def _table(read: Any, raw: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    def load(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        _, about = read(io.BytesIO(raw), metadataonly=True, encoding=encoding)
        check_size(about.number_rows or 0, about.number_columns, "It")
        return read(io.BytesIO(raw), disable_datetime_conversion=True, encoding=encoding)

    try:
        try:
            data, about = load(options.encoding)
        except UnicodeDecodeError:
            if options.encoding:
                raise
            data, about = load("cp1252")
            detail = "the text is not UTF-8 and was read as cp1252; pass encoding= if misspelt"
            notes.add("encoding", detail)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise DataError(
            f"It is damaged or cut short, or needs encoding=. Export it again. ({error})"
        ) from None
    check_size(*data.shape, "It")
    for name in data.columns:
        data[name] = _typed(data[name], about.original_variable_types.get(name) or "", notes)
        labels = about.variable_value_labels.get(name, {})
        # Stata's missing values .a to .z may have labels too.
        meanings = {code: label for code, label in labels.items() if not isinstance(code, str)}
        if meanings and data[name].dtype.kind in "if":
            data[name] = with_labels(data[name], name, meanings, options, notes)
    return data


def _typed(values: pd.Series, form: str, notes: Notes) -> pd.Series:
    name = str(values.name)
    if pd.api.types.infer_dtype(values) == "string":
        # Neither program tells empty text from missing text.
        return values.mask(values == "")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    for pattern, seconds in _SECONDS.items():
        if re.fullmatch(pattern, form):
            return from_epoch(numbers * seconds, name, _EPOCH)
    if period := re.match(r"%-?t([mqh])", form):
        months = (numbers * _MONTHS[period[1]]).astype("timedelta64[M]")
        return pd.Series((np.datetime64(_EPOCH, "M") + months).astype("datetime64[us]"))
    if re.fullmatch(_TIME, form):
        return in_hours(numbers, name, notes)
    return whole_if_possible(pd.Series(numbers))
