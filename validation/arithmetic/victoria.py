"""Giri and Gorfine, Tables 1 to 5."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import pyglmmtmb as pg

from .. import published
from ..checks import Check, agrees, contradicts, misprint, printed, round_trip, uncheckable
from ..published import VICTORIA, citation
from ..simulators import victoria
from ..simulators.sampling import records
from .exact import balanced_noise, components, crossed, either_side, series

TEXT = f"{VICTORIA}, text"


def checks() -> Iterator[Check]:
    data = crossed(year=range(3), diver=range(4), month=range(4), reef=range(4))
    noise = balanced_noise(data, _variances("victoria_3"), factors=["year"])
    data["cpue"] = (20 + noise) ** 2
    fits = [
        victoria.LMM.replace(formula=" + ".join(["sqrt(cpue) ~ year", *victoria.TERMS[:n]])).fit(
            data
        )
        for n in range(1, 7)
    ]
    yield from _deviances(fits)
    yield from _shares("victoria_3", fits[-1], "36.9 2.2", 0.0005)
    gamma = _variances("victoria_4")
    held = {"theta": list(np.log(gamma.iloc[:-1]) / 2), "betadisp": [-np.log(gamma["Residual"])]}
    yield from _shares(
        "victoria_4", victoria.GLMM.replace(fix=held, reml=False).fit(data), "41.2 2.6", 0.00005
    )
    yield from _nominal()
    yield from _limits()
    yield from _comparison()
    yield misprint("Tables cited for the divers' share of the variance", TEXT, "2 and 3", "3 and 4")
    yield uncheckable(
        "The deviances themselves", f"{VICTORIA}, Tables 1 and 2", "They need the records."
    )
    yield uncheckable(
        "Differences between years against their SED", TEXT,
        "No SED or covariance is printed, only which pairs were significant.",
    )  # fmt: skip


def _variances(name: str) -> pd.Series:
    return published.table(name)["variance"].drop("Total")


def _deviances(fits: list[pg.Fit]) -> Iterator[Check]:
    """Real fits of the six nested models, with the printed deviances in place of their own."""
    for name in ("victoria_1", "victoria_2"):
        table, source = published.table(name), citation(name)
        given = (
            replace(fit, estimates=replace(fit.estimates, loglik=-deviance / 2))
            for fit, deviance in zip(fits, table["deviance"], strict=True)
        )
        ours, table = pg.anova(*given).set_index(table.index).iloc[1:], table.iloc[1:]
        odd = ["month"] if name == "victoria_1" else []
        for term in odd:
            yield contradicts(
                "Change in deviance on adding month", source, table["change"][term],
                ours["change"][term], 0.005, implied=15_162.80 - 15_033.84,
                note="The two printed deviances differ by 128.96.",
            )  # fmt: skip
        change = table["change"].drop(odd)
        yield agrees("Changes in deviance", source, change, ours["change"].drop(odd), 0.005)
        yield agrees("Changes in degrees of freedom", source, table["df"], ours["df_change"], 0)
        yield agrees("P-values, printed as below 0.0001", source, 0, ours["p_value"], 0.0001)


def _shares(name: str, fit: pg.Fit, pairs: str, half_unit: float) -> Iterator[Check]:
    table, ours, source = published.table(name), components(fit), citation(name)
    total, table = table["variance"]["Total"], table.drop("Total")
    how = "Held at these values." if fit.model.fix else "From balanced records built to have them."
    yield round_trip(
        "Variance components", source, table["variance"], ours["variance"], half_unit, how
    )
    yield agrees("Total variance", source, total, ours["variance"].sum(), 0.005)
    rounding = 0.05 + 100 * half_unit / total
    yield agrees("Percentage components", source, table["percent"], ours["percent"], rounding)
    shares = [ours["percent"][[group, f"year:{group}"]].sum() for group in ("diver", "month")]
    yield agrees(
        "Shares of diver, and of month, with their interactions", f"{source} and text",
        [float(word) for word in pairs.split()], shares, 2 * rounding,
    )  # fmt: skip


def _nominal() -> Iterator[Check]:
    table, source = published.table("victoria_5"), citation("victoria_5")
    data = records(table["n"])
    scatter = pd.Series(np.sin(np.arange(len(data))))
    scatter -= scatter.groupby(data["year"]).transform("mean")
    data["cpue"] = data["year"].map(table["nominal"]) * np.exp(scatter)
    ours = pg.nominal(data, "year", catch="cpue", kind="geometric").set_index("year")
    yield round_trip("Nominal geometric means", source, table["nominal"], ours["estimate"], 0.005)
    yield contradicts(
        "Records in all", f"{TEXT} against Table 5", 6854, ours["n"].sum(), 0, implied=7278,
        note="Table 5 has more records than the text has before it excludes any.",
    )  # fmt: skip
    logged = pd.DataFrame({"cpue": np.arange(6854) >= 37}).astype(float)
    audit = pg.logbooks.screen(logged, pg.logbooks.drop_zeros("cpue")).audit
    yield printed("Percentage of zeros", TEXT, "0.5", 100 * audit["removed"] / audit["before"])


@cache
def _index(kind: str, *, from_limits: bool = False) -> pd.DataFrame:
    """The index of a fit that has Table 5's estimates and standard errors exactly.

    Two records a year, one standard error either side and weighted by 1 / se^2, make that fit.
    """
    table = published.table("victoria_5")
    link = np.sqrt(table[kind]) if kind == "lmm" else np.log(table[kind])
    se = link * table[f"{kind}_cv"] / 100
    if from_limits:
        se = np.log(table["glmm_upper"] / table["glmm_lower"]) / (2 * 1.96)
    data = either_side(pd.DataFrame({"link": link, "se": se, "weight": se**-2}).reset_index())
    step = data["side"] * data["se"]
    model = pg.Model("sqrt(cpue) ~ year", factors=["year"], weights="weight", engine="stats")
    data["cpue"] = (data["link"] + step) ** 2
    if kind == "glmm":
        model = model.replace(formula="cpue ~ year", family="gamma")
        data["cpue"] = np.exp(data["link"]) * (1 + step)
    ours = series(victoria.index(model.fit(data)))
    return ours.assign(link_cv=100 * ours["link_se"] / ours["link"])


def _limits() -> Iterator[Check]:
    table, source = published.table("victoria_5"), citation("victoria_5")
    for kind, ours in (("lmm", _index("lmm")), ("glmm", _index("glmm", from_limits=True))):
        name = kind.upper()
        yield round_trip(
            f"{name} series, back-transformed", source, table[kind], ours["estimate"], 0.005
        )
        for side in ("lower", "upper"):
            limit = table[f"{kind}_{side}"]
            # Half a unit in the limit, in the estimate, and in the %CV or the other limit.
            rounding = 0.005 * (1 + limit / table[kind])
            if kind == "lmm":
                rounding += 2 * np.sqrt(limit * table[kind]) * 1.96 * 0.00005
            else:
                rounding += 0.0025 * (limit / table["glmm_lower"] + limit / table["glmm_upper"])
            given = "its %CV" if kind == "lmm" else "the ratio of its limits"
            yield agrees(
                f"{name} {side} limits, from the estimate and {given}", source, limit, ours[side],
                rounding,
            )  # fmt: skip
    widths = 1.96 * _index("glmm", from_limits=True)["link_cv"] / table["glmm_cv"]
    yield contradicts(
        "Standard errors from a GLMM estimate to its limits", source, 1.96, widths, 0.006,
        implied=1.90, note="The printed %CV is 3% too large for the printed limits in every year.",
    )  # fmt: skip


def _comparison() -> Iterator[Check]:
    lmm, glmm = _index("lmm"), _index("glmm")
    gap = lmm["link_cv"] - glmm["link_cv"]
    years = [gap.idxmin(), gap.idxmax()]
    yield agrees("Years of the least and greatest gap in %CV", TEXT, [2001, 2010], years, 0)
    yield contradicts(
        "Greatest gap in %CV", f"{TEXT} against Table 5", 3.3, gap.max(), 0.01,
        implied=6.18 - 2.82, note="The gap rounds to 3.4.",
    )  # fmt: skip
    ratio = (glmm["link_cv"] / lmm["link_cv"]).mean()
    yield printed("GLMM %CV over LMM %CV, on the predictor scales", TEXT, "0.5", ratio)
    table, glmm = published.table("victoria_5"), _index("glmm", from_limits=True)
    width = {
        kind: (table[f"{kind}_upper"] - table[f"{kind}_lower"]) / table[kind]
        for kind in ("lmm", "glmm")
    }
    yield contradicts(
        "GLMM CV over LMM CV, on the scale of CPUE", f"{TEXT} against Table 5", 0.5,
        (glmm["cv"] / lmm["cv"]).mean(), 0.01, implied=(width["glmm"] / width["lmm"]).mean(),
        note="The GLMM is called more precise for its halved %CV, but that sets a log beside a "
        "root. The printed limits of the two models are about equally wide.",
    )  # fmt: skip
