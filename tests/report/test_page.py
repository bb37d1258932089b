"""The page in a real browser, at a laptop's width and a phone's."""

import functools
import http.server
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

from hpcdelay.cli.main import main
from hpcdelay.common.figures import Figure
from hpcdelay.studies.kinds import KINDS
from hpcdelay.studies.protocol import Section, Table
from hpcdelay.studies.switching import sections
from tests.helpers import ROOT
from tests.report.browser import LAPTOP, PHONE, chromium, show

LONG_NAME = "<b>" + "unbroken" * 30

STICKING_OUT = """
const width = arguments[0], scrolls = element => element.parentElement.closest('.table, pre');
const all = [...document.querySelectorAll('body *')];
const out = all.filter(e => !scrolls(e) && e.getBoundingClientRect().right > width);
return [document.documentElement.scrollWidth > width, out.map(e => e.outerHTML.slice(0, 80))];
"""
FETCH = (
    "return Promise.all(arguments[0].map(url => fetch(url).then(r => r.ok ? r.blob() : {size: 0}).then(b => b.size)))"
)


def _figure(name, width, height):
    figure = Figure(name, f"Of {LONG_NAME}.")
    figure.panels(1, 1, width=width, height=height)[0, 0].plot([0, 1])
    figure.keep({"x": np.arange(2)})
    return figure


def _awkward_sections(archive, keys, options):
    """What any kind may give: a first section with no picture, and one with long names, a wide table and warnings."""
    rows = KINDS["switching"].rows(archive, keys, {})
    warned = [row | {"warnings": [f"only {i} runs of {LONG_NAME} ended"]} for i, row in enumerate(rows)]
    wide = Table(LONG_NAME, [{f"column_{i}": 1.5 for i in range(40)}])
    return [
        Section(title="No picture", model="none", rows=[], tables=[], figures=[]),
        Section(
            title=LONG_NAME,
            model=LONG_NAME,
            rows=warned,
            findings=[f"{LONG_NAME} is 1.5 ± 0.1."],
            tables=[wide],
            figures=[_figure("large", 11, 5.5), _figure("wide", 16, 2)],
        ),
    ]


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module", params=["paper", "any kind"])
def address(request, browser, tmp_path_factory):
    """Of a report, served on the loopback so that the page can follow its own links."""
    folder = tmp_path_factory.mktemp("report")
    command = ["report", str(ROOT / "tests/data/format-1.h5"), "-o", str(folder)]
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "any kind":
            patch.setattr(KINDS["switching"], "sections", _awkward_sections)
        else:
            patch.setattr(sections, "_AT_EXAMPLES", ())  # most of the cost; test_report.py draws them
        assert main(command + ["--paper"] * (request.param == "paper")) == 0
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/index.html"
        server.shutdown()


def _all(within, selector):
    return within.find_elements("css selector", selector)


def _unfold(browser):
    browser.execute_script("document.querySelectorAll('details').forEach(fold => fold.open = true)")


def test_it_opens_with_a_picture_and_findings(browser, address):
    show(browser, address, LAPTOP)
    opening = _all(browser, "section")[0]
    for selector in ("img", ".findings li"):
        box = _all(opening, selector)[0].rect
        assert 0 < box["height"] <= LAPTOP["height"] - box["y"], selector


def test_warnings_are_in_view_and_tables_are_a_click_away(browser, address):
    show(browser, address, LAPTOP)
    warnings = _all(browser, ".warnings li")
    assert warnings
    assert all(warning.is_displayed() for warning in warnings)
    assert not any(table.is_displayed() for table in _all(browser, "table"))
    for section in _all(browser, "section"):
        images = _all(section, "img")
        assert [image for image in images if image.is_displayed()] == images[:1]
    fold = _all(browser, "details:has(table)")[0]
    _all(fold, "summary")[0].click()
    assert _all(fold, "table")[0].is_displayed()


def test_each_link_and_image_loads(browser, address):
    show(browser, address, LAPTOP)
    _unfold(browser)
    widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
    assert len(widths) > 1
    assert min(widths) > 500
    links = browser.execute_script("return [...document.links].map(link => link.href)")
    assert {urlsplit(link).netloc for link in links} == {urlsplit(address).netloc}
    anchors = [urlsplit(link).fragment for link in links if "#" in link]
    assert anchors
    assert [anchor for anchor in anchors if len(_all(browser, f'[id="{anchor}"]')) != 1] == []
    files = [link for link in links if "#" not in link]
    assert len(files) > 3 * len(widths)
    assert [link for link, size in zip(files, browser.execute_script(FETCH, files), strict=True) if not size] == []


@pytest.mark.parametrize("screen", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_nothing_overflows(browser, address, screen):
    show(browser, address, screen)
    assert browser.execute_script(STICKING_OUT, screen["width"]) == [False, []]
    _unfold(browser)
    assert browser.execute_script(STICKING_OUT, screen["width"]) == [False, []]
