"""Published results on public data: R's own data sets, and a folder of fisheries data."""

from __future__ import annotations

import io
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pyglmmtmb as pg

from .arithmetic.exact import components, series
from .checks import SKIPPED, Check, agrees, printed, uncheckable

BATES = "Bates, Mächler, Bolker and Walker, Fitting Linear Mixed-Effects Models Using lme4"
BROOKS = "Brooks et al. 2017, The R Journal 9(2), Appendix A"
VIGNETTE = "glmmTMB 1.1.5, vignette model_evaluation"
PARKER = "Parker, Winker, West and Kerwath 2017, ICCAT_CPUE_standardisation"


def r_data(package: str, name: str) -> pd.DataFrame:
    script = "x <- commandArgs(TRUE); write.csv(get(data(list = x[2], package = x[1])), stdout())"
    command = ["Rscript", "--vanilla", "-e", script, package, name]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(io.StringIO(text), index_col=0)


def sleepstudy() -> Iterator[Check]:
    data = r_data("lme4", "sleepstudy")
    for engine in ("lme4", "glmmtmb"):
        fit = pg.fit("Reaction ~ Days + (Days|Subject)", data, engine=engine)
        name, fixed = f"sleepstudy, {engine}", fit.fixef()
        yield printed(f"{name}: REML criterion", BATES, "1743.6", fit.deviance)
        yield printed(f"{name}: coefficients", BATES, "251.41 10.47", fixed["estimate"])
        yield printed(f"{name}: standard errors", BATES, "6.82 1.55", fixed["se"])
        yield printed(f"{name}: SDs", BATES, "24.74 5.92 25.59", fit.varcomp()["sd"])
    terms = ("(1|Subject)", "(1|Subject) + (0 + Days|Subject)", "(Days|Subject)")
    table = pg.anova(*(pg.fit(f"Reaction ~ Days + {each}", data, reml=False) for each in terms))
    yield printed("sleepstudy: AIC of three models", BATES, "1802 1762 1764", table["aic"])
    yield printed("sleepstudy: likelihood ratios", BATES, "42.08 0.06", table["statistic"][1:])


def cbpp() -> Iterator[Check]:
    fit = pg.fit(
        "incidence / size ~ period + (1|herd)", r_data("lme4", "cbpp"), family="binomial",
        weights="size", factors=["period"],
    )  # fmt: skip
    pairs = pg.index(fit, "period").differences()
    estimates = "-0.9923 -1.1287 -1.5803 -0.1363 -0.5880 -0.4516"
    errors = "0.3066 0.3266 0.4274 0.3807 0.4703 0.4843"
    yield printed("cbpp: differences between periods", VIGNETTE, estimates, pairs["estimate"])
    yield printed("cbpp: their standard errors", VIGNETTE, errors, pairs["se"])


def owls() -> Iterator[Check]:
    fit = pg.fit(
        "SiblingNegotiation ~ FoodTreatment * SexParent + (1|Nest) + offset(log(BroodSize))",
        r_data("glmmTMB", "Owls"), family="nbinom1", zi="~1",
        contrasts={"FoodTreatment": "sum", "SexParent": "sum"},
    )  # fmt: skip
    yield printed("Owls: log-likelihood", VIGNETTE, "-1684.819", fit.loglik)
    intercepts = [fit.fixef(part)["estimate"].iloc[0] for part in ("cond", "zi")]
    yield printed("Owls: intercepts of both parts", VIGNETTE, "0.4275 -2.055", intercepts)
    pairs = pg.index(fit, "FoodTreatment", by="SexParent").differences()
    yield printed("Owls: effect of feeding, by sex", VIGNETTE, "-0.859 -0.586", pairs["estimate"])
    yield printed("Owls: its standard errors", VIGNETTE, "0.149 0.129", pairs["se"])


def salamanders() -> Iterator[Check]:
    """The paper prints AIC above the best model's. nbm2's is 0.48, and the others are from it."""
    data = r_data("glmmTMB", "Salamanders")
    nbm2 = pg.Model("count ~ spp * mined + (1|site)", family="nbinom2")
    pm0 = pg.Model("count ~ spp + (1|site)", family="poisson")
    base = nbm2.fit(data).aic - 0.48
    for name, model, df, above, half in (
        ("nbdm2", nbm2.replace(disp="~DOY"), 17, 1.99, 0.005),
        ("hpm0", pm0.replace(family="truncated_poisson", zi="~spp"), 15, 314, 0.5),
        ("pm0", pm0, 8, 330, 0.5),
    ):
        fit = model.fit(data)
        yield agrees(f"Salamanders: parameters of {name}", BROOKS, df, fit.df, 0)
        yield agrees(f"Salamanders: dAIC of {name}", BROOKS, above, fit.aic - base, half + 0.005)


