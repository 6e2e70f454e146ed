"""The base of every table in an analysis file: strict types, and no unknown key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ..errors import suggest


def listed(value: object) -> object:
    """One value stands for a list of one."""
    return value if isinstance(value, list) else [value]


def bare(key: str) -> BeforeValidator:
    """A value that is not a table stands for a table with this one key."""
    return BeforeValidator(lambda given: given if isinstance(given, dict | None) else {key: given})


def _beside_the_file(text: str, info: ValidationInfo) -> str:
    if not text.strip() or "\0" in text:
        raise ValueError(f"{text!r} is not a path.")
    return str((info.context or {}).get("folder", Path()) / Path(text).expanduser())


File = Annotated[str, AfterValidator(_beside_the_file)]
Value = TypeVar("Value")
Level = str | bool | int | float
Names = Annotated[list[str], BeforeValidator(listed)]

_WANTED = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "date_type": "a date",
    "datetime_type": "a date",
}


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        unknown = [k for k in given if k not in cls.model_fields] if isinstance(given, dict) else []
        if unknown:
            raise ValueError(" ".join(f"There is no key {k!r}. {cls.advice(k)}" for k in unknown))
        return given

    @classmethod
    def advice(cls, key: str) -> str:
        """What to write instead of an unknown key."""
        return suggest(key, cls.model_fields)

    def given(self, *but: str) -> dict[str, Any]:
        """The keys that were written, so that every default stays in the function that has it."""
        return {key: getattr(self, key) for key in self.model_fields_set.difference(but)}


def complaints(error: ValidationError, document: Mapping[str, Any]) -> Iterator[str]:
    """pydantic's findings in the file's own terms, one for each place."""
    places: dict[tuple[str, ...], list[Any]] = {}
    for finding in error.errors():
        place = _place(finding["loc"], document)
        if finding["type"] == "missing":
            place = (*_place(finding["loc"][:-1], document), str(finding["loc"][-1]))
        places.setdefault(place, []).append(finding)
    for place, findings in places.items():
        # A value that fits no member of a union is reported where it went deepest.
        if not any(other != place and other[: len(place)] == place for other in places):
            where = ".".join(place).replace(".[", "[")
            yield f"{where}: {_complaint(findings)}" if where else _complaint(findings)


def _place(path: tuple[int | str, ...], value: Any) -> tuple[str, ...]:
    """The parts of pydantic's path that are in the file. Lists are counted from 1."""
    place = []
    for step in path:
        if isinstance(value, list) and isinstance(step, int):
            place.append(f"[{step + 1}]")
            value = value[step]
        elif isinstance(value, dict) and step in value and step != value.get("kind"):
            place.append(str(step))
            value = value[step]
    return tuple(place)


def _complaint(findings: list[Any]) -> str:
    first = findings[0]
    kind, context = first["type"], first.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "It is required."
    if kind == "union_tag_not_found":
        return 'It needs a kind, as in kind = "keep" for a filter or kind = "bins" for a column.'
    if kind in ("union_tag_invalid", "literal_error"):
        known = context.get("expected_tags") or context["expected"]
        wrong = context.get("tag", first["input"])
        return f"{wrong!r} is not known. {suggest(wrong, known.split(chr(39))[1::2])}"
    wanted = dict.fromkeys(
        _WANTED.get(each["type"], each["msg"].removeprefix("Input should be ")) for each in findings
    )
    return f"It must be {' or '.join(wanted)}, not {first['input']!r}."
