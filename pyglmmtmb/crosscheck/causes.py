"""Why two fits differ: each function tries one usual cause, and speaks only if it fits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..engines import ENGINES
from ..errors import Error, listing
from .conventions import like_with_like
from .likelihood import Optimum, refit
from .lineup import Lineup, Row, line_up

# A cause's code, for programs, and its sentence.
Finding = tuple[str, str]


def _misfit(lineup: Lineup) -> float:
    """The worst pair, as a multiple of the default tolerances."""
    return max((max(row.excess, row.se_excess) / 0.05 for row in lineup.rows), default=0.0)


def other_criterion(lineup: Lineup) -> tuple[Finding, bool] | None:
    """ML against REML. The two can lie within tolerance of each other, so the fit is made the
    other way whenever the numbers are not all but the same. Also says if that is all."""
    fit, stated = lineup.fit, lineup.reported.reml
    mixed = bool(fit.estimates.blocks)
    possible = ENGINES[fit.engine].full_likelihood or fit.estimates.route in ("lmer", "PQL")
    if stated == fit.reml or not mixed or not possible or not lineup.parameters:
        return None
    if stated is None and (lineup.reported.whole or _misfit(lineup) < 0.1):
        return None
    usual = fit.reml or fit.family == "gaussian"
    if stated is None and not usual and not lineup.failures:
        return None
    ours, theirs = ("REML", "ML") if fit.reml else ("ML", "REML")
    try:
        again, _ = like_with_like(refit(fit, reml=not fit.reml), lineup.reported, lineup.rules)
    except Error:
        again = lineup
    explains = again is not lineup and not again.failures
    if stated is None and not (explains and _misfit(again) < _misfit(lineup) / 3):
        return None
    outcome = "agrees with it" if explains else "still differs from it, so there is another cause"
    return (
        "ml_vs_reml",
        f"The other fit is by {theirs} and this one by {ours}. Refitted with "
        f"reml={not fit.reml}, R {outcome}. Fit both the same way.",
    ), explains


def other_smoothing(lineup: Lineup) -> tuple[Finding, bool] | None:
    """A GAM that differs, and agrees once another method has chosen its smoothness."""
    fit = lineup.fit
    if not lineup.failures or not fit.estimates.blocks:
        return None
    ours = ENGINES[fit.engine].criterion(fit.model, reml=fit.reml)
    kept = {k: v for k, v in (fit.model.control or {}).items() if k != "discrete"}
    for name, method in {"GCV": "GCV.Cp", "REML": "REML", "ML": "ML"}.items():
        if name == ours:
            continue
        try:
            again = refit(fit, reml=None, control=kept | {"method": method})
        except Error:
            continue
        if not line_up(again, lineup.reported, lineup.rules).failures:
            return (
                "smoothing_method",
                f"This fit's smoothness was chosen by {ours}. Refitted with control={{'method': "
                f"{method!r}}}, R agrees with the other. gam's own default is GCV.",
            ), True
    return None


def usual_causes(lineup: Lineup) -> Iterator[Finding]:
    fit, reported = lineup.fit, lineup.reported
    if not lineup.rules.component:
        for what, ours, theirs in (
            ("family", fit.family, reported.family),
            ("link", str(fit.link), reported.link),
        ):
            if theirs and theirs != ours:
                yield what, f"The other fit's {what} is {theirs}, and this one's is {ours}."
    yield from (("other_fit", remark) for remark in reported.remarks)
    failures = lineup.failures
    for row in failures:
        if row.kind == "count":
            yield (
                "records",
                f"The other fit used {row.entry.estimate:,.0f} records and this one "
                f"{row.value:,.0f}. Compare the filters, and see fit.dropped.",
            )
        if row.spread and row.entry.groups not in (None, row.spread.groups):
            yield (
                "groups",
                f"{row.entry.name} has {row.entry.groups:,} effects in the other fit, and "
                f"{row.term} has {row.spread.groups:,}. One may be nested where the other is "
                "crossed: statsmodels nests every variance component in its groups.",
            )
    if not reported.whole:
        yield from _variance_scales(lineup, failures)
    coefficients = [row for row in lineup.rows if row.kind == "coefficient"]
    wrong = [row for row in coefficients if row.verdict(lineup.rules) == "differs"]
    if wrong:
        yield from _coefficient_scales(lineup, coefficients, wrong)
    elif any(row.kind == "coefficient" for row in failures):
        yield from _error_scales(lineup, coefficients)
    if failures and all(row.kind == "likelihood" for row in failures):
        yield _constant(failures[0], lineup.rules.loglik_tolerance)


def _close(row: Row, estimate: float, tolerance: float, stretch: float = 1) -> bool:
    """Whether the pair would agree if the other's number were `estimate`."""
    slack = abs(stretch) * row.entry.rounding
    if row.spread and row.form:
        nearest = estimate + float(np.clip(row.value - estimate, -slack, slack))
        return abs(row.form.working(nearest) - row.spread.value) <= tolerance * row.spread.unit
    return abs(estimate - row.value) <= tolerance * row.se + slack


