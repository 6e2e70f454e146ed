"""`pg.report`: one self-contained HTML page for a working group."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from ..diagnostics.steps import Steps
from ..errors import Error, FitWarning, SpecError, warn
from ..fitting.parallel import Batch
from ..indices.result import Index
from ..indices.standardise import index as make_index
from ..records.columns import as_frame
from ..results.fit import Fit
from ..spec import options
from ..spec.options import PathLike
from ..storage.files import write_text
from .blocks import Block
from .sections import Contents, Piece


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
    simulated: bool = False,
    seed: Any = 0,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Path:
    """Write the index, and the evidence for it, as one HTML page. Returns the page's path.

    index: an index; or a fit, with `time`, for its default index.
    audit, reading: the result or table of `pg.logbooks.screen`, and `reading_notes(data)`.
    others: {name: index} of other models, to draw beside this one.
    previous: last year's series, as `pg.compare_indices` takes it.
    steps: whether to fit the step plot, one fit for each term; or the result of `pg.steps`.
    simulated: label the page as made from simulated data.

    A part that cannot be made for this model says why, and the rest of the page is still written.
    """
    index = _index(index, time)
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise SpecError(f"path must name the file to write, such as 'report.html', not {path!r}.")
    others = {} if others is None else others
    if not isinstance(others, Mapping) or not all(isinstance(x, Index) for x in others.values()):
        raise SpecError("others= must be a dict of name to index, as in {'GLM': pg.index(...)}.")
    contents = Contents(
        index=index,
        audit=_table(getattr(audit, "audit", audit), "audit="),
        reading=_table(reading, "reading="),
        others=others,
        previous=previous,
        steps=steps if isinstance(steps, Steps) else bool(options.flag(steps, "steps")),
        seed=seed,
        batch=Batch(executor, cache, progress),
    )
    labelled = options.flag(simulated, "simulated")
    sections = {
        name: [block for piece in pieces for block in _attempt(piece)]
        for name, pieces in contents.sections().items()
    }
    checked = sections["Checks"][0].kind == "table"
    flagged = contents.checks.table.query("verdict in ('warn', 'fail')") if checked else None
    page = _template().render(
        title=title or f"Standardised index of {index.quantity}",
        date=datetime.date.today().isoformat(),
        simulated=labelled,
        converged=index.fit.converged,
        flagged=[] if flagged is None else flagged["check"].tolist(),
        sections=sections,
    )
    # A lone surrogate, from a badly decoded name, cannot be written as UTF-8.
    return write_text(path, page.encode("utf-8", "replace").decode())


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


def _table(given: Any, option: str) -> pd.DataFrame | None:
    if given is None:
        return None
    return pd.DataFrame(given) if isinstance(given, list) else as_frame(given, option)


def _attempt(piece: Piece) -> list[Block]:
    name, make = piece
    blocks = []
    try:
        for block in make():
            blocks.append(block)
    except Error as error:
        blocks.append(Block("missing", f"{name} could not be made. {error}"))
    except Exception as error:
        # A fault in one figure must not cost the page, nor pass unseen.
        message = f"{name} could not be made ({type(error).__name__}: {error})."
        warn(f"{message} The rest of the report is written.", FitWarning)
        blocks.append(Block("missing", message))
    return blocks


def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(source)
