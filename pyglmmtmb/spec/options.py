"""Checks of single options. Each returns the value in its one stored, immutable form."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import SpecError, suggest

PathLike = str | os.PathLike[str]

CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS")
VECTORS = ("beta", "betazi", "betadisp", "theta", "thetazi", "thetadisp", "psi")
_CONTROLS: Mapping[str, tuple[type, str]] = {
    "max_iter": (Integral, "a whole number above zero"),
    "threads": (Integral, "a whole number above zero"),
    "nAGQ": (Integral, "a whole number"),
    "optimizer": (str, "the name of an optimiser"),
    "optCtrl": (Mapping, "a dict of the optimiser's own settings"),
    **dict.fromkeys(("fast", "select", "bam", "discrete"), (bool, "True or False")),
    "method": (str, "the name of one of mgcv's methods"),
    "gamma": (Real, "a number above zero"),
}
# mgcv's ways of choosing the smoothness.
SMOOTHING = ("REML", "ML", "GCV.Cp", "fREML")
_PRIOR = re.compile(r"(normal|t|cauchy|gamma|beta|lkj)\((.*)\)")
_PRIOR_CLASSES = (
    *(f"fixef{part}" for part in ("", "_zi", "_disp")),
    *(f"ranef{part}{what}" for part in ("", "_zi") for what in ("", "_sd", "_cor")),
    "psi",
)


class Frozen(Mapping[str, Any]):
    """A dict that cannot change, so that a model can be hashed and shared."""

    def __init__(self, items: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _wrong(option: str, wanted: str, value: object) -> SpecError:
    shown = repr(value) if isinstance(value, str | Real | None) else f"a {type(value).__name__}"
    return SpecError(f"{option} must be {wanted}, not {shown}.")


def two_sided(formula: object) -> str:
    if not isinstance(formula, str):
        raise _wrong("The formula comes first, and", "text such as 'catch ~ year'", formula)
    if "~" not in formula or formula.strip().startswith("~"):
        raise SpecError(f"The formula {formula!r} needs a response and a ~: 'catch ~ year'.")
    return formula.strip()


def one_sided(formula: object, option: str, none: Sequence[str] = ()) -> str | None:
    if formula is None:
        return None
    if not isinstance(formula, str) or not formula.strip(" ~"):
        raise _wrong(f"{option}=", "a formula such as '~ year'", formula)
    side = formula.strip().removeprefix("~").strip()
    return None if side in none else f"~ {side}"


def column(name: object, option: str) -> str | None:
    if name is None or isinstance(name, str):
        return name
    raise _wrong(f"{option}=", "the name of a column", name)


def names(value: Any, option: str) -> tuple[str, ...]:
    """One name or several, without repeats."""
    if value is None:
        return ()
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str) for item in items):
        raise _wrong(f"{option}=", "a name or a list of names", value)
    return tuple(dict.fromkeys(items))


def function_names(value: object) -> tuple[str, ...]:
    found = names(value, "allow")
    for name in found:
        if not re.fullmatch(r"([A-Za-z][\w.]*::)?[A-Za-z.][\w.]*", name, re.ASCII):
            raise _wrong("Each entry of allow=", "'function' or 'package::function'", name)
    return found


def flag(value: object, option: str) -> bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    raise _wrong(f"{option}=", "True or False", value)


def choice(value: object, option: str, known: Sequence[str]) -> str:
    for name in known:
        if isinstance(value, str) and value.lower() == name.lower():
            return name
    raise SpecError(f"{option}={value!r} is not known. {suggest(value, known)}")


def seconds(value: Any) -> float | None:
    if value is None or (isinstance(value, Real) and 0 < float(value) < 1e9):
        return None if value is None else float(value)
    raise _wrong("timeout=", "a number of seconds above zero", value)


def coverage(level: Any) -> float:
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise _wrong("level=", "between 0 and 1, such as 0.95", level)


def count(value: Any, option: str, least: int = 1) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise _wrong(option, f"a whole number of at least {least}", value)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise _wrong("seed=", "a whole number, zero or more", seed) from None


def mapping(value: Any, option: str, example: str) -> Frozen | None:
    if isinstance(value, pd.Series):
        value = value.to_dict()
    if value is None:
        return None
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise _wrong(f"{option}=", f"a dict such as {example}", value)
    return Frozen(value) or None


def turnover(value: object) -> Frozen | None:
    given = mapping(value, "turnover", "{'vessel': 'year'}")
    for group, time in (given or {}).items():
        if not isinstance(time, str) or time == group:
            raise _wrong(f"turnover[{group!r}]", "the name of the time column", time)
    return given


def _matrix(value: Any, option: str) -> tuple[tuple[float, ...], ...]:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or not np.isfinite(array).all():
        raise _wrong(option, "a matrix of finite numbers", value)
    return tuple(map(tuple, array.tolist()))


def contrasts(value: object) -> Frozen | None:
    given = mapping(value, "contrasts", "{'zone': 'sum'}")
    return given and Frozen(
        (
            name,
            choice(kind.removeprefix("contr."), f"contrasts[{name!r}]", CONTRASTS)
            if isinstance(kind, str)
            else _matrix(kind, f"contrasts[{name!r}]"),
        )
        for name, kind in given.items()
    )


def matrices(value: object) -> Frozen | None:
    """A labelled matrix keeps its labels, to be put in the order of the term's levels."""
    stored = {}
    for name, matrix in (mapping(value, "matrices", "{'K': frame}") or {}).items():
        if isinstance(matrix, pd.DataFrame):
            if set(matrix.index) != set(matrix.columns):
                raise SpecError(f"matrices[{name!r}] needs the same labels on rows and columns.")
            matrix = {"labels": tuple(matrix.index), "values": matrix[matrix.index]}
        if not isinstance(matrix, Mapping):
            matrix = {"labels": None, "values": matrix}
        stored[name] = Frozen({**matrix, "values": _matrix(matrix["values"], f"Matrix {name!r}")})
    return Frozen(stored) or None


