import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from catalog import extrapolate
from catalog._output.digits import with_error


def test_the_published_sequences_give_their_orders_and_limits():
    nasa = extrapolate([4, 2, 1], [0.97050, 0.96854, 0.96178])
    assert (round(nasa.order, 3), round(nasa.value, 5)) == (1.786, 0.97130)
    celik = extrapolate(np.sqrt([18000, 8000, 4500]), [6.063, 5.972, 5.863])
    assert (round(celik.order, 2), round(celik.value, 4)) == (1.53, 6.1685)


@pytest.mark.parametrize(
    ("values", "verdict", "has_error"),
    [
        ([1.5, 1.4, 1.0], "diverging", False),
        ([0, 1, 2, 3], "diverging", False),
        ([3, 3, 3], "converged", True),
        ([1 + 1e-15, 1, 1 + 2e-15], "converged", True),
        ([1, -0.5, 0.25, -0.125], "oscillating", True),
        ([1, 1.1], "insufficient", False),
        ([1, math.nan, 1.1], "insufficient", False),
        ([], "insufficient", False),
    ],
)
def test_each_kind_of_sequence_gets_its_verdict(values, verdict, has_error):
    result = extrapolate(2 ** np.arange(len(values)), values)
    assert (result.verdict, math.isfinite(result.error)) == (verdict, has_error)


@given(st.lists(st.integers(8, 200), min_size=3, max_size=6, unique=True), st.floats(0.5, 3.5))
def test_a_power_law_on_uneven_grids_gives_its_order_and_limit(n, order):
    result = extrapolate(n, 2 + 30 * np.array(n, float) ** -order)
    assert result.order == pytest.approx(order, rel=1e-3)
    assert abs(result.value - 2) <= result.error


@given(st.floats(0.3, 1), st.floats(0, 3))
def test_a_spectral_error_of_any_sign_is_covered(rate, beat):
    n = np.array([16, 24, 32, 44])
    result = extrapolate(n, 2 + np.exp(-rate * n) * np.cos(beat * n))
    assert abs(result.value - 2) <= result.error < 1e-2


def test_repeated_grids_are_refused():
    with pytest.raises(ValueError, match="distinct"):
        extrapolate([1, 2, 2], [1, 2, 3])


@given(st.floats(-1e12, 1e12), st.floats(1e-13, 10))
def test_a_printed_error_bar_covers_the_true_one(value, relative):
    error = relative * max(abs(value), 1e-30)
    shown, bar = map(float, with_error(value, error).split("±"))
    assert bar >= (abs(shown - value) + error) * (1 - 1e-3)
