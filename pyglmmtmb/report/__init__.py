"""Plots, and the report that gathers them."""

from . import plots
from .page import report

__all__ = ["plots", "report"]
