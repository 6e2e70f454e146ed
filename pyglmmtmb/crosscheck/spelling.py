"""Recognise a coefficient in any program's spelling, among those that the fit's columns allow.

A name is cut into words and numbers, and must then be made up, in exactly one way, of names
generated from the fit's own variables and levels. Nothing is matched for being nearly right.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from .coding import Coding, Column, Piece

Words = tuple[str, ...]

_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+|[<>=!]=|[-+/^<>!%]|\*(?=[^()]*\))")
_INNER = r"\([^()]*\)"
_REWRITES = (
    (r"\b(?:np|numpy|math)\.", ""),
    (r"""\bQ\((["'])(.*?)\1\)""", r"\2"),
    (r"\*\*", "^"),
    (r"\bpower\(([^(),]+), *(\d+)\)", r"\1^\2"),
    (r"\bsquare\(([^()]+)\)", r"\1^2"),
    # A factor's wrapper, with any coding or baseline: C(year, Treatment(2000)), factor(year).
    (rf"\b(?:C|relevel|(?:as\.)?factor)\(((?:[^(),]|{_INNER})+)(?:[^()]|{_INNER})*\)", r"\1 "),
    (r"\b(?:as\.)?factor\(([^()]+)\)", r"\1 "),
    (r"\[T\.", "["),
    (r"\bI\(", "("),
    # Stata's marks for a covariate, an omitted term and a baseline, and its xi prefix.
    (r"(^|#)(?:c|o|co)\.", r"\1"),
    (r"(^|#)(\d+)(?:bn|b|o)\.", r"\1\2."),
    (r"^_I(?=\w+_\d+$)", ""),
    (r"\bln(?=[(_])", "log"),
)
INTERCEPTS = (("intercept",), ("const",), ("constant",), ("cons",))
_PART = re.compile(r"(cond|zi|disp|presence)[~.:]|(inflate)[_:]")


def words(name: str) -> Words:
    """`C(year)[T.1998.0]`, `year1998` and `year_1998` all give ("year", "1998")."""
    text = unicodedata.normalize("NFKC", name).strip()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return tuple(_plain(word) for word in _WORD.findall(text.casefold()))


def _plain(word: str) -> str:
    return re.sub(r"^0+(?=\d)|\.0+$", "", word)


def split_part(name: str) -> tuple[str | None, str]:
    """The part that a prefix such as `zi~` or `inflate_` names, and the rest of the name."""
    match = _PART.match(name)
    return (match[1] or "zi", name[match.end() :]) if match else (None, name)


def count_from_one(names: Sequence[str]) -> list[str]:
    """patsy numbers the columns of a basis from 0, as in bs(x, df=4)[0], and R from 1."""
    bases = {m[1] for name in names for m in re.finditer(r"(\b(?!C\()[\w.]+\([^:]*\))\[0\]", name)}
    for basis in bases:
        pattern = rf"({re.escape(basis)})\[(\d+)\]"
        names = [re.sub(pattern, lambda m: f"{m[1]}[{int(m[2]) + 1}]", name) for name in names]
    return list(names)


class Speller:
    """The columns that a name can mean in one part of a fit."""

    def __init__(self, coding: Coding) -> None:
        self.coding = coding
        self._exact: dict[str, set[Column]] = defaultdict(set)
        self._pieces: dict[Words, set[Piece]] = defaultdict(set)
        self._levels: dict[Words, set[Column]] = defaultdict(set)
        for column in coding.columns:
            self._exact[coding.name(column)].add(column)
        for piece, name in coding.names.items():
            for spelling in (name, *self._spellings(piece)):
                self._pieces[words(spelling)].add(piece)
        for variable, levels in coding.factors.items():
            for level in levels:
                self._levels[words(level)].add(frozenset([Piece.level(variable, level)]))

    def _spellings(self, piece: Piece) -> Iterator[str]:
        variable = piece.variable
        if not piece.weights:
            if logged := re.fullmatch(r"log\((\w+)\) ", variable):
                yield from (f"log{logged[1]}", f"ln{logged[1]}")
            if squared := re.fullmatch(r"I\((\w+)\^2\) ", variable):
                yield f"{squared[1]}#{squared[1]}"
        elif piece == Piece.level(variable, level := piece.weights[0][0]):
            spelled = [level]
            if self.coding.factors[variable] == ("FALSE", "TRUE"):
                spelled += ["1", ""] if level == "TRUE" else ["0"]
            for each in spelled:
                yield from (f"{variable} {each}", f"{variable}{each}", f"{each} {variable}")

    def columns(self, name: str) -> set[Column]:
        """Every reading of the name. More than one makes it ambiguous."""
        if name in self._exact:
            return self._exact[name]
        # patsy's sum contrasts: C(area, Sum)[S.North]. The level left out is found later.
        said = words(_levels_in_place(name).replace("[S.", "["))
        if said in INTERCEPTS:
            return {frozenset()}
        found = set(self._readings(said, ())) if said else set()
        if len(found) > 1:
            # Levels such as "a" and "A" differ only in what `words` throws away.
            found = {c for c in found if all(map(name.__contains__, _levels(c)))} or found
        return found or (self._levels.get(said, set()) if said else set())

    def _readings(self, said: Words, before: tuple[Piece, ...]) -> Iterator[Column]:
        if not said:
            yield frozenset(before)
        for cut in range(1, len(said) + 1):
            for piece in self._pieces.get(said[:cut], ()):
                if all(piece.variable != each.variable for each in before):
                    yield from self._readings(said[cut:], (*before, piece))


def _levels(column: Column) -> Iterable[str]:
    return (level for piece in column for level, _ in piece.weights)


def _levels_in_place(name: str) -> str:
    """SAS writes an interaction as `year*area 1998 South`."""
    effect, *levels = name.split() or [""]
    variables = effect.split("*")
    if len(variables) < 2 or len(levels) != len(variables) or "(" in effect:
        return name
    return ":".join(map(" ".join, zip(variables, levels, strict=True)))
