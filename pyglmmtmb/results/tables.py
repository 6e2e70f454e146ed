"""A fit's estimates as labelled tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..engines import ENGINES
from ..errors import SpecError, suggest
from ..records.columns import Integers, label
from ..spec import options
from ..spec.formula import ONE_VARIANCE_STRUCTURES
from ..spec.links import Floats
from .estimates import Block, Estimates
from .fitted import Fitted

# Families whose dispersion is a variance on the scale of the random effects, or nearly so.
_COMMENSURATE = ("gaussian", "gamma", "delta_gamma", "delta_lognormal")


def critical_value(level: float, df: float | None = None) -> float:
    tail = (1 + options.coverage(level)) / 2
    if df is not None and not (isinstance(df, int | float | np.number) and df > 0):
        raise SpecError(f"df= must be a number above zero, not {df!r}.")
    return float(scipy.special.ndtri(tail) if df is None else scipy.special.stdtrit(df, tail))


def wald_columns(estimate: Floats, se: Floats, level: float, df: float | None) -> dict[str, Floats]:
    """Estimates with their two-sided tests and limits: normal, or Student's t on `df`."""
    reach = critical_value(level, df) * se
    with np.errstate(all="ignore"):
        statistic = estimate / se
    below = -np.abs(statistic)
    tail = scipy.special.ndtr(below) if df is None else scipy.special.stdtr(df, below)
    tests = {"estimate": estimate, "se": se, "statistic": statistic, "p_value": 2 * tail}
    return tests | {"lower": estimate - reach, "upper": estimate + reach}


def check_component(fit: Fitted, component: str) -> str:
    if component not in fit.estimates.parts:
        raise SpecError(
            f"This fit has no component {component!r}. {suggest(component, fit.estimates.parts)}"
        )
    return component


def parameters(fit: Fitted) -> pd.DataFrame:
    found = fit.estimates
    return pd.DataFrame(
        {
            "kind": found.kinds,
            "estimate": np.where(found.are("aliased"), np.nan, found.values),
            "se": np.where(found.are("free"), np.sqrt(np.diag(found.covariance.V)), np.nan),
            "status": found.status,
        },
        index=pd.Index(found.names, name="parameter"),
    )


def _coefficients(fit: Fitted, component: str) -> tuple[Integers, pd.Index]:
    found = fit.estimates
    own = found.positions(check_component(fit, component))
    part = found.parts[component]
    # mgcv shows a smooth whole, and not by its coefficients.
    shown = [term not in part.gam.get("labels", ()) for term in part.terms]
    kept = own[~found.are("aliased")[own] & np.array(shown, dtype=bool)]
    prefix = "" if component == "cond" else f"{component}~"
    return kept, pd.Index([found.names[at].removeprefix(prefix) for at in kept], name="term")


def student_df(fit: Fitted, component: str) -> float | None:
    """The degrees of freedom where lm, glm and mgcv use Student's t: with an estimated scale."""
    found = fit.estimates
    if (given := found.parts[component].gam.get("student_df")) is not None:
        return float(given[0])
    if not ENGINES[fit.engine].residual_df or component != "cond" or "disp" not in found.parts:
        return None
    records = found.y > 0 if fit.model.traits.positive else np.isfinite(found.parts["cond"].eta)
    return int(records.sum()) - sum(found.status[at] == "free" for at in found.positions("cond"))


def fixed_effects(fit: Fitted, component: str, level: float) -> pd.DataFrame:
    kept, names = _coefficients(fit, component)
    estimate, se = fit.estimates.values[kept], parameters(fit)["se"].to_numpy()[kept]
    return pd.DataFrame(wald_columns(estimate, se, level, student_df(fit, component)), index=names)


def covariance(fit: Fitted, component: str | None) -> pd.DataFrame:
    found = fit.estimates
    if component is None:
        kept = np.flatnonzero(~found.are("aliased"))
        names = pd.Index([found.names[at] for at in kept], name="parameter")
    else:
        kept, names = _coefficients(fit, component)
    return pd.DataFrame(found.covariance.V[np.ix_(kept, kept)], index=names, columns=names)


def blocks_of(fit: Fitted, component: str) -> list[Block]:
    """The terms that have a variance, which mgcv's smooths do not."""
    check_component(fit, component)
    return [b for b in fit.estimates.blocks if b.part == component and b.structure != "smooth"]


