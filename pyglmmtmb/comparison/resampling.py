"""The parametric bootstrap of a fit or an index."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..errors import Error, FitError, FitWarning, SpecError, warn
from ..fitting.parallel import Batch
from ..fitting.run import estimate
from ..indices.options import IndexOptions
from ..indices.result import Index
from ..indices.standardise import unquestioned
from ..results.fit import Fit
from ..results.observed import Simulator
from ..results.summary import Shown, Summary
from ..spec import options
from ..spec.options import PathLike
from .many import with_lost_levels
from .quantities import values_of
from .realised import Effects, included_effects, with_effects, with_errors

Statistic = Callable[[Fit], Any]
_LOST_LEVEL = (
    "A level had only zeros, or none, so its estimate was infinite. Without such replicates the "
    "limits are too narrow: pool the thin levels."
)


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Shown):
    """`table` has estimate, bias, se and the percentile limits. `draws` has a row for each
    replicate that succeeded, and `failures` the reason for each that did not. Passing `seed`
    again repeats the run."""

    table: pd.DataFrame
    draws: pd.DataFrame
    failures: dict[int, str]
    seed: int

    def summary(self) -> Summary:
        facts = {
            "Replicates": f"{len(self.draws):,} ({len(self.failures):,} failed)",
            "Seed": str(self.seed),
        }
        return Summary.of(facts, {"": self.table})


def bootstrap(
    target: Fit | Index,
    n: int = 500,
    *,
    seed: int | None = None,
    statistic: Statistic | None = None,
    conditional: bool | None = None,
    level: float = 0.95,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Simulate `n` responses from the fit, fit each, and summarise the spread.

    Of an index, the result is the index. Of a fit, it is the coefficients, SDs, correlations and
    family parameters, or whatever numbers `statistic(fit)` returns. Random effects are drawn anew
    unless `conditional`, which holds them at their predictions. Those that an index includes by
    random= are what it estimates: a replicate gives them their predictions plus
    its own error of prediction, so the limits are for the effects that the fishery had. Each
    replicate has its own stream from `seed`, so the number of workers does not matter.
    """
    if not isinstance(target, Fit | Index) or (statistic and isinstance(target, Index)):
        raise SpecError("bootstrap takes an index, or a fit with an optional statistic=.")
    fit = target.fit if isinstance(target, Index) else target
    if not fit.converged:
        raise FitError("The fit did not converge, so it cannot be bootstrapped. Simplify it.")
    if (fit.repeats != 1).any():
        raise SpecError(
            f"{ENGINES[fit.engine].package} counts a weighted record many times, and a simulation "
            "draws it once, so the bootstrap's spread would be wrong. Repeat the rows instead, or "
            "use Wald intervals."
        )
    tail = (1 - options.coverage(level)) / 2
    included: Effects = {}
    if isinstance(target, Index):
        held = {c: x for c, x in target.reference.items() if fit.encoding.factor(c)}
        settings = target.settings | {"at": held | dict(target.settings["at"] or {})}
        # A replicate's effects are taken as known, so the correction is put on the draws instead.
        settings["bias_correct"] = False
        statistic = partial(
            _index_values, target.time, settings, target.table["estimate"].isna().sum()
        )
        included = included_effects(target)
    statistic = statistic or values_of
    observed = _as_series(statistic(fit))
    sequence = np.random.SeedSequence(None if seed is None else options.count(seed, "seed=", 0))
    simulator = Simulator(with_effects(fit, included), bool(conditional), included)
    work = partial(_replicate, fit, simulator, included, statistic, cache)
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
    if isinstance(target, Index) and target.correction is not None:
        observed, draws = _as_corrected(target, draws)
    table = pd.DataFrame(
        {
            "estimate": observed,
            "bias": draws.mean() - observed,
            "se": draws.std(),
            "lower": draws.quantile(tail),
            "upper": draws.quantile(1 - tail),
        }
    )
    if isinstance(target, Index):
        keys = target.table[[target.time, *target.by]]
        table = pd.concat([keys, table], axis=1)
        draws.columns = keys.set_index(list(keys.columns)).index
    return Bootstrap(table, draws, failures, int(sequence.entropy))  # type: ignore[arg-type]


def _as_corrected(index: Index, draws: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The index, and draws of its uncorrected form moved and stretched as its own errors were."""
    plain = unquestioned(index.fit, index.time, **index.settings | {"bias_correct": False}).table
    stretch = (index.table["se"] / plain["se"]).where(plain["cv"] > 1e-8, 1)
    moved = index.table["estimate"] + (draws - plain["estimate"]) * stretch
    return index.table["estimate"], moved.clip(upper=index.ceiling)


def _index_values(time: str, settings: IndexOptions, missing: int, fit: Fit) -> pd.Series:
    values = unquestioned(fit, time, **settings).table["estimate"]
    if values.isna().sum() > missing:
        raise FitError(_LOST_LEVEL)
    return values


def _as_series(values: Any) -> pd.Series:
    try:
        return pd.Series(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SpecError(
            "statistic= must return a number, a Series, a dict or a flat array."
        ) from error


def _replicate(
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
