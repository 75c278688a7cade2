"""A study that names no resolution."""

import numpy as np
import pytest

import kpzsolve
from catalog import open_study
from kpzsolve import methods
from workflow import Study


@pytest.mark.parametrize(
    ("initial", "Lambda"),
    [
        (kpzsolve.Flat(), [-0.7, 0.9]),
        pytest.param(kpzsolve.Flat(), [-150, 8e5], marks=pytest.mark.slow),
        pytest.param(kpzsolve.Droplet(), [-2e4, 1e7], marks=pytest.mark.slow),
        pytest.param(kpzsolve.Parabola(0.05), [-18, 900], marks=pytest.mark.slow),
        pytest.param(kpzsolve.Parabola(0.05), [1.5e4], marks=pytest.mark.slow),
    ],
)
def test_the_methods_own_ladder_reaches_its_accuracy(store, tmp_path, initial, Lambda):
    store(tmp_path, Lambda=Lambda, initial=initial, histories=False)
    lattice = open_study(tmp_path)
    assert lattice.S.notnull().all()
    best = lattice.kpz.convergence()
    assert (best.S_error <= 1e-9 * best.S).all()
    assert (best.H_error <= 1e-9 * abs(best.H - initial.noise_free_H())).all()


@pytest.mark.slow
def test_a_profile_is_studied_to_eight_digits(store, tmp_path):
    x = np.linspace(-40, 40, 81)
    store(tmp_path, Lambda=[-10, 30], initial=kpzsolve.Profile(x, 1.5 * x), histories=False)
    lattice = open_study(tmp_path)
    assert lattice.method == "spectral-elements"
    best, (H, S) = lattice.kpz.convergence(), kpzsolve.theory.exact(lattice.Lambda)
    assert (abs(best.H - (H - 1.5**2 / 2)) <= best.H_error).all()
    assert (abs(best.S - S) <= best.S_error).all()
    assert (best.S_error <= 1e-8 * S).all()


def test_a_study_that_reaches_further_keeps_its_grids():
    near, far = Study(Lambda=1), Study(Lambda=[1, 1e5], resolution=None)
    assert {*near.resolution} < {*far.resolution}
    assert far.describe()["resolution"] == list(far.resolution)


def test_a_better_method_is_the_default_only_where_no_resolution_is_given(monkeypatch):
    class Better(type(methods.METHODS["chernykh-stepanov"])):
        name = "better"

    monkeypatch.setattr(methods, "METHODS", {"better": Better(), **methods.METHODS})
    monkeypatch.setattr("kpzsolve.quantities._paths.METHODS", methods.METHODS)
    assert Study(Lambda=1, initial="stationary").solver.name == "better"
    assert Study(Lambda=1, initial="stationary", resolution=32).solver.name == "chernykh-stepanov"
    assert kpzsolve.solve(1, resolution=10).method == "spectral"
