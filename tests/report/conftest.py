import json
import shutil

import pytest
from support import missing, random_system

import lsmor

NAMES = ["<script>alert(1)</script>", r"$\broken{x$"]


@pytest.fixture(scope="session")
def pair():
    """A small system with two outputs, and its model of order 4."""
    system = random_system(10)
    return system, lsmor.reduce(system, order=4, samples=40, steps=12, engine="scipy")


@pytest.fixture
def sweep_folder(tmp_path, pair):
    """A sweep over awkward names, in which a third case has failed."""
    pair[1].save(tmp_path / "a.h5")
    rows = [
        {
            "case": name,
            "mesh": name,
            "order": order,
            "status": "ok",
            "error": None,
            "relative_error": scale / order,
            "interval_low": 0.5 * scale / order,
            "interval_high": "inf" if order == 2 else 2 * scale / order,
            "seconds": 1.5,
            "model": "a.h5",
        }
        for name, scale in zip(NAMES, (1e-2, 1e-3), strict=True)
        for order in (4, 2)
    ]
    cause = "<img src=x onerror=alert(2)> is no mesh"
    rows.append({"case": "bad", "mesh": "bad", "order": 2, "status": "failed", "error": cause})
    table = {"format": "lsmor sweep", "version": 1, "parameters": ["mesh"], "rows": rows}
    (tmp_path / "results.json").write_text(json.dumps(table))
    return tmp_path


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed")
    if not shutil.which("chromium"):
        missing("chromium is not on PATH")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-sync"]
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a file, and check that it fetches nothing, runs nothing and shows all its pictures."""

    def opened(path):
        page, requests, complaints = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert not complaints
        assert page.locator("script, [href], [onerror], [src]:not([src^='data:'])").count() == 0
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 200 && i.alt)")
        for width in (360, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    return opened
