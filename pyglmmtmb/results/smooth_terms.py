"""Each smooth of a fit: the columns that it reads, where its coefficients are, and its rows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..bridge.trees import from_tree, to_tree
from ..records.columns import Integers, numbers
from ..records.encoding import combine_codes
from ..spec.expression import Constant, Expression, names_in
from ..spec.links import Floats
from ..spec.smooths import option_of
from .covariance import Sparse, empty
from .design import design_rows, predictors
from .fields import field_columns
from .fitted import Fitted

# Past this many distinct rows, a smooth's covariates are rounded for the approximate design.
MOST_ROWS = 2500


@dataclass(frozen=True, eq=False)
class Smooth:
    """One curve or surface. A term with a factor as `by` has one for each `level`.

    `axes` are the numeric columns that it varies along, and `groups` the factors among its
    variables, as in bs = "fs". `block` has its penalised coefficients, if it has any. `positions`
    are among the parameters and then the random effects, and the first `fixed` are unpenalised.
    """

    part: str
    name: str
    stored: Mapping[str, Any]
    axes: tuple[str, ...]
    groups: tuple[str, ...]
    by: Expression | None
    level: tuple[str, int] | None
    columns: tuple[str, ...]
    block: int | None
    fixed: int
    positions: Integers

    @property
    def term(self) -> str:
        """The name that the smooths of all levels share."""
        return f"{self.name.partition('):')[0]}):{self.level[0]}" if self.level else self.name


def smooths_of(fit: Fitted, parts: Iterable[str] | None = None) -> list[Smooth]:
    found, smooths = fit.estimates, list[Smooth]()
    for part in found.parts if parts is None else parts:
        stored = found.parts[part].design["smooths"]
        blocks = {
            int(block.design["smooth"][0]) - 1: at
            for at, block in enumerate(found.blocks)
            if block.part == part and block.is_smooth
        }
        # The unpenalised columns follow the part's others, smooth by smooth.
        own, counts = found.positions(part), [int(each["fixed"][0]) for each in stored]
        fixed = np.split(own[len(own) - sum(counts) :], np.cumsum(counts, dtype=int))
        smooths += (_read(fit, part, x, blocks.get(at), fixed[at]) for at, x in enumerate(stored))
    return smooths


def _read(
    fit: Fitted, part: str, stored: Mapping[str, Any], block: int | None, fixed: Integers
) -> Smooth:
    found, encoding = fit.estimates, fit.encoding
    listed: Any = from_tree(dict(stored["expression"]))
    basis = stored.get("basis", {"keys": (), "items": ()})
    said = {key: item.get("value") for key, item in zip(basis["keys"], basis["items"], strict=True)}
    by = option_of(listed, said["by"][0]) if "by" in said else None
    along = names_in(*(arg for arg in listed.args if arg is not by))
    variables = [encoding.by_token[token] for token in along]
    levels = (
        (variable.column, code)
        for variable in (encoding.by_token[token] for token in (names_in(by) if by else ()))
        for code in range(len(variable.levels))
        if (variable.level_token(code),) == said.get("by.level")
    )
    effects = np.arange(len(found.b))[slice(0) if block is None else found.blocks[block].effects]
    return Smooth(
        part=part,
        name=encoding.relabel(stored["label"][0]),
        stored=stored,
        axes=tuple(dict.fromkeys(v.column for v in variables if v.role != "factor")),
        groups=tuple(v.column for v in variables if v.role == "factor"),
        by=by,
        level=next(levels, None),
        columns=encoding.columns_of(names_in(listed)),
        block=block,
        fixed=len(fixed),
        positions=np.concatenate([fixed, len(found.values) + effects]),
    )


def mean_terms(fit: Fitted, parts: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The columns of each smooth and field in these parts, by its name."""
    fields = (block for block in fit.estimates.blocks if block.is_field and block.part in parts)
    return {smooth.term: smooth.columns for smooth in smooths_of(fit, parts)} | {
        block.group: (*field_columns(fit), *block.grouping) for block in fields
    }


def by_columns(smooths: Iterable[Smooth]) -> list[list[Smooth]]:
    """The smooths that read the same columns in the same part, together."""
    sets: dict[tuple[str, frozenset[str]], list[Smooth]] = {}
    for smooth in smooths:
        sets.setdefault((smooth.part, frozenset(smooth.columns)), []).append(smooth)
    return list(sets.values())


def informing(fit: Fitted, part: str) -> np.ndarray:
    """Which records inform a part. A delta model's positive part knows only the catches."""
    found = fit.estimates
    own = (found.y > 0) | (part == "presence" or not fit.model.traits.positive)
    return np.asarray(own & np.isfinite(found.parts[part].eta))


