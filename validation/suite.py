"""Every section of the suite, under its kind of evidence, and the table of their checks."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

import pyglmmtmb as pg

from . import common_trend, fields, gams, precision, public, recovery, tweedie_power
from .arithmetic import abalone, growth, toothfish, tristan, victoria
from .checks import FAIL, Check
from .designs import DESIGNS

Section = Callable[[], Iterator[Check]]

EVIDENCE = {
    "arithmetic": "published arithmetic",
    "precision": "published precision",
    "recovery": "recovery from simulated data",
    "public": "published results on public data",
}
QUICK = (
    "arithmetic/", "precision/growth", "recovery/tristan-powerboat", "recovery/growth-dassen",
    "recovery/model-delta-gamma", "recovery/fleet-tied", "public/",
)  # fmt: skip


def sections(replicates: int, folder: Path | None) -> dict[str, Section]:
    """The sections by name, "kind/subject"."""
    papers = (abalone, victoria, tristan, growth, toothfish)
    shipped = (public.sleepstudy, public.cbpp, public.owls, public.salamanders)
    given: tuple[Callable[[Path], Iterator[Check]], ...]
    given = (public.swordfish, public.haddon, public.pcod, public.fineroot)
    given += (gams.swordfish_gam, gams.ocean_perch, fields.pcod_fields)
    study = recovery.Study(replicates)
    return {
        **{f"arithmetic/{paper.__name__.rpartition('.')[2]}": paper.checks for paper in papers},
        "precision/abalone": precision.abalone_checks,
        "precision/victoria": precision.victoria_checks,
        "precision/growth": precision.growth_checks,
        "precision/toothfish": precision.toothfish_checks,
        **{f"recovery/{name}": partial(study.checks, design) for name, design in DESIGNS.items()},
        "recovery/moving-stock": partial(fields.moving_stock, study),
        "recovery/common-trend": partial(common_trend.checks, replicates),
        "recovery/tweedie-power": partial(tweedie_power.checks, replicates),
        **{f"public/{each.__name__}": each for each in shipped},
        **{f"public/{each.__name__}": partial(public.from_folder, each, folder) for each in given},
    }


def run(name: str, section: Section) -> pd.DataFrame:
    """A section's rows. An error ends that section with a failure, and the others still run."""
    rows: list[Check] = []
    with warnings.catch_warnings():
        # Constructed and simulated records bring singular fits and empty cells on purpose.
        warnings.simplefilter("ignore", pg.FitWarning)
        try:
            rows.extend(section())
        except Exception as error:
            note = f"{type(error).__name__}: {error}"
            rows.append(Check("The section runs to its end", "", verdict=FAIL, note=note))
    table = pd.DataFrame(map(asdict, rows))
    table.insert(0, "evidence", EVIDENCE[name.partition("/")[0]])
    table.insert(1, "section", name)
    return table
