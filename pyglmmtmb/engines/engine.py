"""What an engine must say of itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..spec.expression import Call, Expression, Name, Step, r
from ..spec.families import Family
from ..spec.formula import Formulas
from ..spec.links import PowerLink, link_name
from ..spec.model import Model


@dataclass(frozen=True)
class Wanted:
    """A model as an engine judges it, before any record is read."""

    model: Model
    formulas: Formulas
    link: str | PowerLink

    @property
    def linear(self) -> bool:
        return self.model.traits.name == "gaussian" and self.link == "identity"

    @property
    def power_link(self) -> bool:
        return link_name(self.link) == "power"

    @property
    def pql(self) -> bool:
        return self.model.method == "pql"

    @property
    def special(self) -> str | None:
        """The first feature of the model that is beyond lm, glm and plain random terms."""
        model, family = self.model, self.model.traits
        shared = ("gaussian", "poisson", "binomial", "gamma", "delta_gamma", "delta_lognormal")
        if family.name not in shared and model.power is None and not family.glm_only:
            return "an estimated Tweedie power" if family.extra.get("power") else family.name
        for option in ("zi", "disp", "priors"):
            if getattr(model, option):
                return f"{option}="
        if any(key.startswith(("theta", "psi", "disp~", "betadisp")) for key in model.fix or ()):
            return "a fixed variance or dispersion"
        for terms in self.formulas.parts.values():
            if terms.smooths:
                return "a smooth"
            for term in terms.random:
                if term.structure != "us" and not term.independent:
                    return f"the structure {term.structure}()"
        return None


class Half(Protocol):
    """One model of a fit in R's own names, from which an engine writes its call; see `rscript`."""

    fit: Any
    table: Any
    name: str
    parts: dict[str, str]
    frame: Name
    family: Family
    link: str | PowerLink
    response: Expression
    weights: Expression | None
    rows: np.ndarray
    steps: list[Step]

    @property
    def everything(self) -> Name: ...
    def derive(self, name: str, value: Expression) -> Name: ...
    def fixed(self, key: str) -> Expression: ...
    def offsets(self, key: str) -> list[Expression]: ...
    def smooths(self, key: str) -> list[Expression]: ...
    def smooth_columns(self, key: str) -> list[tuple[list[Expression], Expression]]: ...
    def field(self, key: str) -> Name: ...
    def random(self, key: str) -> list[Expression]: ...
    def single_effects(self, key: str) -> list[tuple[Expression, list[Expression]]]: ...
    def knots(self) -> dict[str, tuple[float, ...]]: ...
    def design(self, key: str) -> Any: ...
    def coefficients(self, key: str) -> np.ndarray: ...


class Engine(ABC):
    """An engine's description. Its R code is the function `fit_<name>`, in bridge/r/engines."""

    name: str
    # Its R package, and the one that this is built on. R's own has none.
    package: str
    built_on: str | None = None
    controls: tuple[str, ...]
    optimisers: tuple[str, ...] = ()
    # The doctor's fits that it must get right, by their names in `health.trials`.
    trials: tuple[str, ...]

    # The dispersion maximises the likelihood. Otherwise it is Pearson's, as in glm.
    full_likelihood = False
    # Its log-likelihood is given the smooths and random effects, and is not integrated over them.
    conditional_likelihood = False
    # It makes the smooths' columns itself, as it fits.
    builds_smooths = False
    # Its variance parameters are log SDs, which fix= can hold.
    holds_variances = False
    # It has covariance structures, which are written as diag(x | g) and never with a double bar.
    has_structures = False
    # The errors of its random effects carry those of all the parameters.
    joint_errors = True
    # Its tests are Student's t, on records less coefficients.
    residual_df = False
    # Its search gains from starting at a neighbouring fit.
    start_matters = False

    def counts_records(self, model: Model) -> bool:
        """Whether a weight counts its record that many times, or else divides its variance."""
        return self.full_likelihood

    def has_reml(self, wanted: Wanted) -> bool:
        return self.full_likelihood or wanted.linear or wanted.pql

    def criterion(self, model: Model, *, reml: bool) -> str:
        """What the estimates optimise."""
        return "REML" if reml else "ML"

    def prefers(self, wanted: Wanted) -> bool:
        """Whether engine="auto" should take this one in place of the general one."""
        return False

    def check(self, wanted: Wanted) -> None:
        """Refuse, with a SpecError that names the way out, what this engine cannot fit."""
        return None

    def reml_by_default(self, wanted: Wanted) -> bool:
        return wanted.model.traits.name == "gaussian" and wanted.formulas.mixed

    def without_random_terms(self) -> Engine:
        """The engine that gives the same likelihood once the random terms are gone."""
        return self

    def versions_needed(self, wanted: Wanted) -> dict[str, str | None]:
        """The first version of its package that has each feature in use."""
        return {}

    def cautions(self, model: Model, route: str, *, weighted: bool) -> Iterator[str]:
        """What a user should know of this engine's numbers for this fit."""
        yield from ()

    def likelihood_is_general(self, model: Model, route: str, *, weighted: bool) -> bool:
        """Whether the general engine has this fit's likelihood, so that it can stand in."""
        return not weighted

    @abstractmethod
    def r_call(self, half: Half, *, warm: bool, version: str) -> Call:
        """The plain R call that fits the model; with `warm`, from the estimates."""

    def r_loglik(self, fit: Name, *, restricted: bool) -> Expression:
        """R's log-likelihood of that call's result."""
        return r("logLik", fit, REML=restricted or None)
