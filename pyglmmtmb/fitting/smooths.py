"""What a smooth's columns and knots must be, and what the user should know of a cyclic one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import SpecError, suggest
from ..records.columns import is_numeric, kind_of, label, numbers, select
from ..results.fitted import Note
from ..spec.expression import Expression, Name, names_in
from ..spec.formula import Formulas
from ..spec.model import Model
from ..spec.smooths import CYCLIC_BASES, FACTOR_BASES, bases_of, variables_of
from .factors import factor_column

# With no more values than this, as for months, weeks or hours, the two ends are different times.
FEW_VALUES = 60


def is_labelled(data: pd.DataFrame, column: str) -> bool:
    """Whether the column can only be a factor."""
    return kind_of(select(data, [column])[column]) != "number"


def grouping_variables(smooth: Expression, model: Model, data: pd.DataFrame) -> list[Expression]:
    """The variables that are factors. A year can be in factors= and still be smoothed over."""
    pairs = list(zip(variables_of(smooth), bases_of(smooth), strict=True))
    if any(basis == "re" for _, basis in pairs):
        return [variable for variable, basis in pairs if basis == "re"]
    if pairs[0][1] not in FACTOR_BASES:
        return []
    bare = [x for x, _ in pairs if isinstance(x, Name)]
    certain = [x for x, _ in pairs if factor_column(x)]
    certain += (x for x in bare if is_labelled(data, x.name))
    listed: list[Expression] = [x for x in bare if x.name in model.factors]
    if not certain and len(listed) != 1:
        raise SpecError(f"In {smooth}, say which column is the group, by writing factor(column).")
    return certain or listed


def check_knots(model: Model, formulas: Formulas, data: pd.DataFrame) -> Iterator[Note]:
    smooths = dict.fromkeys(x for terms in formulas.parts.values() for x in terms.smooths)
    bare = [x.name for smooth in smooths for x in variables_of(smooth) if isinstance(x, Name)]
    for column in model.knots or ():
        if column not in bare:
            raise SpecError(
                f"knots= names {column!r}, which is no variable of a smooth. "
                f"{suggest(column, bare) if bare else 'Leave it out.'}"
            )
    for smooth in smooths:
        for variable, basis in zip(variables_of(smooth), bases_of(smooth), strict=True):
            column = names_in(variable)[0]
            if basis in CYCLIC_BASES and is_numeric(data[column]):
                yield from _joined_ends(smooth, variable, model, data[column])


def _joined_ends(
    smooth: Expression, variable: Expression, model: Model, series: pd.Series
) -> Iterator[Note]:
    """Without knots, mgcv takes the least and the greatest value for one point of the cycle."""
    values, column = np.unique(numbers(series)), str(series.name)
    if not isinstance(variable, Name):
        advice = f"Compute {variable} as a column, and give the ends of its cycle in knots=."
        yield "data", f"{smooth} joins its least and greatest values as one point. {advice}"
        return
    knots = (model.knots or {}).get(column)
    low, high = (min(knots), max(knots)) if knots else (values[0], values[-1])
    few = 2 < len(values) <= FEW_VALUES
    # A cycle may be counted from 0 to its length, but not from 1.
    if knots and not (few and low == values[0] == 1 and high == values[-1]):
        return
    half = np.diff(values).min(initial=np.inf) / 2
    ends = f"{label(float(low - half))}, {label(float(high + half))}" if few else "start, end"
    yield (
        "data" if few else "info",
        f"{smooth} joins {column} {label(float(low))} to {label(float(high))} as one point, so "
        f"they get the same effect. Give the ends of the whole cycle, as in "
        f"knots={{{column!r}: [{ends}]}}.",
    )
