"""The droplet's exact law, and the three long-time laws."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import airy, erf, expit, logsumexp

from kpzsolve import Brownian, Droplet, Flat, Parabola, Problem, Ring, Stationary, solve, theory

#: The mean, variance, skewness and excess kurtosis of χ, and their last published digit.
LIMITS = [
    (Flat(), (-1.2065335746, 1.6077810346, 0.2934645241, 0.1652429386), 1e-9),
    (Droplet(), (-1.7710868074, 0.8131947928, 0.2240842036, 0.0934480882), 1e-9),
    (Stationary(), (0, 1.15039, 0.35941, 0.28916), 1e-5),
    (Brownian(1), (0, 1.15039, 0.35941, 0.28916), 1e-5),
]


def origin_and_scale(epsilon, initial):
    """H = origin - scale·χ."""
    t = epsilon**2 / 64
    shift = 2 * np.euler_gamma - math.log(4 * math.pi * t) if initial == Droplet() else 0
    return t / 6 + shift, 2 * (t / 4 if initial == Flat() else t) ** (1 / 3)


def log_mean(law, log_function, low, high):
    """ln⟨exp(log_function(H))⟩ between two heights."""
    H, step = np.linspace(low, high, 800, retstep=True)
    return logsumexp(law.logpdf(H) + log_function(H)) + math.log(step)


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


@pytest.mark.slow
def test_the_droplet_has_the_reference_cumulants(reference):
    for row in reference("long-time"):
        mean, variance, skewness, kurtosis = theory.law(row["epsilon"]).stats(moments="mvsk")
        cumulants = mean, variance, skewness * variance**1.5, kurtosis * variance**2
        expected = [row[f"cumulant_{n}"] for n in (1, 2, 3, 4)]
        # The table has eight digits, and its gap is a one-digit estimate of its own error.
        assert cumulants == pytest.approx(expected, rel=2 * row["gap"] + 5e-8)


@pytest.mark.slow
def test_the_droplet_has_the_reference_density_and_tail(reference):
    """The table is good to 1e-3. The next test is the sharper one."""
    for row in reference("finite-noise"):
        law = theory.law(row["epsilon"])
        assert law.logpdf(row["H"]) == pytest.approx(row["log_density"], abs=1e-3)
        assert math.log(law.sf(row["H"])) == pytest.approx(row["log_tail"], abs=1e-3)


@pytest.mark.parametrize(("epsilon", "H", "high"), [(2, 9, 13), (8, 18.8, 24), (32, 30, 42)])
@pytest.mark.slow
def test_the_positive_tail_gives_back_a_determinant_from_gauss_nodes(epsilon, H, high):
    law, t = theory.law(epsilon), epsilon**2 / 64
    zeta = 2 * (law.logpdf(H - 0.5) - law.logpdf(H + 0.5)) * math.exp(H / 2)  # It weights this H.
    x, dx = gauss(0, 12 + 35 / t ** (1 / 3), 300)
    a, da = gauss(-35 / t ** (1 / 3) - 10, 10, 700)
    sigma = expit(t ** (1 / 3) * a - t / 12 + math.log(zeta * math.sqrt(4 * math.pi * t)))
    factor = np.sqrt(dx)[:, None] * airy(x[:, None] + a)[0] * np.sqrt(da * sigma)
    expected = np.linalg.slogdet(np.eye(x.size) - factor @ factor.T)[1]
    assert expected < -12
    found = log_mean(law, lambda H: -zeta * np.exp(-H / 2), 0, high)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("epsilon", [0.5, 3, 16, 100])
@pytest.mark.slow
def test_the_negative_tail_gives_the_exact_moments_of_Z(epsilon):
    law, t = theory.law(epsilon), epsilon**2 / 64
    mean, variance = law.stats()
    ends = -2 * t - 25 * variance**0.5, mean + 6 * variance**0.5
    second = 1 + math.sqrt(math.pi * t / 2) * math.exp(t / 2) * (1 + erf(math.sqrt(t / 2)))
    assert log_mean(law, lambda H: -H / 2, *ends) == pytest.approx(0, abs=1e-8)
    assert log_mean(law, lambda H: -H, *ends) == pytest.approx(math.log(second), abs=1e-8)


@pytest.mark.parametrize("Lambda", [-15, -5, 15])
@pytest.mark.slow
def test_both_far_tails_are_those_of_weak_noise_at_small_epsilon(Lambda):
    path = solve(Lambda, initial=Droplet())
    # Weak-noise theory leaves out a term of order ε.
    assert theory.law(0.5).logpdf(path.H) == pytest.approx(path.log_density(0.5), abs=0.05)


@pytest.mark.slow
def test_the_droplet_approaches_its_long_time_law():
    exact, limit = theory.law(1000), theory.long_time_law(1000, Droplet())
    assert exact.stats("m") == pytest.approx(limit.stats("m"), abs=1e-3)
    # The variance approaches its limit as t^(-2/3), which is 0.0016 here.
    assert exact.stats("v") == pytest.approx(limit.stats("v"), rel=5e-3)


@pytest.mark.parametrize(("initial", "expected", "digit"), LIMITS)
def test_the_limits_have_the_published_moments(initial, expected, digit):
    origin, scale = origin_and_scale(40, initial)
    mean, variance, skewness, kurtosis = theory.long_time_law(40, initial).stats("mvsk")
    found = (origin - mean) / scale, variance / scale**2, -skewness, kurtosis
    assert found == pytest.approx(expected, abs=digit)


@pytest.mark.parametrize("s", [-15, -19.9, -20.1, -40, -3000])
def test_the_limits_have_the_known_constants_in_their_cubic_tails(s):
    """Deift, Its and Krasovsky for GUE, and Baik, Buckingham and DiFranco for GOE."""
    zeta_slope, r = -0.16542114370045093, -s  # ζ'(-1)
    gue = -(r**3) / 12 - math.log(r) / 8 + math.log(2) / 24 + zeta_slope + 3 / (64 * r**3)
    I = math.sqrt(2) / 3 * r**1.5 + math.log(2) / 2 + 1 / (12 * math.sqrt(2) * r**1.5)
    for initial, expected, next_term in (Droplet(), gue, r**-6), (Flat(), (gue - I) / 2, r**-4.5):
        origin, scale = origin_and_scale(8, initial)
        found = theory.long_time_law(8, initial).logsf(origin - scale * s)
        assert found == pytest.approx(expected, abs=next_term / 4, rel=1e-13)


@pytest.mark.parametrize("initial", [Flat(), Droplet(), Stationary()])
@pytest.mark.parametrize("s", [-50, -20, -3, 0, 5, 11.9, 12, 200])
def test_a_limit_has_a_density_that_is_the_slope_of_its_tail(initial, s):
    law, (origin, scale) = theory.long_time_law(8, initial), origin_and_scale(8, initial)
    H, log_tail = origin - scale * s, law.logsf if s < 0 else law.logcdf
    slope = abs(log_tail(H + 1e-4) - log_tail(H - 1e-4)) / 2e-4
    assert law.logpdf(H) - log_tail(H) == pytest.approx(math.log(slope), abs=1e-7)


@pytest.mark.parametrize(("epsilon", "high", "below"), [(0.6, 11, -150), (1.87, 14.2, -90)])
@pytest.mark.slow
def test_the_positive_tail_has_no_holes(epsilon, high, below):
    logs = theory.law(epsilon).logpdf(np.linspace(2, high, 2000))
    assert np.all(np.diff(logs) < 0)
    assert logs[-1] < below


def test_the_droplet_has_a_density_that_integrates_to_its_tails():
    law = theory.law(16)
    for low, high in (-60, -40), (-5, 9), (15, 20):
        mass = quad(law.pdf, low, high, epsabs=0)[0]
        tail = law.cdf if low < 0 else law.sf
        assert mass == pytest.approx(abs(tail(high) - tail(low)), rel=1e-8, abs=0)
    H = np.linspace(-20, 20, 41)
    assert law.cdf(H) + law.sf(H) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("make", [theory.law, theory.long_time_law])
def test_a_law_keeps_shapes_and_says_where_it_ends(make):
    law = make(16, Droplet())
    assert law.pdf(np.zeros((2, 3))).shape == (2, 3)
    assert law.pdf([]).shape == (0,)
    assert isinstance(law.cdf(1), float)
    with np.errstate(all="raise"):
        np.testing.assert_equal(law.cdf([-np.inf, np.inf, np.nan, 1e9]), [0, 1, np.nan, 1])
        np.testing.assert_equal(law.sf([-np.inf, np.inf, -1e9]), [1, 0, 1])
        assert law.pdf(-350) == 0
    for method, H in (law.logpdf, 1e9), (law.pdf, -1e9), (law.sf, 1e9), (law.cdf, -1e9):
        with pytest.warns(UserWarning, match="as far into a tail"):
            assert np.isnan(method([0, H])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: theory.law(0.4), "from 0.5 to 1000"),
        (lambda: theory.law(1001), "from 0.5 to 1000"),
        (lambda: theory.law([1, 2]), "finite real number"),
        (lambda: theory.law(8, Flat()), "Droplet"),
        (lambda: theory.law(8).stats("x"), "mvsk"),
        (lambda: theory.long_time_law(0, Flat()), "positive"),
        (lambda: theory.long_time_law(8, Parabola(1)), "no long-time law"),
        (lambda: theory.long_time_law(8, Brownian(0.5)), "no long-time law"),
        (lambda: theory.long_time_law(8, Problem(domain=Ring(2))), "on the line"),
    ],
)
def test_what_has_no_law_is_refused_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
