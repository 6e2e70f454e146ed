"""R's messages, in the user's own names and with the records that they are about."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..bridge.client import Wording
from .choosing import describe_rows
from .encoding import Encoding


def wording(encoding: Encoding, data: pd.DataFrame) -> Wording:
    def word(kind: str, text: str, rows: Sequence[int]) -> str:
        columns = dict.fromkeys(variable.column for variable in encoding.variables_in(text))
        where = describe_rows(data, rows, [c for c in columns if c in data]) if rows else ""
        if kind != "undefined":
            return encoding.relabel(text.replace("{rows}", "\0")).replace("\0", where)
        advice = "Correct or remove those records."
        if text.startswith("log"):
            advice = (
                "A log needs values above zero. Remove records with zero or negative effort. For "
                "zero catches use family='tweedie' or a delta family, or add a constant: "
                "log(cpue + 0.1)."
            )
        elif text.startswith("cut("):
            advice = (
                "Those values lie outside its classes. Add include.lowest = TRUE if they are on "
                "the first break, or give breaks that cover them, as in c(-Inf, 200, Inf)."
            )
        elif "/" in text:
            advice = "That is a division by zero: remove the records with zero effort."
        return f"{encoding.relabel(text)} has no finite value{where}. {advice}"

    return word
