"""Arrays of heights in physical units, against one solve for each."""

import numpy as np
import pytest

from kpzsolve import HalfLine, Stationary, Wedge, solve
from kpzsolve._numerics.piecewise import interpolate
from kpzsolve._path import many_heights
from kpzsolve._prefactor.coarse import coarse_prefactor
from kpzsolve.units import CAVEAT, Interface

INTERFACE = Interface(nu=2, lambda_=0.5, D=1.5, T=1)


def assert_agrees(many, index, one):
    for name in ("log_density", "log_tail"):
        gap = abs(getattr(many, name)[index] - getattr(one, name))
        assert gap <= many.log_error[index] + one.log_error
    assert abs(many.F[index] - one.F) <= many.F_error[index] + one.F_error
    assert abs(many.S[index] - one.S) <= one.S * (many.error[index] + one.error)
    assert many.next_order[index] == pytest.approx(one.next_order, rel=0.15)
    assert (many.H[index], many.valid[index]) == (one.H, one.valid)


@pytest.fixture
def solved_alone(monkeypatch):
    """The H of each height that gets a solve of its own."""
    heights = []

    def counting(*arguments, **keys):
        heights.append(keys.get("H"))
        return solve(*arguments, **keys)

    monkeypatch.setattr("kpzsolve.units.solve", counting)
    return heights


@pytest.mark.slow
def test_both_tails_and_zero_are_interpolated_within_their_errors(solved_alone):
    heights = np.linspace(-48, 50, 50).reshape(5, 10)
    many = INTERFACE.probability(heights)
    assert not solved_alone
    assert many.log_tail.shape == many.valid.shape == (5, 10)
    assert many.log_error.max() < 0.03
    assert many.notes == (many_heights.INTERPOLATED, CAVEAT)
    assert heights[2, 4] == 0
    for index in [(0, 0), (1, 3), (2, 4), (3, 6), (4, 9)]:
        assert_agrees(many, index, INTERFACE.probability(heights[index]))


@pytest.mark.slow
def test_a_wall_is_interpolated_within_its_errors(solved_alone):
    heights = np.linspace(-10, 10, 21)
    many = INTERFACE.probability(heights, domain=HalfLine(1))
    assert not solved_alone
    for index in (3, 10, 20):
        assert_agrees(many, index, INTERFACE.probability(heights[index], domain=HalfLine(1)))


@pytest.mark.slow
def test_a_height_at_a_transition_is_solved_alone(solved_alone):
    interface, heights = Interface(1, -1, 0.05, 1), [-5, -4.4, -3.71, -3.1, -2]
    many = interface.probability(heights, Stationary())
    assert solved_alone == [-3.71]
    assert np.isnan(many.log_tail[2])
    assert many.S[2] > 0
    assert "about to split" in " ".join(many.notes)
    for index in (1, 3):
        assert_agrees(many, index, interface.probability(heights[index], Stationary()))


@pytest.mark.slow
def test_a_few_heights_are_those_of_single_calls():
    many, one = INTERFACE.probability([3, -1, 3]), INTERFACE.probability(3)
    assert many.log_tail[0] == many.log_tail[2] == one.log_tail != many.log_tail[1]
    assert isinstance(one.log_tail, float)
    assert isinstance(INTERFACE.H(3), float)
    assert INTERFACE.H([4, -8]).tolist() == [-1, 2]
    assert INTERFACE.probability([]).S.shape == (0,)


def test_with_no_nonlinearity_each_height_is_Gaussian():
    interface, heights = Interface(1, 0, 1, 1), np.linspace(-2, 2, 9)
    variance = interface.cumulants()[2]
    expected = -(heights**2 / variance + np.log(2 * np.pi * variance)) / 2
    np.testing.assert_allclose(interface.probability(heights).log_density, expected)


@pytest.mark.slow
def test_at_zero_the_tail_is_the_upper_one_for_either_sign_of_lambda():
    for interface in (Interface(1, 1, 1, 1), Interface(1, -1, 1, 1)):
        zero, above = interface.probability([0, 1e-6], Wedge(1)).log_tail
        assert zero == pytest.approx(above, abs=1e-4)


@pytest.mark.parametrize("heights", [[1, np.nan], [1, np.inf], ["1", "2"], [1j, 2], [True, False]])
def test_heights_that_are_no_finite_numbers_are_refused(heights):
    with pytest.raises(ValueError, match="every height must be a finite real number"):
        INTERFACE.probability(heights)


@pytest.mark.parametrize("Lambda", [-12, 25])
def test_the_coarse_prefactor_holds_the_fine_one_in_its_error(Lambda):
    path = solve(Lambda, initial=Wedge(1))
    coarse = coarse_prefactor(path._best_solution)
    assert 0 < abs(coarse.F - path.F) <= coarse.F_error < 1e-3 * max(abs(path.F), 1)
    assert abs(coarse.dH_dLambda - path.dH_dLambda) <= coarse.dH_dLambda_error


def test_no_polynomial_passes_over_a_break():
    x, at = np.linspace(-1.1, 0.9, 11), np.array([-2, -0.2, 0, 0.2])
    found = interpolate(x, abs(x)[None], np.zeros((1, 11)), np.array([[-0.01, 0.01]]), at)
    np.testing.assert_allclose(found.values[:2], [[np.nan, 0.2] * 2, [np.nan, -1, np.nan, 1]])
