"""The data frames in R's rds and RData files."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type

from ..errors import DataError, listing
from .notes import Notes
from .numerals import whole_if_possible
from .options import Options, check_size
from .rparser import parse
from .sources import Source, choose
from .stored import from_epoch, in_hours, with_labels
from .textfile import decode

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_BETWEEN = "\n\x1e\n"


def read_r(source: Source, options: Options, notes: Notes) -> dict[str, pd.DataFrame]:
    """Return the chosen data frames by name. They may lie in lists, as `survey$sets`."""
    try:
        saved = parse(source.content)
        reader = _Reader(saved.extra.encoding, options, notes)
        workspace = source.content.startswith(b"RD")
        objects = reader.pairs(saved.object) if workspace else {"": saved.object}
        frames = dict(found for name in objects for found in reader.frames(name, objects[name]))
        if not frames:
            held = f", only {listing(objects)}" if workspace and objects else ""
            raise DataError(
                f"It holds no data frame{held}. In R, save the records with "
                "saveRDS(as.data.frame(x), 'records.rds')."
            )
        if list(frames) == [""] and source.frame not in (None, "*"):
            raise DataError("It holds one data frame, which has no name. Leave out frame=.")
        chosen = choose(list(frames), source.frame, "data frames")
        return {name: reader.frame(frames[name]) for name in chosen}
    except DataError:
        raise
    except Exception as error:  # rdata has no error of its own, and raises nearly every built-in.
        raise DataError(
            "It is damaged, or holds an object that only R can read. In R, save the records alone "
            f"with saveRDS(x, 'records.rds', version = 2). ({type(error).__name__}: {error})"
        ) from None


class _Reader:
    """Turns parsed objects into columns."""

    def __init__(self, native: str | None, options: Options, notes: Notes) -> None:
        self.options, self.notes = options, notes
        # Text that is not valid in a UTF-8 or C session came from a file in some other code page.
        stated = native and native.upper().startswith(("CP", "ISO", "LATIN", "WINDOWS", "EUC"))
        self.encoding = options.encoding or (native if stated else None)

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """The items of a pairlist, by name."""
        found = {}
        while node is not None and node.info.type is Type.LIST and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            found[self._text([symbol.value])[0]], node = node.value
        return found

    def attributes(self, node: RObject) -> dict[str, RObject]:
        """An object's attributes, by name."""
        return self.pairs(node.value[2] if node.info.type is Type.ALTREP else node.attributes)

    def values(self, node: RObject | None) -> Any:
        """A vector as an array: floats with NaN for NA, or text with None. A list stays a list."""
        if node is None:
            return np.array([], dtype=object)
        if node.info.type is Type.ALTREP:
            return self._expanded(node)
        if node.info.type is Type.STR:
            return self._text(node.value)
        if node.info.type in (Type.LGL, Type.INT, Type.REAL):
            return np.ma.filled(node.value.astype(float), np.nan)
        return node.value if node.info.type is Type.VEC else None

    def _expanded(self, node: RObject) -> Any:
        """Write out one of base R's compact forms. Other packages' forms need their own code."""
        about, state, _ = node.value
        form = (about.value[0].referenced_object or about.value[0]).value.value
        if form in (b"compact_intseq", b"compact_realseq"):
            length, start, step = state.value
            check_size(int(length), 1, "A column")
            return start + step * np.arange(int(length), dtype=float)
        if form.startswith(b"wrap_"):
            return self.values(state.value[0])
        if form == b"deferred_string":
            codes, numbers = pd.factorize(self.values(state.value[0]))
            # as.character() gives 15 digits, and a double in its shorter form, as in 1e+05.
            scipen = state.value[1].value[0] if _type(state.value[0]) is Type.REAL else 99
            return np.array([*(_spelt(x, scipen) for x in numbers), None], dtype=object)[codes]
        raise NotImplementedError(f"a column is stored as {form.decode()}")

    def _text(self, strings: list[RObject]) -> Any:
        keys = [(string.value, string.info.gp) for string in strings]
        known: dict[tuple[Any, int], str | None] = {}
        unknown = []
        for key in dict.fromkeys(keys):
            raw, flags = key
            if raw is None or flags & CharFlags.LATIN1:
                known[key] = raw if raw is None else raw.decode("cp1252", "replace")
                continue
            known[key] = text = raw.decode("utf-8", "replace")
            marked = raw.isascii() or flags & CharFlags.UTF8
            if text.encode() != raw or (self.encoding and not marked):
                unknown.append(key)
        if unknown:
            joined = _BETWEEN.encode().join(raw for raw, _ in unknown)
            texts = decode(joined, self.encoding, self.notes).split(_BETWEEN)
            known.update(zip(unknown, texts, strict=True))
        return np.array([known[key] for key in keys], dtype=object)

    def _items(self, node: RObject) -> list[tuple[str, RObject]]:
        names = dict(enumerate(self.values(self.attributes(node).get("names"))))
        return [(names.get(i) or str(i + 1), item) for i, item in enumerate(self.values(node))]

    def frames(self, name: str, node: RObject) -> Iterator[tuple[str, RObject]]:
        """The data frames in an object. Those inside a fitted model are not looked for."""
        if _type(node) is not Type.VEC:
            return
        classes = set(self.values(self.attributes(node).get("class")))
        if "data.frame" in classes:
            yield name, node
        elif not classes or "list" in classes:
            for key, item in self._items(node):
                yield from self.frames(f"{name}${key}" if name else key, item)

    def frame(self, node: RObject) -> pd.DataFrame:
        """A data frame, tibble or data.table."""
        columns: list[pd.Series] = []
        for key, item in self._items(node):
            for name, values in self._columns(key, item):
                columns.append(values.rename(name))
                check_size(len(values), len(columns), "It")
        if len(set(map(len, columns))) > 1:
            raise ValueError("its columns differ in length")
        if (names := self.attributes(node).get("row.names")) and _type(names) is Type.STR:
            self.notes.add("column", "the row names were not read", quiet=True)
        return pd.concat(columns, axis=1) if columns else pd.DataFrame()

    def _columns(self, name: str, node: RObject) -> Iterator[tuple[str, pd.Series]]:
        """A column. A matrix or a data frame in a column gives several, named as R prints them."""
        about = self.attributes(node)
        classes, values = set(self.values(about.get("class"))), self.values(node)
        shape = self.values(about.get("dim"))
        if "data.frame" in classes:
            for key, item in self._items(node):
                yield from self._columns(f"{name}.{key}", item)
        elif "POSIXlt" in classes:
            yield name, _clock({key: self.values(item) for key, item in self._items(node)}, name)
        elif not isinstance(values, np.ndarray) or len(shape) > 2:
            detail = "is a list or another object that has no one value a row, and was not read"
            self.notes.add("column", detail, column=name, quiet=not self.options.needs(name))
        elif len(shape) == 2 and shape[1] != 1:
            given = self.values(self.values(about["dimnames"])[1]) if "dimnames" in about else None
            for j, part in enumerate(values.reshape(int(shape[1]), int(shape[0]))):
                key = f"{name}.{j + 1 if given is None else given[j]}"
                yield key, self._column(key, part, _type(node), classes, about)
        else:
            yield name, self._column(name, values, _type(node), classes, about)

    def _column(
        self, name: str, values: Any, kind: Type, classes: set[str], about: dict[str, RObject]
    ) -> pd.Series:
        def attribute(key: str) -> Any:
            return self.values(about.get(key))

        if "integer64" in classes:
            whole = np.ascontiguousarray(values).view(np.int64)
            absent = whole == np.iinfo(np.int64).min
            return pd.Series(pd.arrays.IntegerArray(whole, absent) if absent.any() else whole)
        values = values if kind is Type.STR else _quiet(values)
        if "factor" in classes:
            positions, levels = pd.factorize(attribute("levels"))
            codes = np.r_[-1, positions][np.nan_to_num(values).astype(int)]
            dtype = pd.CategoricalDtype(levels.tolist(), "ordered" in classes)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
        if classes & {"Date", "dates"}:
            return from_epoch(values * 86400, name)
        if "POSIXct" in classes:
            return self._zoned(from_epoch(values, name), name, [*attribute("tzone"), ""][0])
        if classes & {"difftime", "ITime"}:
            return in_hours(values * _SECONDS[[*attribute("units"), "secs"][0]], name, self.notes)
        if kind is Type.LGL:
            logical = pd.Series(values).astype("boolean")
            return logical if logical.hasnans else logical.astype(bool)
        column = pd.Series(values.tolist() if kind is Type.STR else values)
        column = column.mask(column.isin(attribute("na_values")))
        if len(limits := attribute("na_range")):
            column = column.mask(column.between(*limits))
        column = column if kind is Type.STR else whole_if_possible(column)
        if "labels" in about and "names" in (of_labels := self.attributes(about["labels"])):
            pairs = zip(attribute("labels"), self.values(of_labels["names"]), strict=True)
            meanings = {code: label for code, label in pairs if pd.notna(code)}
            return with_labels(column, name, meanings, self.options, self.notes)
        return column

    def _zoned(self, times: pd.Series, name: str, zone: str | None) -> pd.Series:
        times = times.dt.tz_localize("UTC")
        try:
            if zone:
                return times.dt.tz_convert(zone)
        except (KeyError, ValueError, OSError):
            pass
        detail = (
            f"has {f'the unknown time zone {zone!r}' if zone else 'no time zone'}, and was read in "
            "UTC, so a day may be off by one; set its tzone attribute in R if that matters"
        )
        self.notes.add("dates", detail, column=name, quiet=not self.options.needs(name))
        return times


def _type(node: RObject) -> Type:
    """The type of an object, which an ALTREP object gives third in its description."""
    if node.info.type is Type.ALTREP:
        return Type(int(node.value[0].value[1].value[1].value[0].value[0]))
    return node.info.type


def _quiet(numbers: Any) -> Any:
    """R's NA is a signalling NaN, which makes numpy warn in every sum."""
    return np.where(np.isnan(numbers), np.nan, numbers)


def _spelt(number: float, scipen: int) -> str:
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return scientific if len(fixed) > len(scientific) + scipen else fixed


def _clock(fields: dict[str, Any], name: str) -> pd.Series:
    """A POSIXlt's clock times. It counts years from 1900 and months from 0."""
    months = (12 * (fields["year"] - 70) + fields["mon"]).astype("timedelta64[M]")
    first = (np.datetime64("1970-01") + months).astype("datetime64[s]")
    seconds = (first - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    hours = 24 * (fields["mday"] - 1) + fields["hour"]
    return from_epoch(seconds + 3600 * hours + 60 * fields["min"] + _quiet(fields["sec"]), name)
