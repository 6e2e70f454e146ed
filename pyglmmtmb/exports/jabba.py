"""An index as JABBA's tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import SpecError, warn
from ..indices.result import Index
from ..records.columns import as_numbers
from .delimited import csv_text
from .series import PerSeries, assessed, is_year, refuse, series_of


class JabbaTables(NamedTuple):
    """The `cpue` and `se` arguments of JABBA's build_jabba()."""

    cpue: pd.DataFrame
    se: pd.DataFrame


def jabba_tables(
    index: Index, *, years: Sequence[int] | None, name: str, process_error: PerSeries[float]
) -> JabbaTables:
    """See `Index.to_jabba`."""
    table, found = assessed(index, process_error, "JABBA", logged=True)
    known = table["estimate"].notna().to_numpy()
    span: Any = found if years is None else years
    span = as_numbers(list(span)) if pd.api.types.is_list_like(span) else None
    if not span or not all(map(is_year, span)):
        raise SpecError(
            f"years must be the first and last catch years, as in (1950, 2024), not {years!r}."
        )
    first, last = int(min(span)), int(max(span))
    refuse(
        index,
        known & ((found < first) | (found > last)),
        f"has a value at {{}}, outside {first} to {last}. Widen years=, or filter those records "
        "out before the fit.",
    )
    owner, names = series_of(index)
    if index.by and name != "cpue":
        warn("name= is not used: with by=, each series is headed by its level. Leave it out.")
    names = names if index.by else [str(name)]
    if len({"year", *names}) <= len(names):
        names = [f"{each} ({at + 1})" for at, each in enumerate(names)]

    def wide(column: str) -> pd.DataFrame:
        cells = np.full((last - first + 1, len(names)), np.nan)
        cells[found[known] - first, owner[known]] = table[column].to_numpy()[known]
        frame = pd.DataFrame(cells, columns=names)
        frame.insert(0, "year", np.arange(first, last + 1))
        return frame

    return JabbaTables(wide("estimate"), wide("log_se"))


def jabba_files(tables: JabbaTables, prefix: str = "") -> dict[str, str]:
    pairs = tables._asdict().items()
    return {f"{prefix}{name}.csv": csv_text(table, missing="NA") for name, table in pairs}