def block_levels(fit: Fitted, block: Block) -> pd.DataFrame:
    """The user's values of the grouping columns, one row for each of the block's groups."""
    columns = {}
    for column, codes in zip(block.grouping, block.levels.T, strict=True):
        variable = fit.encoding.factor(column)
        assert variable is not None
        columns[column] = pd.Series(list(variable.levels)).take(codes).reset_index(drop=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(block.levels)))


def random_effects(fit: Fitted, component: str) -> pd.DataFrame:
    found = fit.estimates
    joint = found.covariance
    variances = joint.effect_variances() if ENGINES[fit.engine].joint_errors else joint.conditional
    frames = []
    for block in blocks_of(fit, component):
        groups = block_levels(fit, block)
        levels = pd.Series([":".join(map(label, row)) for row in groups.astype(object).to_numpy()])
        if len(block.grouping) == 1:
            levels = groups.iloc[:, 0].astype(object)
        d = len(block.names)
        frames.append(
            pd.DataFrame(
                {
                    "group": block.group,
                    "level": pd.Series(np.tile(levels.to_numpy(object), d), dtype=object),
                    "term": np.repeat(block.names, len(levels)),
                    "estimate": found.b[block.effects].reshape(-1, d).T.ravel(),
                    "se": np.sqrt(variances[block.effects]).reshape(-1, d).T.ravel(),
                }
            )
        )
    if not frames:
        return pd.DataFrame(columns=["group", "level", "term", "estimate", "se"])
    return pd.concat(frames, ignore_index=True).infer_objects()


def vanished(found: Estimates, block: Block) -> Floats:
    """For each effect, whether its variance is so small that no group's records move it."""
    variance = np.diag(block.sigma)
    if found.parts[block.part].gam:
        return found.are("boundary")[block.params]
    left = found.covariance.conditional[block.effects].reshape(-1, len(variance)).min(axis=0)
    none = left >= variance * (1 - 1e-3)
    shared = block.structure in (*ONE_VARIANCE_STRUCTURES, "propto", "equalto")
    return np.full_like(none, none.all()) if shared else none


def singular_groups(found: Estimates) -> list[str]:
    """The groups with an estimated variance of zero or a correlation of one."""
    singular = []
    for block in found.blocks:
        if block.is_smooth or found.are("fixed")[block.params].all():
            continue
        flat = bool(np.delete(vanished(found, block), block.held).any())
        if not flat and block.structure == "us" and len(block.names) > 1:
            # Judged against what the records can tell, since an uncentred slope has a
            # correlation near 1 with the intercept in any fit.
            flat = _information_rank(found, block) < len(block.names) - len(block.held)
        if flat:
            singular.append(block.group + ("" if block.part == "cond" else f" ({block.part})"))
    return list(dict.fromkeys(singular))


def _information_rank(found: Estimates, block: Block) -> int:
    """The directions in which the records narrow a group's effects: those of Sigma Z'WZ."""
    d, joint = len(block.names), found.covariance
    entries = joint.H[block.effects, block.effects].tocoo()
    own = entries.row // d == entries.col // d
    precision = np.zeros((d, d))
    np.add.at(precision, (entries.row[own] % d, entries.col[own] % d), entries.data[own])
    inverse = np.linalg.pinv(joint.loadings[block.effects, block.effects][:d, :d].toarray())
    gain = np.linalg.eigvals(inverse @ block.sigma @ inverse.T @ precision / len(block.levels))
    return int((gain.real > 1 + 1e-3).sum())


def constant_dispersion(fit: Fitted) -> tuple[int, float] | None:
    """The position and value of the dispersion coefficient, if it is the same for all records."""
    part = fit.estimates.parts.get("disp")
    varies = any(block.part == "disp" for block in fit.estimates.blocks)
    if part is None or part.terms != ("(Intercept)",) or varies or part.offset.any():
        return None
    at = int(fit.estimates.positions("disp")[0])
    return at, float(fit.estimates.values[at])


def typical_dispersion(fit: Fitted) -> float:
    """The records' mean variance against that at weight 1, where weights divide the variance."""
    return float(np.mean(fit.repeats / fit.estimates.weights))


