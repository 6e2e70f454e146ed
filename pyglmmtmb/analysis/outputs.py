"""The output folder of a run. Its files land together, or not at all."""

from __future__ import annotations

import datetime
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from .._version import version
from ..comparison.candidates import compare
from ..errors import DataError, Error, FitWarning, listing, warn
from ..exports.delimited import csv_text
from ..exports.jabba import jabba_files
from ..exports.series import table_with
from ..exports.tables import covariance_csv, index_csv
from ..report.page import report
from ..storage.staging import Stage, together
from .preparation import Say, within
from .run import Results
from .schema import FORMAT_OPTIONS

MANIFEST = "run.json"


@contextmanager
def output_folder(folder: Path, inputs: Sequence[Path]) -> Iterator[Stage]:
    """Stage a run's files. It is opened before the fit, so that a bad folder costs no time."""
    with together(folder) as stage:
        _spare(stage, inputs, ["index.csv", MANIFEST])
        yield stage
        _spare(stage, inputs, stage.names())
        stage.obsolete = _left_over(stage, inputs)


def write(results: Results, stage: Stage, say: Say, *, progress: bool | None = None) -> None:
    """Stage each format. One that was not asked for by name is left out if the index forbids it."""
    outputs = results.analysis.outputs
    asked = {*(outputs.formats or ()), *outputs.model_fields_set}
    stage.write("summary.txt", _summary(results))
    for name, table in _records(results).items():
        if len(table):
            stage.write(name, csv_text(table))
    for name in FORMAT_OPTIONS:
        if outputs.options(name) and name not in outputs.chosen:
            unused = listing(sorted(outputs.options(name)))
            warn(f"{unused} has no effect, since {name} is not among the formats. Add it to them.")
    if results.analysis.index.previous and not {"csv", "report"} & {*outputs.chosen}:
        warn("previous has no effect without csv or report among the formats. Add one to them.")
    for name in outputs.chosen:
        if name == "report":
            say("Making the report.")
        try:
            with within(f"Output {name}"):
                _write_format(name, results, stage, progress)
        except Error as error:
            # A full disk is a failure, whichever file meets it.
            optional = name in ("covariance", "ss3", "jabba", "script") and name not in asked
            if not optional or isinstance(error.__cause__, OSError):
                raise
            warn(f"{error} This output is left out.", FitWarning)


def _write_format(name: str, results: Results, stage: Stage, progress: bool | None) -> None:
    index, outputs = results.index, results.analysis.outputs
    added, options = outputs.process_error, outputs.options(name)
    simulated = "# From simulated data.\n" * results.simulated
    if name == "csv":
        stage.write("index.csv", index_csv(index, added))
        if results.revision:
            stage.write("revision.csv", csv_text(results.revision.table))
        if len(results.indices) > 1:
            stage.write("indices.csv", csv_text(_every_index(results)))
            stage.write("models.csv", csv_text(_models(results)))
    elif name == "covariance":
        stage.write("covariance.csv", covariance_csv(index, added))
    elif name == "ss3":
        stage.write("ss3.txt", simulated + index.to_ss3(process_error=added, **options))
    elif name == "jabba":
        tables = index.to_jabba(process_error=added, **options)
        for file, text in jabba_files(tables, "jabba_").items():
            stage.write(file, text)
    elif name == "spict":
        stage.write("spict.csv", csv_text(index.to_spict(process_error=added, **options)))
    elif name == "casal2":
        stage.write("casal2.csl2", simulated + index.to_casal2(process_error=added, **options))
    elif name == "script":
        index.fit.r_script(stage.path / "model.R")
    elif name == "fit":
        index.fit.save(stage.path / "model.fit")
    else:
        _report(results, stage.path / "report.html", progress)


def _report(results: Results, path: Path, progress: bool | None) -> None:
    analysis = results.analysis
    others = {name: each for name, each in results.indices.items() if name != analysis.main}
    report(
        results.index,
        path,
        title=analysis.title,
        audit=results.screened.audit,
        reading=results.reading,
        others=others or None,
        previous=results.previous,
        simulated=results.simulated,
        cache=analysis.cache,
        progress=progress,
        **analysis.outputs.options("report"),
    )


def _summary(results: Results) -> str:
    simulated = "These results come from simulated data." * results.simulated
    parts = (results.analysis.title, simulated, repr(results.index), results.index.fit.summary())
    return "\n\n".join(filter(None, parts)) + "\n"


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


def _every_index(results: Results) -> pd.DataFrame:
    added = results.analysis.outputs.process_error
    tables = [table_with(index, added) for index in results.indices.values()]
    table = pd.concat(tables, keys=list(results.indices))
    table.insert(0, "model", table.index.get_level_values(0), allow_duplicates=True)
    return table


def _models(results: Results) -> pd.DataFrame:
    """AIC is given only where it can be compared."""
    fits = {name: index.fit for name, index in results.indices.items()}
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


def write_manifest(results: Results, stage: Stage) -> None:
    """Record what was run on what, and which files of the folder are this run's."""
    analysis = results.analysis
    record = {
        "written": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "simulated": results.simulated,
        "versions": {"pyglmmtmb": version(), **results.index.fit.versions},
        "analysis": analysis.model_dump(mode="json", exclude_unset=True),
        "inputs": {str(path): _digest(path) for path in analysis.inputs},
        "files": {name: _digest(stage.path / name) for name in stage.names()},
    }
    stage.write(MANIFEST, json.dumps(record, indent=2) + "\n")


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_input(path: Path, inputs: Sequence[Path]) -> bool:
    return path.exists() and any(each.exists() and each.samefile(path) for each in inputs)


def _spare(stage: Stage, inputs: Sequence[Path], names: Sequence[str]) -> None:
    for name in names:
        if _is_input(stage.folder / name, inputs):
            raise DataError(
                f"{stage.folder / name} is read by this analysis, and an output would replace it. "
                "Choose another output folder, or copy that file elsewhere."
            )


def _left_over(stage: Stage, inputs: Sequence[Path]) -> set[str]:
    """The last run's files that this one does not write. One that was since edited is kept."""
    try:
        earlier = dict(json.loads((stage.folder / MANIFEST).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    written = stage.names()
    found = [
        file
        for file in stage.folder.iterdir()
        if file.name in earlier and file.name not in written and file.is_file()
    ]
    found = [file for file in found if not _is_input(file, inputs)]
    edited = [file.name for file in found if _digest(file) != earlier[file.name]]
    if edited:
        warn(f"{listing(edited)} is from an earlier run. It was edited, so it is kept.", FitWarning)
    return {file.name for file in found} - set(edited)
