"""The fit, and its checks."""

from __future__ import annotations

from functools import partial

import pandas as pd

from ...diagnostics.common import fixed_terms
from ...errors import listing
from ...records.columns import label
from ...results.fit import Fit
from ...results.smooth_terms import smooths_of
from ...results.smooths import smooth_table
from ...results.summary import Summary, facts_of
from ..blocks import Block, Blocks, figure, notes, table
from ..contents import Contents
from ..extras import Extra
from ..plots.predictions import predictions
from ..plots.smooths import smooths
from ..privacy import FEWEST, in_no_order
from ..privacy.pseudonyms import PSEUDONYM

PARTS = {
    "cond": "",
    "zi": " of zero inflation",
    "disp": " of dispersion",
    "presence": " of encounter",
}


def summary(contents: Contents) -> Blocks:
    facts, tables, messages = _summary(contents)
    yield Block("facts", facts)
    yield notes(messages)
    for caption, frame in tables.items():
        yield table(frame, f"{caption}.", folded=caption.startswith("Fixed"))


def as_text(contents: Contents) -> str:
    """The index and the fit as text, with no more than the report shows."""
    index = contents.shown
    facts, tables, messages = _summary(contents)
    parts = (
        (index.facts, {"": index.table}, index.messages),
        (facts, {name: frame for name, frame in tables.items() if len(frame)}, messages),
    )
    return "\n\n".join(
        Summary.of({k: in_no_order(v) for k, v in said.items()}, own, [*map(in_no_order, told)])
        for said, own, told in parts
    )


def _summary(contents: Contents) -> tuple[dict[str, str], dict[str, pd.DataFrame], list[str]]:
    fit, secret = contents.index.fit, contents.names.key if contents.names else {}
    facts, tables, withheld = facts_of(fit), dict[str, pd.DataFrame](), list[str]()
    if secret.keys() & fit.reference.keys():
        # The usual baseline is the first name in the alphabet.
        bases = (
            f"{k} = {'withheld' if k in secret else label(v)}" for k, v in fit.reference.items()
        )
        facts["Baselines"] = ", ".join(bases)
    for part, found in fit.estimates.parts.items():
        tables |= {f"{name}{PARTS[part]}": own for name, own in _structure(fit, part).items()}
        if part != "disp" or fit.model.disp:
            thin = [term for term in fixed_terms(fit, part) if _is_thin(contents, term)]
            # With the intercept and the rest of its term, a blank coefficient can be worked out.
            pairs = zip(fit.estimates.positions(part), found.terms, strict=True)
            gone = [
                fit.estimates.names[at] for at, t in pairs if thin and t in (*thin, "(Intercept)")
            ]
            gone = [name.removeprefix(f"{part}~") for name in gone]
            tables[f"Fixed effects{PARTS[part]}"] = fit.fixef(part).drop(gone, errors="ignore")
            withheld += map(fit.encoding.relabel, thin)
    for name, frame in tables.items():
        # Such a row is one vessel's, and its place is that of the vessel's real name.
        terms = frame.get("term", frame.index)
        tables[name] = frame[[not PSEUDONYM.search(str(term)) for term in terms]]
    told = (
        f"The intercept and the coefficients of {listing(dict.fromkeys(withheld))} are withheld, "
        f"since some of their levels have fewer than {FEWEST} of {contents.privacy.columns}."
    )
    return facts, tables, [*fit.messages, *[told] * bool(withheld)]


def _structure(fit: Fit, part: str) -> dict[str, pd.DataFrame]:
    """A part's smooths, fields and random terms."""
    whole = {"Smooths": smooth_table(fit), "Spatial fields": fit.fields()}
    tables = {
        name: frame[frame["component"] == part].drop(columns="component").reset_index(drop=True)
        for name, frame in whole.items()
    }
    blocks = [block for block in fit.estimates.blocks if block.part == part]
    if not all(block.in_mean for block in blocks):
        found = fit.varcomp(part)
        if above := [block.group for block in blocks if block.in_mean]:
            found = found[~found["group"].isin(above)].drop(columns="percent")
        tables["Variance components"] = found
    return tables


def curves(contents: Contents) -> Blocks:
    fit, privacy = contents.index.fit, contents.privacy
    every = smooths_of(fit)
    for (part, term), smooth in {(each.part, each.term): each for each in every}.items():
        factors = [column for column in smooth.columns if column not in smooth.axes]
        # A surface is blank far from the records, so its outline is theirs.
        if privacy and (
            smooth.axes[1:]
            or any(map(privacy.describes_owners, smooth.axes))
            or privacy.few(*filter(fit.encoding.factor, factors)).any()
        ):
            continue
        draw = partial(smooths, fit, term, component=part, records=not privacy)
        yield figure(draw, f"The smooth {term}{PARTS[part]}, on the link scale.")


def r2(contents: Contents, extra: Extra) -> Blocks:
    caption = "Nakagawa's R² of the fixed terms (marginal) and of all terms, with their variances."
    yield table(extra.table, caption, percent=["marginal", "conditional"])


def icc(contents: Contents, extra: Extra) -> Blocks:
    caption = (
        "The intraclass correlation, without the fixed terms' variance (adjusted) and with it."
    )
    yield table(extra.table, caption, percent=["adjusted", "unadjusted"])


def new_records(contents: Contents, extra: Extra) -> Blocks:
    if contents.privacy:
        yield Block("text", "They are withheld, since each may be that of a single vessel.")
        return
    caption = "Predictions for the new records, with their limits."
    yield figure(partial(predictions, extra.result, **extra.plot), caption)
    given = ["record", *contents.index.fit.data.columns]
    shown = extra.table.filter([*given, "estimate", "se", "lower", "upper"])
    yield table(
        shown, caption, keys=[c for c in given if c in shown and shown[c].dtype.kind != "f"]
    )


def _is_thin(contents: Contents, term: str) -> bool:
    variables = contents.index.fit.encoding.variables_in(term)
    return bool(contents.privacy.few(*(v.column for v in variables if v.role != "number")).any())


def checks(contents: Contents) -> Blocks:
    found = contents.checks.table
    shown = found.drop(columns="advice").assign(detail=found["detail"] + " " + found["advice"])
    yield table(shown, "The checks of the fit and the index.")