def control(value: object) -> Frozen | None:
    given = dict(mapping(value, "control", "{'max_iter': 500}") or {})
    for key, setting in given.items():
        if key not in _CONTROLS:
            raise SpecError(f"control has no key {key!r}. {suggest(key, _CONTROLS)}")
        kind, wanted = _CONTROLS[key]
        if not isinstance(setting, kind):
            raise _wrong(f"control[{key!r}]", wanted, setting)
        if kind is Integral:
            given[key] = count(setting, f"control[{key!r}]", least=int(key != "nAGQ"))
    if "method" in given:
        name = "GCV.Cp" if given["method"].upper() == "GCV" else given["method"]
        given["method"] = choice(name, "control['method']", SMOOTHING)
    if not 0 < given.get("gamma", 1) < math.inf:
        raise _wrong("control['gamma']", "a number above zero", given["gamma"])
    if "optCtrl" in given:
        if not all(isinstance(setting, Real) for setting in given["optCtrl"].values()):
            raise _wrong("Each setting in control['optCtrl']", "a number", given["optCtrl"])
        given["optCtrl"] = Frozen(given["optCtrl"])
    return Frozen(given) or None


def knots(value: object) -> Frozen | None:
    given = mapping(value, "knots", "{'month': [0.5, 12.5]}")
    stored = {}
    for name, places in (given or {}).items():
        try:
            numbers = np.asarray(places, dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.ndim != 1 or not np.isfinite(numbers).all() or len(set(numbers)) < 2:
            raise _wrong(f"knots[{name!r}]", "a list of two or more different numbers", places)
        stored[name] = tuple(numbers.tolist())
    return Frozen(stored) or None


def parameter_values(value: object, option: str) -> Frozen | None:
    stored: dict[str, Any] = {}
    for key, given in (mapping(value, option, "{'depth': 0.5}") or {}).items():
        key = {"betad": "betadisp", "thetaf": "psi"}.get(key, key)
        try:
            numbers = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            numbers = np.array(np.inf)
        if np.isinf(numbers).any() or numbers.ndim > int(key in VECTORS):
            raise _wrong(f"{option}[{key!r}]", "a finite number", given)
        if key in VECTORS:
            stored[key] = tuple(None if math.isnan(x) else x for x in numbers.ravel().tolist())
        elif not np.isnan(numbers):
            stored[key] = float(numbers)
    return Frozen(stored) or None


def priors(value: Any) -> tuple[Frozen, ...] | None:
    """glmmTMB evaluates a prior's text, so it is rebuilt here from its name and numbers."""
    if value is None:
        return None
    rows: Any = value.fillna("").to_dict("records") if isinstance(value, pd.DataFrame) else value
    stored = []
    listed: list[Any] = [rows] if isinstance(rows, Mapping | str) else list(rows)
    for row in listed:
        keys = set(row) if isinstance(row, Mapping) else set()
        if not {"prior", "class"} <= keys <= {"prior", "class", "coef"}:
            raise _wrong("A prior", "like {'prior': 'normal(0, 3)', 'class': 'fixef'}", row)
        match = _PRIOR.fullmatch(str(row["prior"]).strip())
        try:
            numbers = [float(number) for number in match[2].split(",")] if match else []
        except ValueError:
            numbers = []
        if not match or not numbers or not np.isfinite(numbers).all():
            raise _wrong(
                "A prior", "normal, t, cauchy, gamma, beta or lkj with numbers", row["prior"]
            )
        kind = re.sub("^theta", "ranef", re.sub("^beta", "fixef", str(row["class"])))
        cleaned = {
            "prior": f"{match[1]}({', '.join(map(repr, numbers))})",
            "class": choice(kind, "The prior's class", _PRIOR_CLASSES),
            "coef": str(row.get("coef") or ""),
        }
        stored.append(Frozen(cleaned))
    return tuple(stored) or None
