"""`turnover=`: each group's mean time as a fixed covariate (Mundlak 1978).

A random vessel effect assumes that skill is unrelated to when a vessel fished. The covariate
takes up the part that is related, so that times are compared within vessels. It is a column of
`fit.data`, and a term of every part with a random term for that group.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import DataError, SpecError, listing, suggest
from ..spec.expression import Name, r
from ..spec.formula import Terms
from ..spec.links import Floats
from ..spec.model import Model
from .columns import level_codes, numbers, sorted_levels
from .encoding import combine_codes
from .times import time_values


@dataclass(frozen=True)
class Turnover:
    """One entry of `turnover=`. `group` is a column, or several joined by colons."""

    group: str
    time: str

    @property
    def column(self) -> str:
        """The covariate's name in `fit.data` and among the coefficients."""
        return f"{self.group.replace(':', '_')}_mean_{self.time}"

    def grouping(self, columns: pd.Index | tuple[str, ...]) -> tuple[str, ...]:
        return (self.group,) if self.group in columns else tuple(self.group.split(":"))

    def suits(self, terms: Terms) -> bool:
        """Whether this part has a random term within the group."""
        return any(set(self.grouping(t.grouping)) <= set(t.grouping) for t in terms.random)


def turnovers(model: Model) -> list[Turnover]:
    return [Turnover(group, time) for group, time in (model.turnover or {}).items()]


def reason_to_keep(model: Model, groups: Iterable[str]) -> str:
    """What to say of singular terms of these groups, if a covariate would go with one of them."""
    named = {column for group in groups for column in group.split(" (")[0].split(":")}
    kept = [each.column for each in turnovers(model) if set(each.group.split(":")) <= named]
    if not kept:
        return ""
    return (
        f"That does no harm. Keep a random term for each group of turnover=, since {listing(kept)} "
        "would go with it; other terms can be simplified or removed."
    )


def group_means(groups: np.ndarray, times: Floats, weights: Floats) -> Floats:
    """Each group's mean time, less the mean of all the records."""
    centred = times - np.average(times, weights=weights)
    with np.errstate(invalid="ignore"):
        means = np.nan_to_num(np.bincount(groups, weights * centred) / np.bincount(groups, weights))
    # In a balanced fleet only rounding is left, which must not be fitted.
    return np.where(np.abs(means) > 1e-9 * np.abs(centred).max(), means, 0.0)


def with_turnover(
    model: Model, parts: Mapping[str, Terms], data: pd.DataFrame
) -> tuple[dict[str, Terms], pd.DataFrame]:
    """The parts with their covariates as terms, and the complete records with them as columns."""
    extended = dict(parts)
    weights = numbers(data[model.weights]) if model.weights else np.ones(len(data))
    for each in turnovers(model):
        _check(each, parts, data)
        _, groups = combine_codes(pd.factorize(data[c])[0] for c in each.grouping(data.columns))
        if (times := time_values(data[each.time])) is None:
            raise DataError(
                f"turnover= needs the order of {each.time}. Give it as numbers, dates or an "
                "ordered Categorical."
            )
        means = group_means(groups, times, weights)
        data = data.assign(**{each.column: means[groups]})
        # Where every group has the same mean time, there is no turnover to allow for.
        for name, terms in extended.items() if means.any() else ():
            if each.suits(terms):
                extended[name] = replace(terms, fixed=r("+", terms.fixed, Name(each.column)))
    return extended, data


def _check(each: Turnover, parts: Mapping[str, Terms], data: pd.DataFrame) -> None:
    if not any(map(each.suits, parts.values())):
        groups = dict.fromkeys(term.group for terms in parts.values() for term in terms.random)
        raise SpecError(
            f"turnover= names {each.group!r}, which groups no random term. Add "
            f"(1|{each.group}) to the formula, or leave turnover= out: fixed effects need "
            f"none. {suggest(each.group, groups) if groups else ''}".strip()
        )
    if each.column in data:
        raise SpecError(
            f"turnover= adds {each.column} itself. Take it out of the model, or rename yours."
        )


def without_idle(model: Model, parts: Mapping[str, Terms]) -> Model:
    """The model less the entries whose random term is in none of `parts`, as after dropping it."""
    kept = (each for each in turnovers(model) if any(map(each.suits, parts.values())))
    return model.replace(turnover={each.group: each.time for each in kept})


def with_covariates(model: Model, records: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """New records with the covariates that they lack: a known group's own value, or else zero."""
    for each in turnovers(model):
        if each.column in frame:
            continue
        grouping = each.grouping(records.columns)
        values = np.zeros(len(frame))
        if set(grouping) <= set(frame.columns):
            both = (
                np.concatenate([level_codes(data[c], levels) for data in (records, frame)])
                for c in grouping
                for levels in [sorted_levels(records[c])]
            )
            distinct, groups = combine_codes(both)
            known = np.zeros(len(distinct))
            known[groups[: len(records)]] = records[each.column]
            values = known[groups[len(records) :]]
        frame = frame.assign(**{each.column: values})
    return frame
