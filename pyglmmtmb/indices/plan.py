"""What an index is of: its mean, its random terms and its cells, before anything is predicted."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import FitError, SpecError
from ..records.turnover import with_covariates
from ..results.design import Predictor, chosen_blocks, predictors
from ..results.fields import field_columns
from ..results.fit import Fit, need_fit
from ..results.means import Mean, zero_part
from ..spec import options
from .columns import Columns
from .grid import Grid, build_grid
from .options import IndexOptions
from .ties import VOID, following


class Plan:
    """`outline` is the grid as the keywords give it, and `grid` has the columns that follow too."""

    def __init__(self, fit: Fit, time: str, settings: IndexOptions) -> None:
        self.fit, self.time, self.settings = fit, time, settings
        self.mean = _wanted_mean(fit, settings)
        self.by, follow = (options.names(settings[key], key) for key in ("by", "follow"))
        self.included = chosen_blocks(fit, settings["random"])
        self.columns = Columns(self.mean, self.included)
        self.outline = build_grid(
            self.columns, time, self.by, settings["at"], settings["over"], follow
        )

    @cached_property
    def grid(self) -> Grid:
        return self.completed(self.outline)

    def completed(self, grid: Grid) -> Grid:
        """The grid with the columns whose values come from the others'."""
        for column in grid.follow:
            grid = following(grid, self.columns, column)
        return replace(grid, cells=with_covariates(self.fit.model, self.fit.data, grid.cells))

    @property
    def has_effects(self) -> bool:
        """Whether the mean includes any random effect, smooth or field."""
        return any(self.fit.estimates.blocks[at].part in self.mean.parts for at in self.included)

    @property
    def unset(self) -> dict[str, set[str]]:
        """Each part whose offset is held at zero, with that offset's columns."""
        unset: dict[str, set[str]] = {}
        for part, used in self.columns.offsets:
            if left := used - self.outline.exposure:
                unset.setdefault(part, set()).update(left)
        return unset

    def predictors(self, cells: pd.DataFrame) -> dict[str, Predictor]:
        mean, exposure = self.mean, self.outline.exposure
        at = predictors(
            self.fit, cells, mean.parts, self.included, integrate=mean.integrate, exposure=exposure
        )
        if VOID not in cells:
            return at
        void = cells[VOID].eq(True).to_numpy()
        return {name: replace(x, eta=np.where(void, np.nan, x.eta)) for name, x in at.items()}


def _wanted_mean(fit: Fit, settings: IndexOptions) -> Mean:
    need_fit(fit, "pg.index")
    for key in ("total", "population_average", "bias_correct", "force"):
        options.flag(settings[key], key)
    options.choice(settings["empty"], "empty", ("raise", "nan", "reweight"))
    if not fit.converged and not settings["force"]:
        causes = (text for kind, text in fit.notes if kind == "convergence")
        raise FitError(f"No index is given. {next(causes)} To look at it anyway, pass force=True.")
    part = options.choice(settings["part"], "part", ("all", "encounter", "positive"))
    if part != "all" and not zero_part(fit):
        raise SpecError(
            f"part={part!r} needs a model with a zero part: a delta family, or zi=. Leave it out."
        )
    over = settings["over"]
    if settings["total"] and (over is None or (isinstance(over, Sized) and not len(over))):
        grid = " pg.logbooks.grid makes cells with their areas." * bool(field_columns(fit))
        raise SpecError(
            f"total=True sums over the cells of over=. Give over=, or leave it out.{grid}"
        )
    return Mean(fit, part, undo=True, integrate=bool(settings["population_average"]))
