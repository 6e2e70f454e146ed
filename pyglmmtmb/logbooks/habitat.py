"""Stephens and MacCall's (2004) choice of the trips that fished where a species lives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from ..errors import DataError, DataWarning, SpecError, listing, warn
from ..spec.links import Floats
from .catches import read_catches, species_names
from .checks import Names, as_list, check_number
from .filters import Filter
from .keys import groups


@dataclass(frozen=True, repr=False, eq=False)
class Associations:
    """`probability` is each record's chance of the indexed species, given the others.

    `table` has each species' units (records or trips), estimate, se and status: "used", or "rare",
    "aliased" or "separated". `thresholds` has what each threshold keeps, and its two kinds of
    error. At `threshold` the units kept are nearest in number to those that caught the species.
    """

    probability: pd.Series
    threshold: float
    table: pd.DataFrame
    thresholds: pd.DataFrame

    def __repr__(self) -> str:
        return f"Threshold {self.threshold:.3g}\n{self.table.to_string(index=False)}"


def stephens_maccall(
    indexed: str,
    species: Names,
    *,
    by: Names | None = None,
    rare: float = 0.01,
    threshold: float | None = None,
) -> Filter:
    """Keep the records, or the trips in `by`, whose other `species` make the `indexed` one likely.

    Those stay whose probability in `species_associations` is at least `threshold`, by default
    the one found there. Whether a trip itself caught the indexed species plays no part.
    """
    _others(indexed, species)
    _check_share(rare, "rare")
    if threshold is not None:
        _check_share(threshold, "threshold")

    def judge(data: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        found = species_associations(data, indexed, species, by=by, rare=rare)
        least = found.threshold if threshold is None else threshold
        return found.probability < least, found.probability.isna()

    unit = " by ".join(as_list(by)) if by else "record"
    how = "unlikely" if threshold is None else f"less likely than {threshold:g}"
    return Filter(f"{indexed} {how} from the {unit}'s other species (Stephens and MacCall)", judge)


def species_associations(
    data: pd.DataFrame, indexed: str, species: Names, *, by: Names | None = None, rare: float = 0.01
) -> Associations:
    """The logistic regression logit P(indexed > 0) = a + sum of b_s [species s > 0].

    It is fitted to records, or to the trips in `by`. A species that is present in less than the
    share `rare` of them, or absent from less, is left out.
    """
    others = _others(indexed, species)
    _check_share(rare, "rare")
    catches = read_catches(data, [indexed, *others], by)
    caught, present = catches.amounts[:, 0] > 0, catches.amounts[:, 1:] > 0
    if caught.all() or not caught.any():
        raise DataError(
            f"{indexed} was caught {'every' if caught.any() else 'no'} time, so there is nothing "
            "to predict. Give this step the records with and without it."
        )
    units = present.sum(axis=0)
    common = np.minimum(units, len(caught) - units) / len(caught) >= max(rare, 1e-300)
    if not common.any():
        raise DataError(
            f"Each of {listing(others)} is caught too seldom, or too often, to predict {indexed}. "
            "Name more species, or lower rare=."
        )
    # Units with the same species are one binomial row, so the fit is small whatever the data.
    pattern = groups(pd.DataFrame(present), np.flatnonzero(common).tolist())
    first = np.unique(pattern, return_index=True)[1]
    X = np.column_stack([np.ones(len(first)), present[first]])
    used = _independent(X, np.r_[True, common])
    trials, successes = np.bincount(pattern), np.bincount(pattern, caught)
    estimate, se = np.full((2, len(used)), np.nan)
    estimate[used], se[used], chance = _logistic(X[:, used], successes, trials)
    separated = np.isinf(estimate)
    status = np.select(
        [separated, used, np.r_[True, common]], ["separated", "used", "aliased"], "rare"
    )
    if separated[1:].any():
        warn(
            f"From {listing(np.array(others)[separated[1:]])} it is certain in some records "
            f"whether {indexed} was caught, so those are in effect chosen by their own catch of "
            "it. Leave such species out, or raise rare=.",
            DataWarning,
        )
    thresholds = _thresholds(chance, successes, trials)
    balance = (thresholds["false_positives"] - thresholds["false_negatives"]).abs()
    table = {"species": ["(Intercept)", *others], "units": [len(caught), *units]}
    return Associations(
        pd.Series(catches.by_record(chance[pattern]), data.index, name="probability"),
        float(thresholds["threshold"].to_numpy()[balance.argmin()]),
        pd.DataFrame({**table, "estimate": estimate, "se": se, "status": status}),
        thresholds,
    )


def _others(indexed: str, species: Names) -> list[str]:
    others = [name for name in species_names(species, 1) if name != indexed]
    if not others:
        raise SpecError(f"species must name the columns of other species than {indexed}.")
    return others


def _check_share(value: float, option: str) -> None:
    check_number(value, option, least=0)
    if value > 1:
        raise SpecError(f"{option} is a share from 0 to 1, such as 0.05, not {value!r}.")


def _independent(X: Floats, wanted: np.ndarray) -> np.ndarray:
    """The wanted columns, less each that those before it determine."""
    products, used = X.T @ X, np.zeros_like(wanted)
    for column in np.flatnonzero(wanted):
        used[column] = True
        used[column] = np.linalg.matrix_rank(products[np.ix_(used, used)]) == used.sum()
    return used


def _logistic(X: Floats, successes: Floats, trials: Floats) -> tuple[Floats, Floats, Floats]:
    """Estimates, standard errors and probabilities, by Newton's method with step halving.

    Under separation the probabilities converge, while some estimates go on moving by about 1 a
    step. Those are infinite.
    """

    def loss(beta: Floats) -> float:
        eta = X @ beta
        return float(
            successes @ np.logaddexp(0, -eta) + (trials - successes) @ np.logaddexp(0, eta)
        )

    beta = np.zeros(X.shape[1])
    for _ in range(200):
        p, q = scipy.special.expit(X @ beta), scipy.special.expit(-X @ beta)
        score = X.T @ (successes * q - (trials - successes) * p)
        covariance = np.linalg.pinv(X.T @ (X * (trials * p * q)[:, None]), hermitian=True)
        step = covariance @ score
        if score @ step < 1e-7:
            break
        while loss(beta + step) > loss(beta):
            step = step / 2
        beta = beta + step
    beta, se = beta + step, np.sqrt(np.diag(covariance))
    # A finite estimate from counts of one has an error near 1, and a running one of thousands.
    runs = se > 100
    # Rounding makes ties of probabilities that are equal, or are 0 or 1, but for the arithmetic.
    chance = scipy.special.expit(X @ beta).round(7)
    return np.where(runs, np.copysign(np.inf, beta), beta), np.where(runs, np.nan, se), chance


def _thresholds(chance: Floats, successes: Floats, trials: Floats) -> pd.DataFrame:
    """The units at or above each probability that occurs."""
    levels, level = np.unique(chance, return_inverse=True)
    kept, hits = (
        np.bincount(level, x)[::-1].cumsum()[::-1].astype(int) for x in (trials, successes)
    )
    errors = {"false_positives": kept - hits, "false_negatives": hits[0] - hits}
    return pd.DataFrame({"threshold": levels, "kept": kept, **errors})
