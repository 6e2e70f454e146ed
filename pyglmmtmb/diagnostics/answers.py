"""The questions put to an index, as rows of `pg.check`."""

from __future__ import annotations

from collections.abc import Iterator

from ..errors import Error
from ..indices.questions import Answer, Probe, ask
from ..indices.result import Index
from ..indices.standardise import plan_of
from ..results.fit import Fit
from .coverage import Finding, worst

# Each question with what it says when all is well. The last two depend on an index's keywords.
_OF_A_FIT = {
    "quantity": "The response is undone to the records' own values, and any offset is a plain log.",
    "tied to time": "No held column is tied to {time} so as to take trend away.",
    "free times": "Each part can follow each {time}, or the records do not need it to.",
    "turnover": "No random term was found to be tied to {time}.",
    "effort": "No part leaves out an effort that changes over {time}.",
}
_OF_AN_INDEX = {
    "held values": "The trend does not depend much on any value that was held.",
    "unit effort": "The index does not depend on the unit of effort.",
}


def index_findings(fit: Fit, time: str, index: Index | None) -> Iterator[Finding]:
    if index is not None:
        answers = [Answer(*row) for row in index.sensitivity.itertuples(index=False)]
    else:
        # Any index of this fit would include the random terms of time itself.
        timed = [block.group for block in fit.estimates.blocks if time in block.grouping]
        try:
            answers = ask(Probe(plan_of(fit, time, random=timed, force=True)))
        except Error as error:
            yield Finding("index", "note", f"No index by {time} could be checked. {error}")
            return
    for question, otherwise in (_OF_A_FIT | (_OF_AN_INDEX if index else {})).items():
        flagged = (each for each in answers if each.question == question and each.flagged)
        found = (("warn", each.detail, each.advice) for each in flagged)
        yield worst(question, found, otherwise.format(time=time))
