"""A curve through a table's rows, and how far the rows leave it in doubt."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from kpzsolve.arrays import Array

#: A step in x this many times those on both sides of it is a gap.
GAP = 4.0
#: The doubt between two rows, for each unit of the table's differences of these orders. A cubic
#: spline misses a smooth curve by 1/384 of the fourth. The sixth stays large only at a kink, a
#: jump or noise; at a jump, which may lie anywhere between its rows, it takes 1/64 of that one.
DOUBT = {4: 1 / 384, 6: 1 / 50}


class Join:
    """A cubic spline, which goes on beyond the table as a straight line."""

    def __init__(self, x: Array, h: Array) -> None:
        self.knots, self._spline = x, CubicSpline(x, h)
        #: For each interval between two knots, how far the sampled curve may be from this one.
        self.doubt = np.sum([share * _difference(x, h, n) for n, share in DOUBT.items()], axis=0)

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._spline(inside) + self._spline(inside, 1) * (x - inside)


def _difference(x: Array, h: Array, order: int) -> Array:
    """The size of the difference of this order at each interval, had all steps been its own."""
    order = min(order, x.size - 1)
    for n in range(1, order + 1):
        h = np.diff(h) / (x[n:] - x[:-n])
    centred = np.pad(abs(h), (order // 2, order - order // 2), "edge")
    return math.factorial(order) * np.diff(x) ** order * (centred[1:] + centred[:-1]) / 2


def checked(x_given: Any, h_given: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The table in ascending x, if a curve through it can be trusted."""
    x, h = np.asarray(x_given, float), np.asarray(h_given, float)
    if x.ndim != 1 or x.shape != h.shape:
        raise ValueError(f"x and h must be two lists of one length, not {x.shape} and {h.shape}")
    if x.size < 4:
        raise ValueError(f"the table is too short: it needs at least 4 rows, and has {x.size}")
    if not np.isfinite(x + h).all():
        row = np.argmin(np.isfinite(x + h))
        raise ValueError(f"the table has a gap: a row holds x = {x[row]:g}, h = {h[row]:g}")
    order = np.argsort(x)
    x, h = x[order], h[order]
    steps = np.diff(x)
    if not steps.all():
        raise ValueError(f"x = {x[np.argmin(steps)]:g} is repeated; keep one row for each x")
    # Rows are missing where one step dwarfs all its neighbours; uneven spacing alone is fine.
    around = sliding_window_view(np.pad(steps, 8), 17)
    for i in np.flatnonzero(steps > GAP * np.delete(around, 8, axis=1).max(axis=1)):
        raise ValueError(f"the table has a gap: no row between x = {x[i]:g} and {x[i + 1]:g}")
    return tuple(x.tolist()), tuple(h.tolist())
