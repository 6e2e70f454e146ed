"""The files that a run writes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..comparison.candidates import compare
from ..errors import DataWarning, Error, FitWarning, listing, warn
from ..exports.delimited import csv_text
from ..exports.jabba import jabba_files
from ..exports.series import table_with
from ..exports.tables import covariance_csv, index_csv
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..report import page
from ..report.contents import Contents, gather
from ..report.extras import Extra
from ..report.privacy import FEWEST
from ..report.sections.model import as_text
from ..storage.staging import Stage
from .folder import PRIVATE
from .preparation import Say, within
from .run import Results, further_steps
from .schema import FORMAT_OPTIONS, REPORTS


def write(results: Results, stage: Stage, say: Say, *, progress: bool | None = None) -> None:
    """Stage each format. One that was not asked for by name is left out if the index forbids it."""
    outputs = results.analysis.outputs
    asked = {*(outputs.formats or ()), *outputs.model_fields_set}
    reports = [file for name, file in REPORTS.items() if name in outputs.chosen]
    _warn_of_unused(results, {*outputs.chosen, *["report"] * bool(reports)})
    shown = reports or "csv" in outputs.chosen
    extras = [*results.found, *further_steps(results, say, progress=progress)] if shown else []
    with within("Output report"):
        contents = _contents(results, extras, progress)
    private = PRIVATE * bool(contents.names)
    summary = (repr(results.index), results.index.fit.summary())
    stage.write(f"{private}summary.txt", _headed(results, results.analysis.title, *summary))
    if contents.names:
        stage.write("summary.txt", _headed(results, contents.title, as_text(contents)))
        stage.write(f"{private}pseudonyms.csv", csv_text(contents.names.table))
    for name, table in _records(results).items():
        if len(table):
            stage.write(private + name, csv_text(table))
    for name, table in _extra_tables(contents.extras) if "csv" in outputs.chosen else ():
        stage.write(private + name, csv_text(table))
    if "script" in outputs.chosen:
        with _attempted("script", asked):
            results.index.fit.r_script(stage.file(f"{private}model.R"))
    if "fit" in outputs.chosen:
        with _attempted("fit", asked):
            results.index.fit.save(stage.file(f"{private}model.fit"))
    series = [name for name in outputs.chosen if name not in ("script", "fit", *REPORTS)]
    # An assessment needs every value, so a series with one that may not be shown stays whole.
    place = private * bool(series and _has_blanks(contents))
    for name in series:
        with _attempted(name, asked):
            for file, text in _series_files(name, results, contents).items():
                stage.write(place + file, text)
    if reports:
        say("Making the report.")
        with _attempted("report", asked):
            page.write(contents, [stage.file(file) for file in reports])


@contextmanager
def _attempted(name: str, asked: set[str]) -> Iterator[None]:
    try:
        with within(f"Output {name}"):
            yield
    except Error as error:
        # A full disk is a failure, whichever file meets it.
        optional = name in ("covariance", "ss3", "jabba", "script") and name not in asked
        if not optional or isinstance(error.__cause__, OSError):
            raise
        warn(f"{error} This output is left out.", FitWarning)


def _warn_of_unused(results: Results, written: set[str]) -> None:
    outputs = results.analysis.outputs
    for name in FORMAT_OPTIONS:
        if outputs.options(name) and name not in written:
            unused = listing(sorted(outputs.options(name)))
            warn(f"{unused} has no effect, since {name} is not among the formats. Add it to them.")
    shown = {"previous": results.analysis.index.previous, **dict(results.analysis.extras.steps)}
    for key in [] if {"csv", "report"} & written else filter(shown.get, shown):
        warn(f"{key} has no effect without csv or report among the formats. Add one to them.")


def _contents(results: Results, extras: list[Any], progress: bool | None) -> Contents:
    analysis = results.analysis
    return gather(
        results.index,
        title=analysis.title,
        audit=results.screened,
        reading=results.reading,
        others={name: each for name, each in results.indices.items() if name != analysis.main},
        previous=results.previous,
        extras=extras,
        simulated=results.simulated,
        batch=Batch(cache=analysis.cache, progress=progress),
        confidential=analysis.outputs.confidential,
        **analysis.outputs.options("report"),
    )


def _has_blanks(contents: Contents) -> bool:
    if blanks := contents.has_blanks:
        warn(
            f"Some values of the index rest on fewer than {FEWEST} of {contents.privacy.columns}. "
            f"The report leaves them blank, and the whole series are in {PRIVATE}.",
            DataWarning,
        )
    return blanks


def _series_files(name: str, results: Results, contents: Contents) -> dict[str, str]:
    """The exports say how the index was made, so they are of the one that has the pseudonyms."""
    index, outputs = contents.index, results.analysis.outputs
    added, options = outputs.process_error, outputs.options(name)
    simulated = "# From simulated data.\n" * results.simulated
    if name == "covariance":
        return {"covariance.csv": covariance_csv(index, added)}
    if name == "ss3":
        return {"ss3.txt": simulated + index.to_ss3(process_error=added, **options)}
    if name == "jabba":
        return jabba_files(index.to_jabba(process_error=added, **options), "jabba_")
    if name == "spict":
        return {"spict.csv": csv_text(index.to_spict(process_error=added, **options))}
    if name == "casal2":
        return {"casal2.csl2": simulated + index.to_casal2(process_error=added, **options)}
    files = {"index.csv": index_csv(index, added)}
    if results.revision:
        files["revision.csv"] = csv_text(results.revision.table)
    if len(results.indices) > 1:
        names = contents.names
        indices = names.keys_of(results.indices) if names else results.indices
        models = _models(indices)
        if names:
            models["formula"] = models["formula"].map(names.formula)
        files["indices.csv"] = csv_text(_every_index(indices, added))
        files["models.csv"] = csv_text(models)
    return files


def _extra_tables(extras: Sequence[Extra]) -> Iterator[tuple[str, pd.DataFrame]]:
    seen: Counter[str] = Counter()
    for each in extras:
        seen[each.kind] += 1
        number = f"_{seen[each.kind]}" * (seen[each.kind] > 1)
        yield f"{each.kind}{number}.csv", each.table


def _headed(results: Results, title: str | None, *parts: str) -> str:
    simulated = "These results come from simulated data." * results.simulated
    return "\n\n".join(filter(None, (title, simulated, *parts))) + "\n"


def _records(results: Results) -> dict[str, pd.DataFrame]:
    """What became of the records. `record` counts those that were read, from 1."""
    screened, dropped = results.screened, results.index.fit.dropped
    rules = dict(zip(screened.audit["step"], screened.audit["rule"], strict=True))
    reasons = pd.Series(
        [*(rules[step] for step, _ in screened.removed.index), *dropped["reason"]],
        index=[*(row for _, row in screened.removed.index), *dropped.index],
        dtype=object,
    )
    if (into := results.merged_into) is not None:
        # A merged record takes all of its own with it.
        reasons = reasons.combine_first(into.map(reasons).dropna())
    reasons = reasons.sort_index()
    removed = results.source.loc[reasons.index]
    removed.insert(0, "reason", reasons, allow_duplicates=True)
    removed.insert(0, "record", reasons.index, allow_duplicates=True)
    return {"reading.csv": results.reading, "audit.csv": screened.audit, "removed.csv": removed}


def _every_index(indices: Mapping[str, Index], added: Any) -> pd.DataFrame:
    table = pd.concat([table_with(index, added) for index in indices.values()], keys=list(indices))
    table.insert(0, "model", table.index.get_level_values(0), allow_duplicates=True)
    return table


def _models(indices: Mapping[str, Index]) -> pd.DataFrame:
    """AIC is given only where it can be compared."""
    fits = {name: index.fit for name, index in indices.items()}
    table = pd.DataFrame(
        [(f.model.formula, str(f.model.family), str(f.link), f.nobs) for f in fits.values()],
        index=list(fits),
        columns=["formula", "family", "link", "n"],
    )
    try:
        table = table.join(compare(fits)[["df", "loglik", "aic", "bic", "delta_aic", "weight"]])
    except Error as error:
        warn(f"models.csv has no AIC. {error}", FitWarning)
    return table.rename_axis("model").reset_index()
