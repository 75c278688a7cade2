"""``solve(H=...)`` for every kind of start."""

from dataclasses import dataclass

import numpy as np
import pytest

from kpzsolve import ConvergenceError, Initial, Profile, Stationary, sample, solve, theory
from kpzsolve._path.refinement import Refinement

X = np.linspace(-30, 30, 1201)


@dataclass(frozen=True)
class Hill(Initial):
    kind = "test-search-hill"

    def height(self, x):
        return 2 / (1 + (x - 0.5) ** 2)


def two_dips(x):
    """The near one is wide and shallow. The far one wins once the path is narrow enough."""
    return -2 * np.exp(-(x**2)) - 9 * np.exp(-(((x - 3) / 0.2) ** 2))


@pytest.fixture
def trials(monkeypatch):
    """The values of Lambda that have been solved."""
    tried, original = [], Refinement.solve

    def counted(refinement, Lambda, rtol):
        tried.append(Lambda)
        return original(refinement, Lambda, rtol)

    monkeypatch.setattr(Refinement, "solve", counted)
    return tried


def test_a_tilt_lowers_the_height_of_each_multiplier(trials):
    H, S = theory.exact(3.0)
    path = solve(H=H - 2, initial=Profile(lambda x: 2 * x))
    assert path.Lambda == pytest.approx(3, rel=1e-8)
    assert abs(path.S - S) <= path.S_error <= 1e-8 * S
    assert len(trials) <= 5


@pytest.mark.slow
@pytest.mark.parametrize("Lambda", [-9, -6.2, -6, 20])
def test_a_stationary_height_is_found_on_both_sides_of_the_transition(trials, Lambda):
    H, S = theory.exact(Lambda, initial=Stationary())
    path = solve(H=H, initial=Stationary())
    assert path.Lambda == pytest.approx(Lambda, rel=1e-7)
    assert abs(path.S - S) <= path.S_error <= 1e-7 * S
    assert len(trials) <= 9


@pytest.mark.slow
@pytest.mark.parametrize("Lambda", [-12, 15])
@pytest.mark.parametrize(
    "start",
    [
        Profile(lambda x: 2 * abs(x - 0.7)),
        Profile(lambda x: 3.0 * (x > 0.4)),
        Profile(X, np.exp(-((X - 1) ** 2))),
        Hill(),
    ],
    ids=["kink", "jump", "table", "subclass"],
)
def test_the_height_of_a_multiplier_leads_back_to_it(trials, start, Lambda):
    given = solve(Lambda, initial=start)
    trials.clear()
    path = solve(H=given.H, initial=start)
    assert path.Lambda == pytest.approx(Lambda, rel=3 * (path.error + given.error))
    assert abs(path.S - given.S) <= path.S_error + given.S_error + abs(Lambda) * given.H_error
    assert len(trials) <= 6


def test_a_height_past_the_methods_reach_is_refused_with_the_reach(trials):
    with pytest.raises(ValueError, match=r"out of range.* reaches H = 212\.\d+, at Lambda = 2000"):
        solve(H=1e4, initial=Profile(lambda x: x))
    assert trials == [2000]


@pytest.mark.slow
def test_a_height_that_is_jumped_over_has_the_least_action_of_the_two_branches(trials):
    """Beside the gap, each branch is a minimum of S - Lambda H. Its Taylor series reaches in."""
    start = Profile(two_dips)
    path = solve(H=-43, initial=start)
    assert len(trials) <= 11
    assert path.error <= 1e-7
    branches = []
    for heights in ((-42.4, -42.2), (-43.7, -43.9)):
        near, far = (solve(H=H, initial=start, rtol=1e-6) for H in heights)
        curvature, step = (far.Lambda - near.Lambda) / (far.H - near.H), -43 - near.H
        branches.append(near.S + near.Lambda * step + curvature * step**2 / 2)
    assert abs(branches[0] - branches[1]) > 0.01
    assert path.S == pytest.approx(min(branches), abs=2e-3)
    with pytest.raises(ConvergenceError, match="H jumps over it"):
        sample(H=-43, epsilon=1, initial=start)


@pytest.mark.slow
@pytest.mark.parametrize("H", [-42.4, -43.7])
def test_a_height_just_outside_the_gap_is_found(trials, H):
    path = solve(H=H, initial=Profile(two_dips), rtol=1e-6)
    assert path.H == pytest.approx(H, rel=1e-6)
    assert len(trials) <= 10


@pytest.mark.slow
@pytest.mark.parametrize("beyond", [-5.1e-6, -1e-7, 0, 1e-6])
def test_a_stationary_height_is_found_at_the_kink_of_the_transition(trials, beyond):
    H = theory.critical_point()[1] + beyond
    path = solve(H=H, initial=Stationary())
    exact_H, exact_S = theory.exact(path.Lambda, initial=Stationary())
    assert exact_H == pytest.approx(H, rel=1e-7)
    assert abs(path.S - exact_S - path.Lambda * (H - exact_H)) <= path.S_error <= 1e-7 * path.S
    assert len(trials) <= 16
