"""A path is searched for once, and all that follows from it is of the same minimum."""

import pickle
from collections import Counter

import numpy as np
import pytest

from kpzsolve import ConvergenceError, Flat, Profile, Stationary, Wedge, sample, solve
from kpzsolve._path import path as path_module
from kpzsolve._problem.landscape import SCAN
from kpzsolve._sampler import run
from kpzsolve._solver.elements import method as elements
from kpzsolve._solver.elements import solution as element_solution
from kpzsolve._solver.spectral.equations import Equations
from kpzsolve.methods import METHODS, choose_method

PAPERS = "chernykh-stepanov"


def two_dips(x):
    return -6 * np.exp(-((x + 2) ** 2) / 0.1) - 6.2 * np.exp(-((x - 2) ** 2) / 0.1)


@pytest.fixture
def calls(monkeypatch):
    """A search is a spectral solve from a first guess, or a search of the elements for minima."""
    counts = Counter()

    def count(holder, name, label):
        original = getattr(holder, name)

        def counted(*arguments):
            counts[label] += 1
            return original(*arguments)

        monkeypatch.setattr(holder, name, counted)

    count(Equations, "first_guess", "searches")
    count(elements, "minima", "searches")
    count(element_solution, "rivals_of", "rivals")
    count(path_module, "find_prefactor", "prefactors")
    return counts


def use(path):
    """F, the next order, the history, and samples at two noise strengths."""
    logs = [run(path, epsilon, 80, seed=0, progress=False)["log_mgf"] for epsilon in (1.0, 2.0)]
    return [path.F, path.next_order(0.01), path.h(0.3, 0.5), path.rho(0.3, 0.0), *logs]


@pytest.mark.parametrize("Lambda", [-3, 0.004, 3])
@pytest.mark.parametrize("initial", [Flat(), Wedge(1)], ids=["spectral", "elements"])
@pytest.mark.slow
def test_a_path_with_all_that_follows_from_it_takes_one_search(calls, initial, Lambda):
    assert np.isfinite(use(solve(Lambda, initial=initial))).all()
    assert calls["searches"] == calls["prefactors"] == 1


@pytest.mark.parametrize("initial", [Flat(), Wedge(1)], ids=["spectral", "elements"])
def test_sample_takes_one_search(calls, initial):
    sample(-3, epsilon=2, initial=initial, samples=400, progress=False)
    assert calls["searches"] == 1


def test_the_rivals_are_found_once_for_F_and_the_next_order(calls):
    solve(-3, initial=Wedge(1)).next_order(0.01)
    assert calls["rivals"] == 1


@pytest.mark.parametrize("initial", [Flat(), Wedge(1)], ids=["spectral", "elements"])
@pytest.mark.slow
def test_a_path_by_the_papers_method_takes_one_search_by_the_best(calls, initial):
    path = solve(-3, initial=initial, method=PAPERS, resolution=32)
    assert calls["searches"] == 0
    use(path)
    assert calls["searches"] == 1


def test_a_coarse_grid_of_the_elements_is_refined_for_F_with_no_second_search(calls):
    F = solve(-3, initial=Wedge(1), method="spectral-elements", resolution=4).F
    assert calls["searches"] == 1
    assert F == solve(-3, initial=Wedge(1)).F


@pytest.mark.parametrize("keys", [{"resolution": 256}, {"rtol": 1e-3}], ids=["one grid", "refined"])
@pytest.mark.slow
def test_a_path_of_another_minimum_gets_no_prefactor_and_no_samples(monkeypatch, keys):
    start = Profile(two_dips)
    assert np.isfinite(solve(-14, initial=start, method=PAPERS, **keys).F)
    monkeypatch.setattr(Profile, "footholds", lambda *_: [-2.0])  # Only the shallower dip is tried.
    path = solve(-14, initial=start, method=PAPERS, **keys)
    assert abs(path.rho(-2.0, 0)) > abs(path.rho(2.0, 0))
    with pytest.raises(ConvergenceError, match=r"no prefactor.*finds another minimum"):
        _ = path.F
    with pytest.raises(ConvergenceError, match=r"cannot be sampled.*finds another minimum"):
        run(path, 1.0, 80, seed=0, progress=False)


def test_the_backgrounds_keep_to_the_paths_minimum_though_another_is_lower():
    coarse = solve(-14, initial=Profile(two_dips), method="spectral-elements", resolution=4)
    lower, higher = coarse._solution.candidates
    background = next(element_solution.ElementSolution([higher, lower]).backgrounds())
    assert background.x0 == pytest.approx(higher.x0, abs=1e-2)
    assert background.rivals.gap == 0


@pytest.mark.parametrize(
    ("initial", "keys"),
    [(Flat(), {}), (Stationary(), {}), (Profile(two_dips), {}), (Stationary(), {"resolution": 32})],
    ids=["spectral", "stationary", "two dips", "the paper's method"],
)
@pytest.mark.slow
def test_a_pickled_path_is_small_and_keeps_its_work(calls, initial, keys):
    path = solve(-8, initial=initial, **keys)
    numbers, data = use(path), pickle.dumps(path)
    assert len(data) < 4e6
    calls.clear()
    assert use(pickle.loads(data)) == numbers
    assert not calls


@pytest.mark.parametrize(
    "keys", [{"Lambda": -3}, {"H": 2}, {"Lambda": 3, "method": PAPERS}], ids=str
)
@pytest.mark.slow
def test_a_solve_scans_its_start_once(keys):
    scans = []

    def bump(x):
        scans.append(np.array_equal(x, SCAN))
        return np.exp(-((x - 1) ** 2))

    solve(initial=Profile(bump), **keys)
    assert sum(scans) == 1


@pytest.mark.parametrize("method", METHODS.values(), ids=list(METHODS))
def test_a_method_and_its_costs_take_a_start_in_place_of_a_problem(method):
    coarsest = method.study_ladder(-1, 1, starts=[Flat()])[0]
    method.check_Lambda(1, Flat())
    method.check_memory(1, coarsest)
    assert method.seconds(1, Flat(), coarsest) > 0 < method.default_rtol(1, initial=Flat())
    assert method.solve(1, Flat(), coarsest).S == pytest.approx(solve(1).S, rel=1e-3)


def test_a_methods_backgrounds_still_work_but_are_deprecated():
    with pytest.warns(DeprecationWarning, match="keeps its own solution"):
        first = next(choose_method(None, Flat()).backgrounds(3, initial=Flat()))
    assert first.S == pytest.approx(solve(3).S, rel=1e-9)
    with pytest.warns(DeprecationWarning, match="keeps"), pytest.raises(NotImplementedError):
        METHODS[PAPERS].backgrounds(3, Flat())
