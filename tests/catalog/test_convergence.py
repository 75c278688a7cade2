import math

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from catalog import extrapolate
from kpzsolve import Flat, Parabola, Profile, solve

PAPER = "chernykh-stepanov"


def lattice(Lambda, resolution, H, S, **attrs):
    cell = ("Lambda", "resolution")
    axes = {"Lambda": Lambda, "resolution": resolution}
    return xr.Dataset({"H": (cell, H), "S": (cell, S)}, axes, attrs)


def solved(Lambda, resolution, initial, method="spectral"):
    paths = [
        [solve(value, initial=initial, method=method, resolution=n) for n in resolution]
        for value in Lambda
    ]
    H, S = ([[getattr(path, name) for path in row] for row in paths] for name in "HS")
    return lattice(Lambda, resolution, H, S, method=method)


def covers(best, H, S):
    return abs(best.H - H) <= best.H_error and abs(best.S - S) <= best.S_error


def test_grids_that_agree_to_near_rounding_get_an_honest_bar():
    Lambda, start = 17782.7941004, Parabola(0.05)
    best = solved([Lambda], [24, 34, 48], start).kpz.convergence().squeeze()
    finer = solve(Lambda, initial=start, resolution=66)
    assert best.verdict in ("converged", "converging")
    assert covers(best, finer.H, finer.S)
    assert best.S_error < 1e-8 * best.S


@pytest.mark.parametrize("size", [1e-12, 1e-10, 5e-9])
@pytest.mark.parametrize("errors", [[1, 0.9, 0.02], [1, 1, 0.1], [0.5, 0.6, -0.1]])
def test_two_coarse_grids_that_meet_by_chance_are_no_divergence(size, errors):
    result = extrapolate([24, 34, 48], 7 * (1 + size * np.array(errors)))
    assert result.verdict == "converged"
    assert abs(result.value - 7) <= result.error < 70 * size


@pytest.mark.parametrize("growth", [np.log, np.sqrt, np.square])
@pytest.mark.parametrize(("grids", "size"), [(3, 1e-6), (4, 1e-6), (4, 1e-9)])
def test_a_small_divergence_is_still_called_so(growth, grids, size):
    n = np.array([16, 24, 34, 48])[-grids:]
    result = extrapolate(n, 1 + size * growth(n / 48))
    assert result.verdict == "diverging"
    assert math.isnan(result.error)


def test_the_papers_method_has_a_higher_floor():
    S = 1 + np.array([[0, 1e-8, 5e-8]])
    paper, spectral = (
        lattice([1.0], [64, 96, 128], 2 * S, S, method=method).kpz.convergence().squeeze()
        for method in (PAPER, "spectral")
    )
    assert (paper.verdict, spectral.verdict) == ("converged", "diverging")
    assert covers(paper, 2, 1)


def test_grids_that_agree_only_because_they_are_close_get_a_wide_bar():
    n = np.array([2000, 2001, 2002])
    S = 1 + 4.0 / n[None] ** 2
    assert covers(lattice([1.0], n, 2 * S, S, method=PAPER).kpz.convergence().squeeze(), 2, 1)


@pytest.mark.parametrize(
    ("method", "resolution"),
    [("spectral", [12, 16, 20]), (PAPER, [32, 48, 64]), (PAPER, [60, 61, 62])],
)
def test_a_tiny_delta_H_on_a_large_noise_free_height_gets_an_honest_bar(method, resolution):
    start, values = Parabola(0.05), [-1e-7, -1e-9, 1e-9, 1e-8]
    best = solved(values, resolution, start, method).kpz.convergence()
    assert set(best.verdict.values) <= {"converged", "converging"}
    for Lambda in values:
        truth = solve(Lambda, initial=start, resolution=34)
        assert covers(best.sel(Lambda=Lambda), truth.H, truth.S)
    assert np.all(best.H_error < 0.1 * abs(best.H - start.noise_free_H()))


def test_a_pause_in_a_spectral_error_is_not_extrapolated():
    values = 1 + np.array([1e-6, 2e-9, 1e-9, 1e-10])
    result = extrapolate([16, 24, 34, 48], values)
    assert result.value == values[-1]
    assert result.error >= 1e-10


@pytest.fixture(scope="module")
def flat():
    return solved([-1000, 40, 1e6], [16, 24, 34, 48], Flat())


def test_the_spectral_curves_fall_to_their_last_point(flat):
    lines = flat.kpz.plot.convergence(ax=Figure().add_subplot()).lines
    assert len(lines) == 3
    for line in lines:
        assert line.get_xdata().tolist() == [16, 24, 34]
        assert np.all(np.diff(np.log10(line.get_ydata())) < -0.5)


def test_the_lattice_figure_marks_the_best_estimate_and_gives_it_no_error(flat):
    ax = flat.kpz.plot.lattice(ax=Figure().add_subplot())
    assert ax.collections[-1].get_array().mask.tolist() == [[False] * 3] * 3 + [[True] * 3]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["the best estimate"]


def test_a_second_order_curve_keeps_its_slope_to_the_finest_grid():
    study = solved([1.0], [32, 48, 64], Flat(), PAPER)
    (line,) = study.kpz.plot.convergence(ax=Figure().add_subplot()).lines
    slopes = np.diff(np.log(line.get_ydata())) / np.diff(np.log(line.get_xdata()))
    assert slopes == pytest.approx([-2, -2], abs=0.15)


@pytest.mark.parametrize("rows", [None, 121])
def test_a_studys_bars_cover_a_wedge_that_its_table_only_samples(reference, rows):
    row = reference("starts")[0]
    x = np.linspace(-12, 12, rows or 2)
    start = Profile(x, 2 * abs(x)) if rows else Profile(lambda x: 2 * abs(x))
    grids = [48, 64, 96, 128]
    paths = [solve(row["Lambda"], initial=start, resolution=n) for n in grids]
    lattice = xr.Dataset(
        {name: ("resolution", [getattr(path, name) for path in paths]) for name in "HS"},
        {"Lambda": row["Lambda"], "resolution": grids},
        {"initial": start.describe()} if rows else {},
    )
    best = lattice.kpz.convergence().squeeze()
    assert abs(best.H - row["H"]) <= best.H_error < 0.1
    assert abs(best.S - row["S"]) <= best.S_error < best.S / 10
