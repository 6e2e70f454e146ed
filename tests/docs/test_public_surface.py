"""The public functions read alike, and show their options."""

import inspect
import pydoc
import subprocess
import sys

import pytest

import pyglmmtmb as pg
from pyglmmtmb.indices.options import IndexOptions
from pyglmmtmb.spec.model import ModelOptions


def test_a_function_is_not_hidden_by_the_subpackage_of_its_name():
    code = "import pyglmmtmb.report.plots, pyglmmtmb.crosscheck.check, pyglmmtmb as pg; "
    code += "print(callable(pg.report), callable(pg.crosscheck))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True True\n"


def test_the_typed_options_are_those_that_the_functions_take():
    def keywords(function):
        each = inspect.signature(function).parameters.values()
        return {p.name for p in each if p.kind is p.KEYWORD_ONLY}

    assert keywords(pg.Model) == set(ModelOptions.__annotations__)
    assert keywords(pg.Model) == keywords(pg.fit) - {"cache", "progress"}
    assert keywords(pg.index) == set(IndexOptions.__annotations__)
    assert "turnover: {group: time}" in pydoc.render_doc(pg.fit)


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
