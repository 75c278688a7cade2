import math

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import norm

from kpzsolve import (
    Brownian,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Parabola,
    Profile,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    solve,
    theory,
)
from kpzsolve.units import Interface, Probability


@pytest.mark.slow
def test_the_tails_are_the_papers_in_physical_units():
    nu, lambda_, D, T = 2, -3, 0.01, 5
    interface = Interface(nu, lambda_, D, T)
    high, low = interface.probability(2e4), interface.probability(-2e4)
    scale = 8 * math.sqrt(2) / (D * math.sqrt(T))
    assert high.minus_log_p == pytest.approx(scale * 3**0.5 * 2e4**2.5 / (15 * math.pi), rel=3e-3)
    assert low.minus_log_p == pytest.approx(scale * nu * 2e4**1.5 / 3**1.5, rel=1e-3)


@pytest.mark.slow
def test_reversing_lambda_mirrors_the_height():
    one, mirrored = Interface(1, 2, 3, 4).probability(5), Interface(1, -2, 3, 4).probability(-5)
    assert one == mirrored
    assert (one.log_density, one.log_tail) == (mirrored.log_density, mirrored.log_tail)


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
@pytest.mark.slow
def test_it_says_when_the_weak_noise_theory_fails(D, height, valid):
    probability = Interface(1, -1, D, 1).probability(height)
    assert probability.valid == valid
    assert any("does not hold" in note for note in probability.notes) != valid
    assert "prefactor" in probability.notes[-1]


@pytest.mark.parametrize("height", [-5, 0, 0.7])
@pytest.mark.parametrize("lambda_", [0, 1e-30, -1e-9])
@pytest.mark.slow
def test_the_linear_limit_has_the_density_and_the_tail_of_a_gaussian(lambda_, height):
    law = norm(scale=math.sqrt(3 * math.sqrt(4 / (2 * math.pi * 2))))
    p = Interface(2, lambda_, 3, 4).probability(height)
    assert p.log_density == pytest.approx(law.logpdf(height), abs=1e-7)
    assert p.log_tail == pytest.approx(law.logsf(abs(height)), abs=1e-7)


@pytest.mark.slow
def test_the_density_in_the_users_units_integrates_to_one_and_to_each_tail():
    interface = Interface(nu=2, lambda_=0.3, D=3, T=4)
    assert 0.09 < interface.epsilon < 0.1
    heights = np.linspace(-6, 6, 21)
    found = [interface.probability(height) for height in heights]
    density, tail = np.exp([(p.log_density, p.log_tail) for p in found]).T
    assert simpson(density, x=heights) == pytest.approx(1, abs=found[10].next_order)
    assert simpson(density[10:], x=heights[10:]) == pytest.approx(tail[10], abs=2e-3)
    assert simpson(density[12:], x=heights[12:]) == pytest.approx(tail[12], abs=2e-3)
    assert simpson(density[:9], x=heights[:9]) == pytest.approx(tail[8], abs=2e-3)


@pytest.mark.parametrize("lambda_", [-1, 1])
@pytest.mark.slow
def test_the_tail_of_a_zero_height_lies_above_it(lambda_):
    interface = Interface(1, lambda_, 1, 1)
    below, zero, above = (math.exp(interface.probability(h).log_tail) for h in (-1e-9, 0, 1e-9))
    assert (zero, zero) == pytest.approx((above, 1 - below), abs=1e-7)
    assert math.exp(interface.probability(-1e-30).log_tail) == pytest.approx(below, abs=1e-7)
    # The mean of exp(lambda height/2) is 1, so most heights lie against lambda.
    assert (0.5 - zero) * lambda_ > 0.05


@pytest.mark.parametrize("lambda_", [-0.5, 0.5])
@pytest.mark.slow
def test_the_droplet_has_its_exact_law_in_physical_units(reference, lambda_):
    row, interface = reference("finite-noise")[0], Interface(nu=4, lambda_=lambda_, D=64, T=4)
    assert interface.epsilon == pytest.approx(row["epsilon"])
    p = interface.probability(-row["H"] * 4 / lambda_, Droplet())
    assert abs(p.log_density - row["log_density"] + math.log(8)) <= p.next_order <= 0.05
    assert abs(p.log_tail - row["log_tail"]) <= p.next_order


