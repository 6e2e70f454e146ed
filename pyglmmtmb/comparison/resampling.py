"""The bootstrap of a fit or an index: parametric, or by clusters of records."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..errors import Error, FitError, FitWarning, SpecError, listing, warn
from ..fitting.parallel import Batch
from ..fitting.run import estimate
from ..indices.result import Index
from ..indices.standardise import unquestioned
from ..results.fields import field_columns
from ..results.fit import Fit
from ..results.observed import Simulator
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.options import PathLike
from .clusters import Clusters
from .many import with_lost_levels
from .quantities import values_of
from .realised import Effects, included_effects, with_effects, with_errors
from .remaking import refit, remade

Statistic = Callable[[Fit], Any]
_LOST_LEVEL = (
    "A level had only zeros, or none, so its estimate was infinite. Without such replicates the "
    "limits are too narrow: pool the thin levels."
)


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Shown):
    """`table` has estimate, bias, se and the percentile limits. `draws` has a row for each
    replicate that succeeded, and `failures` the reason for each that did not. Passing `seed`
    again repeats the run. `index` is the index that was bootstrapped, if one was, and `resampled`
    the columns of resample=."""

    table: pd.DataFrame
    draws: pd.DataFrame
    failures: dict[int, str]
    seed: int
    level: float = 0.95
    index: Index | None = None
    resampled: tuple[str, ...] = ()

    @property
    def facts(self) -> dict[str, str]:
        by = " and ".join(self.resampled)
        return {
            "Method": f"records resampled by {by}" if by else "responses simulated from the fit",
            "Replicates": f"{len(self.draws):,} ({len(self.failures):,} failed)",
            "Seed": str(self.seed),
        }

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the limits, or the replicates; see `pg.plots.bootstrap`."""
        from ..report import plots

        return plots.bootstrap(self, ax=ax)

    def summary(self) -> Summary:
        return Summary.of(self.facts, {"": self.table})


