from functools import cache

import numpy as np
import pytest

from kpzsolve import ConvergenceError, Droplet, Flat, Parabola, Profile, Stationary, solve
from kpzsolve._history import fitted, height
from kpzsolve._problem.landscape import SCAN
from kpzsolve.theory import inviscid, series, soliton

TIMES = np.array([0.25, 0.5, 0.75, 1])[:, None]
path_of = cache(solve)


@pytest.mark.parametrize("Lambda", [-100, -1, 1, 1000])
def test_the_noise_has_the_mass_Lambda_at_every_time(Lambda):
    x, t = np.linspace(-20, 20, 8001), np.array([0, 0.3, 0.9, 0.99])[:, None]
    assert np.trapezoid(path_of(Lambda).rho(x, t), x) == pytest.approx(Lambda, rel=1e-6)


@pytest.mark.parametrize("Lambda", [-100, -1, 1, 1000])
def test_the_hamiltonian_is_half_the_action(Lambda):
    x, path = np.linspace(-20, 20, 8001), path_of(Lambda)
    assert np.trapezoid(path.rho(x, 0) ** 2, x) == pytest.approx(path.S, rel=1e-6)


@pytest.mark.parametrize("initial", [Flat(), Droplet()])
@pytest.mark.parametrize("Lambda", [-100, 3, 1000])
def test_the_history_ends_at_H(Lambda, initial):
    path = solve(Lambda, initial=initial)
    assert path.h(0, 1) == pytest.approx(path.H, rel=1e-5)


@pytest.mark.parametrize("Lambda", [-5, 20])
def test_Q_obeys_the_linear_equation(Lambda):
    path, x, t, d = path_of(Lambda), np.linspace(-3, 3, 13), 0.5, 0.02

    def Q(x, t):
        return np.exp(-path.h(x, t) / 2)

    Q_t = (Q(x, t + d) - Q(x, t - d)) / (2 * d)
    Q_xx = (Q(x + d, t) - 2 * Q(x, t) + Q(x - d, t)) / d**2
    source = path.rho(x, t) * Q(x, t) / 2
    assert abs(Q_t - Q_xx + source).max() < 5e-3 * abs(source).max()


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_path_minimises_the_action_less_Lambda_H(sign):
    path = path_of(10 * sign)
    for other in (solve(9.9 * sign), solve(10.1 * sign)):
        assert path.S - path.Lambda * path.H < other.S - path.Lambda * other.H


def test_a_large_cloud_tends_to_the_inviscid_flow():
    """What the flow leaves out is of relative size ln Λ / Λ^(2/3): 0.07 at 1000."""
    for Lambda in (1e3, 1e5):
        path, x = path_of(Lambda), np.linspace(-1.5, 1.5, 301) * Lambda ** (1 / 3)
        own_error = np.log(Lambda) / Lambda ** (2 / 3)
        assert abs(path.h(x, TIMES) - inviscid.h(x, TIMES, Lambda)).max() < own_error * path.H
        rho = inviscid.rho(x, TIMES[:3], Lambda)
        assert abs(path.rho(x, TIMES[:3]) - rho).max() < own_error * rho.max()


def test_the_soliton_and_its_fronts_are_the_closed_forms():
    """They are exact but for terms that fade as exp(-ct/2), so this also measures h's accuracy."""
    path, c = path_of(-100), soliton.rate(-100)
    core, outside = np.linspace(-1, 1, 101), np.linspace(1, 16, 601)
    assert abs(path.h(core, TIMES[:3]) - soliton.h(core, TIMES[:3], c)).max() < 1e-4 * -path.H
    assert abs(path.h(outside, TIMES) - soliton.fronts(outside, TIMES, c)).max() < 1e-4 * -path.H
    assert abs(path.rho(core, TIMES[:3]) - soliton.rho(core, c)).max() < 1e-5 * c


def test_a_weak_path_is_the_first_order_one():
    path, x = solve(1e-6), np.linspace(-8, 8, 81)
    assert path.h(x, TIMES) / 1e-6 == pytest.approx(series.h1(x, TIMES), abs=1e-4 * 0.4)
    assert path.rho(x, TIMES[:3]) / 1e-6 == pytest.approx(series.rho1(x, TIMES[:3]), abs=1e-6)


