"""One model as plain R sees it, which for a delta family is one half: its frame and formulas."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..bridge.trees import from_tree
from ..engines import ENGINES
from ..fitting.request import Problem
from ..records.columns import Integers, label
from ..results.design import design_rows
from ..results.estimates import Block
from ..results.fit import Fit
from ..results.tables import baseline_numbers
from ..spec.expression import (
    Expression,
    Name,
    Step,
    assign,
    bracketed,
    column,
    names_in,
    r,
    rewrite,
    vector,
)
from ..spec.families import FAMILIES
from ..spec.formula import DISTANCE_STRUCTURES, RandomTerm, checked, functions_allowed
from ..spec.links import PowerLink, link_name
from ..spec.smooths import variables_of
from .smooths import learning, with_frozen_variables
from .table import RECORDS, Table


class Half:
    """`steps` gathers what must be done to `frame` before the call."""

    def __init__(self, fit: Fit, problem: Problem, table: Table, name: str) -> None:
        self.fit, self.problem, self.table, self.name = fit, problem, table, name
        self.parts = problem.parts(name)
        self.frame = Name({"positive": "positive", "presence": "encounter"}.get(name, "records"))
        self.family = fit.model.traits
        self.link: str | PowerLink = fit.link
        self.steps: list[Step] = []
        self.response = self._frozen(fit.estimates.response) if name else table.written(
            problem.formulas.response, {}
        )  # fmt: skip
        weights = fit.model.weights
        self.weights: Expression | None = Name(table.names[weights, False]) if weights else None
        self.rows = fit.estimates.y > 0 if name == "positive" else np.ones(fit.nobs, dtype=bool)
        if name:
            self._split()
        if ENGINES[fit.engine].builds_smooths:
            self._set_aside_separated()
        self._bare: dict[str, dict[str, str]] = {}
        self._fields: dict[str, Name] = {}
        self._code_factors()

    def _frozen(self, node: Expression) -> Expression:
        """With what it learnt from all the records, which a half could not learn again."""
        return self.table.written(checked(node, functions_allowed(self.fit.model.allow)), {})

    def _split(self) -> None:
        caught = r(">", bracketed(self.response), 0)
        if self.name == "presence":
            self.family, self.link = FAMILIES["binomial"], "logit"
            self.steps += ["The encounter part: is there a catch?", assign(self.frame, RECORDS)]
            self.response = self.derive("present", r("as.numeric", caught))
            return
        self.family = FAMILIES[str(self.family.positive)]
        if self.family.name == "gaussian":
            self.response, self.link = r("log", self.response), "identity"
        self.steps += [
            "The positive part: how large is a catch?",
            assign(self.frame, r("droplevels", r("subset", RECORDS, caught))),
        ]

    def _set_aside_separated(self) -> None:
        """They would move the bases, and the smoothness that is chosen."""
        separated = self.fit.estimates.parts[self.parts["cond"]].at_limit
        if (separated & self.rows).any():
            places = vector((-1 - np.flatnonzero(separated[self.rows])).tolist())
            kept = r("[", self.frame, places, r("names", self.frame))
            self.steps += [
                "These records have an infinite estimate, and say nothing of the others.",
                assign(self.frame, r("droplevels", kept)),
            ]
            self.rows = self.rows & ~separated

    @property
    def starts_anywhere(self) -> bool:
        """Whether any coefficients give a valid mean under the link, so that R's start will do."""
        if self.family.name == "gaussian":
            return self.link == "identity"
        free = ("logit", "probit", "cloglog", *["log"] * (self.family.support[1] != 1))
        return link_name(self.link) in free

    def derive(self, name: str, value: Expression) -> Name:
        """Add a column to the frame."""
        name = self.table.fresh(name)
        self.steps.append(assign(column(self.frame, name), r("with", self.frame, value)))
        return Name(name)

    def _code_factors(self) -> None:
        found, by_token = self.fit.estimates, self.fit.encoding.by_token
        terms = [self.problem.formulas.parts[part] for part in self.parts.values()]
        ordered = names_in(*(term.effects for each in terms for term in each.random))
        # relevel() reads best, but it moves columns, and their order can matter.
        in_place = bool(ordered or self.fit.model.fix or self.fit.aliased) or any(
            "(Intercept)" not in part.terms or any(":" in term for term in part.terms)
            for part in found.parts.values()
        )
        done: dict[tuple[str, Any], str] = {}
        for key, part in self.parts.items():
            self._bare[key], bases = {}, baseline_numbers(self.fit, part)
            for token in dict.fromkeys((*bases, *self.problem.contrasts)):
                variable = by_token[token]
                given = self.problem.contrasts.get(token, {"kind": "treatment", "base": 1})
                base = bases.get(token, given.get("base"))
                name = self.table.name(variable)
                earlier = [b for (n, b) in done if n == name]
                if earlier and token not in bases:
                    base = earlier[0]
                default = given["kind"] == "treatment" and base == 1
                if (name, base) not in done:
                    done[name, base] = name
                    if earlier:
                        copy = self.derive(
                            f"{name}_{key}", r("factor", Name(name), levels=self._levels(token))
                        )
                        done[name, base] = copy.name
                    if not default:
                        self.steps += self._contrast(done[name, base], token, given, base, in_place)
                if (earlier and done[name, base] != name) or (
                    not default and (in_place or given["kind"] != "treatment")
                ):
                    self._bare[key][token] = done[name, base]

    def _levels(self, token: str) -> Expression:
        variable = self.fit.encoding.by_token[token]
        present = np.unique(variable.codes(self.fit.data[variable.column])[self.rows])
        return vector(label(variable.levels[code]) for code in present)

    def _contrast(
        self, name: str, token: str, given: Any, base: Any, in_place: bool
    ) -> Iterator[Step]:
        factor, kind = column(self.frame, name), given["kind"]
        levels = r("levels", factor)
        if kind == "matrix":
            matrix = given["matrix"]
            values = r("matrix", vector(matrix.ravel(order="F").tolist()), nrow=len(matrix))
            yield assign(r("contrasts", factor, matrix.shape[1]), values)
        elif kind != "treatment":
            argument = r("nlevels", factor) if kind == "poly" else levels
            yield assign(r("contrasts", factor), r(f"contr.{kind}", argument))
        else:
            level = label(self.fit.encoding.by_token[token].levels[base - 1])
            if in_place:
                coding = r("contr.treatment", levels, base=r("match", level, levels))
                yield assign(r("contrasts", factor), coding)
            else:
                yield assign(factor, r("relevel", factor, level))

    def fixed(self, key: str) -> Expression:
        return self._written(self.problem.formulas.parts[self.parts[key]].fixed, key)

    def _written(self, terms: Expression, key: str) -> Expression:
        """Terms in R's column names. The positive half is told what they learnt from the rest."""
        if self.name == "positive":
            found, part = self.fit.estimates, self.parts[key]
            designs = (
                found.parts[part].design,
                *(b.design for b in found.blocks if b.part == part),
            )
            allowed = functions_allowed(self.fit.model.allow)
            learnt = {
                from_tree(each["unfrozen"]): checked(from_tree(each["expression"]), allowed)
                for design in designs
                for each in design.get("variables", ())
                if each.get("unfrozen")
            }
            terms = rewrite(terms, learnt.get)
        return self.table.written(terms, self._bare[key])

    def offsets(self, key: str) -> list[Expression]:
        """What stands inside each offset()."""
        part = self.parts[key]
        if self.name == "positive":
            trees = self.fit.estimates.parts[part].design["offsets"]
            return [self._frozen(from_tree(tree)) for tree in trees]
        return [self.table.written(x, {}) for x in self.problem.formulas.parts[part].offsets]

    def smooths(self, key: str) -> list[Expression]:
        part = self.parts[key]
        smooths = self.problem.formulas.parts[part].smooths
        design = self.fit.estimates.parts[part].design
        return [self._frozen(smooth) for smooth in with_frozen_variables(smooths, design)]

    def smooth_columns(self, key: str) -> list[tuple[list[Expression], Expression]]:
        """Each smooth as a function of its variables: any free columns, and the penalised ones."""
        found: list[tuple[list[Expression], Expression]] = []
        stored = self.fit.estimates.parts[self.parts[key]].design.get("smooths") or ()
        for at, (smooth, learnt) in enumerate(zip(self.smooths(key), stored, strict=True), 1):
            name, variables = self.table.fresh(f"smooth{at}"), variables_of(smooth)
            basis = r("with", self.frame, learning(smooth, self.knots()))
            self.steps.append(assign(Name(name), basis))
            free: list[Expression] = [r(name, *variables)] * bool(learnt["fixed"][0])
            found.append((free, r(name, *variables, penalised=True)))
        return found

    @functools.cached_property
    def everything(self) -> Name:
        """A group that holds every record."""
        return self.derive("everything", r("factor", 1))

    def knots(self) -> dict[str, tuple[float, ...]]:
        by_token = self.fit.encoding.by_token
        return {self.table.name(by_token[t]): at for t, at in self.problem.knots.items()}

    def single_effects(self, key: str) -> list[tuple[Expression, list[Expression]]]:
        """The group of each random term that has one effect, and its slope if it is one."""
        part, found = self.parts[key], []
        for block in self.fit.estimates.blocks:
            if block.part == part and block.term and not block.all_held:
                term = self.problem.formulas.parts[part].random[block.term - 1]
                plain = block.names == ("(Intercept)",)
                slope = [] if plain else [self._column(term, key, block)]
                found.append((self._group(term, factors=True), slope))
        return found

    def _column(self, term: RandomTerm, key: str, block: Block) -> Expression:
        """A new column of the frame, with the block's own column of the term's effects."""
        at = int(block.design.get("column", [1])[0])
        design = r("model.matrix", r("~", self._written(term.effects, key)), self.frame)
        name = self.table.fresh(f"effect{at}")
        self.steps.append(assign(column(self.frame, name), r("c", r("subset", design, select=at))))
        return Name(name)

    def random(self, key: str) -> list[Expression]:
        """The random terms, less those whose variance is held at zero."""
        part, written = self.parts[key], list[Expression]()
        for at, term in enumerate(self.problem.formulas.parts[part].random, 1):
            blocks = [b for b in self.fit.estimates.blocks if (b.part, b.term) == (part, at)]
            live = [block for block in blocks if not block.all_held]
            if any(block.held for block in blocks):
                self.steps.append("A variance that the records cannot identify was held at zero.")
            split = not all(block.design.get("whole_term", [True])[0] for block in blocks)
            if live and (split or len(live) < len(blocks)):
                written += self._by_column(term, key, live)
            elif live or not blocks:
                written.append(self._random(term, key))
        return written

    def _by_column(self, term: RandomTerm, key: str, blocks: list[Block]) -> Iterator[Expression]:
        self.steps.append("A || would leave a factor's columns correlated, so each is a term.")
        for block in blocks:
            yield r("(", r("|", r("+", 0, self._column(term, key, block)), self._group(term)))

    def _place(self, term: RandomTerm, written: Expression) -> Name:
        if term.places:
            levels = self.fit.encoding.by_token[names_in(term.effects)[0]].levels
            position = r("match", written, vector(map(label, levels)))
            written = r("numFactor", r("[", vector(term.places), position))
        return self.derive("place", written)

    def _group(self, term: RandomTerm, *, factors: bool = False) -> Expression:
        """With `factors`, a column that R holds as a number is made a factor, as a bar does."""
        columns: list[Expression] = []
        for variable in (self.fit.encoding.by_token[token] for token in term.grouping):
            name, numeric = (
                self.table.name(variable),
                (variable.column, True) not in self.table.names,
            )
            columns.append(r("factor", Name(name)) if factors and numeric else Name(name))
        return functools.reduce(lambda a, b: r(":", a, b), columns)

    def field(self, key: str) -> Name:
        """The function that gives the columns of the part's fields, at the range they share."""
        if key not in self._fields:
            found, mesh = self.fit.estimates, self.fit.model.mesh
            assert mesh is not None
            fields = (b for b in found.blocks if b.part == self.parts[key] and b.is_field)
            reach = math.exp(found.values[next(b for b in fields if not b.all_held).params[1]])
            x, y = (vector(values.tolist()) for values in mesh.vertices.T)
            corners = vector((mesh.triangles.ravel() + 1).tolist())
            self._fields[key] = Name(self.table.fresh("vertices"))
            made = r("mesh_field", x=x, y=y, corners=corners, range=reach)
            self.steps += ["The mesh.", assign(self._fields[key], made)]
        return self._fields[key]

    def _random(self, term: RandomTerm, key: str) -> Expression:
        if term.is_field:
            place = (self._written(Name(token), key) for token in names_in(term.effects))
            columns = r("+", 0, r(self.field(key).name, *place))
            return r("us", r("|", columns, self._group(term) if term.grouping else self.everything))
        effects, group = self._written(term.effects, key), self._group(term)
        if term.structure in DISTANCE_STRUCTURES:
            effects = r("+", self._place(term, effects.args[0]), 0)  # type: ignore[union-attr]
        if not ENGINES[self.fit.engine].has_structures or term.structure == "us":
            return r("(", r("||" if term.independent else "|", effects, group))
        bar = r("|", effects, group)
        if not isinstance(term.argument, Name):
            return r(term.structure, bar, d=term.argument)
        values = self.problem.known_matrix(term.argument.name, term)
        known = Name(self.table.fresh("known"))
        labels = r("colnames", r("model.matrix", r("~", effects), self.frame))
        matrix = r("matrix", vector(values.ravel().tolist()), nrow=len(values))
        self.steps += [
            assign(known, matrix),
            assign(r("dimnames", known), r("rep", r("list", labels), 2)),
        ]
        return r(term.structure, bar, known)

    def design(self, key: str) -> Any:
        part = self.parts[key]
        return design_rows(self.fit, self.fit.data, [part], (), ())[part].X

    def coefficients(self, key: str) -> Integers:
        """The parameters for which R makes a column. It makes none for a level that is absent."""
        positions = self.fit.estimates.positions(self.parts[key])
        lost = np.zeros(self.fit.nobs, dtype=bool)
        for token in baseline_numbers(self.fit, self.parts[key]):
            variable = self.fit.encoding.by_token[token]
            codes = variable.codes(self.fit.data[variable.column])
            lost |= ~np.isin(codes, codes[self.rows])
        if not lost.any():
            return positions
        X = abs(self.design(key))
        return positions[(X.T @ (~lost * 1.0) > 0) | (X.T @ (lost * 1.0) == 0)]
