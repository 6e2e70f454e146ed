"""`pyglmmtmb demo`: the whole job on a simulated logbook, set against the truth."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from ..analysis.run import Results
from ..analysis.schema import checked
from ..exports.delimited import csv_text
from .work import carry_out

FORMULA = "catch ~ year + month + area + depth + offset(log(hooks)) + (1|vessel)"


def demonstrate(out: Path | None) -> None:
    document = {
        "title": "A simulated longline fishery",
        "data": {"simulate": {}},
        "model": {
            "formula": FORMULA,
            "family": "tweedie",
            "factors": ["year", "month"],
            "turnover": {"vessel": "year"},
        },
        "index": {"time": "year", "relative_to": "mean"},
    }
    carry_out(
        checked(document, "the demo", Path()),
        out,
        show=_against_the_truth,
        extras=lambda results: {"simulated_logbook.csv": csv_text(results.source)},
    )


def _against_the_truth(results: Results) -> str:
    table = results.index.table[["year", "estimate", "cv", "lower", "upper", "nominal"]]
    table = table.rename(columns={"estimate": "index"})
    table["truth"] = table["year"].map(results.source.attrs["truth"])

    def change(series: pd.Series) -> str:
        return f"{series.iloc[-3:].mean() / series.iloc[:3].mean() - 1:+.0%}"

    return (
        "The index of a simulated longline fishery, each series scaled to mean 1:\n\n"
        f"{table.to_string(index=False, float_format='{:.3f}'.format)}\n\n"
        f"From the first three years to the last three: truth {change(table['truth'])}, "
        f"index {change(table['index'])}, nominal {change(table['nominal'])}.\n"
        "Better vessels entered late, which hides the decline from the nominal catch rate.\n"
    )
