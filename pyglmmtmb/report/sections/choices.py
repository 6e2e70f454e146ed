"""How the records, the covariates of targeting and the terms were chosen."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents
from ..extras import Extra
from ..plots import records
from ..privacy import FEWEST


def core_fleet(contents: Contents, extra: Extra) -> Blocks:
    found, chosen = extra.result, extra.plot.get("chosen")
    # What is not kept is the share of the other vessels.
    others = (found["vessels"] / found["vessel_share"]).round() - found["vessels"]
    thin = ((found["vessels"] < FEWEST) | others.between(1, FEWEST - 1)) & bool(contents.privacy)
    rows = found[~thin].set_index(["records", "times"])
    if chosen is not None and tuple(chosen) in found[thin].set_index(["records", "times"]).index:
        chosen = None
    yield Block("heading", "The core fleet")
    caption = "What the core fleet would keep under other thresholds."
    if chosen is not None and tuple(chosen) in rows.index:
        row = rows.loc[tuple(chosen)]
        caption += " The chosen ones are ringed."
        yield Block(
            "text",
            f"The core fleet has {row['vessels']:,.0f} vessels, or {row['vessel_share']:.0%} "
            f"of all. They have {row['record_share']:.0%} of the records and "
            f"{row['catch_share']:.0%} of the catch.",
        )
    draw = partial(records.core_fleet, found[~thin], **{**extra.plot, "chosen": chosen})
    yield figure(draw, caption + contents.blanks(bool(thin.any())))


def associations(contents: Contents, extra: Extra) -> Blocks:
    yield Block("heading", "The choice of trips")
    caption = "Stephens and MacCall's regression of the indexed species' presence on the others'."
    yield table(extra.table, caption)
    caption = "The species that predict the indexed one, and the errors at each threshold."
    yield figure(partial(records.associations, extra.result, **extra.plot), caption)


def clusters(contents: Contents, extra: Extra) -> Blocks:
    found, shown = extra.result, extra.result.table
    if contents.privacy:
        # The model's own column of these clusters is surer than the labels of the rows.
        data, kind = contents.privacy.records, found.labels.dtype
        own = [data[column] for column in data if data[column].dtype == kind]
        labels = own[0] if own else found.labels.reindex(data.index)
        shown = shown[shown["cluster"].isin(labels[~contents.privacy.few(labels)])]
    yield Block("heading", "Targeting: clusters")
    caption = "The make-up of each cluster." + contents.blanks(len(shown) < len(found.table))
    yield figure(partial(records.clusters, replace(found, table=shown), **extra.plot), caption)
    caption = "The variance of the composition that each number of clusters explains."
    yield table(found.scree, caption, percent=["explained"], folded=True)


def components(contents: Contents, extra: Extra) -> Blocks:
    yield Block("heading", "Targeting: principal components")
    caption = "Each species' loading on the components of the composition."
    yield figure(partial(records.components, extra.result, **extra.plot), caption)


def selection(contents: Contents, extra: Extra) -> Blocks:
    facts, found = dict(extra.result.facts), extra.table.dropna(axis=1, how="all")
    if names := contents.names:
        found = found.assign(term=found["term"].map(names.formula).map(names.text))
        facts |= {k: names.text(names.formula(text)) for k, text in facts.items() if "~" in text}
    yield Block("facts", facts)
    yield notes(map(contents.safe, extra.result.messages))
    shares = ["deviance_explained", "change", *["gain"] * ("deviance" in facts["Criterion"])]
    yield table(
        found.assign(chosen=found["chosen"].map({True: "yes", False: ""})),
        "Each step's candidates, best first, with their gain and their mean change to the index.",
        percent=shares,
    )
