"""A simulated fishery whose catch bends with depth, month and place."""

import numpy as np
import pandas as pd

import pyglmmtmb as pg

EFFORT = " + offset(log(hooks))"


def fishery(records=600, seed=0, moving=0.0):
    """`moving` is the size of a tilt from west to east that differs each year."""
    rng = np.random.default_rng(seed)
    step, vessel = rng.integers(0, 6, records), rng.integers(0, 15, records)
    x = rng.uniform(0, 100, records)
    data = pd.DataFrame(
        {
            "year": 2011 + step,
            "vessel": [f"V{at:02d}" for at in vessel],
            "area": np.where(x < 50, "West", "East"),
            "X": x,
            "Y": rng.uniform(0, 60, records) + 0.6 * x,
            "depth": rng.uniform(50, 450, records),
            "month": rng.integers(1, 13, records),
            "hooks": rng.uniform(5, 15, records) * np.exp(0.05 * step),
        }
    )
    bend = np.sin(data["depth"] / 70)
    eta = (
        -0.1 * step
        + 0.6 * bend
        + 0.3 * np.cos(data["month"] * np.pi / 6)
        + 0.5 * np.sin(x / 25) * np.cos(data["Y"] / 25)
        + rng.normal(0, 0.3, 15)[vessel]
        + moving * np.array([1, -1, 0.5, -0.5, 1, -1])[step] * (x - 50) / 50
    )
    data["catch"] = rng.gamma(3, data["hooks"] * np.exp(eta) / 3)
    data["some"] = data["catch"] * (rng.random(records) < 1 / (1 + np.exp(-1 - bend)))
    return data


def fitted(terms, data, response="catch", **options):
    options = {"family": "gamma", "factors": ["year"], **options}
    return pg.fit(f"{response} ~ {terms}{EFFORT}", data, **options)


def flagged(checks):
    rows = checks.table.query("verdict != 'pass'").itertuples()
    return {row.check: f"{row.verdict}: {row.detail}" for row in rows}