def repeated(fit: Fitted, smooth: Smooth) -> Floats:
    """The changes of the parameters, as columns, that trade the smooth against other terms.

    They change no prediction. In year + te(X, Y, year), a straight trend is in both.
    """
    found, fixed = fit.estimates, smooth.positions[: smooth.fixed]
    null, own = found.parts[smooth.part].null, found.positions(smooth.part)
    lost = np.searchsorted(own, fixed[found.are("aliased")[fixed]])
    wanted = np.unique(scipy.sparse.csr_array(null)[lost].indices)
    changes = np.zeros((len(found.values), len(wanted)))
    changes[own] = null[:, wanted].toarray()
    return changes


def records_of(fit: Fitted, smooth: Smooth) -> Integers:
    """The records that inform a smooth."""
    own = informing(fit, smooth.part)
    if smooth.level and (variable := fit.encoding.factor(smooth.level[0])):
        own = own & (variable.codes(fit.data[variable.column]) == smooth.level[1])
    return np.flatnonzero(own)


def smooth_rows(fit: Fitted, smooths: Sequence[Smooth], frame: pd.DataFrame) -> Sparse:
    """The gradient of the sum of these smooths of one part. `frame` needs their columns alone."""
    found, part = fit.estimates, smooths[0].part
    design = {"formula": to_tree(Constant((0.0,))), "variables": (), "offsets": ()}
    alone = replace(found.parts[part], design=design | {"smooths": [x.stored for x in smooths]})
    blocks = tuple(
        replace(found.blocks[smooth.block], design={"smooth": at + 1})
        for at, smooth in enumerate(smooths)
        if smooth.block is not None
    )
    only = replace(fit, estimates=replace(found, parts={part: alone}, blocks=blocks))
    rows = design_rows(only, frame, [part], range(len(blocks)))[part]
    own = scipy.sparse.hstack([rows.X, *rows.effects.values()], format="csr")
    where = np.concatenate(
        [*(x.positions[: x.fixed] for x in smooths), *(x.positions[x.fixed :] for x in smooths)]
    )
    shape = (len(frame), len(found.values) + len(found.b))
    return scipy.sparse.csr_array((own.data, where[own.indices], own.indptr), shape)


def without_smooths(fit: Fitted) -> Fitted:
    """The fit with no smooths in its designs, whose rows are then sparse and quick to make."""
    found, parts = fit.estimates, {}
    for name, part in found.parts.items():
        width = len(part.terms) - sum(int(each["fixed"][0]) for each in part.design["smooths"])
        design = {**part.design, "smooths": ()}
        parts[name] = replace(part, design=design, null=empty(width, 0), rays=None)
    return replace(fit, estimates=replace(found, parts=parts))


def cells_along(fit: Fitted, smooth: Smooth, frame: pd.DataFrame, count: float) -> Integers:
    """Each row's cell, in a grid of about `count` over the axes, for each level of the factors."""
    steps = max(round(count ** (1 / max(len(smooth.axes), 1))), 2)
    codes = []
    for column in smooth.columns:
        variable = None if column in smooth.axes else fit.encoding.factor(column)
        values = frame[column]
        codes.append(variable.codes(values) if variable else _steps(numbers(values), steps))
    return combine_codes(codes)[1]


def _steps(values: Floats, count: int) -> Integers:
    """Classes halfway between equal widths and equal counts, so that none is wide or crowded."""
    distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= count:
        return codes
    place = (distinct - distinct[0]) / np.ptp(distinct) + (counts.cumsum() - counts) / len(values)
    return np.asarray((place * count / 2).astype(np.intp)[codes])


def rounded_rows(
    fit: Fitted, smooths: Sequence[Smooth], frame: pd.DataFrame
) -> tuple[Sparse, Sparse]:
    """Two factors of the rows of smooths of the same columns: each record's cell, and its row."""
    cell = cells_along(fit, smooths[0], frame, len(frame) ** len(smooths[0].axes))
    if cell.max() >= MOST_ROWS:
        cell = cells_along(fit, smooths[0], frame, MOST_ROWS / max(len(smooths) / 10, 1))
    rows = smooth_rows(fit, smooths, frame.iloc[np.unique(cell, return_index=True)[1]])
    return scipy.sparse.identity(rows.shape[0], format="csr")[cell], rows


def rounded_design(fit: Fitted, part: str, frame: pd.DataFrame) -> tuple[Sparse, Sparse]:
    """Two factors of a part's design, with its smooths at rounded covariates, as bam has them.

    Their product would be dense in every smooth's columns, for every record.
    """
    found = fit.estimates
    blocks = [at for at, b in enumerate(found.blocks) if b.part == part and not b.is_smooth]
    width = len(found.values) + len(found.b)
    plain = predictors(without_smooths(fit), frame, [part], blocks, exposure=())[part].gradient
    pieces = [(plain[:, :width], scipy.sparse.identity(width))]
    pieces += (rounded_rows(fit, each, frame) for each in by_columns(smooths_of(fit, [part])))
    left, right = zip(*pieces, strict=True)
    return (
        scipy.sparse.csr_array(scipy.sparse.hstack(left)),
        scipy.sparse.csr_array(scipy.sparse.vstack(right)),
    )
