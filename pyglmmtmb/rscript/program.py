"""The whole of a fit as steps of R, with a figure by which to tell that R arrived at it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ..bridge.client import versions
from ..engines import ENGINES
from ..fitting.formulas import model_columns
from ..fitting.run import pose
from ..records.choosing import choose_records
from ..results.fit import Fit
from ..results.tables import baseline_numbers
from ..spec.expression import Call, Expression, Name, Step, assign, r, walk
from ..spec.formula import functions_allowed
from .half import Half
from .table import Table

FIT = Name("fit")
# The package's own R functions that the steps may call.
HELPERS = (
    "beside_script", "bell_family", "power_link", "power_family", "pql", "smooth_columns",
    "mesh_field", "field_theta",
)  # fmt: skip


@dataclass(frozen=True)
class Check:
    """R's `measure` must come within `tolerance` of `value`."""

    name: str
    measure: Expression
    value: float
    tolerance: float


@dataclass(frozen=True)
class Program:
    """`steps` take the data frame that `table` makes, and leave the model in `fit`."""

    table: Table
    steps: list[Step]
    check: Check
    package: str
    functions: Mapping[str, str]
    helpers: tuple[str, ...]

    @property
    def maps_coefficients(self) -> bool:
        """Whether a map= of glmmTMB's holds any coefficient."""
        nodes = (each for step in self.steps if isinstance(step, Call) for each in walk(step))
        calls = (each for each in nodes if isinstance(each, Call) and "map" in each.names)
        maps = (call.args[call.names.index("map")] for call in calls)
        return any(name.startswith("beta") for x in maps if isinstance(x, Call) for name in x.names)


def program(fit: Fit, *, warm: bool) -> Program:
    model, found, engine = fit.model, fit.estimates, ENGINES[fit.engine]
    problem, _ = pose(model, choose_records(fit.data, model, model_columns(model)))
    moved = {t for p in found.parts for t, base in baseline_numbers(fit, p).items() if base != 1}
    table = Table(problem, moved | set(problem.contrasts))
    steps: list[Step] = []
    names = ("presence", "positive") if model.traits.positive else ("",)
    halves = [Half(fit, problem, table, name) for name in names]
    targets = [Name(f"fit_{name}") if name else FIT for name in names]
    for half, target in zip(halves, targets, strict=True):
        started = warm or bool(model.start) or not half.starts_anywhere
        call = engine.r_call(half, warm=started, version=versions().get(engine.package, ""))
        steps += [*half.steps, _remarks(half, call), assign(target, call)]
    if len(halves) > 1:
        steps.append(assign(FIT, r("list", **dict(zip(names, targets, strict=True)))))
    trees = (step for step in steps if not isinstance(step, str))
    called = {each.function for tree in trees for each in walk(tree) if isinstance(each, Call)}
    known = functions_allowed(model.allow)
    return Program(
        table,
        steps,
        _check(fit, halves, targets),
        engine.package,
        {
            name: known[name]
            for name in known
            if name in called and known[name] not in ("base", "stats")
        },
        tuple(name for name in HELPERS if name in called),
    )


def _remarks(half: Half, call: Call) -> str:
    found = half.fit.estimates
    remarks = ["The model."]
    if "start" in call.names:
        remarks.append("R starts from the values in start=, and optimises all that no map= holds.")
    if any(found.parts[part].at_limit[half.rows].any() for part in half.parts.values()):
        remarks.append(
            "Some cells have an infinite estimate. R stops at a large one, with a huge standard "
            "error, where pyglmmtmb gives none."
        )
    if any(isinstance(node, Call) and "penalised" in node.names for node in walk(call)):
        remarks.append("A smooth's penalised columns are random effects with one variance.")
    if any(block.is_field for block in found.blocks):
        remarks.append(
            "A field is a us() term on the mesh's vertices. glmmTMB cannot estimate its range, "
            "which is held at pyglmmtmb's estimate, so R's errors leave out its uncertainty. "
            "R needs about a minute for 200 vertices and ten years, and far longer for more."
        )
    if call.function == "pql":
        remarks.append("The result is the last linear mixed fit, on the scale of the link.")
    return " ".join(remarks)


def _check(fit: Fit, halves: list[Half], targets: list[Name]) -> Check:
    found, engine = fit.estimates, ENGINES[fit.engine]
    # lm and glm stand in for lme4 where every random term is held at zero.
    plain = not engine.full_likelihood and all(block.all_held for block in found.blocks)
    given = engine.conditional_likelihood
    restricted = fit.reml and plain and not given
    if fit.model.method == "pql" and not plain:
        phi = fit.varcomp()["variance"].iloc[-1]
        return Check("dispersion", r("^", r("sigma", FIT), 2), phi, 1e-3 * phi)
    # R's binomial likelihood rounds the weights.
    rounds = not engine.full_likelihood and any(half.family.trials for half in halves)
    rounds = rounds and bool((found.weights % 1).any())
    if len(halves) == 1 and (plain or given) and (rounds or math.isnan(fit.loglik)):
        share = 1e-5 if given else 1e-6
        return Check("deviance", r("deviance", FIT), fit.deviance, share * fit.deviance)
    logliks = [engine.r_loglik(target, restricted=restricted) for target in targets]
    value = fit.loglik
    name = "log-likelihood"
    if fit.model.traits.positive == "gaussian":
        value += found.log_jacobian
        name = "log-likelihood (of the logs, for the positive part)"
    return Check(name, r("sum", *logliks) if len(logliks) > 1 else logliks[0], value, 1e-3)
