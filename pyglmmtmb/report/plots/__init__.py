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
from .predictions import predictions, r2
from .records import associations, clusters, components, core_fleet
from .series import cv, implied_trends, index, models, revision
from .terms import cdi, influence, steps

__all__ = [
    "associations",
    "caterpillar",
    "cdi",
    "clusters",
    "components",
    "core_fleet",
    "cv",
    "effects",
    "envelope",
    "implied_trends",
    "index",
    "influence",
    "models",
    "predictions",
    "profile",
    "r2",
    "ranef_histogram",
    "ranef_paths",
    "ranef_qq",
    "residual_histogram",
    "residual_qq",
    "residual_scatter",
    "residuals",
    "revision",
    "simulated_quantiles",
    "steps",
]
