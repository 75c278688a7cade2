"""A cubic spline through some rows of a table, and its error between and beyond them."""

import math

import numpy as np
from scipy.interpolate import CubicSpline, KroghInterpolator

from kpzsolve.arrays import Array

#: A cubic needs this many rows.
FEWEST_ROWS = 4
#: The error between two rows, for each unit of the table's differences of these orders. A cubic
#: spline misses a smooth curve by 1/384 of the fourth. The sixth stays large only at a kink, a
#: jump or noise; at a jump, which may lie anywhere between its rows, it takes 1/64 of that one.
ERRORS = {4: 1 / 384, 6: 1 / 50}
#: Beyond its end, the spline is compared with the polynomials through up to this many rows.
END_ROWS = 7
#: The rounding error of a row, relative to 1 + |h|.
ROUNDING = 1e-14


class Piece:
    """The spline through rows that have no break between them."""

    def __init__(self, x: Array, h: Array) -> None:
        self.x, self.h, self.spline = x, h, CubicSpline(x, h)

    def errors(self) -> Array:
        """For each interval between two rows, how far the sampled curve may be from the spline."""
        return np.sum([share * self._difference(n) for n, share in ERRORS.items()], axis=0)

    def error_at(self, place: float) -> float:
        """The error just beyond either end, judged by the polynomials through the nearest rows."""
        rows = np.argsort(abs(self.x - place))[:END_ROWS]
        x, h = self.x[rows] - place, self.h[rows]
        others = [KroghInterpolator(x[:n], h[:n])(0) for n in range(x.size - 2, x.size + 1)]
        return float(abs(others - self.spline(place)).max() + ROUNDING * (1 + abs(h).max()))

    def continues_to(self, x: float, h: float) -> bool:
        """Whether a row just beyond either end continues this piece."""
        return bool(abs(self.spline(x) - h) <= 2 * self.error_at(x))

    def _difference(self, order: int) -> Array:
        """The size of the difference of this order at each interval, had all steps been its own."""
        order = min(order, self.x.size - 1)
        sizes = abs(divided_differences(self.x, self.h, order))
        centred = np.pad(sizes, (order // 2, order - order // 2), "edge")
        return math.factorial(order) * np.diff(self.x) ** order * (centred[1:] + centred[:-1]) / 2


def divided_differences(x: Array, h: Array, order: int) -> Array:
    """Newton's divided differences of this order: one for each run of ``order`` + 1 rows."""
    for n in range(1, order + 1):
        h = np.diff(h) / (x[n:] - x[:-n])
    return h
