"""Each step between a user's profile and H and S is exact, or is counted in the error."""

import math

import numpy as np
import pytest
from scipy.special import erfc, erfcx

from kpzsolve import ConvergenceError, Parabola, Profile, Stationary, solve, theory
from kpzsolve.methods import METHODS

PAPERS = "chernykh-stepanov"


def bump(x):
    return 1.5 * np.exp(-((x - 1) ** 2))


def wedge_H(slope):
    return -2 * math.log(erfcx(slope / 2))


def step_H(size, at=0.0):
    beyond = erfc(at / 2) / 2
    return -2 * math.log(1 - beyond + beyond * math.exp(-size / 2))


def assert_inside(path, H, S):
    assert abs(path.H - H) <= path.H_error
    assert abs(path.S - S) <= path.S_error
    assert abs(path.H - H) <= path.error * abs(H - path.initial.noise_free_H()) + 1e-13


@pytest.mark.parametrize(
    ("h", "H"),
    [
        *[(lambda x, a=a: a * abs(x), wedge_H(a)) for a in (-3, 1e-4, 0.5, 10, 1000)],
        *[(lambda x, b=b: b * (x > 0), step_H(b)) for b in (-20, 1e-5, 3, 100)],
        (lambda x: 3.0 * (x >= 1.2345), step_H(3, at=1.2345)),
        (lambda x: np.where(x > 0, np.inf, 0), 2 * math.log(2)),
        (lambda x: 0.0 if x < 0 else 3.0, step_H(3)),
        (lambda x: 30 * x, -450),
        (lambda x: (x - 7) ** 2 / 1e-4, math.log(20001) + 49 / 2.0001),
        (
            lambda x: -90.0 * (abs(x + 13.3) < 0.002),
            -2 * math.log1p(math.expm1(45) * (erfc(13.298 / 2) - erfc(13.302 / 2)) / 2),
        ),
    ],
)
def test_the_noise_free_height_is_exact(h, H):
    assert Profile(h).noise_free_H() == pytest.approx(
        H, rel=1e-14, abs=2e-12 if H < -0.1 else 1e-14
    )


def test_the_noise_free_history_of_a_step_is_exact():
    x, t = np.linspace(-30, 30, 61), np.array([1e-8, 0.01, 1])[:, None]
    beyond = erfc((0.3 - x) / (2 * np.sqrt(t))) / 2
    h = Profile(lambda x: 3.0 * (x > 0.3)).noise_free(x, t)
    assert h == pytest.approx(-2 * np.log1p(beyond * math.expm1(-1.5)), abs=1e-9)


def test_a_function_whose_parameter_has_changed_is_surveyed_again():
    at = 0.0
    step = Profile(lambda x: 3.0 * (x > at))
    assert step.noise_free_H() == pytest.approx(step_H(3), abs=1e-14)
    at = 0.7
    assert step.noise_free_H() == pytest.approx(step_H(3, at=0.7), abs=1e-14)


def weak_variance(Q):
    """∬(PQ)² dx dt without noise, which is dH/dΛ at 0, by quadrature of Q(x,t)."""
    u, du = np.polynomial.legendre.leggauss(80)
    angle, z = np.pi / 4 * (1 + u[:, None]), np.linspace(-9, 9, 4001)
    t, root_tau = np.sin(angle) ** 2, np.cos(angle)
    squares = np.trapezoid(np.exp(-(z**2) / 2) * Q(root_tau * z, t) ** 2, z) / (4 * np.pi)
    return np.pi / 2 * (du * np.sqrt(t[:, 0])) @ squares / Q(0.0, 1.0) ** 2


@pytest.mark.parametrize("slope", [0.5, 2, 10])
def test_a_wedge_lies_inside_the_error_of_the_papers_method(slope):
    def Q(x, t):
        sides = [(slope * t + s * x) / (2 * np.sqrt(t)) for s in (1, -1)]
        return sum(
            np.exp(slope**2 * t / 4 + s * slope * x / 2) * erfc(side) / 2
            for s, side in zip((1, -1), sides, strict=True)
        )

    path = solve(1e-7, initial=Profile(lambda x: slope * abs(x)), method=PAPERS, rtol=1e-4)
    delta_H = 1e-7 * weak_variance(Q)
    assert_inside(path, wedge_H(slope) + delta_H, 1e-7 * delta_H / 2)


