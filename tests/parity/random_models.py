"""Random models of simulated trips, many of them on a boundary, and plain R's optimum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate

from . import grid

COUNTS = ("poisson", "nbinom1", "nbinom2", "genpois")
FAMILIES = (
    *COUNTS, *COUNTS[:3], "binomial", "binomial", "betabinomial", "gaussian", "gaussian", "t",
    "gamma", "tweedie", "beta", "delta_gamma", "delta_lognormal", "truncated_poisson",
    "truncated_nbinom1", "truncated_nbinom2",
)  # fmt: skip
FIXED = ("x", "year", "year + x", "year + area", "year + area + depth", "year + gear + x")
RANDOM = (
    "", "", "(1|vessel)", "(1|vessel)", "(1|vessel) + (1|port)", "(x|vessel)", "(gear|vessel)",
    "(1|port) + (0 + x|vessel)",
)  # fmt: skip
STRUCTURES = (
    "ar1(0 + year|vessel)", "diag(x|vessel)", "cs(0 + area|vessel)", "toep(0 + area|vessel)",
    "rr(0 + area|vessel, d=1)",
)  # fmt: skip
ZERO_PARTS = ("~ 1", "~ x", "~ area", "~ year + gear", "~ area + gear", "~ 1 + (1|vessel)")
FACTORS_IN_ZI = ("~ area + gear", "~ year + area", "~ year + gear", "~ year + area + depth")
LINKS = {"binomial": ("logit", "logit", "probit", "cloglog"), "gaussian": ("identity",)}
# Families, random terms, the range of records, and the strength of the true effects.
KINDS = {
    "any": (FAMILIES, RANDOM, (30, 400), 1),
    "zeros": ((*COUNTS[:3], "nbinom1"), RANDOM[:4], (60, 400), 1),
    "binomial": (("binomial",), RANDOM[2:], (30, 60), 1),
    "strong": (("binomial",), RANDOM[2:], (30, 60), 3),
    "many records": (FAMILIES, (*RANDOM[1:], *["(1|port) + (1|year:vessel)"] * 2), (1001, 1500), 1),
}


@dataclass(frozen=True)
class Draw:
    name: str
    formula: str
    options: dict
    data: pd.DataFrame

    def fit(self):
        return estimate(pg.Model(self.formula, **self.options), self.data)


def draw(kind, seed):
    """One model of a kind in `KINDS`, or a "tiny" one."""
    if kind == "tiny":
        return tiny(seed)
    rng = np.random.default_rng([seed, len(kind)])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    families, randoms, records, strength = KINDS[kind]
    family = pick(families)
    data = trips(rng, round(np.exp(rng.uniform(*np.log(records)))))
    link = pick(LINKS.get(family, ("logit",) if "beta" in family else ("log",)))
    link = "identity" if family == "t" else link
    options = {"family": family, "link": link, "engine": "glmmtmb"}
    random = pick(randoms)
    shared = family in ("gaussian", "poisson", "binomial") or (family == "gamma" and not random)
    inflatable = family in (*COUNTS, "gamma", "beta") or "truncated" in family
    if kind == "zeros":
        options["zi"] = pick(FACTORS_IN_ZI)
    elif shared and rng.random() < 0.45:
        options["engine"] = "lme4" if random else "stats"
    elif kind in ("any", "many records"):
        if inflatable and rng.random() < 0.5:
            options["zi"] = pick(ZERO_PARTS)
        if family not in ("poisson", "truncated_poisson", "binomial") and rng.random() < 0.2:
            options["disp"] = pick(("~ gear", "~ x", "~ area"))
        if rng.random() < 0.15:
            random = pick(STRUCTURES)
    options["reml"] = bool(family == "gaussian" and random and rng.random() < 0.5)
    data["y"] = response(rng, data, family, "zi" in options, strength)
    if "truncated" in family and "zi" not in options:
        data["y"] += 1
    left = "cbind(y, trials - y)" if family in ("binomial", "betabinomial") else "y"
    offset = "offset(log(effort))" if link == "log" and rng.random() < 0.5 else ""
    terms = " + ".join(filter(None, (pick(FIXED), offset, random)))
    return Draw(f"{kind}-{seed}", f"{left} ~ {terms}", options, data)


def tiny(seed):
    """Presence or absence in 30 to 50 records, with only a few of them in each group."""
    rng = np.random.default_rng([seed, 99])
    n, groups = rng.choice([30, 40, 40, 50]), rng.choice([5, 8, 10, 15])
    g, h = rng.integers(groups, size=n), rng.integers(4, size=n)
    x, f = rng.normal(size=n), rng.integers(3, size=n)
    level = rng.normal() + rng.normal(0, rng.choice([0, 1, 2.5]), groups)[g]
    slope = rng.choice([0.5, 1.5]) + rng.normal(0, rng.choice([0, 1]), groups)[g]
    eta = level + x * slope + rng.normal(size=3)[f] / 2
    data = pd.DataFrame({"y": 1 * (rng.logistic(size=n) < eta), "x": x.round(3)})
    for name, codes in {"g": g, "h": h, "f": f}.items():
        data[name] = [f"{name}{code}" for code in codes]
    fixed = rng.choice(["x", "f + x", "f"])
    random = rng.choice(["(1|g)", "(x|g)", "(x|g)", "(1|g) + (1|h)", "(1|g) + (0 + x|g)"])
    options = {"family": "binomial", "link": "logit", "engine": "glmmtmb", "reml": False}
    return Draw(f"tiny-{seed}", f"y ~ {fixed} + {random}", options, data)


def trips(rng, n):
    def factor(letter, levels):
        share = rng.dirichlet(np.full(levels, 4))
        codes = np.r_[np.tile(np.arange(levels), 2), rng.choice(levels, n - 2 * levels, p=share)]
        return [f"{letter}{code:02}" for code in rng.permutation(codes)]

    levels = {"year": (3, 7), "area": (3, 5), "gear": (2, 3), "vessel": (4, 11), "port": (3, 6)}
    data = pd.DataFrame({name: factor(name[0], rng.integers(*k)) for name, k in levels.items()})
    return data.assign(
        x=rng.normal(size=n).round(3),
        depth=rng.uniform(10, 200, n).round(),
        effort=rng.lognormal(0, 0.5, n).round(2),
    )


def response(rng, data, family, inflated, strength):
    """Sparse and often overdispersed. Any of the true effects may be absent."""
    n = len(data)

    def effects(*columns):
        codes = (pd.factorize(data[column])[0] for column in columns)
        return sum(rng.normal(0, strength * rng.choice([0, 0.4, 1]), n)[code] for code in codes)

    eta = rng.uniform(-1.5, 1) + effects("year", "area", "vessel")
    eta = eta + data["x"].to_numpy() * (0.3 + effects("vessel") / 2)
    noise = rng.gamma(shape := rng.choice([0.4, 1.5, 50]), 1 / shape, n)
    kept = rng.random(n) > special.expit(rng.uniform(-3, 0.5) + effects("area", "gear"))
    mean = np.exp(eta)
    if family in ("binomial", "betabinomial"):
        data["trials"] = rng.integers(1, 9, n) if family != "binomial" or rng.random() < 0.3 else 1
        return rng.binomial(data["trials"], special.expit(eta + np.log(noise) / 2))
    if family in ("gaussian", "t"):
        return (rng.choice([1, 20]) * (eta + rng.standard_t(rng.choice([3, 50]), n))).round(3)
    if family == "tweedie":
        return rng.gamma(rng.poisson(mean) * 2, 0.5).round(3)
    if family == "beta":
        y = special.expit(eta + rng.normal(size=n)).clip(0.001, 0.999).round(3)
    elif family == "gamma" or "delta" in family:
        y = (mean * noise).round(3) + 0.001
    else:
        y = rng.poisson(mean * noise)
    return y * kept if inflated or "delta" in family else y


def plain_optima(draws, folder):
    """Plain R's answer for each draw, from one Rscript."""
    defaults = {"zi": "~ 0", "disp": "~ 1"}
    rows = [{"name": d.name, "formula": d.formula, **defaults, **d.options} for d in draws]
    pd.DataFrame(rows).to_csv(folder / "models.csv", index=False)
    for each in draws:
        each.data.to_csv(folder / f"{each.name}.csv", index=False)
    grid.rscript(grid.HERE / "optima.R", folder)
    return pd.read_csv(folder / "optima.csv", index_col="name")
