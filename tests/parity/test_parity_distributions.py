"""The package's means, variances and samplers, against sums over glmmTMB's own densities."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pyglmmtmb.spec.distributions import Law
from pyglmmtmb.spec.families import FAMILIES
from pyglmmtmb.spec.formula import STRUCTURES
from pyglmmtmb.spec.links import INVERSE_LINKS
from tests.parity import cases, grid

NAMES = [name for name, family in FAMILIES.items() if not (family.positive or family.glm_only)]
# On glmmTMB's working scale.
PSI = {"tweedie": [-0.4], "t": [2], "ordbeta": [-1.2, 0.9], "nbinom12": [1.3], "skewnormal": [3]}
DRAWS = 20_000


def installed(name):
    return grid.release() >= grid.release(FAMILIES[name].since or "0")


@pytest.fixture(scope="module")
def laws(tmp_path_factory):
    rows = []
    for name in filter(installed, NAMES):
        family = FAMILIES[name]
        for eta, phi in ((-0.4, 1.7), (1.5, 0.8 if family.support[1] > 1 else 9)):
            psi = [*PSI.get(name, ()), 0, 0]
            size = 7 if family.trials else 1
            rows.append((name, eta, phi if family.dispersion else 1, *psi[:2], size))
    table = pd.DataFrame(rows, columns=["family", "eta", "phi", "psi1", "psi2", "size"])
    folder = tmp_path_factory.mktemp("densities")
    table.to_csv(folder / "laws.csv", index=False)
    grid.rscript(grid.HERE / "densities.R", folder / "laws.csv", folder / "moments.csv")
    return table.join(pd.read_csv(folder / "moments.csv"))


def law_of(row, n):
    family = FAMILIES[row["family"]]
    inverse = {"logit": expit, "log": np.exp, "identity": float}[family.links[0]]
    working = PSI.get(family.name, ())
    psi = tuple(scale(x) for scale, x in zip(family.extra.values(), working, strict=True))
    same = np.ones(n)
    eta = row["eta"]
    return Law(inverse(eta) * same, row["phi"] * same, psi, row["size"] * same, eta * same)


def test_every_installed_family_has_glmmtmbs_moments(laws):
    assert laws["family"].nunique() >= 18
    for _, row in laws.iterrows():
        distribution, law = FAMILIES[row["family"]].distribution, law_of(row, 1)
        found = [1, *distribution.mean(law), *distribution.variance(law)]
        expected = row[["total", "mean", "variance"]].tolist()
        assert found == pytest.approx(expected, rel=1e-5), row["family"]


def test_every_installed_family_is_sampled_from_glmmtmbs_density(laws):
    # By the Dvoretzky-Kiefer-Wolfowitz bound, a right sampler passes this with chance 1 - 1e-5.
    reach = np.sqrt(np.log(2e5) / (2 * DRAWS))
    rng = np.random.default_rng(1)
    for _, row in laws.iterrows():
        y = FAMILIES[row["family"]].distribution.draw(law_of(row, DRAWS), rng)
        below = [(y <= cut).mean() for cut in row.filter(like="cut")]
        assert below == pytest.approx(row.filter(like="below").tolist(), abs=reach), row["family"]
        assert abs(y.mean() - row["mean"]) < 4.5 * np.sqrt(row["variance"] / DRAWS), row["family"]


def test_the_grid_covers_all_that_this_glmmtmb_has():
    tables = ("family", "link", "covstruct")
    listing = "; ".join(f"cat(names(glmmTMB:::.valid_{name}), fill = 999)" for name in tables)
    families, links, structures = map(
        str.split, grid.rscript("-e", listing).stdout.decode().splitlines()
    )
    models = [case.model for case in (*cases.FAMILIES, *cases.STRUCTURES)]
    assert set(families) <= {model.traits.r_name for model in models}
    assert (
        set(links)
        <= {model.link or model.traits.links[0] for model in models}
        <= set(INVERSE_LINKS)
    )
    assert set(structures) <= {case.name for case in cases.STRUCTURES} & set(STRUCTURES)
