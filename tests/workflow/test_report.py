import os
import re
import shutil

import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

from catalog.store import read, to_dataset
from kpzsolve import theory
from workflow import Study
from workflow._report import figures, headline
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
    assert page.locator("h2").all_inner_texts()[:3] == ["The problem", "What was found", "Figures"]
    assert page.inner_text("#equation") == "∂th = ∂x2h − ½ (∂xh)2 + √ε ξ(x,t),"
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert len(list((kpz.folder / "s" / "figures").glob("*.pdf"))) == 6
    assert page.locator("#convergence tr").count() == 4
    (kpz.folder / "again.toml").write_text(page.inner_text("#study"))
    assert Study.read(kpz.folder / "again.toml").describe() == Study(**keys).describe()


@pytest.mark.slow
def test_the_column_of_orders_is_left_out_when_no_row_has_one(store, tmp_path):
    store(tmp_path, Lambda=1, resolution=[4, 6, 8], method="spectral-elements", histories=False)
    snapshot = read(tmp_path)
    page = write(snapshot, to_dataset(snapshot)).read_text()
    assert "<th>S</th><th>verdict</th>" in page


@pytest.fixture
def report(store, tmp_path, monkeypatch):
    """Solve a study. Returns its dataset, and the body of its report, which has no figures."""
    monkeypatch.setattr(figures, "draw", lambda *_: figures.Figures([], []))

    def made(**keys):
        store(tmp_path, histories=False, **keys)
        lattice = to_dataset(snapshot := read(tmp_path))
        return lattice, write(snapshot, lattice).read_text().partition("<body>")[2]

    return made


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "on the infinite line. It starts flat, h(x,0) = 0. H is the height h(0,1)."),
        ({"initial": {"kind": "parabola", "L": 2}}, "as the parabola h(x,0) = x²/L (L = 2)."),
        ({"initial": {"kind": "parabola", "L": [1, 4]}}, "has 2 values of L, from 1 to 4."),
        ({"domain": {"kind": "ring", "length": 3}}, "lies on a ring (length = 3)."),
    ],
)
@pytest.mark.slow
def test_the_report_opens_with_the_problem_even_if_nothing_is_solved_yet(report, keys, words):
    opening, _, rest = report(most=0, Lambda=1, **keys)[1].partition("What was found")
    assert words in opening
    assert "ε = Dλ²√T / ν<sup>5/2</sup>" in opening
    assert "Negative H lies in the direction in which the nonlinearity drives" in opening
    assert 'id="findings"' not in rest


@pytest.mark.slow
def test_the_report_states_what_was_measured_and_leaves_out_what_was_not(report):
    lattice, text = report(Lambda=[-1, -0.5, -0.25, 0.25, 0.5, 1], resolution=[14, 18, 22])
    variance = re.search(r"the variance of H is (\S+) ε", text)[1]
    assert variance == f"{theory.cumulants()[2]:.4f}"
    assert lattice.kpz.tails().exponent.isnull().all()
    assert "<td>cumulant 2</td>" in text
    assert "tail" not in text.replace("details", "")
    assert "<td>–</td>" not in text


def test_a_row_is_called_converging_only_while_its_error_matters():
    verdicts = ["converging", "converging", "converging", "oscillating"]
    columns = {
        "verdict": verdicts,
        "order": [2.0] * 4,
        "S": [5.0] * 4,
        "H": [2.0] * 4,
        "S_error": [1e-9, 1e-3, 1e-9, 1e-9],
        "H_error": [1e-9, 1e-9, 1e-3, 1e-9],
    }
    best = xr.Dataset({name: ("Lambda", values) for name, values in columns.items()})
    assert headline.as_shown(best).verdict.values.tolist() == ["converged", *verdicts[1:]]
    assert "2 converging" in headline.accuracy(best)
    assert best.verdict.values.tolist() == verdicts


def test_the_report_shows_a_negligible_error_as_converged_and_the_stage_does_not_change(report):
    lattice, text = report(Lambda=[-30, 100], resolution=[16, 24, 34])
    assert "converging" in lattice.kpz.convergence().verdict
    assert "converging" not in text
