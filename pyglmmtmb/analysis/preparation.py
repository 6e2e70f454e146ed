"""From the file to the records that are fitted: read, join, derive, filter, aggregate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from .. import logbooks
from ..errors import DataWarning, Error, SpecError, listing, warn
from ..fitting.formulas import model_columns
from ..fitting.run import estimate
from ..logbooks import Screened
from ..logbooks.checks import column_of
from ..logbooks.keys import COPIED, groups, warn_of_copies
from ..results.fit import Fit
from ..spec.model import Model
from .derived import Column
from .filtering import DropOutliers
from .schema import Analysis
from .shaping import Aggregate, Join, Pass, Shaping

Say = Callable[[str], None]
# How an outlier filter fits each model, by its name or, for the main one, by "".
FirstFits = Mapping[str, Callable[[pd.DataFrame], Fit]]


@dataclass(frozen=True)
class Prepared:
    """The records as they were read, and what became of them.

    `reading` has the notes on every file. `merged_into` has, for each record that was aggregated,
    the label of the record that stands for it. `found` has the steps' results, for the report.
    """

    source: pd.DataFrame
    reading: pd.DataFrame
    screened: Screened
    merged_into: pd.Series | None
    found: list[Any]


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the part of the analysis in front of any error that comes from it."""
    try:
        yield
    except Error as error:
        if not place:
            raise
        raise type(error)(f"{place}: {error}") from error.__cause__


def prepare(analysis: Analysis, models: Mapping[str, Model], say: Say) -> Prepared:
    used: list[str] = []
    for name, model in models.items():
        with within(model_place(analysis, name)):
            used += [*model_columns(model), *model.factors]
    further = analysis.reads
    if positions := analysis.positions:
        used = [*(c for c in used if c not in positions.columns), positions.lon, positions.lat]
        further = [column for column in further if column not in positions.columns]
    needed = _needed(analysis, [*used, *further])
    source = _read(analysis, [*needed, *(key for join in analysis.joins for key in join.on)], say)
    # Messages and removed.csv then count records as a person would.
    source.index = pd.RangeIndex(1, len(source) + 1)
    screened = logbooks.screen(source)
    notes = [_named_notes(source) if analysis.joins else logbooks.reading_notes(source)]

    waiting, found = dict(analysis.columns), list[Any]()
    for number, join in enumerate(analysis.joins, 1):
        screened = _derive(screened, _take_keys(waiting, join), "", found)
        with within(f"joins[{number}]"):
            table = _read_joined(analysis, join, needed, say)
            notes.append(_named_notes(table))
            shaped, _ = _shape(logbooks.screen(table), join, {}, say, found)
            told = len(screened.audit) + len(shaped.audit)
            screened = logbooks.join(screened, shaped, **join.joining)
        say("\n".join(rule[0].upper() + rule[1:] + "." for rule in screened.audit["rule"][told:]))

    fits = {name: partial(_first_fit, analysis, model) for name, model in models.items()}
    rest = analysis.model_copy(update={"columns": waiting})
    screened, merged_into = _shape(screened, rest, {"": fits[analysis.main], **fits}, say, found)
    if analysis.aggregate and (lost := [n for n in dict.fromkeys(used) if n not in screened.data]):
        raise SpecError(
            f"The model needs {listing(lost)}, but aggregating leaves only "
            f"{listing(screened.data, 30)}. Under [aggregate], name it in by, sum, mean or first."
        )
    for name in further:
        column_of(screened.data, name)
    responses = dict.fromkeys(model_columns(model)[0] for model in models.values())
    warn_of_copies(screened.data, responses, "The model")
    screened = replace(screened, data=_placed(analysis, screened.data))
    return Prepared(source, pd.concat(notes, ignore_index=True), screened, merged_into, found)


def _read(analysis: Analysis, columns: list[str], say: Say) -> pd.DataFrame:
    data = analysis.data
    if data.simulate:
        if data.reading:
            warn(f"{listing(sorted(data.reading))} under [data] has no effect without a file.")
        source = logbooks.simulate_logbook(**data.simulate.given())
        say(f"Simulated a logbook of {len(source):,} records. These are not real data.")
        return source
    if not data.file:
        raise SpecError(
            'The analysis names no data. Pass --data FILE, or put file = "..." under [data].'
        )
    source = logbooks.read_logbook(data.file, columns=columns, **data.reading)
    say(f"Read {len(source):,} records from {source.attrs['source']}.")
    return source


def _read_joined(analysis: Analysis, join: Join, needed: list[str], say: Say) -> pd.DataFrame:
    """Without a file, it is another sheet or frame of the records' own."""
    if not (file := join.file or analysis.data.file):
        raise SpecError('It names no table. Give it file = "...".')
    columns = _needed(join, [*join.on.values(), *(join.take.values() if join.take else needed)])
    table = logbooks.read_logbook(file, columns=columns, **join.reading)
    if part := join.frame or listing(join.sheet or ()):
        table.attrs["source"] += f" ({part})"
    say(f"Read {len(table):,} rows from {table.attrs['source']}.")
    return table


