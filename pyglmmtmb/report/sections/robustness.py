"""The index made again: without its last times, without each level, on other meshes, resampled."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ...errors import DataError
from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents
from ..extras import Extra
from ..plots import refits

_CHANGES = ("change", "mean_change", "worst_change", "shape_change")


def _keys(extra: Extra) -> list[str]:
    return [extra.result.index.time, *extra.result.index.by]


def _drawable(contents: Contents, extra: Extra, part: str) -> Any:
    """The result, with its index and its table `part` blank in the rows that are hidden."""
    found, privacy = extra.result, contents.privacy
    index = replace(privacy.index(found.index), quantity=contents.safe(found.index.quantity))
    rows = getattr(found, part)
    keys = [*_keys(extra), *rows.columns[:1].difference(_keys(extra))]
    return replace(found, index=index, **{part: privacy.blank(rows, keys)})


def _variants(contents: Contents, extra: Extra, plot: Any, drawn: str, tabled: str) -> Blocks:
    found = extra.result
    yield Block("facts", found.facts)
    yield notes(map(contents.safe, found.messages))
    yield figure(partial(plot, _drawable(contents, extra, "series"), **extra.plot), drawn)
    shown = found.table
    if "estimate" in shown:
        shown = _drawable(contents, extra, "table").table
    yield table(shown, tabled, keys=[*_keys(extra), shown.columns[0]], percent=_CHANGES)


def retrospective(contents: Contents, extra: Extra) -> Blocks:
    time = extra.result.index.time
    yield Block("heading", "Retrospective")
    yield from _variants(
        contents,
        extra,
        refits.retrospective,
        f"The index as it would have been at each earlier {time}.",
        "Each peel's last value, against the index's own. Mohn's rho is the mean change.",
    )


def leave_out(contents: Contents, extra: Extra) -> Blocks:
    column, privacy = extra.result.column, contents.privacy
    caption = f"The change in the index without each {column}."
    yield Block("heading", f"Without each {column}")
    if not privacy:
        drawn = f"The index without each {column} in turn."
        yield from _variants(contents, extra, refits.left_out, drawn, caption)
        return
    # Where a series moves without one vessel is when that vessel fished, and how well.
    shown = extra.table[["left_out", "mean_change", "worst_change"]]
    if not _can_be_named(contents, column):
        shown = shown.assign(left_out=range(1, len(shown) + 1)).rename(columns={"left_out": "rank"})
    yield table(shown, f"{caption} The series are withheld.", keys=["left_out"], percent=_CHANGES)


def _can_be_named(contents: Contents, column: str) -> bool:
    try:
        return not contents.privacy.few(contents.column(column)).any()
    except DataError:
        return False


def mesh_sensitivity(contents: Contents, extra: Extra) -> Blocks:
    yield Block("heading", "Other meshes")
    yield from _variants(
        contents,
        extra,
        refits.mesh_sensitivity,
        "The index on each mesh.",
        "The change in the index on each mesh.",
    )


def bootstrap(contents: Contents, extra: Extra) -> Blocks:
    found = extra.result
    yield Block("heading", "Bootstrap")
    yield Block("facts", found.facts)
    if found.index is None and contents.privacy:
        yield Block("text", "Its values are withheld, since one may be that of a single vessel.")
        return
    keys = [] if found.index is None else _keys(extra)
    shown = _drawable(contents, extra, "table") if keys else found
    yield figure(partial(refits.bootstrap, shown, **extra.plot), "The bootstrap's limits.")
    rows = shown.table if keys else shown.table.rename_axis("parameter")
    yield table(rows, "The bootstrap's bias, errors and limits.", keys=keys)
