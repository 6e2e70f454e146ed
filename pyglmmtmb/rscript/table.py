"""The fitted records as an R data frame, in the user's own column and level names."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..fitting.request import Problem
from ..records.columns import as_numbers, kind_of, label, numbers
from ..records.encoding import Variable
from ..spec.expression import (
    Call,
    Constant,
    Expression,
    Name,
    Step,
    assign,
    column,
    names_in,
    r,
    rewrite,
    vector,
)

RECORDS = Name("records")
# R's model functions deparse a name and parse it again, which these do not survive.
_UNUSABLE = re.compile(r"[`\\\x00-\x1f\x7f]|^\.(?=\.|$)|^\s|\s$")
# Text that R's CSV reader would alter, or that a spreadsheet would run.
_UNSAFE_CELL = re.compile(r"[\x00-\x1f\x7f]|^\s*[=+\-@]")


class Table:
    """One R column for each way, as a number or as a factor, in which a column is used.

    The use in the fixed effects keeps the column's name, so that coefficients keep theirs.
    """

    def __init__(self, problem: Problem, recoded: set[str]) -> None:
        self.data, self.encoding = problem.data, problem.encoding
        self.names: dict[tuple[str, bool], str] = {}
        self._taken = {*self.data.columns, "records", "positive", "encounter"}
        # mgcv pastes names into formulas without their backticks.
        self._bare_names = problem.settings.engine.builds_smooths
        parts = problem.formulas.parts.values()
        fixed = [x for terms in parts for x in (terms.fixed, *terms.smooths, *terms.offsets)]
        effects = [term.effects for terms in parts for term in terms.random]
        tokens = names_in(problem.formulas.response, *fixed, *effects)
        uses = [self.encoding.by_token[token] for token in tokens]
        for variable in uses:
            if not _wrapped(variable):
                self._add(variable.column, variable.role == "factor")
        if problem.model.weights:
            self._add(problem.model.weights, False)
        # R itself makes a factor of a number in factor() or after a bar, in the order of values.
        for variable in self.encoding.variables:
            plain = kind_of(self.data[variable.column]) == "number"
            rides = (variable.column, False) in self.names and plain
            if variable.role == "factor" and (not rides or variable.token in recoded):
                self._add(variable.column, True)

    def _add(self, source: str, factor: bool) -> None:
        if (source, factor) not in self.names:
            name = _syntactic(source) if self._bare_names else _UNUSABLE.sub("_", source)
            if (source, not factor) in self.names:
                name += "_factor" if factor else "_value"
            self.names[source, factor] = name if name == source else self.fresh(name)

    def fresh(self, name: str) -> str:
        """A name that nothing else has."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def name(self, variable: Variable) -> str:
        key = (variable.column, variable.role == "factor")
        return self.names.get(key) or self.names[variable.column, False]

    def written(self, node: Expression, bare: dict[str, str]) -> Expression:
        """An expression in R's column names. `bare` gives the columns that carry own contrasts."""

        def rule(each: Expression) -> Expression | None:
            if isinstance(each, Name) and each.name in bare:
                return Name(bare[each.name])
            if isinstance(each, Name):
                variable = self.encoding.by_token[each.name]
                name = Name(self.name(variable))
                return r(variable.label.partition("(")[0], name) if _wrapped(variable) else name
            if isinstance(each, Constant) and each.values:
                values = [
                    self.encoding.relabel(v) if isinstance(v, str) else v for v in each.values
                ]
                # glmmTMB loses track of a term that holds a vector, as no parsed formula does.
                return r("c", *values) if len(values) > 1 else vector(values)
            return None

        return rewrite(node, rule)

    def _factor(self, source: str) -> Variable:
        variable = self.encoding.factor(source)
        assert variable is not None
        if any("\0" in label(level) for level in variable.levels):
            raise DataError(f"A level of {source} holds a NUL, which R cannot. Remove it.")
        return variable

    def _renamings(self) -> Iterator[str]:
        for (source, factor), name in self.names.items():
            if name != source:
                yield f"{Name(name)} is {Name(source)} as a {'factor' if factor else 'number'}."

    def inline(self) -> list[Step]:
        """Steps that hold the records themselves."""
        frame = r("data.frame", **{"row.names": r("seq_len", len(self.data))})
        steps: list[Step] = [" ".join(["The records.", *self._renamings()]), assign(RECORDS, frame)]
        for (source, factor), name in self.names.items():
            value: Expression
            if factor:
                variable = self._factor(source)
                codes = vector((variable.codes(self.data[source]) + 1).tolist())
                value = r("factor", codes, labels=vector(map(label, variable.levels)))
            else:
                value = vector(self._values(source).tolist())
            steps.append(assign(column(RECORDS, name), value))
        return steps

    def _values(self, source: str) -> np.ndarray:
        values = numbers(self.data[source])
        return values != 0 if kind_of(self.data[source]) == "boolean" else values

    def _coded(self, source: str) -> bool:
        """Whether the CSV has the level's number in place of its text."""
        texts = (level for level in self._factor(source).levels if isinstance(level, str))
        return any(_UNSAFE_CELL.search(text) and not as_numbers([text]) for text in texts)

    def _cells(self, source: str, own: bool) -> list[str]:
        levels = self._factor(source).levels
        if own and self._coded(source):
            return [str(code) for code in range(1, len(levels) + 1)]
        return [str(level) if isinstance(level, float | bool) else label(level) for level in levels]

    def reading(self, file: Expression, *, own: bool) -> list[Step]:
        """Steps that read the package's `own` CSV, or one that pandas wrote from `fit.data`."""
        raw = Name("raw")
        options = {"colClasses": "character", "na.strings": r("character"), "check.names": False}
        steps: list[Step] = [
            " ".join(["Read as text, so that R guesses at nothing.", *self._renamings()]),
            assign(raw, r("read.csv", file, **options)),
            assign(RECORDS, r("data.frame", **{"row.names": r("seq_len", r("nrow", raw))})),
        ]
        for (source, factor), name in self.names.items():
            text = column(raw, _header(name) if own else source)
            value: Call
            if factor:
                cells = self._cells(source, own)
                labels = [label(level) for level in self._factor(source).levels]
                shown = vector(labels) if labels != cells else None
                value = r("factor", text, levels=vector(cells), labels=shown)
            else:
                logical = kind_of(self.data[source]) == "boolean"
                value = r("as.logical" if logical else "as.numeric", text)
            steps.append(assign(column(RECORDS, name), value))
        return [*steps, r("stopifnot", r("!", r("anyNA", RECORDS)))]

    def csv(self) -> str:
        columns: dict[str, Any] = {}
        for (source, factor), name in self.names.items():
            if factor:
                codes = self._factor(source).codes(self.data[source])
                columns[_header(name)] = np.array(self._cells(source, True), dtype=object)[codes]
            else:
                columns[_header(name)] = self._values(source)
        frame = pd.DataFrame(columns)
        return frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _wrapped(variable: Variable) -> bool:
    """Whether the formula has it as factor(column)."""
    bare = variable.label in (variable.column, str(Name(variable.column)))
    return not bare and not variable.label.startswith("relevel(")


def _syntactic(name: str) -> str:
    """The nearest name that R takes without backticks, in any locale."""
    letters = (
        mark for mark in unicodedata.normalize("NFKD", name) if not unicodedata.combining(mark)
    )
    name = re.sub(r"[^A-Za-z0-9_.]", "_", "".join(letters))
    return name if name[:1].isalpha() and str(Name(name)) == name else f"x_{name}"


def _header(name: str) -> str:
    return f"'{name}" if _UNSAFE_CELL.search(name) else name
