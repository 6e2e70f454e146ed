"""Candy's (2004) profiles of the Tweedie variance power and of the link power."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ..engines import classical
from ..errors import Error, FitError, FitWarning, SpecError, warn
from ..fitting.formulas import read_formulas
from ..fitting.parallel import Batch
from ..results.fit import Fit
from ..results.summary import Shown, Summary
from ..results.tables import critical_value
from ..spec import options
from ..spec.families import Tweedie
from ..spec.links import Floats, PowerLink, link_name
from ..spec.model import Model
from ..spec.options import PathLike
from .gams import is_gam
from .many import as_model, common_records, fit_related, report_on


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Shown):
    """A criterion over a grid of one parameter.

    `table` has the parameter, `criterion`, and `excess`: its rise above the least value, on the
    chi-squared scale. `best` is the grid value with the least, and `fit` the fit there.
    `interval` is where `excess` is below `threshold`; an end beyond the grid is NaN.
    For the variance power, `ml_estimate` and `ml_interval` are glmmTMB's, by maximum likelihood;
    they are None under a power link, or beside a weighted quasi-likelihood.
    """

    parameter: str
    criterion: str
    table: pd.DataFrame
    best: float
    interval: tuple[float, float]
    threshold: float
    fit: Fit
    ml_estimate: float | None = None
    ml_interval: tuple[float, float] | None = None

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the profile and its interval; see `pg.plots.profile`."""
        from ..report import plots

        return plots.profile(self, ax=ax)

    def summary(self) -> Summary:
        facts = {
            "Profile of": f"{self.parameter}, by {self.criterion}",
            "Best": "{:g} (interval {:.3g} to {:.3g})".format(self.best, *self.interval),
        }
        if self.ml_estimate and self.ml_interval:
            facts["Maximum likelihood"] = "{:.4g} (interval {:.4g} to {:.4g})".format(
                self.ml_estimate, *self.ml_interval
            )
        return Summary.of(facts, {"": self.table})