def swordfish(folder: Path) -> Iterator[Check]:
    data = pd.read_csv(folder / "swordfish_longline_za.csv")
    theirs = pd.read_csv(folder / "swordfish_index.csv").set_index("Year")
    deviances = pd.read_csv(folder / "swordfish_deviance_table.csv")
    nominal = pg.nominal(data, "Year", catch="y").set_index("Year")["estimate"]
    yield agrees("Swordfish: nominal series", PARKER, theirs["nominal"], nominal, 1e-9)
    glm = pg.Model("y ~ 1", family=pg.Tweedie(power=1.3), engine="stats", factors=["Year"])
    table = pg.add_terms(glm, data, ["Year"])
    yield agrees(
        "Swordfish: deviances without and with year", PARKER, deviances["deviance"][:2],
        table["deviance"], 0.001,
    )  # fmt: skip
    yield uncheckable("Swordfish: AIC", PARKER, "Plain R does not give the printed figures.")
    fit = pg.fit(
        "y ~ Year + Month + poly(Lat, Long, degree=2) + FT + (1|Vessel_No)", data,
        family="tweedie", factors=["Year", "Month", "FT"],
    )  # fmt: skip
    source, note = "Plain glmmTMB 1.1.5", "Not published: R's own result on the public data."
    yield printed("Swordfish: GLMM log-likelihood", source, "-27775.149", fit.loglik, note)
    found = [fit.family_params["power"], fit.family_params["phi"], fit.varcomp()["sd"][0]]
    yield printed(
        "Swordfish: power, phi and vessel SD", source, "1.2841 20.069 0.20596", found, note
    )
    scaled = pg.logbooks.rescale(theirs["cpue"])
    yield agrees(
        "Swordfish: index scaled to mean 1", PARKER, scaled,
        series(pg.index(fit, "Year", relative_to="mean"))["estimate"], 0.05 * scaled,
        "A loose check, to 5%: theirs is from a GAMM.",
    )  # fmt: skip


def haddon(folder: Path) -> Iterator[Check]:
    source = "Haddon, R package cede (simulated shots)"
    data = pd.read_csv(folder / "sps_trawl_haddon.csv")
    data["DepCat"] = np.trunc(data["Depth"] / 25) * 25
    factors = ["Year", "Zone", "Vessel", "Month", "DayNight", "DepCat"]
    fit = pg.fit(f"log(catch_kg / Effort) ~ {' + '.join(factors)}", data, factors=factors)
    yield printed("Trawl: residual sum of squares", source, "11115.70", fit.deviance)
    effects = pg.index(fit, "Year").differences(relative_to=2003)
    index = pg.logbooks.rescale(pd.Series(np.exp(effects["estimate"] + effects["se"] ** 2 / 2)))
    values = (
        "1.0803147 1.5644932 1.3154374 1.0665040 0.8715249 0.8105254 0.8031273 0.8000413 "
        "0.7449298 0.9594120 0.9162404 1.0674496"
    )
    errors = (
        "0.03629678 0.03897411 0.04084128 0.04691162 0.04604055 0.05183217 0.05697959 "
        "0.05168512 0.04872046 0.04669282 0.04877541"
    )
    yield printed("Trawl: index, exp(b + se^2 / 2) scaled to mean 1", source, values, index)
    yield printed("Trawl: standard errors of the years", source, errors, effects["se"][1:])


def pcod(folder: Path) -> Iterator[Check]:
    source = "R package sdmTMB; data of Fisheries and Oceans Canada"
    data = pd.read_csv(folder / "pcod_survey_qcs.csv")
    fit = pg.fit("present ~ depth_scaled + depth_scaled2", data, family="binomial")
    fixed = fit.fixef()
    yield printed(
        "Pacific cod: coefficients", source, "0.56599 -1.03590 -0.99259", fixed["estimate"]
    )
    yield printed("Pacific cod: standard errors", source, "0.05979 0.07266 0.06066", fixed["se"])
    yield printed("Pacific cod: AIC", source, "2392.07", fit.aic)


def fineroot(folder: Path) -> Iterator[Check]:
    source = "R package cplm; data of De Silva, Hall, Tustin and Gandar 1999"
    data = pd.read_csv(folder / "fineroot.csv")
    fit = pg.fit("RLD ~ Stock * Zone + (1|Plant)", data, family="tweedie")
    theirs = pd.Series(
        {
            "(Intercept)": -2.09823, "StockMM106": -0.06637, "StockMark": -0.46346,
            "ZoneOuter": -0.44690, "StockMM106:ZoneOuter": 0.02563, "StockMark:ZoneOuter": -1.16566,
        }
    )  # fmt: skip
    note = "cplm is another program, with its own Laplace step, so rounding is not the limit."
    yield agrees("Fine roots: coefficients", source, theirs, fit.fixef()["estimate"], 0.002, note)
    found = [fit.family_params["power"], fit.family_params["phi"], components(fit)["sd"]["Plant"]]
    yield agrees(
        "Fine roots: power, phi and plant SD",
        source,
        [1.4131, 0.3286, 0.087906],
        found,
        0.002,
        note,
    )
    yield printed("Fine roots: log-likelihood", source, "94.27", fit.loglik)


def from_folder(checks: Callable[[Path], Iterator[Check]], folder: Path | None) -> Iterator[Check]:
    if folder:
        yield from checks(folder)
    else:
        reason = "These data are not part of the project: pass --data FOLDER."
        yield replace(uncheckable(checks.__name__, "", reason), verdict=SKIPPED)
