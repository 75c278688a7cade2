"""A probability is spelt with the digits that its errors leave."""

import math
import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kpzsolve import Droplet, solve, theory, weak_noise
from kpzsolve.estimate import estimate, spell_number, spell_probability

TEN = math.log(10)


@pytest.mark.parametrize(
    ("log_p", "doubt", "text"),
    [
        (math.log(0.5), 0, "0.500000"),
        (math.log(0.4343), 0.012, "0.43"),
        (math.log(0.00123), 0.05, "0.0012"),
        (math.log(9.997e-8), 5e-4, "1.00e-7"),
        (-4999.3 * TEN, 0.2, "10^-4999.3"),
        (-5000.3 * TEN, 1, "10^-5000"),
        (-5240 * TEN, 100, "10^(-5.2e+03)"),
        (-1e300 * TEN, 0, "10^(-1.00000e+300)"),
        (math.log(2.9e-9), 0.38, "10^(-8.5 ± 0.3)"),
        (-5249 * TEN, 11 * TEN, "10^(-5250 ± 20)"),
        (-3, 50, "unknown"),
        (-3, math.inf, "unknown"),
        (math.nan, 0, "unknown"),
        (-math.inf, math.inf, "below 10^(-1e+307)"),
    ],
)
def test_the_spelling(log_p, doubt, text):
    assert spell_probability(log_p, doubt) == text


@given(st.floats(-1e5, -0.1), st.floats(1e-5, 0.05))
def test_the_last_digit_is_the_last_sure_one(log_p, doubt):
    spelt, true = Decimal(spell_probability(log_p, doubt)), Decimal(log_p).exp()
    unit = Decimal(1).scaleb(spelt.as_tuple().exponent)
    assert abs(spelt - true) <= unit * Decimal("0.501")
    assert true * Decimal(doubt) <= unit <= 105 * true * Decimal(doubt)


@given(st.floats(-1e5, -0.1), st.floats(0.05, 1e3))
def test_a_power_of_ten_lies_within_the_error_or_has_a_bar_that_holds_it(log_p, doubt):
    spelt = spell_probability(log_p, doubt)
    if match := re.fullmatch(r"10\^\(?([^ )]+)(?: ± ([^)]+))?\)?", spelt):
        miss, error = abs(float(match[1]) - log_p / TEN), doubt / TEN
        assert miss + error <= float(match[2]) + 1e-9 if match[2] else miss <= error + 1e-9
    else:
        assert spelt == "unknown" or abs(float(Decimal(spelt).ln()) - log_p) <= math.log(1.5)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3))
def test_a_number_has_only_the_digits_that_its_error_leaves(value, error):
    shown, _, bar = spell_number(value, error).partition(" ± ")
    miss = abs(float(shown) - value)
    if bar:
        assert miss + error <= float(bar) * (1 + 1e-9)
    else:
        unit = 10.0 ** Decimal(shown).as_tuple().exponent
        assert miss <= 0.501 * unit
        assert error <= unit * (1 + 1e-9)


@pytest.mark.parametrize("Lambda", [-20, 7])
def test_the_numerical_error_covers_a_loose_search_at_tiny_noise(Lambda):
    (low, H, high), (_, S, _) = theory.exact([Lambda - 1e-4, Lambda, Lambda + 1e-4], Droplet())
    exact = weak_noise.log_density(S, theory.prefactor(Lambda), (high - low) / 2e-4, 1e-8)
    found = estimate(solve(H=H, initial=Droplet(), rtol=1e-4), 1e-8)
    assert abs(found.log_density - exact) <= found.log_error <= 1e-3 * abs(exact)
