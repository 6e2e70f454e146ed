"""`Crosscheck`: the verdict on two fits, as data, as text and in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from ..results.summary import Shown, Summary
from .likelihood import Optimum

_MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Crosscheck(Shown):
    """Another fit's numbers against R's. It is true if they agree.

    table: a row for each pair, named as R would name it in the other fit's baselines: other_term,
        kind, fit, other, difference, se, other_se, difference_se, se_ratio and verdict.
    unmatched: the names, from either side, that should have had a partner and had none.
    omitted: all that was not compared: its term, side, reason, and whether it `fails` the check.
    findings, causes: what was found, in words, and a short code for each sentence.
    optimum: R's likelihood `at_fit` and `at_other`, and which is `better`. It is None unless the
        two differ and it could be had.
    """

    agrees: bool
    table: pd.DataFrame
    unmatched: list[str]
    omitted: pd.DataFrame
    findings: list[str]
    causes: list[str]
    optimum: Optimum | None
    facts: Mapping[str, str]

    def __bool__(self) -> bool:
        return self.agrees

    def summary(self) -> Summary:
        """The report. Of a long table it shows the pairs that are furthest apart."""
        table, title = self.table, "Differences, other less fit"
        if len(table) > _MOST_ROWS:
            ranked = table.assign(
                fails=~table["verdict"].str.startswith("agrees"), size=table["difference_se"].abs()
            )
            table = ranked.sort_values(["fails", "size"], ascending=False).head(_MOST_ROWS // 2)
            title += f" (the worst {len(table)} of {len(self.table):,}; all are in .table)"
        shown = table[["other_term", "fit", "other", "difference_se", "se_ratio", "verdict"]]
        shown = shown.round({"difference_se": 3, "se_ratio": 3})
        tables = {
            title: shown.assign(difference_se=shown["difference_se"] + 0.0),
            "Not compared": self.omitted.sort_values(
                "fails", ascending=False, kind="stable", ignore_index=True
            ),
        }
        tables = {name: each for name, each in tables.items() if len(each)}
        return Summary.of(self.facts, tables, self.findings, _MOST_ROWS)
