import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from catalog.store import read, to_dataset
from workflow import Study
from workflow._report import figures
from workflow._report.page import write

NAME = "<img src=x onerror=alert(1)>&amp;"


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        if os.environ.get("KPZ_TEST_ALL"):
            pytest.fail("KPZ_TEST_ALL is set, and Chromium is not installed")
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_page(offline=True)


@pytest.mark.slow
def test_the_report_loads_offline_and_keeps_text_as_text(kpz, store, page):
    keys = {"name": NAME, "Lambda": [-100, 1, 1000], "resolution": [14, 18, 22]}
    store(kpz.folder / "s", **keys)
    kpz("report", "s")
    trouble, requests = [], []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda what: trouble.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (kpz.folder / "s" / "report.html").as_uri())

    assert not trouble
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.inner_text("h1") == NAME
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert len(list((kpz.folder / "s" / "figures").glob("*.pdf"))) == 6
    assert page.locator("#convergence tr").count() == 4
    (kpz.folder / "again.toml").write_text(page.inner_text("#study"))
    assert Study.read(kpz.folder / "again.toml").describe() == Study(**keys).describe()


def test_the_column_of_orders_is_left_out_when_no_row_has_one(store, tmp_path):
    store(tmp_path, Lambda=1, resolution=[4, 6, 8], method="spectral-elements", histories=False)
    snapshot = read(tmp_path)
    page = write(snapshot, to_dataset(snapshot)).read_text()
    assert "<th>S</th><th>verdict</th>" in page


def test_the_report_names_the_domain_only_if_the_attributes_do(store, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw", lambda *_: figures.Figures([], []))
    store(tmp_path, Lambda=1, resolution=10, histories=False)
    snapshot = read(tmp_path)
    lattice = to_dataset(snapshot)
    assert "</code> and the method is" in write(snapshot, lattice).read_text()
    lattice.attrs["domain"] = {"kind": "line"}
    page = write(snapshot, lattice).read_text()
    assert "</code>, the domain is <code>line</code>, and the method is" in page