def profile_power(
    model: Model | str,
    data: Any,
    grid: Iterable[float] = (1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9),
    *,
    criterion: Literal["quasi", "likelihood"] = "quasi",
    level: float = 0.95,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Profile:
    """Profile the Tweedie power lambda, with the maximum-likelihood estimate beside it.

    "quasi" is Candy's extended quasi-deviance, from a GLM (his 7) or from PQL (his 9):
        (N - p) + sum over y > 0 of log(2 pi phi y^lambda) + q log(2 pi sigma_u^2),
    with phi = deviance / (N - p - r) and r = q - sum(u^2) / sigma_u^2. It runs low where there are
    zeros, so prefer `ml_estimate`. "likelihood" profiles glmmTMB's -2 loglik instead.
    """
    base, powers = as_model(model), _grid(grid)
    if base.traits.name != "tweedie":
        raise SpecError(f"profile_power needs family='tweedie', not {base.traits.name!r}.")
    quasi = options.choice(criterion, "criterion", ("quasi", "likelihood")) == "quasi"
    if is_gam(base):
        raise SpecError(
            "A GAM's likelihood is conditional on its smooths, and is no profile of the power. "
            "mgcv estimates that itself: fit family='tweedie', and see pg.confint(fit, 'power')."
        )
    if quasi and _has_smooth_or_field(base):
        raise SpecError("Candy's criterion has no smooths or fields. Use criterion='likelihood'.")
    laplace = base.replace(method="laplace", engine="auto", reml=False, family="tweedie")
    models = [(_quasi(base) if quasi else laplace).replace(family=Tweedie(x)) for x in powers]
    # glmmTMB has no power link, and gives weights another meaning than the quasi fits do.
    alike = link_name(base.link or "log") != "power" and not (quasi and base.weights)
    extra = [laplace] if alike else []
    batch = Batch(executor, cache, progress)
    results = fit_related(
        [*models, *extra], common_records(base, data), batch, "Profiling", anchor=len(models) // 2
    )
    report_on(dict(zip([*(f"Power {x:g}" for x in powers), "Free power"], results, strict=False)))
    measure = (
        extended_quasi_deviance
        if quasi
        else lambda fit: (-2 * fit.loglik, fit.family_params.get("phi", math.nan))
    )
    name = "extended quasi-deviance" if quasi else "-2 log-likelihood"
    free = results[-1]
    likelihood: dict[str, Any] = {}
    if extra and isinstance(free, Fit) and free.converged:
        psi, se = free.parameters.loc["psi1", ["estimate", "se"]]
        ends = 1 + scipy.special.expit(psi + np.array([-1, 1]) * critical_value(level) * se)
        likelihood = {
            "ml_estimate": free.family_params["power"],
            "ml_interval": tuple(ends.tolist()),
        }
    return _profile(
        "power", name, powers, results[: len(powers)], measure, level, False, likelihood
    )


def profile_link(
    model: Model | str,
    data: Any,
    grid: Iterable[float] = (-0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1),
    *,
    level: float = 0.95,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Profile:
    """Profile the link power theta by the deviance D at a fixed variance power (Candy's 5).

    The support interval is where (D - min D) / phi is below the chi-squared quantile, with
    phi = min D / (N - p). With random terms the fits are PQL's, and D is conditional on them.
    """
    base, thetas = as_model(model), _grid(grid)
    if is_gam(base) or _has_smooth_or_field(base):
        raise SpecError(
            "Only glm and PQL have a power link, and they have no smooths or fields. Leave engine= "
            "out and write ns(x, 4) for s(x), or rank fits with named links by pg.compare."
        )
    if base.traits.name == "tweedie" and base.power is None:
        raise SpecError(
            "profile_link needs a fixed variance power: family=pg.Tweedie(power=1.3). "
            "pg.profile_power finds one."
        )
    models = [_quasi(base).replace(link=PowerLink(theta)) for theta in thetas]
    batch = Batch(executor, cache, progress)
    results = fit_related(models, common_records(base, data), batch, "Profiling")
    report_on(dict(zip((f"Theta {x:g}" for x in thetas), results, strict=True)))

    def measure(fit: Fit) -> tuple[float, float]:
        return fit.deviance, fit.deviance / (fit.nobs - len(fit.fixef()))

    return _profile("theta", "deviance", thetas, results, measure, level, True, {})


def extended_quasi_deviance(fit: Fit) -> tuple[float, float]:
    """Candy's criterion (7), or (9) with one term for each random intercept, and its phi."""
    found = fit.estimates
    residual_df = fit.nobs - len(fit.fixef())
    effective = penalty = 0.0
    for block in found.blocks:
        if len(block.names) > 1:
            raise SpecError(
                "Candy's criterion is for scalar random terms. Use criterion='likelihood'."
            )
        u, variance = found.b[block.effects], float(block.sigma[0, 0])
        if variance == 0:
            return math.nan, math.nan
        effective += len(u) - float(u @ u) / variance
        penalty += len(u) * math.log(2 * math.pi * variance)
    phi = fit.deviance / (residual_df - effective)
    caught = found.y > 0
    spread = 2 * np.pi * phi * found.y[caught] ** fit.family_params["power"] / found.weights[caught]
    return residual_df + float(np.log(spread).sum()) + penalty, phi


def _has_smooth_or_field(model: Model) -> bool:
    parts = read_formulas(model).parts.values()
    return any(terms.smooths or any(term.is_field for term in terms.random) for terms in parts)


def _quasi(model: Model) -> Model:
    mixed = read_formulas(model).mixed
    return model.replace(method="pql" if mixed else "laplace", engine=classical(mixed=mixed).name)


def _grid(grid: Iterable[float]) -> Floats:
    try:
        values = np.unique(np.round(np.array(list(grid), dtype=float), 12)) + 0.0
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) < 2 or not np.isfinite(values).all():
        raise SpecError("The grid must be two or more numbers, such as [1.2, 1.3, 1.4].")
    return values


def _profile(
    parameter: str,
    criterion: str,
    grid: Floats,
    results: Sequence[Fit | Error],
    measure: Callable[[Fit], tuple[float, float]],
    level: float,
    scaled: bool,
    likelihood: dict[str, Any],
) -> Profile:
    usable = [isinstance(fit, Fit) and fit.converged for fit in results]
    values, phi = np.array(
        [measure(fit) if ok else (np.nan, np.nan) for fit, ok in zip(results, usable, strict=True)]  # type: ignore[arg-type]
    ).T
    if np.isnan(values).all():
        failure = next((each for each in results if isinstance(each, Error)), None)
        raise failure or FitError(
            "No fit on the grid converged inside its bounds. Simplify the model."
        )
    at = int(np.nanargmin(values))
    excess = (values - values[at]) / (phi[at] if scaled else 1)
    threshold = critical_value(level) ** 2
    kept = ~np.isnan(values)
    if grid[at] in grid[kept][[0, -1]]:
        warn(
            f"The least value is at the end of the grid, {parameter} = {grid[at]:g}. Extend it.",
            FitWarning,
        )
    best = results[at]
    assert isinstance(best, Fit)
    table = pd.DataFrame({parameter: grid, "criterion": values, "excess": excess, "phi": phi})
    interval = support_interval(grid[kept], excess[kept], threshold)
    return Profile(
        parameter, criterion, table, float(grid[at]), interval, threshold, best, **likelihood
    )


def support_interval(grid: Floats, excess: Floats, threshold: float) -> tuple[float, float]:
    """Where a cubic spline through the profile is `threshold` above its own least value."""
    if len(grid) < 3:
        return math.nan, math.nan
    spline = scipy.interpolate.CubicSpline(grid, excess, extrapolate=False)
    at = int(np.argmin(excess))
    near = (grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)])
    turns = [x for x in spline.derivative().roots() if near[0] <= x <= near[1]]
    centre = min([grid[at], *turns], key=lambda x: float(spline(x)))
    crossings = spline.solve(float(spline(centre)) + threshold)
    return (
        float(max(crossings[crossings < centre], default=math.nan)),
        float(min(crossings[crossings > centre], default=math.nan)),
    )
