"""The manual as a site: no public name is missing, and it builds with no R."""

import html
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import markdown
import pytest

import pyglmmtmb as pg
from scripts.manual import docstrings, pages

ROOT = Path(__file__).parents[2]
NAMES = {
    f"{prefix}.{name}": getattr(space, name)
    for space in (pg, pg.plots, pg.logbooks, pg.tweedie)
    for prefix in ["pg" if space is pg else "pg." + space.__name__.rpartition(".")[2]]
    for name in space.__all__
    if not inspect.ismodule(getattr(space, name))
}
MEMBERS = {
    f"{kind.__name__.lower()}.{name}": member
    for kind in (pg.Fit, pg.Index, pg.Model, pg.Mesh)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property))
}


def test_every_public_name_has_an_entry_and_a_docstring():
    public = NAMES | MEMBERS
    listed = {name for page in pages.api().values() for name in page}
    assert listed - set(pages.results()) == set(public)
    assert {"Bootstrap.plot", "Checks.ok", "Selection", "Retrospective.rho"} < listed
    assert [name for name, thing in public.items() if not thing.__doc__] == []


def test_every_public_name_is_listed_by_task():
    listed = re.findall(r"`(pg\.[\w.]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert {NAMES[name] for name in listed} == set(NAMES.values())


@pytest.mark.parametrize(
    ("docstring", "shown"),
    [
        ("Of a*b*c, x_[1](2) and `a*b`.", "<p>Of a*b*c, x_[1](2) and <code>a*b</code>.</p>"),
        ("a, b: (1|g),\n    or not.", "<td><code>a</code>, <code>b</code></td><td>(1|g), or not."),
        ("Args:\n    on: The key.", "<td><code>on</code></td><td>The key.</td>"),
        ("It has one\nrule: this.", "<p>It has onerule: this.</p>"),
        ("It is\n    a * b\nin all.", '<pre><code class="language-text">a * b</code></pre>'),
    ],
)
def test_a_docstring_is_shown_as_it_is_written(docstring, shown):
    page = markdown.markdown(docstrings.as_markdown(docstring), extensions=["extra"])
    assert shown in html.unescape(page).replace("\n", "")


@pytest.mark.slow
def test_the_site_builds_with_no_r_and_loads_nothing_from_elsewhere(tmp_path):
    no_r = os.environ | {"PYTHONPATH": str(ROOT), "PATH": "", "R_HOME": str(tmp_path / "none")}
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, env=no_r, check=True)
    site = {path: path.read_text("utf-8") for path in tmp_path.rglob("*.html")}
    headings = re.findall(r"<h[12] id.*?</h[12]>", "".join(site.values()), re.S)
    shown = {re.sub(r"<.*?>|&para;|\s", "", each, flags=re.S) for each in headings}
    for name, thing in (NAMES | MEMBERS).items():
        assert (thing.__name__ if inspect.isclass(thing) else name) in shown
    assert not [
        path for path in site if re.search(r'(src|<link[^>]*href)="(https?:)?//', site[path])
    ]
    methods = site[tmp_path / "methods.html"]
    assert "<mfrac>" in methods and "$" not in methods and "\\" not in methods
