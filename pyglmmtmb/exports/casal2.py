"""An index as Casal2's @observation blocks."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from ..errors import SpecError
from ..indices.result import Index
from ..spec import options
from .delimited import spell
from .series import PerSeries, assessed, comments, per_series, refuse, series_of

_TYPES = {"biomass": "biomass", "numbers": "abundance"}
# Labels, and the signs that combine categories. Nothing that starts a comment, line or block.
_LABELS = re.compile(r"[\w*][\w.+*=,: -]*", re.ASCII)


def casal2_text(
    index: Index,
    *,
    name: str,
    units: str,
    process_error: PerSeries[float],
    **subcommands: PerSeries[str] | None,
) -> str:
    """See `Index.to_casal2`."""
    kind = _TYPES[options.choice(units, "units", list(_TYPES))]
    owner, names = series_of(index)
    labels = _block_labels([f"{name} {each}" for each in names])
    own = {key: per_series(index, value, key) for key, value in subcommands.items()}
    table, years = assessed(index, process_error, "Casal2", logged=True)
    values = table["estimate"].to_numpy()
    with np.errstate(over="ignore"):
        cv = np.sqrt(np.expm1(table["log_se"].to_numpy() ** 2))
    refuse(index, np.isinf(cv), "has an error too large for a CV at {}. Look at pg.check(fit).")

    errors = "error_value is the CV, sqrt(exp(se^2) - 1), where se is that of ln(index){}."
    pairs = zip(labels, names, strict=True)
    key = [f"{label}: {', '.join(index.by)} {each}" for label, each in pairs if index.by]
    # These marks open and close a comment of several lines.
    lines = [
        re.sub(r"(?<=/)(?=\*)|(?<=\*)(?=/)", " ", c) for c in comments(index, table, errors, *key)
    ]
    for at, label in enumerate(labels):
        rows = [row for row in np.argsort(years) if owner[row] == at and not np.isnan(values[row])]
        if rows:
            lines += [
                *("", f"@observation {label}", f"type {kind}", "likelihood lognormal"),
                *(_subcommand(option, each[at]) for option, each in own.items()),
                "years " + " ".join(str(years[row]) for row in rows),
                *("# year obs error_value", "table obs"),
                *(" ".join(map(spell, (years[row], values[row], cv[row]))) for row in rows),
                "end_table",
            ]
    return "\n".join(lines) + "\n"


def _block_labels(names: list[str]) -> list[str]:
    """Letters, digits and underscores. If that makes two alike, all are numbered."""
    plain = [
        unicodedata.normalize("NFKD", each).encode("ascii", "ignore").decode() for each in names
    ]
    labels = ["_".join(re.findall("[A-Za-z0-9]+", each)) or "cpue" for each in plain]
    if len({label.lower() for label in labels}) == len(labels):
        return labels
    return [f"{label}_{at}" for at, label in enumerate(labels, 1)]


def _subcommand(option: str, value: object) -> str:
    """One that is left out stops Casal2, where an invented label might be the wrong one."""
    if value is None:
        return f"# {option}: add this line, with the label from your model"
    if not isinstance(value, str) or not _LABELS.fullmatch(value):
        raise SpecError(
            f"{option} must be text with the labels of your Casal2 model, such as 'summer' or "
            f"'male+female', not {value!r}."
        )
    return f"{option} {value}"
