"""The output folder of a run. Its files land together, or not at all."""

from __future__ import annotations

import datetime
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._version import version
from ..errors import DataError, FitWarning, listing, warn
from ..storage.staging import Stage, together
from .run import Results

MANIFEST = "run.json"
# With confidential columns, what must not be shared goes here.
PRIVATE = "confidential/"


@contextmanager
def output_folder(folder: Path, inputs: Sequence[Path]) -> Iterator[Stage]:
    """Stage a run's files. It is opened before the fit, so that a bad folder costs no time."""
    with together(folder) as stage:
        _spare(stage, inputs, ["index.csv", MANIFEST])
        yield stage
        _spare(stage, inputs, stage.names())
        stage.obsolete = _left_over(stage, inputs)
    if any(name.startswith(PRIVATE) for name in stage.obsolete):
        with suppress(OSError):
            (stage.folder / PRIVATE).rmdir()


def write_manifest(results: Results, stage: Stage) -> None:
    """Record what was run on what, and which files of the folder are this run's."""
    analysis = results.analysis
    record: dict[str, Any] = {
        "written": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "simulated": results.simulated,
        "versions": {"pyglmmtmb": version(), **results.index.fit.versions},
    }
    settings = {
        "analysis": analysis.model_dump(mode="json", exclude_unset=True),
        "inputs": {str(path): _digest(path) for path in analysis.inputs},
    }
    files = {name: _digest(stage.path / name) for name in stage.names()}
    whole = json.dumps(record | settings | {"files": files}, indent=2) + "\n"
    if analysis.outputs.confidential:
        # A filter, or the name of a file, may be that of a vessel. And whoever knows the fleet
        # could try each name against the checksum of the key, or of the audit.
        stage.write(PRIVATE + MANIFEST, whole)
        shared = {name: own for name, own in files.items() if not name.startswith(PRIVATE)}
        whole = json.dumps(record | {"files": shared}, indent=2) + "\n"
    stage.write(MANIFEST, whole)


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
    earlier: dict[str, str] = {}
    for name in (PRIVATE + MANIFEST, MANIFEST):
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier |= dict(json.loads((stage.folder / name).read_bytes())["files"])
            earlier[name] = _digest(stage.folder / name)
    if not earlier:
        return set()
    present = (*stage.folder.iterdir(), *(stage.folder / PRIVATE).glob("*"))
    named = {file.relative_to(stage.folder).as_posix(): file for file in present if file.is_file()}
    found = sorted(named.keys() & earlier.keys() - set(stage.names()))
    found = [name for name in found if not _is_input(named[name], inputs)]
    edited = [name for name in found if _digest(named[name]) != earlier[name]]
    if edited:
        warn(f"{listing(edited)} is from an earlier run. It was edited, so it is kept.", FitWarning)
    return set(found) - set(edited)
