"""How coarsely a table was rounded. Rounding leaves small steps and corners that are no breaks."""

import math

import numpy as np

from kpzsolve._problem.spline.piece import divided_differences
from kpzsolve.arrays import Array

#: Digits are counted up to this many. A float holds a decimal to within the relative ``EXACT``.
MOST_DIGITS, EXACT = 13, 1e-14
#: What single precision, and a few steps of arithmetic in it, may lose, relative to h.
SINGLE = 1e-6
#: A table with no more corners than this, or whole numbers of no more levels, is taken as exact.
FEW_CORNERS, FEW_LEVELS = 6, 4


def last_digit(x: Array, h: Array) -> Array:
    """For each row, the unit of its last decimal or significant digit."""
    decade = 10.0 ** np.floor(np.log10(np.maximum(abs(h), 1e-100)))
    unit = np.maximum(_unit(h), decade * _unit(h / decade))
    second = abs(divided_differences(x, h, 2)) * np.diff(x)[1:] * np.diff(x)[:-1]
    is_polygon = np.count_nonzero(second > unit[1:-1] / 10) <= FEW_CORNERS
    is_steps = unit.min() >= 1 and np.unique(h).size <= FEW_LEVELS
    return np.maximum(0 if is_polygon or is_steps else unit, SINGLE * abs(h))


def _unit(values: Array) -> float:
    """The largest power of ten, up to 1, of which all the values are multiples; or 0."""
    for digits in range(MOST_DIGITS):
        if np.allclose(values.round(digits), values, rtol=EXACT, atol=0):
            return math.pow(10, -digits)
    return 0.0
