"""PQL, the power link and Candy's profiles against a separate R script: MASS, nlme and statmod."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyglmmtmb as pg
from validation.simulators import toothfish

GLM = pg.Model(
    "catch ~ year + depth + offset(log(hooks))", family=pg.Tweedie(power=1.3), factors=["year"]
)
GLMM = GLM.replace(formula=f"{GLM.formula} + (1|vessel)", method="pql")


@pytest.fixture(scope="module")
def hauls():
    data = toothfish.longline(seed=2, size=0.2).data.query("year % 3 == 1")
    assert (data["catch"] == 0).sum() > 10
    depth = data["depth"].map(dict(zip(toothfish.DEPTHS, "abcd", strict=True)))
    # Only large effects of two factors tell one link from another.
    return data.assign(depth=depth, catch=data["catch"] * np.where(depth == "c", 3, 1))


@pytest.fixture(scope="module")
def reference(hauls, plain_r):
    script = Path(__file__).with_name("candy_reference.R").read_text()
    results = plain_r(script, hauls=hauls)["results"]
    return {name: values.to_numpy() for name, values in results.groupby("name")["value"]}


@pytest.mark.parametrize(("reml", "name"), [(False, "ml"), (True, "reml")])
@pytest.mark.slow
def test_pql_equals_glmmpql_by_ml_and_schalls_algorithm_by_reml(hauls, reference, reml, name):
    fit = GLMM.replace(reml=reml).fit(hauls)
    assert_allclose(fit.fixef()["estimate"], reference[f"{name}.beta"], atol=1e-5)
    assert_allclose(fit.fixef()["se"], reference[f"{name}.se"], rtol=1e-4)
    assert_allclose(fit.varcomp()["variance"], reference[f"{name}.variances"], rtol=1e-4)
    assert_allclose(fit.ranef()["estimate"], reference[f"{name}.u"], atol=1e-5)


def test_reml_differs_from_glmmpql_by_the_degrees_of_freedom_alone(hauls, reference):
    fit = GLMM.fit(hauls)
    fixed = fit.fixef()
    assert (abs(fixed["estimate"] - reference["ml.beta"]) < 0.1 * fixed["se"]).all()
    # The fixed effects use up at most p of the vessels' and of the hauls' degrees of freedom.
    counts = np.array([hauls["vessel"].nunique(), len(hauls)])
    ratios = fit.varcomp()["variance"] / reference["ml.variances"]
    assert ((ratios > 1) & (ratios < counts / (counts - len(fixed)))).all()


@pytest.mark.filterwarnings("ignore:The least value is at the end")
@pytest.mark.parametrize(("model", "name"), [(GLM, "equation7"), (GLMM, "equation9")])
def test_the_extended_quasi_deviance(hauls, reference, model, name):
    profile = pg.profile_power(model, hauls, [1.1, 1.3, 1.5])
    assert_allclose(profile.table["criterion"], reference[name], rtol=0, atol=0.002)
    assert profile.best == [1.1, 1.3, 1.5][reference[name].argmin()]


@pytest.mark.filterwarnings("ignore:Theta 1.5. step size truncated")
def test_the_link_profile_and_its_support_interval(hauls, reference):
    profile = pg.profile_link(GLM, hauls, np.linspace(-1.5, 1.5, 13))
    assert_allclose(profile.table["criterion"], reference["equation5"], rtol=1e-9)
    assert_allclose(profile.interval, reference["support"], atol=0.005)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (GLM.replace(link=pg.PowerLink(-0.4)), "model4 -0.4"),
        (GLM.replace(link=pg.PowerLink(0.5)), "model4 0.5"),
        (
            GLM.replace(
                formula="catch / hooks ~ year + depth", family="gaussian", link=pg.PowerLink(0.5)
            ),
            "model1",
        ),
        # Model (3) with its variance of phi E^2 is model (1).
        (GLM.replace(family="gaussian", link=pg.PowerLink(0.5), weights="precision"), "model1"),
    ],
)
def test_models_with_a_power_link(hauls, reference, model, name):
    fit = model.fit(hauls.assign(precision=hauls["hooks"] ** -2))
    estimate, se = reference[name].reshape(2, -1)
    assert_allclose(fit.fixef()["estimate"], estimate, atol=1e-6)
    assert_allclose(fit.fixef()["se"], se, rtol=1e-5)
    theta = model.link.theta
    first = pg.index(fit, "year", at={"depth": "a"}).table.iloc[0]
    assert_allclose(first["estimate"], estimate[0] ** (1 / theta), rtol=1e-5)
    limits = np.sort((estimate[0] + np.array([-1, 1]) * 1.959964 * se[0]) ** (1 / theta))
    assert_allclose(first[["lower", "upper"]].to_numpy(float), limits, rtol=1e-5)
