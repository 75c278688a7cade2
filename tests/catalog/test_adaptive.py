"""The stages, on studies by spectral elements."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from catalog import open_study
from kpzsolve import Flat, Parabola, Profile, solve, theory
from kpzsolve._solver.elements.minimum import tolerance_of
from kpzsolve.methods import METHODS, ErrorRule

METHOD = "spectral-elements"


def lattice(Lambda, degrees, **values):
    cells = {name: (("Lambda", "resolution"), rows) for name, rows in values.items()}
    return xr.Dataset(cells, {"Lambda": Lambda, "resolution": degrees}, {"method": METHOD})


def best_of(errors, degrees=(8, 10, 12)):
    """The convergence stage, where H and S are 1 but for these errors."""
    values = [1 + np.array(errors)]
    return lattice([2.0], list(degrees), H=values, S=values).kpz.convergence().squeeze()


def test_the_stage_assumes_the_tolerances_that_the_method_keeps(monkeypatch):
    method = METHODS[METHOD]
    for degree in range(6, 17):
        bar = best_of([0, 0, 0], range(degree - 2, degree + 1)).S_error
        assert bar == pytest.approx(10 * tolerance_of(degree) + method.tightest_rtol, abs=3e-13)
    monkeypatch.setattr(type(method), "error_rule", ErrorRule(tolerance=lambda _: 1e-3))
    monkeypatch.setattr(type(method), "tightest_rtol", 5e-3)
    assert best_of([0, 0, 0]).S_error == pytest.approx(0.015)


@pytest.mark.parametrize(
    "errors",
    [
        pytest.param([3e-8, -1e-9, 6e-11], id="signs that change"),
        pytest.param([1e-10, 1e-10, 1e-10], id="an error that all grids share"),
        pytest.param([1e-6, 1e-9, 1e-9], id="two grids that agree by chance"),
        pytest.param([1e-11, 2e-9, 3e-11], id="a lucky coarse grid"),
        pytest.param([1e-5, 1e-6, 1e-7], id="a slow fall"),
    ],
)
def test_irregular_errors_are_inside_a_useful_bar(errors):
    best = best_of(errors)
    assert best.S == 1 + errors[-1]
    assert errors[-1] <= best.S_error <= 200 * errors[-1]
    assert np.isnan(best.order)


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        ([0, 1e-9, 0.03], "diverging"),
        ([1e-5, -1e-5, 1e-5], "oscillating"),
        ([1e-8, np.nan, 1e-11], "insufficient"),
    ],
)
def test_grids_that_do_not_settle_get_no_bar(errors, verdict):
    best = best_of(errors)
    assert best.verdict == verdict
    assert np.isnan([best.H_error, best.S_error]).all()


def test_a_failed_finest_grid_leaves_the_bar_of_the_other_three():
    errors = [1e-6, 1e-8, 1e-9]
    assert best_of([*errors, np.nan], (6, 8, 10, 12)).identical(best_of(errors, (6, 8, 10)))


@pytest.mark.parametrize(
    ("profile", "twin", "shift", "Lambda"),
    [
        (lambda x: -3 * x, Flat(), -4.5, -7.0),
        (lambda x: (x - 4) ** 2 / 0.5, Parabola(0.5), 6.4, 12.0),
    ],
    ids=["tilt", "shifted parabola"],
)
def test_the_bars_cover_a_parabola_in_disguise(profile, twin, shift, Lambda):
    start, degrees = Profile(profile), [4, 6, 8]
    paths = [solve(Lambda, initial=start, method=METHOD, resolution=n) for n in degrees]
    ds = lattice([Lambda], degrees, H=[[p.H for p in paths]], S=[[p.S for p in paths]])
    best, exact = ds.kpz.convergence().squeeze(), solve(Lambda, initial=twin)
    assert abs(best.H - exact.H - shift) <= best.H_error
    assert abs(best.S - exact.S) <= best.S_error < 1e-5 * exact.S


def pitchfork(Lambda):
    """A made-up transition, at Lambda = -6 and H = -3."""
    past = -6 - np.array(Lambda)[:, None] + np.zeros(3)
    H = -3 - past / 2 - past.clip(min=0) ** 2 / 9
    Delta = np.sqrt(np.expm1(past.clip(min=0) / 4))
    return lattice(Lambda, [8, 10, 12], H=H, S=H**2, order_parameter=Delta)


def test_a_made_up_transition_comes_back_though_one_Lambda_has_no_bar():
    ds = pitchfork(np.linspace(-7.05, -5.85, 13))
    ds.H[5, -1] += 0.01
    found = ds.kpz.transition()
    assert abs(found.H_c + 3) <= found.H_c_error < 1e-4
    assert abs(found.Lambda_c + 6) <= found.Lambda_c_error < 1e-4


def test_a_transition_with_too_few_grids_or_points_says_what_it_lacks():
    ds = pitchfork(np.linspace(-7.05, -5.85, 13))
    two_grids = ds.sel(resolution=[8, 10]).kpz.transition()
    assert two_grids.H_c == pytest.approx(-3, abs=1e-4)
    for found in (two_grids, ds.sel(Lambda=slice(-6.3, None)).kpz.transition()):
        assert np.isnan(found.H_c_error)
        assert "it takes 4 values of Lambda" in found.note.item()


def test_the_convergence_figure_is_linear_in_the_degree():
    values = [1 + np.array([1e-6, 1e-8, 1e-9, 1e-11])]
    ds = lattice([2.0], [6, 8, 10, 12], H=values, S=values)
    ax = ds.kpz.plot.convergence(ax=Figure().add_subplot())
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert "degree" in ax.get_xlabel()


@pytest.mark.slow
def test_a_table_with_no_symmetry_has_the_universal_tail_exponents(store, tmp_path):
    x = np.linspace(-40, 40, 801)
    start = Profile(x, np.exp(-((x - 1) ** 2)) - np.exp(-((x + 0.5) ** 2) / 2) / 2)
    Lambda = [-200, -130, -80, -50, -30, 100, 220, 470, 1000, 2000]
    store(
        tmp_path, Lambda=Lambda, resolution=[4, 6, 8], method=METHOD, initial=start, histories=False
    )
    tails = open_study(tmp_path).kpz.tails()
    assert (abs(tails.exponent - [1.5, 2.5]) <= tails.exponent_error).all()
    assert (tails.exponent_error < [1e-3, 0.05]).all()
    # Far out, a bounded start is forgotten.
    flat = [theory.tails(Flat())[side](1.0) for side in ("negative", "positive")]
    assert (abs(tails.amplitude - flat) <= tails.amplitude_error).all()
