"""Linear predictors for any records, from R's design rows, with their gradients."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..bridge.client import call
from ..bridge.trees import from_tree, to_tree
from ..errors import DataError, SpecError, listing, suggest
from ..records.columns import Integers, label, level_codes, numbers
from ..records.encoding import combine_codes, match_codes
from ..records.wording import wording
from ..spec.expression import Expression, Name, names_in
from ..spec.formula import checked, functions_allowed
from ..spec.links import Floats
from .covariance import Sparse, empty, sparse_from_r
from .estimates import Block
from .fields import field_rows
from .fitted import Fitted
from .limits import limit_sides, undetermined


@dataclass(frozen=True)
class Rows:
    """One part's design for some records. `effects` maps a block's position to its own rows."""

    X: Sparse
    offset: Floats
    pinned: Floats
    effects: Mapping[int, Sparse]


@dataclass(frozen=True)
class Predictor:
    """eta (without the offset; NaN if not estimable) and its gradient.

    `spread` is the variance of the random terms that are integrated out, if any are.
    """

    eta: Floats
    offset: Floats
    gradient: Sparse = None
    spread: Floats | None = None
    spread_gradient: Sparse = None


def tokens_of(trees: Iterable[Mapping[str, Any]]) -> tuple[str, ...]:
    return names_in(*map(from_tree, map(dict, trees)))


def design_tokens(design: Mapping[str, Any]) -> tuple[str, ...]:
    """The variables that a design reads, apart from its offsets."""
    pieces = (*design.get("variables", ()), *design.get("smooths", ()))
    return tokens_of(piece["expression"] for piece in pieces)


def chosen_blocks(fit: Fitted, random: object) -> set[int]:
    """The blocks that `random` includes. Smooths and fields always are."""
    blocks = fit.estimates.blocks
    if random is True:
        return set(range(len(blocks)))
    chosen = {at for at, block in enumerate(blocks) if block.in_mean}
    names = () if not random else random if isinstance(random, list | tuple | set) else [random]
    for name in names:
        text = str(name).strip("() ").rpartition("|")[2].strip()
        found = {
            at
            for at, block in enumerate(blocks)
            if name == block.group
            or ({c.strip() for c in text.split(":")} == set(block.grouping) and not block.in_mean)
        }
        if not found:
            groups = dict.fromkeys(block.group for block in blocks if not block.in_mean)
            raise SpecError(
                f"The fit has no random term grouped by {name!r}. {suggest(name, groups)}"
            )
        chosen |= found
    return chosen


_kept: ContextVar[tuple[Fitted, Callable[[], dict[str, Rows]]] | None] = ContextVar(
    "kept", default=None
)


@contextlib.contextmanager
def keeping_design(fit: Fitted) -> Iterator[None]:
    """Within the block, R is asked only once for the rows of this fit's own records."""
    found = fit.estimates
    whole = functools.partial(_ask, fit, fit.data, found.parts, range(len(found.blocks)), None)
    token = _kept.set((fit, functools.cache(whole)))
    try:
        yield
    finally:
        _kept.reset(token)


def design_rows(
    fit: Fitted,
    frame: pd.DataFrame,
    parts: Iterable[str],
    blocks: Collection[int],
    exposure: Collection[str] | None = None,
) -> dict[str, Rows]:
    """R's rows. An offset is zero unless its columns are in `exposure` (None: all)."""
    kept = _kept.get()
    if not (kept and kept[0] is fit and frame is fit.data and exposure is None):
        return _ask(fit, frame, parts, blocks, exposure)
    wanted = {name: kept[1]()[name] for name in parts}
    return {
        name: replace(rows, effects={at: R for at, R in rows.effects.items() if at in blocks})
        for name, rows in wanted.items()
    }


