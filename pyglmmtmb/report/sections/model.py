"""The fit, and its checks."""

from __future__ import annotations

import pandas as pd

from ...diagnostics.common import fixed_terms
from ...errors import listing
from ...records.columns import label
from ...results.summary import Summary, facts_of
from ..blocks import Block, Blocks, notes, table
from ..contents import Contents
from ..privacy import FEWEST, in_no_order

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
        Summary.of(index.facts, {"": index.table}, [*map(in_no_order, index.messages)]),
        Summary.of(
            facts, {k: v for k, v in tables.items() if len(v)}, [*map(in_no_order, messages)]
        ),
    )
    return "\n\n".join(parts)


def _summary(contents: Contents) -> tuple[dict[str, str], dict[str, pd.DataFrame], list[str]]:
    fit, secret = contents.index.fit, contents.names.key if contents.names else {}
    facts, tables, withheld = facts_of(fit), {}, list[str]()
    if secret.keys() & fit.reference.keys():
        # The usual baseline is the first name in the alphabet.
        bases = (
            f"{k} = {'withheld' if k in secret else label(v)}" for k, v in fit.reference.items()
        )
        facts["Baselines"] = ", ".join(bases)
    for part, found in fit.estimates.parts.items():
        if any(block.part == part for block in fit.estimates.blocks):
            tables[f"Variance components{PARTS[part]}"] = fit.varcomp(part)
        if part != "disp" or fit.model.disp:
            thin = [term for term in fixed_terms(fit, part) if _is_thin(contents, term)]
            # With the intercept and the rest of its term, a blank coefficient can be worked out.
            terms = zip(fit.estimates.positions(part), found.terms, strict=True)
            gone = [
                fit.estimates.names[at] for at, t in terms if thin and t in (*thin, "(Intercept)")
            ]
            gone = [name.removeprefix(f"{part}~") for name in gone]
            tables[f"Fixed effects{PARTS[part]}"] = fit.fixef(part).drop(gone, errors="ignore")
            withheld += map(fit.encoding.relabel, thin)
    told = (
        f"The intercept and the coefficients of {listing(dict.fromkeys(withheld))} are withheld, "
        f"since some of their levels have fewer than {FEWEST} of {contents.privacy.columns}."
    )
    return facts, tables, [*fit.messages, *[told] * bool(withheld)]


def _is_thin(contents: Contents, term: str) -> bool:
    variables = contents.index.fit.encoding.variables_in(term)
    return bool(contents.privacy.few(*(v.column for v in variables if v.role != "number")).any())


def checks(contents: Contents) -> Blocks:
    found = contents.checks.table
    shown = found if (found["advice"] != "").any() else found.drop(columns="advice")
    yield table(shown, "The checks of the fit and the index.")
