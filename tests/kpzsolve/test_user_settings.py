"""No answer depends on the caller's settings for floating-point errors and for warnings."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.special

from kpzsolve import Droplet, Flat, Parabola, Profile, Stationary, Wedge, solve, theory
from kpzsolve.methods import choose_method

X, T = np.array([-900, -1, 0, 1e-200, 2, 40.0]), np.array([[0], [1e-9], [0.5], [1]])
ROWS = np.linspace(-12, 12, 241)
STARTS = {
    "flat": Flat,
    "droplet": Droplet,
    "parabola": lambda: Parabola(0.5),
    "wedge": lambda: Wedge(1),
    "stationary": Stationary,
    "wall": lambda: Profile(lambda x: np.where(x > 0, 0, np.inf)),
    "bump": lambda: Profile(lambda x: np.exp(-(x**2))),
    "table": lambda: Profile(ROWS, np.cos(ROWS) + (ROWS > 0.52), breaks=[0.52]),
}


def assert_unaffected(compute):
    with warnings.catch_warnings(), np.errstate(all="raise"), scipy.special.errstate(all="raise"):
        warnings.simplefilter("error")
        strict = compute()
        assert set(np.geterr().values()) == set(scipy.special.geterr().values()) == {"raise"}
    np.testing.assert_equal(strict, compute())


@pytest.mark.parametrize("start", STARTS)
def test_a_path_is_unaffected(start):
    def compute():
        path = solve(3, initial=STARTS[start]())
        return path.H, path.S, path.H_error, path.rho(X, T)

    assert_unaffected(compute)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["droplet", "wedge", "bump"])
def test_a_history_and_a_prefactor_are_unaffected(start):
    def compute():
        path = solve(H=-2, initial=STARTS[start]())
        return path.Lambda, path.h(X, T), path.F

    assert_unaffected(compute)


@pytest.mark.parametrize("start", STARTS)
def test_what_a_study_asks_of_a_start_is_unaffected(start):
    def compute():
        initial = STARTS[start]()
        answers = [initial.noise_free_H(), initial.span(-20), initial.doubt(5)]
        for method in (choose_method(None, initial), choose_method("chernykh-stepanov", initial)):
            answers += [method.default_rtol(5, initial), method.reach(initial)]
        return answers

    assert_unaffected(compute)


def test_the_papers_method_is_unaffected():
    assert_unaffected(lambda: solve(3, initial=Wedge(1), resolution=32).rho(X, T))


@pytest.mark.parametrize(
    "compute",
    [
        lambda: [
            theory.exact([-1e4, -1, 1e-30, 1e6], s) for s in (Flat(), Droplet(), Stationary())
        ],
        lambda: theory.prefactor([-100, 1e-9, 1000]),
        theory.critical_point,
        lambda: [f(X, T) for f in (theory.series.rho1, theory.series.h1)],
        lambda: [f(X) for f in (theory.series.H, theory.series.S, theory.series.action)],
        lambda: [f(X, T, 50) for f in (theory.soliton.h, theory.soliton.fronts)],
        lambda: [theory.soliton.rho(X, 50), theory.soliton.action(X)],
        lambda: [f(X, T, 50) for f in (theory.inviscid.rho, theory.inviscid.V, theory.inviscid.h)],
        lambda: theory.inviscid.parabola_amplitude([0, 1, np.inf]),
    ],
)
def test_the_theory_is_unaffected(compute):
    assert_unaffected(compute)


@pytest.mark.slow
def test_settings_made_before_the_import_change_nothing():
    script = (
        "import numpy; numpy.seterr(all='raise'); import kpzsolve as k; "
        "path = k.solve(3, initial=k.Wedge(1)); print(path.S, path.h(1, 0.5))"
    )
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", script])
    path = solve(3, initial=Wedge(1))
    assert [float(word) for word in printed.split()] == [path.S, path.h(1, 0.5)]
    assert path.S == pytest.approx(1.8584, abs=1e-4)
