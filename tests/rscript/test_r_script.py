"""`fit.r_script()`, run in a fresh Rscript, gives the fit again."""

import os

import pandas as pd
import pytest

import pyglmmtmb as pg
from pyglmmtmb.fitting.run import estimate
from tests.parity import cases, grid
from tests.parity.cases import EXPOSED, FIXED, MIXED, gam
from tests.parity.grid import case
from tests.parity.samples import samples

PQL = {"method": "pql"}
# What the grid lacks, because plain R has no one call for it.
# fmt: off
AWKWARD = [
    case("pql", f"catch ~ {EXPOSED}", family=pg.Tweedie(1.4), **PQL, quick=True),
    case("pql_binomial", f"cbind(hit, miss) ~ {MIXED}", family="binomial", **PQL),
    case("pql_gamma", f"size ~ {MIXED}", family="gamma", weights="precision", reml=False, **PQL),
    case("pql_power", f"catch ~ {EXPOSED}", family=pg.Tweedie(1.4), link=pg.PowerLink(0.2), **PQL),
    case("exposure", f"catch ~ {FIXED} + offset(log(effort))", family=pg.Tweedie(1.4),
         link=pg.PowerLink(0.3), weights="w", quick=True),
    case("exposure_poisson", f"count ~ {FIXED} + offset(log(effort))", family="poisson",
         link=pg.PowerLink(0.3)),
    case("started", f"count ~ {MIXED}", family="poisson", start={"x": 0.1}),
    case("held_sd", f"normal ~ {MIXED}", fix={"disp~(Intercept)": 0.2}, quick=True),
    case("no_residual", "y ~ x + diag(time + 0 | site)", data="single", disp="~0"),
    case("held_with_gap", "size ~ year * area + x", family="gamma", data="gappy", fix={"x": 0.2}),
    case("warm_with_gap", "steady ~ year * area", family="gamma", link="sqrt", data="gappy"),
    case("weighted_zeros_and_ones", f"seen ~ {MIXED}", family="binomial", weights="w"),
    case("fractional_weights", f"seen ~ {MIXED}", family="binomial", weights="precision"),
    case("fractional_glm", f"seen ~ {FIXED}", family="binomial", weights="precision"),
    case("weighted_delta", f"sparse/effort ~ {MIXED}", family="delta_lognormal",
         weights="precision"),
    case("delta_lme4", f"sparse ~ {MIXED}", family="delta_lognormal", engine="lme4",
         presence="~ x"),
    case("baseline", f"size ~ {MIXED}", family="gamma", reference={"year": 2003, "area": "C"}),
    case("baseline_slopes", "rich ~ year * area + (area|vessel)", reference={"area": "B"}),
    case("level_compared", "normal ~ year + I(area == 'B') + I(scale(x)^2) + (1|vessel:trip)"),
    case("separated", f"count ~ {MIXED}", family="poisson", data="barren"),
    case("separated_hurdle", f"hurdled ~ {FIXED}", family="truncated_poisson", zi="~ year",
         data="barren", quick=True),
    case("separated_inflation", f"inflated ~ {FIXED}", family="poisson", zi="~ year",
         data="barren"),
    case("separated_delta", f"sparse ~ {MIXED}", family="delta_gamma", data="barren",
         fix={"x": 0.3}),
    case("prior_correlation", f"rich ~ {FIXED} + (x|vessel)", since="1.1.9",
         priors=[{"prior": "lkj(3)", "class": "ranef_cor"},
                 {"prior": "gamma(1, 3)", "class": "ranef_sd"}]),
]
TMB = {"engine": "glmmtmb", "data": "grounds"}
SMOOTHS = [
    case("smooth_knots", f"size ~ year + area + {cases.SEASON} + s(east, north, k=8) + (1|vessel)",
         family="gamma", knots=cases.CYCLE, **TMB),
    case("smooth_computed", "normal ~ year + area + s(log(east), k = 5) + s(x, k = 5)", **TMB),
    case("smooth_zi", f"inflated ~ {cases.CURVE}", family="nbinom2", zi="~ s(x, k = 4)", **TMB),
    case("smooth_disp", f"uneven ~ {cases.CURVE}", disp="~ s(east, k = 4)", since="1.1.10", **TMB),
    case("smooth_delta", f"sparse ~ {cases.FLEET}", family="delta_gamma", **TMB),
    case("smooth_held", "size ~ year * area + s(x, k = 6) + (1|vessel)", family="gamma",
         fix={"year2002:areaB": 0.1, "theta": [-1, None]}, **TMB),
    case("smooth_beside_held", "normal ~ year + port + s(x, k = 6) + (x|port)", **TMB),
    case("smooth_and_line", "normal ~ year + area + x + s(x, k = 6)", **TMB),
    gam("learnt", "sparse ~ year + area + s(scale(east), north^2, k = 10)", "delta_gamma"),
    gam("number_as_group", "normal ~ year + w + s(x, k = 5) + (1|w:port) + (1|month) + s(month)"),
    gam("year_twice", "normal ~ area + s(year, k = 3) + s(x, by = year, k = 4)"),
    gam("held", f"normal ~ {cases.CURVE} + (1|area)"),
    gam("fractional_weights", f"seen ~ {cases.CURVE}", "binomial", weights="precision"),
    case("gam_separated", f"count ~ {cases.FLEET}", family="tweedie", engine="mgcv", data="barren"),
    case("gam_separated_delta", f"sparse ~ {cases.CURVE}", family="delta_gamma", engine="mgcv",
         data="barren"),
]
# fmt: on
SPREAD = (*cases.FAMILIES, *cases.STRUCTURES, *cases.ENGINES, *cases.GAMS, *AWKWARD, *SMOOTHS)


