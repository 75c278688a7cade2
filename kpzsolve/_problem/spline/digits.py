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
#: Heights are in pixels if this share of their second differences are whole pixels, to within the
#: second share of a pixel. The rest may be stray rows.
WHOLE_SHARE, OFF_WHOLE = 0.95, 0.05
#: A pixel is sought down to this fraction of the large second differences. A smaller one is noise.
MOST_PIXELS = 8
#: With more steps than this, even a table of few levels is in pixels, and is no square wave.
MOST_TRUE_STEPS = 200


def last_digit(x: Array, h: Array) -> Array:
    """For each row, the unit of its last decimal or significant digit."""
    decade = 10.0 ** np.floor(np.log10(np.maximum(abs(h), 1e-100)))
    unit = np.maximum(_unit(h), decade * _unit(h / decade))
    second = abs(divided_differences(x, h, 2)) * np.diff(x)[1:] * np.diff(x)[:-1]
    is_polygon = np.count_nonzero(second > unit[1:-1] / 10) <= FEW_CORNERS
    is_steps = unit.min() >= 1 and np.unique(h).size <= FEW_LEVELS
    return np.maximum(0 if is_polygon or is_steps else unit, SINGLE * abs(h))


def pixel_levels(h: Array) -> tuple[float, Array]:
    """The height of a pixel, and each row's level in pixels. All are 0 if the rows show none.

    It need be no power of ten, and a line may have been subtracted since the rounding.
    """
    second = np.diff(h, 2)
    sizes, stray = abs(second), max(FEW_CORNERS, h.size // 1000)
    large = np.partition(sizes, -stray)[-stray] if sizes.size > stray else 0.0
    if large > EXACT * abs(h).max() / OFF_WHOLE:
        for pixel in large / np.arange(1, MOST_PIXELS + 1):
            counts = second[sizes > OFF_WHOLE * pixel] / pixel
            if np.mean(abs(counts - counts.round()) < OFF_WHOLE) < WHOLE_SHARE:
                continue
            levels = np.append(0, np.cumsum(np.round((np.diff(h) - np.median(np.diff(h))) / pixel)))
            bends = np.diff(levels, 2)
            steps = np.count_nonzero(bends[1:] * bends[:-1] < 0)  # A polygon's corners are none.
            if steps > (FEW_CORNERS if np.unique(levels).size > FEW_LEVELS else MOST_TRUE_STEPS):
                return float(pixel), levels
    return 0.0, np.zeros(h.size)


def _unit(values: Array) -> float:
    """The largest power of ten, up to 1, of which all the values are multiples; or 0."""
    for digits in range(MOST_DIGITS):
        if np.allclose(values.round(digits), values, rtol=EXACT, atol=0):
            return math.pow(10, -digits)
    return 0.0