def bootstrap(
    target: Fit | Index,
    n: int = 500,
    *,
    seed: int | None = None,
    statistic: Statistic | None = None,
    conditional: bool | None = None,
    resample: str | Sequence[str] | None = None,
    data: Any = None,
    level: float = 0.95,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Simulate `n` responses from the fit, or resample its records; fit each; and give the spread.

    Of an index, the result is the index. Of a fit, it is the coefficients, SDs, correlations and
    family parameters, or whatever numbers `statistic(fit)` returns. Random effects are drawn anew
    unless `conditional`, which holds them at their predictions. Those that an index includes by
    random= are what it estimates: a replicate gives them their predictions plus
    its own error of prediction, so the limits are for the effects that the fishery had. Each
    replicate has its own stream from `seed`, so the number of workers does not matter.

    resample: draw whole clusters of records with replacement instead, such as "trip", "vessel"
        or ["vessel", "trip"]. Within one, the records need not be independent.
    data: the table that was fitted, if the model does not read the columns of `resample`.
    """
    if not isinstance(target, Fit | Index) or (statistic and isinstance(target, Index)):
        raise SpecError("bootstrap takes an index, or a fit with an optional statistic=.")
    index, fit = (target, target.fit) if isinstance(target, Index) else (None, target)
    if not fit.converged:
        raise FitError("The fit did not converge, so it cannot be bootstrapped. Simplify it.")
    tail = (1 - options.coverage(level)) / 2
    names = options.names(resample, "resample")
    if conditional if names else data is not None:
        raise SpecError("conditional= is for simulated responses, and data= for resample=.")
    statistic = statistic or values_of
    if index is None:
        observed = _as_series(statistic(fit))
    else:
        observed = index.table["estimate"]
        # A simulated replicate's effects are taken as known, so its correction is made afterwards.
        plain = {"bias_correct": False} if index.correction is not None and not names else {}
        statistic = partial(_index_values, index, names, plain)
    if names:
        _check_resampled(target, names, statistic)
        keyed, averaged = ((index.time, *index.by), index.averaged) if index else ((), ())
        clusters = Clusters(fit, names, data, keyed, averaged)
        work = partial(_resampled, fit, clusters, statistic, cache)
    else:
        _check_simulated(fit, index)
        included = included_effects(index) if index else {}
        simulator = Simulator(with_effects(fit, included), bool(conditional), included)
        work = partial(_simulated, fit, simulator, included, statistic, cache)
    sequence = np.random.SeedSequence(None if seed is None else options.count(seed, "seed=", 0))
    streams = sequence.spawn(options.count(n, "n", 2))
    results = Batch(executor, cache, progress).map(work, streams, "Bootstrapping")
    failures = {at: str(each) for at, each in enumerate(results) if isinstance(each, Error)}
    good = {at: each for at, each in enumerate(results) if isinstance(each, pd.Series)}
    if failures:
        first = next(iter(failures.values()))
        text = f"{len(failures)} of {n} bootstrap replicates failed; the first: {first}"
        if len(good) < 2:
            raise FitError(text)
        warn(f"{text} The limits rest on the others; see .failures.", FitWarning)
    draws = pd.DataFrame([each.reindex(observed.index) for each in good.values()], index=list(good))
    partial_draws = draws.isna().any() & observed.notna()
    if partial_draws.any():
        warn(
            f"Some replicates could not estimate {partial_draws.sum()} of the values, as when "
            "every simulated catch in a cell is zero. Their limits rest on the others; see .draws.",
            FitWarning,
        )
    if index and plain:
        draws = _as_corrected(index, draws)
    table = pd.DataFrame(
        {
            "estimate": observed,
            "bias": draws.mean() - observed,
            "se": draws.std(),
            "lower": draws.quantile(tail),
            "upper": draws.quantile(1 - tail),
        }
    )
    if index:
        keys = index.table[[index.time, *index.by]]
        table = pd.concat([keys, table], axis=1)
        draws.columns = keys.set_index(list(keys.columns)).index
    entropy = int(sequence.entropy)  # type: ignore[arg-type]
    return Bootstrap(table, draws, failures, entropy, level, index, names)


def _as_corrected(index: Index, draws: pd.DataFrame) -> pd.DataFrame:
    """Draws of the index's uncorrected form, moved and stretched as its own errors were."""
    plain = unquestioned(index.fit, index.time, **index.settings | {"bias_correct": False}).table
    stretch = (index.table["se"] / plain["se"]).where(plain["cv"] > 1e-8, 1)
    moved = index.table["estimate"] + (draws - plain["estimate"]) * stretch
    return moved.clip(upper=index.ceiling)


def _check_simulated(fit: Fit, index: Index | None) -> None:
    if (fit.repeats != 1).any():
        raise SpecError(
            f"{ENGINES[fit.engine].package} counts a weighted record many times, and a simulation "
            "draws it once, so the bootstrap's spread would be wrong. Repeat the rows instead, or "
            "use Wald intervals."
        )
    if index and field_columns(fit):
        raise SpecError(
            "This index is of the field that the fishery had. A field simulated anew belongs to "
            "another fishery, and the fitted one is too smooth to simulate from. Use the index's "
            "own limits, which allow for the field's error, or resample= with a column of trips."
        )


def _check_resampled(target: Fit | Index, names: Sequence[str], statistic: Statistic) -> None:
    """Every replicate lacks some clusters, so what is measured must not need them all."""
    if isinstance(target, Index):
        over = target.settings["over"]
        equal = isinstance(over, str | list | tuple) and not target.settings["total"]
        needed = {target.time, *target.by, *(() if equal else target.averaged)}
        advice = "the index has a value or a weight for each. Resample smaller clusters"
    else:
        parts = target.estimates.parts.values() if statistic is values_of else ()
        terms = " ".join(term for part in parts for term in part.terms)
        needed = {v.column for v in target.encoding.variables_in(terms) if v.role == "factor"}
        advice = "each has a coefficient. Bootstrap an index, or give statistic="
    if set(names) <= needed:
        raise SpecError(f"A replicate lacks some levels of {listing(names)}, and {advice}.")


def _index_values(
    index: Index, resampled: Sequence[str], changes: Mapping[str, Any], fit: Fit
) -> pd.Series:
    values = pd.Series(remade(index, fit, varied=resampled, **changes))
    if (values.isna() & index.table["estimate"].notna()).any():
        raise FitError(_LOST_LEVEL)
    return values


def _as_series(values: Any) -> pd.Series:
    try:
        return pd.Series(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SpecError(
            "statistic= must return a number, a Series, a dict or a flat array."
        ) from error


def _simulated(
    fit: Fit,
    simulator: Simulator,
    included: Effects,
    statistic: Statistic,
    cache: PathLike | None,
    stream: np.random.SeedSequence,
) -> pd.Series:
    y, drawn = simulator.with_effects(np.random.default_rng(stream))
    again = estimate(fit.model, fit.data, near=fit, simulated=y, cache=cache)
    if not again.converged:
        raise FitError("The fit did not converge.")
    # These are measured from a baseline, which moves if its level has only zeros.
    if statistic is values_of and again.aliased != fit.aliased:
        raise FitError(_LOST_LEVEL)
    return _as_series(statistic(with_errors(with_lost_levels(again, fit), included, drawn)))


def _resampled(
    fit: Fit,
    clusters: Clusters,
    statistic: Statistic,
    cache: PathLike | None,
    stream: np.random.SeedSequence,
) -> pd.Series:
    again = refit(fit, data=clusters.draw(np.random.default_rng(stream)), cache=cache)
    # A coefficient keeps its meaning only beside the same others.
    same = (again.estimates.names, again.aliased) == (fit.estimates.names, fit.aliased)
    if statistic is values_of and not same:
        raise FitError(_LOST_LEVEL)
    return _as_series(statistic(again))
