"""`pg.check`: what is wrong with a fit, or with the records behind it, and what to do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from ..errors import Error, SpecError, listing
from ..indices.questions import Answer, Probe, ask
from ..indices.questions.bases import BASIS_SIZE
from ..indices.result import Index
from ..indices.standardise import plan_of
from ..records.turnover import reason_to_keep
from ..results.design import design_rows
from ..results.fit import Fit, need_fit
from ..results.smooth_terms import repeated, smooths_of, without_smooths
from ..results.summary import Shown, Summary
from ..results.tables import singular_groups
from .common import classes, guess_time, has_free_scale
from .coverage import Finding, coverage_findings, worst
from .smooths import smooth_findings
from .spatial import pattern_findings

HUGE_ERROR = 10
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


@dataclass(frozen=True, repr=False, eq=False)
class Checks(Shown):
    """`table` has check, verdict, detail and advice, and `time` is the column taken as time.

    A verdict is "pass"; "note", worth knowing; "warn", to be settled before the index is used;
    or "fail": the numbers are not to be used.
    """

    table: pd.DataFrame
    time: str | None
    guessed: bool

    @property
    def ok(self) -> bool:
        """Whether no check warns or fails."""
        return not self.table["verdict"].isin(["warn", "fail"]).any()

    def summary(self) -> Summary:
        counts = self.table["verdict"].value_counts()
        flagged = ", ".join(f"{counts[v]} {v}" for v in ("fail", "warn") if v in counts)
        facts = {"Checks": "ok" if self.ok else f"NOT ok ({flagged})"}
        if self.time:
            facts["Time"] = self.time + " (guessed: set it with time=)" * self.guessed
        head = Summary.of(facts, {})
        # Sentences read badly in aligned columns, and pandas would cut them short.
        rows = self.table.to_numpy().tolist()
        lines = (
            fill(f"{verdict:<5} {name}: {detail} {advice}", 100, subsequent_indent=" " * 6)
            for name, verdict, detail, advice in rows
        )
        shown = Summary("\n".join((head, "", *lines)))
        cells = (
            "".join(f'<{tag} style="text-align:left">{escape(text)}</{tag}>' for text in row)
            for tag, row in (("th", self.table.columns), *(("td", row) for row in rows))
        )
        shown.html = f"{head.html}<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
        return shown


def check(fit: Fit | Index | Error, time: str | None = None) -> Checks:
    """Check a fit's convergence, its errors, how well the records cover time, and its index.

    Given an index, it checks that index and its fit. Given a fit, it asks what would be wrong with
    any index of it, and leaves out what depends on the keywords of `pg.index`.
    Without `time`, it is the predictor that is named like a year or holds years, or else the
    first factor. A fit that did not converge is checked like any other, and so is the error that
    `pg.fit_many` leaves in place of a fit.
    """
    guessed = time is None
    if isinstance(fit, Error):
        findings = [Finding("fit", "fail", str(fit), "Mend that, and fit again.")]
        return Checks(pd.DataFrame(findings), time, False)
    index = None
    if isinstance(fit, Index):
        if time not in (None, fit.time):
            raise SpecError(f"This index is by {fit.time}. Leave time= out, or pass index.fit.")
        index, time, guessed = fit, fit.time, False
        fit = index.fit
    need_fit(fit, "pg.check")
    if time is None:
        time = guess_time(fit)
    else:
        classes(fit, time)
    findings = [*_convergence(fit), _variances(fit), _identified(fit), _errors(fit)]
    findings += coverage_findings(fit, time)
    answers, asked = _questions(fit, time, index) if time else ([], [])
    findings += smooth_findings(fit, time, index, _warnings(answers, BASIS_SIZE))
    findings += pattern_findings(fit, time)
    findings += asked
    table = pd.DataFrame(findings)
    table.loc[table["verdict"] == "pass", "advice"] = ""
    return Checks(table, time, guessed and time is not None)


def _convergence(fit: Fit) -> Iterator[Finding]:
    state = fit.convergence
    said = f" ({state.message})" if state.message and not state.optimiser else ""
    yield Finding(
        "optimiser",
        "pass" if state.optimiser else "fail",
        f"It {'finished' if state.optimiser else 'did not finish'}{said}.",
        "Raise control={'max_iter': ...}, try another optimizer, or simplify the model.",
    )
    yield Finding(
        "gradient",
        "pass" if state.step < 0.05 else "fail",
        f"The optimum is {state.step:.2g} standard errors away."
        if np.isfinite(state.step)
        else "The distance to the optimum could not be measured.",
        "Fit again with more iterations, or from other values with start=.",
    )
    yield Finding(
        "Hessian",
        "pass" if state.hessian else "fail",
        f"It is {'' if state.hessian else 'not '}positive definite.",
        "The data do not determine some parameter. Simplify the random terms or the zero part.",
    )


def _variances(fit: Fit) -> Finding:
    found = fit.estimates
    singular = singular_groups(found)
    named = zip(found.names, found.kinds, found.status, strict=True)
    held = [name for name, kind, status in named if status == "boundary" and kind != "theta"]
    faults = [f"A variance is zero, or a correlation is 1, for {listing(singular)}."] * bool(
        singular
    )
    faults += [f"The estimate of {listing(held)} is on a boundary."] * bool(held)
    return Finding(
        "singular variances",
        "warn" if faults else "pass",
        " ".join(faults) or "No variance or other parameter is on a boundary.",
        reason_to_keep(fit.model, singular)
        or "A simpler model fits as well. Remove that term, or choose a simpler family.",
    )


def _identified(fit: Fit) -> Finding:
    faults = [text for kind, text in fit.notes if kind == "unidentified"]
    return Finding(
        "identification",
        "warn" if faults else "pass",
        " ".join(faults) or "No term repeats another, and no covariate separates the records.",
    )


def _errors(fit: Fit) -> Finding:
    """An error is judged by how far it could move the predictor, so units do not matter."""
    found, table = fit.estimates, fit.parameters
    se = table["se"].to_numpy()
    reach = np.where(table["kind"] == "psi", se, 0.0)
    # A smooth's unpenalised columns can have huge errors that its other columns cancel.
    plain = without_smooths(fit) if smooths_of(fit) else fit
    for name, rows in design_rows(plain, fit.data, found.parts, ()).items():
        part, own = found.parts[name], found.positions(name)[: rows.X.shape[1]]
        if not len(own):
            continue
        span = (rows.X.max(axis=0) - rows.X.min(axis=0)).toarray().ravel()
        unit = 1.0
        if not has_free_scale(fit, name):
            finite = part.eta[np.isfinite(part.eta)]
            unit = float(np.std(found.y) if fit.link == "identity" else np.abs(finite).mean())
        # An intercept's error grows with a covariate's distance from zero, which is no fault.
        reach[own] = se[own] * (span if len(own) > 1 else np.maximum(span, 1)) / (unit or 1.0)
    for smooth in smooths_of(fit):
        reach[(np.abs(repeated(fit, smooth)) > 1e-9).any(axis=1)] = 0
    lacking = table.index[(table["status"] == "free") & ~np.isfinite(se)]
    huge = [
        f"{table.index[at]} ({se[at]:.3g})" for at in np.flatnonzero(reach > HUGE_ERROR).tolist()
    ]
    faults = [f"There is none for {listing(lacking)}."] * bool(len(lacking))
    faults += [f"They are huge for {listing(huge)}."] * bool(huge)
    return Finding(
        "standard errors",
        "fail" if len(lacking) else "warn" if huge else "pass",
        " ".join(faults) or "All are finite, and none is huge.",
        "The data hardly determine these. Pool thin levels, or remove a term that repeats another.",
    )


def _questions(fit: Fit, time: str, index: Index | None) -> tuple[list[Answer], list[Finding]]:
    """The answers to the questions that are put to an index, and what they come to."""
    if index is not None:
        answers = [Answer(*row) for row in index.sensitivity.itertuples(index=False)]
    else:
        # Any index of this fit would include the random terms of time itself.
        timed = [block.group for block in fit.estimates.blocks if time in block.grouping]
        try:
            answers = ask(Probe(plan_of(fit, time, random=timed, force=True)))
        except Error as error:
            return [], [Finding("index", "note", f"No index by {time} could be checked. {error}")]
    return answers, [
        worst(question, _warnings(answers, question), otherwise.format(time=time))
        for question, otherwise in (_OF_A_FIT | (_OF_AN_INDEX if index else {})).items()
    ]


def _warnings(answers: list[Answer], question: str) -> list[tuple[str, str, str]]:
    return [("warn", x.detail, x.advice) for x in answers if x.question == question and x.flagged]
