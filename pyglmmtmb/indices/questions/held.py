"""Does the trend depend on a value that was held? Is a held column tied to time?"""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np
import scipy

from ...errors import SpecError, listing
from ...results.smooth_terms import mean_terms
from ...spec.links import Floats
from .probe import MATERIAL, Answer, Probe, rms, size


def refuse_interactions(probe: Probe) -> None:
    """Where fixed effects give each level of a held column its own trend, the user must choose."""
    columns, time, fixed = probe.plan.columns, probe.time, _fixed_rows(probe)
    for column in filter(columns.is_discrete, probe.moves):
        variants = ((column, at) for at in range(len(probe.moves[column][0])))
        if not any(_interacts(probe, key, fixed) for key in variants):
            continue
        if column in columns.classed:
            raise SpecError(
                f"Classes of {column} interact with {time}, so each has its own trend. Choose "
                f"one with at={{{column!r}: value}}, or average: over={{{column!r}: [values]}}."
            )
        raise SpecError(
            f"{column} interacts with {time}, so each {column} has its own trend. Say which you "
            f"want: by={column!r} for one series each, over={column!r} (or weights) for their "
            f"average, or at={{{column!r}: {probe.plan.outline.held[column]!r}}} for one."
        )


def _fixed_rows(probe: Probe) -> Floats:
    """One number for each cell, which differs wherever the cells' rows of any X do."""
    X = scipy.sparse.hstack(
        [part.gradient[:, probe.fit.estimates.positions(name)] for name, part in probe.at.items()]
    )
    sizes = np.ravel(abs(X).max(axis=0).toarray()) if X.shape[1] else np.empty(0)
    return np.asarray(X @ (np.cos(np.arange(X.shape[1]) ** 2) / np.where(sizes > 0, sizes, 1)))


def _interacts(probe: Probe, key: Hashable, fixed: Floats) -> bool:
    """Whether the variant's rows of X differ from the index's by something that varies in time."""
    base, moved = probe.variants["base"], probe.variants[key]
    rows, mine, theirs = np.intersect1d(base.row, moved.row, return_indices=True)
    change = fixed[probe.cells[key][theirs]] - fixed[probe.cells["base"][mine]]
    comparable = np.diff(rows // len(probe.times)) == 0
    # Columns that follow, and cells of over= that change, vary in time without any interaction.
    for grid, cells in ((base, mine), (moved, theirs)):
        for column in (*grid.over, *grid.follow):
            values = grid.cells[column].to_numpy()[cells]
            comparable &= values[1:] == values[:-1]
    return bool((abs(np.diff(change))[comparable] > 1e-9).any())


def held_values(probe: Probe) -> Iterator[Answer]:
    """Move each held column across its values in the records."""
    for column, (values, shares) in probe.moves.items():
        effect, large, material = _weigh(probe, [(column, at) for at in range(len(values))], shares)
        if place := probe.places.get(column):
            # A changing surface is shrunk already, and one point's error says nothing of the rest.
            terms = mean_terms(probe.fit, probe.plan.mean.parts).values()
            changing = any({probe.time, column} <= set(columns) for columns in terms)
            yield _held_place(probe, place, effect, material or (changing and large))
            continue
        held = probe.plan.outline.held[column]
        factor = probe.plan.columns.is_factor(column)
        spread = repr(column) if factor else f"{{{column!r}: [values]}}"
        shown = repr(held) if factor else f"{held:.4g}"
        yield Answer(
            "held values",
            column,
            effect,
            flagged=material,
            detail=f"The trend depends on {column}, which is held at {shown}: its other values "
            f"change the ratio between two times by up to {effect:.0%}.",
            advice=f"Average over it with over={spread}, or choose one with "
            f"at={{{column!r}: {shown}}}.",
        )


def _held_place(probe: Probe, place: tuple[str, ...], effect: float, material: bool) -> Answer:
    where = ", ".join(f"{column!r}: {probe.plan.outline.held[column]:.4g}" for column in place)
    return Answer(
        "held values",
        ", ".join(place),
        effect,
        flagged=material,
        detail=f"This is the trend at one point, {{{where}}}. At those of other records, the ratio "
        f"between two times differs by up to {effect:.0%}.",
        advice=f"Average over a table of {listing(place)} with over=, such as pg.logbooks.grid "
        f"makes, or choose the point with at={{{where}}}.",
    )


def tied_columns(probe: Probe) -> Iterator[Answer]:
    """Let each column that is tied to time follow it."""
    for column, others in probe.ties.items():
        key = ("follow", column)
        trend = probe.trend(probe.values(key) - probe.base)
        effect = size(trend)
        # Holding a level of a random term can itself make the errors wide enough to hide this.
        material = rms(trend) > max(MATERIAL, min(probe.error, probe.error_of(key)))
        verb = "averaging over" if column in probe.plan.outline.over else "holding"
        yield Answer(
            "tied to time",
            column,
            effect,
            flagged=material,
            detail=f"{column} is tied to {listing((probe.time, *others))}, so {verb} it takes "
            f"trend away: up to {effect:.0%} of the ratio between two times.",
            advice=f"Let it move with follow={column!r}. If its effect is not abundance, and is "
            "meant to be taken out, name its value in at=.",
        )


def _weigh(
    probe: Probe, keys: list[tuple[str, object]], shares: Floats
) -> tuple[float, bool, bool]:
    """The largest effect of these variants, whether their mean square is material, and whether
    it is so without the part that is sampling error, and is above the index's own error."""
    changes = [probe.values(key) - probe.base for key in keys]
    trends = [probe.trend(change) for change in changes]
    effect = max(map(size, trends))
    square = shares @ [np.mean(trend**2) if len(trend) else 0.0 for trend in trends]
    if square <= MATERIAL**2:
        return effect, False, False
    gradients = (probe.gradient(key) - probe.gradient("base") for key in keys)
    noise = shares @ [v.mean() if len(v) else 0.0 for v in map(probe.variance, changes, gradients)]
    return effect, True, probe.matters(np.sqrt(np.maximum([square - noise], 0)), errors=1)
