"""The report, read as text and opened in headless Chromium. Its data are simulated."""

import json
import os
import re
import shutil
import time
from contextlib import suppress
from html import unescape
from urllib.parse import unquote

import psutil
import pytest
from matplotlib import pyplot

import pyglmmtmb as pg

TITLE = "<script>document.title='run'</script> & {{ 7 * 7 }} ブリ"
# It looks at the page from a frame, since the page itself lets no script run.
INSPECTOR = """<iframe src="report.html" width="900" onload="
  const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
  console.log('SEEN', encodeURIComponent(JSON.stringify({
    title: page.title, tags: all('*').map(each => each.localName),
    headings: all('h2').map(each => each.textContent),
    images: all('img').map(each => each.naturalWidth),
    dead: all('a').filter(each => !page.querySelector(each.getAttribute('href'))).length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: page.body.textContent})), 'END')"></iframe>"""


@pytest.fixture(scope="module")
def page(mixed, fishery, area, tmp_path_factory):
    other = pg.index(pg.fit("catch ~ year", fishery, factors=["year"]), "year")
    screened = pg.logbooks.screen(fishery, pg.logbooks.drop_zeros("catch"))
    return pg.report(
        pg.index(mixed, "year", relative_to="mean"),
        tmp_path_factory.mktemp("page") / "report.html",
        title=TITLE,
        audit=screened,
        others={TITLE: other},
        previous=other.table.iloc[:-1],
        simulated=True,
    )


@pytest.fixture(scope="module")
def small(logbook):
    return pg.fit("catch ~ year", logbook, factors=["year"])


def missing(path):
    return [unescape(x) for x in re.findall('class="missing">(.*?)</p>', path.read_text("utf-8"))]


def test_the_page_is_whole_and_self_contained(page, mixed):
    text = page.read_text("utf-8")
    assert not missing(page) and not pyplot.get_fignums()
    assert [each.name for each in page.parent.iterdir()] == ["report.html"]
    assert all(x.startswith(("#", "data:")) for x in re.findall(r'(?:src|href)="([^"]*)', text))
    assert text.count("Simulated data.") == text.count("<figure>") + 1
    assert mixed.r_script(data=False) in unescape(text)
    rows = re.findall(r'<td>(20\d\d)</td><td class="number">([\d.]+)', text.split('id="data"')[0])
    index = pg.index(mixed, "year", relative_to="mean").table
    assert [int(year) for year, _ in rows] == index["year"].tolist()
    assert [float(x) for _, x in rows] == pytest.approx(index["estimate"].tolist(), abs=5e-4)


def seen_in(browser, folder):
    """Chromium can hang as it quits, so this waits for the inspector's own word, and ends it."""
    (folder / "inspect.html").write_text(INSPECTOR)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "enable-logging=stderr"]
    flags += ["allow-file-access-from-files", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), (folder / "inspect.html").as_uri()]
    log, deadline = folder / "log", time.monotonic() + 300
    with log.open("wb") as stream:
        process = psutil.Popen(command, stdout=stream, stderr=stream)
    try:
        while not (found := re.search(rb"SEEN (\S+) END", log.read_bytes())):
            assert time.monotonic() < deadline, log.read_text("utf-8", "replace")
            time.sleep(0.1)
    finally:
        for each in (*process.children(recursive=True), process):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()
    return json.loads(unquote(found[1].decode()))


def test_in_a_browser(page, names, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not on PATH, so the page was not opened in a browser")
    shutil.copy(page, tmp_path)
    seen = seen_in(browser, tmp_path)
    assert seen["title"] == f"{TITLE} (simulated data)"
    assert not {"script", "i"} & set(seen["tags"])
    assert seen["headings"] == [
        *("Index", "Data", "Model", "Checks", "Diagnostics", "Influence", "Other models"),
        *("Previous series", "Versions", "R code"),
    ]
    assert len(seen["images"]) == seen["tags"].count("figure") > 12 and min(seen["images"]) > 400
    assert seen["dead"] == seen["overflow"] == 0
    assert names["South"] in seen["text"] or names["West"] in seen["text"]


def test_a_part_that_cannot_be_made_says_why(logbook, tmp_path):
    data = logbook.assign(catch=logbook["catch"].round().mask(logbook["month"] == 1))
    with pytest.warns(pg.DataWarning, match="Dropped"):
        fit = pg.fit(
            "catch ~ year + (1|vessel)", data, family="poisson", method="pql", factors=["year"]
        )
    with pytest.warns(pg.DataWarning, match="leaves out the previous series"):
        path = pg.report(fit, tmp_path / "r.html", time="year", steps=False, previous={"x": [1]})
    residuals, envelope, previous = missing(path)
    assert "method='laplace'" in residuals and "method='laplace'" in envelope
    assert "no column 'year'" in previous
    text = path.read_text("utf-8")
    assert f'missing catch</td><td class="number">{(data["month"] == 1).sum()}<' in text
    assert "Simulated data" not in text and 'id="r-code"' in text


def test_a_fit_that_did_not_converge_is_marked(logbook, tmp_path):
    control = {"max_iter": 1, "fast": False}
    with pytest.warns(pg.FitWarning):
        fit = pg.fit("catch ~ year", logbook, family="tweedie", factors=["year"], control=control)
        path = pg.report(fit, tmp_path / "r.html", time="year", steps=False)
    assert "Do not use these numbers" in path.read_text("utf-8").split("<main>")[0]


def test_refusals_leave_an_earlier_page(small, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    other = pg.index(pg.fit(small.model, small.data[1:]), "year")
    for keywords, message in (
        ({}, "needs time="),
        ({"time": "year", "others": [small]}, "others="),
        ({"time": "year", "steps": "yes"}, "steps="),
        ({"time": "year", "extras": [small]}, "cannot show this Fit"),
        ({"time": "year", "extras": pg.retrospective(other, 1)}, "of another fit"),
    ):
        with pytest.raises(pg.SpecError, match=message):
            pg.report(small, path, **keywords)
    with pytest.raises(pg.DataError, match="Could not write"):
        pg.report(small, path / "inside.html", time="year", steps=False)
    assert path.read_text() == "earlier"
