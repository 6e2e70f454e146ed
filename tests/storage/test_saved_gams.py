"""A saved GAM comes back with its numbers, and nothing written into the file can run."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from tests.parity import cases, grid

PLACES = ("area", "x", "east", "north", "month")
QUICK = ("gam_tweedie",)
SMOOTHED = [*cases.GAMS, *(case for case in cases.STRUCTURES if case.name == "smooth")]


@pytest.mark.parametrize(
    "case", grid.parameters([replace(c, quick=c.name in QUICK) for c in SMOOTHED])
)
def test_a_gam_comes_back_with_the_same_numbers(case, tmp_path):
    fit = case.fit
    loaded = pg.load(fit.save(tmp_path / "gam.fit"))
    new = fit.data.iloc[grid.ROWS]
    new = new.assign(**{name: 0.9 * new[name] for name in ("x", "east") if name in new})
    for table in (
        lambda each: each.predict(new, se=True),
        lambda each: each.parameters,
        lambda each: pg.index(each, "year", over=new.filter(PLACES)).table,
    ):
        pd.testing.assert_frame_equal(table(loaded), table(fit), check_exact=True)
    assert str(loaded.summary()) == str(fit.summary())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    data = grid.samples()["grounds"]
    fit = pg.fit("normal ~ s(x, k = 5)", data, engine="mgcv")
    return fit.save(tmp_path_factory.mktemp("gam") / "gam.fit")


def stored(value=None, kind=None, **items):
    """A value, or a list of `items`, as a file has the parts of a smooth."""
    held = {"items": list(items.values()), "keys": list(items)} if items else {}
    return (held or {"value": value}) | {"attributes": {"class": stored(kind)} if kind else {}}


def call(function, **arguments):
    return {"call": function, "args": list(arguments.values()), "names": list(arguments)}


def running(code):
    return call(["eval"], expr=call(["str2lang"], s={"value": [code]}))


def as_variable(smooth, code):
    basis = smooth["basis"]
    basis["items"][list(basis["keys"]).index("term")] = stored(code)


def as_formula(smooth, code):
    smooth["basis"] = stored(kind="random.effect", term=stored(code), by=stored("NA"))


def inside_a_list(smooth, code):
    smooth["basis"] = stored({"term": code, "by": "NA"}, kind="random.effect")


def as_class(smooth, code):
    smooth["basis"]["attributes"]["class"] = stored("soap.film")


def as_expression(smooth, code):
    smooth["expression"]["args"] = [running(code)]


def as_older_call(smooth, code):
    """Earlier formats have a smooth's call. Bare text, not a list, reads in Python as c()."""
    del smooth["basis"]
    smooth["expression"] = call("cat", file={"value": code.split('"')[1]})


def as_older_option(smooth, code):
    del smooth["basis"]
    smooth["expression"] = call(["s"], **{"": smooth["expression"]["args"][0]}, k=running(code))


EDITS = (
    as_variable, as_formula, inside_a_list, as_class, as_expression, as_older_call, as_older_option
)  # fmt: skip


@pytest.mark.parametrize("edit", EDITS)
def test_code_in_a_smooth_is_refused_and_never_run(saved, edit, tmp_path):
    fit, mark = pg.load(saved), tmp_path / "ran"
    edit(fit.estimates.parts["cond"].design["smooths"][0], f'file.create("{mark.as_posix()}")')
    altered = pg.load(fit.save(tmp_path / "altered.fit"))
    try:
        with pytest.raises(pg.Error, match=r"did not write|may not call"):
            altered.predict(altered.data.head())
    finally:
        assert not mark.exists()


def test_the_file_is_json_and_arrays_of_numbers_or_text(saved):
    with zipfile.ZipFile(saved) as archive:
        assert json.loads(archive.read("fit.json"))["kind"] == "pyglmmtmb fit"
        arrays = (name for name in archive.namelist() if name != "fit.json")
        kinds = {np.load(archive.open(name), allow_pickle=False).dtype.kind for name in arrays}
    assert kinds <= set("biufU")
