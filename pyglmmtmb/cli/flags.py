"""From the flags of `pyglmmtmb index` to the tables of an analysis file."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Mapping
from typing import Any

from ..analysis.extras import Extras
from ..analysis.schema import FORMAT_OPTIONS, HOMES, Data, IndexTable, ModelTable, Outputs
from ..analysis.section import Section
from ..analysis.shaping import Join
from ..errors import SpecError, warn

# Each flag is the key of the same name, in the first of these tables that has it.
_TABLES: dict[str, type[Section]] = {
    "data": Data,
    "model": ModelTable,
    "index": IndexTable,
    "extras": Extras,
    "outputs": Outputs,
}
# A switch takes no value, so these flags set it for the columns that they name.
_SWITCHES = {
    "dayfirst_in": ("dayfirst", True),
    "monthfirst_in": ("dayfirst", False),
    "no_merge_codes_in": ("merge_codes", False),
}


def document_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for key, given in flags.items():
        if given is None or given in ([], ()):
            continue
        try:
            values[key] = _READERS[key](given) if key in _READERS else given
        except ValueError as error:
            raise SpecError(f"{flag_for(key)} {error}") from None
    _switch_by_column(values)
    if chosen := {key: values.pop(key) for key in ("criterion", "threshold") if key in values}:
        if "select" not in values:
            raise SpecError(f"{flag_for(next(iter(chosen)))} needs candidates. Add --select TERM.")
        values["select"] |= chosen
    if "core_fleet" in values:
        values["filters"] = [{"kind": "core_fleet", **values.pop("core_fleet")}]
    document: dict[str, Any] = {}
    for key, homes in _homes(values).items():
        for home in homes:
            table = document
            for name in home:
                table = table.setdefault(name, {})
            table[key] = values[key]
    return document


def _homes(values: Mapping[str, Any]) -> dict[str, list[tuple[str, ...]]]:
    """A flag that several formats have, such as --month, goes to each of them that is written."""
    formats = {
        key: [name for name, table in FORMAT_OPTIONS.items() if key in table.model_fields]
        for key in values
    }
    written = values.get("formats") or {names[0] for names in formats.values() if names}
    homes: dict[str, list[tuple[str, ...]]] = {}
    for key, names in formats.items():
        home = tuple(name for name, table in _TABLES.items() if key in table.model_fields)[:1]
        chosen = [name for name in names if name in written] or names[:1]
        homes[key] = [("outputs", name) for name in chosen] or [home]
    return homes


def _switch_by_column(values: dict[str, Any]) -> None:
    for flag, (key, setting) in _SWITCHES.items():
        for column in values.pop(flag, ()):
            columns = values.setdefault(key, {})
            if not isinstance(columns, dict) or column in columns:
                raise SpecError(
                    f"{flag_for(flag)} names {column!r}, which another flag settles too. Use "
                    f"{flag_for(key)} for the file, or else name each column once."
                )
            columns[column] = setting


def flag_for(key: str) -> str:
    both = {
        "dayfirst": "--dayfirst or --monthfirst",
        "reml": "--reml or --ml",
        "merge_codes": "--merge-codes or --no-merge-codes",
    }
    return both.get(key) or "--" + key.replace("_", "-")


def key_for(keyword: str, *, joins: bool = False) -> str | None:
    """Where a keyword of the library goes in an analysis file."""
    if joins and keyword in Join.model_fields:
        under = "[data] or that table's " * (keyword in Data.model_fields)
        return f"a key under {under}[[joins]]"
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
    return _paired(_items(given), mark, example)


def _paired(items: list[str], mark: str = "=", example: str = "KEY=VALUE") -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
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


def _per_series(given: list[str], read: Callable[[str], Any] = _number) -> Any:
    if any("=" in item for item in given):
        return {level: read(text) for level, text in _pairs(given, example="North=2").items()}
    values = [read(item) for item in _items(given)]
    return values[0] if len(values) == 1 else values


def _by_column(given: list[str]) -> str | dict[str, str]:
    """One value for the file, or COLUMN=VALUE for each. The value may be a comma."""
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    if not all("=" in item for item in given):
        raise ValueError("takes one value for the file, or COLUMN=VALUE for each column.")
    columns = dict(item.split("=", 1) for item in given)
    if len(columns) < len(given):
        raise ValueError("names a column twice. Keep one.")
    return columns


_CELL = re.compile(
    r""", \s* (?:(?P<column>\w[^=,"]*)=)? \s*
        (?: "(?P<quoted>(?:[^"]|"")*)" \s* (?=,|$) | (?P<bare>[^,]*) )""",
    re.VERBOSE,
)


