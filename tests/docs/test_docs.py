"""The README and the manual: their code runs, and their links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield tmp_path
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::pyglmmtmb.FitWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, scratch):
    scope = {"__name__": "docs"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope)
    assert "pg" in scope


@pytest.mark.posix
@pytest.mark.slow
def test_the_commands_of_the_shell_blocks_run(scratch):
    """Every `pyglmmtmb` command, in order. Installing is what .ci/run itself does."""
    text = "\n".join(block for page in PAGES[::-1] for block in blocks(page, "sh"))
    commands = re.findall(r"^(?:\.venv/bin/)?pyglmmtmb (.*)", text.replace("\\\n", " "), re.M)
    assert len(commands) >= 3
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    for command in sorted(dict.fromkeys(commands), key=lambda each: not each.startswith("demo")):
        line = f'"{sys.executable}" -m pyglmmtmb {command}'
        done = subprocess.run(line, shell=True, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and done.stdout, (command, done.stderr)
    assert (scratch / "out" / "demo" / "report.html").is_file()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")
