"""How a formula makes a factor of a column, and how that factor is coded."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import DataError, SpecError, suggest
from ..records.columns import label, level_codes
from ..records.encoding import Variable
from ..spec.expression import Call, Constant, Expression, Name, is_call
from ..spec.formula import relevel_arguments


def factor_column(node: Expression) -> str | None:
    """The column in factor(column), relevel(column, ref) or relevel(factor(column), ref)."""
    if not isinstance(node, Call):
        return None
    if node.function == "relevel":
        inner = relevel_arguments(node)[0]
        return inner.name if isinstance(inner, Name) else factor_column(inner)
    plain = is_call(node, "factor", "as.factor") and len(node.args) == 1
    return node.args[0].name if plain and isinstance(node.args[0], Name) else None


def relevelled(variable: Variable, node: Call) -> int:
    """The level, from 1, that relevel() names. As in R, a small number is a position."""
    given = relevel_arguments(node)[1]
    if not isinstance(given, Constant) or len(given.values) != 1:
        raise SpecError(f'In {node}, put the baseline in quotes, as in relevel(area, "West").')
    ref = given.values[0]
    if not isinstance(ref, str | bool) and ref in range(1, len(variable.levels) + 1):
        return int(ref)
    return int(coding(variable, "treatment", ref)["base"])


def coding(variable: Variable, kind: Any, baseline: Any) -> dict[str, Any]:
    if not isinstance(kind, str):
        if len(kind) != len(variable.levels):
            raise SpecError(
                f"The contrasts of {variable.column} have {len(kind)} rows. Give one for each of "
                f"its {len(variable.levels)} levels, in order."
            )
        return {"kind": "matrix", "matrix": np.array(kind)}
    code = 0 if baseline is None else int(level_codes([baseline], variable.levels)[0])
    if code < 0:
        raise DataError(
            f"The reference level {baseline!r} is not among the records of {variable.column}. "
            f"{suggest(baseline, map(label, variable.levels))}"
        )
    return {"kind": kind, "base": code + 1}
