"""What each section of the report holds."""

from __future__ import annotations

import platform
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._version import version
from ..diagnostics.checks import Checks, check
from ..diagnostics.common import fixed_terms
from ..diagnostics.influence import measure_influence
from ..diagnostics.residuals import envelope, quantile_residuals
from ..diagnostics.revisions import revise
from ..diagnostics.steps import Steps, steps_to
from ..diagnostics.trends import trends_about
from ..errors import DataWarning, Error, warn
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..indices.standardise import unquestioned
from ..records.columns import is_numeric
from ..results.summary import facts_of
from . import plots
from .blocks import Block, figure, notes, table
from .plots import canvas

Blocks = Iterator[Block]
# What it is called if it cannot be made, and what makes it.
Piece = tuple[str, Callable[[], Blocks]]

MOST_TERMS, MOST_TRENDS = 8, 3
_PARTS = {
    "cond": "",
    "zi": " of zero inflation",
    "disp": " of dispersion",
    "presence": " of encounter",
}


@dataclass(frozen=True)
class Contents:
    index: Index
    audit: pd.DataFrame | None
    reading: pd.DataFrame | None
    others: Mapping[str, Index]
    previous: Any
    steps: Steps | bool
    seed: Any
    batch: Batch

    @cached_property
    def checks(self) -> Checks:
        return check(self.index)

    def sections(self) -> dict[str, list[Piece]]:
        sections: dict[str, list[Piece]] = {
            "Index": [("The plot", self._index_plot), ("The table", self._index_table)],
            "Data": [("The audit", self._data)],
            "Model": [("The summary", self._model)],
            "Checks": [("The checks", self._checks)],
            "Diagnostics": [
                ("Quantile residuals", self._residuals),
                ("The envelope", self._envelope),
                ("Plots of random effects", self._random_effects),
            ],
            "Influence": [
                ("The step plot", self._steps),
                ("Influence", self._influence),
                ("Implied trends", self._trends),
            ],
            "Other models": [("The comparison", self._others)] * bool(self.others),
            "Previous series": [("The comparison", self._previous)] * (self.previous is not None),
            "Versions": [("The list", self._versions)],
            "R code": [("The R code", self._code)],
        }
        return {title: pieces for title, pieces in sections.items() if pieces}

    def _index_plot(self) -> Blocks:
        caption = "The standardised index, and the nominal series: the plain mean of the records."
        yield figure(self.index.plot, caption)

    def _index_table(self) -> Blocks:
        index = self.index
        yield Block("facts", index.facts)
        yield notes(index.messages)
        shown = index.table.drop(columns=["link", "link_se"], errors="ignore")
        yield table(shown, "The index", keys=(index.time, *index.by), percent=["cv"])

    def _data(self) -> Blocks:
        fit = self.index.fit
        given = fit.nobs + len(fit.dropped)
        yield Block("text", f"The model was given {given:,} records, and used {fit.nobs:,}.")
        if self.reading is not None and len(self.reading):
            yield table(self.reading, "What was skipped, blanked or assumed in reading the file")
        if self.audit is not None and len(self.audit):
            yield table(self.audit, "The joins, filters and merges, in order")
        if len(fit.dropped):
            counts = fit.dropped["reason"].value_counts().rename("records")
            yield table(counts.reset_index(), "Records that the model could not use")

    def _model(self) -> Blocks:
        fit = self.index.fit
        yield Block("facts", facts_of(fit))
        yield notes(fit.messages)
        for part in fit.estimates.parts:
            if any(block.part == part for block in fit.estimates.blocks):
                yield table(fit.varcomp(part), f"Variance components{_PARTS[part]}")
            if part != "disp" or fit.model.disp:
                yield table(fit.fixef(part), f"Fixed effects{_PARTS[part]}", folded=True)

    def _checks(self) -> Blocks:
        found = self.checks.table
        yield table(found if (found["advice"] != "").any() else found.drop(columns="advice"))

    def _residuals(self) -> Blocks:
        found, time = quantile_residuals(self.index.fit, seed=self.seed), self.index.time
        yield Block(
            "text",
            f"A quantile residual is a record's place among {found.n} simulated from the model. If "
            "the model is right they are uniform, and each test warns one time in twenty. With "
            "many records a test also finds departures too small to matter, so judge their size.",
        )
        yield table(found.tests)
        yield notes(found.messages)
        yield figure(
            found.plot, "Quantile residuals. Points and quartiles should follow the dashes."
        )
        yield figure(
            partial(plots.residual_scatter, found, by=time), f"Quantile residuals by {time}."
        )

    def _envelope(self) -> Blocks:
        found = envelope(self.index.fit, seed=self.seed)

        def draw() -> Any:
            left, right = canvas.panels(None, 2, size=(4.5, 3.8))
            plots.residual_scatter(found.fit, ax=right)
            return found.plot(ax=left)

        yield figure(draw, "Sorted residuals in their simulated envelope, and Pearson residuals.")

    def _random_effects(self) -> Blocks:
        fit = self.index.fit

        def draw(part: str, group: str) -> Any:
            figure, grid = canvas.region(None, 1, 2, (9, 3.8), width_ratios=(1, 2))
            left, right = (canvas.tidy(figure.add_subplot(grid[at])) for at in range(2))
            plots.ranef_qq(fit, group, component=part, ax=left)
            return plots.caterpillar(fit, group, component=part, ax=right)

        blocks = {(b.part, b.group): b for b in fit.estimates.blocks if b.grouping}
        for (part, group), block in blocks.items():
            name = f"Random effects{_PARTS[part]} for {group}"
            yield figure(partial(draw, part, group), f"{name}, on the link scale.")
            if self.index.time in block.grouping:
                paths = partial(plots.ranef_paths, fit, self.index.time, group, component=part)
                yield figure(paths, f"{name}, over time.")

    @cached_property
    def _relative(self) -> Index:
        """The index on a scale that does not depend on what the other terms are held at."""
        index = self.index
        if index.settings["relative_to"] is not None or (index.table["estimate"] <= 0).any():
            return index
        return unquestioned(index.fit, index.time, **index.settings | {"relative_to": "mean"})

    def _steps(self) -> Blocks:
        if self.steps is False:
            return
        found = (
            self.steps if isinstance(self.steps, Steps) else steps_to(self._relative, self.batch)
        )
        yield Block("heading", "Steps")
        yield figure(found.plot, "The index as each term joins the model.")
        shares = ("r2", "deviance_explained", "change", "overall", "trend")
        shown = found.table.drop(columns=["overall", "trend"]).dropna(axis=1, how="all")
        yield table(shown, "Each step's fit, and its mean change to the index", percent=shares)
        yield notes(m for m in found.messages if m not in self.index.messages)

    def _influence(self) -> Blocks:
        index = self.index
        found = measure_influence(index.fit, index.time, index.settings["part"])
        yield Block("heading", "Terms")
        yield Block(
            "text",
            "The standardised series differs from the nominal one because fishing moved between "
            "vessels, places and seasons. An influence above 1 means that the records of that "
            "time came from better than average levels of a term, which raised the nominal value. "
            "The index takes that out."
            if len(found.table)
            else f"The model has no term with an influence apart from {index.time}.",
        )
        yield notes(found.messages)
        if not len(found.table):
            return
        caption = "Overall influence, and its trend from one time to the next"
        yield table(found.table, caption, percent=("overall", "trend"))
        yield figure(found.plot, "The annual influence of each term.")
        for term in found.table.nlargest(MOST_TERMS, "overall")["term"]:
            caption = f"{term}: its effects, each time's share of records, and its influence."
            yield figure(partial(found.plot, term), caption)

    def _trends(self) -> Blocks:
        index, fit = self.index, self.index.fit
        if index.by or index.settings["part"] != "all":
            yield Block("text", "Implied trends are drawn only for one series of the whole mean.")
            return
        terms = [own for part in fit.estimates.parts for own in fixed_terms(fit, part).values()]
        timed = {column for own in terms if index.time in own for column in own}
        factors = (v for v in fit.encoding.variables if v.role == "factor" and len(v.levels) <= 500)
        columns = dict.fromkeys(v.column for v in factors if v.column not in {index.time, *timed})
        # Places and vessels matter more here than seasons do, and seasons are usually numbered.
        grouping = {column for block in fit.estimates.blocks for column in block.grouping}
        chosen = sorted(columns, key=lambda c: c not in grouping and is_numeric(fit.data[str(c)]))
        for at, column in enumerate(chosen[:MOST_TRENDS]):
            found = trends_about(self._relative, fit.data[column])
            if at == 0:
                yield Block("heading", "Implied trends")
            yield figure(found.plot, f"The trend that each {column} implies, against the index.")

    def _others(self) -> Blocks:
        own = "This model" if "This model" not in self.others else "This report's model"
        named = {own: self.index, **self.others}
        rows = [
            (name, each.fit.model.formula, str(each.fit.model.family), each.fit.nobs, each.fit.df)
            for name, each in named.items()
        ]
        yield table(pd.DataFrame(rows, columns=["model", "formula", "family", "records", "df"]))
        yield notes(f"{name}: {m}" for name, each in self.others.items() for m in each.messages)
        yield figure(partial(plots.models, named, rescale=True), "The index of each model.")

    def _previous(self) -> Blocks:
        try:
            found = revise(self.index, self.previous)
        except Error as error:
            # This is a fault in what was given, which the caller can mend.
            warn(f"The report leaves out the previous series. {error}", DataWarning)
            raise
        yield Block("facts", found.facts)
        yield notes(found.messages)
        yield figure(found.plot, "This series, and the previous one rescaled to it.")
        keys = (self.index.time, *self.index.by)
        yield table(found.table, "Both series", keys=keys, percent=["change"], folded=True)

    def _versions(self) -> Blocks:
        own = {"pyglmmtmb": version(), "Python": platform.python_version()}
        own |= {module.__name__: module.__version__ for module in (np, pd, scipy)}
        yield Block("facts", {**self.index.fit.versions, **own})

    def _code(self) -> Blocks:
        yield Block("text", "This code fits the same model in plain R.")
        yield Block("code", self.index.fit.r_script(data=False))
