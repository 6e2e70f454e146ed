"""Pair each of the other fit's numbers with the fit's, and judge the difference."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..comparison.gams import is_gam, is_restricted, smooth_columns
from ..comparison.nesting import REML_PARTS
from ..results.fit import Fit
from ..results.tables import constant_dispersion
from ..spec.smooths import SMOOTHS
from .basis import Basis, rebase
from .coding import Coding, Column, coding_of
from .halves import likelihood_totals, record_totals
from .limits import short_of_limits
from .reported import (
    NO_LIKELIHOOD,
    NOT_FINITE,
    OF_A_SMOOTH,
    OTHER_LIKELIHOOD,
    UNREAD,
    Entry,
    Omission,
    Reported,
)
from .spelling import Speller, count_from_one, split_part, words
from .spreads import Form, Spread, find_spread, spreads_of

# Names of the log-likelihood, with what it is multiplied by.
_LIKELIHOODS = {
    **dict.fromkeys(("loglik", "loglikelihood", "log-likelihood", "llf", "ll", "logl"), 1),
    **dict.fromkeys(("logrestricted-likelihood", "remlloglikelihood", "fullloglikelihood"), 1),
    **dict.fromkeys(("nll", "-loglik", "negativeloglikelihood", "negativelog-likelihood"), -1),
    **dict.fromkeys(("-2loglik", "-2loglikelihood", "-2log-likelihood", "-2logl", "-2ll"), -2),
    **dict.fromkeys(("-2resloglikelihood", "remlcriterion", "remlcrit"), -2),
}
TOTALS = ("likelihood", "count")
_COUNTS = ("records", "nobs", "n", "observations", "noobservations", "numberofobs")
# As mgcv names them, s(depth).3, and as a fit names the unpenalised ones, s(depth)1.
_OF_SMOOTH = re.compile(rf"(\w+~)?({'|'.join(SMOOTHS)})\(.*\).*\d")
_SCORES = ("aic", "aicc", "bic", "deviance", "df", "dfresid", "dfresidual")


@dataclass(frozen=True)
class Rules:
    """The options of `crosscheck`, checked."""

    tolerance: float
    se_tolerance: float
    loglik_tolerance: float
    partial: bool
    component: str | None
    reference: Mapping[str, str]
    ignore: Collection[str]


@dataclass(frozen=True)
class Row:
    """One pair. `distance` is other - fit in standard errors, and `slack` how much of that the
    other's rounding can account for. A likelihood's or a count's are in its own units."""

    term: str
    kind: str
    entry: Entry
    value: float
    se: float
    distance: float
    slack: float
    spread: Spread | None = None
    form: Form | None = None

    @property
    def se_ratio(self) -> float:
        return self.entry.se / self.se if self.se > 0 else math.nan

    @property
    def excess(self) -> float:
        """The distance that rounding cannot account for."""
        return max(abs(self.distance) - self.slack, 0) if math.isfinite(self.distance) else math.inf

    @property
    def se_excess(self) -> float:
        if self.kind != "coefficient":
            return 0.0
        if math.isnan(self.se_ratio):
            return math.inf if self.entry.has_se and self.se > 0 else 0.0
        return max(abs(self.se_ratio - 1) - self.entry.se_rounding / self.se, 0)

    def verdict(self, rules: Rules) -> str:
        limits = {"likelihood": rules.loglik_tolerance, "count": 0}
        limit = limits.get(self.kind, rules.tolerance)
        if self.excess > limit:
            return "differs"
        if self.se_excess > rules.se_tolerance:
            return "SE differs"
        return "agrees to rounding" if abs(self.distance) > limit else "agrees"


@dataclass
class Lineup:
    fit: Fit
    reported: Reported
    rules: Rules
    rows: list[Row] = field(default_factory=list)
    omitted: list[Omission] = field(default_factory=list)
    bases: list[Basis] = field(default_factory=list)

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if not row.verdict(self.rules).startswith("agrees")]

    @property
    def parameters(self) -> list[Row]:
        return [row for row in self.rows if row.kind not in TOTALS]


