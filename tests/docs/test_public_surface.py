"""The shape of the package: imports run one way, and the public functions read alike."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import pyglmmtmb as pg

PACKAGE = Path(pg.__file__).parent
LAYERS = [
    *("logbooks", "spec", "bridge", "fitting", "indices", "comparison", "diagnostics"),
    *("report", "trials", "health", "analysis", "cli", "__main__", "__init__"),
]
# Methods that are there for convenience, and import what they need when called.
REACH_UP = {"fit", "plot", "plots"}


def imports(node, path):
    for child in ast.iter_child_nodes(node):
        for_types = isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
        if for_types or (isinstance(child, ast.FunctionDef) and child.name in REACH_UP):
            continue
        if isinstance(child, ast.ImportFrom):
            base = ("pyglmmtmb", *path.parts)[: -child.level] if child.level else ()
            module = (*base, *(child.module or "").split("."))
            yield from ([*filter(None, module), alias.name] for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from (alias.name.split(".") for alias in child.names)
        yield from imports(child, path)


def test_imports_run_one_way_and_only_the_bridge_knows_rpy2():
    for source in PACKAGE.rglob("*.py"):
        path = source.relative_to(PACKAGE)
        layer = path.parts[0].removesuffix(".py")
        height = LAYERS.index(layer) if layer in LAYERS else -1
        for module in imports(ast.parse(source.read_text("utf-8")), path):
            assert module[0] != "rpy2" or layer == "bridge", path
            if module[0] == "pyglmmtmb" and module[1] in LAYERS:
                assert LAYERS.index(module[1]) <= height, (path, module)


def test_report_is_the_function_whatever_was_imported_first():
    code = "import pyglmmtmb.report.plots, pyglmmtmb as pg; print(callable(pg.report))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"


FUNCTIONS = [
    each
    for space in (pg, pg.plots, pg.logbooks, pg.tweedie)
    for name in space.__all__
    if inspect.isfunction(each := getattr(space, name))
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_function_is_documented_and_its_options_are_keywords(function):
    assert inspect.getdoc(function)
    parameters = inspect.signature(function).parameters
    assert sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters.values()) <= 4
    for shared in ("seed", "level", "ax", "executor", "cache", "progress", "relative_to"):
        assert shared not in parameters or parameters[shared].kind is inspect.Parameter.KEYWORD_ONLY
