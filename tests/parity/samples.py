"""The simulated data of the parity grid. Each response is drawn from its own family."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit


def _hauls(n, seed, bend=lambda x, area: 0):
    rng = np.random.default_rng(seed)
    year, area, vessel = rng.integers(4, size=n), rng.integers(3, size=n), rng.integers(15, size=n)
    port, trip = rng.integers(8, size=n), rng.integers(3, size=n)
    x, effort = rng.normal(size=n), rng.uniform(0.5, 2, n)
    skill = rng.normal(size=(4, 15))
    eta = np.array([0, 0.3, -0.2, 0.4])[year] + np.array([0, 0.25, -0.3])[area] + 0.3 * x
    eta += 0.45 * skill[0, vessel] + bend(x, area)
    mu = effort * np.exp(1 + eta)
    crowded = eta + rng.normal(0, 0.4, 8)[port] + rng.normal(0, 0.4, (15, 3))[vessel, trip]
    crowded += (0.3 * skill[1, vessel] + 0.1 * skill[0, vessel]) * x
    caught = rng.random(n) < expit(0.8 + 0.5 * x - 0.2 * year + 0.9 * skill[2, vessel])
    trials = rng.integers(4, 15, n)
    chance = expit(eta - 0.3)
    size, counts = rng.gamma(4, mu / 4), rng.negative_binomial(3, 3 / (3 + mu))
    share = rng.beta(8 * chance, 8 * (1 - chance))
    successes = rng.binomial(trials, chance)
    cut = rng.logistic(eta - 0.3)
    positive = counts.copy()
    while (zero := positive == 0).any():
        positive[zero] = rng.negative_binomial(3, 3 / (3 + mu[zero]))
    frame = pd.DataFrame(
        {
            "year": 2001 + year,
            "area": np.array(list("ABC"))[area],
            "vessel": [f"v{v:02}" for v in vessel],
            "port": [f"p{p}" for p in port],
            "trip": [f"t{t}" for t in trip],
            "x": x,
            "twice": 2 * x,
            "effort": effort,
            "w": rng.integers(1, 4, n),
            "precision": rng.uniform(0.3, 3, n),
            "trials": trials,
            "normal": 10 + 2 * eta + rng.normal(size=n),
            "rich": 10 + 2 * crowded + rng.normal(size=n),
            "curved": 10 + 2 * eta + np.sin(2 * x) + rng.normal(0, 0.6, n),
            "uneven": 10 + 2 * eta + rng.normal(0, np.exp(0.2 * x + 0.5 * skill[3, vessel])),
            "heavy": 10 + 2 * eta + rng.standard_t(4, n),
            "skewed": 10 + 2 * eta + 2 * np.abs(rng.normal(size=n)) + rng.normal(0, 0.7, n),
            "size": size,
            "steady": rng.gamma(30, (4 + eta) / 30),
            "sparse": size * caught,
            "catch": rng.gamma(rng.poisson(mu**0.5 / 1.2) * 1.0, 1.2 * mu**0.5),
            "count": rng.poisson(mu),
            "many": rng.poisson(12 + 4 * eta),
            "tally": rng.poisson(effort * np.exp(1 + crowded)),
            "clumped": counts,
            "mixed": rng.negative_binomial(k := mu / (1 + mu / 3), k / (k + mu)),
            "inflated": rng.negative_binomial(6, 6 / (6 + 3 * mu)) * caught,
            "positive": positive,
            "hurdled": positive * caught,
            "seen": caught * 1,
            "hit": successes,
            "miss": trials - successes,
            "rate": successes / trials,
            "rare": rng.binomial(trials, 0.15 * np.exp(eta / 2)) / trials,
            "bunched": rng.binomial(trials, share),
            "share": share,
            "cover": np.where(cut < -2, 0, np.where(cut > 1.8, 1, share)),
        }
    )
    return frame


def _grounds():
    """Hauls whose mean curves with x, by area, and with the month and the position."""
    rng = np.random.default_rng(7)
    n = 400
    east, north, month = rng.uniform(0, 3, n), rng.uniform(0, 3, n), rng.integers(1, 13, n)
    place = 0.5 * np.sin(1.5 * east) * np.cos(north) + 0.3 * np.cos(month * np.pi / 6)
    hauls = _hauls(n, 6, lambda x, area: place + (0.3 + 0.15 * area) * np.sin(2 * x))
    licence = 100 + hauls["vessel"].str[1:].astype(int) ** 2
    return hauls.assign(east=east, north=north, month=month, licence=licence)


def _survey():
    """40 sites, each seen twice at five times, with effects that are correlated over time."""
    rng = np.random.default_rng(5)
    site, step, _ = np.indices((40, 5, 2)).reshape(3, -1)
    east, north = np.array([0, 0.4, 1.2, 2.5, 4.5]), np.array([0, 0.2, 0.1, 0.5, 1.5])
    distance = np.hypot(east - east[:, None], north - north[:, None])
    root = np.linalg.cholesky(np.exp(-distance / 2))
    effect = (rng.normal(size=(40, 5)) @ root.T)[site, step]
    x = rng.normal(size=len(site))
    return pd.DataFrame(
        {
            "site": [f"s{s:02}" for s in site],
            "time": step + 1,
            "day": np.array([0, 1, 3, 4, 7])[step],
            "east": east[step],
            "north": north[step],
            "x": x,
            "y": 2 + 0.5 * x + effect + rng.normal(0, 0.5, len(site)),
            "count": rng.poisson(np.exp(1.5 + 0.3 * x + 0.6 * effect)),
        }
    )


@functools.cache
def samples():
    """The frames by name. `gappy` lacks one cell, and `barren` has no catch in its first year."""
    hauls, survey = _hauls(300, 1), _survey()
    zeros = {
        y: hauls[y] * (hauls["year"] > 2001) for y in ("count", "hurdled", "inflated", "sparse")
    }
    return {
        "hauls": hauls,
        "few": _hauls(110, 3),
        "large": _hauls(3300, 2),
        "gappy": hauls.query("not (year == 2003 and area == 'B')").reset_index(drop=True),
        "barren": hauls.assign(**zeros),
        "grounds": _grounds(),
        "survey": survey,
        "single": survey.iloc[::2],
    }
