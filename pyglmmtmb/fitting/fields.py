"""The mesh of a model's fields, built on its records."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import SpecError, listing
from ..records.columns import numbers
from ..records.projections import check_projection
from ..results.fitted import Note
from ..spec.expression import names_in
from ..spec.formula import Formulas
from ..spec.mesh import Mesh, looks_like_degrees
from ..spec.model import Model


def coordinates(formulas: Formulas) -> tuple[str, ...]:
    """The two columns that the fields are over, or none."""
    fields = [term for terms in formulas.parts.values() for term in terms.random if term.is_field]
    if len({names_in(term.effects) for term in fields}) > 1:
        raise SpecError(
            f"A model has one mesh, but its fields differ: {listing(dict.fromkeys(fields))}. "
            "Give each the same two coordinates, in the same order."
        )
    return names_in(fields[0].effects) if fields else ()


def with_mesh(model: Model, formulas: Formulas, data: pd.DataFrame) -> tuple[Model, list[Note]]:
    """The model with its mesh built, so that a refit to some of the records has the same one."""
    columns = coordinates(formulas)
    check_projection(data, columns, data, "The table")
    if not columns:
        return model, []
    points = np.column_stack([numbers(data[column]) for column in columns])
    given = model.mesh or Mesh()
    mesh = given.built(points, columns)
    notes = []
    if given.cutoff is None and mesh.cutoff is not None:
        notes.append((
            "info",
            f"A mesh of {len(mesh.vertices)} vertices was chosen, with a cutoff of "
            f"{mesh.cutoff:g}. Set another with mesh=pg.Mesh(cutoff=...); pg.mesh_sensitivity "
            "shows how much it matters.",
        ))  # fmt: skip
    if looks_like_degrees(points, (columns[0], columns[1])):
        notes.append((
            "data",
            f"{listing(columns)} look like degrees. A field needs one unit of distance in every "
            "direction, and a degree of longitude is shorter than one of latitude. Make X and Y "
            "in km with pg.logbooks.project.",
        ))  # fmt: skip
    return model.replace(mesh=mesh), notes
