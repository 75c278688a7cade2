import numpy as np
import pytest

from kpzsolve import Droplet, Flat, Parabola, Stationary, theory
from kpzsolve.theory import inviscid, series

STARTS = [Flat(), Droplet(), Stationary()]


@pytest.mark.parametrize("initial", STARTS)
def test_the_exact_solutions_match_thirty_digit_arithmetic(reference, initial):
    Lambda, H, S = np.array([[*row.values()][:3] for row in reference(initial.kind)]).T
    assert np.array(theory.exact(Lambda, initial)) == pytest.approx(np.array([H, S]), rel=1e-12)


@pytest.mark.parametrize("initial", STARTS)
def test_the_tails_are_the_limits_of_the_exact_solutions(initial):
    for side, Lambda in (("negative", -1e5), ("positive", 1e10)):
        H, S = theory.exact(Lambda, initial)
        assert theory.tails(initial)[side](H) == pytest.approx(S, rel=2e-5)


@pytest.mark.parametrize("initial", STARTS)
def test_the_cumulants_are_the_derivatives_of_the_exact_height(initial):
    Lambda = np.linspace(-0.3, 0.3, 21)
    H = np.polynomial.Polynomial.fit(Lambda, theory.exact(Lambda, initial)[0], 8)
    for n, value in theory.cumulants(initial).items():
        assert H.deriv(n - 1)(0) == pytest.approx(value, rel=1e-6)


def test_the_series_are_good_to_their_order():
    H, S = theory.exact(0.01)
    assert (series.H(0.01), series.S(0.01), series.action(H)) == pytest.approx((H, S, S), rel=1e-6)


def test_the_critical_point_is_the_published_one():
    assert theory.critical_point()[:2] == pytest.approx((-6.128043829, -3.706324894), abs=1e-9)


def test_the_inviscid_flow_obeys_its_equations():
    x, t, d = np.linspace(0.05, 0.9, 30), 0.6, 1e-6
    h_t = (inviscid.h(x, t + d) - inviscid.h(x, t - d)) / (2 * d)
    h_x = (inviscid.h(x + d, t) - inviscid.h(x - d, t)) / (2 * d)
    assert h_x == pytest.approx(inviscid.V(x, t), abs=1e-6)
    assert h_t + h_x**2 / 2 == pytest.approx(inviscid.rho(x, t), abs=1e-6)
    growth = (inviscid.r(t + d) - inviscid.r(t - d)) / (2 * d)
    assert growth == pytest.approx(inviscid.a(t) * inviscid.r(t))
    assert inviscid.r(t) * inviscid.ell(t) == pytest.approx(3 / 4)


def test_the_inviscid_height_and_action_lie_on_the_tail():
    assert inviscid.action(inviscid.H1) == pytest.approx(inviscid.S1)


def test_the_final_profile_has_the_cusp():
    x = np.array([0, 1e-6])
    assert inviscid.final_profile(x) == pytest.approx(inviscid.H1 - 2 * np.sqrt(x), abs=1e-5)


def test_a_start_with_no_exact_solution_gets_none():
    with pytest.raises(ValueError, match="no exact solution"):
        theory.exact(1, Parabola(1))
