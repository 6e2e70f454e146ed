"""Figures, drawn with matplotlib.

Each function takes `ax=` and returns what it drew on: one Axes, or an array of them for panels.
"""

from .effects import caterpillar, effects, profile, ranef_histogram, ranef_paths, ranef_qq
from .fit import (
    envelope,
    residual_histogram,
    residual_qq,
    residual_scatter,
    residuals,
    simulated_quantiles,
)
from .maps import effort_map, map, residual_map
from .predictions import predictions, r2
from .records import associations, clusters, components, core_fleet
from .refits import bootstrap, left_out, mesh_sensitivity, retrospective
from .series import cv, implied_trends, index, models, revision
from .smooths import smooths
from .terms import cdi, influence, steps

__all__ = [
    "associations",
    "bootstrap",
    "caterpillar",
    "cdi",
    "clusters",
    "components",
    "core_fleet",
    "cv",
    "effects",
    "effort_map",
    "envelope",
    "implied_trends",
    "index",
    "influence",
    "left_out",
    "map",
    "mesh_sensitivity",
    "models",
    "predictions",
    "profile",
    "r2",
    "ranef_histogram",
    "ranef_paths",
    "ranef_qq",
    "residual_histogram",
    "residual_map",
    "residual_qq",
    "residual_scatter",
    "residuals",
    "retrospective",
    "revision",
    "simulated_quantiles",
    "smooths",
    "steps",
]
