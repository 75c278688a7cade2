"""How the soliton of a negative Lambda sees the start. The search and the sampler both ask."""

import math

import numpy as np

from kpzsolve._problem.landscape import SCAN, STEP
from kpzsolve.arrays import Array


def inverse_width(Lambda: float) -> float:
    """kappa = |Lambda|/8 of the soliton sech(kappa x), or about 1 if diffusion sets the width."""
    return math.hypot(Lambda / 8, 1)


def blurred_cost(log_weights: Array, rate: float) -> Array:
    """-2 ln Σ_x' w(x') exp(-rate |x - x'|), at each x of ``SCAN``.

    w(x') is what each step of the scan adds to Q(0,1) without noise. So this is the cost
    h(x,0) + x²/2, as a soliton of width 1/rate sees it.
    """
    ramp = rate * SCAN
    left = np.logaddexp.accumulate(log_weights + ramp) - ramp
    right = np.logaddexp.accumulate((log_weights - ramp)[::-1])[::-1] + ramp
    return -2 * np.logaddexp(left, np.append(right[1:] - rate * STEP, -np.inf))
