"""Maps of effort, predictions and residuals, the mesh, and the test for spatial pattern."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics.places import fitted_positions
from ...diagnostics.spatial import spatial_pattern
from ...logbooks.projecting import recorded_projection
from ...results.fields import field_columns
from ...spec.positions import looks_like_degrees
from .. import fishery
from ..blocks import Block, Blocks, figure, table
from ..contents import Contents
from ..plots import maps

MOST_TIMES = 12


def _columns(contents: Contents) -> tuple[str, ...]:
    """The model's coordinates, or else those in which its residuals were tested."""
    tested = (each.result.columns for each in contents.extras if each.kind == "spatial_pattern")
    return fitted_positions(contents.index.fit) or next(tested, ())


def _crs(contents: Contents, columns: tuple[str, ...]) -> str | None:
    points = np.column_stack([contents.column(name) for name in columns]).astype(float)
    tables = (contents.index.fit.data, *contents.tables)
    found = map(recorded_projection, tables)
    return None if looks_like_degrees(points, columns) else next(filter(None, found), None)


def _keywords(contents: Contents) -> dict[str, Any]:
    """Those that every map takes."""
    columns, owners = _columns(contents), contents.privacy.owners
    added = {name: contents.column(name).array for name in columns}
    data = contents.index.fit.data.assign(**added, **{c: owners[c].array for c in owners.columns})
    crs = _crs(contents, columns)
    return {"data": data, "columns": columns, "crs": crs, "confidential": list(owners.columns)}


def _times(contents: Contents) -> list[Any]:
    """Evenly from the first to the last, of those that may be shown."""
    time, records = contents.index.time, contents.privacy.records
    rows = contents.index.table[[time]].drop_duplicates()
    times = rows[time][rows[time].isin(records[time]) & ~contents.privacy.hidden(rows)]
    return times.iloc[
        np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round()).astype(int)
    ].tolist()


def effort(contents: Contents) -> Blocks:
    if not _columns(contents):
        return
    fit, keywords = contents.index.fit, _keywords(contents)
    spent = fishery.catch_and_effort(fit)[1] if contents.effort is None else contents.effort
    if spent is not None:
        keywords |= {
            "effort": spent.name,
            "data": keywords["data"].assign(**{str(spent.name): spent.array}),
        }
    yield figure(partial(maps.effort_map, fit, **keywords), "Where the fitted records were fished.")


def mesh(contents: Contents) -> Blocks:
    fit = contents.index.fit
    # Its vertices stand on records.
    if fit.model.mesh and (columns := field_columns(fit)) and not contents.privacy:
        draw = partial(fit.model.mesh.plot, fit.data, crs=_crs(contents, columns))
        yield figure(draw, "The mesh of the fields, over the records.")


def predictions(contents: Contents) -> Blocks:
    index, settings = contents.index, contents.index.settings
    if not (columns := fitted_positions(index.fit)):
        return
    # A grid that was made from the records shows where each vessel has been.
    own = isinstance(settings["over"], pd.DataFrame) and index.place and not contents.privacy
    at = {c: x for c, x in dict(settings["at"] or {}).items() if c not in columns}
    keywords: dict[str, Any] = {**_keywords(contents), "times": _times(contents), "at": at}
    keywords |= {key: dict(settings)[key] for key in ("follow", "random", "part")}
    draw = partial(maps.map, index.fit, settings["over"] if own else None, index.time, **keywords)
    where = "in the cells of the index" if own else "on the ground that was fished"
    where += ", without any correction for bias" * (index.correction is not None)
    where += "." + contents.blanks(bool(contents.privacy))
    yield figure(draw, f"Predictions by {index.time}, {where}")
    yield figure(partial(draw, show="cv"), "The coefficient of variation of those predictions.")


def residuals(contents: Contents) -> Blocks:
    if not _columns(contents):
        return
    time, keywords = contents.index.time, _keywords(contents)
    given = [each.result for each in contents.extras if each.kind == "spatial_pattern"]
    for found in given or [spatial_pattern(contents.residuals, time)]:
        verdict = "no pattern is found" if found.ok else "neighbouring residuals are alike"
        yield Block(
            "text",
            f"Moran's I of the residuals is {found.moran:.3f} from its expectation (SE "
            f"{found.se:.2g}, p = {found.p_value:.2g}): {verdict}.",
        )
        keys = [found.time] if found.time else []
        shown = contents.privacy.blank(found.table, keys)
        yield table(shown, "The test for spatial pattern in the residuals.", keys=keys, folded=True)
    # Few cells of one time have enough vessels.
    if not contents.privacy:
        keywords |= {"time": time, "times": _times(contents)}
    caption = "Residuals by cell. Red is more than the model expects; few should pass 2 either way."
    yield figure(partial(maps.residual_map, contents.residuals, **keywords), caption)