def _variance_scales(lineup: Lineup, failures: Sequence[Row]) -> Iterator[Finding]:
    sigma = lineup.fit.family_params.get("sigma", math.nan)
    found: dict[Finding, list[str]] = {}
    for row in failures:
        x, is_sd = row.entry.estimate, row.term.rpartition("~")[2].startswith(("sd(", "sigma"))
        if not row.spread or not math.isfinite(x):
            continue
        trials = []
        if row.kind in ("variance", "dispersion") and x > 0:
            root = math.sqrt(x)
            trials.append(
                ("variance_vs_sd", "a variance where an SD is meant", root, 0.5 / root)
                if is_sd
                else (
                    "variance_vs_sd",
                    "a standard deviation where a variance is meant",
                    x * x,
                    2 * x,
                )
            )
        if row.kind in ("variance", "covariance"):
            scale = sigma if is_sd else sigma**2
            meaning = (
                "a ratio to the residual, as in statsmodels' params (cov_re and vcomp hold the "
                "variances), lme4's theta and Genstat's gammas"
            )
            trials.append(("relative_to_scale", meaning, x * scale, scale))
        if row.kind == "dispersion" and x > 0:
            meaning = "the reciprocal, as alpha is of theta and a dispersion is of a shape"
            trials.append(("reciprocal", meaning, 1 / x, x**-2))
        for code, meaning, estimate, stretch in trials:
            if _close(row, estimate, lineup.rules.tolerance, stretch):
                found.setdefault((code, meaning), []).append(row.entry.name)
                break
    for (code, meaning), names in found.items():
        yield code, f"For {listing(names)} the other fit gives {meaning}. Converted, it agrees."