def test_the_two_methods_give_one_history():
    path, x = path_of(10), np.linspace(-8, 8, 81)
    other = solve(10, method="chernykh-stepanov", resolution=256)
    assert abs(path.h(x, TIMES) - other.h(x, TIMES)).max() < 3e-4 * path.H


def test_the_whole_line_and_only_the_unit_interval_are_allowed():
    path = path_of(1)
    assert path.h([-1e9, 1e9], 1) == pytest.approx(0, abs=1e-12)
    assert np.isnan(path.rho(0, 1))
    with pytest.raises(ValueError, match="between 0 and 1"):
        path.h(0, 1.1)


def test_a_height_does_not_depend_on_how_many_times_are_asked_for():
    path, x, t = path_of(-100), np.linspace(-20, 20, 9), np.linspace(0, 1, 101)[:, None]
    assert path.h(x, t)[::10] == pytest.approx(path.h(x, t[::10]), abs=1e-10)
    assert path.h([], 1).shape == (0,)


def delta_H_of(path):
    return abs(path.H - path.initial.noise_free_H())


def check_moved(path, twin, foot):
    """By Galilean invariance, rho and the response to it are the twin's, carried from ``foot``."""
    t = np.array([0, 0.01, 0.25, 0.5, 0.9, 0.99, 1])[:, None]
    u, t = np.broadcast_arrays(np.sinh(np.linspace(-4, 4, 81)), t)
    x = u + foot * (1 - t)
    response = path.h(x, t) - path.initial.noise_free(x, t)
    assert abs(response - twin.h(u, t) + twin.initial.noise_free(u, t)).max() < 1e-4 * delta_H_of(
        twin
    )
    rho = twin.rho(u[:-1], t[:-1])
    assert (abs(path.rho(x[:-1], t[:-1]) - rho).max(1) < 1e-4 * abs(rho).max(1)).all()


@pytest.mark.parametrize("Lambda", [-100, 1e-3, 1000])
@pytest.mark.slow
def test_a_tilt_carries_the_flat_history_along(Lambda):
    check_moved(solve(Lambda, initial=Profile(lambda x: 8 * x)), path_of(Lambda), foot=-8)


@pytest.mark.slow
@pytest.mark.parametrize("Lambda", [-100, 1000])
def test_a_far_parabola_carries_the_central_ones_history_along(Lambda):
    path = solve(Lambda, initial=Profile(lambda x: (x - 10) ** 2 / 0.5))
    check_moved(path, solve(Lambda, initial=Parabola(0.5)), foot=8)


ROWS = np.linspace(-20, 20, 401)
SLOW = pytest.mark.slow
STARTS = [
    pytest.param(Profile(lambda x: 2 * np.cos(5 * x + 1)), -30, id="oscillating", marks=SLOW),
    pytest.param(
        Profile(lambda x: -12 * np.exp(-(((x - 3) / 0.03) ** 2))), 5, id="narrow dip", marks=SLOW
    ),
    pytest.param(Profile(lambda x: 10 * abs(x - 1)), 300, id="kink"),
    pytest.param(Profile(lambda x: 4.0 * (x > 1) - 3.0 * (x > -0.5)), -40, id="jumps"),
    pytest.param(Profile(lambda x: np.where(abs(x) < 1, 0, np.inf)), -3, id="walls"),
    pytest.param(Profile(lambda x: x - 0.4 * x**2), -3, id="concave"),
    pytest.param(Profile(ROWS, np.sin(ROWS)), 10, id="table"),
    pytest.param(Profile(np.cos), 1e-9, id="weak"),
    *(pytest.param(Stationary(), L, id=f"stationary {L}") for L in (-100, -6.3, -6, 30)),
]


