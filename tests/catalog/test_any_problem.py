"""The stages, the figures and the files of a study over H, and the theory of other problems."""

import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import catalog
from catalog import reporting
from catalog.store import read
from kpzsolve import (
    Brownian,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Problem,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    solve,
    theory,
)
from workflow._report import page

LAMBDA = np.r_[-np.geomspace(300, 8, 9), -3, -2, -1, 1, 2, 3, np.geomspace(30, 1e5, 10)]


@pytest.fixture(scope="module")
def line():
    """The flat line's exact solution, as a study over H."""
    H, S = theory.exact(LAMBDA)
    coords, blur = {"H": H, "resolution": [14, 18, 22]}, 1 + np.array([1e-8, -1e-10, 1e-12])
    cells = {"Lambda": np.outer(LAMBDA, blur), "S": np.outer(S, blur)}
    attrs = {"initial": Flat().describe(), "method": "spectral", "study": {}}
    return xr.Dataset({k: (tuple(coords), v) for k, v in cells.items()}, coords, attrs)


def test_over_the_height_lambda_is_a_variable_with_an_error(line):
    best = line.kpz.convergence()
    assert best.Lambda.dims == ("H",)
    assert "H_error" not in best
    assert np.all(abs(best.Lambda - LAMBDA) <= best.Lambda_error)
    assert np.all(best.Lambda_error < 1e-8 * abs(LAMBDA))


def test_over_the_height_the_fits_cover_the_theory(line):
    tails, cumulants = line.kpz.tails(), line.kpz.cumulants()
    assert np.all(abs(tails.exponent - tails.exponent_theory) <= tails.exponent_error)
    assert np.all(tails.exponent_error < 1e-2)
    assert np.all(abs(cumulants.value - cumulants.theory) <= cumulants.error)
    H, S = theory.exact([-20, 1.5, 500])
    found = line.kpz.action(H)
    assert np.all((abs(found.S - S) <= found.S_error) & (found.S_error < 1e-3 * S))


def test_the_action_is_inside_its_bar_where_it_is_not_convex():
    def curve(H):
        return H**2 / (1 + H**2) ** 0.7, H * (2 + 0.6 * H**2) / (1 + H**2) ** 1.7

    H, between = np.linspace(-4, -0.25, 16), np.array([-3.1, -1.9, -1.1])
    cells = {
        name: (("H", "resolution"), np.outer(values, [1 + 1e-9, 1, 1]))
        for name, values in zip(("S", "Lambda"), curve(H), strict=True)
    }
    problem = Problem(domain=Ring(8), observable=SpaceAverage())
    attrs = problem.describe() | {"method": "spectral-elements"}
    found = xr.Dataset(cells, {"H": H, "resolution": [8, 10, 12]}, attrs).kpz.action(between)
    assert np.all((abs(found.S - curve(between)[0]) <= found.S_error) & (found.S_error < 1e-3))


def test_the_exports_of_a_study_over_the_height(line, tmp_path):
    line.kpz.export(tmp_path / "line.csv")
    with (tmp_path / "line.csv").open() as stream:
        assert next(csv.reader(stream))[:4] == ["H", "Lambda", "Lambda_error", "S"]
    line.kpz.export(tmp_path / "line.nc")
    with xr.open_dataset(tmp_path / "line.nc", group="transitions") as found:
        assert found.sizes["transition"] == 0


@pytest.mark.slow
def test_the_report_of_a_study_over_the_height_says_what_it_is(store, tmp_path):
    domain = {"kind": "ring", "length": [1, 2]}
    keys = {"domain": domain, "observable": SpaceAverage(), "resolution": [6, 8, 10]}
    store(tmp_path, H=[-1, -0.5, 0.5, 1], **keys)
    ds = catalog.open_study(tmp_path)
    text = page.write(read(tmp_path), ds).read_text()
    assert "H is the mean of h(x,1) over the ring" in text
    assert "could not be drawn" not in text
    assert "none found" in text
    cumulants = ds.kpz.cumulants()
    assert np.all(abs(cumulants.value - cumulants.theory) <= cumulants.error)
    one = ds.sel(length=2).kpz.plot
    assert "over the ring" in one.action(Figure().add_subplot()).get_xlabel()
    assert one.height(H=0.5, ax=Figure().add_subplot()).lines[-1].get_ydata() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="over H"):
        one.height(1, Figure().add_subplot())


def test_a_label_names_each_term_of_a_sum():
    observable = (Height(x=1) - 2 * TimeAverage()).describe()
    words = reporting.meaning(xr.Dataset(attrs={"observable": observable}))
    assert words == "h(1,1) - 2 × time average of h(0,t)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        Problem(domain=Ring(3), observable=Height(1, 0.5)),
        Problem(Droplet(), observable=-2 * Height(1, 0.5)),
        Problem(Stationary(), HalfLine(0)),
        Problem(Brownian(0.5), observable=Height(t=0.5)),
        Problem(domain=HalfLine(0), observable=TimeAverage()),
        Problem(observable=TimeAverage(1)),
    ],
    ids=str,
)
def test_the_known_cumulants_are_those_of_a_solve(problem):
    known, step = theory.known(problem).cumulants, 0.05
    low, high = (solve(one, **problem.parts()).H - problem.noise_free_H for one in (-step, step))
    assert (high - low) / (2 * step) == pytest.approx(known[2], rel=1e-4)
    if 3 in known:
        assert (high + low) / step**2 == pytest.approx(known[3], rel=1e-2)


def test_a_problem_with_no_closed_form_has_no_theory():
    problems = [
        Problem(Wedge(1), Ring(2)),
        Problem(Stationary(), observable=Height(x=1)),
        Problem(domain=HalfLine(0), observable=Height(x=1)),
        Problem(observable=Height() - Height(x=1)),
    ]
    assert [theory.known(problem) for problem in problems] == [({}, {})] * 4


@pytest.mark.slow
def test_a_small_ring_has_the_exponent_2_inside_its_bar(store, tmp_path):
    """Its local exponent is nearly level here, at 2.006, which a fit in whole powers takes for the
    limit."""
    keys = {"domain": Ring(1), "resolution": [6, 8, 10], "histories": False}
    store(tmp_path, Lambda=np.geomspace(10, 1000, 6).tolist(), **keys)
    tail = catalog.open_study(tmp_path).kpz.tails().sel(tail="positive")
    assert abs(tail.exponent - 2) <= tail.exponent_error < 3e-3
    assert abs(tail.amplitude - tail.amplitude_theory) <= tail.amplitude_error < 0.02
