# The public names. __init__.py loads each from here when it is first used.

from . import logbooks, tweedie
from .comparison.candidates import compare
from .comparison.deviance import add_terms, anova, drop_terms
from .comparison.intervals import confint
from .comparison.many import fit_many
from .comparison.profiles import profile_link, profile_power
from .comparison.resampling import bootstrap
from .comparison.selection import select
from .comparison.terms import wald
from .crosscheck import assert_parity, crosscheck
from .diagnostics.checks import check
from .diagnostics.influence import influence
from .diagnostics.meshes import mesh_sensitivity
from .diagnostics.residuals import envelope, quantile_residuals
from .diagnostics.revisions import compare_indices
from .diagnostics.robustness import leave_out, retrospective
from .diagnostics.spatial import spatial_pattern
from .diagnostics.steps import steps
from .diagnostics.trends import implied_trends
from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    Error,
    EstimabilityError,
    FitError,
    FitWarning,
    RUnavailableError,
    RWarning,
    SpecError,
)
from .fitting.run import fit
from .health.doctor import doctor
from .indices.nominal import nominal
from .indices.result import Index
from .indices.standardise import index
from .logbooks import read_logbook, simulate_logbook
from .report import plots, report
from .results.fit import Fit
from .spec.families import Tweedie
from .spec.links import PowerLink
from .spec.mesh import Mesh
from .spec.model import Model
from .storage.saved import load

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Error",
    "EstimabilityError",
    "Fit",
    "FitError",
    "FitWarning",
    "Index",
    "Mesh",
    "Model",
    "PowerLink",
    "RUnavailableError",
    "RWarning",
    "SpecError",
    "Tweedie",
    "add_terms",
    "anova",
    "assert_parity",
    "bootstrap",
    "check",
    "compare",
    "compare_indices",
    "confint",
    "crosscheck",
    "doctor",
    "drop_terms",
    "envelope",
    "fit",
    "fit_many",
    "implied_trends",
    "index",
    "influence",
    "leave_out",
    "load",
    "logbooks",
    "mesh_sensitivity",
    "nominal",
    "plots",
    "profile_link",
    "profile_power",
    "quantile_residuals",
    "read_logbook",
    "report",
    "retrospective",
    "select",
    "simulate_logbook",
    "spatial_pattern",
    "steps",
    "tweedie",
    "wald",
]

__version__: str
