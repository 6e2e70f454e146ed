"""Read estimates from a table, a file or a dict, under the headings that programs give them."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, suggest
from ..logbooks import read_logbook, reading_notes
from ..records.columns import as_frame, label, plain
from ..spec.options import PathLike
from .reported import Entry

# Headings in lower case, without spaces or punctuation; the most telling come first.
_HEADINGS = {
    "term": "term parameter parameters parm covparm variable name names effect predictor "
    "coefficient coefficients coef randomterm source",
    "estimate": "estimate estimates est coef coefficient coefficients coeff value b beta params "
    "effect solution component mean",
    "se": "se stderror stderr standarderror sterr sterror bse secoef stderrors standarderrors "
    "esterror",
    "group": "group groups grp subject",
    "part": "component part",
    "variance": "variance vcov var",
    "sd": "sd stddev sdcor",
}
# Headings of what follows from an estimate and its error, and of counts and levels.
_DERIVED = re.compile(
    r"(wald)?([tzpf]|chisq(uare)?)(val(ue)?s?|stat(istic)?s?|ratio|score)?|(pr?|prob)([tzf]|chisq)"
    r"|statistic|sig|[\d]*|.*(lower|upper|conflow|confhigh|ci\d*|cl|limits?|interval)\d*|ll|ul"
    r"|(den|num)?df|n|alpha|crit|eform|index|unnamed\d*|column\d+|(level|classval)\d*"
)
_BLANKS = ("", ".", "*", "-", "na", "nan", "<na>", "none", "null", "(omitted)", "(base)", "(empty)")
_PARTS = {"cond": "cond", "conditional": "cond", "zi": "zi", "zero_inflated": "zi"}
_PARTS |= {"disp": "disp", "dispersion": "disp", "presence": "presence"}


def read_file(path: PathLike) -> tuple[pd.DataFrame, list[str]]:
    """The table in a file, and what was skipped or assumed, for the report and not a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        frame = _read(path)
    notes = reading_notes(frame)[["column", "detail"]].itertuples(index=False)
    usual = r"('(NA|\.|\*)'(, )?)+ read as missing"
    return frame, [
        f"In {Path(path).name}: {column and f'{column}: '}{detail}."
        for column, detail in notes
        if not re.fullmatch(usual, detail)
    ]


def entries_aside(notes: Sequence[str]) -> Iterator[Entry]:
    """The named numbers, such as "logLik: -512.3", among the rows that a file's notes quote."""
    pattern = r"'([^'|]+?) ?[|:=] ?(-?\d[\d.]*(?:e[-+]?\d+)?)(?: \| [^']*)?'"
    for name, number in re.findall(pattern, " ".join(notes), re.IGNORECASE):
        with suppress(ValueError):
            (rounding,) = _rounding(np.array([float(number)]))
            yield Entry(name.strip("# "), float(number), rounding=rounding, aside=True)


def _read(path: PathLike) -> pd.DataFrame:
    read = partial(read_logbook, path, merge_codes=False, totals="keep", missing=("NA", ".", "*"))
    try:
        return read()
    except DataError as error:
        failure = error
    # Names and numbers alone need no headings. A saved Series has ",0" in their place.
    with suppress(DataError):
        frame = read(header=0)
        if frame.shape[1] == 2 and _is_numeric(frame.iloc[:, 1]):
            frame = frame.iloc[int(frame.isna().to_numpy()[0, 0]) :].reset_index(drop=True)
            return frame.set_axis(["term", "estimate"], axis=1)
    raise DataError(
        f"{failure} For options in reading, use pg.read_logbook(path, ...) and pass its table."
    )


