"""Predictions for records. They come from design rows and coefficients, never R's predict."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, SpecError, listing, warn
from ..records.choosing import refuse_infinite
from ..records.columns import as_frame, missing, select
from ..records.projections import check_projection
from ..records.turnover import with_covariates
from ..spec import options
from ..spec.links import Floats, link_value
from .design import Predictor, chosen_blocks, design_tokens, predictors, tokens_of
from .fields import field_columns
from .fitted import Fitted
from .means import Mean, log_limits, zero_part
from .tables import critical_value

Scale = Literal["response", "original", "link", "conditional", "zero", "disp"]
SCALES: tuple[str, ...] = get_args(Scale)


def fitted_predictors(fit: Fitted) -> dict[str, Predictor]:
    """The linear predictors of the fitted records, with all their random effects."""
    return {name: Predictor(part.eta, part.offset) for name, part in fit.estimates.parts.items()}


def columns_needed(
    fit: Fitted, parts: tuple[str, ...], blocks: set[int], grouped: set[int]
) -> tuple[str, ...]:
    """What the parts and their `blocks` read, with the groups of those that are `grouped`."""
    found = fit.estimates
    mine = [found.blocks[at] for at in sorted(blocks) if found.blocks[at].part in parts]
    designs = [found.parts[name].design for name in parts]
    tokens = [t for design in (*designs, *(b.design for b in mine)) for t in design_tokens(design)]
    tokens += tokens_of(tree for design in designs for tree in design["offsets"])
    known = (found.blocks[at] for at in sorted(grouped) if found.blocks[at].part in parts)
    grouping = (column for block in known for column in block.grouping)
    return tuple(dict.fromkeys((*fit.encoding.columns_of(tokens), *grouping)))


def new_frame(fit: Fitted, new: Any) -> pd.DataFrame:
    if new is None:
        return fit.data
    frame = as_frame(new, "The new data")
    check_projection(fit.data, field_columns(fit), frame, "The new data")
    return with_covariates(fit.model, fit.data, frame)


def complete_records(
    frame: pd.DataFrame, columns: Iterable[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """These columns of new records, and which records have a value in all of them."""
    frame = select(frame, columns, "The new data")
    complete = np.ones(len(frame), dtype=bool)
    for column in frame.columns:
        complete &= ~missing(frame[column])
    refuse_infinite(frame)
    return frame, complete


def warn_of_missing(index: pd.Index, complete: np.ndarray, unknown: np.ndarray, what: str) -> None:
    causes = (
        (~complete, "have missing values"),
        (unknown & complete, "lie in cells that the fitted data cannot estimate"),
    )
    for rows, cause in causes:
        if rows.any():
            warn(
                f"{rows.sum():,} of the records (rows {listing(index[rows], 5)}) {cause}, so "
                f"their {what} is missing.",
                DataWarning,
            )


def predict(
    fit: Fitted, new: Any, scale: str, random: object, se: bool, level: float, new_levels: bool
) -> pd.DataFrame:
    scale = options.choice(scale, "scale", SCALES)
    critical = critical_value(level)
    known = fit.estimates.parts
    if (scale == "zero" and not zero_part(fit)) or (scale == "disp" and "disp" not in known):
        raise SpecError(f"This fit has no {scale} part. Use scale='response'.")
    part = {"conditional": "conditional", "zero": "share"}.get(scale, "all")
    mean = Mean(fit, part, undo=scale == "original")
    parts = {"link": ("cond",), "disp": ("disp",)}.get(scale, mean.parts)
    blocks = chosen_blocks(fit, random)
    frame = new_frame(fit, new)
    for block in (fit.estimates.blocks[position] for position in blocks):
        if block.part in parts and not set(block.grouping) <= {*frame.columns, *frame.index.names}:
            raise DataError(
                f"The new data lack {listing(block.grouping)}, which {block.group} needs. Add it."
                if block.is_field
                else f"The new data lack {block.group}, which groups a random term. Add it, or "
                "pass random=False to predict for the typical one."
            )
    frame, complete = complete_records(frame, columns_needed(fit, parts, blocks, blocks))
    table = np.full((len(frame), 4 if se else 1), np.nan)
    # bam's own predictors are at rounded covariates.
    exact = not any(part.gam.get("rounded", [False])[0] for part in known.values())
    if new is None and random is True and exact and not se:
        at = {name: each for name, each in fitted_predictors(fit).items() if name in parts}
        table[:, 0] = _estimates(fit, scale, mean, at, None)[0]
    elif complete.any():
        at = predictors(fit, frame[complete], parts, blocks, new_levels=new_levels)
        table[complete] = np.column_stack(
            _estimates(fit, scale, mean, at, critical if se else None)
        )
    warn_of_missing(frame.index, complete, np.isnan(table[:, 0]), "prediction")
    names = ["estimate", "se", "lower", "upper"][: table.shape[1]]
    return pd.DataFrame(table, index=frame.index, columns=names)


def _estimates(
    fit: Fitted, scale: str, mean: Mean, at: dict[str, Predictor], critical: float | None
) -> tuple[Floats, ...]:
    variances = fit.estimates.covariance.variances
    if scale in ("link", "disp"):
        (part,) = at.values()
        eta = link_value(fit.link if scale == "link" else "log", part.eta, part.offset)
        if critical is None:
            return (eta if scale == "link" else np.exp(eta),)
        se = np.where(np.isfinite(eta), np.sqrt(variances(part.gradient)), np.nan)
        ends = (eta - critical * se, eta + critical * se)
        return (
            (eta, se, *ends) if scale == "link" else (np.exp(eta), np.exp(eta) * se, *np.exp(ends))
        )
    if critical is None:
        return (1 - mean(at) if scale == "zero" else mean(at),)
    estimate, gradient = mean.with_gradient(at)
    se = np.where(np.isnan(estimate), np.nan, np.sqrt(variances(gradient)))
    if mean.one_predictor:
        part = at[mean.one_predictor]
        lower, upper = mean.limits(part, critical * np.sqrt(variances(part.gradient)))
    else:
        lower, upper = log_limits(estimate, se, critical, mean.ceiling)
    return (
        (1 - estimate, se, 1 - upper, 1 - lower)
        if scale == "zero"
        else (estimate, se, lower, upper)
    )
