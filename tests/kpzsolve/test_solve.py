import math
import subprocess
import sys

import numpy as np
import pytest

from kpzsolve import ConvergenceError, Droplet, Flat, Stationary, solve, theory


def true_error(path):
    H, S = theory.exact(path.Lambda, path.initial)
    return max(abs(path.H / H - 1), abs(path.S / S - 1))


@pytest.mark.parametrize(("table", "initial"), [("flat", Flat()), ("droplet", Droplet())])
@pytest.mark.slow
def test_the_spectral_method_matches_the_reference(reference, table, initial):
    for row in reference(table):
        path = solve(row["Lambda"], initial=initial)
        assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=1e-9, abs=0)


@pytest.mark.slow
def test_the_error_covers_the_truth_on_a_sample_of_the_whole_range():
    random = np.random.default_rng(1)
    sample = [*-(10 ** random.uniform(-12, 4.4, 10)), *10 ** random.uniform(-12, 7, 10), -3e4, 1e7]
    for Lambda in sample:
        path = solve(Lambda)
        assert true_error(path) <= path.error <= 1e-9, Lambda


@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-11])
@pytest.mark.parametrize("Lambda", [-30, 300])
def test_any_rtol_is_met(Lambda, rtol):
    path = solve(Lambda, rtol=rtol)
    assert true_error(path) <= path.error <= rtol


def test_without_a_multiplier_there_is_no_noise():
    path = solve(0)
    assert (path.H, path.S, path.h(1, 0.5), path.rho(1, 0.5)) == (0, 0, 0, 0)


def test_one_grid_claims_no_error():
    path = solve(10, resolution=20)
    assert path.resolution == 20
    assert math.isnan(path.error)


@pytest.mark.parametrize("H", [-400, -1e-7, 50])
def test_the_multiplier_of_a_height_is_found(H):
    path = solve(H=H)
    assert theory.exact(path.Lambda)[0] == pytest.approx(H, rel=1e-9)
    assert true_error(path) <= path.error


@pytest.mark.parametrize("Lambda", [-20, 50])
def test_the_slope_of_the_action_is_the_multiplier(Lambda):
    low, high = solve(Lambda - 1e-3), solve(Lambda + 1e-3)
    assert (high.S - low.S) / (high.H - low.H) == pytest.approx(Lambda, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "either Lambda or H"),
        ({"Lambda": 1, "H": 1}, "either Lambda or H"),
        ({"Lambda": math.nan}, "finite"),
        ({"H": math.inf}, "finite"),
        ({"Lambda": "3"}, "finite real"),
        ({"Lambda": 1e8}, "out of range"),
        ({"Lambda": -1e5}, "out of range"),
        ({"H": 1e9}, "out of range"),
        ({"Lambda": 1, "resolution": 100_000}, "exhaust memory"),
        ({"Lambda": 1, "resolution": 20.5}, "whole number"),
        ({"Lambda": 1, "rtol": 0}, "between 0 and 1"),
        ({"Lambda": 1, "method": "euler"}, "not one of"),
        ({"Lambda": 1, "initial": "flat"}, "must be a start"),
        ({"Lambda": 1, "initial": Stationary(), "method": "spectral"}, "cannot solve"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        solve(**arguments)


def test_an_accuracy_below_rounding_is_not_pretended():
    with pytest.raises(ConvergenceError, match="below the rounding"):
        solve(1, rtol=1e-16)


@pytest.mark.slow
def test_the_solvers_need_neither_the_theory_nor_the_storage_libraries():
    script = (
        "import sys, kpzsolve\n"
        "for name, module in list(sys.modules.items()):\n"
        "    if name.startswith('kpzsolve.theory'): vars(module).clear()\n"
        "kpzsolve.solve(H=3); kpzsolve.solve(-1, method='chernykh-stepanov')\n"
        "assert not {'dask', 'xarray', 'zarr', 'catalog', 'workflow'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
