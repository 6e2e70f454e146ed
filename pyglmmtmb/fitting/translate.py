"""Rewrite formulas in generated names, deciding for each use of a column what it stands for."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError, SpecError, listing
from ..records.choosing import Records
from ..records.columns import as_numbers, is_numeric, kind_of, label, numbers, select, sorted_levels
from ..records.encoding import Encoding, Variable
from ..records.times import check_steps, distances
from ..spec.expression import Call, Constant, Expression, Name, is_call, names_in, r, walk
from ..spec.formula import (
    DISTANCE_STRUCTURES,
    EVEN_STEP_STRUCTURES,
    FORMULA_OPERATORS,
    FUNCTIONS,
    RandomTerm,
    Terms,
)
from ..spec.model import Model
from ..spec.smooths import option_of, variables_of
from .factors import coding, factor_column, relevelled
from .smooths import grouping_variables, is_labelled


class Translator:
    def __init__(self, model: Model, records: Records) -> None:
        self.model = model
        self.records = records
        self.data = records.data
        self.notes: list[tuple[str, str]] = []
        self._baselines: dict[str, int] = {}
        self._variables: dict[tuple[str, str, str], Variable] = {}

    @property
    def encoding(self) -> Encoding:
        return Encoding(tuple(self._variables.values()))

    def terms(self, terms: Terms) -> Terms:
        return Terms(
            self._side(terms.fixed),
            tuple(map(self.value, terms.offsets)),
            tuple(map(self._smooth, terms.smooths)),
            tuple(map(self._random, terms.random)),
        )

    def response(self, node: Expression) -> Expression:
        """The left side. As in R, a binomial's factor is a failure at its first level."""
        family = self.model.traits
        series = self.data.get(node.name) if isinstance(node, Name) else None
        labelled = series is not None and _holds_labels(series)
        if not family.trials or not (labelled or factor_column(node)):
            return self.value(node)
        (token,) = names_in(self._side(node))
        variable = self.encoding.by_token[token]
        levels = [label(level) for level in variable.levels]
        if len(levels) > 2:
            outcome = r("==", Name(variable.column), levels[-1])
            raise DataError(
                f"A {family.name} response has two levels, and {node} has {listing(levels)}. Say "
                f"which is a success, as in {outcome} ~ ..."
            )
        chosen = (self.model.reference or {}).get(variable.column)
        if chosen is None and kind_of(self.data[variable.column]) == "text":
            # By code point "Yes" would come before "no", which in R's usual locales it does not.
            chosen = min(levels, key=str.casefold) if not as_numbers(levels) else None
        failure = (
            self._baselines.get(variable.token) or coding(variable, "treatment", chosen)["base"]
        )
        self.notes.append(("info", f"A success is {variable.column} = {levels[2 - failure]}."))
        return r("==", Name(variable.token), variable.level_token(2 - failure))

    def value(self, node: Expression) -> Expression:
        """An expression that R computes, in which a column stands for its values."""
        if node == Name("pi") and "pi" not in self.data:
            return Constant((math.pi,))
        if isinstance(node, Name):
            return self._number(node.name)
        if isinstance(node, Constant):
            if not all(str(value).isascii() for value in node.values):
                raise SpecError(f"The text {node} can only be compared with a column, by ==.")
            return node
        if node.function in ("==", "!=", "%in%") and (compared := self._comparison(node)):
            return compared
        if node.function == "interaction":
            return node.with_args(*map(self._crossed, node.args))
        if node.function not in FUNCTIONS:
            args = (self._side(a) if isinstance(a, Name) else self.value(a) for a in node.args)
            return node.with_args(*args)
        return node.with_args(*map(self.value, node.args))

    def _side(self, node: Expression) -> Expression:
        """The right side of a formula, in which a bare column is a factor or a covariate."""
        if isinstance(node, Name):
            column = node.name
            select(self.data, [column])
            if (
                kind_of(self.data[column]) in ("number", "date")
                and column not in self.model.factors
            ):
                return self._number(column)
            return Name(self._predictor(column, str(node)).token)
        if isinstance(node, Call) and node.function in FORMULA_OPERATORS:
            return node.with_args(*map(self._side, node.args))
        if is_call(node, "factor", "as.factor") and len(node.args) != 1:
            raise SpecError(
                f"In {node}, give factor() the column alone. Order its levels with a pandas "
                "Categorical, or set the baseline with reference=."
            )
        if name := factor_column(node):
            variable = self._predictor(name, str(node))
            if is_call(node, "relevel"):
                self._baselines[variable.token] = relevelled(variable, node)
            return Name(variable.token)
        return self.value(node)

    def _crossed(self, node: Expression) -> Expression:
        """An argument of interaction(), which makes a factor of any column."""
        if isinstance(node, Name):
            return Name(self._factor(node.name, str(node)).token)
        return self._side(node) if factor_column(node) else self.value(node)

    def _warn(self, text: str) -> None:
        self.notes.append(("data", text))

    def _comparison(self, node: Call) -> Expression | None:
        """zone == "A": the level, too, becomes a generated name."""
        column, other = node.args if isinstance(node.args[0], Name) else node.args[::-1]
        if not isinstance(column, Name) or names_in(other):
            return None
        texts = [v for c in walk(other) if isinstance(c, Constant) for v in c.values]
        if not any(isinstance(text, str) for text in texts):
            return None
        variable = self._factor(column.name, str(column))
        tokens = tuple(variable.level_token(code) for code in variable.codes(texts))
        if node.function != "%in%" and len(tokens) > 1:
            raise SpecError(f"In {node}, use %in% to compare with several levels.")
        return node.with_args(Name(variable.token), Constant(tokens))

    def _smooth(self, node: Expression) -> Expression:
        assert isinstance(node, Call)
        factors = grouping_variables(node, self.model, self.data)

        def argument(name: str, arg: Expression) -> Expression:
            if name == "by":
                plain = isinstance(arg, Name) or factor_column(arg)
                return self._side(arg) if plain else self.value(arg)
            return self._crossed(arg) if not name and arg in factors else self.value(arg)

        return node.with_args(*map(argument, node.names, node.args))

    def _with_slopes(self, term: RandomTerm) -> RandomTerm:
        """In s(vessel, depth, bs = "re") a number has a slope. A number alone is the group."""
        assert term.written is not None
        bare = [x.name for x in variables_of(term.written) if isinstance(x, Name)]
        slopes = [c for c in bare if c not in self.model.factors and not is_labelled(self.data, c)]
        if len(term.grouping) == 1 or not slopes:
            return term
        grouping = tuple(column for column in term.grouping if column not in slopes)
        if not grouping:
            raise SpecError(f"Every column of {term} is a number. List its group in factors=.")
        for column in slopes:
            known = any(v.column == column and v.role == "number" for v in self.encoding.variables)
            if not known and not (numbers(self.data[column]) % 1).any():
                self._warn(
                    f"{column} is a number, so {term} gives it a slope. If it names groups, list "
                    f"it in factors=. If a slope is meant, add {column} as a term of its own."
                )
        by = [x for x in [option_of(term.written, "by")] if x]
        product = functools.reduce(lambda a, b: r(":", a, b), [*by, *map(Name, slopes)])
        return replace(term, effects=r("+", 0.0, product), grouping=grouping)

    def _random(self, term: RandomTerm) -> RandomTerm:
        term = self._with_slopes(term) if term.is_smooth else term
        grouping = tuple(self._factor(column, column).token for column in term.grouping)
        structure = term.structure
        places: tuple[float, ...] = ()
        if term.is_field:
            effects = self.value(term.effects)
        elif structure not in (*DISTANCE_STRUCTURES, "ar1", "hetar1"):
            effects = self._side(term.effects)
        else:
            place = _only_variable(term)
            columns = names_in(place)
            series = self.data[columns[0]]
            measured = len(columns) > 1 or is_numeric(series) or kind_of(series) == "boolean"
            if structure in DISTANCE_STRUCTURES and measured:
                place = r("numFactor", *(self.value(Name(column)) for column in columns))
            else:
                shown = Name(columns[0]) if structure in DISTANCE_STRUCTURES else place
                time = self._predictor(columns[0], str(shown))
                places = distances(time, term) if structure in DISTANCE_STRUCTURES else ()
                place = Name(time.token)
            effects = r("+", place, 0.0)
        if structure in EVEN_STEP_STRUCTURES:
            for time in (self.encoding.by_token[token] for token in names_in(effects)):
                doubt = time.role == "factor" and check_steps(time, term, self.data[time.column])
                self.notes += [("unidentified", doubt)] if doubt else []
        return replace(term, effects=effects, grouping=grouping, places=places)

    def _register(self, column: str, role: Any, shown: str, **levels: tuple[Any, ...]) -> Variable:
        token = f"v{len(self._variables) + 1}_"
        variable = Variable(token, column, role, shown, **levels)
        return self._variables.setdefault((column, role, shown), variable)

    def _number(self, column: str) -> Name:
        series = self.data[column]
        kind = kind_of(series)
        if kind == "date":
            levels = f", or write it bare and add factors=[{column!r}]"
            raise DataError(
                f"{column} holds dates, which have no unit. Derive a number from it, such as a "
                "year (pg.logbooks.model_year) or the days since the first"
                f"{'' if column in self.model.factors else levels}."
            )
        if kind != "boolean" and not is_numeric(series):
            odd = series[pd.to_numeric(series.astype(object), errors="coerce").isna()]
            example = (odd if len(odd) else series).iloc[0]
            advice = "Convert it with pd.to_numeric, or read the file with pg.read_logbook."
            if len(odd) == len(series) and not any(mark.isdigit() for mark in str(example)):
                test = r("==", Name(column), str(example))
                advice = f"Write ({test}) for 1 at that level and 0 at the others."
            raise DataError(
                f"The formula uses {column} as a number, but it holds text such as {example!r}. "
                f"{advice}"
            )
        role = "logical" if kind == "boolean" else "number"
        return Name(self._register(column, role, str(Name(column))).token)

    def _factor(self, column: str, shown: str) -> Variable:
        if (column, "factor", shown) in self._variables:
            return self._variables[column, "factor", shown]
        kind_of(select(self.data, [column])[column])
        levels = sorted_levels(self.data[column])
        known = sorted_levels(self.records.given[column], unused=True)
        if len(set(map(label, levels))) < len(levels):
            raise DataError(
                f"{column} has different levels that print alike. Round it, or make it all text."
            )
        spellings: dict[str, list[str]] = {}
        for level in (each for each in levels if isinstance(each, str)):
            spellings.setdefault(level.strip(), []).append(level)
        odd = [x for core, same in spellings.items() if len(same) > 1 or not core for x in same]
        if odd:
            self._warn(
                f"{column} has levels that are blank or differ only by spaces: "
                f"{listing(map(repr, odd))}. Each is fitted as a level of its own. Strip them, or "
                "read the file with pg.read_logbook."
            )
        return self._register(column, "factor", shown, levels=levels, known=known)

    def _predictor(self, column: str, shown: str) -> Variable:
        variable = self._factor(column, shown)
        if len(variable.levels) == 1:
            raise DataError(
                f"{column} has only one level, {label(variable.levels[0])}, so its effect cannot "
                "be estimated. Remove it from the formula, with any random term that it groups; "
                "with no random terms left, the plain linear model is fitted."
            )
        if kind_of(self.data[column]) == "text" and column not in self.model.factors:
            parsed = pd.to_numeric(pd.Series(variable.levels, dtype=object), errors="coerce")
            if parsed.notna().mean() > 0.8 and ((parsed % 1 > 0).any() or len(parsed) > 100):
                self._warn(
                    f"{column} is text, so it is fitted as a factor of {len(parsed):,} levels, but "
                    "it looks like a measurement. Convert it with pd.to_numeric, or list it in "
                    "factors= if a factor is meant."
                )
        return variable

    def contrasts(self) -> dict[str, dict[str, Any]]:
        """Each factor's coding, by token, where the model sets one."""
        chosen = {t: {"kind": "treatment", "base": base} for t, base in self._baselines.items()}
        reference, contrasts = self.model.reference or {}, self.model.contrasts or {}
        for column in (*reference, *contrasts):
            everywhere = [v for v in self._variables.values() if v.column == column]
            uses = [variable for variable in everywhere if variable.role == "factor"]
            if everywhere and not uses:
                raise SpecError(
                    f"{column} has a baseline or contrasts, but it is fitted as a number. "
                    f"List it in factors=[{column!r}]."
                )
            for variable in uses:
                if variable.token in self._baselines:
                    raise SpecError(
                        f"{variable.label} sets the baseline of {column}. Take it out of "
                        "reference= and contrasts=."
                    )
                chosen[variable.token] = coding(
                    variable, contrasts.get(column, "treatment"), reference.get(column)
                )
        return chosen


def _only_variable(term: RandomTerm) -> Expression:
    """The time or place in `time + 0`, `0 + time` or `time - 1`."""
    node = term.effects
    if isinstance(node, Call) and len(node.args) == 2:
        zero = Constant((0.0,) if node.function == "+" else (1.0,))
        for place, other in (node.args, node.args[::-1]):
            wrappers = ("numFactor",) if term.structure in DISTANCE_STRUCTURES else ()
            inside = place.args if is_call(place, "factor", "as.factor", *wrappers) else (place,)
            plain = all(isinstance(each, Name) for each in inside)
            if node.function in ("+", "-") and other == zero and plain:
                return place
    place_text = "numFactor(x, y)" if term.structure in DISTANCE_STRUCTURES[1:] else "time"
    raise SpecError(
        f"{term} needs one time or place and no intercept. Write it as "
        f"{term.structure}({place_text} + 0 | {term.group})."
    )


def _holds_labels(series: pd.Series) -> bool:
    """Whether a binomial response names its outcomes, and is not their proportion."""
    if kind_of(series) == "category" and is_numeric(series):
        return bool(numbers(series).max() > 1)
    return kind_of(series) != "boolean" and not is_numeric(series)
