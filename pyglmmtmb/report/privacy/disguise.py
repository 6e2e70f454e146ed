"""Fits, indices and audits as they would be if the records had always had the pseudonyms."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ...diagnostics.steps import Steps
from ...errors import SpecError
from ...fitting.run import estimate
from ...indices.grid import cells_of
from ...indices.options import IndexOptions
from ...indices.result import Index
from ...indices.standardise import standardise
from ...records.columns import sorted_levels
from ...records.encoding import Encoding, Variable
from ...results.fit import Fit
from ...spec.model import Model
from .pseudonyms import Pseudonyms


def disguised(index: Index, names: Pseudonyms) -> Index:
    """The index is made again, so that whatever it says of itself is said in pseudonyms."""
    if not names.key.keys() & set(index.fit.data):
        return index
    return standardise(_fit(index.fit, names), index.time, **_settings(index.settings, names))


def _fit(fit: Fit, names: Pseudonyms) -> Fit:
    """Levels keep their order, since R's design and the estimates know them by position."""
    data = names.frame(fit.data)
    for column in names.key.keys() & set(data):
        variable = fit.encoding.factor(column)
        order = variable.known if variable else sorted_levels(fit.data[column])
        data[column] = pd.Categorical(data[column], [names.of(column, x) for x in order])
    model, found = _model(fit.model, names), fit.estimates
    encoding = Encoding(tuple(_variable(each, names) for each in fit.encoding.variables))
    if any(v.column in names.key and v.role != "factor" for v in fit.encoding.variables):
        # In vessel == 7 the code was a number of the design. As a level it gives the same fit.
        again = _fitted_again(model, data, fit)
        encoding, found = again.encoding, again.estimates
    else:
        relabelled = {
            old.label: new.label
            for old, new in zip(fit.encoding.variables, encoding.variables, strict=True)
            if old.label != new.label
        }

        def renamed(name: str) -> str:
            for old, new in relabelled.items():
                name = name.replace(old, new)
            return names.text(name)

        blocks = (
            replace(
                b,
                names=tuple(map(renamed, b.names)),
                group=b.group if b.grouping else renamed(b.group),
            )
            for b in found.blocks
        )
        found = replace(found, names=tuple(map(renamed, found.names)), blocks=tuple(blocks))
    notes = tuple((kind, names.text(text)) for kind, text in fit.notes)
    return replace(fit, model=model, data=data, encoding=encoding, estimates=found, notes=notes)


def _fitted_again(model: Model, data: pd.DataFrame, fit: Fit) -> Fit:
    try:
        return estimate(model, data, near=fit)
    except ValueError as error:
        raise SpecError(
            "The model computes with a confidential column, so its values cannot be replaced. "
            "List it in factors=, or compare it only by ==, != or %in%."
        ) from error


def _variable(variable: Variable, names: Pseudonyms) -> Variable:
    column = variable.column
    if column not in names.key:
        return variable
    return replace(
        variable,
        label=names.formula(variable.label) if "relevel(" in variable.label else variable.label,
        levels=tuple(names.of(column, level) for level in variable.levels),
        known=tuple(names.of(column, level) for level in variable.known),
    )


def _model(model: Model, names: Pseudonyms) -> Model:
    changes: dict[str, Any] = {"reference": _levels(model.reference, names)}
    for key in ("formula", "zi", "disp", "presence"):
        changes[key] = getattr(model, key) and names.formula(getattr(model, key))
    for key in ("start", "fix"):
        changes[key] = {names.text(k): v for k, v in (getattr(model, key) or {}).items()} or None
    if model.matrices:
        changes["matrices"] = {
            name: {**matrix, "labels": matrix["labels"] and tuple(map(names.any, matrix["labels"]))}
            for name, matrix in model.matrices.items()
        }
    if model.priors:
        changes["priors"] = [{k: names.text(v) for k, v in row.items()} for row in model.priors]
    return model.replace(**changes)


def _levels(given: Mapping[str, Any] | None, names: Pseudonyms) -> dict[str, Any] | None:
    """{column: a level, a list of them, or a weight for each}."""

    def one(column: str, value: Any) -> Any:
        if column not in names.key or value is None:
            return value
        if isinstance(value, Mapping | pd.Series):
            return {names.of(column, level): weight for level, weight in value.items()}
        listed = pd.api.types.is_list_like(value)
        return [names.of(column, x) for x in value] if listed else names.of(column, value)

    return None if given is None else {key: one(key, value) for key, value in dict(given).items()}


def _settings(settings: IndexOptions, names: Pseudonyms) -> IndexOptions:
    over = settings["over"]
    if isinstance(over, Mapping):
        over = _levels(over, names)
    elif over is not None and not isinstance(over, str | list | tuple | set):
        over = names.frame(cells_of(over))
    return {**settings, "over": over, "at": _levels(settings["at"], names)}


def disguised_steps(steps: Steps, names: Pseudonyms) -> Steps:
    """Only the tables of its indices are drawn, so their fits are left as they are."""
    terms = {term: names.formula(term) for term in steps.table["term"]}
    indices = {
        terms[term]: replace(
            each, table=names.frame(each.table), quantity=names.text(each.quantity)
        )
        for term, each in steps.indices.items()
    }
    table = steps.table.assign(term=steps.table["term"].map(terms))
    return Steps(table, indices, steps.time, tuple(map(names.text, steps.messages)))


def disguised_audit(audit: pd.DataFrame, names: Pseudonyms) -> pd.DataFrame:
    """A rule may name vessels that it removed, which the key need not have."""
    columns = "|".join(map(re.escape, names.key))
    chosen = re.compile(f"((?:^|: )(?:{columns}) (?:below|above|other than|equal to)) .*", re.S)
    tested = re.compile(rf"((?:^|: )fails) .*?(?<![\w.])({columns})(?![\w.]).*", re.S)

    def rule(text: Any) -> Any:
        if not isinstance(text, str):
            return text
        text = chosen.sub(r"\1 (withheld)", text)
        # An expression can spell a name in any way, and can tell when that vessel fished.
        text = tested.sub(r"\1 a test of \2 (withheld)", text)
        # A join gives examples of its keys, and a trip's number tells its vessel.
        text = re.sub(r"((?:unmatched|duplicated key) in .*?) \(.*", r"\1", text, flags=re.S)
        return names.text(text)

    return audit.apply(lambda column: column if column.dtype.kind in "iuf" else column.map(rule))


def disguised_reading(reading: pd.DataFrame, names: Pseudonyms) -> pd.DataFrame:
    """The details quote the file, whose every cell and sheet may be a name."""
    kept = reading[[column for column in ("kind", "column", "count") if column in reading]]
    if "column" not in kept:
        return kept
    return kept.assign(column=[names.text(str(each), own=True) for each in kept["column"]])
