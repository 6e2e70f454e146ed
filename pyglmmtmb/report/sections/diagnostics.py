"""Residuals, and the random effects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ...diagnostics.residuals import envelope
from ...results.design import design_tokens
from .. import plots
from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents
from ..plots import canvas
from .model import PARTS


def residuals(contents: Contents) -> Blocks:
    found, time = contents.residuals, contents.index.time
    yield Block(
        "text",
        f"A quantile residual is a record's place among {found.n} simulated from the model. If "
        "the model is right they are uniform, and each test warns one time in twenty. With "
        "many records a test also finds departures too small to matter, so judge their size.",
    )
    yield table(found.tests, "Tests of the quantile residuals.")
    yield notes(found.messages)
    yield figure(found.plot, "Quantile residuals. Points and quartiles should follow the dashes.")
    hidden = contents.privacy.few(time)
    shown = replace(found, table=found.table.assign(residual=found.residuals.mask(hidden)))
    caption = f"Quantile residuals by {time}.{contents.blanks(bool(hidden.any()))}"
    yield figure(partial(plots.residual_scatter, shown, by=time), caption)


def sorted_residuals(contents: Contents) -> Blocks:
    if contents.privacy:
        # These points are in the units of the catch, so single records could be read from them.
        return
    found = envelope(contents.index.fit, seed=contents.seed)

    def draw() -> Any:
        left, right = canvas.panels(None, 2, size=(4.5, 3.8))
        plots.residual_scatter(found.fit, ax=right)
        return found.plot(ax=left)

    yield figure(draw, "Sorted residuals in their simulated envelope, and Pearson residuals.")


def random_effects(contents: Contents) -> Blocks:
    fit, time, privacy = contents.index.fit, contents.index.time, contents.privacy

    def draw(part: str, group: str) -> Any:
        figure, grid = canvas.region(None, 1, 2, (9, 3.8), width_ratios=(1, 2))
        left, right = (canvas.tidy(figure.add_subplot(grid[at])) for at in range(2))
        plots.ranef_qq(fit, group, component=part, ax=left)
        return plots.caterpillar(fit, group, component=part, ax=right)

    blocks = {(b.part, b.group): b for b in fit.estimates.blocks if not b.in_mean}
    for (part, group), block in blocks.items():
        name = f"Random effects{PARTS[part]} for {group}"
        # A pseudonym beside an effect tells nothing. A year or a place does, if few fished it.
        anonymous = contents.names and contents.names.key.keys() >= set(block.grouping)
        slopes = fit.encoding.columns_of(design_tokens(block.design))
        cells = (*block.grouping, *filter(fit.encoding.factor, slopes))
        if privacy.few(*cells).any() and not (anonymous and len(cells) == len(block.grouping)):
            unnamed = partial(plots.ranef_qq, fit, group, component=part)
            yield figure(unnamed, f"{name}, on the link scale, with their levels withheld.")
            continue
        yield figure(partial(draw, part, group), f"{name}, on the link scale.")
        if time in block.grouping:
            paths = partial(plots.ranef_paths, fit, time, group, component=part)
            yield figure(paths, f"{name}, over time.")
