"""The records: how many, whose, and what became of the rest."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from ...errors import listing
from ...records.columns import label, level_codes, sorted_levels
from .. import fishery
from ..blocks import Block, Blocks, figure, table
from ..contents import Contents
from ..plots.activity import activity
from ..privacy import FEWEST


def totals(contents: Contents) -> Blocks:
    fit, time, vessel = contents.index.fit, contents.index.time, contents.vessel
    catch, effort = fishery.catch_and_effort(fit)
    catch = catch if contents.catch is None else contents.catch
    effort = effort if contents.effort is None else contents.effort
    given = fit.nobs + len(fit.dropped)
    fleet = "" if vessel is None else f", from {vessel.nunique():,} vessels"
    yield Block("text", f"The model was given {given:,} records, and used {fit.nobs:,}{fleet}.")

    found = fishery.by_time(fit, time, vessel, effort, catch)
    shown = contents.privacy.blank(found, [time])
    columns = {"vessel": vessel, "effort": effort, "catch": catch}
    known = [
        f"{what} is {x.name}" for what, x in columns.items() if x is not None and x.name != what
    ]
    zeros = fishery.zeros_in(fit, catch)
    if zeros is not None and zeros.name != getattr(catch, "name", None):
        known.append(f"zeros are those of {zeros.name}")
    caption = f"The fitted records by {time}" + f": {listing(known)}" * bool(known) + "."
    caption += " Each counts once, whatever its weight." * fit.estimates.weighted
    caption += contents.blanks(shown is not found)
    yield table(shown, caption, keys=[time], percent=["zeros"])
    if unknown := [what for what, values in columns.items() if values is None]:
        yield Block(
            "text",
            f"The model does not show which column is the {' or the '.join(unknown)}. To add "
            f"{'them' if unknown[1:] else 'it'} to the table, give the report "
            f"{listing(f'{what}=' for what in unknown)}.",
        )


def fleet(contents: Contents) -> Blocks:
    if (vessel := contents.vessel) is None or vessel.isna().all():
        return
    time, names = contents.index.time, sorted_levels(vessel)
    times = sorted_levels(contents.privacy.records[time])
    when, who = level_codes(contents.privacy.records[time], times), level_codes(vessel, names)
    known = who >= 0
    counts = np.zeros((len(names), len(times)), dtype=int)
    np.add.at(counts, (who[known], when[known]), 1)
    first, last = (counts > 0).argmax(axis=1), -(counts[:, ::-1] > 0).argmax(axis=1)
    columns = pd.Index(times, name=time)
    if not contents.privacy:
        frame = pd.DataFrame(counts, pd.Index(names, name=vessel.name), columns)
        caption = f"Who fished when: each vessel's records by {time}, in order of arrival."
        yield figure(partial(activity, frame.iloc[np.lexsort((last, first))], "Records"), caption)
        return
    # Anyone who knows the fleet can tell a vessel by the years that it fished, under any name.
    cohort = _cohorts(first)
    hidden = contents.privacy.few(cohort[who], when) & known
    present = pd.DataFrame(counts > 0).groupby(cohort).sum().to_numpy()
    kept = present * (present >= FEWEST)
    kept[cohort[who[hidden]], when[hidden]] = 0
    spans = pd.Series(first).groupby(cohort).agg(["min", "max"]).to_numpy()
    labels = [" to ".join(label(times[at]) for at in dict.fromkeys(span)) for span in spans]
    frame = pd.DataFrame(kept, pd.Index(labels, name=f"First {time}"), columns)
    if kept.any():
        caption = f"Who fished when: the vessels of each {time}, by the {time} of their arrival."
        caption += contents.blanks(bool((kept != present).any()))
        yield figure(partial(activity, frame[kept.any(axis=1)], "Vessels"), caption)


def _cohorts(first: np.ndarray) -> np.ndarray:
    """Each vessel's cohort. Times of arrival are joined until a cohort has enough to be shown."""
    cohort, waiting, number = np.zeros(first.max() + 1, dtype=int), 0, 0
    for at, arrivals in enumerate(np.bincount(first)):
        cohort[at], waiting = number, waiting + arrivals
        if waiting >= FEWEST:
            waiting, number = 0, number + 1
    return np.minimum(cohort, max(number - 1, 0))[first]


def audit(contents: Contents) -> Blocks:
    if contents.reading is not None:
        yield table(contents.reading, "What was skipped, blanked or assumed in reading the file.")
    if contents.audit is not None:
        yield table(contents.audit, "The joins, filters and merges, in order.")
    counts = contents.index.fit.dropped["reason"].value_counts().rename("records")
    yield table(counts.reset_index(), "Records that the model could not use.")
