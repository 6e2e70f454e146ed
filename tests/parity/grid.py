"""A case of the parity grid, and how far its fit is from plain R's."""

import functools
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyglmmtmb as pg
from pyglmmtmb.bridge.client import versions
from pyglmmtmb.fitting.run import estimate
from pyglmmtmb.indices.standardise import standardise

from .samples import samples

HERE = Path(__file__).parent
# Absolute in the log-likelihood; in standard errors for an estimate; relative for an error.
LOGLIK, ESTIMATE, ERROR = 1e-3, 0.01, 0.005
# The records that are predicted.
ROWS = [0, 7, 19, 42, 77, 101]


@dataclass(frozen=True)
class Case:
    """`since` is the first glmmTMB that can fit it. `quick` cases run in `make test`."""

    name: str
    model: pg.Model
    data: str
    since: str | None
    quick: bool

    @property
    def available(self):
        return not self.since or release() >= release(self.since)

    @functools.cached_property
    def fit(self):
        return estimate(self.model, samples()[self.data])


def case(name, formula, *, data="hauls", since=None, quick=False, **options):
    factors = ["time"] if data in ("survey", "single") else ["year"]
    return Case(name, pg.Model(formula, factors=factors, **options), data, since, quick)


def release(version=None):
    return tuple(map(int, (version or versions()["glmmTMB"]).split(".")))


def parameters(cases):
    return [pytest.param(c, id=c.name, marks=() if c.quick else pytest.mark.slow) for c in cases]


def selected(request):
    """The cases of this module that the test run includes and that this glmmTMB can fit."""
    items = (item for item in request.session.items if item.module is request.module)
    given = (getattr(item, "callspec", None) for item in items)
    cases = {c.name: c for spec in given if spec and (c := spec.params.get("case"))}
    return [c for c in cases.values() if c.available]