def _cells(given: list[str]) -> list[str] | dict[str, list[str]]:
    """Values of cells, in which the empty one counts. COLUMN= starts those of one column."""
    cells: dict[str, list[str]] = {}
    for text in given:
        column = ""
        for item in _CELL.finditer(f",{text}"):
            column = (item["column"] or column).strip()
            if item["quoted"] is not None:
                cells.setdefault(column, []).append(item["quoted"].replace('""', '"').strip())
            elif item["bare"].strip() or item["column"] or not text.strip():
                cells.setdefault(column, []).append(item["bare"].strip())
            else:
                # A slip of the comma must not turn every empty catch into a zero.
                warn(f'{text!r} has a stray comma. For empty cells, repeat the flag with "".')
    if "" in cells and len(cells) > 1:
        raise ValueError("takes values for the file, or COLUMN=VALUES for each column, not both.")
    return cells.get("", cells or [])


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


def _knots(given: list[str]) -> dict[str, list[float]]:
    places = _cells(given)
    if not isinstance(places, dict):
        raise ValueError("takes a column and its knots, such as month=0.5,12.5.")
    return {column: [_number(text) for text in texts] for column, texts in places.items()}


def _table(*leading: str, numbers: tuple[str, ...] = ()) -> Callable[[list[str]], dict[str, Any]]:
    """A reader of KEY=VALUE, in which the `leading` keys may be left out. A list is A:B."""

    def read(given: list[str]) -> dict[str, Any]:
        items = _items(given)
        bare = [item for item in items if "=" not in item]
        if len(bare) > len(leading):
            raise ValueError(
                f"takes {' and '.join(leading)}, and then KEY=VALUE, not {bare[-1]!r}."
            )
        named = [f"{key}={item}" for key, item in zip(leading, bare, strict=False)]
        table: dict[str, Any] = _paired([*named, *(item for item in items if "=" in item)])
        for key, text in table.items():
            if key in ("columns", "resample"):
                table[key] = text.split(":")
            elif key in numbers:
                table[key] = _setting(text)
        return table

    return read


_LISTS = (
    *("factors", "by", "follow", "formats", "text", "numbers", "dates", "fill_down"),
    *("skip_rows", "keep_rows", "sheet", "confidential", "leave_out", *_SWITCHES),
)
_LABELS = ("time_step", "categories", "selectivities", "catchability")
_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(_LISTS, _items),
    **dict.fromkeys(("at", "reference", "contrasts", "turnover"), _pairs),
    **dict.fromkeys(("fleet", "month", "process_error"), _per_series),
    **dict.fromkeys(_LABELS, lambda given: _per_series(given, str)),
    **dict.fromkeys(("missing", "not_missing", "zero"), _cells),
    **dict.fromkeys(("decimal", "date_format"), _by_column),
    **dict.fromkeys(("link", "distribution"), _number_or_text),
    **dict.fromkeys(("start", "fix"), _numbers_by_name),
    "control": lambda given: {
        key: _setting(text) for key, text in _pairs(given, example="max_iter=500").items()
    },
    "file": lambda given: list(given) if len(given) > 1 else given[0],
    "random": lambda given: (
        True if list(given) in (["true"], ["TRUE"], ["True"]) else _items(given)
    ),
    "knots": _knots,
    "positions": _table("lon", "lat"),
    "mesh": _table("cutoff", numbers=("cutoff",)),
    "grid": _table("size", numbers=("size", "reach", "degrees")),
    "core_fleet": _table("vessel", "time", numbers=("records", "times")),
    "bootstrap": _table("n", numbers=("n", "seed", "conditional")),
    # A term may hold commas of its own.
    "select": lambda given: {"terms": list(given)},
    "over": _over,
    "relative_to": _times,
    "years": lambda text: [_number(item) for item in _items(text.replace(":", ","))],
}
