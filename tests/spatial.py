"""A small simulated survey of a patchy stock, and a mesh of 20 vertices over it."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial.distance import cdist
from scipy.special import k1

import pyglmmtmb as pg

FIELDS = "year + field(X, Y) + field(X, Y, by=year)"


def lattice(xs, ys):
    return pd.DataFrame([(x, y) for x in xs for y in ys], columns=["X", "Y"])


VERTICES = lattice([-20, 25, 70, 130, 170], [-20, 30, 65, 120]) + np.sin(np.arange(40)).reshape(
    -1, 2
)
MESH = pg.Mesh(vertices=VERTICES.to_numpy())
CELLS = lattice(range(10, 150, 30), range(10, 100, 25)).assign(weight=np.linspace(500, 900, 20))


@functools.cache
def tows(n=500):
    rng = np.random.default_rng(4)
    year, vessel = rng.integers(4, size=n), rng.integers(8, size=n)
    places = rng.uniform(0, [150, 100], (n, 2))
    apart = cdist(VERTICES, VERTICES) * 8**0.5 / 200 + 1e-9
    values = np.linalg.cholesky(apart * k1(apart)) @ rng.normal(size=(len(VERTICES), 5))
    fields = LinearNDInterpolator(VERTICES, values)(places)
    eta = 0.2 * year + 1.2 * fields[:, 4] + 1.2 * fields[np.arange(n), year]
    mean = np.exp(eta)
    present = (rng.random(n) < 1 - np.exp(-mean / 4)).astype(int)
    size = rng.gamma(3, mean / 3)
    columns = {
        "year": 2020 + year,
        "vessel": [f"v{each}" for each in vessel],
        "X": places[:, 0],
        "Y": places[:, 1],
        "biomass": pg.tweedie.simulate(mean, 1.5, 1.4, seed=rng),
        "count": rng.poisson(mean * np.exp(rng.normal(0, 0.4, 8))[vessel]),
        "clumped": rng.poisson(rng.gamma(2, mean)),
        "size": size,
        "present": present,
        "density": present * size,
        "level": 5 + eta + rng.normal(0, 0.5, n),
        "noise": rng.poisson(3, n),
    }
    return pd.DataFrame(columns)


def fitted(formula, data=None, **options):
    data = tows() if data is None else data
    return pg.fit(formula, data, **{"factors": ["year"], "mesh": MESH, **options})


def plain_r(run, name, data):
    """The tables of one of the models of parity/fields.R."""
    code = Path(__file__).with_name("parity").joinpath("fields.R").read_text()
    code += f"tables <- report(models${name}())\ninvisible(Map(out, names(tables), tables))"
    return run(
        code, tows=data, cells=CELLS, vertices=VERTICES, triangles=pd.DataFrame(MESH.triangles)
    )
