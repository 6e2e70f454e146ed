"""A fit's spatial fields: their ranges and SDs, and their rows for any positions."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import scipy

from .covariance import Sparse
from .fitted import Fitted
from .tables import critical_value, field_variance, vanished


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
    V, free = found.covariance.V, found.are("free")
    rows = []
    for part in found.parts:
        fields = [block for block in found.blocks if block.part == part and block.is_field]
        live = [not vanished(found, block).all() for block in fields]
        for block, informed in zip(fields, live, strict=True):
            variance, slope = field_variance(fit, block)
            spread = slope @ V[np.ix_(block.params, block.params)] @ slope
            known = informed and free[block.params].any()
            se = math.sqrt(spread / variance) / 2 if known else np.nan
            rows.append((part, block.group, "sd", math.sqrt(variance), se))
        if fields:
            at = next((block.params[1] for block in fields if not block.all_held), None)
            lost = at is None or found.status[at] == "boundary" or not any(live)
            value = np.nan if lost else math.exp(found.values[at])
            se = value * math.sqrt(V[at, at]) if not lost and free[at] else np.nan
            rows.append((part, "all fields", "range", value, se))
    table = pd.DataFrame(rows, columns=["component", "term", "parameter", "estimate", "se"])
    with np.errstate(all="ignore"):
        reach = np.exp(critical_value(level) * (table["se"] / table["estimate"]).astype(float))
    return table.assign(lower=table["estimate"] / reach, upper=table["estimate"] * reach)