def line_up(fit: Fit, reported: Reported, rules: Rules) -> Lineup:
    lineup, home = Lineup(fit, reported, rules), rules.component or "cond"
    codings = {part: coding_of(fit, part) for part in fit.estimates.parts}
    spellers = {part: Speller(coding) for part, coding in codings.items()}
    spreads = spreads_of(fit)
    coefficients: dict[str, dict[Column, Entry]] = {part: {} for part in codings}
    rows, totals = [], []
    texts = count_from_one([entry.text for entry in reported.entries])
    for entry, text in zip(reported.entries, texts, strict=True):
        part, columns = _columns(replace(entry, spelling=text), spellers, home)
        said = "".join(words(text))
        found = [] if columns or entry.column is not None else find_spread(entry, spreads, home)
        reason, fails = "", True
        if entry.name in rules.ignore:
            reason, fails = "ignored, as asked", False
        elif is_gam(fit) and _OF_SMOOTH.fullmatch(entry.name) and not found:
            reason, fails = OF_A_SMOOTH, False
        elif len(columns) > 1 or len(found) > 1:
            options = [codings[part].name(c) for c in columns] or [f.name for _, f in found]
            reason = f"could be {' or '.join(sorted(options))}"
        elif columns and columns <= coefficients[part].keys():
            reason = f"repeats {coefficients[part][next(iter(columns))].name}"
        elif columns:
            column = next(iter(columns))
            coefficients[part][column] = replace(entry, column=column)
        elif math.isnan(entry.estimate) and _has_value(fit, said, found):
            reason = NOT_FINITE
        elif math.isnan(entry.estimate) or (entry.placeholder and not found and entry.se == 0):
            reason, fails = "no value", False
        elif found:
            rows.append(_spread_row(entry, *found[0]))
        elif said in (*_LIKELIHOODS, *_COUNTS):
            totals.append((said, entry))
        elif said in _SCORES:
            reason, fails = "programs define it differently", False
        elif said == "scale" and entry.estimate == 1:
            reason, fails = "fixed at 1", False
        elif entry.aside:
            reason, fails = "a remark outside the table", False
        else:
            reason = "no such term in the fit"
        if reason:
            lineup.omitted.append(Omission(entry.name, "other", reason, fails, fails))

    for part, given in coefficients.items():
        if given or not (part == "disp" and constant_dispersion(fit)):
            basis = rebase(fit, part, codings[part], list(given.values()), rules.reference)
            lineup.bases.append(basis)
            lineup.omitted += short_of_limits(fit, basis)
            expected = bool(given) or part == home or (reported.whole and not rules.component)
            _add_coefficients(lineup, basis, expected)
    lineup.rows += rows
    lineup.omitted += _absent(lineup, spreads, bool(coefficients.get("disp")))
    for said, entry in totals:
        _add_total(lineup, said, entry)
    lineup.omitted += (
        Omission(name, "other", UNREAD, fails=name not in rules.ignore) for name in reported.unread
    )
    return lineup


def _has_value(fit: Fit, said: str, found: Sequence[tuple[Spread, Form]]) -> bool:
    """Whether R has this number. A correlation beside a variance of zero has no real value."""
    if found:
        return found[0][0].kind != "correlation" or found[0][0].unit < 1
    return said in _COUNTS or (said in _LIKELIHOODS and not math.isnan(fit.loglik))


def _columns(entry: Entry, spellers: Mapping[str, Speller], home: str) -> tuple[str, set[Column]]:
    """The part that an entry belongs to, and the columns that it can mean there."""
    part = entry.part or home
    if entry.coefficient is False:
        return part, set()
    if entry.column is not None:
        part = home if part == "cond" else part
        if part in spellers and _within(entry.column, spellers[part].coding):
            return part, {entry.column}
        return part, set()
    if part in spellers and (columns := spellers[part].columns(entry.text)):
        return part, columns
    named, rest = split_part(entry.text)
    if named is not None and named in spellers:
        return named, spellers[named].columns(rest)
    return part, set()


def _within(column: Column, coding: Coding) -> bool:
    return all(
        {level for level, _ in piece.weights} <= set(coding.factors.get(piece.variable, ()))
        if piece.weights
        else piece in coding.names
        for piece in column
    )


