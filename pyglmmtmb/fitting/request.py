"""The request to R for one fit, or for one half of a delta model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import psutil

from ..bridge.trees import to_tree
from ..engines.choice import Settings
from ..engines.engine import Wanted
from ..errors import DataError, SpecError, suggest
from ..records.columns import Integers, level_codes, numbers
from ..records.encoding import Encoding, as_ascii, combine_codes
from ..spec.expression import Constant, Name, names_in
from ..spec.families import FAMILIES, Family
from ..spec.formula import (
    DISTANCE_STRUCTURES,
    EVEN_STEP_STRUCTURES,
    ONE_VARIANCE_STRUCTURES,
    Formulas,
    RandomTerm,
    functions_allowed,
)
from ..spec.links import Floats, PowerLink, link_name
from ..spec.model import Model
from ..spec.options import VECTORS


@dataclass(frozen=True)
class Problem:
    """A model and its records, with `formulas` in the generated names of `encoding`."""

    model: Model
    settings: Settings
    formulas: Formulas
    encoding: Encoding
    contrasts: Mapping[str, Any]
    data: pd.DataFrame

    def groups(self, term: RandomTerm) -> tuple[Integers, Integers]:
        """The term's distinct groups, as level codes, and each record's group."""
        if not term.grouping:
            return np.zeros((1, 0), np.intp), np.zeros(len(self.data), np.intp)
        variables = (self.encoding.by_token[token] for token in term.grouping)
        return combine_codes(v.codes(self.data[v.column]) for v in variables)

    @property
    def knots(self) -> dict[str, tuple[float, ...]]:
        """The model's knots, by token."""
        given = self.model.knots or {}
        numeric = (v for v in self.encoding.variables if v.role != "factor" and v.column in given)
        return {variable.token: tuple(given[variable.column]) for variable in numeric}

    def parts(self, half: str) -> dict[str, str]:
        """R's name for each part in this request, and the model's name for it."""
        if half == "presence":
            return {"cond": "presence"}
        return {name: name for name in self.formulas.parts if name != "presence"}

    def request(
        self, half: str, near: Mapping[str, float] | None, simulated: Floats | None
    ) -> dict[str, Any]:
        model, link = self.model, self.settings.link
        family = fitted = model.traits
        if half:
            fitted = FAMILIES["binomial" if half == "presence" else str(family.positive)]
            link = fitted.links[0] if fitted.name != "gamma" else link
        parts = {key: self.formulas.parts[name] for key, name in self.parts(half).items()}
        mixed = any(terms.random for terms in parts.values())
        engine = self.settings.engine
        fix = dict(model.fix or {})
        if model.disp == "~ 0":
            fix["disp~(Intercept)"] = math.log(np.finfo(float).eps) / 4
        start = model.start or near or {}
        priors = model.priors if half != "presence" else None
        tokens = list(names_in(self.formulas.response))
        for terms in parts.values():
            effects = (term.effects for term in terms.random)
            tokens += names_in(terms.fixed, *terms.offsets, *terms.smooths, *effects)
        return {
            "n": len(self.data),
            "columns": self.encoding.for_r(self.data, dict.fromkeys(tokens)),
            "functions": functions_allowed(model.allow),
            "response": to_tree(self.formulas.response),
            "simulated": simulated,
            "weights": numbers(self.data[model.weights]) if model.weights else None,
            "parts": {
                key: {
                    "formula": to_tree(terms.fixed),
                    "offsets": list(map(to_tree, terms.offsets)),
                    "smooths": list(map(to_tree, terms.smooths)),
                    "random": [self._random(term, at) for at, term in enumerate(terms.random, 1)],
                }
                for key, terms in parts.items()
            },
            "contrasts": dict(self.contrasts),
            "mesh": self._mesh()
            if any(t.is_field for x in parts.values() for t in x.random)
            else None,
            "builds_smooths": engine.builds_smooths,
            "knots": {token: np.array(places) for token, places in self.knots.items()} or None,
            "family": _family(family),
            "fitted_family": _family(fitted),
            "half": half,
            "log_response": bool(half) and fitted.name == "gaussian",
            "link": link_name(link),
            "link_power": link.theta if isinstance(link, PowerLink) else None,
            "power": model.power,
            "engine": (engine if mixed else engine.without_random_terms()).name,
            "pql": model.method == "pql",
            "reml": self.settings.reml,
            "control": {
                key: dict(value) if isinstance(value, Mapping) else value
                for key, value in (model.control or {}).items()
            },
            "needs": engine.versions_needed(Wanted(model, self.formulas, link)),
            "start": _given(start, half),
            "lenient": not model.start,
            "related": near is not None,
            "fix": _given(fix, half),
            "priors": priors and {k: tuple(as_ascii(p[k]) for p in priors) for k in priors[0]},
            "dictionary": self.encoding.dictionary(set(tokens)) if start or fix or priors else None,
            "memory": float(psutil.virtual_memory().available),
        }

    def _mesh(self) -> dict[str, Any]:
        mesh = self.model.mesh
        assert mesh is not None
        rows = mesh.interpolation(self.data, mesh.columns, "records").tocsc()
        rows.eliminate_zeros()
        rows.sort_indices()
        shape = {"vertices": mesh.vertices, "triangles": mesh.triangles + 1.0}
        return shape | {"x": rows.data, "i": rows.indices, "p": rows.indptr}

    def _random(self, term: RandomTerm, position: int) -> dict[str, Any]:
        argument: Any = None
        if isinstance(term.argument, Constant):
            argument = term.argument.values[0]
        elif isinstance(term.argument, Name):
            argument = self.known_matrix(term.argument.name, term)
        return {
            "position": position,
            "label": _field_label(term) if term.is_field else None,
            "formula": to_tree(term.effects),
            "group": term.group,
            "codes": self.groups(term)[1] + 1,
            "structure": term.structure,
            "one_sd": term.structure in ONE_VARIANCE_STRUCTURES,
            "by_distance": term.structure in DISTANCE_STRUCTURES,
            "even_steps": term.structure in EVEN_STEP_STRUCTURES,
            "split": term.independent and not self.settings.engine.has_structures,
            "argument": argument,
            "places": np.array(term.places, dtype=float),
        }

    def known_matrix(self, name: str, term: RandomTerm) -> Floats:
        matrices = self.model.matrices or {}
        if name not in matrices:
            raise SpecError(
                f"Pass the matrix as matrices={{{name!r}: ...}}. {suggest(name, matrices)}"
            )
        values, labels = np.array(matrices[name]["values"]), matrices[name]["labels"]
        if labels is None:
            return values
        variable = self.encoding.by_token[names_in(term.effects)[0]]
        order = level_codes(list(variable.levels), labels)
        if not len(order) or (order < 0).any():
            raise DataError(f"The matrix {name} needs a row for every level of {variable.column}.")
        return values[np.ix_(order, order)]


