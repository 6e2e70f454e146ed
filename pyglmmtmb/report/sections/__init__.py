"""The sections of the report, in order.

To add one, write a function from `Contents` to blocks in a file here, and list it in `SECTIONS`.
It yields nothing if it has nothing to show, and a section with no block is left out. The result
of a further step gets a kind in `extras.KINDS`, and a function that is listed through `_each`.
A piece that waits for R is `Early`: it is started before all the others, and made after them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass

from ...errors import Error, FitWarning, warn
from ...results.design import keeping_design
from ..blocks import Block, Blocks, reworded, with_images
from ..contents import Contents
from ..extras import Extra
from ..privacy import in_no_order
from . import (
    appendix,
    attention,
    choices,
    data,
    diagnostics,
    influence,
    maps,
    model,
    robustness,
    series,
)

Piece = Callable[[Contents], Blocks]


@dataclass(frozen=True)
class Early:
    """`start` sets the work going and gives the piece. Leaving its block ends that work."""

    start: Callable[[Contents], AbstractContextManager[Piece]]

    def begun(self, contents: Contents, stack: ExitStack) -> Piece:
        try:
            return stack.enter_context(self.start(contents))
        except Exception as error:
            failure = error

        def failed(contents: Contents) -> Blocks:
            raise failure

        return failed


def _each(kind: str, show: Callable[[Contents, Extra], Blocks]) -> Piece:
    def piece(contents: Contents) -> Blocks:
        for extra in contents.extras:
            if extra.kind == kind:
                yield from show(contents, extra)

    return piece


# Each piece is under what it is called if it cannot be made.
SECTIONS: dict[str, dict[str, Piece | Early]] = {
    "Needs attention": {"The list": attention.findings},
    "Index": {"The plot": series.plot, "The table": series.values},
    "Data": {
        "The table of the records": data.totals,
        "The plot of who fished when": data.fleet,
        "The audit": data.audit,
        "The core fleet": _each("core_fleet_table", choices.core_fleet),
        "The choice of trips": _each("species_associations", choices.associations),
        "The clusters": _each("species_clusters", choices.clusters),
        "The components": _each("species_components", choices.components),
    },
    "Selection of terms": {"The selection": _each("select", choices.selection)},
    "Model": {
        "The summary": model.summary,
        "R²": _each("r2", model.r2),
        "The intraclass correlation": _each("icc", model.icc),
        "Plots of smooths": model.curves,
    },
    "Maps": {
        "The map of effort": maps.effort,
        "The plot of the mesh": maps.mesh,
        "The map of predictions": maps.predictions,
        "The map of residuals": maps.residuals,
    },
    "Checks": {"The checks": model.checks},
    "Diagnostics": {
        "Quantile residuals": diagnostics.residuals,
        "The envelope": diagnostics.sorted_residuals,
        "Plots of random effects": diagnostics.random_effects,
    },
    "Influence": {
        "The step plot": Early(influence.steps),
        "Influence": influence.terms,
        "Implied trends": influence.trends,
    },
    "Robustness": {
        "The retrospective": _each("retrospective", robustness.retrospective),
        "The index without each level": _each("leave_out", robustness.leave_out),
        "The index on other meshes": _each("mesh_sensitivity", robustness.mesh_sensitivity),
        "The bootstrap": _each("bootstrap", robustness.bootstrap),
    },
    "New records": {"The predictions": _each("predict", model.new_records)},
    "Other models": {"The comparison": series.others},
    "Previous series": {"The comparison": series.previous},
    "Confidentiality": {"The statement": appendix.confidentiality},
    "Versions": {"The list": appendix.versions},
    "R code": {"The R code": appendix.code},
}


def sections(contents: Contents, images: Collection[str]) -> dict[str, list[Block]]:
    """Every section that has something to show, with its figures in each format of `images`."""
    pieces = {(title, name): x for title, own in SECTIONS.items() for name, x in own.items()}
    with keeping_design(contents.index.fit), ExitStack() as stack:
        last = {at: x.begun(contents, stack) for at, x in pieces.items() if isinstance(x, Early)}
        first = {at: x for at, x in pieces.items() if not isinstance(x, Early)}
        done = {at: _attempt(at[1], x, contents, images) for at, x in (first | last).items()}
    made = {
        title: [b for name in own for b in done[title, name]] for title, own in SECTIONS.items()
    }
    if contents.privacy:
        made = {title: [reworded(b, in_no_order) for b in own] for title, own in made.items()}
    return {title: blocks for title, blocks in made.items() if blocks}


def _attempt(name: str, piece: Piece, contents: Contents, images: Collection[str]) -> list[Block]:
    blocks = []
    try:
        for block in piece(contents):
            if block.body:
                blocks.append(with_images(block, images))
    except Error as error:
        blocks.append(Block("missing", f"{name} could not be made. {contents.safe(str(error))}"))
    except Exception as error:
        # A fault in one figure must not cost the page, nor pass unseen.
        message = f"{name} could not be made ({type(error).__name__}: {error})."
        warn(f"{message} The rest of the report is written.", FitWarning)
        blocks.append(Block("missing", contents.safe(message)))
    return blocks
