"""What `index`, `run` and `demo` share: analyse, write the folder, and print."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from ..analysis import outputs
from ..analysis.folder import output_folder, write_manifest
from ..analysis.run import Results, run
from ..analysis.schema import REPORTS, Analysis
from .console import console


def _as_csv(results: Results) -> str:
    return results.index.to_csv(process_error=results.analysis.outputs.process_error)


def carry_out(
    analysis: Analysis,
    out: Path | None,
    source: Path | None = None,
    *,
    show: Callable[[Results], str] = _as_csv,
    extras: Callable[[Results], Mapping[str, str]] = lambda results: {},
) -> None:
    """Nothing is printed until every file has landed, so a result on stdout means success."""
    folder = out or analysis.outputs.folder
    progress = False if console.quiet else None
    if folder is None:
        results = run(analysis, console.progress, progress=progress)
        console.result(show(results))
        for_files = analysis.outputs.model_fields_set - {"process_error"}
        if for_files or analysis.index.previous or analysis.extras.steps:
            console.warning("No files were written. Pass --out DIR for them.")
        return
    inputs = [*analysis.inputs, *([source] if source else [])]
    with output_folder(Path(folder), inputs) as stage:
        results = run(analysis, console.progress, progress=progress)
        text = show(results)
        outputs.write(results, stage, console.progress, progress=progress)
        for name, content in extras(results).items():
            stage.write(name, content)
        write_manifest(results, stage)
        names = stage.names()
    console.result(text)
    console.progress(f"Wrote to {folder}: {', '.join(names)}")
    for name in REPORTS.values():
        if name in names:
            console.progress(f"The report is {Path(folder) / name}")
