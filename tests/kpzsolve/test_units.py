import math

import pytest

from kpzsolve import Droplet, Parabola, theory
from kpzsolve.units import Interface


def test_the_tails_are_the_papers_in_physical_units():
    nu, lambda_, D, T = 2, -3, 0.01, 5
    interface = Interface(nu, lambda_, D, T)
    high, low = interface.probability(2e4), interface.probability(-2e4)
    scale = 8 * math.sqrt(2) / (D * math.sqrt(T))
    assert high.minus_log_p == pytest.approx(scale * 3**0.5 * 2e4**2.5 / (15 * math.pi), rel=3e-3)
    assert low.minus_log_p == pytest.approx(scale * nu * 2e4**1.5 / 3**1.5, rel=1e-3)


def test_reversing_lambda_mirrors_the_height():
    assert Interface(1, 2, 3, 4).probability(5) == Interface(1, -2, 3, 4).probability(-5)


def test_without_the_nonlinearity_the_height_is_gaussian():
    variance = 3 * math.sqrt(4 / (2 * math.pi * 2))
    for lambda_ in (0, 1e-9):
        probability = Interface(2, lambda_, 3, 4).probability(5)
        assert probability.minus_log_p == pytest.approx(25 / (2 * variance), rel=1e-8)
    assert Interface(2, 0, 3, 4).cumulants() == pytest.approx({2: variance, 3: 0, 4: 0})


@pytest.mark.parametrize("lambda_", [-0.3, 0.3])
def test_the_cumulants_are_the_rescaled_ones(lambda_):
    interface = Interface(2, lambda_, 3, 4)
    for n, value in theory.cumulants(Droplet()).items():
        expected = value * interface.epsilon ** (n - 1) / interface.H(1) ** n
        assert interface.cumulants(Droplet())[n] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("D", "height", "valid"),
    [(0.01, 0.1, True), (10, 1, False), (10, -100, True), (10, 100, False), (10, 2000, True)],
)
def test_it_says_when_the_weak_noise_theory_fails(D, height, valid):
    probability = Interface(1, -1, D, 1).probability(height)
    assert probability.valid == valid
    assert any("does not hold" in note for note in probability.notes) != valid
    assert "prefactor" in probability.notes[-1]


def test_bad_constants_are_refused():
    with pytest.raises(ValueError, match="nu must be positive"):
        Interface(0, 1, 1, 1)
    with pytest.raises(ValueError, match="scale of its own"):
        Interface(1, 1, 1, 1).probability(1, Parabola(1))
