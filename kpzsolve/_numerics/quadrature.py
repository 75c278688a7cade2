"""The mean of a function that is cheap to evaluate at many points at once."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve.arrays import Array

_NODES, _WEIGHTS = legendre.leggauss(12)
#: More rounds of halving than this mean that the integral diverges, or that the function is noise.
MOST_ROUNDS, MOST_PANELS = 40, 2000


def mean(function: Callable[[Array], Array], edges: Array, tolerance: float) -> float:
    """Over the range of ``edges``, to a ``tolerance`` relative to 1 + the mean of |function|.

    Gauss's rule is applied to each panel and to its halves, and halved until the two agree. SciPy's
    ``quad`` would ask for one point at a time.
    """

    def integrals(left: Array, width: Array) -> Array:
        return function(left[:, None] + width[:, None] * (1 + _NODES) / 2) @ _WEIGHTS * width / 2

    left, width, length, total = edges[:-1], np.diff(edges), np.ptp(edges), 0.0
    whole = integrals(left, width)
    allowed = tolerance * (length + abs(whole).sum()) / 10
    for _ in range(MOST_ROUNDS):
        left, width = np.stack([left, left + width / 2]), np.stack([width, width]) / 2
        halves = integrals(left.ravel(), width.ravel()).reshape(2, -1)
        done = abs(halves.sum(0) - whole) <= allowed
        total += halves[:, done].sum()
        left, width, whole = (one[:, ~done].ravel() for one in (left, width, halves))
        if not left.size:
            return float(total / length)
        if left.size > MOST_PANELS:
            break
    raise ConvergenceError("the average of the height without noise did not converge")
