"""`pg.doctor`: what was found, whether each engine gets a known answer, and how to mend it."""

from __future__ import annotations

import platform
import re
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Literal

import numpy as np
import pandas as pd

from .._version import version
from ..bridge import probe, remedies
from ..bridge.client import call
from ..bridge.pool import pool
from ..engines import ENGINES, Engine
from ..errors import SpecError
from ..fitting.run import estimate
from .trials import RECORDS, TRIALS

Verdict = Literal["ok", "advice", "broken"]

_SECONDS = 120
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Finding:
    """One thing that was checked, and the shell command that mends it if it needs one."""

    subject: str
    verdict: Verdict
    detail: str
    command: str = ""


@dataclass(frozen=True, repr=False)
class Health:
    """The findings of `pg.doctor`. `ok` is true when none is worse than advice."""

    findings: tuple[Finding, ...]
    versions: Mapping[str, str]

    @property
    def ok(self) -> bool:
        return all(finding.verdict != "broken" for finding in self.findings)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(len(finding.subject) for finding in self.findings)
        lines = []
        for each in self.findings:
            verdict = "BROKEN" if each.verdict == "broken" else each.verdict
            lines.append(f"{verdict:<6}  {each.subject:<{width}}  {each.detail}")
            if each.command:
                lines.append(f"{'':<6}  {'Run:':<{width}}  {each.command}")
        last = "Ready to fit." if self.ok else "Not ready. Mend what is broken, and check again."
        return "\n".join((*lines, "", last))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def doctor() -> Health:
    """Check R, rpy2 and the R packages, and fit tiny models with known answers on each engine.

    It never raises: on a broken machine `.ok` is false, and each fault has its remedy.
    """
    versions = {"pyglmmtmb": version(), "Python": platform.python_version()}
    findings = [Finding("pyglmmtmb", "ok", f"{version()}, on Python {versions['Python']}")]
    try:
        _examine(findings, versions)
    except Exception as error:
        findings.append(Finding("installation", "broken", _said(error), remedies.install_r()))
    return Health(tuple(findings), versions)


def _examine(findings: list[Finding], versions: dict[str, str]) -> None:
    found = probe.probe()
    if found.r_version:
        versions["R"] = found.r_version
        findings.append(Finding("R", "ok", f"{found.r_version}, in {found.r_home}"))
    if found.rpy2_version:
        versions["rpy2"] = found.rpy2_version
    for problem in found.problems:
        verdict: Verdict = "broken" if problem.fatal else "advice"
        findings.append(Finding("installation", verdict, problem.message, problem.command))
    if not found.ok:
        return
    try:
        installed = call("versions", {"load": ()}, timeout=_SECONDS).value["versions"]
        worker = next(worker for worker in list(pool.workers) if worker.mode)
    except Exception as error:
        detail = f"{found.rpy2_version} could not start R. {_said(error)}"
        mend = remedies.install_rpy2(found.r_version, again=True)
        findings.append(Finding("rpy2", "broken", detail, mend))
        return
    findings.append(Finding("rpy2", "ok", f"{found.rpy2_version}, in {worker.mode} mode"))
    versions |= {name: each[0] for name, each in installed.items() if each[0]}

    warned: dict[str, Finding] = {}
    for engine in reversed(list(ENGINES.values())):
        package = engine.built_on and engine.package
        load = (package,) if package else ()
        known = package in versions
        mend = remedies.install_r(again=True)
        if package:
            mend = remedies.install_package(package, worker.libraries, again=known)
        try:
            said = call("versions", {"load": load}, timeout=_SECONDS).value["warnings"]
        except Exception as error:
            detail = (
                _said(error) if known else f"It is not installed in {', '.join(worker.libraries)}."
            )
            command = _unless_too_old(error, mend)
            findings.append(Finding(engine.package, "broken", detail, command))
            continue
        if package:
            base = str(engine.built_on)
            detail = f"{versions.get(package)}, with {base} {versions.get(base)}"
            findings.append(Finding(package, "ok", detail))
        trial = _try_engine(engine, mend)
        findings.append(trial)
        for text in said:
            warned.setdefault(text, _load_warning(text, trial))
    findings += warned.values()


def _try_engine(engine: Engine, mend: str) -> Finding:
    subject = f"{engine.package if engine.built_on else 'lm'} fit"
    worst = 0.0
    for trial in (TRIALS[name] for name in engine.trials):
        try:
            fit = estimate(trial.model.replace(engine=engine.name, timeout=_SECONDS), RECORDS)
            error = float(np.max(np.abs(np.array(trial.read(fit)) / trial.expected - 1)))
        except Exception as failure:
            mend = str(failure).partition(" Run:\n")[2].strip() or mend
            return Finding(subject, "broken", _said(failure), _unless_too_old(failure, mend))
        if not (fit.converged and error < _TOLERANCE):
            state = "" if fit.converged else ", and it did not converge"
            detail = f"with {trial.tests} is off the closed form by {error:.2%}{state}"
            return Finding(subject, "broken", detail, mend)
        worst = max(worst, error)
    return Finding(subject, "ok", f"equals the closed form (relative error {worst:.0e})")


def _unless_too_old(error: Exception, mend: str) -> str:
    """Installing the same version again would not help, and the error says what would."""
    return "" if isinstance(error, SpecError) else mend


def _load_warning(text: str, trial: Finding) -> Finding:
    text = " ".join(text.split())
    built = re.search(r"(\w+) was built with (\w+) (?:\w+ ){1,3}(\d[\d.-]*)", text)
    if built:
        text = f"{built[1]} was built with another {built[2]} ({built[3]}) than is installed."
    if trial.verdict == "ok":
        return Finding("R warning", "advice", f"{text} The {trial.subject} is right all the same.")
    return Finding("R warning", "broken", text, trial.command)


def _said(error: Exception) -> str:
    """The error on one line, without the remedy that it may carry."""
    text = " ".join(str(error).split(" Run:\n")[0].split()) or type(error).__name__
    return text.replace("R did not start. Run `pyglmmtmb doctor`.", "").strip()
