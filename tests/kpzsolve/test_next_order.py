"""The size of the terms of order ε, and the warnings that go with it."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from kpzsolve import ConvergenceError, Flat, Profile, Stationary, Wedge, solve, theory
from kpzsolve._path import path as path_module
from kpzsolve._solver.elements import solution
from kpzsolve.estimate import estimate
from kpzsolve.units import Interface
from kpzsolve.weak_noise import BODY_NEXT_ORDER, ExpansionWarning

pytestmark = pytest.mark.filterwarnings("error::kpzsolve.weak_noise.ExpansionWarning")
LAMBDA_C = theory.critical_point()[0]


def terms_of(Lambda, start):
    return solve(Lambda, initial=start)._next_order_terms


@pytest.mark.slow
def test_the_anharmonic_term_is_that_of_a_direct_integral_over_the_starting_point():
    """A tilt s of the start adds |Lambda| s x0 to V(x0), so x0 settles where V' = Lambda s."""
    Lambda, epsilon, tilts, x = -30, 0.02, np.array([0.12, 0.04, 0.01]), np.linspace(-6, 6, 2001)
    starts = (Profile(lambda x, tilt=tilt: np.cos(x) + tilt * x) for tilt in tilts)
    x0s = [np.average(x, weights=solve(Lambda, initial=one, rtol=1e-5).rho(x, 0)) for one in starts]
    slope = CubicSpline([*x0s, *np.negative(x0s[::-1])], Lambda * np.append(tilts, -tilts[::-1]))
    x0, V = np.linspace(x0s[0], -x0s[0], 2001), slope.antiderivative()
    integral = trapezoid(np.exp((V(0) - V(x0)) / epsilon), x0)
    miss = math.log(integral / math.sqrt(2 * math.pi * epsilon / slope(0, 1)))
    term = terms_of(Lambda, Profile(np.cos)).anharmonicity
    assert -miss == pytest.approx(epsilon * term, rel=0.25)


@pytest.mark.slow
def test_a_soliton_in_the_shallow_dip_of_a_cosine_has_a_soft_mode():
    # The integral over x0 in benchmarks/next_order.py is 0.0507 below the Gaussian one.
    assert 0.0507 < 0.03 * terms_of(-60, Profile(np.cos)).anharmonicity < 0.1


def test_a_tilted_flat_start_has_no_soft_mode_though_its_soliton_is_free_to_move():
    assert terms_of(-20, Profile(lambda x: x)).anharmonicity < BODY_NEXT_ORDER


def test_the_next_order_covers_the_sampled_miss_before_the_stationary_transition():
    path = solve(H=-3.6, initial=Stationary())
    with pytest.warns(ExpansionWarning, match="no digit of the probability is sure"):
        assert 0.25 < path.next_order(0.03) < 1


def test_the_next_order_covers_the_quartic_integral_beside_the_stationary_transition():
    assert 0.18 < solve(H=-3.69, initial=Stationary()).next_order(3e-4) < 0.5


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.slow
def test_the_terms_diverge_as_landau_theory_says_on_each_side_of_a_splitting(side):
    """V2 is linear in the distance d, so F' is -1/(2d), and the anharmonic term goes as 1/d²."""
    far, near = (terms_of(LAMBDA_C + side * d, Stationary()) for d in (0.04, 0.02))
    assert near.dF_dLambda == pytest.approx(-side / (2 * 0.02), rel=0.1)
    assert near.anharmonicity / far.anharmonicity == pytest.approx(4, rel=0.1)


@pytest.mark.slow
def test_a_close_rival_counts_however_weak_the_noise():
    def dips(x):
        return -8 * np.exp(-(((x + 1.5) / 0.3) ** 2)) - 8.001 * np.exp(-(((x - 1.5) / 0.3) ** 2))

    path = solve(-15, initial=Profile(dips))
    assert math.exp(-7) < path.next_order(path._prefactor.epsilon_limit) < 0.02


@pytest.mark.parametrize("name", ["log_density", "log_tail"])
@pytest.mark.slow
def test_strong_noise_gives_a_warning_and_then_NaN(name):
    method = getattr(solve(H=20), name)
    assert np.isfinite(method(1))
    with pytest.warns(ExpansionWarning, match="epsilon = 8 the next order .* may not be small"):
        assert np.isfinite(method(8))
    with pytest.warns(ExpansionWarning, match="too large") as caught:
        assert np.isnan(method([1, 100])).tolist() == [False, True]
    assert [warning.filename for warning in caught] == [__file__]


def test_a_far_tail_keeps_its_number_while_the_next_order_is_a_small_share_of_it():
    path = solve(500)
    with pytest.warns(ExpansionWarning, match="may not be small"):
        assert path.log_density(4) == pytest.approx(-path.S / 4, rel=0.2)


@pytest.mark.slow
def test_an_estimate_has_a_note_wherever_the_path_warns():
    large, meaningless = (Interface(1, -1, D, 1).probability(20) for D in (8, 100))
    assert np.isfinite(large.log_density)
    assert "no digit of the probability is sure" in large.notes[0]
    assert np.isnan([meaningless.log_density, meaningless.log_tail]).all()
    assert "too large" in meaningless.notes[0]


def test_a_next_order_that_cannot_be_found_is_infinite_and_is_warned_of(monkeypatch):
    def fail(_):
        raise ConvergenceError("no")

    monkeypatch.setattr(solution, "soft_mode_of", fail)
    found = estimate(solve(-3, initial=Wedge(1)), 0.1)
    assert found.next_order == math.inf
    assert np.isfinite(found.log_density)
    assert "could not be estimated" in found.notes[0]


@pytest.mark.parametrize("initial", [Flat(), Wedge(1)], ids=repr)
@pytest.mark.slow
def test_the_callers_error_settings_change_no_probability_and_no_field(initial):
    def numbers():
        path, epsilon, x = solve(-3, initial=initial), [1e-310, 1e-3, 1e300], [0, 50, 1e6]
        with warnings.catch_warnings(action="ignore", category=ExpansionWarning):
            logs = [one(epsilon) for one in (path.log_density, path.log_tail, path.next_order)]
        errors = [estimate(path, one).log_error for one in epsilon]
        return [*logs, errors, path.h(x, 0.5), path.rho(x, 0.5)]

    with np.errstate(all="raise"):
        strict = numbers()
    np.testing.assert_array_equal(strict, numbers())


@pytest.mark.parametrize("name", ["h", "rho"])
@pytest.mark.slow
def test_a_field_in_batches_has_the_same_values_and_bounded_memory(name, monkeypatch):
    field, rng = getattr(solve(3), name), np.random.default_rng(0)
    x, t = np.linspace(-3, 3, 50)[:, None], np.linspace(0, 1, 7)
    whole = field(x, t)
    monkeypatch.setattr(path_module, "BATCH", 64)
    np.testing.assert_allclose(field(x, t), whole, rtol=1e-12, atol=1e-14)

    monkeypatch.setattr(path_module, "BATCH", 2000)
    extra = []
    for count in (4000, 4000, 40_000):  # The first call fills the caches.
        x, t = rng.normal(size=count), rng.random(count)
        tracemalloc.start()
        size = field(x, t).nbytes
        extra.append(tracemalloc.get_traced_memory()[1] - size)
        tracemalloc.stop()
    assert extra[2] < 1.2 * extra[1]


def test_a_masked_point_or_epsilon_is_refused():
    path, masked = solve(1), np.ma.array([0.5, 0.7], mask=[False, True])
    for call in (
        lambda: path.h(masked, 1),
        lambda: path.rho(0, masked),
        lambda: path.log_tail(masked),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()