def _ask(
    fit: Fitted,
    frame: pd.DataFrame,
    parts: Iterable[str],
    blocks: Collection[int],
    exposure: Collection[str] | None,
) -> dict[str, Rows]:
    found, encoding = fit.estimates, fit.encoding
    functions = functions_allowed(fit.model.allow)
    asked: dict[str, Any] = {}
    owned: dict[str, list[int]] = {}
    fields: dict[str, list[int]] = {}
    tokens: list[str] = []
    smoothed: list[str] = []
    for name in parts:
        design = found.parts[name].design
        offsets = [
            tree
            for tree in design["offsets"]
            if exposure is None or set(encoding.columns_of(tokens_of([tree]))) <= set(exposure)
        ]
        own = [at for at in sorted(blocks) if found.blocks[at].part == name]
        fields[name] = [at for at in own if found.blocks[at].is_field]
        owned[name] = [at for at in own if at not in fields[name]]
        mine = [found.blocks[at].design for at in owned[name]]
        asked[name] = {"design": design, "offsets": offsets, "blocks": mine}
        for each in (design, *mine):
            # The fit may have come from a file, so its terms are checked like any formula.
            for piece in (*each.get("variables", ()), *each.get("smooths", ())):
                checked(from_tree(piece["expression"]), functions)
        tokens += (t for each in (design, *mine) for t in design_tokens(each))
        tokens += tokens_of(offsets)
        # Formats 1 and 2 keep no basis, which is built again from the fitted records.
        smoothed += tokens_of(x["expression"] for x in design["smooths"] if "basis" not in x)
    request = {
        "n": len(frame),
        "columns": encoding.for_r(frame, dict.fromkeys(tokens)),
        "training": encoding.for_r(fit.data, dict.fromkeys(smoothed)),
        "functions": functions,
        "parts": asked,
    }
    answers = call("design", request, wording=wording(encoding, frame)).value
    between = field_rows(fit, frame) if any(fields.values()) else None
    return {
        name: Rows(
            sparse_from_r(answer["X"]).tocsr(),
            answer["offset"],
            answer["pinned"],
            {
                at: sparse_from_r(rows).tocsr()
                for at, rows in zip(owned[name], answer["blocks"], strict=True)
            }
            | dict.fromkeys(fields[name], between),
        )
        for name, answer in answers.items()
    }


def evaluate(fit: Fitted, expression: Expression, frame: pd.DataFrame) -> Floats:
    """R's value, in these records, of one of the fit's own expressions, in generated names."""
    encoding, functions = fit.encoding, functions_allowed(fit.model.allow)
    if isinstance(expression, Name):
        return numbers(frame[encoding.by_token[expression.name].column])
    request = {
        "columns": encoding.for_r(frame, names_in(expression)),
        "functions": functions,
        "expression": to_tree(checked(expression, functions)),
    }
    return np.asarray(call("evaluate", request, wording=wording(encoding, frame)).value)


def group_numbers(fit: Fitted, block: Block, frame: pd.DataFrame, new_levels: bool) -> Integers:
    """Each record's group. Groups that the block lacks are numbered after its own.

    A group of the data that a part lacks, as a vessel with no positive catch, is always allowed.
    """
    if not block.grouping:
        return np.zeros(len(frame), dtype=np.intp)

    def codes(column: str, data: pd.DataFrame) -> Integers:
        variable = fit.encoding.factor(column)
        assert variable is not None
        known = level_codes(data[column], variable.levels)
        return np.where(known >= 0, known, len(variable.levels) + pd.factorize(data[column])[0])

    wanted = np.column_stack([codes(column, frame) for column in block.grouping])
    found = match_codes(block.levels, wanted)
    if not new_levels and (found >= len(block.levels)).any():
        seen, _ = combine_codes(codes(column, fit.data) for column in block.grouping)
        unseen = frame.loc[
            match_codes(seen, wanted) >= len(seen), list(block.grouping)
        ].drop_duplicates()
        if len(unseen):
            levels = (":".join(map(label, row)) for row in unseen.astype(object).to_numpy())
            typical = "" if block.in_mean else ", or random=False for the typical one"
            raise DataError(
                f"{block.group} has no level {listing(levels)} in the fitted records. Pass "
                f"new_levels=True to predict for a new one{typical}."
            )
    return found