@pytest.fixture(scope="module")
def reruns(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts") / "a folder"
    chosen = grid.selected(request)
    for each in chosen:
        each.fit.r_script(folder / f"{each.name}.R")
    return grid.rerun([folder / f"{each.name}.R" for each in chosen])


@pytest.mark.parametrize("case", grid.parameters([c for c in SPREAD if c.data != "large"]))
def test_the_script_gives_the_fit_again(case, reruns):
    if case.available:
        grid.assert_same_coefficients(case.fit, reruns[reruns["case"] == case.name])
    else:
        grid.assert_version_is_named(case)


LEVELS = [
    "NA",
    'say "hi"',
    "back\\slash`",
    "two\nlines\r",
    "Tromsø 北",
    "",
    " =1+1",
    "');q()#\u202e",
]


def hostile():
    hauls = samples()["hauls"]
    frame = pd.DataFrame(
        {
            "fångst (kg)": hauls["size"],
            "sea temp": hauls["x"],
            "område": pd.Categorical.from_codes(hauls.index % 8, LEVELS),
            "zone": hauls["area"].map({"A": "NA", "B": 'é, "b"', "C": " c "}),
            "a`b\\c\n": hauls["vessel"] + "'",
            "records": hauls["seen"] > 0,
            "if": hauls["effort"],
        }
    )
    formula = (
        "`fångst (kg)` ~ område + zone + `sea temp` + records + offset(log(`if`))"
        " + (1|`a\\`b\\\\c\\n`)"
    )
    return formula, frame


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_text_stays_text_in_any_locale(locale, tmp_path):
    formula, frame = hostile()
    model = pg.Model(formula, reference={"område": "Tromsø 北"})
    fits = {"lmer": estimate(model, frame), "tmb": estimate(model.replace(family="gamma"), frame)}
    fits["lmer"].r_script(tmp_path / "lmer.R")
    (tmp_path / "tmb.R").write_bytes(fits["tmb"].r_script().encode())
    paths = [tmp_path / f"{name}.R" for name in fits]
    found = grid.rerun(paths, env={**os.environ, "LC_ALL": locale})
    for name, fit in fits.items():
        mine = found[found["case"] == name]
        grid.assert_same_coefficients(fit, mine, named=False)
        assert {"zoneNA", 'zoneé, "b"', "recordsTRUE"} <= set(mine["name"])
        levels = [level for level in LEVELS if level != "Tromsø 北"]
        assert all(map(str.endswith, mine["name"].iloc[1:8], levels))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["mgcv", "glmmtmb"])
