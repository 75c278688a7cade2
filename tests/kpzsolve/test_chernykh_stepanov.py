import math

import pytest

from kpzsolve import Droplet, Parabola, solve, theory

METHOD = "chernykh-stepanov"


@pytest.mark.parametrize("Lambda", [-100, -10, -1, 1, 10, 100])
def test_it_is_of_second_order(Lambda):
    exact = theory.exact(Lambda)[1]
    coarse, fine = (solve(Lambda, method=METHOD, resolution=n).S - exact for n in (128, 256))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    "Lambda", [-100, -10, -1, 1, 10, 100, pytest.param(1000, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_it_agrees_with_the_spectral_method_within_its_error(Lambda):
    path, spectral = solve(Lambda, method=METHOD, rtol=1e-4), solve(Lambda)
    assert (path.H, path.S) == pytest.approx((spectral.H, spectral.S), rel=path.error)
    assert path.error <= 1e-4


@pytest.mark.parametrize("initial", [Droplet(), Parabola(0.5)])
@pytest.mark.parametrize("Lambda", [-5, 5])
def test_it_agrees_on_the_other_starts(initial, Lambda):
    path, spectral = solve(Lambda, initial=initial, method=METHOD), solve(Lambda, initial=initial)
    assert (path.H, path.S) == pytest.approx((spectral.H, spectral.S), rel=1e-5)
