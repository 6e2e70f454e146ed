"""Times along an axis, with lines that break where the fishery was closed."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...records.columns import as_numbers, label, level_codes
from ...spec.links import Floats
from .canvas import Axes, text


class Timeline:
    """The place of each time: its value if it has one, as 2004 and "2004/05" do, else its rank."""

    def __init__(self, *series: Iterable[Any]) -> None:
        distinct: dict[str, Any] = {}
        for times in series:
            for time in pd.Series(list(times)).drop_duplicates():
                distinct.setdefault(label(time), time)
        self.times = list(distinct.values())
        values = _values(self.times)
        # One series comes in the user's order, which may not be by value: months 11, 12, 1.
        own = len(pd.Series(list(series[0])).drop_duplicates())
        usable = values and len(set(values)) == len(values) and (np.diff(values[:own]) > 0).all()
        self.places = np.array(values if usable else range(len(self.times)), dtype=float)
        self.numeric = bool(usable and as_numbers(self.times))
        steps = np.diff(np.sort(self.places))
        whole = (self.places % 1 == 0).all()
        self.step = float((steps.min() if whole else np.median(steps)) if len(steps) else 1)

    def at(self, times: Iterable[Any]) -> Floats:
        return self.places[level_codes(pd.Series(list(times)), self.times)]

    def broken(self, times: Iterable[Any], values: Any) -> tuple[Floats, Floats]:
        """The points in order, with a NaN in each gap."""
        x = self.at(times)
        order = np.argsort(x)
        x, y = x[order], np.asarray(values, dtype=float)[order]
        gaps = np.flatnonzero(np.diff(x) > 1.5 * self.step) + 1
        return np.insert(x, gaps, x[gaps - 1] + self.step), np.insert(y, gaps, np.nan)

    def line(self, ax: Axes, times: Any, values: Any, *, shift: float = 0, **look: Any) -> None:
        x, y = self.broken(times, values)
        size = 4 if len(self.times) < 40 else 2.5
        look = {"marker": "o", "markersize": size, "linewidth": 1.4} | look
        ax.plot(x + shift * self.step, y, **look)

    def bars(
        self, ax: Axes, times: Any, rows: pd.DataFrame, *, shift: float = 0, **look: Any
    ) -> None:
        """Limits as bars, which unlike a band still show at a time that stands alone."""
        x = self.at(times) + shift * self.step
        lower, upper = (rows[end].to_numpy(dtype=float) for end in ("lower", "upper"))
        shown = np.isfinite(lower) & np.isfinite(upper)
        ax.vlines(x[shown], lower[shown], upper[shown], **({"linewidth": 1.1} | look))

    def mark(self, ax: Axes, which: str = "x", most: int = 10) -> None:
        """Set the axis' ticks and range."""
        from matplotlib import ticker

        axis = getattr(ax, f"{which}axis")
        if self.numeric:
            whole = bool((self.places % 1 == 0).all())
            axis.set_major_locator(
                ticker.MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
            )
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
        else:
            chosen = np.argsort(self.places)[:: -(-len(self.times) // (most + 2))]
            labels = [text(self.times[at], 20) for at in chosen]
            slanted = which == "x" and sum(map(len, labels)) > 5 * most
            turn = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
            axis.set_ticks(self.places[chosen], labels, **turn)
        ends = (self.places.min() - 0.6 * self.step, self.places.max() + 0.6 * self.step)
        ax.set(**{f"{which}lim": ends})


def _values(times: list[Any]) -> list[float] | None:
    if all(isinstance(time, pd.Period) for time in times):
        return [time.ordinal for time in times]
    if all(isinstance(time, datetime.date) for time in times):
        return [time.toordinal() / 365.25 for time in times]
    if numbers := as_numbers(times):
        return numbers
    years = [re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", str(time)) for time in times]
    return [float(year[0]) for year in years if year] if all(years) else None
