"""Records that have not been seen: their predictors, trials, weights and new groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..records.choosing import check_weights, describe_rows
from ..records.columns import numbers
from ..spec.expression import is_call, names_in, r
from ..spec.links import Floats
from .covariance import Sparse, scale_rows
from .design import Predictor, design_rows, effects_matrix, evaluate, group_numbers, predictors
from .estimates import Block
from .fitted import Fitted
from .prediction import columns_needed, complete_records, new_frame


@dataclass(frozen=True)
class Fresh:
    """A random term whose effects are not predicted. `rows` is zero in a record where they are."""

    block: Block
    rows: Sparse
    Z: Sparse


@dataclass(frozen=True)
class Unseen:
    """The complete ones of some records. A gradient is in the parameters and the known effects."""

    at: dict[str, Predictor]
    fresh: list[Fresh]
    size: Floats
    weights: Floats


class NewRecords:
    """New records, checked for all that their responses depend on.

    The blocks that are not `included` get new effects. With `shared`, a group's records have the
    same ones, so the grouping columns are needed; a single record's limits do not need that.
    """

    def __init__(
        self, fit: Fitted, new: Any, included: set[int], new_levels: bool, *, shared: bool
    ) -> None:
        self.fit, self.included, self.new_levels, self.shared = fit, included, new_levels, shared
        found, frame = fit.estimates, new_frame(fit, new)
        self.trials = _trial_columns(fit)
        self.weights = fit.model.weights if _weights_matter(fit) else None
        sizes = (*self.trials, *([self.weights] if self.weights else []))
        if absent := [column for column in sizes if column not in frame]:
            what = "number of trials" if fit.model.traits.trials else "weight"
            raise DataError(
                f"The new data lack {listing(absent)}. A record's spread depends on its {what}, so "
                "add that."
            )
        every = set(range(len(found.blocks)))
        columns = columns_needed(fit, tuple(found.parts), every, every if shared else included)
        self.frame, self.complete = complete_records(frame, (*columns, *sizes))

    def take(self, rows: np.ndarray) -> Unseen:
        fit, found, frame = self.fit, self.fit.estimates, self.frame.iloc[rows]
        at = predictors(fit, frame, found.parts, self.included, new_levels=self.new_levels)
        for name, part in at.items():
            # Nothing moves a predictor that is at its limit.
            free = np.abs(part.eta) < found.parts[name].limit
            gradient = part.gradient[:, : len(found.values) + len(found.b)]
            at[name] = replace(part, gradient=scale_rows(gradient, free * 1.0))
            at[name].gradient.eliminate_zeros()
        ones = np.ones(len(frame))
        weights = ones
        if self.weights:
            check_weights(frame, self.weights)
            weights = numbers(frame[self.weights])
        if not fit.model.traits.trials:
            return Unseen(at, self._fresh(frame), ones, weights)
        size = _trials(fit, frame[list(self.trials)]) if self.trials else weights
        if len(bad := np.flatnonzero((size < 0.5) | (np.abs(size - np.rint(size)) > 1e-3))):
            where = describe_rows(frame, bad.tolist(), self.trials or [str(self.weights)])
            raise DataError(f"The trials are not a whole number above zero{where}. Correct them.")
        return Unseen(at, self._fresh(frame), np.rint(size), ones)

    def _fresh(self, frame: pd.DataFrame) -> list[Fresh]:
        found = self.fit.estimates
        random = [at for at, block in enumerate(found.blocks) if not block.is_smooth]
        design = design_rows(self.fit, frame, found.parts, random, ()) if random else {}
        terms = []
        for at in random:
            block, groups = found.blocks[at], np.zeros(len(frame), dtype=np.intp)
            if self.shared or at in self.included:
                groups = group_numbers(self.fit, block, frame, True)
            new = groups >= (len(block.levels) if at in self.included else 0)
            if new.any():
                rows = scale_rows(design[block.part].effects[at], new * 1.0)
                # Only the groups that are here need effects.
                here = replace(block, levels=block.levels[:0])
                terms.append(
                    Fresh(block, rows, effects_matrix(here, rows, pd.factorize(groups)[0]))
                )
        return terms


def _weights_matter(fit: Fitted) -> bool:
    """Whether a weight is a record's trials or its precision, and not a count of records."""
    if fit.model.traits.trials:
        return not (fit.estimates.weighted or is_call(fit.estimates.response, "cbind"))
    return "disp" in fit.estimates.parts and not fit.counts_records


def _trial_columns(fit: Fitted) -> tuple[str, ...]:
    """The columns that move the total of a cbind(): in cbind(dead, fish - dead), only fish."""
    response = fit.estimates.response
    if not is_call(response, "cbind"):
        return ()
    columns = fit.encoding.columns_of(names_in(response))
    sizes = fit.estimates.size
    moved = (fit.data[[column]].astype(float) * 2 + 1 for column in columns)
    return tuple(str(m.columns[0]) for m in moved if not np.allclose(_trials(fit, m), sizes, 1e-9))


def _trials(fit: Fitted, given: pd.DataFrame) -> Floats:
    """The total of a cbind(). The columns not `given` are borrowed from the fitted records."""
    response = fit.estimates.response
    assert is_call(response, "cbind")
    frame = fit.data.iloc[np.arange(len(given)) % fit.nobs]
    frame = frame.assign(**{str(column): given[column].to_numpy() for column in given})
    return evaluate(fit, r("+", *(r("(", side) for side in response.args)), frame)
