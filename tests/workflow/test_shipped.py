"""The studies that ship, with few histories and prefactors, and the docs that use them."""

import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import workflow
from kpzsolve import Droplet, Initial, Stationary, theory
from kpzsolve.quantities import Quantity
from workflow._cluster.local import local

ROOT = Path(__file__).parents[2]
#: The reference and the background. test_manual.py runs the tutorial and the guides.
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
RELEASED = ROOT / "tests/fixtures/released-docs"
#: The Python of each release's README and docs.
PAGES += sorted(RELEASED.glob("*/*.txt"))
#: Each different piece of code, with the first page that has it.
CODE = {
    "".join(re.findall(r"(?s)```python\n(.*?)```", page.read_text())): page
    for page in reversed(PAGES)
}
CODE = {code: page for code, page in CODE.items() if code}
NEGATIVE, POSITIVE = 8 * math.sqrt(2) / 3, 8 * math.sqrt(2) / (15 * math.pi)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def solved(home):
    with local(2) as pool:

        def run(name, **changes):
            changes = {"histories": False, "prefactor": False, **changes}
            study = workflow.Study.read(name).model_copy(update=changes)
            return workflow.run(study, home / "results" / name, client=pool.client, report=False)

        yield run


@pytest.fixture(scope="module")
def flat(solved):
    solved("flat", Lambda=(-100.0, 1000.0), histories=True)
    solved("flat", Lambda=(-10.0, 0.0, 10.0), resolution=(48,), prefactor=True)
    return solved("flat")


def assert_measured(value, error, truth, tolerance):
    miss, allowed = abs(value - truth), tolerance * np.abs(truth)
    assert np.all((miss <= allowed) & (miss <= error) & (error <= 30 * allowed))


@pytest.mark.slow
def test_every_cell_converges_with_the_truth_inside_its_error_bar(flat):
    assert (flat.status == 1).all()
    best, (H, S) = flat.kpz.convergence(), theory.exact(flat.Lambda)
    nonzero = flat.Lambda.values != 0
    assert_measured(best.H[nonzero], best.H_error[nonzero], H[nonzero], 1e-9)
    assert_measured(best.S[nonzero], best.S_error[nonzero], S[nonzero], 1e-9)


def test_the_flat_and_the_droplet_study_ask_for_the_prefactor():
    assert all(workflow.Study.read(name).prefactor for name in ("flat", "droplet"))


def test_the_tails_are_the_papers(flat):
    tails = flat.kpz.tails()
    assert_measured(tails.exponent, tails.exponent_error, [1.5, 2.5], 1e-4)
    assert_measured(tails.amplitude, tails.amplitude_error, [NEGATIVE, POSITIVE], 1e-4)


def test_the_cumulants_are_the_papers(flat):
    cumulants, truth = flat.kpz.cumulants(), list(theory.cumulants().values())
    assert truth == pytest.approx([0.3989422804, -0.01126758536, 0.001149550843], rel=1e-9)
    assert_measured(cumulants.value, cumulants.error, truth, 1e-6)


def test_the_part_below_1000_still_covers_five_halves(flat):
    tail = flat.sel(Lambda=slice(None, 1000)).kpz.tails().sel(tail="positive")
    assert abs(tail.exponent - 2.5) <= tail.exponent_error < 0.05


@pytest.mark.slow
def test_a_droplet_has_half_the_flat_amplitude(solved):
    ds = solved("droplet")
    tails = ds.kpz.tails()
    assert ds.attrs["initial"] == Droplet().describe()
    assert_measured(tails.exponent, tails.exponent_error, [1.5, 2.5], 1e-4)
    assert_measured(tails.amplitude, tails.amplitude_error, [NEGATIVE, POSITIVE / 2], 1e-4)


@pytest.mark.slow
def test_the_stationary_study_finds_its_transition_to_six_decimals(solved):
    ds = solved("stationary")
    assert ds.method == "spectral-elements"
    assert (ds.status == 1).all()
    found, (Lambda_c, H_c, _) = ds.kpz.transition(), theory.critical_point()
    assert abs(found.H_c - H_c) <= found.H_c_error <= 1e-6
    assert abs(found.Lambda_c - Lambda_c) <= found.Lambda_c_error <= 1e-6
    best, (H, S) = ds.kpz.convergence(), theory.exact(ds.Lambda, initial=Stationary())
    assert_measured(best.H, best.H_error, H, 1e-9)
    assert_measured(best.S, best.S_error, S, 1e-9)


@pytest.mark.parametrize(
    ("code", "page"), CODE.items(), ids=[f"{one.parent.name}/{one.name}" for one in CODE.values()]
)
@pytest.mark.slow
def test_the_code_in_the_docs_runs(flat, home, code, page, monkeypatch, capsys):
    monkeypatch.chdir(home)
    shutil.copy(RELEASED / "3a7a87e/front.csv", home)
    monkeypatch.setattr(Quantity, "kinds", dict(Quantity.kinds))
    monkeypatch.setattr(Initial, "kinds", dict(Initial.kinds))
    exec(compile(code, page, "exec"), {"__name__": "__main__"})
    assert re.search(r"\d", capsys.readouterr().out)
