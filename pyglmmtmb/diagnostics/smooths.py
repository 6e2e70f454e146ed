"""The checks of smooths and fields: is a basis too small, and can one stand in for time?"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import scipy

from ..errors import listing
from ..indices.questions.bases import BASIS_SIZE
from ..indices.questions.misfit import informative_axes
from ..indices.result import Index
from ..indices.ties import NEARLY
from ..records.columns import Integers
from ..results.covariance import Sparse
from ..results.fields import field_columns, field_rows
from ..results.fit import Fit
from ..results.smooth_terms import by_columns, informing, repeated, rounded_rows, smooths_of
from ..results.smooths import is_near_k, smooth_table
from ..spec import options
from .common import classes
from .coverage import Finding, worst


def smooth_findings(
    fit: Fit, time: str | None, index: Index | None, biases: Iterable[tuple[str, str, str]]
) -> Iterator[Finding]:
    """`biases` are the index's own warnings that too small a basis moves its trend."""
    if smooths_of(fit):
        yield worst(BASIS_SIZE, (*_small_bases(fit), *biases), "No smooth needs a larger k.")
    if smooths_of(fit) or field_columns(fit):
        found = dict.fromkeys((*_repeating(fit), *(_standing_in(fit, time, index) if time else ())))
        yield worst("concurvity", found, f"No smooth or field can stand in for {time or 'time'}.")


def _repeating(fit: Fit) -> Iterator[tuple[str, str, str]]:
    for smooth in (smooth for smooth in smooths_of(fit) if repeated(fit, smooth).size):
        yield (
            "note",
            f"Part of {_named(smooth.term, smooth.part)} repeats another term, or has no records.",
            "Those coefficients cannot be read, but predictions do not depend on them. For an "
            "interaction beside its main effects, use ti().",
        )


def _standing_in(fit: Fit, time: str, index: Index | None) -> Iterator[tuple[str, str, str]]:
    moving = {time, *options.names(index and index.settings["follow"], "follow")}
    for term, columns, share in concurvities(fit, time, moving):
        if share > 1 - NEARLY:
            yield (
                "warn",
                f"{term} can stand in for the effects of {time}: its concurvity with them is "
                f"{share:.2f}, since some times hardly overlap the others in {listing(columns)}.",
                "The records can hardly tell the two apart. See whether the index holds without "
                "the term, or on the range that all times share."
                + " If its effect is abundance, let it move with follow=."
                * (len(columns) == 1),
            )


def _small_bases(fit: Fit) -> Iterator[tuple[str, str, str]]:
    for row in smooth_table(fit).query("not k_ok").to_dict("records"):
        yield (
            "warn" if is_near_k(row["edf"], row["k"]) else "note",
            f"{_named(row['term'], row['component'])} uses {row['edf']:.1f} of its {row['k']} "
            f"degrees of freedom, and leaves a pattern in the residuals (p = "
            f"{row['pattern_p']:.1g}).",
            "Fit again with k doubled, and see whether the index moves. If the pattern stays, "
            "records that lie together may need a random term, as those of one trip do.",
        )


def _named(term: str, part: str) -> str:
    return term if part == "cond" else f"{term} ({part})"


def concurvities(
    fit: Fit, time: str, moving: Collection[str]
) -> Iterator[tuple[str, tuple[str, ...], float]]:
    """Each smooth and field with its columns, and how well it can copy a contrast between times.

    One that reads a `moving` column is part of the trend, and so takes none away.
    """
    when = classes(fit, time)[1]
    for smooths in by_columns(smooths_of(fit)):
        part, columns = smooths[0].part, smooths[0].columns
        if part != "disp" and not set(columns) & set(moving):
            used = informing(fit, part)
            cells, rows = rounded_rows(fit, smooths, fit.data[used])
            term = " + ".join(dict.fromkeys(smooth.term for smooth in smooths))
            yield _named(term, part), columns, _copied(cells, rows, when[used])
    for block in fit.estimates.blocks:
        if block.is_field and not block.grouping and not set(field_columns(fit)) & set(moving):
            used = informing(fit, block.part)
            between = field_rows(fit, fit.data[used])
            share = _copied(between, scipy.sparse.identity(between.shape[1]), when[used])
            yield _named(block.group, block.part), field_columns(fit), share


def _copied(left: Sparse, right: Sparse, when: Integers) -> float:
    """The greatest R^2 of a contrast between times on left @ right, less what chance would give.

    Before that adjustment it is a squared canonical correlation, and mgcv's "worst" concurvity.
    """
    when = np.unique(when, return_inverse=True)[1]
    n, counts, right = len(when), np.bincount(when), scipy.sparse.csc_array(right)
    right = right[:, np.flatnonzero(np.diff(right.indptr))].toarray()
    sums = scipy.sparse.identity(len(counts), format="csr")[when].T @ left @ right
    mean, squares = sums.sum(axis=0) / n, right.T @ (left.T @ left @ right)
    axes = informative_axes(squares - n * np.outer(mean, mean), np.diag(squares))
    between = (sums - np.outer(counts, mean)) / np.sqrt(counts)[:, None] @ axes
    spare = n - 1 - axes.shape[1]
    if spare < 1 or not between.size:
        return 0.0
    return max(1 - (1 - float(np.linalg.norm(between, 2)) ** 2) * (n - 1) / spare, 0.0)
