"""An index as rows of a Stock Synthesis data file."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd

from ..errors import SpecError, listing
from ..indices.result import Index
from ..spec import options
from .delimited import spell
from .series import PerSeries, assessed, comments, months_of, per_series, series_of

_UNITS = {"numbers": 0, "biomass": 1}
# A higher code is the degrees of freedom of Student's t.
_DISTRIBUTIONS = {"normal": -1, "lognormal": 0, "bias_corrected": 1}


def ss3_text(
    index: Index,
    *,
    fleet: PerSeries[int],
    month: PerSeries[float],
    process_error: PerSeries[float],
    distribution: str | int,
    units: str | None,
    terminator: bool,
) -> str:
    """See `Index.to_ss3`."""
    code = _error_code(distribution)
    normal = code == _DISTRIBUTIONS["normal"]
    owner, names = series_of(index)
    fleets, months = _fleets(index, fleet), months_of(index, month)
    if len({(abs(f), round(m % 1000, 9)) for f, m in zip(fleets, months, strict=True)}) < len(
        names
    ):
        raise SpecError(
            "Stock Synthesis bars two observations of one fleet at one time. Give each of "
            f"{listing(names)} its own fleet or month."
        )
    table, years = assessed(index, process_error, "Stock Synthesis", logged=not normal)

    scale = "the index" if normal else "ln(index)"
    errors = f"se is the standard error of {scale}{{}}. It suits error distribution {code}."
    key = [
        f"Fleet {f}, month {m:g}: {', '.join(index.by)} {name}"
        for f, m, name in zip(fleets, months, names, strict=True)
        if index.by
    ]
    lines = comments(index, table, errors, *key)
    if units is not None:
        lines += _setup_rows(fleets, _UNITS[options.choice(units, "units", list(_UNITS))], code)
    lines.append("#_year month fleet observation se")
    values = table[["estimate", "se" if normal else "log_se"]].to_numpy()
    for row in np.lexsort((years, owner)):
        if not np.isnan(values[row, 0]):
            cells = (years[row], months[owner[row]], fleets[owner[row]], *values[row])
            lines.append(" ".join(map(spell, cells)))
    if options.flag(terminator, "terminator"):
        lines.append("-9999 0 0 0 0")
    return "\n".join(lines) + "\n"


def _error_code(distribution: str | int) -> int:
    if isinstance(distribution, str):
        return _DISTRIBUTIONS[options.choice(distribution, "distribution", list(_DISTRIBUTIONS))]
    if options.count(distribution, "distribution, as Student's df,") == 1:
        raise SpecError(
            "Stock Synthesis has no t with 1 degree of freedom: it reads 1 as the lognormal with "
            "bias correction. Give 2 or more, or distribution='bias_corrected'."
        )
    return int(distribution)


def _fleets(index: Index, given: PerSeries[int]) -> list[int]:
    fleets = per_series(index, given, "fleet")
    for each in fleets:
        if not isinstance(each, Integral) or isinstance(each, bool) or each == 0:
            raise SpecError(f"fleet must be a whole number other than 0, not {each!r}.")
    if pd.api.types.is_list_like(given):
        return fleets
    return [first + at * (1 if first > 0 else -1) for at, first in enumerate(fleets)]


def _setup_rows(fleets: list[int], unit: int, code: int) -> list[str]:
    """They are read by position, whatever their fleet number, so only 1, 2, ... can be live."""
    numbers = sorted({abs(fleet) for fleet in fleets})
    heading = "#_fleet units error_distribution sd_report"
    rows = [f"{number} {unit} {code} 0" for number in numbers]
    if numbers[-1] == len(numbers):
        return [heading, *rows]
    advice = (
        "# The model needs one setup row for each of its fleets, in order. Put these among them."
    )
    return [advice, heading, *(f"# {row}" for row in rows)]