@pytest.mark.parametrize(("size", "at"), [(0.3, 0), (3, 0), (-3, 0.77), (12, -1.3)])
def test_a_step_lies_inside_the_error_of_the_papers_method(size, at):
    def Q(x, t):
        return 1 + math.expm1(-size / 2) * erfc((at - x) / (2 * np.sqrt(t))) / 2

    path = solve(-1e-7, initial=Profile(lambda x: size * (x > at)), method=PAPERS, rtol=1e-4)
    delta_H = -1e-7 * weak_variance(Q)
    assert_inside(path, step_H(size, at) + delta_H, -1e-7 * delta_H / 2)


@pytest.mark.parametrize("row", range(8))
@pytest.mark.slow
def test_the_reference_starts_lie_inside_the_error_of_the_papers_method(reference, row):
    row = reference("starts")[row]
    h = eval(f"lambda x: {row['h0']}", {"exp": np.exp, "cos": np.cos})
    path = solve(row["Lambda"], initial=Profile(h), method=PAPERS, rtol=1e-3)
    assert_inside(path, row["H"], row["S"])


@pytest.mark.slow
def test_the_grid_has_room_for_a_path_that_strays_from_a_narrow_start():
    path = solve(2, initial=Profile(lambda x: (x - 7) ** 2 / 0.05), method=PAPERS, rtol=2e-4)
    centred = solve(2, initial=Parabola(0.05))
    assert_inside(path, centred.H + 49 / 2.05, centred.S)


@pytest.mark.parametrize("rows", [25, 61, 240, 241])
@pytest.mark.parametrize("h", [bump, lambda x: 2 * abs(x - 0.33), lambda x: 3.0 * (x > 0.01)])
@pytest.mark.slow
def test_the_error_of_a_table_covers_the_function_that_it_samples(h, rows):
    x = np.linspace(-12, 12, rows)
    table, function = (
        solve(4, initial=start, method=PAPERS, rtol=1e-3)
        for start in (Profile(x, h(x)), Profile(h))
    )
    assert_inside(table, function.H, function.S)


def test_a_fine_table_of_a_smooth_curve_adds_next_to_no_error():
    x = np.linspace(-12, 12, 2401)
    assert Profile(x, bump(x)).height_error(10) < 1e-9


def test_a_function_in_single_precision_has_its_noise_counted():
    single, double = Profile(lambda x: np.cos(x).astype("f4")), Profile(np.cos)
    assert abs(single.noise_free_H() - double.noise_free_H()) < single.height_error(0) < 1e-6


@pytest.mark.parametrize("initial", [Stationary(), Profile(bump)])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.slow
def test_a_small_multiplier_takes_no_more_sweeps_than_one(initial, sign):
    def sweeps(size):
        return solve(sign * size, initial=initial, method=PAPERS, resolution=256).iterations

    assert max(map(sweeps, (1e-9, 1e-5, 1e-3, 3e-3, 0.03))) <= sweeps(1)


@pytest.mark.parametrize("Lambda", [1e-90, -1e-9, 9e-4, -0.003])
def test_a_small_multiplier_keeps_its_digits(Lambda):
    path = solve(Lambda, initial=Stationary(), method=PAPERS)
    assert_inside(path, *theory.exact(Lambda, Stationary()))


def test_a_height_next_to_the_noise_free_one_is_found():
    start = Parabola(1)
    path = solve(H=start.noise_free_H() + 2.0**-40, initial=start)
    assert path.S == pytest.approx(path.Lambda * 2.0**-41, rel=1e-9, abs=0)


def test_a_hopeless_ladder_is_given_up_early(monkeypatch):
    method, tried = METHODS[PAPERS], []
    solve_grid = method.solve
    monkeypatch.setattr(method, "solve", lambda *grid: tried.append(grid[2]) or solve_grid(*grid))
    with pytest.raises(ConvergenceError, match=r"the error is \d"):
        solve(3, initial=Profile(lambda x: 20 * x), method=PAPERS, rtol=1e-7)
    assert max(tried) <= 384