def _coefficient_scales(
    lineup: Lineup, rows: Sequence[Row], wrong: Sequence[Row]
) -> Iterator[Finding]:
    tolerance = lineup.rules.tolerance
    theirs = np.array([row.entry.estimate for row in wrong])
    if not np.isfinite(theirs).all():
        return
    if [row.term for row in wrong] == ["(Intercept)"] and len(rows) > 1:
        shift = theirs[0] - wrong[0].value
        factor = f", a factor of {math.exp(shift):.4g} on a log scale" if abs(shift) < 50 else ""
        yield (
            "intercept",
            f"Of the coefficients only the intercept differs, by {shift:.4g}{factor}. Look at the "
            "units of the catch and the effort, the offset, and any centring of covariates.",
        )
        return
    if (theirs > 0).all() and all(
        _close(row, math.log(x), tolerance, 1 / x) for row, x in zip(wrong, theirs, strict=True)
    ):
        yield "exponentiated", "The other fit gives exp() of the coefficients that differ."
        return
    ours = np.array([row.value for row in wrong])
    weights = np.array([row.se**-2 if row.se > 0 else 0.0 for row in wrong])
    with np.errstate(all="ignore"):
        ratio = (weights * ours) @ theirs / ((weights * ours) @ ours)
    known = {-1.0: "the opposite sign", 1 / math.log(10): "logs to base 10", math.log(10): ""}
    known |= {10.0**power: "other units" for power in (-3, -2, -1, 1, 2, 3)}
    for factor_, meaning in (*known.items(), *([(ratio, "")] if len(wrong) > 2 else [])):
        pairs = zip(wrong, theirs, strict=True)
        if abs(factor_) > 0 and all(
            _close(r, x / factor_, tolerance, 1 / factor_) for r, x in pairs
        ):
            yield (
                "scaled",
                f"The other fit's {listing(row.term for row in wrong)} "
                f"{'is' if len(wrong) == 1 else 'are'} {factor_:.4g} times R's"
                f"{meaning and f', as from {meaning}'}. Look at the units and transforms.",
            )
            return
    moved = [
        f"its {row.entry.name} is R's {twin.term}"
        for row in wrong
        for twin in wrong
        if twin is not row and _close(twin, row.entry.estimate, tolerance / 5)
    ]
    if len(moved) >= max(len(wrong) - 1, 2) and len(wrong) <= 200:
        yield "labels", f"The other fit's labels look shifted or swapped: {listing(moved, 3)}."


def _error_scales(lineup: Lineup, rows: Sequence[Row]) -> Iterator[Finding]:
    rows = [row for row in rows if math.isfinite(row.se_ratio)]
    if not rows:
        return
    squared = (replace(row, entry=replace(row.entry, se=math.sqrt(row.entry.se))) for row in rows)
    if all(row.se_excess <= lineup.rules.se_tolerance for row in squared):
        yield "variance_vs_sd", "The other fit's standard errors are variances: take their roots."
        return
    ratios = np.array([row.se_ratio for row in rows])
    text = f"{ratios.min():.3g} to {ratios.max():.3g} times R's. Look for robust errors, or errors "
    text += "that ignore a random term"
    if len(rows) > 1 and np.ptp(ratios) < 0.02 * ratios.mean():
        text = f"all {ratios.mean():.3g} times R's, as from a dispersion "
        text += f"{ratios.mean() ** 2:.3g} times as large, or from weights on another scale"
    yield "standard_errors", f"The estimates agree, but the other's standard errors are {text}."


def _constant(row: Row, tolerance: float) -> Finding:
    for times, meaning in ((-1, "the negative log-likelihood"), (-2, "-2 log-likelihood")):
        if abs(row.entry.estimate / times - row.value) <= tolerance + row.slack:
            return "likelihood_constant", f"The other fit's {row.entry.name} is {meaning}."
    return (
        "likelihood_constant",
        f"The parameters agree, and the log-likelihoods differ by {row.distance:.3f}. One program "
        "leaves out a constant or approximates differently, so do not compare their AICs.",
    )


def describe_optimum(optimum: Optimum) -> Finding:
    gap = abs(optimum.at_fit - optimum.at_other)
    verdicts = {
        "fit": f"R's optimum is better, by {gap:.4g}. The other fit stopped short, or is of a "
        "different model or different records.",
        "other": f"The other's optimum is better, by {gap:.4g}. R stopped short, at a local "
        "optimum or at a value held by fix=: refit with start= at the other's values.",
        "neither": "Neither optimum is better: the likelihood cannot tell the two apart.",
    }
    rest = f" R chose {listing(optimum.estimated, 4)}." if optimum.estimated else ""
    return (
        "optimum",
        f"R's {optimum.criterion} is {optimum.at_fit:.3f} at its own estimates and "
        f"{optimum.at_other:.3f} at the other's.{rest} {verdicts[optimum.better]}",
    )
