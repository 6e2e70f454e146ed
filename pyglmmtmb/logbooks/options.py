"""The options of a reading, and the limits on what is read."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ..errors import DataError, SpecError, suggest

MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 100_000_000
MAX_SHEET_CELLS = 30_000_000

COLUMN_LISTS = ("text", "numbers", "dates", "fill_down")
WORDS = ("missing", "not_missing", "zero")
_LISTS: dict[str, Any] = {
    **dict.fromkeys(("columns", *COLUMN_LISTS), str),
    **dict.fromkeys(("skip_rows", "keep_rows", "sheet"), str | int),
}


def fold(text: str) -> str:
    """Reduce a name or code to what is left when case and stray spaces are ignored."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def check_size(rows: int, columns: int, what: str, most: int = MAX_CELLS) -> None:
    """Refuse a table past the limits."""
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{what} has at least {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Save "
            "only the columns that the analysis needs, with one record per row."
        )
    if rows * columns > most:
        raise DataError(
            f"{what} spans at least {rows:,} rows by {columns:,} columns, and the limit is "
            f"{most:,} cells. Clear any stray far cells, or save only the columns that you need."
        )


@dataclass
class Options:
    """The checked options of `read_logbook`, which documents them."""

    lists: dict[str, list[str]] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    quote: str = '"'
    header: int | None = None
    decimal: str | Mapping[str, str] | None = None
    dayfirst: bool | Mapping[str, bool] | None = None
    date_format: str | Mapping[str, str] | None = None
    totals: str | None = None
    merge_codes: bool | Mapping[str, bool] = True
    missing: list[str] | Mapping[str, list[str]] | None = None
    not_missing: list[str] | Mapping[str, list[str]] | None = None
    zero: list[str] | Mapping[str, list[str]] | None = None
    frame: str | None = None
    rows_found: set[str] = field(default_factory=set)
    """The items of skip_rows and keep_rows that have named a row so far."""

    @classmethod
    def checked(cls, **given: Any) -> Options:
        """Check the options. Each that takes a list also takes a single value."""
        lists = {name: _as_list(name, given.pop(name), kind) for name, kind in _LISTS.items()}
        for name in WORDS:
            value, kind = given[name], str | Real
            if isinstance(value, Mapping):
                given[name] = {key: _as_list(name, item, kind) for key, item in value.items()}
            else:
                given[name] = _as_list(name, value, kind) or None
        self = cls(lists, **given)
        self._check()
        return self

    def _check(self) -> None:
        if self.delimiter in ("tab", "\\t"):
            self.delimiter = "\t"
        single = isinstance(self.delimiter, str) and len(self.delimiter) == 1
        usable = single and self.delimiter not in ("\r", "\n", self.quote)
        _require(self.delimiter is None or usable, "delimiter", "one character", self.delimiter)
        _require(self.quote in ('"', "'", ""), "quote", "a quotation mark, or ''", self.quote)
        row = self.header is None or (type(self.header) is int and self.header >= 0)
        _require(row, "header", "a row number from 1, or 0 for none", self.header)
        _require(self.totals in (None, "drop", "keep"), "totals", "'drop' or 'keep'", self.totals)
        _require(self.frame is None or isinstance(self.frame, str), "frame", "a name", self.frame)
        _require(self.merge_codes is not None, "merge_codes", "true or false", None)
        for mark in self._every("decimal"):
            _require(mark in (".", ","), "decimal", "'.' or ','", mark)
        for option in ("dayfirst", "merge_codes"):
            for choice in self._every(option):
                _require(type(choice) is bool, option, "true or false", choice)
        for form in self._every("date_format"):
            dated = isinstance(form, str) and "%y" in form.lower()
            _require(dated, "date_format", "a format with a year, such as '%d/%m/%Y'", form)
        if self.encoding is not None:
            try:
                b"    ".decode(self.encoding, errors="replace")
            except (LookupError, TypeError, ValueError):
                _require(False, "encoding", "a name such as 'utf-8' or 'cp1252'", self.encoding)
        for name in self.lists["text"]:
            if any(self.names(option, name) for option in ("numbers", "dates", "zero")):
                raise SpecError(f"Column {name!r} cannot be both text and numbers or dates.")

    def _every(self, option: str) -> list[Any]:
        value = getattr(self, option)
        return [] if value is None else [*value.values()] if isinstance(value, Mapping) else [value]

    def _keys(self, option: str) -> list[str]:
        if option in self.lists:
            return self.lists[option]
        value = getattr(self, option)
        return [str(key) for key in value] if isinstance(value, Mapping) else []

    def names(self, option: str, column: str) -> bool:
        """Whether an option names this column."""
        return fold(column) in map(fold, self._keys(option))

    def needs(self, column: str) -> bool:
        """Whether the caller uses this column, so that a doubt about it must stop the reading."""
        asked = ("columns", *COLUMN_LISTS, "zero")
        return not self.lists["columns"] or any(self.names(name, column) for name in asked)

    def value(self, option: str, column: str) -> Any:
        """The value for one column of an option that is given for the file or by column."""
        value = getattr(self, option)
        if isinstance(value, Mapping):
            return next((v for key, v in value.items() if fold(str(key)) == fold(column)), None)
        return value

    def words(self, option: str, column: str) -> list[str]:
        """A column's missing, not_missing or zero values. Its own list overrules the file's."""
        words = self.value(option, column) or []
        if self.names(option, column):
            return words
        own = [self.value(other, column) for other in WORDS if self.names(other, column)]
        return [word for word in words if not any(word in listed for listed in own)]

    def merges(self, column: str) -> bool:
        """Whether a column's codes are merged, as they are unless the caller says otherwise."""
        return self.value("merge_codes", column) is not False

    def idle(self, kinds: set[str]) -> list[str]:
        """The options that were given, and that none of these kinds of file has a use for."""
        uses = {
            "sheet": (self.lists["sheet"] not in ([], ["*"]), {"Excel"}),
            "header": (self.header not in (None, 1), {"text", "Excel"}),
            "totals": (self.totals == "drop", {"text", "Excel"}),
            "encoding": (self.encoding is not None, {"text", "R", "SAS", "Stata"}),
            "delimiter": (self.delimiter is not None, {"text"}),
            "quote": (self.quote != '"', {"text"}),
        }
        return [option for option, (given, users) in uses.items() if given and not users & kinds]

    def check_columns(self, found: list[str]) -> None:
        """Refuse an option that names a column which the file lacks."""
        folded = set(map(fold, found))
        for option in (*COLUMN_LISTS, *WORDS, "decimal", "dayfirst", "date_format", "merge_codes"):
            for name in self._keys(option):
                if fold(name) not in folded:
                    raise DataError(
                        f"{option}= names {name!r}, which is not a column. {suggest(name, found)}"
                    )


def _as_list(option: str, value: Any, kind: Any) -> list[str]:
    items = [] if value is None else [value] if isinstance(value, kind) else value
    _require(
        isinstance(items, Iterable) and not isinstance(items, Mapping), option, "a list", value
    )
    items = list(items)
    _require(all(isinstance(item, kind) for item in items), option, "a list of text", value)
    return [str(item) for item in items]


def _require(holds: bool, option: str, expected: str, value: object) -> None:
    if not holds:
        raise SpecError(f"{option} must be {expected}, not {value!r}.")
