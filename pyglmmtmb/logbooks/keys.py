"""What joining and aggregating share: groups of records, and a row in the audit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataWarning, SpecError, warn
from .checks import Names, as_list
from .filters import AUDIT_COLUMNS, Screened

Pairs = Names | Mapping[str, str]
Codes = NDArray[np.intp]

# In `.attrs`: the keys of each joined column whose values were copied to several records.
COPIED = "copied"


def groups(data: pd.DataFrame, by: list[Any]) -> Codes:
    """Number the groups in the order of their first records, with -1 for a missing key."""
    codes = np.column_stack([pd.factorize(data[name])[0] for name in by])
    known = (codes >= 0).all(axis=1)
    numbers = np.full(len(data), -1, dtype=np.intp)
    numbers[known] = 0
    for column in codes[known].T:
        numbers[known] = pd.factorize(numbers[known] * len(data) + column)[0]
    return numbers


def warn_of_copies(data: pd.DataFrame, columns: Iterable[str], use: str) -> None:
    """Warn where one value of a joined table, such as a trip's catch, would count many times."""
    for name in columns:
        keys = list(data.attrs.get(COPIED, {}).get(name, ()))
        if (
            keys
            and set(keys) <= set(data)
            and data.duplicated(keys)[data[name].fillna(0) != 0].any()
        ):
            warn(
                f"The join copied {name} to every record with the same {' and '.join(keys)}. "
                f"{use} counts each copy. If it is their total, aggregate the records before "
                "joining, or take it with first=.",
                DataWarning,
            )


def audited(done: Screened, rule: str, **counts: int) -> Screened:
    size, steps = len(done.data), done.audit.to_dict("records")
    row = {"rule": rule, "before": size, "removed": 0, "after": size, "missing_kept": 0}
    steps.append({**row, **counts, "step": len(steps) + 1})  # type: ignore[dict-item]
    done.data.attrs["audit"] = steps
    return replace(done, audit=pd.DataFrame(steps, columns=AUDIT_COLUMNS))


def name_pairs(given: Pairs, option: str, least: int = 0) -> dict[str, str]:
    names = as_list(given) if isinstance(given, Iterable) else [given]  # type: ignore[arg-type]
    others = list(given.values()) if isinstance(given, Mapping) else names
    if len(names) < least or not all(isinstance(name, str) for name in (*names, *others)):
        raise SpecError(f"{option} must name a column, or several, not {given!r}.")
    return dict(zip(names, others, strict=True))
