"""Saved fits open whole, without R, and in every later release."""

import datetime as dt
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pyglmmtmb as pg
from pyglmmtmb.storage.format import LAYOUTS
from tests import spatial

SAVED = Path(__file__).with_name("saved")


def tables(fit):
    index = pg.index(fit, "year", random=True, population_average=False)
    return [
        *(fit.fixef(), fit.ranef(), fit.varcomp(), fit.vcov(full=True), fit.dropped, fit.data),
        *(fit.predict(se=True), fit.residuals().to_frame(), fit.simulate(2, seed=0), index.table),
    ]


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize(
    ("years", "options"),
    [
        (
            lambda d: d["year"],
            {"family": pg.Tweedie(1.4), "link": pg.PowerLink(0.2), "method": "pql"},
        ),
        (lambda d: d["date"].dt.to_period("Y"), {"family": "delta_gamma", "presence": "~ area"}),
        (lambda d: pd.cut(d["year"], [2010, 2012, 2014, 2016]), {"reference": {"area": "West"}}),
        (lambda d: d["year"].map(lambda y: dt.date(y, 1, 1)), {"contrasts": {"area": "sum"}}),
        (lambda d: d["year"].astype("Int64"), {"family": "tweedie", "fix": {"theta": [-1.5]}}),
    ],
)
def test_a_fit_comes_back_whole(logbook, tmp_path, years, options):
    data = logbook.assign(year=years(logbook), depth=logbook["depth"].mask(logbook.index == 4))
    data = data.set_index(["date", data["area"].rename("where")])
    fit = pg.fit("catch ~ year + area + ns(depth, 2) + (1|vessel)", data, factors="year", **options)
    loaded = pg.load(fit.save(tmp_path / "deep" / "model.fit"))
    assert loaded.model == fit.model and loaded.summary() == fit.summary()
    for ours, theirs in zip(tables(loaded), tables(fit), strict=True):
        assert_frame_equal(ours, theirs)


def test_tables_are_readable_without_r(tweedie_fit, tmp_path):
    path = tweedie_fit.save(tmp_path / "model.fit")
    assert {Path(name).suffix for name in zipfile.ZipFile(path).namelist()} == {".json", ".npy"}
    code = (
        "import sys, pyglmmtmb as pg; fit = pg.load(sys.argv[1]); fit.ranef(); fit.varcorr(); "
        "fit.predict(); fit.residuals('deviance'); fit.simulate(); print(fit.summary())"
    )
    environment = os.environ | {"R_HOME": str(tmp_path / "nowhere")}
    done = subprocess.run(
        [sys.executable, "-c", code, path], env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == tweedie_fit.summary(), done.stderr


def test_format_1_opens():
    """The file is never rewritten. It is a delta model of simulated data; the expected values
    come from plain glmmTMB, by format-1.R beside it."""
    fit = pg.load(SAVED / "format-1.fit")
    expected = pd.read_csv(SAVED / "format-1.csv")
    assert fit.loglik == pytest.approx(expected["loglik"][0], abs=1e-4)
    assert fit.dropped["position"].tolist() == [4] and fit.model.presence == "~ area"
    new = expected[["year", "area", "depth", "hooks", "vessel"]]
    assert_allclose(
        fit.predict(new, se=True)[["estimate", "se"]], expected[["fit", "se.fit"]], 1e-3
    )
    at = new.iloc[0].drop("year").to_dict()
    assert_allclose(
        pg.index(fit, "year", at=at, random=True).table["estimate"], expected["fit"], 1e-3
    )
    assert len(fit.ranef()) == 8 and fit.varcomp()["group"].tolist() == ["vessel", "Residual"]


def test_format_2_opens(plain_r):
    """The file is never rewritten. Its simulated records are fitted again here, by plain R."""
    fit = pg.load(SAVED / "format-2.fit")
    assert fit.model.turnover == {"vessel": "year"}
    code = "out('b', fixef(lmer(log(catch) ~ factor(year) + vessel_mean_year + (1|vessel), d)))"
    assert_allclose(fit.fixef()["estimate"], plain_r(code, d=fit.data)["b"]["x"], rtol=1e-4)


@pytest.mark.slow
def test_format_3_opens(plain_r):
    """The files are never rewritten. Their simulated records are fitted again by plain R."""
    gam, fields = (pg.load(SAVED / f"format-3-{name}.fit") for name in ("gam", "fields"))
    code = """
        model <- mgcv::gam(count ~ factor(year) + s(X, Y, k = 12), poisson, d, method = "REML")
        out("gam", predict(model, type = "response"))
    """
    theirs = plain_r(code, d=gam.data)["gam"]["x"]
    assert_allclose(gam.predict(gam.data)["estimate"], theirs, rtol=1e-4)
    theirs = spatial.plain_r(plain_r, "gamma", fields.data)
    assert fields.model.mesh.vertices.tolist() == spatial.MESH.vertices.tolist()
    totals = pg.index(fields, "year", over=spatial.CELLS, total=True).table
    assert_allclose(totals["estimate"], theirs["totals"]["estimate"], rtol=1e-4)


def test_format_3_predicts_what_it_had_fitted():
    for name in ("gam", "fields"):
        fit = pg.load(SAVED / f"format-3-{name}.fit")
        again = fit.predict(fit.data.copy(), scale="link")["estimate"]
        assert_allclose(again, fit.estimates.parts["cond"].eta, atol=1e-8)


def test_the_format_holds_every_field_of_its_classes():
    for layout in LAYOUTS.values():
        if layout.kind is pg.Mesh:
            whole = spatial.MESH.stored() | pg.Mesh(cover=spatial.CELLS).stored()
        else:
            whole = {each.name for each in fields(layout.kind)}
        assert set(layout.attributes.values()) == set(whole)


def rewritten(source, target, edit):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, edit(content.decode()) if name == "fit.json" else content)
    return target


