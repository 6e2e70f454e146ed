"""The index, and the series that it is set against."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from ...comparison.candidates import compare
from ...diagnostics.revisions import revise
from ...errors import DataWarning, Error, warn
from ...indices.result import Index
from .. import plots
from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents


def plot(contents: Contents) -> Blocks:
    caption = "The standardised index, and the nominal series: the plain mean of the records."
    yield figure(contents.shown.plot, caption)


def values(contents: Contents) -> Blocks:
    index = contents.shown
    yield Block("facts", index.facts)
    shown = index.table.drop(columns=["link", "link_se"], errors="ignore")
    caption = f"The index.{contents.blanks(index is not contents.index)}"
    yield table(shown, caption, keys=(index.time, *index.by), percent=["cv", "far"])


def others(contents: Contents) -> Blocks:
    if not contents.others:
        return
    own = "This model" if "This model" not in contents.others else "This report's model"
    named = {own: contents.shown, **contents.others}
    yield table(_fits(named), "The candidate models. AIC is given only if it can be compared.")
    yield notes(f"{name}: {m}" for name, each in contents.others.items() for m in each.messages)
    yield figure(partial(plots.models, named, rescale=True), "The index of each model.")
    keys = [contents.index.time, *contents.index.by]
    if all([each.time, *each.by] == keys for each in named.values()):
        series = {name: each.table.set_index(keys)["estimate"] for name, each in named.items()}
        together = pd.concat(series, axis=1)
        common = together.where(together.notna().all(axis=1), axis=0)
        means = (
            common.groupby(keys[1:], observed=True).transform("mean") if keys[1:] else common.mean()
        )
        caption = "The index of each model, with a mean of 1 over the times that all have."
        yield table((together / means).reset_index(allow_duplicates=True), caption, keys=keys)


def _fits(named: Mapping[str, Index]) -> pd.DataFrame:
    fits = {name: each.fit for name, each in named.items()}
    rows = [(f.model.formula, str(f.model.family), f.nobs, f.df) for f in fits.values()]
    found = pd.DataFrame(rows, list(fits), ["formula", "family", "records", "df"])
    with suppress(Error):
        found = found.join(compare(fits)[["aic", "delta_aic"]])
    return found.rename_axis("model")


def previous(contents: Contents) -> Blocks:
    if contents.previous is None:
        return
    try:
        found = revise(contents.shown, contents.previous)
    except Error as error:
        # This is a fault in what was given, which the caller can mend.
        warn(f"The report leaves out the previous series. {error}", DataWarning)
        raise
    keys = (found.index.time, *found.index.by)
    found = replace(found, table=contents.privacy.blank(found.table, keys))
    yield Block("facts", found.facts)
    yield notes(found.messages)
    yield figure(found.plot, "This series, and the previous one rescaled to it.")
    yield table(found.table, "Both series.", keys=keys, percent=["change"], folded=True)
