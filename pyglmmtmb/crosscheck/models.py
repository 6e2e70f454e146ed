"""Read a fitted model: another `Fit`, or a statsmodels result, which is never imported."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from ..comparison.gams import is_gam
from ..engines import ENGINES
from ..errors import SpecError
from ..results.fit import Fit
from ..results.tables import constant_dispersion
from .coding import coding_of
from .reported import Entry, Reported
from .spreads import spreads_of

_UNCONVERGED = "The other fit says that it did not converge."
_CONDITIONAL = (
    "MixedLM's standard errors are taken with the variances as known, as lme4's are. Those in its "
    "summary also carry the variances' error, and are larger."
)
# The family and link of statsmodels' classes that have no `family`.
_CLASSES = {
    **dict.fromkeys(("OLS", "WLS", "GLS", "MixedLM"), ("gaussian", "identity")),
    **dict.fromkeys(("Poisson", "ZeroInflatedPoisson"), ("poisson", "log")),
    "Logit": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
}


def dispersion_method(fit: Fit) -> Literal["Pearson", "likelihood"]:
    """Of a model with no random term, which on any other engine is glm's."""
    return "likelihood" if ENGINES[fit.engine].full_likelihood else "Pearson"


def from_fit(other: Fit) -> Reported:
    found, table = other.estimates, other.parameters
    entries = []
    for part in found.parts:
        if part == "disp" and constant_dispersion(other):
            continue
        for at, column in zip(found.positions(part), coding_of(other, part).columns, strict=True):
            estimate, se = table["estimate"].iloc[at], table["se"].iloc[at]
            free = found.status[at] == "free"
            entries.append(
                Entry(found.names[at], estimate, se, part=part, column=column, has_se=free)
            )
    for spread in spreads_of(other):
        if spread.kind != "correlation":
            form = next(iter(spread.forms.values()))
            entries.append(Entry(form.name, form.quoted(spread.value), coefficient=False))
    entries += _totals(None if math.isnan(other.loglik) else other.loglik, other.nobs)
    return Reported(
        f"{other.model.formula} ({other.family}, {other.engine})",
        tuple(entries),
        whole=True,
        reml=other.reml if found.blocks or other.reml else None,
        family=other.family,
        link=str(other.link),
        dispersion=None if found.blocks else dispersion_method(other),
        remarks=() if other.converged else (_UNCONVERGED,),
        gam=is_gam(other) if found.blocks else None,
    )


def _totals(loglik: float | None, nobs: float) -> list[Entry]:
    given = {"log-likelihood": loglik, "records": nobs}
    return [Entry(k, float(v), coefficient=False) for k, v in given.items() if v is not None]


def is_statsmodels(other: object) -> bool:
    return any(kind.__module__.startswith("statsmodels.") for kind in type(other).__mro__)


def from_statsmodels(result: Any) -> Reported:
    if not hasattr(result, "params") or not hasattr(result, "model"):
        raise SpecError(
            f"The statsmodels {type(result).__name__} is not a fitted result. Pass what .fit() "
            "returns."
        )
    model, kind = result.model, type(result.model).__name__
    estimates = np.asarray(result.params, dtype=float)
    if estimates.ndim != 1:
        raise SpecError(f"{kind} has several equations. Pass one of them as a table.")
    with np.errstate(invalid="ignore"):
        errors = np.asarray(getattr(result, "bse", estimates * np.nan), dtype=float)
    names = list(map(str, getattr(result.params, "index", model.exog_names)))
    mixed = kind == "MixedLM"
    count = model.k_fe if mixed else len(estimates)
    if len(names) < count:
        raise SpecError(f"{kind} does not name all its parameters. Pass them as a table.")
    if mixed:
        errors = _given_variances(result, count, errors)
    has_se = hasattr(result, "bse")
    entries = [Entry(names[at], estimates[at], errors[at], has_se=has_se) for at in range(count)]

    family, link = _CLASSES.get(kind, (None, None))
    if hasattr(model, "family"):
        family = type(model.family).__name__.lower().replace("negativebinomial", "nbinom2")
        link = type(model.family.link).__name__.lower().replace("inversepower", "inverse")
    scaled = family in ("gaussian", "gamma", "tweedie")
    if mixed:
        entries += _variances(result)
    if scaled:
        entries.append(Entry("scale", float(result.scale), coefficient=False))
    if family == "tweedie":
        entries.append(Entry("var_power", model.family.var_power, spelling="power"))
    if family == "nbinom2":
        entries.append(Entry("alpha", model.family.alpha, coefficient=False))
    # With a Pearson dispersion, each program puts a different one into the likelihood.
    comparable = not scaled or (family, link) == ("gaussian", "identity")
    loglik = _optional(result, "llf") if comparable and kind != "GEE" else None
    entries += _totals(loglik, len(model.endog))

    remarks = []
    status = getattr(result, "mle_retvals", None) or {}
    if not getattr(result, "converged", status.get("converged", True)):
        remarks.append(_UNCONVERGED)
    if (errors_by := getattr(result, "cov_type", "nonrobust")) != "nonrobust":
        remarks.append(f"The other fit's standard errors are {errors_by}; R's are the model's own.")
    return Reported(
        f"statsmodels {kind}",
        tuple(entries),
        whole=True,
        reml=bool(result.reml) if mixed else None,
        family=family,
        link=link,
        dispersion="Pearson" if scaled and not mixed else None,
        remarks=tuple(remarks),
        notes=(_CONDITIONAL,) if mixed else (),
        gam=False if mixed else None,
    )


def _given_variances(result: Any, count: int, joint: np.ndarray) -> np.ndarray:
    """sqrt(diag((X' V^-1 X)^-1)), from the coefficients' block of the information matrix."""
    try:
        information = np.linalg.inv(np.asarray(result.cov_params(), dtype=float))
        variances = np.diag(np.linalg.inv(information[:count, :count]))
    except np.linalg.LinAlgError:
        return joint
    return np.sqrt(variances) if (variances > 0).all() else joint


def _optional(result: Any, name: str) -> float | None:
    try:
        return float(getattr(result, name))
    except (AttributeError, NotImplementedError):
        return None


def _variances(result: Any) -> Iterator[Entry]:
    """From `cov_re` and `vcomp`. Those in `params` are divided by the residual variance."""
    model, sigma = result.model, np.asarray(result.cov_re, dtype=float)
    names = list(model.data.exog_re_names or ())
    for i, j in itertools.combinations_with_replacement(range(model.k_re), 2):
        name = f"{names[i]} Var" if i == j else f"{names[i]} x {names[j]} Cov"
        yield Entry(name, sigma[i, j], coefficient=False, groups=model.n_groups)
    for at, name in enumerate(model.exog_vc.names):
        used = sum(int((abs(Z).sum(axis=0) > 0).sum()) for Z in model.exog_vc.mats[at])
        yield Entry(f"{name} Var", float(result.vcomp[at]), coefficient=False, groups=used)