def test_a_newer_format_is_named(tmp_path):
    newer = rewritten(
        SAVED / "format-1.fit",
        tmp_path / "new.fit",
        lambda s: json.dumps(json.loads(s) | {"format": 99}),
    )
    with pytest.raises(pg.DataError, match=r"format 99.*Upgrade"):
        pg.load(newer)


def test_damage_is_never_read_as_numbers(tmp_path):
    whole = (SAVED / "format-1.fit").read_bytes()
    expected, rng, path = (
        pg.load(SAVED / "format-1.fit"),
        np.random.default_rng(0),
        tmp_path / "bad.fit",
    )
    for content in (b"", b"year,catch\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(pg.DataError, match="damaged"):
            pg.load(path)
    refused = 0
    for at in rng.integers(len(whole), size=60):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert_frame_equal(pg.load(path).predict(), expected.predict())
        except pg.DataError:
            refused += 1
    assert refused > 30


def test_a_file_cannot_allow_itself_a_function(positive, tmp_path):
    fit = pg.fit("cpue ~ lgamma(month)", positive, allow="lgamma")
    path = fit.save(tmp_path / "model.fit")
    with pytest.raises(pg.SpecError, match="lgamma"):
        pg.load(path).predict(positive)
    assert_frame_equal(pg.load(path, allow=["lgamma"]).predict(positive), fit.predict(positive))


def test_a_failed_save_leaves_the_old_file(positive, tweedie_fit, tmp_path):
    path = tweedie_fit.save(tmp_path / "model.fit")
    odd = pg.fit("cpue ~ area", positive.set_axis([frozenset([x]) for x in positive.index]))
    with pytest.raises(pg.DataError, match="cannot be saved"):
        odd.save(path)
    assert pg.load(path).loglik == tweedie_fit.loglik and list(tmp_path.iterdir()) == [path]


def test_the_cache_is_keyed_on_model_and_data(positive, tmp_path):
    model = pg.Model("cpue ~ area")
    first = model.fit(positive, cache=tmp_path)
    (path,) = tmp_path.iterdir()
    written = path.stat().st_ino
    assert_frame_equal(model.fit(positive.assign(other=1), cache=tmp_path).fixef(), first.fixef())
    assert path.stat().st_ino == written
    doubled = model.fit(positive.assign(cpue=2 * positive["cpue"]), cache=tmp_path)
    assert_allclose(doubled.fixef()["estimate"], 2 * first.fixef()["estimate"])
    model.replace(reference={"area": "West"}).fit(positive, cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    path.write_bytes(b"cut short")
    assert_frame_equal(model.fit(positive, cache=tmp_path).fixef(), first.fixef())
