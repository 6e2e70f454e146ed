"""The keywords of `pg.index`, as they travel and as `Index.settings` keeps them."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict


class SeriesOptions(TypedDict, total=False):
    """Those of one series."""

    at: Mapping[str, Any] | None
    over: Any
    follow: str | Sequence[str] | None
    total: bool
    random: str | Sequence[str] | bool | None
    population_average: bool
    bias_correct: bool
    relative_to: Any
    part: Literal["all", "encounter", "positive"]
    empty: Literal["raise", "nan", "reweight"]
    level: float
    df: float | None
    force: bool


class IndexOptions(SeriesOptions, total=False):
    by: str | Sequence[str] | None