def read_entries(table: Any, columns: Mapping[str, str]) -> tuple[list[Entry], list[str]]:
    """The table's entries and, if it seems to have no errors, the columns that might be them."""
    frame = _frame(table)
    if frame.empty:
        raise DataError("The other table has no rows. Check the export.")
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The other table has two columns named {twice!r}. Drop or rename one.")
    roles = _roles(frame, columns)
    estimates = _numbers(frame, roles.get("estimate") or roles.get("variance") or roles["sd"])
    errors = _numbers(frame, roles["se"]) if "se" in roles else np.full(len(frame), np.nan)
    if (errors < 0).any():
        raise DataError(
            f"The column {roles['se']!r} has negative values, so it does not hold standard "
            "errors. Name the right one with columns={'se': ...}."
        )
    numbers = zip(estimates, errors, _rounding(estimates), _rounding(errors), strict=True)
    terms = frame[roles["term"]].map(_text) if "term" in roles else pd.Series([], dtype=object)
    repeated = set(terms[terms.duplicated()])
    # In a dict of terms each says for itself whether it has an error.
    bare = {_text(term) for term, value in _terms_of(table).items() if len(value) < 2}
    entries = []
    for row, (estimate, se, rounding, se_rounding) in zip(
        frame.to_dict("records"), numbers, strict=True
    ):
        cells = {str(heading): _text(value) for heading, value in row.items()}
        entry = Entry("", float(estimate), float(se), rounding=rounding, se_rounding=se_rounding)
        entry = _named(entry, cells, roles, repeated)
        if entry.name or not math.isnan(estimate):
            has_se = "se" in roles and entry.name not in bare
            entries.append(replace(entry, name=entry.name or "(no name)", has_se=has_se))
    if "se" in roles or "estimate" not in roles or "group" in roles:
        return entries, []
    # SAS puts a factor's levels in a column of its name.
    known = {*map(_fold, roles.values()), *(_fold(v) for term in terms for v in term.split("*"))}
    spare = (name for name in frame if _fold(name) not in known and _is_numeric(frame[name]))
    return entries, [str(name) for name in spare if not _DERIVED.fullmatch(_fold(name))]


def _frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        frame = table.to_frame("estimate")
    elif isinstance(table, Mapping):
        frame = _from_mapping(table)
    else:
        try:
            frame = as_frame(table)
        except DataError:
            raise SpecError(
                f"The other fit cannot be a {type(table).__name__}. Give a Fit, a statsmodels "
                "result, a table or dict of named estimates, or the path of a file."
            ) from None
    # Stata's r(table) has a column for each term.
    return frame.T if {"b", "se"} <= set(map(str, frame.index)) and "ll" in frame.index else frame


def _from_mapping(table: Mapping[Any, Any]) -> pd.DataFrame:
    if terms := _terms_of(table):
        return pd.DataFrame([{"term": term, **value} for term, value in terms.items()])
    try:
        return pd.DataFrame(table)
    except ValueError as error:
        raise DataError(f"The dict's columns do not make a table: {error}.") from None


def _terms_of(table: Any) -> dict[Any, Mapping[Any, Any]]:
    """The rows of a dict with a value, a pair or a dict for each term; none if it has columns."""
    if not isinstance(table, Mapping):
        return {}
    nested = all(pd.api.types.is_list_like(value) for value in table.values())
    if nested and any(_fold(key) in _HEADINGS["estimate"].split()[:6] for key in table):
        return {}
    rows: dict[Any, Mapping[Any, Any]] = {}
    for term, value in table.items():
        if not isinstance(value, Mapping):
            values = list(value) if pd.api.types.is_list_like(value) else [value]
            if len(values) not in (1, 2):
                raise DataError(
                    f"{term!r} has {len(values)} values. Give an estimate, or (estimate, se)."
                )
            value = dict(zip(("estimate", "se"), values, strict=False))
        rows[term] = {key: each for key, each in value.items() if each is not None}
    return rows


def _fold(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)).casefold()


def _text(value: Any) -> str:
    return "" if pd.api.types.is_scalar(value) and pd.isna(value) else label(plain(value)).strip()


def _roles(frame: pd.DataFrame, columns: Mapping[str, str]) -> dict[str, str]:
    """Which column holds what. `effect` and `coefficient` can head names or numbers."""
    for role, heading in columns.items():
        if role not in _HEADINGS:
            raise SpecError(f"columns= has no key {role!r}. {suggest(role, _HEADINGS)}")
        if heading not in frame:
            raise DataError(f"The other table has no column {heading!r}. {suggest(heading, frame)}")
    numeric = [name for name in frame if _is_numeric(frame[name])]
    texts = [name for name in frame if name not in numeric and frame[name].map(_text).ne("").any()]
    roles = dict(columns)
    for role, headings in _HEADINGS.items():
        holds_numbers = role in ("estimate", "se", "variance", "sd")
        matches = (
            str(name)
            for heading in headings.split()
            for name in frame
            if _fold(name) == heading and name not in roles.values()
            if name in (numeric if holds_numbers else texts)
            or role == "se"
            or heading in ("term", "estimate")
        )
        if role not in roles and (match := next(matches, None)):
            roles[role] = match
    if "term" not in roles and "group" not in roles:
        names = [str(name) for name in texts] or [str(frame.columns[0])]
        if names[0] in roles.values() or frame.shape[1] == 1:
            raise DataError(
                "The other table has no column of term names. Put them in the index or in a "
                "column 'term', or pass columns={'term': ...}."
            )
        roles["term"] = names[0]
    spare = [str(name) for name in numeric if name not in roles.values()]
    if not {"estimate", "variance", "sd"} & set(roles):
        if len(spare) != 1:
            raise DataError(
                f"No column of the other table is headed as estimates; it has {listing(frame)}. "
                "Pass columns={'estimate': ..., 'se': ...}."
            )
        roles["estimate"] = spare[0]
    if "estimate" in roles and "se" not in roles and "sd" in roles and "group" not in roles:
        roles["se"] = roles.pop("sd")
    return roles


