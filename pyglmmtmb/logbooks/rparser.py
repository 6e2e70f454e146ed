"""Parse R's saved objects with the rdata package, which evaluates nothing.

R's own readRDS() and load() are never used: a promise or an ALTREP class in a file can run code.
"""

from __future__ import annotations

import re
from typing import Any

from rdata.parser import RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

# Type codes from R's serialize.c.
_CHAR, _WEAKREF, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 9, 23, 24, 248, 250, 252
_HAS_ATTRIBUTES = 1 << 9


def parse(raw: bytes) -> RData:
    """Parse an unpacked rds or RData file, leaving ALTREP objects as they are stored."""
    if start := re.match(rb"(RDX[23]\n)?X\n", raw):
        return _Parser(memoryview(raw)[start.end() :]).parse_all()
    return parse_data(raw, expand_altrep=False, extension=".rda" if raw[:2] == b"RD" else ".rds")


def _plain(kind: RObjectType, value: Any = None, flags: int = 0) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, flags, 0), value, None)


class _Parser(ParserXDR):
    """Steps over what rdata refuses but a saved workspace may hold, and keeps each string once."""

    def __init__(self, data: memoryview) -> None:
        super().__init__(data, expand_altrep=False, altrep_constructor_dict={})
        self._strings: dict[tuple[int, bytes | None], RObject] = {}

    def parse_int(self) -> int:
        if len(word := self.file.read(4)) < 4:
            raise EOFError("the file ends early")
        return int.from_bytes(word, "big", signed=True)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int:  # Part of byte code, whose type has been read already.
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind == _CHAR:
            length = self.parse_int()
            key = flags, None if length < 0 else self.file.read(length)
            if key not in self._strings:
                self._strings[key] = _plain(RObjectType.CHAR, key[1], flags >> 12)
            return self._strings[key]
        if kind not in (_WEAKREF, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(-4, 1)
            return super().parse_R_object(references, bytecode_rep_list)
        skipped = _plain(RObjectType.ANY)
        if kind == _RAW:
            self.file.read(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(references)
        if kind in (_WEAKREF, _PACKAGE):
            references.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return skipped