def _add_coefficients(lineup: Lineup, basis: Basis, expected: bool) -> None:
    lineup.omitted += basis.omitted
    rules, smooths = lineup.rules, smooth_columns(lineup.fit)
    for name, entry, value, se in zip(
        basis.names, basis.entries, basis.estimate, basis.se, strict=True
    ):
        if entry is None and name in smooths:
            lineup.omitted.append(Omission(name, "fit", OF_A_SMOOTH))
        elif entry is None and name in rules.ignore:
            lineup.omitted.append(Omission(name, "fit", "ignored, as asked"))
        elif entry is None:
            fails = expected and not rules.partial
            lineup.omitted.append(Omission(name, "fit", "not given", expected, fails))
        elif math.isnan(entry.estimate):
            lineup.omitted.append(Omission(name, "other", NOT_FINITE, True, True))
        else:
            # A coefficient that was held fixed has no error, and must simply be the same.
            unit = (
                se if se > 0 else entry.se if 0 < entry.se < math.inf else 1e-4 * (abs(value) or 1)
            )
            distance, slack = (entry.estimate - value) / unit, entry.rounding / unit
            lineup.rows.append(Row(name, "coefficient", entry, value, se, distance, slack))


def _spread_row(entry: Entry, spread: Spread, form: Form) -> Row:
    value, working = form.quoted(spread.value), form.working(entry.estimate)
    step = 1e-4 * spread.se
    se = abs(form.quoted(spread.value + step) - value) / 1e-4 if step > 0 else math.nan
    nearer = entry.estimate + math.copysign(entry.rounding, value - entry.estimate)
    slack = abs(form.working(nearer) - working) / spread.unit
    distance = math.copysign((working - spread.value) / spread.unit, entry.estimate - value)
    return Row(form.name, spread.kind, entry, value, se, distance, max(0, slack), spread, form)


def _absent(lineup: Lineup, spreads: Sequence[Spread], has_dispersion: bool) -> Iterator[Omission]:
    """A table may leave out variances. A fitted model that lacks one is a different model."""
    rules = lineup.rules
    given = {(r.spread.block, r.spread.cell, r.spread.parameter) for r in lineup.rows if r.spread}
    for spread in spreads:
        seen = (spread.block, spread.cell, spread.parameter) in given
        if seen or spread.kind == "correlation" or (spread.kind == "dispersion" and has_dispersion):
            continue
        expected = lineup.reported.whole and rules.component in (None, spread.part)
        expected = expected and spread.name not in rules.ignore
        yield Omission(spread.name, "fit", "not given", expected, expected and not rules.partial)


def _add_total(lineup: Lineup, said: str, entry: Entry) -> None:
    """Given with component=, a total may be that of the part or of the whole: the nearer counts."""
    fit, component = lineup.fit, lineup.rules.component
    if said in _COUNTS:
        count = min(record_totals(fit, component), key=lambda n: abs(entry.estimate - n))
        difference = entry.estimate - count
        lineup.rows.append(Row("records", "count", entry, count, math.nan, difference, 0))
    elif math.isnan(fit.loglik):
        # A fitted model reports its likelihood unasked.
        fails = not lineup.reported.whole
        lineup.omitted.append(Omission(entry.name, "other", NO_LIKELIHOOD, fails=fails))
    elif fit.estimates.blocks and lineup.reported.gam not in (None, is_gam(fit)):
        lineup.omitted.append(Omission(entry.name, "other", OTHER_LIKELIHOOD))
    else:
        times = _LIKELIHOODS[said]
        moved = REML_PARTS if is_restricted(fit) else ()
        shift = sum(b.log_jacobian for b in lineup.bases if b.part in moved)
        entry = replace(entry, estimate=entry.estimate / times, se=math.nan)
        values = (each + shift for each in likelihood_totals(fit, component))
        value = min(values, key=lambda each: abs(entry.estimate - each))
        # Printed to two decimals among estimates printed to five, it has a rounding of its own.
        decimals = len(f"{entry.estimate * times:.15g}".partition(".")[2])
        slack = max(entry.rounding, 10.0**-decimals / 2 if decimals else 0) / abs(times)
        distance = entry.estimate - value
        lineup.rows.append(
            Row("log-likelihood", "likelihood", entry, value, math.nan, distance, slack)
        )
