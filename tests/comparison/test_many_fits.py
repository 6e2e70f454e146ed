"""Parallel work: the same results on any executor, and no loss when one fit fails."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import pyglmmtmb as pg


@pytest.fixture(scope="module")
def index(positive):
    fit = pg.fit("cpue ~ year + (1|vessel)", positive, family="gamma", factors=["year"])
    return pg.index(fit, "year", relative_to="mean")


@pytest.fixture(scope="module")
def drawn(index):
    return pg.bootstrap(index, 8, seed=7)


def test_one_failure_does_not_lose_the_others(positive):
    models = {"good": "cpue ~ 0 + area", "bad": "cpue ~ aera", "also": "cpue ~ 1"}
    with pytest.warns(pg.FitWarning, match="'bad' failed.*Did you mean 'area'"):
        fits = pg.fit_many({name: pg.Model(text) for name, text in models.items()}, positive)
    assert isinstance(fits["bad"], pg.DataError)
    assert_allclose(fits["good"].fixef()["estimate"], positive.groupby("area")["cpue"].mean())
    assert fits["also"].fixef()["estimate"].iloc[0] == pytest.approx(positive["cpue"].mean())


def test_a_bootstrap_of_a_mean_has_the_known_spread(positive):
    y = positive["cpue"].head(30)
    result = pg.bootstrap(pg.fit("cpue ~ 1", positive.head(30)), 200, seed=1)
    standard = (result.draws["(Intercept)"] - y.mean()) / y.sem()
    assert stats.kstest(standard, "norm").pvalue > 0.01
    assert stats.kstest(29 * result.draws["sigma"] ** 2 / y.var(), stats.chi2(29).cdf).pvalue > 0.01
    assert_allclose(
        result.table[["lower", "upper"]].T, np.quantile(result.draws, [0.025, 0.975], 0)
    )


@pytest.mark.slow
def test_the_seed_decides_and_the_workers_do_not(index, drawn):
    with ThreadPoolExecutor(1) as one:
        assert_frame_equal(pg.bootstrap(index, 8, seed=7, executor=one).draws, drawn.draws)
    assert not drawn.draws.duplicated().any()
    assert not pg.bootstrap(index, 2, seed=8).draws.equals(drawn.draws.head(2))


@pytest.mark.slow
def test_the_same_bootstrap_on_a_dask_cluster(index, drawn):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        assert_frame_equal(pg.bootstrap(index, 8, seed=7, executor=client).draws, drawn.draws)


def test_an_interrupted_run_goes_on_from_its_cache(index, drawn, tmp_path):
    pg.bootstrap(index, 3, seed=7, cache=tmp_path)
    before = {path: path.stat().st_ino for path in tmp_path.iterdir()}
    assert_frame_equal(pg.bootstrap(index, 8, seed=7, cache=tmp_path).draws, drawn.draws)
    assert len(before) == 3 and len(list(tmp_path.iterdir())) == 8
    assert all(path.stat().st_ino == inode for path, inode in before.items())


def test_progress_goes_to_stderr(positive, capsys):
    pg.fit_many([pg.Model("cpue ~ 1")] * 3, positive, progress=True)
    captured = capsys.readouterr()
    assert "3/3" in captured.err and not captured.out


def test_a_replicate_that_loses_its_baseline_is_reported_and_not_mixed_in():
    data = {"year": np.repeat(list("abc"), 20), "k": [1] + [0] * 19 + [2, 4] * 20}
    fit = pg.fit("k ~ year", data, family="poisson")
    for target in (fit, pg.index(fit, "year", relative_to="mean")):
        with pytest.warns(pg.FitWarning, match=r"replicates failed.*only zeros"):
            result = pg.bootstrap(target, 12, seed=1)
        assert result.draws.notna().all(axis=None)
    assert_allclose(result.draws.mean(axis=1), 1)
