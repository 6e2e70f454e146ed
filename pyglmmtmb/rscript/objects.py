"""`fit.save_rds()` and `fit.to_r()`: the model object that R itself makes for the same fit."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import psutil

from ..bridge.client import call
from ..bridge.session import read_rds
from ..bridge.trees import to_tree
from ..engines import ENGINES
from ..errors import ConvergenceWarning, SpecError, warn
from ..results.fit import Fit
from ..spec.options import PathLike
from ..storage.files import atomic
from .program import program


def save_rds(fit: Fit, path: PathLike) -> Path:
    # The bytes of glmmTMB's tapes for a dense covariance, as measured on 200 vertices.
    need = 1500 * sum(b.sigma.size * len(b.levels) for b in fit.estimates.blocks if b.is_field)
    if need > psutil.virtual_memory().available:
        raise SpecError(
            f"Plain glmmTMB needs about {need / 1e9:.0f} GB for fields on this mesh, which is more "
            "than is free. Fit on a coarser mesh to have the model in R, or keep it with fit.save."
        )
    # Starting at the estimates is quick and finds the same optimum; R's own start is the fallback.
    attempts = [
        program(fit, warm=warm) for warm in (True, False)[: 1 + ENGINES[fit.engine].start_matters]
    ]
    built, check = attempts[0], attempts[0].check

    def trees(steps: Any) -> list[dict[str, Any]]:
        return [to_tree(step) for step in steps if not isinstance(step, str)]

    with atomic(path) as scratch:
        # Fail now, with the reason, if the place cannot be written.
        scratch.touch()
        request = {
            "records": trees(built.table.inline()),
            "attempts": [trees(attempt.steps) for attempt in attempts],
            "package": built.package,
            "functions": dict(built.functions),
            "helpers": built.helpers,
            "measure": to_tree(check.measure),
            "value": check.value,
            "tolerance": check.tolerance,
            "path": str(scratch.absolute()),
        }
        found = float(call("export", request, timeout=fit.model.timeout).value[0])
    if not abs(found - check.value) < check.tolerance:
        warn(
            f"Plain R did not arrive at this fit: its {check.name} is {found:.4f}, against "
            f"{check.value:.4f} here. The R object holds R's result. Centre and scale the "
            "covariates, or simplify the model, and compare the two before using it.",
            ConvergenceWarning,
        )
    elif not fit.converged:
        warn("The fit did not converge, and nor has its R object.", ConvergenceWarning)
    return Path(path).expanduser()


def to_r(fit: Fit) -> Any:
    with tempfile.TemporaryDirectory(prefix="pyglmmtmb-") as folder:
        return read_rds(save_rds(fit, Path(folder) / "fit.rds"), ENGINES[fit.engine].package)
