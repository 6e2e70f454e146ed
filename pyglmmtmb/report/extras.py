"""`extras=`: the results of further steps, which a report knows by their type or their columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..comparison.resampling import Bootstrap
from ..comparison.selection import Selection
from ..diagnostics.meshes import MeshSensitivity
from ..diagnostics.robustness import LeftOut, Retrospective
from ..diagnostics.spatial import SpatialPattern
from ..errors import SpecError, listing
from ..logbooks import Associations, Clusters, Components
from ..results.fit import Fit

# Each kind is under the name of the function that makes it.
KINDS: dict[str, type | set[str]] = {
    "core_fleet_table": {"records", "times", "vessels", "vessel_share", "catch_share"},
    "species_associations": Associations,
    "species_clusters": Clusters,
    "species_components": Components,
    "select": Selection,
    "r2": {"marginal", "conditional"},
    "icc": {"adjusted", "unadjusted"},
    "spatial_pattern": SpatialPattern,
    "retrospective": Retrospective,
    "leave_out": LeftOut,
    "mesh_sensitivity": MeshSensitivity,
    "bootstrap": Bootstrap,
    "predict": {"estimate", "lower", "upper"},
}


@dataclass(frozen=True)
class Extra:
    """A result, and the keywords of its plot."""

    kind: str
    result: Any
    plot: Mapping[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """Its own table, with any names of rows as columns."""
        table = self.result if isinstance(self.result, pd.DataFrame) else self.result.table
        return table.reset_index(drop=not any(table.index.names), allow_duplicates=True)


def extras_of(given: Any, fit: Fit) -> list[Extra]:
    """Each is a result, or a result and a dict. One result needs no list."""
    if given is None:
        return []
    several = isinstance(given, list | tuple) and not _has_keywords(given)
    items: list[Any] = list(given) if several else [given]
    pairs: list[Any] = [each if _has_keywords(each) else (each, {}) for each in items]
    return [Extra(_kind(result, fit), result, plot) for result, plot in pairs]


def _has_keywords(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)


def _kind(result: Any, fit: Fit) -> str:
    columns = set(result.columns) if isinstance(result, pd.DataFrame) else set()
    for kind, sign in KINDS.items():
        if sign <= columns if isinstance(sign, set) else isinstance(result, sign):
            other = getattr(getattr(result, "index", None), "fit", fit)
            if other.model != fit.model or not other.data.equals(fit.data):
                raise SpecError(
                    f"The {kind} in extras= is of another fit than the report's index, so it "
                    "would mislead. Make it from this index."
                )
            return kind
    raise SpecError(
        f"extras= cannot show this {type(result).__name__}. Give a list of the results of "
        f"{listing(KINDS, len(KINDS))}."
    )
