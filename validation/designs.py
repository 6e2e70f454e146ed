"""The designs whose recovery is measured: the papers' models, and the package's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pyglmmtmb as pg

from .published import ABALONE, GROWTH, TOOTHFISH, TRISTAN, VICTORIA
from .scores import COVERAGE, DRIFT, SPREAD, Design, Shortfall
from .simulators import abalone, fisheries, grounds, growth, toothfish, tristan, victoria
from .simulators.fisheries import COUNTS, GAMMA, GROUND, LOGNORMAL, POSITIVE_COUNTS
from .simulators.sampling import Seed, Simulated

# The share of the published records in the Victorian designs, which are slow to fit.
SIZE = 0.25
NO_PAPER = "Simulated truth"


def _short(design: Design, cause: str, worst: dict[str, float], **removed: Any) -> Design:
    """A design that falls short, with a control whose simulator has the cause `removed`."""
    design, simulate = replace(design, share=0.5), partial(design.simulate, **removed)
    control = replace(design, name=f"{design.name}, control", simulate=simulate)
    return replace(design, shortfall=Shortfall(cause, control, worst))


def _fleet(
    key: str, design: Design, group: str, worst: dict[str, float], **truth: Any
) -> dict[str, Design]:
    """A model of an improving fleet as it stands, and its control: the same with turnover=."""
    mended = replace(
        design,
        name=f"{design.name} with turnover",
        simulate=partial(design.simulate, **truth),
        model=design.model.replace(turnover={group: "year"}),
        beats_nominal=True,
        tie=(0, 5),
    )
    shortfall = Shortfall(f"Better {group}s join later", mended, worst)
    return {key: replace(design, share=0.5, shortfall=shortfall), f"{key}-turnover": mended}


def _island(island: str) -> Design:
    simulate = partial(tristan.longline, island=island)
    index = partial(tristan.index, island=island)
    return Design(f"{island} lobster", TRISTAN, simulate, tristan.model(island), index)


def _super_area(area: str, name: str, *, hidden: bool = False) -> Design:
    simulate = partial(growth.simulate, area=area, hidden=hidden)
    index = partial(growth.index, area=area)
    return Design(name, GROWTH, simulate, growth.model(area), index, additive=True)


def _series_only(seed: Seed, **options: Any) -> Simulated:
    """Longline hauls for a model without vessels, which has no true variances to find."""
    return replace(toothfish.longline(seed, **options), parameters={})


def _own(
    name: str, simulate: Callable[[Seed], Simulated], model: pg.Model, **options: Any
) -> Design:
    return Design(name, NO_PAPER, simulate, model, lambda fit: pg.index(fit, "year", **options))


def _patchy(
    name: str, catches: fisheries.Catches, model: pg.Model, *, average: bool = False
) -> Design:
    zeros = model.family != "gaussian"
    simulate = partial(fisheries.patchy, catches=catches, zeros=zeros, average=average)
    design = _own(name, simulate, model, over={"area": GROUND}, population_average=average)
    return replace(design, share=0.5 if model.zi else 1)


def _bootstrap(name: str, random: str | None) -> Design:
    model = _LOGNORMAL.replace(formula=f"{_LOGNORMAL.formula} + (1|year:area)")
    simulate = partial(fisheries.shifting, realised=bool(random))
    design = _own(name, simulate, model, over={"area": GROUND}, random=random)
    return replace(design, draws=5, share=0.5)


def _poor_fleet(name: str, creep: float, **changes: Any) -> Design:
    model = pg.Model("log(catch) ~ year + (1|vessel)", factors=["year"])
    simulate = partial(fisheries.turnover, creep=creep)
    return replace(_own(name, simulate, model, relative_to="geometric_mean"), **changes)


# The same REML fit as lme4's, and quicker with six crossed terms.
_LMM = victoria.LMM.replace(engine="glmmtmb")
_small = partial(victoria.simulate, size=SIZE)

_README = pg.Model(
    "catch ~ year + month + area + depth + offset(log(hooks)) + (1|vessel)",
    family="tweedie",
    factors=["year", "month"],
    turnover={"vessel": "year"},
)
_CATCH = pg.Model("catch ~ year + area + (1|vessel)", factors=["year", "area"])
_LOGNORMAL = _CATCH.replace(formula="log(catch) ~ year + area + (1|vessel)")
_DELTA_GAMMA = _CATCH.replace(family="delta_gamma")
_GAM = pg.Model(
    "catch ~ year + s(east, north, k = 25) + offset(log(effort)) + (1|vessel)",
    family="tweedie",
    factors=["year"],
    engine="mgcv",
)

DESIGNS = {
    **_fleet(
        "abalone",
        Design("Abalone", ABALONE, abalone.simulate, abalone.MODEL, abalone.index),
        "diver",
        {COVERAGE: 88, SPREAD: 1.3, DRIFT: 7},
    ),
    **_fleet(
        "victoria-lmm",
        Design("Victoria LMM", VICTORIA, _small, _LMM, victoria.index),
        "diver",
        {COVERAGE: 88, SPREAD: 1.3, DRIFT: 17, "diver": 1.3},
        average_era=True,
    ),
    **_fleet(
        "victoria-glmm",
        Design(
            "Victoria GLMM", VICTORIA, partial(_small, gamma=True), victoria.GLMM, victoria.index
        ),
        "diver",
        {COVERAGE: 88, SPREAD: 1.3, DRIFT: 14},
        average_era=True,
    ),
    **{f"tristan-{island.lower()}": _island(island) for island in tristan.ISLANDS},
    "tristan-powerboat": Design(
        "Tristan powerboats", TRISTAN, tristan.powerboat, tristan.POWERBOAT, tristan.powerboat_index
    ),
    **{f"growth-{area.lower()}": _super_area(area, f"{area} growth") for area in growth.REFERENCE},
    "growth-hidden": _short(
        _super_area("Dassen", "Dassen growth with year-by-location effects", hidden=True),
        "One location cannot show these effects, as the authors warn",
        {COVERAGE: 70, SPREAD: 2},
        hidden=False,
    ),
    "growth-joint": Design(
        "Joint growth", GROWTH, growth.combined, growth.JOINT, growth.joint_index, additive=True
    ),
    **_fleet(
        "toothfish-longline",
        Design("Longline GLMM", TOOTHFISH, toothfish.longline, toothfish.GLMM, toothfish.index),
        "vessel",
        {DRIFT: 7},
        average_era=True,
    ),
    "toothfish-glm": _short(
        Design(
            "Longline GLM",
            TOOTHFISH,
            _series_only,
            toothfish.GLM,
            toothfish.index,
            beats_nominal=False,
        ),
        "Model (2) ignores the vessels, as the paper warns",
        {COVERAGE: 18, SPREAD: 8, DRIFT: 40},
        vessels=False,
    ),
    "toothfish-trawl": Design(
        "Trawl GLMM", TOOTHFISH, toothfish.trawl, toothfish.TRAWL_GLMM, toothfish.trawl_index
    ),
    "model-readme": _own("The README's Tweedie", fisheries.readme, _README, relative_to="mean"),
    "model-delta-gamma": _patchy("Delta-gamma", GAMMA, _DELTA_GAMMA),
    "model-delta-lognormal": _patchy(
        "Delta-lognormal", LOGNORMAL, _CATCH.replace(family="delta_lognormal")
    ),
    "model-zero-inflated": _patchy(
        "Zero-inflated nbinom2", COUNTS, _CATCH.replace(family="nbinom2", zi="~ .")
    ),
    "model-hurdle": _patchy(
        "Hurdle nbinom2", POSITIVE_COUNTS, _CATCH.replace(family="truncated_nbinom2", zi="~ .")
    ),
    "gam-moving": _own("GAM, effort moves", grounds.moving, _GAM, over=grounds.CELLS),
    "gam-leaving": _own(
        "GAM, effort leaves its grounds",
        partial(grounds.moving, spread=0.1),
        _GAM,
        over=grounds.CELLS,
    ),
    "average-lognormal": _patchy("Lognormal, averaged", LOGNORMAL, _LOGNORMAL, average=True),
    "average-delta-gamma": _patchy("Delta-gamma, averaged", GAMMA, _DELTA_GAMMA, average=True),
    **_fleet(
        "fleet-tied",
        _poor_fleet("Poorly sampled fleet", 0.7, beats_nominal=False, tie=(70, 100)),
        "vessel",
        {COVERAGE: 45, SPREAD: 2.6, DRIFT: 60},
    ),
    "fleet-untied": _poor_fleet(
        "Poorly sampled fleet with no tie", 0, beats_nominal=False, tie=(0, 5)
    ),
    "bootstrap-fixed": _bootstrap("Bootstrap", None),
    "bootstrap-random": _bootstrap("Bootstrap with random=", "year:area"),
}
