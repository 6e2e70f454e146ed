"""A program written for a release keeps working: all that the release showed is still there."""

import inspect
import json
import re
from pathlib import Path

import pytest
import released_survey as survey

import pyglmmtmb as pg

pytestmark = pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def today():
    return survey.surface(survey.records())


def breaks(old, new):
    """The arguments that an old call cannot count on, as `survey.arguments` writes them.

    In the record, **name is a keyword that a function took and passed on to another.
    """
    positional = [each for each in new if not each.startswith((":", "**"))]
    named = {each.lstrip(":").partition("=")[0]: each.lstrip(":") for each in new}
    passes_on = any(each.startswith("**") for each in new)
    known = {each.lstrip(":*").partition("=")[0] for each in old}
    found = [name for name, each in named.items() if each.isidentifier() and name not in known]
    for place, each in enumerate(old):
        text = each.lstrip(":")
        if each.startswith("**"):
            kept = passes_on or each[2:] in named
        else:
            now = named.get(text.partition("=")[0], "")
            in_place = each.startswith(":") or positional[place : place + 1] == [now]
            kept = in_place and text in (now, now.partition("=")[0])
        found += [each] * (not kept)
    return found


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a=0", "b=1", "c=2", "d=None", ":e=3"], []),
        (["a", "b=1", ":c=2", "**options"], []),
        (["b=1", "a=0", ":c=2", ":d=0"], ["a", "b=1"]),
        (["a", ":b=1", ":c=3", ":d=0"], ["b=1", ":c=2"]),
        (["a", "b", ":c=2", ":e"], ["e", "b=1", "**d"]),
    ],
)
def test_a_break_is_told_from_an_addition(new, broken):
    assert breaks(["a", "b=1", ":c=2", "**d"], new) == broken


def test_every_call_means_what_it_did(released, today):
    found = {
        name: breaks(old, today["arguments"][name]) for name, old in released["arguments"].items()
    }
    assert {name: lost for name, lost in found.items() if lost} == {}


@pytest.mark.parametrize("section", ["names", "attributes", "columns"])
def test_nothing_is_gone_or_out_of_order(released, today, section):
    old = released[section]
    now = {name: today[section][name] for name in old}
    assert {name: [each for each in now[name] if each in old[name]] for name in old} == old


def test_fit_and_replace_take_every_keyword(released):
    defaults = inspect.signature(pg.Model).parameters
    passed = [each[2:] for each in released["arguments"]["fit"] if each.startswith("**")]
    keywords = {name: defaults[name].default for name in passed}
    fit = pg.fit("cpue ~ depth", survey.records(), **keywords)
    assert fit.model == pg.Model("cpue ~ depth").replace(**keywords) == pg.Model("cpue ~ depth")


def test_every_flag_remains(released):
    lost = {name: set(old) - set(survey.flags(name)) for name, old in released["flags"].items()}
    assert not any(lost.values()), lost


def test_every_key_of_the_analysis_file_remains(released, tmp_path):
    file = tmp_path / "analysis.toml"
    for heading, keys in released["keys"].items():
        # The made-up key shows that this table's keys were looked at.
        file.write_text("\n".join([heading, *(f"{key} = 1" for key in [*keys, "made_up"])]))
        complaint = survey.command("run", file)[2]
        assert re.findall(r"no key '(\w+)'", complaint) == ["made_up"], (heading, complaint)
