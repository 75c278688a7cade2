"""The sampler on rings and half-lines, from Brownian starts, and in the far tail."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from kpzsolve import (
    Brownian,
    ConvergenceError,
    Droplet,
    Flat,
    HalfLine,
    Height,
    Line,
    Problem,
    Ring,
    SpaceAverage,
    Stationary,
    TimeAverage,
    Wedge,
    sample,
    sampling,
    solve,
)

SLOW = pytest.mark.slow
BENCHMARK = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "sampling.py")
HARD, SOLITON = BENCHMARK["HARD"], BENCHMARK["log_moment_of_soliton"]


def assert_inside(found, name, truth, at_most=0.25):
    allowed = 3 * getattr(found, f"{name}_error") + found.grid_error
    assert abs(getattr(found, name) - truth) <= allowed < at_most


@pytest.mark.parametrize("domain", [Line(), Ring(0.7), HalfLine(3), HalfLine(-3)], ids=repr)
def test_a_heat_kernel_over_two_steps_is_that_over_their_sum(domain):
    def through(y):
        return math.exp(domain.log_kernel(0.1, y, 0.2) + domain.log_kernel(y, 0.3, 0.5))

    both = quad(through, *np.clip(domain.extent, -12, 12))[0]
    assert math.log(both) == pytest.approx(domain.log_kernel(0.1, 0.3, 0.7), abs=1e-8)


@pytest.mark.slow
def test_the_two_particle_equation_at_a_wall_has_the_bound_state_s_weight():
    (_, square), (_, error) = HARD["log_moments"](Problem(domain=HalfLine(4)), 8.0)
    assert abs(square - SOLITON(-8, 8, slope=4)) < error < 0.01


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize(
    "problem",
    [
        Problem(Flat(), Ring(1)),
        Problem(Droplet(), Ring(3), Height(x=1.5)),
        Problem(Brownian(2), Ring(4), Height(x=-1)),
        Problem(Droplet(), HalfLine(-3), -2 * Height(x=1, t=0.5)),
        Problem(Wedge(-1), HalfLine(1), Height(x=0.5)),
        Problem(Brownian(1.5), HalfLine(0), Height(x=1)),
        Problem(Brownian(1.5), Line(), Height(t=0.3)),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_first_two_moments_are_the_exact_ones(problem, n):
    truth = HARD["log_moments"](problem, 6.0)[0, n - 1]
    found = sample(-3 * n / problem.patches[0].weight, epsilon=6, samples=1000, **problem.parts())
    assert_inside(found, "log_mgf", truth, at_most=0.1)


def test_a_brownian_start_has_its_mean_of_Z():
    a = 4 * 2**2 / 16
    found = sample(-2, epsilon=4, initial=Brownian(2), samples=2000)
    assert_inside(found, "log_mgf", a**2 + math.log1p(math.erf(a)), at_most=0.05)


@pytest.mark.parametrize(
    ("problem", "Lambda"),
    [
        (Problem(Flat(), Ring(2)), 10),
        (Problem(Flat(), HalfLine(2), -0.5 * Height()), 8),
        (Problem(Flat(), HalfLine(2), -0.5 * Height()), -8),
        (Problem(Flat(), Ring(3), -1 * Height(x=1)), 0),
        pytest.param(Problem(Droplet(), Ring(4), Height(x=2)), -14, marks=SLOW),
        pytest.param(Problem(Stationary(), Line(), Height(t=0.8)), -12, marks=SLOW),
        (Problem(Brownian(3)), -12),
    ],
    ids=["ring", "bound at a wall", "cloud at a wall", "no tilt", "two ways", "mirror", "rough"],
)
@pytest.mark.slow
def test_weak_noise_gives_the_prefactor(problem, Lambda):
    path, epsilon = solve(Lambda, **problem.parts()), 0.005
    samples = 20_000 if problem.is_rough else 3000  # A rough start has the noisier grid error.
    found = sample(Lambda, epsilon=epsilon, samples=samples, **problem.parts())
    assert_inside(found, "log_mgf", (Lambda * path.H - path.S) / epsilon + path.F)
    assert_inside(found, "log_density", path.log_density(epsilon))
    assert_inside(found, "log_tail", path.log_tail(epsilon))


@pytest.mark.slow
def test_the_tail_of_a_negated_height_is_the_height_s_other_tail():
    keys = {"epsilon": 8, "domain": Ring(1), "samples": 2000}
    above, below = (sample(0, observable=sign * Height(), **keys).log_tail for sign in (1, -1))
    assert math.exp(above) > 0.7
    assert math.exp(above) + math.exp(below) == pytest.approx(1, abs=0.03)


@SLOW
def test_the_gap_from_the_prefactor_on_a_ring_is_in_proportion_to_the_noise():
    path, epsilon = solve(10, domain=Ring(2)), np.array([1, 2, 4])
    sampled = [sample(10, epsilon=one, domain=Ring(2), samples=4000).log_mgf for one in epsilon]
    gaps = sampled - (10 * path.H - path.S) / epsilon - path.F
    assert gaps[-1] > 0.05
    assert gaps / epsilon == pytest.approx(gaps[-1] / 4, rel=0.15)


@SLOW
@pytest.mark.parametrize(
    ("Lambda", "epsilon", "slope"), [(-16, 1, 2), (-16, 6, 0), (-48, 4, None)], ids=str
)
def test_a_soliton_has_the_moments_of_the_bound_state(Lambda, epsilon, slope):
    domain = Line() if slope is None else HalfLine(slope)
    found = sample(Lambda, epsilon=epsilon, domain=domain, samples=2000)
    assert_inside(found, "log_mgf", SOLITON(Lambda, epsilon, slope))


@pytest.mark.slow
def test_a_height_stands_for_its_multiplier_on_a_ring():
    keys = {"epsilon": 2, "domain": Ring(2), "samples": 2000}
    by_Lambda = sample(-6, **keys)
    by_height = sample(H=by_Lambda.H, **keys)
    assert by_height.Lambda == pytest.approx(-6)
    assert by_height.log_density == pytest.approx(by_Lambda.log_density, abs=0.06)


@pytest.mark.slow
def test_a_height_that_no_multiplier_reaches_is_refused():
    with pytest.raises(ConvergenceError, match="H jumps over it"):
        sample(H=-20, epsilon=1, domain=HalfLine(1), observable=Height(x=3), samples=100)


@pytest.mark.parametrize(
    "observable", [TimeAverage(), SpaceAverage(-1, 1), Height(x=1) - Height()], ids=repr
)
def test_an_average_or_a_sum_is_refused(observable):
    with pytest.raises(ValueError, match=r"only for one height.*direct simulation"):
        sample(1, epsilon=1, observable=observable)


def test_the_range_follows_the_weight_the_time_and_the_roughness():
    assert sampling.reach(Flat()) == (-100, 300)
    assert sampling.reach(Problem(observable=-2 * Height(t=0.25))) == (-300, 50)
    assert sampling.reach(Brownian(4)) == (-20, 100)


def test_a_lattice_of_too_many_steps_is_refused():
    with pytest.raises(ValueError, match="over 100,000 steps"):
        sample(300, epsilon=1, domain=Ring(0.05))
