"""What a report is made from, checked, and disguised if any of it is confidential."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from ..diagnostics.checks import Checks, check
from ..diagnostics.common import block_columns, fixed_terms
from ..diagnostics.influence import Influence, measure_influence
from ..diagnostics.residuals import QuantileResiduals, quantile_residuals
from ..diagnostics.steps import Steps
from ..errors import DataError, DataWarning, SpecError, warn
from ..fitting.parallel import Batch
from ..indices.grid import describe
from ..indices.result import Index
from ..indices.standardise import plan_of, unquestioned
from ..records.columns import as_frame, is_numeric, level_codes, sorted_levels
from ..results.fit import Fit
from ..spec import options
from . import fishery, privacy
from .extras import Extra, extras_of
from .privacy import FEWEST, Privacy, Pseudonyms


@dataclass(frozen=True)
class Contents:
    """`index` and `relative` have every value: show them through `privacy`. `others` are blanked.

    `vessel`, `effort` and `catch` have a value for each fitted record, if they were named, and
    `column` gives any other from the `tables` of records. These and `extras` are not disguised.
    """

    index: Index
    title: str | None
    simulated: bool
    audit: pd.DataFrame | None
    reading: pd.DataFrame | None
    others: Mapping[str, Index]
    previous: Any
    steps: Steps | bool
    seed: Any
    batch: Batch
    vessel: pd.Series | None
    effort: pd.Series | None
    catch: pd.Series | None
    extras: Sequence[Extra]
    tables: Sequence[pd.DataFrame]
    column: Callable[[str], pd.Series]
    privacy: Privacy
    names: Pseudonyms | None = None

    def safe(self, text: str) -> str:
        """Words that may come from something other than the disguised fit."""
        return self.names.text(text) if self.names else text

    def blanks(self, some: bool) -> str:
        """What a caption adds if `some` of its cells are blank."""
        return f" Cells with fewer than {FEWEST} levels of {self.privacy.columns} are blank." * some

    @property
    def has_blanks(self) -> bool:
        """Whether some value of an index is withheld."""
        tables = (each.table for each in (self.shown, *self.others.values()))
        return any(table["n"].isna().any() for table in tables)

    @cached_property
    def shown(self) -> Index:
        return self.privacy.index(self.index)

    @cached_property
    def checks(self) -> Checks:
        return check(self.index)

    @cached_property
    def residuals(self) -> QuantileResiduals:
        return quantile_residuals(self.index.fit, seed=self.seed)

    @cached_property
    def influence(self) -> Influence:
        return measure_influence(self.index.fit, self.index.time, self.index.settings["part"])

    @cached_property
    def relative(self) -> Index:
        """The index on a scale that does not depend on what the other terms are held at."""
        index = self.index
        if index.settings["relative_to"] is not None or (index.table["estimate"] <= 0).any():
            return index
        return unquestioned(index.fit, index.time, **index.settings | {"relative_to": "mean"})


def gather(
    index: Index,
    *,
    title: str | None = None,
    simulated: bool = False,
    audit: Any = None,
    reading: Any = None,
    others: Mapping[str, Index] | None = None,
    previous: Any = None,
    steps: bool | Steps = True,
    seed: Any = 0,
    batch: Batch,
    data: Any = None,
    vessel: str | None = None,
    effort: str | None = None,
    catch: str | None = None,
    confidential: str | Sequence[str] | None = None,
    extras: Any = None,
) -> Contents:
    """The keywords are those of `pg.report`."""
    others = {} if others is None else others
    if not isinstance(others, Mapping) or not all(isinstance(x, Index) for x in others.values()):
        raise SpecError("others= must be a dict of name to index, as in {'GLM': pg.index(...)}.")
    fit, secret = index.fit, options.names(confidential, "confidential")
    tables = [] if data is None else [as_frame(data, "data=")]
    tables += (
        [audit.data, audit.removed] if hasattr(audit, "removed") and hasattr(audit, "audit") else []
    )

    def named(column: str | None, keyword: str) -> pd.Series | None:
        if (column := options.column(column, keyword)) is None:
            return None
        values = fishery.column_for(fit, column, tables)
        if keyword != "vessel" and not is_numeric(values):
            raise DataError(f"{keyword}= names {column}, which must hold numbers to be added up.")
        return values

    contents = Contents(
        index=index,
        title=title and str(title),
        simulated=bool(options.flag(simulated, "simulated")),
        audit=_table(getattr(audit, "audit", audit), "audit="),
        reading=_table(reading, "reading="),
        others={str(name): each for name, each in others.items()},
        previous=previous,
        steps=steps if isinstance(steps, Steps) else bool(options.flag(steps, "steps")),
        seed=seed,
        batch=batch,
        vessel=named(vessel or fishery.guess_vessel(fit, index.time, secret), "vessel"),
        effort=named(effort, "effort"),
        catch=named(catch, "catch"),
        extras=extras_of(extras, fit),
        tables=tables,
        column=partial(fishery.column_for, fit, tables=tables),
        privacy=Privacy(fit.data, pd.DataFrame()),
    )
    return _disguised(contents, secret, tables) if secret else contents


def _table(given: Any, option: str) -> pd.DataFrame | None:
    if given is None:
        return None
    return pd.DataFrame(given) if isinstance(given, list) else as_frame(given, option)


def _disguised(plain: Contents, secret: Sequence[str], tables: list[pd.DataFrame]) -> Contents:
    given = [plain.index, *plain.others.values()]
    privacy.refuse_keys((key for each in given for key in (each.time, *each.by)), secret)
    tables = [*tables, *(each.fit.data for each in given)]
    owners = [
        pd.DataFrame({c: fishery.column_for(each.fit, c, tables).array for c in secret})
        for each in given
    ]
    within = (c for each, own in zip(given, owners, strict=True) for c in _within(each, own))
    columns = dict.fromkeys((*secret, *within))
    fits = [each.fit for each in given]
    names = Pseudonyms({c: _levels(c, fits, tables) for c in columns}, plain.index.fit.data)
    index, *others = (privacy.disguised(each, names) for each in given)
    guard, *guards = (
        Privacy(_with_regions(x), own) for x, own in zip((index, *others), owners, strict=True)
    )
    further = _further_indices(plain)
    for key in (key for each in further for key in (each.time, *each.by)):
        if key in columns or key not in guard.records:
            raise SpecError(
                f"A result in extras= or steps= is of an index by {key}, whose series could not be "
                "kept confidential here. Make it from the report's own index."
            )
    blanked = (own.index(each) for own, each in zip(guards, others, strict=True))
    contents = replace(
        plain,
        index=index,
        title=plain.title and names.text(plain.title, own=True),
        audit=None if plain.audit is None else privacy.disguised_audit(plain.audit, names),
        reading=None if plain.reading is None else privacy.disguised_reading(plain.reading, names),
        others=names.keys_of(dict(zip(plain.others, blanked, strict=True))),
        steps=privacy.disguised_steps(s, names) if isinstance(s := plain.steps, Steps) else s,
        privacy=guard,
        names=names,
    )
    _warn_of_mean(contents, secret)
    shown = [*zip(given, owners, strict=True)]
    shown += [(each, owners[0]) for each in further if each.fit.data.equals(fits[0].data)]
    for text in dict.fromkeys(text for each, own in shown for text in _own_rates(each, own)):
        warn(text, DataWarning)
    return contents


def _further_indices(plain: Contents) -> list[Index]:
    """Those that extras= and steps= bring. The last step stands for all."""
    found = [getattr(each.result, "index", None) for each in plain.extras]
    found += list(plain.steps.indices.values())[-1:] if isinstance(plain.steps, Steps) else []
    return [each for each in found if isinstance(each, Index)]


def _with_regions(index: Index) -> pd.DataFrame:
    """The fitted records, each with its region if the index is by regions of its cells."""
    records = index.fit.data
    if not (regions := [column for column in index.by if column not in records]):
        return records
    grid = plan_of(index.fit, index.time, **index.settings).grid
    found = grid.keys.iloc[grid.record_row].set_axis(records.index)
    return records.assign(**{c: found[c].where(grid.counted).array for c in regions})


def _within(index: Index, owners: pd.DataFrame) -> list[str]:
    """The factors, such as a trip, each of whose levels belongs to one vessel and so tells it."""
    fit = index.fit
    factors = dict.fromkeys(v.column for v in fit.encoding.variables if v.role == "factor")
    return [
        column
        for column in factors
        if column != index.time
        and (owners.groupby(pd.factorize(fit.data[column])[0]).nunique().max() <= 1).any()
        and not any(v.column == column and v.role != "factor" for v in fit.encoding.variables)
    ]


def _levels(column: str, fits: Sequence[Fit], tables: Sequence[pd.DataFrame]) -> list[Any]:
    """Those of the records that were left out too, since a message may name them."""
    variables = (fit.encoding.factor(column) for fit in fits)
    known = [level for variable in variables if variable for level in variable.known]
    return known + [x for t in tables if column in t for x in t[column].dropna().unique()]


def _warn_of_mean(contents: Contents, secret: Sequence[str]) -> None:
    index = contents.index
    keys = index.table[[index.time, *index.by]]
    hidden = contents.privacy.hidden(keys)
    scaled = index.settings["relative_to"]
    if hidden.any() and isinstance(scaled, str) and scaled in ("mean", "geometric_mean"):
        warn(
            f"The index is blank for {describe(keys[hidden], 8)}, with fewer than {FEWEST} of "
            f"{' or '.join(secret)}, but its mean of 1 lets a reader work out what the blanks add "
            "up to. Give relative_to= the times that are shown.",
            DataWarning,
        )


def _own_rates(index: Index, owners: pd.DataFrame) -> Iterator[str]:
    """A warning for each factor that the index takes only at the levels of one or two vessels."""
    fit, plan = index.fit, plan_of(index.fit, index.time, **index.settings)
    terms = [own for part in plan.mean.parts for own in fixed_terms(fit, part).values()]
    terms += [block_columns(fit, fit.estimates.blocks[at]) for at in plan.included]
    grid, secret = plan.outline, " or ".join(owners.columns)
    for column in filter(fit.encoding.factor, (*grid.held, *grid.over)):
        theirs = level_codes(fit.data[column], sorted_levels(grid.cells[column])) >= 0
        if owners[theirs].nunique().min() >= FEWEST:
            continue
        where = f"An index is taken at a {column} that has fewer than {FEWEST} of {secret}"
        if column in owners:
            where = f"An index is held at fewer than {FEWEST} of {column}"
        if any({column, index.time} <= set(term) for term in terms):
            yield (
                f"{where}, so it shows their own trend. Give over={column!r} before the report is "
                "shared."
            )
        elif index.settings["relative_to"] is None:
            yield (
                f"{where}, so it is their own catch rate. Give relative_to=, or over={column!r}, "
                "before the report is shared."
            )
