"""`Index`: a standardised series that says how it was made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..errors import SpecError, listing
from ..records.columns import label, level_codes
from ..results.covariance import Sparse, scale_rows
from ..results.fit import Fit
from ..results.summary import Shown, Summary
from ..results.tables import wald_columns
from ..spec import options
from ..spec.links import Floats
from ..spec.options import PathLike
from ..storage.files import write_text
from ..storage.staging import together
from .options import IndexOptions
from .places import FAR

if TYPE_CHECKING:
    from ..exports.jabba import JabbaTables
    from ..exports.series import PerSeries

Scale = Literal["response", "log", "link"]


@dataclass(frozen=True, repr=False, eq=False)
class Index(Shown):
    """A standardised series, made by `pg.index`.

    `table` has the time, any `by` columns, estimate, se, cv, log_se, lower, upper, n (records)
    and nominal (their arithmetic mean, scaled like the index), with link and link_se where a row
    is one prediction. `reference` has the value at which each other column was held, `averaged`
    the columns averaged over, and `settings` the keywords that made it. `sensitivity` has each
    question that was put to the index, with the size of its effect; those that matter are among
    the `messages`. The column correction has the factor by which `bias_correct` multiplied each
    row, before any rescaling. Where the cells are spread over the coordinates `place`, the column
    far has the share that comes from cells far from that time's records. `footprint` describes the
    cells if the records gave them, and `unused` has a grid's columns that the model lacks.
    The gradients and `ceiling` are the package's own working form, and may change.
    """

    table: pd.DataFrame
    time: str
    by: tuple[str, ...]
    reference: Mapping[str, Any]
    averaged: tuple[str, ...]
    quantity: str
    messages: tuple[str, ...]
    settings: IndexOptions
    fit: Fit
    gradient: Sparse
    link_gradient: Sparse
    ceiling: float = np.inf
    sensitivity: pd.DataFrame = field(default_factory=pd.DataFrame)
    place: tuple[str, ...] = ()
    footprint: str = ""
    unused: tuple[str, ...] = ()

    @property
    def correction(self) -> Floats | None:
        """The table's column of that name, or None if nothing was corrected."""
        own = self.table.drop(columns=[self.time, *self.by])
        return own["correction"].to_numpy() if "correction" in own else None

    def _on_scale(self, scale: str) -> tuple[Floats, Sparse]:
        scale = options.choice(scale, "scale", ("response", "log", "link"))
        # A value at its limit has no error, so no covariance or test either.
        usable = self.table["se"].notna() | (not self.fit.converged)
        estimate = self.table["estimate"].where(usable).to_numpy()
        if scale == "link":
            if self.link_gradient is None:
                raise SpecError(
                    "This index is an average, a ratio, a product or bias-corrected, so it has no "
                    "link scale. Use scale='log' or 'response'."
                )
            return self.table["link"].where(usable).to_numpy(), self.link_gradient
        if scale == "response":
            return estimate, self.gradient
        positive = np.where(estimate > 0, estimate, np.nan)
        return np.log(positive), scale_rows(self.gradient, np.nan_to_num(1 / positive))

    def cov(self, scale: Scale = "log") -> pd.DataFrame:
        """The covariance between all rows of the table, on the log, response or link scale."""
        values, gradient = self._on_scale(scale)
        if len(values) > 20_000:
            raise SpecError(
                f"The covariance of {len(values):,} rows is too large. Use fewer by= levels."
            )
        covariance = self.fit.estimates.covariance.of(gradient)
        covariance[np.isnan(values), :] = covariance[:, np.isnan(values)] = np.nan
        rows = self.table.set_index([self.time, *self.by]).index
        return pd.DataFrame(covariance, index=rows, columns=rows)

    def differences(self, *, relative_to: Any = None, scale: Scale | None = None) -> pd.DataFrame:
        """Differences between times, within each series, with their standard errors (the SED).

        A row is `time` less `versus`: every pair, or every time against `relative_to`. The scale
        is by default the link where the table has one, and otherwise the log; it is kept in
        `.attrs["scale"]`. The p-values are not adjusted for the number of pairs.
        """
        chosen = scale or ("log" if self.link_gradient is None else "link")
        values, gradient = self._on_scale(chosen)
        times = self.table[self.time].drop_duplicates().tolist()
        if relative_to is None:
            second, first = np.triu_indices(len(times), 1)
        else:
            base = int(level_codes([relative_to], times)[0])
            if base < 0 or np.isnan(values[base :: len(times)]).all():
                raise SpecError(
                    f"The index has no value at {self.time} {relative_to!r}. "
                    f"Choose from: {listing(map(label, times), 40)}."
                )
            first, second = np.arange(len(times)), np.full(len(times), base)
        starts = np.arange(0, len(values), len(times))[:, None]
        first, second = (starts + first).ravel(), (starts + second).ravel()
        kept = ~np.isnan(values[first] - values[second])
        first, second = first[kept], second[kept]
        estimate = values[first] - values[second]
        se = np.sqrt(self.fit.estimates.covariance.variances(gradient[first] - gradient[second]))
        tests = wald_columns(estimate, se, self.settings["level"], self.settings["df"])
        table = self.table.iloc[first][[self.time, *self.by]].reset_index(drop=True)
        table.insert(1, "versus", self.table[self.time].array.take(second))
        table = table.assign(**tests)
        table.attrs["scale"] = chosen
        return table

    def plot(self, *, ax: Any = None, nominal: bool = True) -> Any:
        """Draw the series with its limits; see `pg.plots.index`."""
        from ..report import plots

        return plots.index(self, ax=ax, nominal=nominal)

    def to_csv(
        self,
        path: PathLike | None = None,
        *,
        process_error: PerSeries[float] = 0.0,
        covariance: bool = False,
    ) -> str:
        """The table as CSV at full precision, which is also written to `path` if one is given.

        process_error: a log-scale SD, so that log_se becomes sqrt(log_se^2 + process_error^2).
        covariance: give the between-year covariance of the log index instead of the table.
        """
        from ..exports.tables import covariance_csv, index_csv

        wanted = options.flag(covariance, "covariance")
        text = (covariance_csv if wanted else index_csv)(self, process_error)
        if path is not None:
            write_text(path, text)
        return text

    def to_ss3(
        self,
        path: PathLike | None = None,
        *,
        fleet: PerSeries[int] = 1,
        month: PerSeries[float] = 7,
        process_error: PerSeries[float] = 0.0,
        distribution: Literal["lognormal", "bias_corrected", "normal"] | int = "lognormal",
        units: Literal["biomass", "numbers"] | None = None,
        terminator: bool = True,
    ) -> str:
        """Stock Synthesis rows, "year month fleet observation se", also written to any `path`.

        fleet, month, process_error: one value, a list in the order of the series, or {level:
            value}. From one fleet number, the series are numbered upwards. A fishing fleet's
            month counts only with 1000 added.
        distribution: se is that of ln(index), also for Student's t, which is given by its degrees
            of freedom, from 2. For "normal" it is that of the index itself.
        units: put each fleet's setup row first, as a comment unless the fleets are 1, 2, ...
        terminator: end with the -9999 row.
        """
        from ..exports.ss3 import ss3_text

        text = ss3_text(
            self, fleet=fleet, month=month, process_error=process_error,
            distribution=distribution, units=units, terminator=terminator,
        )  # fmt: skip
        if path is not None:
            write_text(path, text)
        return text

    def to_jabba(
        self,
        folder: PathLike | None = None,
        *,
        years: Sequence[int] | None = None,
        name: str = "cpue",
        process_error: PerSeries[float] = 0.0,
    ) -> JabbaTables:
        """JABBA's `cpue` and `se` tables: consecutive years, and a column for each series.

        A `folder` gets cpue.csv, se.csv and covariance.csv. `years` are the catch years, or the
        first and last of them, which JABBA's rows must match. `name` heads a lone series.
        """
        from ..exports.jabba import jabba_files, jabba_tables
        from ..exports.tables import covariance_csv

        tables = jabba_tables(self, years=years, name=name, process_error=process_error)
        if folder is not None:
            with together(folder) as stage:
                stage.write("covariance.csv", covariance_csv(self, process_error))
                for file, text in jabba_files(tables).items():
                    stage.write(file, text)
        return tables

    def to_spict(
        self,
        path: PathLike | None = None,
        *,
        month: PerSeries[float] = 7,
        process_error: PerSeries[float] = 0.0,
    ) -> pd.DataFrame:
        """SPiCT's timeI, obsI and stdevfacI by numbered `series`, also written to any `path`.

        timeI = year + (month - 1) / 12. stdevfacI multiplies an SD that SPiCT estimates for each
        series, so it is log_se / mean(log_se) within the series. A year with no value has no row.
        """
        from ..exports.delimited import csv_text
        from ..exports.spict import spict_table

        table = spict_table(self, month=month, process_error=process_error)
        if path is not None:
            write_text(path, csv_text(table))
        return table

    def to_casal2(
        self,
        path: PathLike | None = None,
        *,
        name: str = "cpue",
        units: Literal["biomass", "numbers"] = "biomass",
        time_step: PerSeries[str] | None = None,
        categories: PerSeries[str] | None = None,
        selectivities: PerSeries[str] | None = None,
        catchability: PerSeries[str] | None = None,
        process_error: PerSeries[float] = 0.0,
    ) -> str:
        """A Casal2 @observation block for each series, also written to any `path`.

        Its error value is the lognormal's CV, sqrt(exp(log_se^2 + process_error^2) - 1).
        name: the block's label, which the series' level follows.
        time_step, categories, selectivities, catchability: labels from your model. One that is
            not given is left as a comment to fill in.
        """
        from ..exports.casal2 import casal2_text

        text = casal2_text(
            self, name=name, units=units, time_step=time_step, categories=categories,
            selectivities=selectivities, catchability=catchability, process_error=process_error,
        )  # fmt: skip
        if path is not None:
            write_text(path, text)
        return text

    @property
    def facts(self) -> dict[str, str]:
        """How the index was made, in words."""
        settings = self.settings
        held = (
            "offset 0 (unit effort)" if (name, value) == ("offset", 0) else
            f"{name} = {f'{value:.6g}' if isinstance(value, float) else label(value)}"
            for name, value in self.reference.items()
        )  # fmt: skip
        groups = dict.fromkeys(b.group for b in self.fit.estimates.blocks if not b.in_mean)
        random = settings["random"]
        included = list(groups) if random is True else options.names(random or None, "random")
        rest = "integrated out" if settings["population_average"] else "set to zero"
        effects = f"{listing(included)} included; any others {rest}" if included else rest
        scaled = settings["relative_to"]
        if pd.api.types.is_list_like(scaled):
            scaled = f"the mean of {listing(map(label, scaled))}"
        facts = {
            "Index of": self.quantity,
            "Model": f"{self.fit.model.formula} ({self.fit.model.family}, {self.fit.link} link)",
            "Summed over" if settings["total"] else "Averaged over": listing(self.averaged),
            "Positions": self.footprint,
            "Far from records": _far_in_words(self) if self.place else "",
            "Not used from over": listing(self.unused),
            "Held at": ", ".join(held),
            "Moving with time": listing(options.names(settings.get("follow"), "follow")),
            "Random effects": effects if groups else "",
            "Bias correction": _correction_in_words(self.correction),
            "Relative to": "" if scaled is None else label(scaled).replace("_", " "),
            "Limits": f"{100 * settings['level']:g}%",
        }
        return {name: value for name, value in facts.items() if value}

    def summary(self) -> Summary:
        """The index and how it was made, as text, and as HTML in a notebook."""
        return Summary.of(self.facts, {"": self.table}, self.messages, most_rows=200)


def _correction_in_words(factors: Floats | None) -> str:
    if factors is None:
        return ""
    changes = factors[~np.isnan(factors)] - 1
    size = f", {changes.min():+.1%} to {changes.max():+.1%}" if len(changes) else ""
    return f"epsilon method{size}; log_se is not corrected"


def _far_in_words(index: Index) -> str:
    shares = index.table["far"].dropna()
    if shares.empty:
        return ""
    return (
        f"up to {shares.max():.0%} of a value is from cells over {FAR:.0%} of the extent of "
        f"{listing(index.place)} from any record of its {index.time}"
    )