def test_any_column_can_be_smoothed(engine, tmp_path):
    formula, frame = hostile()
    fit = estimate(pg.Model(formula.replace("`sea temp`", "s(`sea temp`)"), engine=engine), frame)
    fit.r_script(tmp_path / "model.R")
    found = grid.rerun([tmp_path / "model.R"], env={**os.environ, "LC_ALL": "C"})
    grid.assert_same_coefficients(fit, found.iloc[: len(fit.fixef())], named=False)
    assert "error" not in set(found["quantity"])


def test_rscript_finds_the_data_from_any_folder_at_full_precision(tmp_path):
    hauls = samples()["hauls"].assign(code=lambda d: 2**60 + d["year"], half=lambda d: d["w"] / 2)
    fit = pg.fit("normal ~ code + factor(half) + I(half * x)", hauls, factors=["code"])
    script = tmp_path / "two words" / "model.R"
    text = fit.r_script(script)
    assert script.read_text("utf-8") == text
    script.write_text(text + 'cat("\\n", sprintf("%a", records$x))\n', "utf-8")
    done = grid.rscript("two words/model.R", cwd=tmp_path)
    assert not done.stderr
    assert all(name in done.stdout.decode() for name in fit.fixef().index)
    read = [float.fromhex(x) for x in done.stdout.decode().splitlines()[-1].split()]
    assert read == pytest.approx(hauls["x"].tolist(), rel=3e-16)


def test_the_code_alone_reads_what_pandas_writes(tmp_path):
    hauls = samples()["hauls"].assign(
        year=lambda d: d["year"] * 1.0,
        night=lambda d: d["seen"] > 0,
        day=lambda d: pd.to_datetime("2020-01-01") + pd.to_timedelta(d["w"], unit="D"),
    )
    fit = pg.fit("normal ~ year + night + day + area", hauls, factors=["year", "day"])
    text = fit.r_script(tmp_path / "model.R", data=False)
    assert text == fit.r_script(data=False)
    assert [file.name for file in tmp_path.iterdir()] == ["model.R"]
    fit.data.to_csv(tmp_path / "model_data.csv", index=False)
    grid.assert_same_coefficients(fit, grid.rerun([tmp_path / "model.R"]))


def test_held_coefficients_and_columns_used_twice(tmp_path):
    hauls = samples()["hauls"]
    fits = {
        "held": pg.fit(f"normal ~ {MIXED}", hauls, factors=["year"], fix={"areaB": 0.4}),
        "twice": pg.fit("normal ~ w + I(w * x) + year + (1|year:area)", hauls, factors=["w"]),
    }
    for name, fit in fits.items():
        fit.r_script(tmp_path / f"{name}.R")
    found = grid.rerun([tmp_path / f"{name}.R" for name in fits])
    for name, fit in fits.items():
        grid.assert_same_coefficients(fit, found[found["case"] == name], named=False)


def test_the_script_says_when_r_lands_elsewhere(tmp_path):
    cases.ENGINES[0].fit.r_script(tmp_path / "model.R")
    data = pd.read_csv(tmp_path / "model_data.csv")
    data.iloc[1:].to_csv(tmp_path / "model_data.csv", index=False)
    assert b"did not arrive" in grid.rscript(tmp_path / "model.R").stderr


def test_a_folder_is_not_a_script(tmp_path):
    with pytest.raises(pg.SpecError, match="is a folder"):
        cases.ENGINES[0].fit.r_script(tmp_path)
