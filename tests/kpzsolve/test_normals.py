"""The sampler's unit normal variables, against the normal law."""

import numpy as np
import pytest
from scipy import stats

from kpzsolve._sampler.normals import unit_normals


class ConstantBits:
    """A generator all of whose 64-bit words are this one."""

    def __init__(self, word):
        self.bit_generator, self.random_raw = self, lambda count: np.full(count, word, np.uint64)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_they_have_the_normal_law_out_to_its_tails(dtype):
    drawn = unit_normals((1001, 1999), dtype, np.random.default_rng(0))
    assert (drawn.shape, drawn.dtype) == ((1001, 1999), dtype)
    edges = np.array([-np.inf, *np.linspace(-4, 4, 81), np.inf])
    expected = drawn.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(drawn, edges)[0], expected).pvalue > 0.01


def test_the_two_that_share_a_radius_are_independent():
    pairs = unit_normals((2, 500_000), np.float32, np.random.default_rng(1))
    edges = [-np.inf, -2, -1, 0, 1, 2, np.inf]
    assert stats.chi2_contingency(np.histogram2d(*pairs, [edges, edges])[0]).pvalue > 0.01


@pytest.mark.parametrize(("word", "radius"), [(0, np.sqrt(66 * np.log(2))), (2**64 - 1, 0)])
def test_the_extreme_bits_give_finite_values(word, radius):
    pairs = unit_normals((2, 3), np.float32, ConstantBits(word))
    assert np.hypot(*pairs) == pytest.approx(radius, abs=1e-4)