def rscript(*arguments, **options):
    done = subprocess.run(
        ["Rscript", *map(str, arguments)], capture_output=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


def read_figures(path):
    names = dict.fromkeys(("case", "quantity", "name"), str)
    missing = {"value": "NA", "se": "NA"}
    return pd.read_csv(path, dtype=names, keep_default_na=False, na_values=missing)


def plain_r(models, cases, folder):
    """Fit these cases of a hand-written file of models in one fresh Rscript."""
    for name, frame in samples().items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    rscript(HERE / "reference.R", HERE / models, folder, *(case.name for case in cases))
    return read_figures(folder / "figures.csv")


def rerun(paths, **options):
    """What a fresh R holds after running these scripts or opening these RDS files."""
    out = paths[0].with_name("rerun.csv")
    rscript(HERE / "rerun.R", out, *paths, **options)
    return read_figures(out)


def assert_same_coefficients(fit, found, *, named=True):
    """R's own check of the log-likelihood passed, and each estimated coefficient is the fit's."""
    failed = found.query("quantity == 'error'")
    assert failed.empty, failed.to_numpy().tolist()
    for part in {"cond", "zi", "presence"} & set(fit.estimates.parts):
        ours = fit.fixef(part).dropna(subset="se")
        theirs = found[found["quantity"] == part].set_index("name")["value"]
        theirs = theirs.rename(_as_smooth)
        gaps = ((theirs[ours.index] if named else theirs.to_numpy()) - ours["estimate"]) / ours[
            "se"
        ]
        assert gaps.abs().max() < ESTIMATE, gaps


def _as_smooth(name):
    """The package's name for a column of a function that a script makes of a smooth."""
    found = re.fullmatch(r"smooth\d_*(\(.*\))(\d*)", name)
    return f"s{found[1].replace(', ', ',')}{found[2] or 1}" if found else name


def figures(fit):
    """What the package says, as {quantity: frame of estimate and se, by name}."""
    found = {"loglik": _frame([fit.loglik], ["loglik"])}
    parts = [part for part in fit.estimates.parts if part != "disp" or fit.engine == "glmmtmb"]
    tables = {part: fit.fixef(part) for part in parts}
    found["coefficient"] = _joined(tables).dropna(subset="se")
    V = fit.vcov().loc[free := tables["cond"].dropna().index, free]
    found["covariance"] = _frame(V.to_numpy().ravel(), [f"{a} {b}" for a in free for b in free])
    effects, variances = {}, {}
    for part in parts:
        table = fit.ranef(part)
        table = table[~table["group"].astype(str).str.startswith("s(")]
        names = [f"{g} {level} {term}" for g, level, term in table.iloc[:, :3].to_numpy()]
        effects[part] = table.set_axis(names)
        for block in fit.estimates.blocks:
            if block.part == part and block.structure != "smooth":
                variances[f"{part} {len(variances) + 1}"] = _frame(block.sigma.ravel())
    found["random effect"] = _joined(effects)
    if variances:
        found["variance component"] = _joined(variances)
    found["family parameter"] = _frame(fit.family_params.values(), fit.family_params)
    if fit.engine == "glmmtmb" and not fit.model.traits.positive:
        free = fit.parameters.query("status == 'free'")
        free = free[free["kind"] != "cond"] if fit.reml else free
        found["parameter"] = _frame(free["estimate"], se=free["se"].to_numpy())
        found["full covariance"] = _frame(
            fit.vcov(full=True).loc[free.index, free.index].to_numpy().ravel()
        )
    new = fit.data.iloc[ROWS].reset_index(drop=True).rename(lambda row: str(row + 1))
    found["prediction"] = _joined(
        {
            f"{scale} {'with' if random else 'without'}": fit.predict(
                new, scale=scale, random=random, se=True
            )
            for scale in ("link", "response")
            for random in (True, False)
        }
    )
    if {"year", "area"} <= set(fit.model.formula.replace("(", " ").replace(")", " ").split()):
        table = standardise(fit, "year", over="area", empty="nan").table
        found["marginal mean"] = found["index"] = table.set_axis(table["year"].astype(str)).dropna(
            subset="estimate"
        )
    return found | (_gam_figures(fit) if fit.engine == "mgcv" else {})


def _gam_figures(fit):
    """The degrees of freedom, log SDs with errors, and an index over the places of `ROWS`."""
    columns = [name for name in ("area", "x", "east", "north", "month") if name in fit.data]
    places = fit.data.iloc[ROWS][columns].assign(weight=np.arange(len(ROWS)) + 1)
    table = standardise(fit, "year", over=places, relative_to="mean").table
    thetas = fit.parameters.query("kind == 'theta'")
    return {
        "degrees of freedom": _frame([fit.df]),
        "log SD": _frame(thetas["estimate"], se=thetas["se"].to_numpy()),
        "index over places": table.set_axis(table["year"].astype(str)),
    }


def _frame(values, names=None, se=np.nan):
    values = np.array(list(values), dtype=float)
    names = [str(at + 1) for at in range(len(values))] if names is None else list(names)
    return pd.DataFrame({"estimate": values, "se": se}, index=names)


def _joined(tables):
    named = (table.rename(lambda name, key=key: f"{key} {name}") for key, table in tables.items())
    return pd.concat([table[["estimate", "se"]].astype(float) for table in named])


# R must give each of these whole, and for the others at least what `assert_parity` asks for.
_WHOLE = ("loglik", "coefficient", "covariance", "random effect", "variance component")


def differences(fit, reference):
    """{(quantity, kind): (the worst difference, its tolerance)}.

    R's `se` is a standard error where `real` is true. Otherwise it is a yardstick that R worked
    out, no larger than the standard error.
    """
    failed = reference.query("quantity == 'error'")
    assert failed.empty, f"plain R failed: {failed['name'].tolist()}"
    ours, worst = figures(fit), {}
    for quantity in _WHOLE:
        theirs = reference.loc[reference["quantity"] == quantity, "name"]
        if quantity != "loglik" or not np.isnan(fit.loglik):
            odd = set(theirs) ^ set(ours[quantity].index if quantity in ours else ())
            assert not odd, (quantity, sorted(odd))
    assert "prediction" in set(reference["quantity"])
    for quantity, theirs in reference.groupby("quantity"):
        mine = ours[quantity].loc[theirs["name"]]
        gap = np.abs(mine["estimate"].to_numpy() - theirs["value"].to_numpy())
        se, real = theirs["se"].to_numpy(), theirs["real"].to_numpy(bool)
        if quantity == "loglik":
            worst[quantity, "estimate"] = (gap.max(), LOGLIK)
            continue
        worst[quantity, "estimate"] = ((gap / se).max(), ESTIMATE)
        if real.any():
            worst[quantity, "error"] = (np.abs(mine["se"].to_numpy() / se - 1)[real].max(), ERROR)
    return worst


def assert_version_is_named(case):
    with pytest.raises(pg.SpecError, match=f"needs glmmTMB {case.since} or later"):
        case.model.fit(samples()[case.data])


def assert_parity(case, reference, record):
    if not case.available:
        assert_version_is_named(case)
        record("parity", {"case": case.name, "worst": []})
        return
    assert case.fit.converged, case.fit.messages
    worst = differences(case.fit, reference[reference["case"] == case.name])
    rows = [[*key, float(gap)] for key, (gap, _) in worst.items()]
    record("parity", {"case": case.name, "worst": rows})
    beyond = {key: float(gap) for key, (gap, limit) in worst.items() if not gap <= limit}
    assert not beyond, beyond
