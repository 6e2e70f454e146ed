"""A fit's spatial fields: their ranges and SDs, and their rows for any positions."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import scipy

from .covariance import Sparse
from .estimates import Block
from .fitted import Fitted
from .tables import critical_value, vanished


def field_columns(fit: Fitted) -> tuple[str, ...]:
    """The coordinates of the fit's fields; none if it has no field."""
    mesh = fit.model.mesh
    return mesh.columns if mesh and any(b.is_field for b in fit.estimates.blocks) else ()


def field_rows(fit: Fitted, frame: pd.DataFrame) -> Sparse:
    """The interpolation from the mesh's vertices to these rows."""
    assert fit.model.mesh is not None
    weights = fit.model.mesh.interpolation(frame, field_columns(fit), "cells")
    return scipy.sparse.csr_array(weights)


def field_table(fit: Fitted, level: float) -> pd.DataFrame:
    """Each field's SD, then the range that a part's fields share. Limits are on the log scale."""
    found = fit.estimates
    rows = []
    for part in found.parts:
        fields = [block for block in found.blocks if block.part == part and block.is_field]
        live = [block for block in fields if not vanished(found, block).all()]
        for block in fields:
            informed = any(block is each for each in live)
            rows.append((part, block.group, "sd", *_logged(fit, block, 0, 1, informed)))
        if ranged := [block for block in fields if len(block.params) > 1]:
            # glmmTMB's is the Matern scale. At sqrt(8) times that the correlation is 0.14.
            value, se = _logged(fit, ranged[0], 1, math.sqrt(8), bool(live))
            rows.append((part, "all fields", "range", value if live else np.nan, se))
    table = pd.DataFrame(rows, columns=["component", "term", "parameter", "estimate", "se"])
    with np.errstate(all="ignore"):
        reach = np.exp(critical_value(level) * (table["se"] / table["estimate"]).astype(float))
    return table.assign(lower=table["estimate"] / reach, upper=table["estimate"] * reach)


def _logged(fit: Fitted, block: Block, at: int, unit: float, informed: bool) -> tuple[float, float]:
    """A parameter that R estimates as a log, and its error."""
    found, position = fit.estimates, block.params[at]
    value = 0.0 if block.all_held else unit * math.exp(found.values[position])
    known = informed and found.status[position] == "free"
    return value, value * math.sqrt(found.covariance.V[position, position]) if known else np.nan
