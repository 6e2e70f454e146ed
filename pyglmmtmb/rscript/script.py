"""`fit.r_script()`: the fit as a script of plain R."""

from __future__ import annotations

from pathlib import Path

from .._version import version
from ..bridge.session import function_source
from ..errors import SpecError
from ..results.fit import Fit
from ..spec import options
from ..spec.expression import Name, Step, assign, column, r, vector
from ..spec.options import PathLike
from ..storage.files import atomic, write_text
from .printing import printed
from .program import FIT, Program, program


def r_script(fit: Fit, path: PathLike | None, data: bool, warm: bool) -> str:
    target = None if path is None else Path(path).expanduser()
    if target and target.is_dir():
        raise SpecError(f"{target} is a folder. Name the script itself, as in 'model.R'.")
    data, warm = bool(options.flag(data, "data")), bool(options.flag(warm, "warm"))
    built = program(fit, warm=warm)
    csv = f"{target.stem if target else 'model'}_data.csv"
    helpers = built.helpers
    if data and target is None:
        records = built.table.inline()
    else:
        records = built.table.reading(r("beside_script", csv), own=data)
        helpers = ("beside_script", *helpers)
    text = "\n".join(
        (
            printed(_opening(fit, built, None if data else csv)).lstrip(),
            *map(function_source, helpers),
            printed((*records, *built.steps, *_closing(fit, built))).lstrip(),
        )
    )
    if target:
        # Neither file is replaced until both are whole.
        with atomic(target) as scratch:
            scratch.write_bytes(text.encode())
            if data:
                write_text(target.with_name(csv), built.table.csv())
    return text


def _opening(fit: Fit, built: Program, csv: str | None) -> list[Step]:
    packages = dict.fromkeys((*built.functions.values(), built.package))
    used = [f"{name} {fit.versions[name]}" for name in ("R", built.package) if name in fit.versions]
    text = (
        f"A model of {fit.nobs:,} records, fitted by pyglmmtmb {version()} on {' and '.join(used)}."
    )
    if not fit.converged:
        text += " THAT FIT DID NOT CONVERGE."
    if csv:
        text += f" It reads {csv}, which Python's fit.data.to_csv(path, index=False) writes."
    if own := [name for name, package in built.functions.items() if not package]:
        text += f" It expects R to know the function {', '.join(own)}."
    return [
        text,
        *(r("library", Name(name)) for name in packages if name not in ("", "stats")),
        r("options", contrasts=vector(("contr.treatment", "contr.poly"))),
    ]


def _closing(fit: Fit, built: Program) -> list[Step]:
    check = built.check
    advice = (
        "R did not arrive at pyglmmtmb's fit. Try fit.r_script(warm=True), on the same versions."
    )
    gap = Name("gap")
    close = r("<", r("abs", gap), float(f"{check.tolerance:.2g}"))
    summary = r("lapply", FIT, Name("summary")) if fit.model.traits.positive else r("summary", FIT)
    if "mesh_field" in built.helpers:
        # A summary would print the correlation of every two vertices.
        summary = r("lapply", FIT, Name("fixef")) if fit.model.traits.positive else r("fixef", FIT)
    elif built.maps_coefficients:
        # Some versions of glmmTMB cannot summarise such a fit. TMB's own report has the errors.
        halves = r("lapply", FIT, Name("getElement"), "sdr")
        summary = r("list", FIT, halves if fit.model.traits.positive else column(FIT, "sdr"))
    return [
        r("print", summary),
        f"Compare the {check.name} with pyglmmtmb's.",
        assign(gap, r("-", r("as.numeric", check.measure), r("(", round(float(check.value), 9)))),
        r("if", r("!", r("isTRUE", close)), r("warning", advice)),
    ]
