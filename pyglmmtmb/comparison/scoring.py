"""What a selection measures of each fit: the deviance that it explains, and its index."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from ..errors import Error, SpecError, suggest
from ..indices.options import IndexOptions
from ..indices.standardise import unquestioned
from ..results.fit import Fit
from ..results.means import nonzero_share
from ..results.observed import record_law
from ..results.prediction import fitted_predictors
from ..spec import options
from ..spec.links import Floats
from .remaking import margins_of, suited
from .terms import term_variables

_MOST_TIMES = 1000


def part_deviance(fit: Fit, part: str, start: Fit) -> float:
    """One part's residual deviance, given any random effects, under `start`'s variance function.

    A delta model's parts are a binomial model, and one of the positive records or of their logs.
    """
    found, family, at = fit.estimates, fit.model.traits, fitted_predictors(fit)
    caught = found.y != 0
    if part == "presence":
        share = nonzero_share(at)
        units = scipy.special.xlogy(caught, share) + scipy.special.xlogy(~caught, 1 - share)
        return float(-2 * found.weights @ units)
    unit, own = family.distribution.deviance, record_law(fit, at)
    law = replace(record_law(start, fitted_predictors(start)), mu=own.mu)
    # In a separated cell the fit is exact.
    used = (own.mu != found.y) & (caught | (not family.positive))
    if family.positive == "gaussian":
        return float(found.weights[used] @ np.log(found.y[used] / own.mu[used]) ** 2)
    if unit is None or fit.model.zi or fit.model.disp:
        return math.nan
    return float(found.weights[used] @ unit(found.y[used], law.take(used)))


def first_column(fit: Fit) -> str | None:
    """The column of the first fixed term, if that has one alone: the usual place of the year."""
    for term in term_variables(fit):
        columns = {variable.column for variable in fit.encoding.variables_in(term)}
        column = columns.pop()
        return column if not columns and fit.data[column].nunique() <= _MOST_TIMES else None
    return None


def check_settings(time: str | None, settings: IndexOptions, columns: Collection[str]) -> None:
    """Each fit ignores the columns that it lacks, so a misspelt one would pass in silence."""
    for key in settings:
        options.choice(key, "The index option", list(IndexOptions.__annotations__))
    over, regions = margins_of(settings.get("over")), options.names(settings.get("by"), "by")
    # A grid of two coordinates may have spare columns.
    grid = isinstance(over, pd.DataFrame) and len(set(over).intersection(columns)) > 1
    averaged = () if grid else (column for column in over if column not in regions)
    named = (*averaged, *(settings.get("at") or ()), *filter(None, [time]))
    for column in (*named, *options.names(settings.get("follow"), "follow")):
        if column not in (*columns, "weight"):
            raise SpecError(f"No term has the column {column!r}. {suggest(column, columns)}")


def log_index(fit: Fit, time: str, settings: IndexOptions) -> Floats | None:
    """The log index, with a row for a series, or None if this model has none.

    Without over=, it is averaged over any factor that interacts with time.
    """
    try:
        own = suited(fit, time, settings)
        if own["over"] is None:
            named = {time, *(own["at"] or ()), *options.names(own.get("by"), "by")}
            parts = fit.estimates.parts.keys() - {"disp"}
            terms = (fit.encoding.variables_in(t) for p in parts for t in term_variables(fit, p))
            crossed = (v for term in terms if time in [v.column for v in term] for v in term)
            own["over"] = sorted({v.column for v in crossed if v.role != "number"} - named)
        empty = own.get("empty", "nan")
        table = unquestioned(fit, time, **own | {"relative_to": None, "empty": empty}).table
    except Error:
        return None
    values = table["estimate"].where(table["estimate"] > 0).to_numpy()
    return np.log(values).reshape(-1, table[time].nunique())


def movement(before: Floats | None, after: Floats | None) -> float:
    """exp(mean |log ratio|) - 1, with each series scaled alike over the times that both have."""
    if before is None or after is None or before.shape != after.shape:
        return math.nan
    ratio = np.ma.masked_invalid(after - before)
    moved = np.abs(ratio - ratio.mean(axis=1, keepdims=True))
    return float(np.expm1(moved.mean())) if moved.count() else math.nan
