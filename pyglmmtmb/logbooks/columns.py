"""Give each column of cells its type, and refuse to guess where a guess could change a number."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ..errors import DataError
from . import dates
from .cells import ABSENT, TOTAL, Mask, listed, matches, narrow, shown
from .notes import Notes, examples, place
from .numerals import HOURS, TWO_WAYS, Numerals, equal_to, hours, whole_if_possible
from .options import Options, fold

# Excel's error cells in any language end in ! or ?, but for the spellings of #N/A.
_ERRORS = r"#[^ ]{2,14}[!?]|(?i:#(n/?[adv]|n/b|i/t|н/д))|#{3,}|Err:\d{3}"
MISSING = rf"{_ERRORS}|NA|<NA>|(?i:n/a|null)|NaN|nan|NaT"
_NO_VALUE = r"(?i:na|nan|n\.a\.?|n\.?d\.?|none|missing|unknown|[+-]?inf(inity)?)|\.|\?+"
_CODE = r"[A-Z]{1,4}[-_ ]?\d+[A-Z]?|\d+[A-Za-f]"
_PADDED = r"0\d+|\d+\.\d*[1-9]0+"
_DATE_NAME = r"(^|[\W_])(date|fecha|datum|dato)($|[\W_])|^(start|end|set|haul|trip|landing)date$"


def decimal_marks(columns: list[Column], rows: Mask) -> dict[str, set[str]]:
    """The decimal marks that some rows prove, for the files of each delimiter."""
    marks: dict[str, set[str]] = defaultdict(set)
    for column in (column for column in columns if column.kind == "number"):
        used = np.bincount(column.codes[rows], minlength=len(column.text)) > 0
        for delimiter in np.unique(column.delimiters):
            among = used & column.present & (column.delimiters == delimiter)
            marks[delimiter] |= column.numerals.marks(among)
    return marks


class Column:
    """A column of cells. Work is done once per different value, and spread to rows by `codes`."""

    def __init__(self, cells: pd.Series, options: Options, delimiters: pd.Categorical) -> None:
        self.name, self.rows, self.options = str(cells.name), cells.index, options
        codes, values = pd.factorize(cells)
        # Files with different delimiters come from different software, so 1.234 may differ too.
        dialects = np.array(delimiters.categories, dtype=str)
        self.codes, pairs = pd.factorize(codes * len(dialects) + delimiters.codes)
        self.delimiters = dialects[pairs % len(dialects)]
        self.text = pd.Series(values[pairs // len(dialects)], dtype=cells.dtype)
        self.counts = np.bincount(self.codes, minlength=len(pairs))
        self.remarks: list[tuple[str, str, Mask | None]] = []
        self.doubt: DataError | None = None
        self.absent = matches(self.text, ABSENT)
        self.empty = matches(self.text, "") | self.absent
        self.zero = self._listed("zero")
        self.plain = narrow(self.text)
        self.numerals = Numerals(self.plain.mask(self.zero, "0"))
        usual = matches(self.text, MISSING) & ~self._listed("not_missing")
        self.missing = (usual & ~self.zero) | self._listed("missing")
        self.kind = self._kind()
        if self.kind != "number":
            # zero="NA" is meant for the catches, and must not make a vessel named NA.
            self.missing |= usual
        if self.kind != "text":
            self.missing |= (
                matches(self.text, _NO_VALUE) & ~self._listed("not_missing") & ~self.zero
            )
        self.values: np.ndarray = np.full(len(pairs), np.nan)

    @property
    def present(self) -> Mask:
        """The values that are neither empty nor a word for missing."""
        return ~self.missing & (~self.empty | (self.zero & (self.kind == "number")))

    @property
    def unreadable(self) -> Mask:
        """The values that are not of the column's type."""
        return self.present & pd.isna(self.values) & (self.kind != "text")

    def _listed(self, option: str) -> Mask:
        return listed(shown(self.text), self.options.words(option, self.name)) & ~self.absent

    def _kind(self) -> str:
        named = self.options.names
        if named("text", self.name):
            return "text"
        if named("numbers", self.name):
            return "number"
        if named("dates", self.name) or named("date_format", self.name):
            return "date"
        filled = ~self.empty & ~self.missing & ~matches(self.text, _NO_VALUE)
        if named("zero", self.name):
            return "number"
        dashes = matches(self.text, "[-\u2013\u2014]+")
        half = self.counts[filled & ~dashes].sum() / 2
        dated = matches(self.plain, dates.PATTERN)
        if re.search(_DATE_NAME, fold(self.name)):
            if form := self.options.value("date_format", self.name):
                dated |= ~np.isnat(dates.formatted_dates(self.plain, form))
            numbered = ~np.isnat(dates.numbered_dates(self.plain, sure=False)[0])
            if not (filled & self.numerals.any & ~numbered).any():
                dated |= numbered
        if dated.any():
            # With one set a day, "Daily total" is as common as the dates.
            totals = matches(self.text, rf"(?i:(.*[^\pL])?({TOTAL})([^\pL].*)?)") & filled
            if self.counts[filled & dated].sum() > half - self.counts[totals].sum() / 2:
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

    def parse(self, file_marks: dict[str, set[str]]) -> None:
        """Read the values. `file_marks` are the decimal marks that all the columns prove.

        A doubt is kept for `finish` to raise, since it may lie in a row that is no record. Until
        then a guess stands in for the values.
        """
        try:
            if self.kind == "number":
                self.values = self._numbers(file_marks)
            elif self.kind == "date":
                self.values = self._dates()
        except DataError as doubt:
            self.doubt, self.values = doubt, self._guess()
        if self.kind == "number":
            self.missing |= self._equal("missing")
            self.zero |= self._equal("zero")
            self.values[self.zero] = 0
        self.values[~self.present] = None

    def _equal(self, option: str) -> Mask:
        # A listed "9.999" is matched as it is spelt, since it may stand for 9999.
        words = self.options.words(option, self.name)
        return equal_to(self.values, [word for word in words if not re.fullmatch(TWO_WAYS, word)])

    def _guess(self) -> np.ndarray:
        if self.kind == "date":
            return np.where(matches(self.plain, dates.PATTERN) | self.numerals.any, 0.0, np.nan)
        numerals = self.numerals
        points, commas = (self.counts[numerals.only(mark)].sum() for mark in ".,")
        if not points and not commas:
            # A few such as 1.005 among whole numbers are likely to be totals in thousands.
            pointed = self.counts[numerals.two_ways & matches(self.plain, r".*\..*")].sum()
            commas = 0 < pointed < self.counts[numerals.any].sum() / 2
        first, second = (numerals.values(mark) for mark in (",." if commas > points else ".,"))
        return np.where(np.isnan(first), np.fmax(second, hours(self.plain)), first)

    def _numbers(self, file_marks: dict[str, set[str]]) -> np.ndarray:
        values = np.full(len(self.text), np.nan)
        for delimiter in np.unique(self.delimiters):
            among = self.delimiters == delimiter
            mark = self.options.value("decimal", self.name)
            mark = mark or self._mark(among & self.present, file_marks[delimiter], delimiter)
            values[among] = self.numerals.values(mark)[among]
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
        return np.where(clock, timed, values)

    def _mark(self, among: Mask, file_marks: set[str], delimiter: str) -> str:
        numerals = self.numerals
        marks, doubtful = numerals.marks(among), numerals.two_ways & among
        if len(marks) == 2:
            point, comma = (self._first(numerals.only(mark) & among) for mark in ".,")
            raise DataError(
                f"Column {self.name!r} mixes decimal points, as in "
                f"{point}, with decimal commas, as in {comma}. Correct the file, or pass decimal= "
                f"and numbers=[{self.name!r}] to blank the others."
            )
        if marks or not doubtful.any():
            return marks.pop() if marks else "."
        commas, points = (doubtful & matches(self.plain, f".*[{mark}].*") for mark in ",.")
        if len(file_marks) == 1 and not (file_marks == {","} and points.any() and delimiter == ","):
            (mark,) = file_marks
            if mark == "," or commas.any():
                detail = f"read with the decimal mark {mark!r} of the other columns"
                self.remarks.append(("decimal", f"{detail}; pass decimal= if wrong", doubtful))
            return mark
        # 1.200 beside 950 looks like thousands, whatever the delimiter.
        hundreds = (matches(self.plain, r"[1-9]\d\d") & among).any()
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
        try:
            if self.doubt:
                raise self.doubt
            self._settle_type(used)
        except DataError as doubt:
            if self.options.needs(self.name):
                raise
            self.kind = "text"
            self.remarks = [("text", f"left as text. {doubt}", None)]
        if self.kind == "number":
            self.remarks.append(("zero", "read as zero", self.zero & ~self.missing))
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
        values = pd.Series(self.values[self.codes])
        return whole_if_possible(values) if self.kind == "number" else values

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
        elif self._holds_codes(used, odd):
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
        elif self.kind == "number" and (padded := matches(self.plain, _PADDED) & used).any():
            spellings = self.text.where(used).groupby(self.values).transform("nunique")
            same = (spellings > 1).to_numpy(dtype=bool, na_value=False) & padded
            detail = f"equal other values as numbers; pass text=[{name!r}] if they are codes"
            self.remarks.append(("numbers", detail, same))

    def _holds_codes(self, used: Mask, odd: Mask) -> bool:
        """Whole numbers beside the likes of 4A, or too long for a float to tell apart."""
        if self.kind != "number" or self.options.names("zero", self.name):
            return False
        whole = matches(self.plain, r"\d+") | ~(used & self.present)
        if not (whole | (odd & matches(self.plain, _CODE))).all():
            return False
        return bool(odd.any() or (self.values[used] >= 2**53).any())