@pytest.mark.parametrize(("initial", "Lambda"), STARTS)
@pytest.mark.slow
def test_any_history_leads_from_its_start_to_H_with_the_mass_Lambda(initial, Lambda):
    path = solve(Lambda, initial=initial, rtol=1e-6)
    assert path.h(0, 1) == pytest.approx(path.H, abs=5e-5 * delta_H_of(path))
    x, t = np.linspace(-40, 40, 80_000), np.array([0, 0.01, 0.5, 0.99])[:, None]
    assert np.trapezoid(path.rho(x, t), x) == pytest.approx(Lambda, rel=1e-4)
    if not initial.rough:
        assert np.array_equal(path.h(x, 0), initial.height(x))


@pytest.mark.parametrize("Lambda", [-100, -6.3, -6, 30])
@pytest.mark.slow
def test_a_stationary_history_has_the_paths_action_and_its_order_parameter(Lambda):
    path, x = solve(Lambda, initial=Stationary()), np.linspace(-40, 40, 40_001)
    h = path.h(x, 0)
    assert h[x.size // 2] == pytest.approx(0, abs=1e-10)
    assert h[-1] - h[0] == pytest.approx(path.order_parameter, rel=1e-4, abs=1e-4)
    assert (path.order_parameter > 0) == (Lambda < -6.128)

    root, weights = np.polynomial.legendre.leggauss(40)
    angle = np.pi / 4 * (1 + root)
    squares = np.trapezoid(path.rho(x, np.sin(angle)[:, None] ** 2) ** 2, x)
    noise = np.pi / 8 * weights @ (np.sin(2 * angle) * squares)
    assert noise + np.diff(h) @ np.diff(h) / np.diff(x).mean() == pytest.approx(path.S, rel=1e-3)


@pytest.mark.parametrize(
    ("initial", "Lambda"), [(Profile(np.sin), -5), (Profile(np.abs), 10), (Stationary(), -9)]
)
@pytest.mark.slow
def test_the_papers_method_gives_the_same_history_from_any_start(initial, Lambda):
    path, x = solve(Lambda, initial=initial), np.linspace(-8, 8, 81)
    other = solve(Lambda, initial=initial, method="chernykh-stepanov", resolution=256)
    assert abs(path.h(x, TIMES) - other.h(x, TIMES)).max() < 1e-3 * delta_H_of(path)
    rho = other.rho(x, TIMES[:3])
    assert abs(path.rho(x, TIMES[:3]) - rho).max() < 2e-3 * abs(rho).max()


def test_without_noise_any_start_only_diffuses():
    path = solve(0, initial=Profile(lambda x: 3 * x))
    assert path.h([-1e3, 1], 0.5) == pytest.approx([-3002.25, 0.75])


def test_a_history_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(height, "LEVELS", (0.25, 0.35))
    path = solve(300, initial=Profile(lambda x: 3 * np.cos(2 * x)), rtol=1e-4)
    with pytest.raises(ConvergenceError, match="the history at Lambda = 300"):
        path.h(0, 1)


def test_a_history_that_misses_H_says_so():
    path = solve(3, initial=Profile(np.cos))
    path._solution.delta_H *= 1.01
    with pytest.raises(ConvergenceError, match="in doubt by 1e-02"):
        path.h(0, 1)


def test_a_height_past_the_mesh_is_refused_only_if_the_noise_is_felt_there():
    far = 2 * fitted.REACH
    assert solve(3, initial=Profile(np.abs)).h(far, 1) == pytest.approx(far - 0.5)
    with pytest.raises(ConvergenceError, match="as far out as x = 400"):
        solve(3, initial=Profile(lambda x: 1e5 * x**2)).h(far, 1)


def test_a_history_scans_its_start_no_more_than_the_solve_has():
    def height(x):
        scans.append(np.size(x) == SCAN.size)
        return np.cos(x)

    scans = []
    path = solve(3, initial=Profile(height))
    assert any(scans)
    scans.clear()
    path.h([0, 1], 0.5)
    assert scans
    assert not any(scans)


def test_a_function_that_has_changed_since_the_solve_gives_no_history():
    shift = [0.0]
    path = solve(3, initial=Profile(lambda x: np.cos(x) + shift[0]))
    shift[0] = 0.1
    with pytest.raises(ConvergenceError, match="the history at Lambda = 3"):
        path.h(0, 1)