def effects_matrix(block: Block, rows: Sparse, groups: Integers) -> Sparse:
    """Z: each record's row of effects, moved to its group's columns."""
    count = max(len(block.levels), int(groups.max()) + 1)
    entries, d = rows.tocoo(), rows.shape[1]
    where = (entries.row, groups[entries.row] * d + entries.col)
    return scipy.sparse.csr_array((entries.data, where), shape=(rows.shape[0], count * d))


def root(sigma: Floats) -> Floats:
    """A matrix R with R R' = sigma, which may be singular."""
    sd = np.sqrt(np.diag(sigma))
    safe = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(sigma / np.outer(safe, safe))
    return np.asarray(sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def predictors(
    fit: Fitted,
    frame: pd.DataFrame,
    parts: Iterable[str],
    included: Collection[int],
    *,
    integrate: bool = False,
    exposure: Collection[str] | None = None,
    new_levels: bool = True,
) -> dict[str, Predictor]:
    """X beta + Z b with the `included` blocks; the others are zero, or are integrated out."""
    found = fit.estimates
    k, q = len(found.values), len(found.b)
    needed = range(len(found.blocks)) if integrate else included
    design = design_rows(fit, frame, parts, needed, exposure)
    n, width = len(frame), k + q
    pieces: dict[str, list[tuple[Sparse, int]]] = {}
    for name, rows in design.items():
        pieces[name] = [(rows.X, int(found.positions(name)[0]) if rows.X.shape[1] else 0)]
        for at in rows.effects.keys() & set(included):
            block = found.blocks[at]
            Z = effects_matrix(
                block, rows.effects[at], group_numbers(fit, block, frame, new_levels)
            )
            own = len(block.levels) * len(block.names)
            pieces[name].append((Z[:, :own], k + block.start))
            if unseen := (Z.shape[1] - own) // len(block.names):
                # An unseen group's effect is predicted as zero, with all its variance as error.
                roots = scipy.sparse.kron(scipy.sparse.identity(unseen), root(block.sigma))
                pieces[name].append((Z[:, own:] @ roots, width))
                width += roots.shape[1]
    values = np.concatenate([found.values, found.b, np.zeros(width - k - q)])
    answers = {}
    for name, rows in design.items():
        gradient = sum((_placed(*piece, width) for piece in pieces[name]), empty(n, width))
        part = found.parts[name]
        moves = undetermined(part, rows.X)
        eta = np.where(abs(moves).sum(axis=1) > 0, np.nan, gradient @ values)
        sides = rows.pinned if part.rays is None else limit_sides(part.rays, moves)
        eta = np.where(sides == 0, eta, part.limit * np.where(sides == 0, 1, sides))
        others = [(found.blocks[at], R) for at, R in rows.effects.items() if at not in included]
        spreads = list(_spreads(others, width))
        answers[name] = Predictor(
            eta,
            rows.offset,
            gradient,
            sum((each[0] for each in spreads), np.zeros(n)) if spreads else None,
            sum((each[1] for each in spreads), empty(n, width)),
        )
    return answers


def _spreads(blocks: Iterable[tuple[Block, Sparse]], width: int) -> Iterator[tuple[Floats, Sparse]]:
    """z' Sigma z for each record, and its gradient."""
    for block, R in blocks:
        d = len(block.names)
        forms = (block.sigma, *block.jacobian.T.reshape(-1, d, d))
        values = np.column_stack([R.multiply(R @ form).sum(axis=1) for form in forms])
        yield (
            values[:, 0],
            _placed(scipy.sparse.csr_array(values[:, 1:]), int(block.params[0]), width),
        )


def _placed(matrix: Sparse, first: int, width: int) -> Sparse:
    rows = scipy.sparse.csr_array(matrix)
    entries = (rows.data, rows.indices + first, rows.indptr)
    return scipy.sparse.csr_array(entries, shape=(rows.shape[0], width))