def _named_notes(table: pd.DataFrame) -> pd.DataFrame:
    notes = logbooks.reading_notes(table)
    if "file" not in notes:
        notes.insert(0, "file", table.attrs.get("source", ""))
    return notes


def _take_keys(waiting: dict[str, Column], join: Join) -> dict[str, Column]:
    """Take out the derived columns as far as the last that is a key of this join."""
    names = [name for name, column in waiting.items() if not column.after_filters]
    last = max((at for at, name in enumerate(names, 1) if name in join.on), default=0)
    return {name: waiting.pop(name) for name in names[:last]}


def _needed(shaping: Shaping, used: Iterable[str]) -> list[str]:
    """The columns that must come from a file: those that are read before any is derived."""
    needed: list[str] = []
    made: set[str] = set()
    for each in shaping.passes:
        if isinstance(each, Aggregate):
            reads = (*each.by, *(column for _, column in each.summaries))
            needed += [name for name in reads if name not in made]
            made |= {*dict(each.summaries), each.count or ""}
        for late in (False, True):
            if late:
                needed += [name for step in each.filters for name in step.reads if name not in made]
            for name, column in _columns(each, late=late).items():
                needed += [read for read in column.reads if read not in made]
                made.update(column.names(name))
    return list(dict.fromkeys([*needed, *(name for name in used if name not in made)]))


def _shape(
    screened: Screened, shaping: Shaping, fits: FirstFits, say: Say, found: list[Any]
) -> tuple[Screened, pd.Series | None]:
    screened = _one_pass(screened, shaping, fits, say, "", found)
    if not (merging := shaping.aggregate):
        return screened, None
    with within("aggregate"):
        merged = logbooks.aggregate(screened, **merging.merging)
    say(f"Merged {len(screened.data):,} records into {len(merged.data):,}.")
    group = groups(screened.data, merging.by)
    into = pd.Series(merged.data.index[group], screened.data.index)[group >= 0]
    return _one_pass(merged, merging, fits, say, "aggregate.", found), into


def _one_pass(
    screened: Screened, steps: Pass, fits: FirstFits, say: Say, place: str, found: list[Any]
) -> Screened:
    screened = _derive(screened, _columns(steps, late=False), place, found)
    late = _columns(steps, late=True)
    for number, step in enumerate(steps.filters, 1):
        if isinstance(step, DropOutliers):
            screened, late = _derive(screened, late, place, found), {}
        with within(f"{place}filters[{number}]"):
            if isinstance(step, DropOutliers):
                made = logbooks.drop_outliers(fits[step.model or ""], sd=step.sd)
            else:
                made = step.make(screened.data)
            before, screened = screened.data, logbooks.screen(screened, made)
            found += step.evidence(before)
        last = screened.audit.iloc[-1]
        unjudged = f" {last['missing_kept']:,} with a missing value stay." * bool(
            last["missing_kept"]
        )
        say(f"Removed {last['removed']:,} ({last['rule']}), leaving {last['after']:,}.{unjudged}")
        if unjudged and isinstance(steps, Join):
            # The catch of a row with no species would be added to the target's.
            warn(
                f"A joined table's filter ({last['rule']}) keeps {last['missing_kept']:,} rows "
                "that have a missing value. To leave them out, put drop_missing before it.",
                DataWarning,
            )
    return _derive(screened, late, place, found)


def model_place(analysis: Analysis, name: str) -> str:
    return f"Model {name}" if len(analysis.models) > 1 else ""


def _columns(steps: Pass, *, late: bool) -> dict[str, Column]:
    return {name: each for name, each in steps.columns.items() if each.after_filters == late}


def _derive(
    screened: Screened, columns: Mapping[str, Column], place: str, found: list[Any]
) -> Screened:
    data = screened.data.copy(deep=False)
    for key, column in columns.items():
        with within(f"{place}columns.{key}"):
            made, results = column.derive(data)
        found += results
        for name, values in zip(column.names(key), made, strict=True):
            if name in data and name not in column.reads:
                warn(f"The derived column {name} takes the place of the file's own.", DataWarning)
            data[name] = values
            # What is made from copied values alone is a copy too.
            if copied := data.attrs.get(COPIED):
                keys = {copied.get(read, ()) for read in column.reads}
                data.attrs[COPIED] = {**copied, name: keys.pop() if len(keys) == 1 else ()}
    return replace(screened, data=data)


def _placed(analysis: Analysis, data: pd.DataFrame) -> pd.DataFrame:
    """Positions are projected last, so that filters can remove the impossible ones."""
    with within("positions"):
        return analysis.positions.added_to(data) if analysis.positions else data


def _first_fit(analysis: Analysis, model: Model, data: pd.DataFrame) -> Fit:
    fit = estimate(model, _placed(analysis, data), cache=analysis.cache)
    if not fit.converged:
        raise SpecError(
            "The first fit did not converge, so its residuals cannot pick outliers. Name a simpler "
            'model, with model = "NAME" in this filter.'
        )
    return fit