@pytest.mark.parametrize("initial", [Flat(), Droplet(), Stationary()], ids=repr)
@pytest.mark.slow
def test_the_next_order_covers_the_edgeworth_term_at_zero(initial):
    k, step = theory.cumulants(initial), 0.3
    low, high = (solve(Lambda, initial=initial).F for Lambda in (-step, step))
    slope, bend = (high - low) / (2 * step), (high + low) / step**2
    term = -(slope**2 + bend) / (2 * k[2]) + (slope * k[3] / 2 + k[4] / 8) / k[2] ** 2
    term -= 5 * k[3] ** 2 / (24 * k[2] ** 3)
    assert abs(term) <= Interface(1, 1, 1, 1).probability(0, initial).next_order <= 2 * abs(term)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("height", "initial", "why"),
    [
        (500, Flat(), "computed from -100 to 1000"),
        (-3.7, Stationary(), "about to split"),
        pytest.param(
            theory.critical_point()[1], Stationary(), "F diverges", marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.slow
def test_where_the_prefactor_fails_the_exponent_stands_and_a_note_says_why(height, initial, why):
    p = Interface(1, -1, 1, 1).probability(height, initial)
    assert p.minus_log_p == pytest.approx(solve(H=height, initial=initial).S)
    assert np.isnan([p.log_density, p.log_tail, p.next_order]).all()
    assert why in p.notes[0]


def test_the_released_constructor_call_works():
    p = Probability(1.0, 2.0, 3.0, 4.0, 5.0, True, ("a",))
    assert (p.minus_log_p, p.error, p.notes) == (1.0, 5.0, ("a",))
    assert math.isnan(p.log_tail)


def test_bad_constants_are_refused():
    with pytest.raises(ValueError, match="nu must be positive"):
        Interface(0, 1, 1, 1)


@pytest.mark.parametrize("lambda_", [-3, 3])
def test_a_rescaled_table_grows_as_the_physical_parabola_does(lambda_):
    """Without noise, h = a x² becomes (a x²)/(1 - 2λat) - (ν/λ) ln(1 - 2λat)."""
    nu, T, a, x = 2, 5, -0.1 / lambda_, np.linspace(-40, 40, 81)
    interface = Interface(nu, lambda_, 1, T)
    start = interface.rescaled(Profile(x, a * x**2, breaks=[5]))
    height = -nu / lambda_ * math.log(1 - 2 * lambda_ * a * T)
    assert start.noise_free_H() == pytest.approx(interface.H(height), rel=1e-12)
    assert start.breaks == pytest.approx([5 / math.sqrt(nu * T)])


def test_only_a_part_of_a_problem_with_a_nonlinearity_is_rescaled():
    with pytest.raises(ValueError, match="only a start"):
        Interface(1, 1, 1, 1).rescaled(np.cos)
    with pytest.raises(ValueError, match="Gaussian"):
        Interface(1, 0, 1, 1).rescaled(Profile([0, 1, 2, 3], [0, 0, 0, 0]))


@pytest.mark.slow
def test_a_height_of_zero_has_no_density_where_the_noise_is_too_strong():
    found = Interface(nu=1, lambda_=-10, D=1, T=1).probability(height=0)
    assert math.isnan(found.log_density)
    assert math.isnan(found.log_tail)


def test_every_part_of_a_problem_is_rescaled_once():
    interface = Interface(nu=2, lambda_=-0.5, D=1, T=50)  # Lengths shrink by 10, and heights by 4.
    pairs = [
        (Ring(300), Ring(30)),
        (HalfLine(2), HalfLine(5)),
        (Height(x=10), Height(1, 1)),
        (Height(t=25) - 2 * TimeAverage(20), Height(t=0.5) - 2 * TimeAverage(2)),
        (SpaceAverage(-10, 20), SpaceAverage(-1, 2)),
        (SpaceAverage(), SpaceAverage()),
        (Wedge(0.4), Wedge(1)),
        (Brownian(2), Brownian(2)),
    ]
    for given, expected in pairs:
        assert (
            interface.rescaled(given) == interface.rescaled(interface.rescaled(given)) == expected
        )
    x = np.linspace(-3, 3, 7)
    for start in (Parabola(40), Profile(np.cos)):
        for one in (interface, Interface(nu=2, lambda_=0.5, D=1, T=50)):
            assert one.rescaled(start).height(x) == pytest.approx(one.H(1) * start.height(10 * x))


def test_the_mean_over_a_ring_is_gaussian_in_the_users_units():
    """The uniform path has the variance D T/length, whatever ν and λ are."""
    interface = Interface(nu=2, lambda_=-0.5, D=0.01, T=50)
    found = interface.probability(3, domain=Ring(20), observable=SpaceAverage())
    assert found.minus_log_p == pytest.approx(3**2 / (2 * 0.01 * 50 / 20), rel=1e-7)
    gaussian = -found.minus_log_p - math.log(2 * math.pi * 0.01 * 50 / 20) / 2
    assert found.log_density == pytest.approx(gaussian + found.F, abs=1e-5)


@pytest.mark.slow
def test_a_start_with_a_scale_has_its_height_counted_from_the_noise_free_one():
    interface, start = Interface(nu=2, lambda_=-0.5, D=0.01, T=50), Parabola(40)
    twin = interface.rescaled(start)
    path = solve(H=twin.noise_free_H() + interface.H(3), initial=twin)
    for given in (start, twin):
        assert interface.probability(3, given).log_tail == path.log_tail(interface.epsilon)
