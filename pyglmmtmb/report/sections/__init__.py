"""The sections of the report, in order.

To add one, write a function from `Contents` to blocks in a file here, and list it in `SECTIONS`.
It yields nothing if it has nothing to show, and a section with no block is left out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from ...errors import Error, FitWarning, warn
from ..blocks import Block, Blocks, reworded, with_images
from ..contents import Contents
from ..privacy import in_no_order
from . import appendix, attention, data, diagnostics, influence, model, series

Piece = Callable[[Contents], Blocks]

# Each piece is under what it is called if it cannot be made.
SECTIONS: dict[str, dict[str, Piece]] = {
    "Needs attention": {"The list": attention.findings},
    "Index": {"The plot": series.plot, "The table": series.values},
    "Data": {
        "The table of the records": data.totals,
        "The plot of who fished when": data.fleet,
        "The audit": data.audit,
    },
    "Model": {"The summary": model.summary},
    "Checks": {"The checks": model.checks},
    "Diagnostics": {
        "Quantile residuals": diagnostics.residuals,
        "The envelope": diagnostics.sorted_residuals,
        "Plots of random effects": diagnostics.random_effects,
    },
    "Influence": {
        "The step plot": influence.steps,
        "Influence": influence.terms,
        "Implied trends": influence.trends,
    },
    "Other models": {"The comparison": series.others},
    "Previous series": {"The comparison": series.previous},
    "Confidentiality": {"The statement": appendix.confidentiality},
    "Versions": {"The list": appendix.versions},
    "R code": {"The R code": appendix.code},
}


def sections(contents: Contents, images: Collection[str]) -> dict[str, list[Block]]:
    """Every section that has something to show, with its figures in each format of `images`."""
    made = {
        title: [
            b for name, piece in pieces.items() for b in _attempt(name, piece, contents, images)
        ]
        for title, pieces in SECTIONS.items()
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
