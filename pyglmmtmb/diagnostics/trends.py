"""`pg.implied_trends`: the trend that each area or vessel shows, beside the common one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, warn
from ..indices.options import IndexOptions, SeriesOptions
from ..indices.result import Index
from ..indices.standardise import standardise, unquestioned
from ..indices.ties import unexplained
from ..records.columns import Integers, as_frame, level_codes, like, numbers, select, sorted_levels
from ..records.turnover import turnovers
from ..results.design import predictors
from ..results.fit import Fit, need_fit
from ..results.means import Mean, log_limits
from ..results.observed import moments, record_counts, tally
from ..results.prediction import fitted_predictors
from ..results.smooth_terms import mean_terms
from ..results.summary import Shown, Summary
from ..results.tables import critical_value
from ..spec.links import Floats
from .common import block_columns, fixed_terms, keep_apart, plots


@dataclass(frozen=True, repr=False, eq=False)
class ImpliedTrends(Shown):
    """`table` has time, `by`, estimate, lower, upper, n, the common `index`, and their `ratio`,
    for each cell with records. `agreement` has each level's records, times, and the correlation
    of its series with the index."""

    table: pd.DataFrame
    agreement: pd.DataFrame
    index: Index
    by: str
    messages: tuple[str, ...]

    def plot(self, *, ax: Any = None, most: int = 12) -> Any:
        """Draw a panel for each level; see `pg.plots.implied_trends`."""
        return plots().implied_trends(self, ax=ax, most=most)

    def summary(self) -> Summary:
        facts = {"Implied trends": f"{self.index.time} by {self.by}"}
        tables = {"Agreement with the index": self.agreement, "Series": self.table}
        return Summary.of(facts, tables, self.messages, most_rows=60)


def implied_trends(
    fit: Fit, time: str, by: str, *, data: Any = None, **settings: Unpack[SeriesOptions]
) -> ImpliedTrends:
    """The index times each cell's ratio of mean observed to mean fitted response.

    The means are taken on the modelled scale and then back-transformed, so for a log response
    the ratio is exp(mean residual). Random terms of `time` by `by` are left out of the fitted
    values, since they would hide the departure, and so is a field by `time` if `by` divides up
    space. The limits carry the records' own scatter under the model, not the error of the index.

    `data` is the table that was fitted, needed if `by` is not in the model. `settings` are the
    keywords of `pg.index`; by default the index has a mean of 1.
    """
    need_fit(fit, "pg.implied_trends")
    if not isinstance(by, str) or by == time:
        raise SpecError(f"by must name one column other than {time}, such as 'area', not {by!r}.")
    for part in fit.estimates.parts.keys() - {"disp"}:
        terms = fixed_terms(fit, part) | mean_terms(fit, [part])
        if any({time, by} <= set(columns) for columns in terms.values()):
            raise SpecError(
                f"The model already gives each {by} its own trend. See them with "
                f"pg.index(fit, {time!r}, by={by!r})."
            )
    settings.setdefault("relative_to", "mean")
    index = standardise(fit, time, **settings)
    result = trends_about(index, _column(fit, by, data))
    for message in (*index.messages, *result.messages):
        warn(message, DataWarning)
    return result


def _column(fit: Fit, by: str, data: Any) -> pd.Series:
    if by in fit.data:
        return fit.data[by]
    if data is None:
        raise DataError(f"{by!r} is not in the model. Pass data=, the table that was fitted.")
    frame = as_frame(data)
    own = fit.data.columns.difference([each.column for each in turnovers(fit.model)])
    given = select(frame, (*own, by))
    same = len(frame) == fit.nobs + len(fit.dropped) and all(
        np.array_equal(
            level_codes(given[column].iloc[fit.rows], levels), level_codes(fit.data[column], levels)
        )
        for column in own
        if (levels := sorted_levels(fit.data[column]))
    )
    if not same:
        raise DataError("data= is not the table that was fitted. Pass the same rows, in order.")
    return given[by].iloc[fit.rows]


def trends_about(index: Index, column: pd.Series) -> ImpliedTrends:
    """The trends of a column that has a value for each fitted record."""
    fit, time, by = index.fit, index.time, str(column.name)
    keep_apart(
        (time, by), ("estimate", "lower", "upper", "n", "index", "ratio", "times", "correlation")
    )
    if index.by or index.settings["part"] != "all":
        raise SpecError(
            "Implied trends need one series of the whole mean. Leave out by= and part=."
        )
    blocks = fit.estimates.blocks
    levels = sorted_levels(column)
    if not levels:
        raise DataError(f"{by} is missing in every fitted record. Choose another column.")
    level = level_codes(column, levels)
    hiding = _hiding(fit, time, level)
    fields = [at for at, block in enumerate(blocks) if block.is_field and block.group in hiding]
    kept = [
        at
        for at, block in enumerate(blocks)
        if at not in fields and (block.in_mean or not {time, by} <= set(block_columns(fit, block)))
    ]
    at = fitted_predictors(fit)
    if len(kept) < len(blocks):
        at = predictors(fit, fit.data, fit.estimates.parts, kept)
    mean, variance = moments(fit, at)
    when = level_codes(fit.data[time], index.table[time].tolist())
    known = level >= 0
    cells, cell = np.unique((level * len(index.table) + when)[known], return_inverse=True)
    found = fit.estimates
    weight = (found.weights * found.size)[known]
    share = weight / np.bincount(cell, weight)[cell]
    observed, expected = (
        np.bincount(cell, share * x[known]).astype(float) for x in (found.y, mean)
    )
    counts = record_counts(fit)[known]
    # Outside glmmTMB, a row's variance has been divided by its weight already.
    variance = variance[known] / (counts if fit.counts_records else 1)
    error = np.sqrt(np.bincount(cell, share**2 * variance))
    undo = Mean(fit, undo=True).transform.undo
    level, when = np.divmod(cells, len(index.table))
    common = index.table["estimate"].to_numpy()[when]
    with np.errstate(all="ignore"):
        base = np.where(undo(expected) > 0, undo(expected), np.nan)
        ratio = undo(observed) / base
        log_se = np.abs(undo(expected + 1e-4 * error) - undo(expected - 1e-4 * error)) / 2e-4 / base
    if fields:
        ratio = ratio * _share_without(index, fields)[when]
    estimate = common * ratio
    critical = critical_value(index.settings["level"], index.settings["df"])
    lower, upper = log_limits(estimate, np.where(estimate > 0, estimate * log_se, np.nan), critical)
    table = pd.DataFrame(
        {time: index.table[time].array.take(when), by: like(levels, column).array.take(level)}
        | {"estimate": estimate, "lower": lower, "upper": upper, "n": tally(cell, counts)}
        | {"index": common, "ratio": ratio}
    )
    agreement = pd.DataFrame(
        {
            "n": tally(level[cell], counts),
            "times": np.bincount(level),
            "correlation": _correlations(table[["estimate", "index"]], level),
        }
    )
    agreement.insert(0, by, like(levels, column), allow_duplicates=True)
    notes = [f"{(~known).sum():,} records have no {by}, and are left out."] * (not known.all())
    notes += (
        f"{term} follows each {by} over {time} already, so these series show only what it leaves. "
        f"For the model's own, make an index over the places of each {by}."
        for term in hiding
        if term not in (blocks[at].group for at in fields)
    )
    return ImpliedTrends(table, agreement, index, by, tuple(notes))


def _hiding(fit: Fit, time: str, level: Integers) -> list[str]:
    """The smooths and fields that change over time along a column that these levels divide up."""

    def divided(column: str) -> bool:
        if column == time or fit.encoding.factor(column):
            return False
        return unexplained(numbers(fit.data[column]), level + 1) < 0.5

    terms = mean_terms(fit, fit.estimates.parts.keys() - {"disp"})
    return [term for term, read in terms.items() if time in read and any(map(divided, read))]


def _share_without(index: Index, fields: list[int]) -> Floats:
    """The index without these fields over that with them, lest what they add be counted twice."""
    fit, found = index.fit, index.fit.estimates
    b = found.b.copy()
    for at in fields:
        b[found.blocks[at].effects] = 0
    plain: IndexOptions = {**index.settings, "relative_to": None, "bias_correct": False}
    flat, whole = (
        unquestioned(each, index.time, **plain).table["estimate"].to_numpy()
        for each in (replace(fit, estimates=replace(found, b=b)), fit)
    )
    return np.asarray(flat / whole)


def _correlations(pairs: pd.DataFrame, level: Integers) -> Floats:
    """Pearson's correlation within each level that has three times or more."""
    known = pairs.where(pairs.notna().all(axis=1), axis=0)
    x, y = (known - known.groupby(level).transform("mean")).fillna(0).to_numpy().T
    xy, xx, yy = (np.bincount(level, product) for product in (x * y, x * x, y * y))
    enough = (np.bincount(level, known["index"].notna()) >= 3) & (xx * yy > 0)
    return np.divide(xy, np.sqrt(xx * yy), out=np.full(len(xy), np.nan), where=enough)