def field_variance(fit: Fitted, block: Block) -> tuple[float, Floats]:
    """A field's variance, and its derivatives in its parameters; fields.R has the algebra.

    It is that of the Matern field, which the mesh approximates. Without a range there is no such
    field, and it is the variance among the vertices.
    """
    found, mesh = fit.estimates, fit.model.mesh
    assert mesh is not None
    if found.are("boundary")[block.params].any():
        among = (np.eye(len(block.names)) - 1 / len(block.names)).ravel() / len(block.names)
        return float(among @ block.sigma.ravel()), among @ block.jacobian
    scale, reach = found.values[block.params]
    variance = 2 / math.pi * mesh.area_per_vertex * math.exp(2 * (scale - reach))
    return variance, variance * np.array([2.0, -2.0])


def variance_components(fit: Fitted, component: str) -> pd.DataFrame:
    found, family = fit.estimates, fit.model.traits
    V = found.covariance.V
    rows: list[tuple[str, str, float, float]] = []
    for block in blocks_of(fit, component):
        d, gone = len(block.names), vanished(found, block)
        fixed = found.are("fixed")[block.params].all()
        for at in range(1 if block.structure in ONE_VARIANCE_STRUCTURES else d):
            variance, gradient = block.sigma[at, at], block.jacobian[at * (d + 1)]
            if block.is_field:
                variance, gradient = field_variance(fit, block)
            spread = gradient @ V[np.ix_(block.params, block.params)] @ gradient
            se = np.nan if gone[at] or fixed else np.sqrt(max(spread, 0))
            shared = block.structure in ONE_VARIANCE_STRUCTURES and d > 1
            term = block.structure if shared else block.names[at]
            rows.append((block.group, term, variance, se))
    counted = len(rows)
    fields = [block.group for block in blocks_of(fit, component) if block.is_field]
    if component == "cond" and "disp" in found.parts:
        variance = se = np.nan
        if constant := constant_dispersion(fit):
            at, value = constant
            variance = family.residual(math.exp(value))
            slope = family.residual(math.exp(value + 1e-6)) - family.residual(
                math.exp(value - 1e-6)
            )
            se = abs(slope) / 2e-6 * np.sqrt(V[at, at]) if found.status[at] == "free" else np.nan
        rows.append(("Residual", "", variance, se))
        counted += fit.family in _COMMENSURATE
    table = pd.DataFrame(rows, columns=["group", "term", "variance", "se"])
    table = table.astype({"variance": float, "se": float})
    weighted = np.where(table["group"] == "Residual", typical_dispersion(fit), 1)
    shares = (table["variance"] * weighted).iloc[:counted]
    # The variance of a field that is rougher than its mesh is not that among the records.
    shares = shares[~table["group"].iloc[:counted].isin(fields)]
    return table.assign(
        sd=np.sqrt(table["variance"]), percent=100 * shares / shares.sum(skipna=False)
    )


def covariance_matrices(fit: Fitted, component: str) -> dict[str, pd.DataFrame]:
    blocks = blocks_of(fit, component)
    matrices = {}
    for group in dict.fromkeys(block.group for block in blocks):
        mine = [block for block in blocks if block.group == group]
        names = [name for block in mine for name in block.names]
        sigma = scipy.linalg.block_diag(*(block.sigma for block in mine))
        matrices[group] = pd.DataFrame(sigma, index=names, columns=names)
    return matrices


def extra_parameters(fit: Fitted, working: Floats | None = None) -> dict[str, float]:
    """The family's parameters beyond mean and dispersion, on their natural scale."""
    if fit.model.power is not None:
        return {"power": fit.model.power}
    if working is None:
        working = fit.estimates.values[fit.estimates.positions("psi")]
    scales = fit.model.traits.extra.items()
    return {name: scale(x) for (name, scale), x in zip(scales, working.tolist(), strict=True)}


def family_parameters(fit: Fitted) -> dict[str, float]:
    constant = constant_dispersion(fit)
    scales = fit.model.traits.dispersion or {"phi": float}
    named = {name: scale(math.exp(constant[1])) for name, scale in scales.items() if constant}
    return named | extra_parameters(fit)


def baseline_numbers(fit: Fitted, part: str) -> dict[str, int]:
    """The baseline, from 1, of each factor of the part that has one, by its token."""
    return {
        each["label"][0]: int(each["contrast"]["base"][0])
        for each in fit.estimates.parts[part].design["variables"]
        if each["label"][0] in fit.encoding.by_token
        and each["levels"]
        and each["contrast"]["kind"] == ("treatment",)
    }


def baselines(fit: Fitted) -> dict[str, Any]:
    bases = ((fit.encoding.by_token[t], base) for t, base in baseline_numbers(fit, "cond").items())
    return {v.column: v.levels[base - 1] for v, base in bases if v.role == "factor"}
