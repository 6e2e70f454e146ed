"""A field's mesh, over the records and the coast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...logbooks.checks import numbers_of
from ...logbooks.projecting import coordinate_names, recorded_projection
from ...spec.mesh import Mesh
from ...spec.positions import finite
from ...spec.tables import as_frame
from .canvas import GREY, RED, Axes, legend, need, points, single, text
from .coast import land


def mesh(
    mesh: Mesh,
    data: Any = None,
    *,
    columns: Sequence[str] | None = None,
    crs: Any = None,
    ax: Axes = None,
) -> Axes:
    """Draw a mesh's triangles, and the records of `data`, with those outside it marked.

    A mesh given by a cutoff needs `data`. `columns` names the coordinates: by default the mesh's
    own, or X and Y. Land is drawn if `data` came from `pg.logbooks.project`, or `crs` is given.
    """
    need(mesh, Mesh, "pg.Mesh")
    names = coordinate_names(columns or mesh.columns or ("X", "Y"))
    records = np.empty((0, 2))
    if data is not None:
        data = as_frame(data)
        # A table of vertices need not name its columns as the records do.
        if not columns and not mesh.is_built and not set(names) <= set(data.columns):
            names = ["X", "Y"]
        records = finite(np.column_stack([numbers_of(data, name) for name in names]))
        crs = recorded_projection(data) if crs is None else crs
    if data is not None or columns:
        mesh = mesh.built(records, names)
    outside = mesh.weights(records)[1]
    own, ax = ax is None, single(ax, (6.4, 5.6))
    ax.triplot(*mesh.vertices.T, mesh.triangles, color=GREY, linewidth=0.5, zorder=3)
    points(ax, *records[~outside].T)
    if outside.any():
        points(ax, *records[outside].T, color=RED, alpha=1, label="outside the mesh")
        legend([ax], own)
    cutoff = "" if mesh.cutoff is None else f", cutoff {mesh.cutoff:g}"
    ax.set_title(f"{len(mesh.vertices):,} vertices{cutoff}", fontsize="medium")
    ax.set(xlabel=text(names[0]), ylabel=text(names[1]), aspect="equal")
    ax.locator_params(nbins=6)
    if crs is not None:
        land(ax, crs)
    return ax
