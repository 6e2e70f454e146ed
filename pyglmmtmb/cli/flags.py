"""From the flags of `pyglmmtmb index` to the tables of an analysis file."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from typing import Any

from ..analysis.schema import HOMES, Data, IndexTable, Jabba, ModelTable, Outputs, Ss3
from ..analysis.section import Section
from ..errors import SpecError

# Each flag is the key of the same name, in the first of these tables that has it.
_TABLES: dict[tuple[str, ...], type[Section]] = {
    ("data",): Data,
    ("model",): ModelTable,
    ("index",): IndexTable,
    ("outputs",): Outputs,
    ("outputs", "ss3"): Ss3,
    ("outputs", "jabba"): Jabba,
}


def document_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, given in flags.items():
        if given is None or given in ([], ()):
            continue
        try:
            value = _READERS[key](given) if key in _READERS else given
        except ValueError as error:
            raise SpecError(f"{flag_for(key)} {error}") from None
        table = document
        for name in next((p for p, kind in _TABLES.items() if key in kind.model_fields), ()):
            table = table.setdefault(name, {})
        table[key] = value
    return document


def flag_for(key: str) -> str:
    both = {
        "dayfirst": "--dayfirst or --monthfirst",
        "reml": "--reml or --ml",
        "merge_codes": "--merge-codes or --no-merge-codes",
    }
    return both.get(key) or "--" + key.replace("_", "-")


def key_for(keyword: str) -> str | None:
    """Where a keyword of the library goes in an analysis file."""
    homes = (
        name for name in ("[data]", "[model]", "[index]") if keyword in HOMES[name].model_fields
    )
    return next((f"a key under {home}" for home in homes), None)


def _items(given: list[str] | str) -> list[str]:
    """Commas or a repeated flag make a list. An item with a comma goes in double quotes."""
    rows = csv.reader([given] if isinstance(given, str) else given, skipinitialspace=True)
    try:
        return [item.strip() for row in rows for item in row if item.strip()]
    except csv.Error:
        raise ValueError("takes a list on one line, such as year,month.") from None


def _pairs(given: list[str], mark: str = "=", example: str = "month=9") -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in _items(given):
        key, found, value = (part.strip() for part in item.partition(mark))
        if not (key and found and value):
            raise ValueError(f"takes pairs such as {example}, not {item!r}.")
        if key in pairs:
            raise ValueError(f"names {key!r} twice. Keep one.")
        pairs[key] = value
    return pairs


def _number(text: str) -> int | float:
    try:
        return int(text) if re.fullmatch(r"[+-]?\d+", text) else float(text)
    except ValueError:
        raise ValueError(f"takes numbers, not {text!r}.") from None


def _number_or_text(text: str) -> int | float | str:
    try:
        return _number(text)
    except ValueError:
        return text


def _per_series(given: list[str]) -> Any:
    if any("=" in item for item in given):
        return {level: _number(text) for level, text in _pairs(given, example="North=2").items()}
    values = [_number(item) for item in _items(given)]
    return values[0] if len(values) == 1 else values


def _by_column(given: list[str]) -> str | dict[str, str]:
    """One value for the file, or COLUMN=VALUE for each. The value may be a comma."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    if not all("=" in item for item in given):
        raise ValueError("takes one value for the file, or COLUMN=VALUE for each column.")
    return dict(item.split("=", 1) for item in given)


def _over(given: list[str]) -> dict[str, Any]:
    over: dict[str, Any] = {}
    for item in given:
        column, found, levels = item.partition("=")
        if not found:
            entries: dict[str, Any] = dict.fromkeys(_items(item), "all")
        elif ":" in levels:
            weights = _pairs([levels], ":", "area=North:2,South:1")
            entries = {column.strip(): {level: _number(w) for level, w in weights.items()}}
        else:
            entries = {column.strip(): _items(levels)}
        for name in entries.keys() & over.keys():
            raise ValueError(f"names {name!r} twice. Give its levels together: {name}=A:2,B:1.")
        over |= entries
    return over


def _times(text: str) -> Any:
    if span := re.fullmatch(r"\s*(\d{1,4}):(\d{1,4})\s*", text):
        return list(range(int(span[1]), int(span[2]) + 1))
    items = _items(text)
    return items[0] if len(items) == 1 else items


def _setting(text: str) -> Any:
    return {"true": True, "false": False}.get(text.lower(), _number_or_text(text))


def _numbers_by_name(given: list[str]) -> dict[str, float]:
    return {name: _number(text) for name, text in _pairs(given, example="depth=0.5").items()}


_LISTS = (
    *("factors", "by", "follow", "random", "formats", "text", "numbers", "dates", "missing"),
    *("not_missing", "zero", "fill_down", "skip_rows", "keep_rows", "sheet"),
)
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(_LISTS, _items),
    **dict.fromkeys(("at", "reference", "contrasts", "turnover"), _pairs),
    **dict.fromkeys(("fleet", "month", "process_error"), _per_series),
    **dict.fromkeys(("decimal", "date_format"), _by_column),
    **dict.fromkeys(("link", "distribution"), _number_or_text),
    **dict.fromkeys(("start", "fix"), _numbers_by_name),
    "control": lambda given: {
        key: _setting(text) for key, text in _pairs(given, example="max_iter=500").items()
    },
    "over": _over,
    "relative_to": _times,
    "years": lambda text: [_number(item) for item in _items(text.replace(":", ","))],
}
