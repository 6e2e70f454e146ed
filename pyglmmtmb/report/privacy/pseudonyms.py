"""The key from names to pseudonyms, and its use on values, formulas and text."""

from __future__ import annotations

import hashlib
import hmac
import itertools
import re
import string
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import pandas as pd

from ...bridge.trees import parse
from ...records.columns import label, plain
from ...spec.expression import Call, Constant, Expression, is_call, names_in, rewrite, vector

Named = TypeVar("Named")

# Letters, so that no pseudonym can be taken for a vessel's number.
PSEUDONYM = re.compile(r"anon-[A-Z]+")
UNKNOWN = "anon-?"
_QUOTED = r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'"""
_NUMBER = r"-?\d+(?:\.\d+)?"
_END = r"(?![^\W_]|\.\d)"


class Pseudonyms:
    """`key` has each column's pseudonyms, by the label of the level.

    They are dealt in the order of a hash that is keyed on `records`. So the same records give the
    same pseudonyms, and nobody can work them out from a list of the fleet.
    """

    def __init__(self, levels: Mapping[str, Iterable[Any]], records: pd.DataFrame) -> None:
        rows = pd.util.hash_pandas_object(records, index=False).to_numpy()
        secret = hashlib.sha256(rows.tobytes()).digest()
        named = {column: {label(plain(x)) for x in values} for column, values in levels.items()}
        width = next(n for n in itertools.count(2) if 26**n >= sum(map(len, named.values())))
        letters = map("".join, itertools.product(string.ascii_uppercase, repeat=width))

        def lot(name: str) -> bytes:
            return hmac.digest(secret, name.encode("utf-8", "surrogatepass"), "sha256")

        self.key = {
            column: {name: f"anon-{next(letters)}" for name in sorted(names, key=lot)}
            for column, names in named.items()
        }

    @property
    def table(self) -> pd.DataFrame:
        rows = [(column, new, old) for column, key in self.key.items() for old, new in key.items()]
        return pd.DataFrame(rows, columns=["column", "pseudonym", "name"])

    def of(self, column: str, value: Any) -> Any:
        """One value of any column."""
        return self.key[column].get(label(plain(value)), UNKNOWN) if column in self.key else value

    def any(self, value: Any) -> Any:
        """A value whose column is not known, alone or after its column's name as R writes it."""
        found = (key[name] for key in self.key.values() if (name := label(plain(value))) in key)
        return next(found, self.text(value) if isinstance(value, str) else value)

    def frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        columns = [column for column in self.key if column in frame]
        return frame.assign(**{column: self._series(column, frame[column]) for column in columns})

    def _series(self, column: str, values: pd.Series) -> pd.Series:
        codes, distinct = pd.factorize(values)
        names = pd.Series([*(self.of(column, x) for x in distinct), None], dtype=object)
        return names.take(codes).set_axis(values.index)

    def keys_of(self, named: Mapping[str, Named]) -> dict[str, Named]:
        """The same things, under what may be shown of the names that the user gave them."""
        labels = [self.text(name, own=True) for name in named]
        return {
            name if labels.count(name) == 1 else f"{name} ({at})": thing
            for at, (name, thing) in enumerate(zip(labels, named.values(), strict=True), 1)
        }

    def formula(self, text: str) -> str:
        """R's syntax, with the levels in vessel == "X", vessel %in% 7:9 and relevel() replaced."""
        if not any(column in text for column in self.key):
            return text

        def rule(node: Expression) -> Expression | None:
            names = names_in(node)
            naming = is_call(node, "==", "!=", "%in%", "relevel")
            if not (isinstance(node, Call) and naming and len(names) == 1 and names[0] in self.key):
                return None
            return node.with_args(
                *(a if names_in(a) else self._levels(names[0], a) for a in node.args)
            )

        tree = parse(text)
        return text if (new := rewrite(tree, rule)) == tree else str(new)

    def _levels(self, column: str, node: Expression) -> Expression:
        return vector(self.of(column, value) for value in _values(node))

    def text(self, text: str, *, own: bool = False) -> str:
        """Words that were written before the names were replaced.

        A name such as 7 or A is known only by its place after its column, which leaves other
        numbers and words alone. The user's `own` words, such as a title, hold no counts and may
        be in any case, so more is taken for a name there.
        """
        for column, key in self.key.items():
            text = _after_column(text, column, key)
            text = _anywhere(text, key, own)
        return text


def _values(node: Expression) -> list[Any]:
    if isinstance(node, Constant):
        return list(node.values)
    values = [value for arg in getattr(node, "args", ()) for value in _values(arg)]
    if is_call(node, ":"):
        return list(range(int(min(values)), int(max(values)) + 1))
    return [-value for value in values] if is_call(node, "-") else values


def _either(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"


def _after_column(text: str, column: str, key: Mapping[str, str]) -> str:
    """vessel7, factor(vessel)7, vessel 7, 8 and vessel %in% c(7, "A")."""
    if column not in text:
        return text
    name = re.escape(column)
    known = f"(?:{_either(x for x in key if x and x in text)}){_END}"
    item = re.compile(f"{_QUOTED}|{known}|{_NUMBER}")

    def one(found: re.Match[str]) -> str:
        mark = found[0][0] * (found[0][0] in "\"'" and found[0] not in key)
        level = found[0].removeprefix(mark).removesuffix(mark)
        return found[0] if PSEUDONYM.fullmatch(level) else mark + key.get(level, UNKNOWN) + mark

    def listed(found: re.Match[str]) -> str:
        return found[1] + item.sub(one, found[2])

    compared = r"\s*(?:[=!<>]=|[<>]|%in%|, ref =)\s*(?:c?\()?"
    anything = f"(?:{item.pattern})"
    for before, each in (
        (f"{name}`?\\)?{compared}", anything),
        (f"{name} has levels [^:]*: ", anything),
        (f"{name}`?(?:\\)|[^()]*\\)(?=\\S)| = | )?", known),
    ):
        text = re.sub(f"({before})({each}(?:(?:, ?|:){each})*)", listed, text)
    # R joins the levels of interaction() with dots, so they cannot be told apart.
    return re.sub(rf"(interaction\([^()]*{name}[^()]*\))[^\s,:]+", rf"\1{UNKNOWN}", text)


def _anywhere(text: str, key: Mapping[str, str], own: bool) -> str:
    def distinctive(name: str) -> bool:
        if not re.fullmatch(_NUMBER, name):
            return len(name) > (1 if own or re.search(r"\d", name) else 2)
        return len(name) > 4 or (own and len(name) > 1 and not re.fullmatch(r"(19|20)\d\d", name))

    fold = str.lower if own else str
    folded = fold(text)
    spellings = {
        fold(spelt): new
        for old, new in key.items()
        for spelt in (old.strip(), repr(old)[1:-1], str(Constant((old,)))[1:-1])
        if fold(spelt) in folded and distinctive(spelt.strip())
    }
    pattern = rf"{PSEUDONYM.pattern}|(?<![^\W_])(?<!\d\.)(?{'i' * own}:{_either(spellings)}){_END}"
    return re.sub(pattern, lambda found: spellings.get(fold(found[0]), found[0]), text)


def in_no_order(text: str) -> str:
    """A message lists levels in the order of their real names, and may tell when one fished, or
    that it fished most. So a pseudonym stays only where it is quoted alone, as in a formula."""
    several = len(set(PSEUDONYM.findall(text))) > 1
    return re.sub('(?<!")' * (not several) + PSEUDONYM.pattern, UNKNOWN, text)
