"""Covariates for targeting: clusters and principal components of the species composition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from ..errors import DataError, DataWarning, warn
from ..spec import options
from ..spec.links import Floats
from .catches import Catches, read_catches, species_names
from .checks import Names, column_of
from .keys import Codes

Transform = Literal["arcsine", "sqrt", "fourth_root", "none"]
_TRANSFORMS: Mapping[str, Callable[[Floats], Floats]] = {
    "arcsine": lambda share: np.arcsin(np.sqrt(share)),
    "sqrt": np.sqrt,
    "fourth_root": lambda share: share**0.25,
    "none": lambda share: share,
}
# Ward's method needs every distance, so beyond this many units it is given an even sample.
_MOST_IN_TREE = 3000
NO_CATCH = "none"


@dataclass(frozen=True, repr=False, eq=False)
class Clusters:
    """`labels` has each record's cluster: "1" is the largest, and "none" caught no such species.

    `table` has each cluster's records, units (records or trips) and mean share of each species.
    `scree` has the share of the variance that Ward's tree explains with 1 to 10 clusters.
    """

    labels: pd.Series
    table: pd.DataFrame
    scree: pd.DataFrame

    def __repr__(self) -> str:
        shares = self.table.pivot(index=["cluster", "records"], columns="species", values="share")
        return shares.round(3).to_string()


@dataclass(frozen=True, repr=False, eq=False)
class Components:
    """`scores` has each record's PC1, PC2, ... and `no_catch`, where those are zero.

    `table` has each species' loading on those components. `scree` has every component's variance
    and the share that it explains with those before it.
    """

    scores: pd.DataFrame
    table: pd.DataFrame
    scree: pd.DataFrame

    def __repr__(self) -> str:
        loadings = self.table.pivot(index="component", columns="species", values="loading")
        return loadings.round(3).to_string()


def species_clusters(
    data: pd.DataFrame,
    species: Names,
    clusters: int,
    *,
    indexed: str | None,
    by: Names | None = None,
    transform: Transform = "arcsine",
) -> Clusters:
    """Group records, or the trips in `by`, by their transformed shares of the `species` columns.

    Ward's tree is cut into `clusters`, and k-means is run from their centres, so nothing is random.
    `indexed` is the species whose index is wanted, or None. It should not be among `species`.
    """
    clusters = options.count(clusters, "clusters", 2)
    catches, caught, shares, x = _composition(data, species, indexed, by, transform)
    sample = x[np.linspace(0, len(x) - 1, min(len(x), _MOST_IN_TREE)).astype(int)]
    tree = scipy.cluster.hierarchy.ward(sample)
    # A merge at height h adds h^2 / 2 to the sum of squares within clusters.
    gains = tree[::-1, 2] ** 2
    if (distinct := 1 + int((gains > 1e-20).sum())) < clusters:
        raise DataError(
            f"The catches have only {distinct} different compositions, too few for {clusters} "
            "clusters. Ask for fewer, or name more species."
        )
    start = scipy.cluster.hierarchy.fcluster(tree, clusters, "maxclust") - 1
    found = _k_means(x, _centres(sample, start))
    found = np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]
    make_up = _centres(shares, found)
    names = [str(number + 1) for number in range(len(make_up))]
    codes = np.full(len(caught), len(names))
    codes[caught] = found
    if not caught.all():
        names, make_up = [*names, NO_CATCH], np.vstack([make_up, np.zeros(x.shape[1])])
    of_records = catches.by_record(codes, -1)
    sizes = {"records": np.bincount(of_records[of_records >= 0]), "units": np.bincount(codes)}
    table = pd.DataFrame({"cluster": names, **sizes}).merge(
        pd.DataFrame({"species": catches.species}), how="cross"
    )
    explained = np.cumsum([0, *gains[:9]]) / gains.sum()
    return Clusters(
        pd.Series(
            pd.Categorical.from_codes(of_records, pd.Index(names)), data.index, name="cluster"
        ),
        table.assign(share=make_up.ravel()),
        pd.DataFrame({"clusters": np.arange(len(explained)) + 1, "explained": explained}),
    )


def species_components(
    data: pd.DataFrame,
    species: Names,
    components: int = 2,
    *,
    indexed: str | None,
    by: Names | None = None,
    transform: Transform = "fourth_root",
    scale: bool = False,
) -> Components:
    """Principal components of the transformed shares of the `species` columns, as R's prcomp.

    They are of the covariance or, with `scale`, of the correlation. Each one's largest loading is
    positive. `indexed` and `by` are as in `species_clusters`.
    """
    components = options.count(components, "components")
    catches, caught, _, x = _composition(data, species, indexed, by, transform)
    x = x - x.mean(axis=0)
    if options.flag(scale, "scale"):
        spread = x.std(axis=0, ddof=1)
        x = x / np.where(spread > 1e-10, spread, np.inf)
    variances, axes = np.linalg.eigh(x.T @ x / (len(x) - 1))
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1][:, :components]
    if (rank := int((variances > 1e-12 * variances[0]).sum())) < components:
        raise DataError(
            f"The compositions have only {rank} components, not {components}. Ask for fewer, or "
            "name more species."
        )
    axes = axes * np.sign(axes[np.abs(axes).round(9).argmax(axis=0), np.arange(components)])
    scores = np.zeros((len(caught), components))
    scores[caught] = x @ axes
    names = [f"PC{number + 1}" for number in range(len(variances))]
    frame = pd.DataFrame(catches.by_record(scores), data.index, names[:components])
    pairs = pd.MultiIndex.from_product([frame, catches.species], names=["component", "species"])
    explained = variances.cumsum() / variances.sum()
    return Components(
        frame.assign(no_catch=catches.by_record(~caught, False)),
        pd.DataFrame({"loading": axes.T.ravel()}, pairs).reset_index(),
        pd.DataFrame({"component": names, "variance": variances, "explained": explained}),
    )


def _composition(
    data: pd.DataFrame, species: Names, indexed: str | None, by: Names | None, transform: str
) -> tuple[Catches, np.ndarray, Floats, Floats]:
    """The catches, which units have any, and those units' shares, plain and transformed."""
    change = _TRANSFORMS[options.choice(transform, "transform", list(_TRANSFORMS))]
    catches = read_catches(data, species_names(species, 2), by)
    totals = catches.amounts.sum(axis=1)
    caught = totals > 0
    shares = catches.amounts[caught] / totals[caught, None]
    if not len(shares) or np.ptp(shares, axis=0).max() < 1e-10:
        raise DataError(
            "The species composition does not vary, so it says nothing of targeting. Check the "
            "columns in species, and that by= leaves several trips."
        )
    if indexed is not None and column_of(data, indexed).name in catches.species:
        warn(
            f"{indexed} is both the species being indexed and a part of the composition. When it "
            "declines its records look less targeted, so the covariate can hide the decline. "
            "Leave it out of species, or compare the index with and without it.",
            DataWarning,
        )
    if unknown := int((catches.unit < 0).sum()):
        warn(
            f"{unknown:,} records have a missing catch{' or trip' if by else ''}, so their "
            "targeting is missing and a fit will drop them. If a blank means no catch, use "
            "fillna(0), or read the file with zero=[''].",
            DataWarning,
        )
    return catches, caught, shares, change(shares)


def _centres(x: Floats, labels: Codes) -> Floats:
    """The mean of each cluster that has members."""
    sizes = np.bincount(labels)
    sums = np.column_stack([np.bincount(labels, column) for column in x.T])
    return sums[sizes > 0] / sizes[sizes > 0, None]


def _k_means(x: Floats, centres: Floats) -> Codes:
    """Lloyd's algorithm, until no unit moves. scipy's own stops early, or after a set count."""
    columns = np.asfortranarray(x)
    for _ in range(1000):
        labels = scipy.cluster.vq.vq(x, centres, check_finite=False)[0]
        before, centres = centres, _centres(columns, labels)
        if np.array_equal(before, centres):
            break
    return np.asarray(labels, dtype=np.intp)