def _field_label(term: RandomTerm) -> str:
    by = [f"by={term.group}"] * bool(term.grouping)
    return f"field({','.join([*names_in(term.effects), *by])})"


def _family(family: Family) -> dict[str, Any]:
    keys = ("name", "r_name", "open", "counts", "trials", "hurdle", "quasi", "advice")
    return {key: getattr(family, key) for key in keys} | {
        "support": np.array(family.support, float)
    }


def as_main_part(values: Mapping[str, Any], part: str) -> dict[str, Any]:
    """One part's values, under the names that they have when it is fitted alone."""
    return {
        plain + key.removeprefix(prefix): value
        for key, value in values.items()
        for prefix, plain in ((f"{part}~", ""), (f"theta{part}_", "theta_"))
        if key.startswith(prefix)
    }


def _given(values: Mapping[str, Any], half: str) -> dict[str, Any]:
    """Values for R to place: whole vectors, and single ones by name."""
    if half == "presence":
        values = as_main_part(values, half)
    vectors = {key: value for key, value in values.items() if key in VECTORS}
    named = {key: value for key, value in values.items() if key not in VECTORS}
    return {
        "vectors": {key: np.array(value, dtype=float) for key, value in vectors.items()},
        "names": tuple(map(as_ascii, named)),
        "values": np.array(list(named.values()), dtype=float),
    }
