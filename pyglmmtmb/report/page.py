"""`pg.report`: one self-contained HTML page or Word file for a working group."""

from __future__ import annotations

import base64
import datetime
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from ..diagnostics.steps import Steps
from ..errors import SpecError, warn
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..indices.standardise import index as make_index
from ..results.fit import Fit
from ..spec.options import PathLike
from ..storage.files import atomic
from .blocks import Paper
from .contents import Contents, gather
from .sections import sections

_OTHER_FORMATS = ".pdf .doc .docm .dot .dotx .odt .rtf .tex .md .rmd .qmd .txt .xlsx .pptx .csv"


def report(
    index: Index | Fit,
    path: PathLike,
    *,
    time: str | None = None,
    title: str | None = None,
    audit: Any = None,
    reading: Any = None,
    others: Mapping[str, Index] | None = None,
    previous: Any = None,
    steps: bool | Steps = True,
    extras: Any = None,
    simulated: bool = False,
    seed: Any = 0,
    data: Any = None,
    vessel: str | None = None,
    effort: str | None = None,
    catch: str | None = None,
    confidential: str | Sequence[str] | None = None,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Path:
    """Write the index, and the evidence for it, as HTML or, to a .docx, for Word. Returns `path`.

    index: an index; or a fit, with `time`, for its default index.
    audit, reading: the result or table of `pg.logbooks.screen`, and `reading_notes(data)`.
    others: {name: index} of other models, to draw beside this one.
    previous: last year's series, as `pg.compare_indices` takes it.
    steps: whether to fit the step plot, one fit for each term; or the result of `pg.steps`.
    extras: a list of the results of further steps, such as `pg.select` and `pg.retrospective`.
        One may be paired with the keywords of its plot: (core_fleet_table, {"chosen": (10, 3)}).
    simulated: label the page as made from simulated data.
    vessel, effort, catch: those columns, for the Data section, if the model does not show them.
    confidential: columns, such as "vessel", whose levels get pseudonyms. A value that rests on
        fewer than three of them is left blank.
    data: the table that was fitted, if one of those columns is not in the model.

    A part that cannot be made for this model says why, and the rest of the page is still written.
    """
    index = _index(index, time)
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise SpecError(f"path must name the file to write, such as 'report.html', not {path!r}.")
    target = Path(path).expanduser()
    if target.suffix.lower() in _OTHER_FORMATS.split():
        warn(
            f"{target.name} will hold HTML, whatever its name. Name it .html, or .docx for a Word "
            "file, which Word can save in other formats."
        )
    contents = gather(
        index, title=title, simulated=simulated, audit=audit, reading=reading, others=others,
        previous=previous, steps=steps, seed=seed, batch=Batch(executor, cache, progress),
        data=data, vessel=vessel, effort=effort, catch=catch, confidential=confidential,
        extras=extras,
    )  # fmt: skip
    write(contents, [target])
    return target


def write(contents: Contents, paths: Sequence[Path]) -> None:
    """Make the sections once, and write them in the format of each path."""
    images = {path: "png" if path.suffix.lower() == ".docx" else "svg" for path in paths}
    banners = [("simulated", "Simulated data.", "Nothing here describes a real fishery.")]
    banners *= contents.simulated
    if not contents.index.fit.converged:
        banners.append(("grave", "The fit did not converge. Do not use these numbers.", ""))
    paper = Paper(
        title=contents.title or f"Standardised index of {contents.index.quantity}",
        date=datetime.date.today().isoformat(),
        simulated=contents.simulated,
        banners=banners,
        sections=sections(contents, sorted(set(images.values()))),
    )
    for path, image in images.items():
        if image == "png":
            from .word import word_file

            content = word_file(paper)
        else:
            # A lone surrogate, from a badly decoded name, cannot be written as UTF-8.
            content = _template().render(vars(paper)).encode("utf-8", "replace")
        with atomic(path) as scratch:
            scratch.write_bytes(content)


def _index(given: Index | Fit, time: str | None) -> Index:
    if isinstance(given, Fit):
        if time is None:
            raise SpecError("A report of a fit needs time=, such as time='year'. Or pass an index.")
        # The page of a fit that did not converge says so first, and its checks say why.
        return make_index(given, time, force=True)
    if not isinstance(given, Index):
        raise SpecError(f"A report needs an index or a fit, not a {type(given).__name__}.")
    if time not in (None, given.time):
        raise SpecError(f"This index is by {given.time}, not {time!r}. Leave time= out.")
    return given


def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(source)
