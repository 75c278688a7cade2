"""The spectral elements, against tables, identities and the other two methods."""

from itertools import pairwise

import numpy as np
import pytest

from kpzsolve import ConvergenceError, Flat, Parabola, Profile, Stationary, solve, theory
from kpzsolve._solver.elements import equations, method

ELEMENTS = "spectral-elements"
LAMBDA_C = theory.critical_point()[0]
SLOW = pytest.mark.slow


def profile(formula):
    return Profile(eval(f"lambda x: {formula.replace('^', '**')}", dict(vars(np))))


def assert_inside(path, H, S, rtol):
    assert abs(path.H - H) <= path.H_error
    assert abs(path.S - S) <= path.S_error
    assert path.error <= rtol


@pytest.mark.parametrize("row", [0, 1, 2, 4, 5, 6, 7])
def test_the_reference_starts_are_met_to_their_own_gap(reference, row):
    row = reference("starts")[row]
    path = solve(row["Lambda"], initial=profile(row["h0"]), rtol=max(row["gap"], 1e-9))
    assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=row["gap"], abs=0)


@pytest.mark.slow
def test_the_reference_step_is_met_in_S_and_both_methods_put_its_H_higher(reference):
    row = reference("starts")[3]
    start = profile(row["h0"])
    path = solve(row["Lambda"], initial=start, rtol=1e-8)
    assert path.S == pytest.approx(row["S"], rel=row["gap"])
    coarse, fine = (solve(row["Lambda"], initial=start, resolution=n).H for n in (512, 1024))
    papers = (4 * fine - coarse) / 3
    assert path.H == pytest.approx(papers, rel=row["gap"] / 3)
    assert row["gap"] < path.H / row["H"] - 1 < 2 * row["gap"]


def test_the_second_order_references_are_met(reference):
    for row in reference("profiles"):
        path = solve(row["Lambda"], initial=profile(row["h0"]))
        assert (path.H, path.S) == pytest.approx((row["H"], row["S"]), rel=2e-6)


@pytest.mark.parametrize(
    ("formula", "rtol"), [("sin(x)", 1e-8), ("abs(x - 1)", 1e-7), ("2.0*(x > 1)", 1e-6)]
)
def test_the_default_tolerance_follows_the_smoothness(formula, rtol):
    start = profile(formula)
    assert method.SpectralElements().default_rtol(5, start) == rtol
    path = solve(5, initial=start)
    assert path.method == ELEMENTS
    finer = solve(5, initial=start, method=ELEMENTS, resolution=path.resolution + 4)
    assert_inside(path, finer.H, finer.S, rtol)


WHOLE_RANGE = [-20, -1e-9, 0.3, 40, 1000, *(pytest.param(far, marks=SLOW) for far in (-100, 2000))]


@pytest.mark.parametrize("Lambda", WHOLE_RANGE)
def test_a_tilt_has_the_flat_action(Lambda):
    flat = solve(Lambda, rtol=1e-11)
    assert_inside(solve(Lambda, initial=profile("7*x")), flat.H - 49 / 2, flat.S, 1e-8)


@pytest.mark.parametrize("Lambda", WHOLE_RANGE)
def test_a_shifted_parabola_has_the_centred_action(Lambda):
    centred = solve(Lambda, initial=Parabola(0.5), rtol=1e-11)
    shifted = solve(Lambda, initial=profile("(x + 9)**2 / 0.5"))
    assert_inside(shifted, centred.H + 81 / 2.5, centred.S, 1e-8)


def test_the_stationary_reference_is_met(reference):
    for row in reference("stationary"):
        assert_inside(solve(row["Lambda"], initial=Stationary()), row["H"], row["S"], 1e-7)


@pytest.mark.parametrize(
    "Lambda",
    [-100, LAMBDA_C - 1e-6, LAMBDA_C, LAMBDA_C + 1e-6, 1e-9, pytest.param(1000, marks=SLOW)],
)
def test_the_stationary_start_is_exact_through_its_transition(Lambda):
    path = solve(Lambda, initial=Stationary())
    assert_inside(path, *theory.exact(Lambda, Stationary()), 1e-7)
    assert (path.order_parameter > 1e-3) == (Lambda < LAMBDA_C)


@pytest.mark.parametrize("Lambda", [-20, 20])
def test_the_error_falls_faster_than_any_power(Lambda):
    S = theory.exact(Lambda)[1]
    paths = [solve(Lambda, initial=Flat(), method=ELEMENTS, resolution=n) for n in (4, 8, 12)]
    errors = [abs(path.S / S - 1) for path in paths]
    assert all(fine < coarse / 100 for coarse, fine in pairwise(errors))


@pytest.mark.parametrize("extra", [-0.01, 0.01])
def test_the_better_of_two_nearly_equal_dips_is_taken(extra):
    dips = f"-8*exp(-((x + 3)/0.3)**2) - {8 + extra}*exp(-((x - 3)/0.3)**2)"
    path = solve(-30, initial=profile(dips))
    left, right = abs(path.rho([-3, 3], 0))
    assert (right > 100 * left) if extra > 0 else (left > 100 * right)


def test_a_narrow_dip_far_away_is_found():
    start = profile("-40*exp(-((x - 8)/0.03)**2)")
    near = solve(-40)
    far = solve(-40, initial=start)
    assert far.S + 40 * far.H < near.S + 40 * near.H
    assert abs(far.rho(8, 0)) > 1e6 * abs(far.rho(0, 0))


def test_a_solve_that_runs_out_of_work_says_what_it_reached(monkeypatch):
    start = profile("sin(3*x)")
    done = solve(10, initial=start, rtol=1e-3)._solution.best.equations.budget
    monkeypatch.setattr(method, "LADDER_SECONDS", 1.01 * (method.LADDER_SECONDS - done.left))
    with pytest.raises(
        ConvergenceError, match=r"error is \S+ at resolution 8.*ran out; raise rtol"
    ):
        solve(10, initial=start)


def test_a_start_with_too_much_detail_says_what_to_try(monkeypatch):
    monkeypatch.setattr(equations, "MOST_BYTES", 1e5)
    with pytest.raises(ConvergenceError, match=r"more detail than a grid.*try a smoother start"):
        solve(10, initial=profile("sin(3*x)"))


@pytest.mark.slow
def test_a_frame_that_leaves_a_narrow_dip_does_not_run_away():
    start = profile("-10.663*exp(-((x - 2.491)/0.063)**2)")
    papers = solve(-1.363, initial=start, method="chernykh-stepanov", rtol=1e-3)
    assert abs(solve(-1.363, initial=start).S - papers.S) <= papers.S_error


@pytest.mark.parametrize("x", [300, 400, 3000])
def test_the_noise_free_height_is_right_far_from_the_start(x):
    x, t = np.array(float(x)), np.array(1.0)
    assert profile("x**2").noise_free(x, t) == pytest.approx(
        Parabola(1).noise_free(x, t), rel=1e-13
    )


@SLOW
def test_a_dip_that_cannot_hold_the_soliton_is_given_up():
    path = solve(-87.684, initial=profile("0.682*cos(2.752*x + 3.074)"))
    assert path.error <= 1e-8
    assert abs(path.rho(0, 0)) > 1e6 * abs(path.rho([-1.7, 1.7], 0)).max()
