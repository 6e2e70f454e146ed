"""A formula's parts: fixed terms, offsets, smooths and random terms, from known functions only."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..errors import SpecError, suggest
from .expression import Call, Constant, Expression, Name, is_call, names_in, r, rewrite, walk
from .smooths import SMOOTHS, bases_of, check_smooth, option_of, variables_of

# Each function that a formula may call, and its R package. None of them can call another by name.
FUNCTIONS: Mapping[str, str] = {
    name: package
    for package, names in {
        "base": "+ - * / ^ : ( == != < > <= >= & | ! %in% %% %/% c list I log log2 log10 log1p exp "
        "expm1 sqrt abs sign sin cos tan asin acos atan sinpi cospi floor ceiling round trunc "
        "pmin pmax ifelse cbind scale cut factor as.factor as.numeric as.integer interaction "
        "mean min max range seq unique",
        "stats": "poly polym qlogis plogis median sd quantile relevel",
        "splines": "ns bs",
        "glmmTMB": "numFactor",
        "mgcv": " ".join(SMOOTHS),
    }.items()
    for name in names.split()
}

# glmmTMB's covariance structures, and the first version that has each one right.
STRUCTURES: Mapping[str, str | None] = {
    **dict.fromkeys(("us", "diag", "cs", "ar1", "ou", "exp", "gau", "mat", "toep", "rr")),
    "homdiag": "1.1.6",
    "propto": "1.1.10",
    "homcs": "1.1.11",
    "hetar1": "1.1.12",
    "homtoep": "1.1.13",
    "equalto": "1.1.14",
}
DISTANCE_STRUCTURES = ("ou", "exp", "gau", "mat")
EVEN_STEP_STRUCTURES = ("ar1", "hetar1", "toep", "homtoep")
ONE_VARIANCE_STRUCTURES = ("homdiag", "homcs", "homtoep", "ar1", "field", *DISTANCE_STRUCTURES)
FORMULA_OPERATORS = ("+", "-", "*", "/", ":", "^", "(", "%in%")
_DOT: Expression = Name(".")

_ADVICE = {
    "C": "That is patsy's syntax. Write the bare column, and list it in factors=[...].",
    "Q": "That is patsy's syntax. Put the column name in backticks, as in `sea temp`.",
    "Treatment": "That is patsy's syntax. Set a baseline with reference={column: level}.",
    "ordered": "Use contrasts={column: 'poly'} for polynomial contrasts.",
    "ln": "The natural logarithm is log().",
    "$": "Write the bare column name.",
    "[": "Write the bare column name.",
    "offset": "An offset must be a term of its own: + offset(log(effort)).",
    "field": "A field must be a term of its own: + field(X, Y, by = year).",
    "~": "A formula has one ~.",
    "||": "A random term goes in brackets of its own: + (1 + x || vessel).",
}


@dataclass(frozen=True)
class RandomTerm:
    """`structure(effects | grouping)`; `independent` is the double bar.

    `places` says where each level falls, for a distance structure of a time that is no number.
    `written` is the term itself, if it was spelt another way, as in s(vessel, bs = "re").
    """

    effects: Expression
    grouping: tuple[str, ...]
    structure: str = "us"
    independent: bool = False
    argument: Expression | None = None
    places: tuple[float, ...] = ()
    written: Call | None = None

    @property
    def is_smooth(self) -> bool:
        return self.written is not None and self.written.function == "s"

    @property
    def is_field(self) -> bool:
        return self.structure == "field"

    @property
    def group(self) -> str:
        return ":".join(self.grouping)

    def __str__(self) -> str:
        if self.written:
            return str(self.written)
        grouping = ":".join(str(Name(column)) for column in self.grouping)
        bar = f"{self.effects} {'||' if self.independent else '|'} {grouping}"
        if self.independent or self.structure == "us":
            return f"({bar})"
        named = "d = " if self.structure == "rr" else ""
        return f"{self.structure}({bar}{f', {named}{self.argument}' if self.argument else ''})"


@dataclass(frozen=True)
class Terms:
    """The right side of a formula. `offsets` holds what stood inside each offset()."""

    fixed: Expression
    offsets: tuple[Expression, ...] = ()
    smooths: tuple[Expression, ...] = ()
    random: tuple[RandomTerm, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        effects = (term.effects for term in self.random)
        groups = (Name(column) for term in self.random for column in term.grouping)
        return names_in(self.fixed, *self.smooths, *self.offsets, *effects, *groups)

    def __str__(self) -> str:
        offsets = (r("offset", offset) for offset in self.offsets)
        return " + ".join(map(str, (self.fixed, *self.smooths, *offsets, *self.random)))


@dataclass(frozen=True)
class Formulas:
    """The response, and the right side of each part: cond, and any of zi, disp and presence."""

    response: Expression
    parts: Mapping[str, Terms]

    @property
    def columns(self) -> tuple[str, ...]:
        sides = (column for terms in self.parts.values() for column in terms.columns)
        return tuple(dict.fromkeys((*names_in(self.response), *sides)))

    @property
    def mixed(self) -> bool:
        return any(terms.random or terms.smooths for terms in self.parts.values())


def functions_allowed(allow: Sequence[str]) -> dict[str, str]:
    """The known functions, with those that the user adds as "name" or "package::name"."""
    added = (name.rpartition("::") for name in allow)
    return {**FUNCTIONS, **{name: package for package, _, name in added}}


def checked(node: Expression, functions: Mapping[str, str]) -> Expression:
    """Return the expression if it calls known functions only."""
    for each in walk(node):
        if isinstance(each, Name) and each.name in (".", ""):
            raise SpecError("A formula must name each column: it cannot use '.' or an empty place.")
        if not isinstance(each, Call) or each.function in functions:
            continue
        name = each.function
        advice = _ADVICE.get(name)
        if name.startswith(("np.", "numpy.", "math.")):
            advice = f"Formulas use R's functions: write {name.partition('.')[2]}() for {name}()."
        if advice is None:
            close = suggest(name, (*functions, "offset", *STRUCTURES))
            advice = (
                f"{close if close.startswith('Did') else 'Compute the column in Python first.'} "
                f"To let a formula call an R function that you trust, pass allow=[{name!r}]."
            )
        raise SpecError(f"A formula may not call {name}(). {advice}")
    return node


def normalise(node: Expression, functions: Mapping[str, str]) -> Expression:
    """Drop the package from a known function, and read T and F in options as R does."""

    def rule(each: Expression) -> Expression | None:
        if isinstance(each, Call) and "::" in each.function:
            package, _, name = each.function.partition("::")
            if functions.get(name) in (package, "") or each.function == "stats::offset":
                return rewrite(Call(name, each.args, each.names), rule)
        if isinstance(each, Call) and any(each.names):
            flags = {Name("T"): Constant((True,)), Name("F"): Constant((False,))}
            pairs = zip(each.names, each.args, strict=True)
            args = (flags[a] if name and a in flags else rewrite(a, rule) for name, a in pairs)
            return each.with_args(*args)
        return None

    return rewrite(node, rule)


def split_terms(side: Expression, functions: Mapping[str, str]) -> Terms:
    """Take the offsets, smooths and random terms out of a right side."""
    offsets: list[Expression] = []
    smooths: list[Expression] = []
    random: list[RandomTerm] = []

    def strip(node: Expression) -> Expression | None:
        if not isinstance(node, Call):
            return node
        first = node.args[0] if node.args else node
        if is_call(first, "|", "||") and (node.function == "(" or node.function in STRUCTURES):
            random.extend(_random_terms(node, functions))
        elif node.function == "offset" and len(node.args) == 1:
            offsets.append(checked(first, functions))
        elif node.function == "field":
            random.append(_field_term(node))
        elif node.function in SMOOTHS:
            check_smooth(node)
            checked(node, functions)
            if node.function == "s" and bases_of(node)[0] == "re":
                random.append(_ridge_term(node))
            elif node not in smooths:
                smooths.append(node)
        elif node.function == "(":
            inner = strip(first)
            return inner and node.with_args(inner)
        elif node.function in ("+", "-") and len(node.args) == 2:
            left = strip(first)
            right = strip(node.args[1]) if node.function == "+" else node.args[1]
            if left is None and right is not None and node.function == "-":
                return r("-", right)
            return node.with_args(left, right) if left and right else left or right
        else:
            return node
        return None

    fixed = strip(side) or Constant((1.0,))
    _refuse_stray_terms(fixed)
    unique = tuple(dict.fromkeys(offsets))
    return Terms(checked(fixed, functions), unique, tuple(smooths), tuple(random))


def updated_terms(side: Expression, main: Terms, functions: Mapping[str, str]) -> Terms:
    """A right side in which a dot stands for the `main` one, without its offsets."""
    if side == _DOT:
        return replace(main, offsets=())
    if _DOT not in walk(side):
        return split_terms(side, functions)
    inherited: list[Expression | RandomTerm] = [*main.smooths, *main.random]

    def without_removed(node: Expression) -> Expression:
        """R can take away fixed terms, but it never sees the others."""
        if not (is_call(node, "+", "-") and len(node.args) == 2):
            return node
        left, right = without_removed(node.args[0]), node.args[1]
        taken = split_terms(right, functions) if node.function == "-" else None
        if taken is None or not (taken.random or taken.smooths or taken.offsets):
            return node.with_args(left, right)
        for term in (*taken.smooths, *taken.random):
            if term not in inherited:
                raise SpecError(f"The main formula has no term {term} to take away. Leave it out.")
            inherited.remove(term)
        return left if taken.fixed == Constant((1.0,)) else node.with_args(left, taken.fixed)

    fixed = r("(", main.fixed)
    own = split_terms(rewrite(without_removed(side), {_DOT: fixed}.get), functions)
    terms = dict.fromkeys((*inherited, *own.smooths, *own.random))
    return replace(
        own,
        smooths=tuple(term for term in terms if not isinstance(term, RandomTerm)),
        random=tuple(term for term in terms if isinstance(term, RandomTerm)),
    )


def _refuse_stray_terms(node: Expression) -> None:
    if not isinstance(node, Call):
        return
    if node.function in FORMULA_OPERATORS:
        _refuse_arithmetic(node)
        for arg in node.args:
            _refuse_stray_terms(arg)
    elif node.function in ("|", "||"):
        raise SpecError(
            f"A random term must be added in brackets of its own, as in + (1|vessel): see {node}."
        )
    elif smooth := next((each for each in walk(node) if is_call(each, *SMOOTHS)), None):
        raise SpecError(
            f"The smooth {smooth} must be a term of its own. For a curve at each level, use by=."
        )
    elif node.args and is_call(node.args[0], "|", "||") and node.function not in FUNCTIONS:
        raise SpecError(
            f"{node.function}() is not a covariance structure. {suggest(node.function, STRUCTURES)}"
        )


def _refuse_arithmetic(node: Call) -> None:
    """Between terms, operators cross and nest. R would read depth^2 as depth, in silence."""
    if node.function == "^":
        wrong = not is_call(node.args[0], "(") or len(names_in(node.args[0])) < 2
    else:
        allowed = ((0,), (1,)) if node.function in ("+", "-", "(") else ()
        wrong = any(isinstance(a, Constant) and a.values not in allowed for a in node.args)
    if wrong:
        raise SpecError(
            f"In a formula, {node} is not arithmetic. Put arithmetic inside I(), as in "
            "I(depth^2), and a column's name in backticks, not quotes."
        )


def _random_terms(node: Call, functions: Mapping[str, str]) -> list[RandomTerm]:
    bar = node.args[0]
    assert isinstance(bar, Call)
    independent = bar.function == "||"
    structure = node.function if node.function != "(" else "diag" if independent else "us"
    argument = node.args[1] if len(node.args) > 1 else None
    wanted = {"rr": (Constant, type(None)), "propto": Name, "equalto": Name}
    if not isinstance(argument, wanted.get(structure, type(None))) or len(node.args) > 2:  # type: ignore[arg-type]
        raise SpecError(
            f"{node} has the wrong arguments. rr() may take d = a number; propto() and equalto() "
            "take the name of one of matrices=; other structures take only the term."
        )
    if independent and structure != "diag":
        raise SpecError(f"{node} has both a structure and a double bar. Use a single bar.")
    effects = checked(bar.args[0], functions)
    _refuse_stray_terms(effects)
    return [
        RandomTerm(effects, grouping, structure, independent, argument)
        for grouping in _groupings(bar.args[1], bar.args[1])
    ]


def _ridge_term(node: Call) -> RandomTerm:
    """s(vessel, bs = "re") is (1 | vessel), and with by = x it is (0 + x || vessel)."""
    if option_of(node, "sp") or option_of(node, "id") or option_of(node, "xt"):
        raise SpecError(f"{node} is a random term, whose variance is estimated. Keep bs= and by=.")
    groups = r("interaction", *variables_of(node))
    (grouping,) = _groupings(groups, node)
    if by := option_of(node, "by"):
        return RandomTerm(r("+", 0.0, by), grouping, "diag", independent=True, written=node)
    return RandomTerm(Constant((1.0,)), grouping, written=node)


def _field_term(node: Call) -> RandomTerm:
    """field(X, Y, by = year) has an effect at each vertex for each year, as (vertex | year)."""
    place = variables_of(node)
    bare = all(isinstance(each, Name) for each in place) and len(set(place)) == len(place) == 2
    if not (bare and set(node.names) <= {"", "by"}):
        raise SpecError(
            f"{node} is not a field. Write field(X, Y) or field(X, Y, by = year), with two columns "
            "of coordinates."
        )
    by = option_of(node, "by")
    grouping, *nested = _groupings(by, by) if by else [()]
    if nested:
        raise SpecError(f"In {node}, join the columns of by = with a colon.")
    return RandomTerm(r("+", *place), grouping, "field", written=node)


def _groupings(node: Expression, whole: Expression) -> list[tuple[str, ...]]:
    """Expand a/b into b:a and a, in lme4's order and with its names."""
    if isinstance(node, Name):
        return [(node.name,)]
    if isinstance(node, Call) and node.args:
        # These arguments name and order the groups, which changes no model.
        if node.function == "relevel":
            return _groupings(relevel_arguments(node)[0], whole)
        idle = ("drop", "sep", "lex.order") if node.function == "interaction" else ()
        pairs = zip(node.names, node.args, strict=True)
        parts = [_groupings(arg, whole) for name, arg in pairs if name not in idle]
        if node.function in ("(", "factor", "as.factor") and len(parts) == 1:
            return parts[0]
        if node.function == "/":
            return [inner + parts[0][0] for inner in parts[1]] + parts[0]
        if node.function in (":", "interaction") and {len(part) for part in parts} == {1}:
            return [tuple(dict.fromkeys(column for part in parts for column in part[0]))]
    raise SpecError(
        f"A random term must be grouped by columns, joined by : or /, not by {whole}. "
        "Write (1|vessel), one term for each grouping, and compute any other as a column first."
    )


def relevel_arguments(node: Call) -> tuple[Expression, Expression]:
    """The factor and the baseline in relevel(x, ref)."""
    if len(node.args) != 2 or not set(node.names) <= {"", "x", "ref"}:
        raise SpecError(f'Give {node} a factor and its baseline, as in relevel(area, "West").')
    first, second = node.args
    return (second, first) if node.names[0] == "ref" or node.names[1] == "x" else (first, second)
