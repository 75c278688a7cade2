"""A table over one period, continued so that it covers a ring."""

import math

import numpy as np

from kpzsolve.arrays import Array

#: The last row repeats the first if it is a period from it to within this share of a step.
SAME_PLACE = 0.1
#: Without that row, the step from the last row round to the first may be this many of the largest.
CLOSING_STEP = 1.5
#: Two heights are one if they differ by less than this share of the table's range of h.
SAME_HEIGHT = 1e-6
#: The rows kept beyond each end of the ring. A spline feels its ends 3.7 times less at each row.
MARGIN = 16


def repeated(
    x: Array, h: Array, breaks: tuple[float, ...], length: float
) -> tuple[Array, Array, Array] | None:
    """Rows and named breaks that cover -length/2 to length/2, from those of one period.

    It is None if the table covers the ring already, or does not span one period.
    """
    steps, half = np.diff(x), length / 2
    closing, slack = length - (x[-1] - x[0]), SAME_PLACE * min(steps[0], steps[-1])
    if (x[0] <= -half and half <= x[-1]) or not -slack <= closing <= CLOSING_STEP * steps.max():
        return None
    places = np.array(breaks)
    if closing <= slack:
        if abs(x[0] + half) <= slack:  # It misses an end of the ring only by rounding.
            return np.array([-half, *x[1:-1], half]), h, places
        if abs(h[-1] - h[0]) > SAME_HEIGHT * np.ptp(h):
            places = np.append(places, x[0])
        x, h = x[:-1], h[:-1]
    turns = math.ceil(MARGIN / x.size) + 2
    shifts = length * (np.arange(-turns, turns + 1)[:, None] - round(x[0] / length))
    x, h, places = (x + shifts).ravel(), np.tile(h, shifts.size), (places + shifts).ravel()
    first, last = np.searchsorted(x, [-half, half])
    rows = slice(first - MARGIN, last + MARGIN)
    # A named break needs four rows on each side.
    return x[rows], h[rows], places[(x[rows][4] < places) & (places < x[rows][-5])]
