"""The random effects that an index includes, as its bootstrap treats them.

The index estimates the effects b that the fishery had. Simulating from their shrunken predictions
would shrink them twice, and new effects belong to some other fishery. So a replicate is simulated
from new effects b*, and only the error of its own predictions is kept: it is given the effects
b_hat + (b_hat* - b*). For a linear model with known variances these have exactly the joint
covariance, with the coefficients, of Henderson's equations.

A smooth is held at its fit instead. A curve drawn anew is high and low in other places, which
would put the large errors of a count model at the wrong times.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from ..errors import FitError
from ..indices.result import Index
from ..indices.standardise import plan_of
from ..records.columns import Integers
from ..records.encoding import combine_codes, match_codes
from ..results.covariance import empty
from ..results.estimates import Block
from ..results.fit import Fit
from ..spec.links import Floats

# For each block's position, its groups' level codes and their effects, with a row for a group.
Effects = Mapping[int, tuple[Integers, Floats]]


def included_effects(index: Index) -> Effects:
    """The predicted effects of the terms in the index, for every group of its records or cells.

    A cell with no records has a prediction of zero, and all of its effect is error.
    """
    fit, plan = index.fit, plan_of(index.fit, index.time, **index.settings)
    blocks = {k: b for k, b in enumerate(fit.estimates.blocks) if k in plan.included and b.grouping}
    blocks = {k: block for k, block in blocks.items() if block.part in plan.mean.parts}
    cells = plan.grid.cells
    effects = {}
    for k, block in blocks.items():
        codes = np.vstack([_codes(fit, block, frame) for frame in (fit.data, cells)])
        groups = combine_codes(codes.T)[0]
        effects[k] = groups, _predicted(fit, block, groups)
    return effects


def with_errors(replicate: Fit, predicted: Effects, drawn: Mapping[int, Floats]) -> Fit:
    """The replicate, with the `predicted` effects plus its own errors in predicting the `drawn`."""
    moved = {}
    for k, (groups, values) in predicted.items():
        again = _predicted(replicate, replicate.estimates.blocks[k], groups)
        if again.shape != values.shape:
            raise FitError("A random term lost a level, which had only zeros. Pool thin levels.")
        moved[k] = groups, values + again - drawn[k]
    return with_effects(replicate, moved)


def with_effects(fit: Fit, effects: Effects) -> Fit:
    """The fit with these effects, taken as known: its predictions serve, and its errors do not."""
    if not effects:
        return fit
    found = fit.estimates
    blocks: list[Block] = []
    pieces = []
    for k, block in enumerate(found.blocks):
        groups, values = effects.get(k, (block.levels, found.b[block.effects]))
        blocks.append(replace(block, levels=groups, start=blocks[-1].effects.stop if k else 0))
        pieces.append(values.ravel())
    b = np.concatenate(pieces)
    unlinked = empty(len(b), len(found.values))
    covariance = replace(
        found.covariance,
        H=scipy.sparse.identity(len(b), format="csc"),
        G=unlinked,
        loadings=empty(len(b), len(b)),
        direct=unlinked,
        conditional=np.zeros(len(b)),
    )
    return replace(fit, estimates=replace(found, b=b, blocks=tuple(blocks), covariance=covariance))


def _codes(fit: Fit, block: Block, frame: pd.DataFrame) -> Integers:
    variables = filter(None, map(fit.encoding.factor, block.grouping))
    return np.column_stack([variable.codes(frame[variable.column]) for variable in variables])


def _predicted(fit: Fit, block: Block, groups: Integers) -> Floats:
    """A row of effects for each group: zero for one that the block lacks."""
    own = fit.estimates.b[block.effects].reshape(len(block.levels), -1)
    with_zeros = np.vstack([own, np.zeros(own.shape[1])])
    return with_zeros[np.minimum(match_codes(block.levels, groups), len(own))]
