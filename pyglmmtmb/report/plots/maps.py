"""Maps of a fit's predictions and their errors, of effort, and of residuals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ... import logbooks
from ...diagnostics.common import guess_time
from ...diagnostics.places import fitted_records, position_names, positions
from ...diagnostics.residuals import QuantileResiduals, quantile_residuals
from ...diagnostics.spatial import normal_scores, times_of
from ...errors import DataError, SpecError
from ...logbooks.checks import amounts_of
from ...records.columns import as_frame, select
from ...results.fields import field_columns
from ...results.fit import Fit, need_fit
from ...spec import options
from ...spec.links import Floats
from .canvas import text
from .sheet import Sheet, amounts_scale, binned, cell_sides, chosen_times
from .surface import predicted

Names = str | Sequence[str] | None
# The cells across a map of predictions, of all records together, and of each time's records.
_FINE, _POOLED, _BY_TIME = 70, 30, 18


def map(
    fit: Fit,
    grid: Any = None,
    time: str | Literal[False] | None = None,
    *,
    show: Literal["estimate", "cv", "se"] = "estimate",
    times: Any = None,
    at: Mapping[str, Any] | None = None,
    follow: Names = None,
    random: Names | bool = None,
    part: Literal["all", "encounter", "positive"] = "all",
    log: bool | None = None,
    size: float | None = None,
    confidential: Names = None,
    least: int = 3,
    data: Any = None,
    columns: Sequence[str] | None = None,
    crs: Any = None,
    ax: Any = None,
) -> Any:
    """The predictions that `pg.index(fit, time, over=grid)` averages, or their `cv` or `se`.

    grid: a row for each cell. By default, cells on and near the records.
    size: their side. By default a round number, or the spacing of the grid or of the positions.
    time, times: the column of the panels, guessed if left out, and which values to draw, up to 60.
    at, follow, random, part: as in `pg.index`. A column that the grid lacks is held as there.
    log: whether the colours are on a log scale. By default they are if most values span over
        tenfold, and then stop at about a thousandth of the highest.
    confidential, least, data: as in `effort_map`, whose blank cells the default grid leaves out.
    columns: the coordinates, east first. By default those of the fit's field or smooth of
        position, or columns named like lon and lat, or X and Y.
    crs: their projection, such as "EPSG:32609", if `pg.logbooks.project` did not record it; False
        for no land.
    """
    need_fit(fit, "pg.plots.map")
    show_ = options.choice(show, "show", ("estimate", "cv", "se"))
    column = guess_time(fit) if time is None else time or None
    records, secret = fitted_records(fit, data), options.names(confidential, "confidential")
    names = position_names(fit, records, columns)
    if grid is None:
        sheet = Sheet.of([records], names, crs)
        points = positions(records, names)
        size = sheet.cell_size(points, size, _FINE)
        if secret:
            # An outline drawn around the records themselves would give away those on its edge.
            side = sheet.cell_size(points, None, _POOLED)
            cells = binned(points, side)
            points = cells[_open(records, cells, secret, least)]
        grid = _footprint(fit, points, names, size, 0.75 * side if secret else _reach(points, size))
    else:
        grid = as_frame(grid, "The grid")
        sheet = Sheet.of([select(grid, names, "The grid's cells"), grid, records], names, crs)
    keywords: Any = {"at": at, "follow": follow, "random": random, "part": part}
    found = predicted(fit, grid, names, column, times, show_, keywords)
    panels = [(_title(level), centres, values) for level, centres, values in found.panels]
    name = found.quantity if show_ == "estimate" else f"{show_.upper()} of {found.quantity}"
    colours = "viridis" if show_ == "estimate" else "magma_r"
    values = np.concatenate([values for _, _, values in panels])
    scale = amounts_scale(values, name, colours, options.flag(log, "log"))
    sides = np.full(2, size) if size else cell_sides(sheet.placed(positions(grid, names)))
    held = [
        f"{c} {f'{value:.4g}' if isinstance(value, float) and abs(value) < 1000 else _title(value)}"
        for c, value in found.held.items()
        if c not in secret
    ]
    note = f"At {', '.join(held)}. " * bool(held) + "The fit did not converge." * (
        not fit.converged
    )
    return sheet.draw(panels, sides, scale, ax, note=note.strip())


def effort_map(
    records: Any,
    time: str | None = None,
    *,
    effort: str | None = None,
    times: Any = None,
    log: bool | None = None,
    size: float | None = None,
    confidential: Names = None,
    least: int = 3,
    data: Any = None,
    columns: Sequence[str] | None = None,
    crs: Any = None,
    ax: Any = None,
) -> Any:
    """The number of records, or the sum of the column `effort`, in square cells of side `size`.

    records: a table, or a fit. For a column that a fit's model lacks, give its table as `data`.
    time, times: a column for the panels, and which of its values to draw.
    confidential: columns such as the vessel. A panel's cell is blank unless it has `least`
        different values of each. The other options are as in `map`.
    """
    fit = records if isinstance(records, Fit) else None
    table = fitted_records(fit, data) if fit else as_frame(records)
    amounts = np.ones(len(table)) if effort is None else amounts_of(table, effort).to_numpy()
    if lost := int(np.isnan(amounts).sum()):
        raise DataError(f"{effort} is missing in {lost:,} records. Fill or drop them first.")
    sheet = Sheet.of([table], position_names(fit, table, columns), crs)
    sums, size, note = _sums(sheet, table, amounts, time, times, size, confidential, least)
    panels = [(title, centres, total) for title, centres, total, _ in sums]
    values = np.concatenate([total for _, _, total in panels])
    name = f"{effort or 'Records'} in a cell"
    scale = amounts_scale(values, name, "viridis_r", options.flag(log, "log"))
    return sheet.draw(panels, np.full(2, size), scale, ax, note=note, over_land=True)


def residual_map(
    fit: Fit | QuantileResiduals,
    time: str | None = None,
    *,
    times: Any = None,
    size: float | None = None,
    confidential: Names = None,
    least: int = 3,
    data: Any = None,
    columns: Sequence[str] | None = None,
    crs: Any = None,
    seed: Any = 0,
    ax: Any = None,
) -> Any:
    """In each cell, the sum of its m quantile residuals' normal scores over sqrt(m).

    If the model is right these are independent and standard normal, however many records a cell
    has. Red is more than the model expects. The options are as in `effort_map`.
    """
    from matplotlib import colors

    model = fit.fit if isinstance(fit, QuantileResiduals) else fit
    need_fit(model, "pg.plots.residual_map")
    table = fitted_records(model, data)
    sheet = Sheet.of([table], position_names(model, table, columns), crs)
    residuals = fit if isinstance(fit, QuantileResiduals) else quantile_residuals(fit, seed=seed)
    z = normal_scores(residuals)
    sums, size, note = _sums(sheet, table, z, time, times, size, confidential, least)
    panels = [(title, centres, total / np.sqrt(count)) for title, centres, total, count in sums]
    norm = colors.Normalize(-4, 4)
    scale = {"label": "Residual (z)", "cmap": "RdYlBu_r", "norm": norm, "extend": "both"}
    return sheet.draw(panels, np.full(2, size), scale, ax, note=note, over_land=True)


def _title(level: object) -> str:
    return "" if level is None else text(level, 30)


def _sums(
    sheet: Sheet,
    table: pd.DataFrame,
    values: Floats,
    time: str | None,
    times: Any,
    size: float | None,
    confidential: Names,
    least: int,
) -> tuple[list[tuple[str, Floats, Floats, Floats]], float, str]:
    """Each panel's title and its open cells' centres, sums and counts; their size; and a note."""
    points = sheet.placed(positions(table, sheet.names))
    levels, codes = times_of(table, time or None)
    size = sheet.cell_size(points, size, _BY_TIME if time else _POOLED)
    cells, secret = binned(points, size), options.names(confidential, "confidential")
    chosen = chosen_times(levels, times, time)
    drawn = np.isin(codes, chosen)
    shown = drawn.copy()
    shown[drawn] = _open(table[drawn], np.column_stack([cells, codes])[drawn], secret, least)
    panels = []
    for at in chosen:
        mine = shown & (codes == at)
        centres, cell, count = np.unique(
            cells[mine], axis=0, return_inverse=True, return_counts=True
        )
        panels.append((_title(levels[at]), centres, np.bincount(cell.ravel(), values[mine]), count))
    note = f"Cells of {size:g}{'°' * sheet.degrees} a side."
    if secret:
        note += (
            f" Those with fewer than {least} values of {' or '.join(secret)} are blank: "
            f"{1 - shown.sum() / drawn.sum():.0%} of the records."
        )
    return panels, size, note


def _open(table: pd.DataFrame, cells: Floats, secret: Sequence[str], least: int) -> np.ndarray:
    """Which records are in a cell with enough known values of each confidential column."""
    least, enough = options.count(least, "least"), np.ones(len(table), dtype=bool)
    for column in secret:
        if column not in table:
            raise DataError(
                f"confidential= names {column!r}, which the records lack. A fit keeps only its "
                "model's columns: pass the table that was fitted as data=."
            )
        values = select(table, [column])[column].reset_index(drop=True)
        enough &= values.groupby(list(cells.T)).transform("nunique").to_numpy() >= least
    if not enough.any():
        raise DataError(
            f"No cell has {least} values of {' and of '.join(secret)}, so the map would be blank. "
            "Give a larger size=, or draw all times together."
        )
    return enough


def _reach(points: Floats, size: float) -> float:
    """A distance from the records that fills the usual gaps between them."""
    sites = np.unique(points, axis=0)
    if len(sites) < 2:
        raise SpecError("The records are all at one position. Give the cells to map as grid=.")
    gaps = scipy.spatial.KDTree(sites).query(sites, 2)[0][:, 1]
    on_lattice = np.isclose(np.median(gaps), gaps.min()) and gaps.min() > 0.99 * size
    return float(0.75 * gaps.min() if on_lattice else max(2 * size, 1.5 * np.quantile(gaps, 0.95)))


def _footprint(
    fit: Fit, points: Floats, names: Sequence[str], size: float, reach: float
) -> pd.DataFrame:
    """The cells within reach of the points, and within any mesh."""
    table = pd.DataFrame(points, columns=list(names))
    cells = logbooks.grid(table, size, reach=reach, columns=names, degrees=False)[list(names)]
    if fit.model.mesh is not None and set(fields := field_columns(fit)) == set(names):
        return cells[~fit.model.mesh.weights(cells[list(fields)].to_numpy())[1]]
    return cells
