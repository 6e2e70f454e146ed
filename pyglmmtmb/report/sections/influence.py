"""What each term does to the index."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...diagnostics.common import classes, fixed_terms
from ...diagnostics.influence import Distribution
from ...diagnostics.steps import Steps, steps_to
from ...diagnostics.trends import trends_about
from ...records.columns import is_numeric
from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents

MOST_TERMS, MOST_TRENDS = 8, 3


@contextlib.contextmanager
def steps(contents: Contents) -> Iterator[Callable[[Contents], Blocks]]:
    if isinstance(given := contents.steps, Steps):
        yield partial(_steps, given)
    elif given:
        with steps_to(contents.relative, contents.batch, lambda: contents.influence) as finish:
            yield lambda contents: _steps(finish(), contents)
    else:
        yield lambda contents: iter(())


def _steps(found: Steps, contents: Contents) -> Blocks:
    indices = {name: contents.privacy.index(each) for name, each in found.indices.items()}
    yield Block("heading", "Steps")
    yield figure(replace(found, indices=indices).plot, "The index as each term joins the model.")
    shares = ("r2", "deviance_explained", "change", "overall", "trend")
    shown = found.table.drop(columns=["overall", "trend"]).dropna(axis=1, how="all")
    caption = "Each step's fit, and its mean change to the index."
    if "deviance_explained" in shown and any(each.kind == "select" for each in contents.extras):
        caption += (
            " Deviance is by the final model's method and variance function, so its shares may "
            "differ from those of the selection."
        )
    yield table(shown, caption, percent=shares)
    yield notes(m for m in found.messages if m not in contents.index.messages)


def terms(contents: Contents) -> Blocks:
    index, found = contents.index, contents.influence
    yield Block("heading", "Terms")
    yield Block(
        "text",
        "The standardised series differs from the nominal one because fishing moved between "
        "vessels, places and seasons. An influence above 1 means that the records of that "
        "time came from better than average levels of a term, which raised the nominal value. "
        "The index takes that out."
        if len(found.table)
        else f"The model has no term with an influence apart from {index.time}.",
    )
    yield notes(found.messages)
    if not len(found.table):
        return
    annual = found.annual.copy()
    annual.loc[contents.privacy.hidden(annual.index.to_frame())] = np.nan
    shown = {name: _blanked(each, contents) for name, each in found.distributions.items()}
    whole, found = found.distributions, replace(found, annual=annual, distributions=shown)
    caption = "Overall influence, and its trend from one time to the next."
    yield table(found.table, caption, percent=("overall", "trend"))
    yield figure(found.plot, "The annual influence of each term.")
    for term in found.table.nlargest(MOST_TERMS, "overall")["term"]:
        if shown[term].counts.any(axis=None):
            caption = f"{term}: its effects, each time's share of records, and its influence."
            caption += contents.blanks(shown[term] is not whole[term])
            yield figure(partial(found.plot, term), caption)


def _blanked(found: Distribution, contents: Contents) -> Distribution:
    _, when = classes(contents.index.fit, contents.index.time)
    if not (hidden := contents.privacy.few(when, found.codes)).any():
        return found
    counts = found.counts.to_numpy(copy=True)
    counts[when[hidden], found.codes[hidden]] = 0
    kept = ~np.isin(np.arange(len(found.effects)), found.codes[contents.privacy.few(found.codes)])
    table = found.counts.where(counts > 0, 0).loc[:, kept]
    return replace(found, effects=found.effects[kept], counts=table)


def trends(contents: Contents) -> Blocks:
    index, fit, privacy = contents.index, contents.index.fit, contents.privacy
    if index.by or index.settings["part"] != "all":
        yield Block("text", "Implied trends are drawn only for one series of the whole mean.")
        return
    terms = [own for part in fit.estimates.parts for own in fixed_terms(fit, part).values()]
    timed = {index.time, *(column for own in terms if index.time in own for column in own)}
    factors = (v for v in fit.encoding.variables if v.role == "factor" and len(v.levels) <= 500)
    columns = dict.fromkeys(v.column for v in factors if v.column not in timed)
    # Places and vessels matter more here than seasons do, and seasons are usually numbered.
    grouping = {column for block in fit.estimates.blocks for column in block.grouping}
    chosen = sorted(columns, key=lambda c: c not in grouping and is_numeric(fit.data[str(c)]))
    chosen = [column for column in chosen if not privacy.few(index.time, column).all()]
    for at, column in enumerate(chosen[:MOST_TRENDS]):
        found = trends_about(contents.relative, fit.data[column])
        hidden = privacy.hidden(found.table[[index.time, column]])
        found = replace(found, table=found.table[~hidden], index=privacy.index(found.index))
        if at == 0:
            yield Block("heading", "Implied trends")
        caption = f"The trend that each {column} implies, against the index."
        yield figure(found.plot, caption + contents.blanks(bool(hidden.any())))
