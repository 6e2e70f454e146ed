"""The vessels, effort and catch of the fitted records, as far as the model shows them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..bridge.trees import from_tree
from ..errors import DataError, suggest
from ..indices.questions.quantity import doubling_gains
from ..records.columns import level_codes, like, numbers, select, sorted_levels
from ..results.design import evaluate, tokens_of
from ..results.fit import Fit
from ..results.means import Mean, response_transform
from ..spec.expression import Name, is_call
from ..spec.links import link_name

_VESSEL = re.compile(r"vess|boat|ship|barco|buque|navi[ro]|bateau|fart[oøy]|skipper|permit|licen")
_NOT_A_VESSEL = re.compile(r"month|week|day|quarter|season|area|zone|region|block|cell|site|strat")


def column_for(fit: Fit, column: str, tables: Sequence[pd.DataFrame]) -> pd.Series:
    """A column's value in each fitted record, from the model or from a table of those records."""
    if column in fit.data:
        return fit.data[column]
    having = [table for table in tables if column in table]
    for table in having:
        by_label = table.index.get_indexer(fit.data.index) if table.index.is_unique else fit.rows
        for rows in (fit.rows, by_label):
            if rows.min() >= 0 and rows.max() < len(table) and _same(fit.data, table.iloc[rows]):
                return select(table, [column])[column].iloc[rows].set_axis(fit.data.index)
    if having:
        raise DataError(
            f"{column!r} is not in the model {fit.model.formula}, and data= does not hold its "
            "records. Pass the table that was fitted."
        )
    known = dict.fromkeys(name for table in (fit.data, *tables) for name in table)
    raise DataError(
        f"{column!r} is not in the model. {suggest(column, known)} For another column of the "
        "records, pass data=, the table that was fitted."
    )


def _same(records: pd.DataFrame, others: pd.DataFrame) -> bool:
    shared = [column for column in records if column in others]
    return bool(shared) and all(
        np.array_equal(level_codes(records[c], levels), level_codes(others[c], levels))
        for c in shared
        for levels in [sorted_levels(records[c])]
    )


def guess_vessel(fit: Fit, time: str, confidential: Sequence[str]) -> str | None:
    """A factor that is named like a vessel, a confidential column, or the largest lasting group."""
    factors = [v.column for v in fit.encoding.variables if v.role == "factor" and v.column != time]
    named = [column for column in (*confidential, *factors) if _VESSEL.search(column.lower())]
    groups = [
        column
        for block in sorted(fit.estimates.blocks, key=lambda block: -len(block.levels))
        for column in block.grouping
        if len(block.grouping) == 1
        and not block.in_mean
        and column != time
        and not _NOT_A_VESSEL.search(column.lower())
        # A trip lies within one time, and a vessel does not.
        and fit.data.groupby(column, observed=True)[time].nunique().mean() > 1.5
    ]
    # vessel_class is named like a vessel too, and has fewer levels.
    named.sort(key=lambda column: -fit.data[column].nunique() if column in fit.data else -np.inf)
    return next(iter((*named, *confidential, *groups)), None)


def response(fit: Fit) -> pd.Series | None:
    """The quantity that is indexed, in each record."""
    transform = response_transform(fit)
    if not transform.known:
        return None
    trials = fit.model.traits.trials
    values = fit.estimates.y if trials else evaluate(fit, transform.quantity, fit.data)
    return pd.Series(values, name=fit.encoding.relabel(str(transform.quantity)))


def catch_and_effort(fit: Fit) -> tuple[pd.Series | None, pd.Series | None]:
    """Each is None unless the model shows it: a bare response may be a catch or a rate."""
    quantity = response(fit)
    if quantity is None or fit.model.traits.trials:
        return None, None
    gains = {c[0]: g for c, g in doubling_gains(Mean(fit, undo=True)).items() if len(c) == 1}
    above, below = ([c for c, g in gains.items() if np.isclose(g, gain)] for gain in (2, 0.5))
    if below:
        effort = np.prod([numbers(fit.data[column]) for column in below], axis=0)
        whole = len(above) == 1 and len(gains) == len(below) + 1
        return fit.data[above[0]] if whole else None, pd.Series(effort, name=" * ".join(below))
    if fit.effort is not None:
        spent = fit.effort.iloc[:, 0]
        return (quantity * spent.to_numpy()).rename(f"{quantity.name} * {spent.name}"), spent
    exposure = _exposure(fit)
    return (None, None) if exposure is None else (quantity, exposure)


def _exposure(fit: Fit) -> pd.Series | None:
    """The effort in an offset on the log scale."""
    part, transform = fit.estimates.parts["cond"], response_transform(fit)
    offsets = part.design["offsets"]
    if len(offsets) != 1 or not (
        link_name(fit.link) in ("log", "power") or transform.kind == "log"
    ):
        return None
    columns = fit.encoding.columns_of(tokens_of(offsets))
    if len(columns) == 1 and (values := numbers(fit.data[columns[0]])).min() > 0:
        logged = np.log(values)
        slope = np.polyfit(logged, part.offset, 1)[0] if np.ptp(logged) else 0
        if slope > 0 and np.ptp(part.offset - slope * logged) < 1e-8:
            return fit.data[columns[0]]
    offset = from_tree(offsets[0])
    if is_call(offset, "log") and len(offset.args) == 1:
        return pd.Series(np.exp(part.offset), name=fit.encoding.relabel(str(offset.args[0])))
    if isinstance(offset, Name) and transform.scale == 1 and np.abs(part.offset).max() < 30:
        return pd.Series(np.exp(part.offset), name=f"exp({columns[0]})")
    return None


def zeros_in(fit: Fit, catch: pd.Series | None) -> pd.Series | None:
    """What is zero where nothing was caught. In (catch + 1) / hooks that is not the response."""
    quantity = response(fit)
    if (caught := quantity if catch is None else catch) is None:
        return None
    if quantity is not None and caught.name == quantity.name and not (caught == 0).any():
        gains = doubling_gains(Mean(fit, undo=True))
        above = [c[0] for c, gain in gains.items() if len(c) == 1 and not np.isclose(gain, 0.5)]
        caught = fit.data[above[0]] if len(above) == 1 else caught
    # A column that goes below zero, such as a log, keeps no trace of them.
    return None if (numbers(caught) < 0).any() else caught


def by_time(
    fit: Fit, time: str, vessel: pd.Series | None, effort: pd.Series | None, catch: pd.Series | None
) -> pd.DataFrame:
    """Records, vessels, total effort and catch, and the share of zeros at each time."""
    times = sorted_levels(fit.data[time])
    when = level_codes(fit.data[time], times)
    n = np.bincount(when)
    columns: dict[str, object] = {"records": n}
    if vessel is not None:
        columns["vessels"] = vessel.groupby(when).nunique().to_numpy()
    for name, values in (("effort", effort), ("catch", catch)):
        if values is not None:
            # A total that lacks some records is no total, so a missing value leaves it blank.
            sums = np.bincount(when, numbers(values))
            columns[name] = sums if (sums % 1 != 0).any() else sums.astype(np.int64)
    if catch is None and (caught := response(fit)) is not None:
        columns[f"mean {caught.name}"] = np.bincount(when, numbers(caught)) / n
    if (counted := zeros_in(fit, catch)) is not None:
        amounts = numbers(counted)
        columns["zeros"] = np.bincount(when, np.where(np.isnan(amounts), np.nan, amounts == 0)) / n
    table = pd.DataFrame({name + " " * (name == time): x for name, x in columns.items()})
    table.insert(0, time, like(times, fit.data[time]))
    return table
