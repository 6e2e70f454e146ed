"""A small simulated fishery with a closed year, a closed area, and awkward names."""

import matplotlib
import numpy as np
import pytest

import pyglmmtmb as pg

matplotlib.use("Agg")


@pytest.fixture(scope="package")
def names():
    return {
        "North": "$x^{2$ \\$",
        "South": "</td><script>document.title='run'</script>",
        "West": '_"><img src=x onerror=alert(1)>\x01',
    }


@pytest.fixture(scope="package")
def fishery(logbook, names):
    data = logbook.query("catch > 0 and year != 2013 and not (year == 2015 and area == 'West')")
    shocks = np.random.default_rng(0).normal(0, 0.4, 18)[data.groupby(["year", "area"]).ngroup()]
    data = data.assign(catch=data["catch"] * np.exp(shocks), area=data["area"].replace(names))
    return data.rename(columns={"area": "$a_$ <i>"})


@pytest.fixture(scope="package")
def area():
    return "$a_$ <i>"


@pytest.fixture(scope="package")
def mixed(fishery, area):
    formula = f"log(catch/hooks) ~ year + `{area}` + depth + (1|vessel) + (1|year:`{area}`)"
    return pg.fit(formula, fishery, factors=["year"])