def _parsed(series: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The numbers, and the cells that are neither a number nor a mark for none."""
    if series.dtype.kind in "iuf":
        return series.astype(float), series.iloc[:0]
    text = series.astype(object).map(lambda x: repr(float(x)) if isinstance(x, float) else _text(x))
    text = (
        text.astype(str)
        .str.replace("\N{MINUS SIGN}", "-")
        .str.replace(r"(?<=\d) ?\*+$", "", regex=True)
    )
    values = pd.to_numeric(text, errors="coerce").astype(float)
    return values, series[values.isna() & ~text.str.casefold().isin(_BLANKS)]


def _is_numeric(series: pd.Series) -> bool:
    values, odd = _parsed(series)
    return int(values.notna().sum()) > len(odd)


def _numbers(frame: pd.DataFrame, heading: str) -> np.ndarray:
    values, odd = _parsed(frame[heading])
    if len(odd):
        raise DataError(
            f"The column {heading!r} of the other table holds {odd.iloc[0]!r}, which is not a "
            "number. Correct it, or leave the cell empty."
        )
    return values.to_numpy()


def _rounding(values: np.ndarray) -> Iterator[float]:
    """Half a unit of the last digit, for a column printed to fixed decimals or figures.

    Values with under two decimals throughout were typed, not printed, and are taken as exact.
    """
    printed = [Decimal(f"{x:.15g}").normalize() for x in values if x and math.isfinite(x)]
    figures = max((len(x.as_tuple().digits) for x in printed), default=0)
    decimals = max((-int(x.as_tuple().exponent) for x in printed), default=0)
    for x in values:
        last = math.floor(math.log10(abs(x))) + 1 - figures if x and math.isfinite(x) else -decimals
        yield 10.0 ** max(last, -decimals) / 2 if decimals >= 2 else 0.0


def _named(
    entry: Entry, cells: Mapping[str, str], roles: Mapping[str, str], repeated: set[str]
) -> Entry:
    """Put together a name that the table spreads over several columns."""
    term, group, part = (
        cells[roles[role]] if role in roles else "" for role in ("term", "group", "part")
    )
    entry = replace(entry, part=_PARTS.get(part.casefold()))
    folded = {_fold(heading): text for heading, text in cells.items()}
    if "estimate" not in roles:
        # A table of variance components. lme4 names a covariance in var1 and var2.
        second = folded.get("var2", "")
        scales = ("var", "cov") if "variance" in roles else ("sd", "cor")
        name = " ".join(filter(None, (group, term or folded.get("var1"), second)))
        spelling = f"{scales[bool(second)]} {name}"
        return replace(entry, name=name, spelling=spelling, coefficient=False)
    if group and group.casefold() not in ("fixed", *_BLANKS):
        return replace(entry, name=f"{group} {term}".strip(), coefficient=False)
    return replace(entry, name=_with_levels(term, folded, term in repeated))


def _with_levels(term: str, cells: Mapping[str, str], repeated: bool) -> str:
    """SAS gives levels in columns named for the factors, or in Level1, Level2 and so on."""
    variables: Sequence[str] = term.split("*")
    levels = [text for key, text in cells.items() if re.fullmatch(r"(level|classval)\d*", key)]
    levels = [level for level in levels if level not in ("", "_", ".")]
    if not levels:
        levels = [cells.get(_fold(variable), "") for variable in variables]
        if not (repeated and term and any(levels)):
            return term
    if len(levels) != len(variables):
        return " ".join((term, *levels))
    return ":".join(f"{v} {level}".strip() for v, level in zip(variables, levels, strict=True))
