"""From the bytes of a delimited text file to its cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from ..errors import DataError
from .cells import Grid, GridBuilder
from .notes import Notes, examples
from .options import MAX_COLUMNS, Options, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1255 cp1256 cp874 cp932 cp949 gb18030 big5 cp850"
_BATCH = 2_000


class _QuoteError(DataError):
    """The csv module could not split a row."""


def read_text(raw: bytes, options: Options, notes: Notes) -> Grid:
    """Return the cells of a text file."""
    text = decode(raw, options.encoding, notes).lstrip("\ufeff")
    if re.match(r"(?i)\s*(<(\?xml|!doctype|html|table)|[\[{]\s*[\[{\"])", text):
        raise DataError("It holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    head = text[:200_000]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise DataError("It is not text. Save it as CSV, TSV, xlsx, Parquet or rds.")
    declared = re.match(r'"?sep=(.)"?[\r\n]', head)
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(head, options.quote))
    try:
        return _split(text, delimiter, options.quote, notes.part())
    except _QuoteError:
        # Spaces between a closing quotation mark and the delimiter are harmless.
        text = re.sub(rf"{options.quote} +(?=[{re.escape(delimiter)}\r\n]|\Z)", options.quote, text)
        return _split(text, delimiter, options.quote, notes.part())


def decode(raw: bytes, encoding: str | None, notes: Notes) -> str:
    """Decode text. A code page that had to be guessed is noted."""
    encoding = encoding or next((name for m, name in _MARKS.items() if raw.startswith(m)), None)
    head = raw[:4000]
    for name, zeros, others in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if not encoding and zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            encoding = f"utf-16-{name}"
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(
                f"It is not valid {encoding} text at byte {error.start:,}. It may be cut short, "
                "or need another encoding=, such as 'cp1252'."
            ) from None
    # A file edited on two systems is UTF-8 with a few Western bytes. Text in another code page
    # is sometimes valid UTF-8 by chance, but seldom for most of its letters.
    text = raw.decode("utf-8", errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if 2 * strays <= len(re.findall("[^\x00-\x7f]", text)) and not re.search(
        "[\udc80-\udcff][^\x00-\x7f]|[^\x00-\x7f][\udc80-\udcff]", text
    ):
        western = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        encoding, text = "UTF-8 with some cp1252", text.translate(western)
    else:
        encoding = _code_page(raw)
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            raise DataError(
                "It is not UTF-8 text, and its code page is unclear. Pass encoding=, such as "
                "'latin-1' or 'cp932', or save it as CSV UTF-8 or xlsx."
            ) from None
    first = re.search("[^\x00-\x7f]", text)
    start = max(first.start() - 20, 0) if first else 0
    words = re.findall(r"[\w ]*[^\x00-\x7f][\w ]*", text[start : start + 2000])
    notes.add(
        "encoding",
        f"the text is not UTF-8 and was read as {encoding}; if {examples(words, 2)} is misspelt, "
        "pass encoding=",
    )
    return text


def _code_page(raw: bytes) -> str:
    runs = [run[0] for run in islice(re.finditer(rb"[A-Za-z]?[\x80-\xff]+", raw), 5000)]
    accents = sum(len(run) <= (4 if run[:1].isalpha() else 1) for run in runs)
    # Western text has its accents one or two at a time, which is too little for a detector.
    if accents >= 0.8 * len(runs):
        mac = not set(b"".join(runs)).isdisjoint(b"\x81\x8d\x8f\x90\x9d")
        return "mac_roman" if mac else "cp1252"
    from charset_normalizer import from_bytes

    fields = (field[0] for field in re.finditer(rb"[^,;\t\r\n]+", raw))
    sample = b" ".join(islice((field for field in fields if not field.isascii()), 2000))
    best = from_bytes(sample, cp_isolation=_CODE_PAGES.split()).best()
    if best and best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gb18030"  # Chinese bytes also decode as Korean, but as an unlikely mix of scripts.
    return best.encoding if best else "cp1252"


def _reader(text: str, delimiter: str, quote: str, *, strict: bool) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=strict,
    )


def _delimiter(head: str, quote: str) -> str:
    """Choose the delimiter that splits most rows evenly. Commas may be decimal, so lose ties."""

    def split(delimiter: str) -> tuple[int, int]:
        """Return how many rows have about the usual number of fields, and that number."""
        rows = islice(_reader(head[:100_000], delimiter, quote, strict=False), 300)
        widths = [len(row) for row in rows if len(row) > 1]
        usual = Counter(widths).most_common(1)[0][0] if widths else 1
        return sum(width >= 0.7 * usual for width in widths), usual

    other = max("\t;|", key=split)
    (rows, width), (comma_rows, comma_width) = split(other), split(",")
    # Titles may hold commas too, but decimal commas never outnumber the fields.
    if rows >= max(comma_rows, 1) or (2 * rows > comma_rows and width >= max(3, comma_width - 1)):
        return other
    lines = sum(map(bool, head[:100_000].splitlines()[:300]))
    return " " if not comma_rows and split(" ")[0] >= max(lines - 1, 2) else ","


def _split(text: str, delimiter: str, quote: str, part: str) -> Grid:
    for line in text[:2_000_000].splitlines()[:5]:
        if line.count(delimiter) > 100 * MAX_COLUMNS:
            check_size(1, line.count(delimiter) + 1, "It")
    reader = _reader(text, delimiter, quote, strict=True)
    builder, batch = GridBuilder(), []
    numbers: list[int] = []
    fields: list[int] = []
    line_number, widest = 1, 0
    advice = "Mend that row, or pass quote='' if quotation marks do not enclose fields."
    try:
        for row in reader:
            if reader.line_num > line_number and _swallows_rows(row, delimiter, widest):
                raise DataError(
                    f"A quotation mark in row {line_number} encloses what look like other "
                    f"records, down to row {reader.line_num}. {advice}"
                )
            if row:
                batch.append(row)
                numbers.append(line_number)
                fields.append(len(row))
                if len(row) > widest or len(batch) == _BATCH:
                    widest = max(widest, len(row))
                    check_size(len(numbers), widest, "It")
                    builder.add(batch)
                    batch = []
            line_number = reader.line_num + 1
    except csv.Error as error:
        raise _QuoteError(
            f"Row {line_number} has a quotation mark that is not closed properly, or a field "
            f"that is too long ({error}). {advice}"
        ) from None
    builder.add(batch)
    return Grid(builder.cells(part, numbers), np.array(fields, dtype=np.int64), delimiter)


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Two ditto marks, one above the other, are valid CSV that turns two records into one."""
    broken = (field for field in row if "\n" in field or "\r" in field)
    return delimiter != " " and any(f.count(delimiter) >= max(width - 1, 2) for f in broken)
