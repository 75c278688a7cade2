from functools import cache

import numpy as np
import pytest

from kpzsolve import Droplet, Flat, solve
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
