"""What a refit holds, and how it counts a cluster that is drawn twice. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from pyglmmtmb.comparison.clusters import Clusters
from pyglmmtmb.indices.standardise import plan_of


@pytest.fixture(scope="module")
def balanced():
    """Each of 12 vessels numbers its own 4 trips."""
    rng = np.random.default_rng(0)
    levels = {"vessel": range(12), "trip": range(4), "set": range(3)}
    d = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    effects = rng.normal(size=12)[d.vessel] + rng.normal(size=48)[4 * d.vessel + d.trip]
    return d.assign(year=d.trip // 2, y=20 + effects + rng.normal(size=len(d)))


def test_an_average_over_vessels_has_twice_one_that_is_drawn_twice(balanced):
    fit = pg.fit("y ~ year + vessel", balanced, factors=["year", "vessel"])
    drawn = pg.bootstrap(pg.index(fit, "year", over="vessel"), 2, seed=4, resample="vessel")
    means = balanced.groupby(["vessel", "year"]).y.mean().unstack().to_numpy()
    streams = map(np.random.default_rng, np.random.SeedSequence(4).spawn(2))
    assert_allclose(drawn.draws, [means[rng.integers(12, size=12)].mean(0) for rng in streams])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
def test_so_has_an_average_over_a_fields_footprint(balanced):
    rng = np.random.default_rng(2)
    d = balanced.assign(X=rng.uniform(0, 10, 144), Y=rng.uniform(0, 10, 144))
    d = d.assign(y=d.y + 3 * np.sin(d.X / 2), vessel="V" + d.vessel.astype(str))
    fit = pg.fit("y ~ year + vessel + field(X, Y)", d, factors=["year"], mesh=pg.Mesh(2.5))
    drawn = pg.bootstrap(pg.index(fit, "year", over="vessel"), 2, seed=4, resample="vessel")
    spots = plan_of(fit, "year").outline.cells[["X", "Y"]].drop_duplicates()
    for stream, found in zip(
        np.random.SeedSequence(4).spawn(2), drawn.draws.to_numpy(), strict=True
    ):
        fleet = np.array(sorted(set(d.vessel)))[np.random.default_rng(stream).integers(12, size=12)]
        copies = [d[d.vessel == name].assign(vessel=f"C{k}") for k, name in enumerate(fleet)]
        again = fit.model.fit(pd.concat(copies))
        cells = spots.merge(again.data[["vessel"]].drop_duplicates(), how="cross")
        own = [again.predict(cells.assign(year=year)).estimate.mean() for year in range(2)]
        assert_allclose(found, own, rtol=1e-4)


def test_a_trip_drawn_twice_is_two_groups_where_vessels_number_their_own(balanced):
    fit = pg.fit("y ~ year + (1|vessel/trip)", balanced, factors=["year"])
    records = Clusters(fit, ["vessel", "trip"], None, ["year"]).draw(np.random.default_rng(0))
    assert records.groupby(["vessel", "trip"]).size().tolist() == [3] * 48
    assert set(records.vessel) <= set(range(12))


def test_a_copy_does_not_lose_a_term_that_names_its_vessel(balanced):
    named = balanced.assign(vessel="V" + balanced.vessel.astype(str))
    fit = pg.fit("y ~ year + I(vessel == 'V3') + (1|vessel)", named, factors=["year"])
    with pytest.raises(pg.SpecError, match="computes with vessel"):
        pg.bootstrap(fit, 2, statistic=lambda each: each.loglik, resample="vessel")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pyglmmtmb.DataWarning")
@pytest.mark.parametrize("year", ["year", "factor(year)"])
def test_a_peel_is_of_the_ground_that_the_index_covers(year):
    """The last year opens new ground. Each peel must still average its fields over all of it."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"year": np.arange(300) // 75, "Y": rng.uniform(0, 10, 300)})
    d["X"] = rng.uniform(0, 10, 300) * np.where(d.year == 3, 2, 1)
    d["y"] = np.exp(np.sin(d.X / 2 + 2 * d.year) + rng.normal(0, 0.3, 300))
    factors = ["year"] * (year == "year")
    fit = pg.fit(f"log(y) ~ {year} + field(X, Y, by=year)", d, factors=factors, mesh=pg.Mesh(2.5))
    index = pg.index(fit, "year")
    spots = plan_of(fit, "year").outline.cells[["X", "Y"]].drop_duplicates()
    assert spots.X.max() > 18
    peel = fit.model.fit(d[d.year < 3])
    own = [np.exp(peel.predict(spots.assign(year=at)).estimate).mean() for at in range(3)]
    series = pg.retrospective(index, 1).series
    assert_allclose(series.estimate / series.scale, own, rtol=1e-4)
    drawn = pg.bootstrap(index, 4, seed=1, resample="trip", data=d.assign(trip=np.arange(300) // 3))
    assert_allclose(drawn.draws.mean(), index.table.estimate, rtol=0.25)


@pytest.mark.study
@pytest.mark.parametrize(("vessels", "least"), [(10, 0.87), (20, 0.9), (50, 0.92)])
def test_coverage_of_resampled_vessels(vessels, least):
    """Each vessel has 8 sets a year, which share half their variance. The model knows nothing of
    it. Its index is each year's mean, so the replicates are checked once and then need no fit."""
    rng, n = np.random.default_rng(vessels), 200
    levels = {"vessel": range(vessels), "year": range(3), "set": range(8)}
    d = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    resampled, own = [], []
    for seed in range(1000):
        y = 10 + rng.normal(size=(vessels, 3, 1)) + rng.normal(size=(vessels, 3, 8))
        streams = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(n))
        picks = np.array([each.integers(vessels, size=vessels) for each in streams])
        lower, upper = np.quantile(y.mean(axis=2)[picks].mean(axis=1), [0.025, 0.975], axis=0)
        means = y.mean(axis=(0, 2))
        se = np.sqrt(((y - means[:, None]) ** 2).sum() / (y.size - 3) / (8 * vessels))
        if seed == 0:
            index = pg.index(pg.fit("y ~ year", d.assign(y=y.ravel()), factors=["year"]), "year")
            drawn = pg.bootstrap(index, n, seed=0, resample="vessel", data=d.assign(y=y.ravel()))
            assert_allclose(drawn.table[["lower", "upper"]].T, [lower, upper])
            assert_allclose(index.table.se, se)
        resampled.append((lower < 10) & (upper > 10))
        own.append(np.abs(means - 10) < 1.96 * se)
    print(f"{vessels} vessels: resampled {np.mean(resampled):.1%}, the model's {np.mean(own):.1%}")
    assert least < np.mean(resampled) < 0.96 and np.mean(own) < 0.7
