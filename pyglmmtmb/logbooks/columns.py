"""Give each column of cells its type, and refuse to guess where a guess could change a number."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import DataError
from . import dates
from .cells import Mask, matches, narrow, shown
from .notes import Notes, examples, place
from .numerals import HOURS, Numerals, hours
from .options import Options, fold

# Excel's error cells in any language end in ! or ?, but for the spellings of #N/A.
_ERRORS = r"#[^ ]{2,14}[!?]|(?i:#(n/?[adv]|n/b|i/t|н/д))|#{3,}|Err:\d{3}"
MISSING = rf"{_ERRORS}|NA|<NA>|(?i:n/a|null)|NaN|nan|NaT"
_NO_VALUE = r"(?i:na|nan|n\.a\.?|n\.?d\.?|none|missing|unknown|[+-]?inf(inity)?)|\.|\?+"
_CODE = r"[A-Z]{1,4}[-_ ]?\d+[A-Z]?|\d+[A-Za-f]"
_DATE_NAME = r"(^|[\W_])(date|fecha|datum|dato)($|[\W_])|^(start|end|set|haul|trip|landing)date$"


class Column:
    """A column of cells. Work is done once per different value, and spread to rows by `codes`."""

    def __init__(self, cells: pd.Series, options: Options) -> None:
        self.name, self.rows, self.options = str(cells.name), cells.index, options
        self.codes, values = pd.factorize(cells)
        self.text = pd.Series(values, dtype=cells.dtype)
        self.counts = np.bincount(self.codes, minlength=len(values))
        self.remarks: list[tuple[str, str, Mask | None]] = []
        self.empty = matches(self.text, "")
        self.zero = self._listed("zero")
        self.plain = narrow(self.text)
        self.numerals = Numerals(self.plain.mask(self.zero, "0"))
        self.missing = matches(self.text, MISSING) & ~self._listed("not_missing")
        self.missing = (self.missing & ~self.zero) | self._listed("missing")
        self.kind = self._kind()
        if self.kind != "text":
            self.missing |= (
                matches(self.text, _NO_VALUE) & ~self._listed("not_missing") & ~self.zero
            )
        self.values: np.ndarray = np.full(len(values), np.nan)

    @property
    def present(self) -> Mask:
        """The values that are neither empty nor a word for missing."""
        return ~self.missing & (~self.empty | (self.zero & (self.kind == "number")))

    @property
    def unreadable(self) -> Mask:
        """The values that are not of the column's type."""
        return self.present & pd.isna(self.values) & (self.kind != "text")

    def _listed(self, option: str) -> Mask:
        words = self.options.value(option, self.name)
        if not words:
            return np.zeros(len(self.text), dtype=bool)
        # A code such as -999 is also written -999.0.
        spelt = [re.escape(w) + (r"([.,]0+)?" if w.lstrip("-").isdigit() else "") for w in words]
        return matches(shown(self.text), "|".join(spelt).replace("\\ ", " "))

    def _kind(self) -> str:
        named = self.options.names
        if named("text", self.name):
            return "text"
        if named("numbers", self.name):
            return "number"
        if named("dates", self.name) or named("date_format", self.name):
            return "date"
        filled = ~self.empty & ~self.missing & ~matches(self.text, _NO_VALUE)
        dashes = matches(self.text, "[-\u2013\u2014]+")
        half = self.counts[filled & ~dashes].sum() / 2
        dated = matches(self.plain, dates.PATTERN)
        if re.search(_DATE_NAME, fold(self.name)):
            if form := self.options.value("date_format", self.name):
                dated |= ~np.isnat(dates.formatted_dates(self.plain, form))
            numbered = ~np.isnat(dates.numbered_dates(self.plain, sure=False)[0])
            if not (filled & self.numerals.any & ~numbered).any():
                dated |= numbered
        if self.counts[filled & dated].sum() > half:
            return "date"
        # An ICES rectangle such as 37E5 is no power of ten.
        rectangles = matches(self.text, r"\d\d[A-M]\d")
        numeric = (self.numerals.any & ~rectangles) | matches(self.plain, HOURS)
        if self.counts[filled & numeric].sum() > half or (self.empty | self.missing).all():
            return "number"
        # Many different numbers beside a word or two, such as "nil", however common the word.
        if (filled & numeric).sum() >= 5 * max(int((filled & ~numeric).sum()), 1):
            return "number"
        if (filled & numeric & ~matches(self.plain, r"\d+")).any():
            self.remarks.append(("text", "mixes numbers and words, and was read as text", None))
        return "text"

    def parse(self, file_marks: set[str], delimiter: str) -> None:
        """Read the values. `file_marks` are the decimal marks that the file's columns prove."""
        with self._text_if_unused():
            if self.kind == "number":
                self.values = self._numbers(file_marks, delimiter)
            elif self.kind == "date":
                self.values = self._dates()
            self.values[~self.present] = None

    @contextlib.contextmanager
    def _text_if_unused(self) -> Iterator[None]:
        try:
            yield
        except DataError as doubt:
            if self.options.needs(self.name):
                raise
            self.kind = "text"
            self.remarks = [("text", f"left as text. {doubt}", None)]

    def _numbers(self, file_marks: set[str], delimiter: str) -> np.ndarray:
        mark = self.options.value("decimal", self.name) or self._mark(file_marks, delimiter)
        values = self.numerals.values(mark)
        timed = hours(self.plain)
        clock = ~np.isnan(timed)
        if clock.any():
            # Beside 1:30, a plain 45 may be minutes or hours.
            mixed = self.present & (np.nan_to_num(values) != 0)
            if mixed.any() and not self.options.names("numbers", self.name):
                raise DataError(
                    f"Column {self.name!r} mixes h:mm, such as {self._first(clock)}, with plain "
                    f"numbers, such as {self._first(mixed)}. Pass numbers=[{self.name!r}] if the "
                    "plain numbers are hours, or correct the file."
                )
            self.remarks.append(("hours", "h:mm was read as decimal hours", None))
        self.remarks.append(("zero", "read as zero", self.zero))
        return np.where(clock, timed, values)

    def _mark(self, file_marks: set[str], delimiter: str) -> str:
        numerals = self.numerals
        marks, doubtful = numerals.marks(), numerals.two_ways & self.present
        if len(marks) == 2:
            raise DataError(
                f"Column {self.name!r} mixes decimal points, as in "
                f"{self._first(numerals.only('.'))}, with decimal commas, as in "
                f"{self._first(numerals.only(','))}. Correct the file, or pass decimal= and "
                f"numbers=[{self.name!r}] to blank the others."
            )
        if marks or not doubtful.any():
            return marks.pop() if marks else "."
        commas, points = (doubtful & matches(self.plain, f".*[{mark}].*") for mark in ",.")
        if len(file_marks) == 1 and not (file_marks == {","} and points.any() and delimiter == ","):
            (mark,) = file_marks
            if mark == "," or commas.any():
                self.remarks.append(
                    (
                        "decimal",
                        f"{self._first(doubtful)} was read with the decimal mark {mark!r} of the "
                        "other columns; pass decimal= if that is wrong",
                        None,
                    )
                )
            return mark
        # 1.200 beside 950 looks like thousands, whatever the delimiter.
        hundreds = matches(self.plain, r"[1-9]\d\d").any()
        if commas.any() or hundreds or delimiter == ";" or "," in file_marks:
            raise DataError(
                f"Column {self.name!r} holds {self._first(commas if commas.any() else points)}, "
                "where the mark may be a decimal mark or separate thousands. Pass decimal='.' or "
                "decimal=',' to say which is the decimal mark."
            )
        return "."

    def _dates(self) -> np.ndarray:
        def note(detail: str) -> None:
            self.remarks.append(("dates", detail, None))

        text = self.plain.where(self.present, "")
        if form := self.options.value("date_format", self.name):
            values = dates.formatted_dates(text, form)
            stored = text.where(matches(text, r"\d{4}-\d\d-\d\d.*") & np.isnat(values), "")
            return np.where(np.isnat(values), dates.read_dates(stored, "", None, note), values)
        values = dates.read_dates(text, self.name, self.options.value("dayfirst", self.name), note)
        numbered, serial = dates.numbered_dates(text, sure=self.options.names("dates", self.name))
        if serial.any():
            day = numbered[serial][0].astype("datetime64[D]")
            detail = f"{self._first(serial)} was read as a spreadsheet day number, {day}"
            note(f"{detail}; pass date_format= if that is wrong")
        return np.where(np.isnat(values), numbered, values)

    def _first(self, among: Mask) -> str:
        """Quote the first of some values, with its row."""
        position = int(np.argmax(among[self.codes]))
        value = shown(self.text).iloc[self.codes[position]]
        return f"{value[:60]!r} ({place(self.rows[position])})"

    def finish(self, records: Mask, notes: Notes) -> pd.Series:
        """Return the typed values of the rows that are records, and note what was blanked."""
        self.codes, self.rows = self.codes[records], self.rows[records]
        if self.options.names("fill_down", self.name):
            self._fill_down(notes)
        used = np.bincount(self.codes, minlength=len(self.text)) > 0
        with self._text_if_unused():
            self._settle_type(used)
        self.remarks.append(("blanked", "read as missing", self.missing & ~self.empty))
        for kind, detail, among in self.remarks:
            if among is None:
                notes.add(kind, detail, column=self.name)
            elif (among & used).any():
                detail = f"{examples(shown(self.text[among & used]))} {detail}"
                notes.add(kind, detail, rows=self.rows[among[self.codes]], column=self.name)
        if self.kind == "text":
            text = np.array(shown(self.text), dtype=object)
            text[~self.present] = None
            return pd.Series(text[self.codes].tolist())
        values = self.values[self.codes]
        if self.kind == "number" and (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
            values = values.astype(np.int64)
        return pd.Series(values)

    def _fill_down(self, notes: Notes) -> None:
        own = pd.Series(self.codes)
        above = own.mask(self.empty[self.codes]).groupby(self.rows.get_level_values(0)).ffill()
        self.codes = above.fillna(own).to_numpy(dtype=np.intp)
        filled = self.rows[self.codes != own.to_numpy()]
        notes.add("filled", "filled from above", rows=filled, column=self.name, quiet=True)

    def _settle_type(self, used: Mask) -> None:
        odd, name = self.unreadable & used, self.name
        option = "dates" if self.kind == "date" else "numbers"
        if self.options.names(option, name):
            if odd.any() and not (used & self.present & ~odd).any():
                raise DataError(
                    f"Column {name!r} holds no {option}, but values such as {self._first(odd)}. "
                    "Check decimal= or date_format=, or correct the file."
                )
            self.missing |= odd
        elif self.kind == "number" and self._holds_codes(used, odd):
            self.kind = "text"
            detail = f"holds codes and was read as text; pass numbers=[{name!r}] if that is wrong"
            self.remarks.append(("text", detail, None))
        elif odd.any():
            zero = ", zero=[...] for those that mean zero," if option == "numbers" else ","
            raise DataError(
                f"Column {name!r} holds {option}, but also {self._first(odd)}, "
                f"{odd[self.codes].sum():,} in all. Correct them, or pass {option}="
                f"[{name!r}] to read them as missing{zero} skip_rows=[...] for rows that are not "
                f"records, or text=[{name!r}] if the column holds codes."
            )
        elif self.kind == "number":
            padded = matches(self.plain, r"0\d+|\d+\.\d*[1-9]0+") & used
            same = pd.Series(self.values).where(used).duplicated(keep=False).to_numpy() & padded
            detail = f"equal other values as numbers; pass text=[{name!r}] if they are codes"
            self.remarks.append(("numbers", detail, same))

    def _holds_codes(self, used: Mask, odd: Mask) -> bool:
        """Whole numbers beside the likes of 4A, or too long for a float to tell apart."""
        whole = matches(self.plain, r"\d+") | ~(used & self.present)
        if not (whole | (odd & matches(self.plain, _CODE))).all():
            return False
        return bool(odd.any() or (self.values[used] >= 2**53).any())
