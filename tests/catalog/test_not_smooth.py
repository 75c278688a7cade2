"""The stages across a transition, and at nearly equal values of Lambda."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import catalog
from kpzsolve import Flat, Stationary, theory

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "transitions.py"))


def exact(Lambda, start):
    Lambda = np.unique(Lambda)
    return BENCHMARK["study"](np.random.default_rng(0), Lambda, *theory.exact(Lambda, start), start)


@pytest.mark.slow
def test_the_action_just_past_the_stationary_transition_is_inside_its_bar(store, tmp_path):
    keys = {"method": "spectral-elements", "resolution": [6, 8, 10], "histories": False}
    store(tmp_path, Lambda=[-30, -6, -3, -1, 1, 3], initial=Stationary(), **keys)
    found = catalog.open_study(tmp_path).kpz.action([-4, -5])
    assert np.all(abs(found.S - [13.4522, 19.962]) <= found.S_error)
    assert np.all(found.S_error < [0.2, 2])


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "count"), [("stationary", 20), ("two dips", 10)])
def test_the_bars_of_the_action_hold_on_random_lattices(kind, count):
    cases = (BENCHMARK["draw"](kind, 3, number) for number in range(count))
    ratios, bars = np.swapaxes([BENCHMARK["judged"](*case) for case in cases], 0, 1)
    assert ratios.max() <= 1
    assert np.quantile(bars, 0.25) < 0.01


def test_a_fine_lattice_has_narrow_bars_on_both_sides_of_the_transition():
    H, S = theory.exact([-8.1, -6.2, -6.05, -4.6], Stationary())
    found = exact(np.arange(-9, -3.9, 0.25), Stationary()).kpz.action(H)
    assert np.all(abs(found.S - S) <= found.S_error)
    assert np.all(found.S_error < [1e-5, 3e-3, 3e-3, 1e-5] * S)


@pytest.mark.parametrize("gap", [3e-16, 1e-9])
@pytest.mark.slow
def test_a_nearly_repeated_lambda_changes_no_stage(gap):
    Lambda = np.array([-60, -30, -15, -8, -7.5, -7, -6.5, -2, -0.2, 1, 2])
    once = exact(Lambda, Stationary())
    twice = exact([*Lambda, *Lambda * (1 + gap), 5.5e-17], Stationary())
    for stage, value, error in (
        (lambda ds: ds.kpz.tails().sel(tail="negative"), "exponent", "exponent_error"),
        (lambda ds: ds.kpz.cumulants(), "value", "error"),
        (lambda ds: ds.kpz.transition(), "Lambda_c", "Lambda_c_error"),
        (lambda ds: ds.kpz.action([-50, -0.5, 0.1]), "S", "S_error"),
    ):
        before, after = stage(once), stage(twice)
        assert np.all(abs(after[value] - before[value]) <= before[error])
        assert np.all((before[error] / 10 < after[error]) & (after[error] < 10 * before[error]))


def test_repeats_do_not_count_as_the_points_that_a_fit_needs():
    found = exact([-0.2, -0.19999999999999998, -0.2 + 1e-9, 1], Flat()).kpz.cumulants()
    assert found.value.isnull().all()
