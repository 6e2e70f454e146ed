"""A fit's fixed terms, and Wald tests of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from ..errors import DataWarning, FitError, SpecError, suggest, warn
from ..records.turnover import Turnover, turnovers
from ..results.fit import Fit, need_fit
from ..results.tables import check_component, critical_value, student_df
from ..spec import options
from ..spec.smooths import SMOOTHS
from .gams import is_gam


def term_variables(fit: Fit, component: str = "cond") -> dict[str, frozenset[str]]:
    """The variables of each fixed term, in generated names. The intercept and smooths have none."""
    part = fit.estimates.parts[component]
    variables = [each["label"][0] for each in part.design["variables"]]
    terms = (term for term in part.terms if term not in part.gam.get("labels", ()))
    found = {t: frozenset(v for v in variables if f":{v}:" in f":{t}:") for t in terms}
    return {term: inside for term, inside in found.items() if inside}


def turnover_terms(fit: Fit, component: str = "cond") -> dict[str, Turnover]:
    """The fixed terms that turnover= added, in generated names."""
    return {
        term: each
        for term in term_variables(fit, component)
        for each in turnovers(fit.model)
        if [v.column for v in fit.encoding.variables_in(term)] == [each.column]
    }


def outermost_terms(fit: Fit, component: str = "cond") -> list[str]:
    """The terms that are inside no interaction."""
    terms = term_variables(fit, component)
    return [t for t, inside in terms.items() if not any(inside < other for other in terms.values())]


def wald(
    fit: Fit,
    terms: str | Sequence[str] | None = None,
    *,
    df: float | None = None,
    component: str = "cond",
) -> pd.DataFrame:
    """Test that all k coefficients b of a term are zero: statistic = b' V^-1 b, with no refit.

    So it is valid on a REML or PQL fit. The p-value is chi-squared on k or, if the denominator's
    `df` is given (or known, as in lm), from F = statistic / k. By default every term is tested
    that is inside no interaction; the test of any other holds at the baseline levels only.
    """
    need_fit(fit, "pg.wald")
    if not fit.converged:
        raise FitError("The fit did not converge, so it has no tests. Simplify the model.")
    found, relabel = fit.estimates, fit.encoding.relabel
    known = term_variables(fit, check_component(fit, component))
    critical_value(0.95, df)
    df = df or student_df(fit, component)

    def spelling(term: str) -> list[str]:
        return sorted(term.replace(" ", "").split(":"))

    chosen = outermost_terms(fit, component) if terms is None else []
    for name in options.names(terms, "terms"):
        matches = [term for term in known if spelling(relabel(term)) == spelling(name)]
        if not matches and is_gam(fit) and name.partition("(")[0].strip() in SMOOTHS:
            raise SpecError(
                f"A penalty shrinks the coefficients of {name}, so they have no plain Wald test. "
                "mgcv's test of each smooth is in fit.smooths()."
            )
        if not matches:
            raise SpecError(f"The fit has no term {name!r}. {suggest(name, map(relabel, known))}")
        chosen += matches
    rows, separated = [], found.parts[component].design.get("separated", ())
    owners = list(zip(found.positions(component), found.parts[component].terms, strict=True))
    for term in chosen:
        at = [where for where, owner in owners if owner == term and found.status[where] == "free"]
        V = found.covariance.V[np.ix_(at, at)]
        se, k = np.sqrt(np.diag(V)), len(at)
        z = found.values[at] / se
        statistic = z @ np.linalg.solve(V / np.outer(se, se), z) if k else np.nan
        runs = term in found.parts[component].design.get("separating", ())
        if runs or any(known[term] <= set(cells["variables"]) for cells in separated):
            warn(
                f"{relabel(term)} has a level whose estimate is infinite, as when every catch is "
                "zero, so it has no Wald test. Use pg.drop_terms.",
                DataWarning,
            )
            statistic = np.nan
        ratio = statistic / max(k, 1)
        p = scipy.special.fdtrc(k, df, ratio) if df else scipy.special.chdtrc(k, statistic)
        rows.append((relabel(term), k, statistic, ratio, df or np.inf, p))
    return pd.DataFrame(rows, columns=["term", "df", "statistic", "f", "df_resid", "p_value"])
