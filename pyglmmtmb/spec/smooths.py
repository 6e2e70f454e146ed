"""What a smooth term says: its variables, its bases, and which engines can have it."""

from __future__ import annotations

from typing import Any

from ..errors import SpecError, suggest
from .expression import Call, Constant, Expression, Name, names_in, walk

SMOOTHS = ("s", "te", "ti", "t2")
CYCLIC_BASES = ("cc", "cp")
# Those that take a factor among their variables.
FACTOR_BASES = ("fs", "sz", "re")
BASES = ("tp", "ts", "cr", "cs", "ps", "bs", "ds", "gp", "sos", "ad", *CYCLIC_BASES, *FACTOR_BASES)
_SHARED = ("k", "bs", "m", "by", "xt", "id", "sp")
_OPTIONS = {
    "s": (*_SHARED, "fx", "pc"),
    "te": (*_SHARED, "fx", "pc", "d", "np"),
    "ti": (*_SHARED, "fx", "pc", "d", "np", "mc"),
    "t2": (*_SHARED, "pc", "d", "full", "ord"),
}


def variables_of(smooth: Expression) -> list[Expression]:
    assert isinstance(smooth, Call)
    return [arg for name, arg in zip(smooth.names, smooth.args, strict=True) if not name]


def option_of(smooth: Expression, name: str) -> Expression | None:
    assert isinstance(smooth, Call)
    return smooth.args[smooth.names.index(name)] if name in smooth.names else None


def _values(smooth: Expression, name: str) -> list[Any]:
    given = option_of(smooth, name)
    nodes = walk(given) if given else ()
    return [value for node in nodes if isinstance(node, Constant) for value in node.values]


def bases_of(smooth: Expression) -> list[str]:
    """The basis of each variable, as mgcv reads bs= and d=."""
    assert isinstance(smooth, Call)
    count = len(variables_of(smooth))
    bases = _values(smooth, "bs") or ["tp" if smooth.function == "s" else "cr"]
    widths = [int(width) for width in _values(smooth, "d")] or [1] * count
    if len(bases) == 1 or len(bases) != len(widths) or sum(widths) != count:
        return bases[:1] * count
    return [basis for basis, width in zip(bases, widths, strict=True) for _ in range(width)]


def check_smooth(smooth: Call) -> Call:
    """mgcv would take a misspelt option for one more variable."""
    for name, arg in zip(smooth.names, smooth.args, strict=True):
        if name and name not in _OPTIONS[smooth.function]:
            advice = suggest(name, _OPTIONS[smooth.function])
            raise SpecError(f"{smooth.function}() has no option {name}, in {smooth}. {advice}")
        if name in ("", "by") and not names_in(arg):
            raise SpecError(f"In {smooth}, {arg} is no column. Name an option, as in k = 5.")
    if not variables_of(smooth):
        raise SpecError(f"{smooth} has no variable. Write it as s(depth).")
    if isinstance(option_of(smooth, "bs"), Name):
        raise SpecError(f'In {smooth}, put the basis in quotes, as in bs = "cc".')
    for basis in _values(smooth, "bs"):
        if basis not in BASES:
            raise SpecError(f"The basis {basis!r} is not available. {suggest(basis, BASES)}")
    return smooth


def beyond_one_variance(smooth: Expression) -> bool:
    """Whether it is more than one curve or surface with one penalty of its own to estimate."""
    assert isinstance(smooth, Call)
    return (
        smooth.function != "s"
        or bases_of(smooth)[0] in ("ad", *FACTOR_BASES)
        or any(option_of(smooth, name) for name in ("by", "id"))
        or any(_values(smooth, "fx"))
        or option_of(smooth, "sp") not in (None, Constant(()))
    )
