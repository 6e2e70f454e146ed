"""Responses of new records: draws that carry the estimates' uncertainty, and prediction limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..errors import FitError, FitWarning, SpecError, warn
from ..spec import options
from ..spec.links import Floats, link_name, mean_of
from ..spec.transforms import Transform
from . import observed, prediction
from .covariance import VAGUE, row_variances, scale_rows
from .design import Predictor, chosen_blocks, root
from .estimates import Block
from .fitted import Fitted
from .means import Mean, nonzero_share, zero_part
from .tables import student_df
from .unseen import NewRecords, Unseen

# The error of a log SD on two degrees of freedom. A larger one is that of a variance near zero.
_VAGUE_SD = 0.5
# With this error in the log of a mean, the draws span more than any sampler's range.
_HOPELESS = 5.0
_AT_ONCE = 2**20


def simulate(
    fit: Fitted,
    new: Any,
    n: int,
    seed: Any,
    conditional: bool,
    new_levels: bool,
    uncertainty: bool | None,
    scale: str,
) -> pd.DataFrame:
    undo = _transform(fit, scale).undo
    uncertain = new is not None if options.flag(uncertainty, "uncertainty") is None else uncertainty
    if new is None and not uncertain:
        table = observed.simulate(fit, n, seed, conditional)
        values, index = table.to_numpy(), table.index
    else:
        n, rng = options.count(n, "n"), options.generator(seed)
        _check(fit, bool(uncertain))
        blocks = enumerate(fit.estimates.blocks)
        included = {at for at, block in blocks if conditional or block.is_smooth}
        records = NewRecords(fit, new, included, new_levels, shared=True)
        values, index = np.full((len(records.frame), n), np.nan), records.frame.index
        if len(rows := np.flatnonzero(records.complete)):
            values[rows] = _draws(fit, records.take(rows), n, rng, bool(uncertain))
        prediction.warn_of_missing(index, records.complete, np.isnan(values[:, 0]), "simulation")
    with np.errstate(divide="ignore"):
        return pd.DataFrame(undo(values), index, [f"sim_{at + 1}" for at in range(n)])


def predict(
    fit: Fitted,
    new: Any,
    scale: str,
    random: object,
    se: bool,
    level: float,
    new_levels: bool,
    n: int,
    seed: Any,
) -> pd.DataFrame:
    """`prediction.predict`, with the limits of a new record in place of those of its mean."""
    undo, tail = _transform(fit, scale).undo, (1 - options.coverage(level)) / 2
    n, rng = options.count(n, "n"), options.generator(seed)
    _check(fit, True)
    normal = fit.family == "gaussian" and fit.link == "identity" and not zero_part(fit)
    normal &= all(block.part == "cond" for block in fit.estimates.blocks)
    if not normal and n < (least := round(5 / tail)):
        raise SpecError(f"{n:,} draws are too few for level={level:g}. Use n={least} or more.")
    table = prediction.predict(fit, new, scale, random, se, level, new_levels)
    records = NewRecords(fit, new, chosen_blocks(fit, random), new_levels, shared=False)
    estimated = table["estimate"].notna().to_numpy()
    wanted, limits = np.flatnonzero(records.complete & estimated), np.full((len(table), 2), np.nan)
    most = _AT_ONCE if normal else max(16 * _AT_ONCE // n, 1)
    for rows in (wanted[start : start + most] for start in range(0, len(wanted), most)):
        unseen = records.take(rows)
        if normal:
            limits[rows] = _normal_limits(fit, unseen, tail)
        else:
            draws = _draws(fit, unseen, n, rng, True)
            limits[rows] = np.quantile(draws, [tail, 1 - tail], axis=1, method="inverted_cdf").T
    unknown = np.isnan(limits[:, 0]) & estimated
    prediction.warn_of_missing(table.index, records.complete | ~estimated, unknown, "interval")
    with np.errstate(divide="ignore"):
        lower, upper = np.sort(undo(limits), axis=1).T
    return table.assign(lower=lower, upper=upper)


def _transform(fit: Fitted, scale: str) -> Transform:
    if options.choice(scale, "scale", prediction.SCALES) not in ("response", "original"):
        raise SpecError(
            f"A record has no value on the {scale} scale. Use 'response' or 'original'."
        )
    return Mean(fit, undo=scale.lower() == "original").transform


def _check(fit: Fitted, uncertain: bool) -> None:
    observed.need_distribution(fit)
    if uncertain and np.isnan(np.diag(fit.estimates.covariance.V)).any():
        raise FitError(
            "Some of the fit's standard errors are missing, so its uncertainty is not known. "
            "Simplify the model, or simulate with uncertainty=False."
        )


def _normal_limits(fit: Fitted, records: Unseen, tail: float) -> Floats:
    """mean +- t sqrt(se^2 + v), where v is the variance of the residual and of new groups.

    t has Satterthwaite's 2 v^2 / Var(v) degrees of freedom, which in lm are the residual's.
    """
    at, variances = records.at, fit.estimates.covariance.variances
    cell = observed.weighted_law(fit, at, records.size, records.weights)
    spread = cell.phi**2
    slopes = scale_rows(at["disp"].gradient, 2 * spread)
    for term in records.fresh:
        block, d = term.block, len(term.block.names)
        spread = spread + row_variances(term.rows, block.sigma)
        own = [row_variances(term.rows, form) for form in block.jacobian.T.reshape(-1, d, d)]
        places = scipy.sparse.eye_array(slopes.shape[1], format="csr")[block.params]
        slopes = slopes + scipy.sparse.csr_array(np.column_stack(own)) @ places
    with np.errstate(divide="ignore"):
        df = np.maximum(2 * spread**2 / variances(slopes), 1)
    if residual_df := student_df(fit, "cond"):
        df = np.where(spread > cell.phi**2, np.minimum(df, residual_df), residual_df)
    reach = -scipy.special.stdtrit(df, tail) * np.sqrt(spread + variances(at["cond"].gradient))
    return np.column_stack([cell.mu - reach, cell.mu + reach])


def _draws(
    fit: Fitted, records: Unseen, n: int, rng: np.random.Generator, uncertain: bool
) -> Floats:
    """A row of `n` responses for each record, or of NaN. A column is one possible world."""
    found, at = fit.estimates, records.at
    share = nonzero_share(at)
    cell = observed.weighted_law(fit, at, records.size, records.weights)
    unknown = np.isnan(share) | ((share > 0) & (~_in_range(fit, cell.mu) | np.isnan(cell.phi)))
    if uncertain and link_name(fit.link) == "log":
        unknown |= (share > 0) & (found.covariance.variances(at["cond"].gradient) > _HOPELESS**2)
    columns, strays = [], np.zeros(len(share))
    for etas, psi, inflation in _worlds(fit, records, n, rng, uncertain):
        with np.errstate(all="ignore"):
            stray = ~_in_range(fit, mean_of(fit.link, etas["cond"], at["cond"].offset))
        etas["cond"] = np.where(stray, at["cond"].eta, etas["cond"])
        strays += stray.sum(axis=0)
        m = len(stray)
        drawn = {name: Predictor(etas[name].ravel(), np.tile(at[name].offset, m)) for name in at}
        weights = (records.weights / inflation).ravel()
        cell = observed.weighted_law(fit, drawn, np.tile(records.size, m), weights, psi)
        shares = np.where(np.tile(unknown, m), 0, nonzero_share(drawn))
        columns.append(observed.draw_responses(fit, cell, shares, rng).reshape(m, -1))
    if often := int(((strays > 0.02 * n) & ~unknown & (share > 0)).sum()):
        warn(
            f"In {often:,} records over 2% of the drawn means left the range of the {fit.link} "
            "link, and the estimate was used instead, so their spread is too small. Use the log "
            "link, or the logit for a proportion.",
            FitWarning,
        )
    return np.where(unknown[:, None], np.nan, np.concatenate(columns).T)


def _in_range(fit: Fitted, mu: Floats) -> np.ndarray:
    low, high = fit.model.traits.support
    return np.asarray(np.isfinite(mu) & (mu >= low) & (mu <= high))


def _worlds(
    fit: Fitted, records: Unseen, n: int, rng: np.random.Generator, uncertain: bool
) -> Iterator[tuple[dict[str, Floats], Floats, Floats]]:
    """Batches of draws that share the family's `psi`, a row for each: every part's predictor,
    and the factor on the residual variance."""
    found, at = fit.estimates, records.at
    joint, k = found.covariance, len(found.values)
    factor = root(joint.V) if uncertain else np.zeros((k, k))
    extras = found.positions("psi")
    # A dispersion that moves with `psi`, as Tweedie's does with its power, is drawn with it.
    df = student_df(fit, "cond") if uncertain and not factor[extras].any() else None
    gradients = {name: part.gradient for name, part in at.items()}
    for name in gradients.keys() - {"cond"} if uncertain else ():
        error = np.sqrt(joint.variances(gradients[name][:, :k]))
        gradients[name] = scale_rows(gradients[name], _tamed(error, VAGUE))
    tamed = _tamed(np.linalg.norm(factor[extras], axis=1), VAGUE)
    widest = max(len(records.size), k + len(found.b), *(t.Z.shape[1] for t in records.fresh))
    most = max(_AT_ONCE // widest, 1)
    for m in np.diff([*range(0, n, most), n]):
        steps = factor @ rng.standard_normal((k, m))
        effects = joint.draw_effects(steps, rng) if uncertain else np.zeros((len(found.b), m))
        moves = {name: (rows @ np.vstack([steps, effects])).T for name, rows in gradients.items()}
        inflation = np.ones((m, 1))
        if df:
            # In lm and glm the variance is a scaled chi-squared, and the mean's errors follow it.
            inflation = df / rng.chisquare(df, (m, 1))
            moves |= {"cond": moves["cond"] * np.sqrt(inflation), "disp": 0 * moves["disp"]}
        for term in records.fresh:
            new = _new_effects(term.block, term.Z.shape[1], steps, factor, rng)
            moves[term.block.part] += (term.Z @ new).T
        psi = found.values[extras] + tamed * steps[extras].T
        for rows in np.arange(m)[:, None] if factor[extras].any() else [np.arange(m)]:
            etas = {name: at[name].eta + moves[name][rows] for name in at}
            yield etas, psi[rows[0]], inflation[rows]


def _new_effects(
    block: Block, count: int, steps: Floats, factor: Floats, rng: np.random.Generator
) -> Floats:
    """Effects of new groups, a column for each step, with each SD moved on the log scale."""
    d, variances = len(block.names), np.diag(block.sigma)
    slopes = block.jacobian[:: d + 1] / (2 * np.where(variances > 0, variances, np.inf))[:, None]
    error = np.linalg.norm(slopes @ factor[block.params], axis=1)
    growth = np.exp(_tamed(error, _VAGUE_SD)[:, None] * (slopes @ steps[block.params]))
    effects = root(block.sigma) @ rng.standard_normal((count // d, d, steps.shape[1]))
    return np.asarray((growth * effects).reshape(count, -1))


def _tamed(error: Floats, most: float) -> Floats:
    """The factor that brings a standard error down to `most`."""
    return np.asarray(most / np.maximum(error, most))
