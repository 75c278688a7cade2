"""The kinks and jumps of a table: those that are named, and those that its rows show.

A break makes the differences that straddle it large, and leaves those on both sides small. Noise
and a smooth feature do not, since they reach the rows beside them too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq

from kpzsolve._problem.spline.digits import last_digit, pixel_levels
from kpzsolve._problem.spline.piece import (
    END_ROWS,
    FEWEST_ROWS,
    ROUNDING,
    Piece,
    divided_differences,
)
from kpzsolve.arrays import Array, bare, real_number

#: The orders of difference. Low ones separate close breaks, and high ones see past curvature.
ORDERS = (2, 4, 6)
#: A break's differences are this many times larger than so many on each side of it.
CONTRAST, BESIDE = 300.0, 3
#: Extrapolate the curves on the two sides of a kink. Three rows away, they are at most 7 times as
#: far apart as next to it. If only the curvature jumps that is at least 16, and one spline will do.
MOST_DIVERGENCE = 10.0
#: Rounding alone can separate those curves by this many units of the rows' last digit.
ROUNDING_UNITS = 1.5
#: It can also make a second difference of 2 pixels, so one of a break must be above this many.
ROUNDING_PIXELS = 2.5
#: A row on a jump holds the mean of its two sides if it is within this share of the jump.
NEAR_MEAN = 0.01
#: A named break is on a row if it is within this share of the table's step.
ON_ROW = 1e-6


@dataclass(frozen=True)
class Break:
    """Where one piece of a table ends and the next begins."""

    place: float
    #: The last row of the left piece and the first of the right. They may share a row, or skip one.
    last: int
    first: int
    #: How far h may be off between those rows, on average, as they do not say where a jump lies.
    error: float = 0.0


def checked_breaks(given: Any) -> tuple[float, ...]:
    """A user's breaks, ascending and distinct."""
    if isinstance(given, str | bytes | dict):
        raise ValueError(f"breaks must be a list of x, such as [-1, 0.5], not {given!r}")
    given = bare("breaks", given)
    listed = given if np.iterable(given) else [] if given is None else [given]
    return tuple(sorted({real_number("each of the breaks", place) + 0.0 for place in listed}))


def named_breaks(x: Array, h: Array, places: tuple[float, ...]) -> list[Break]:
    """The breaks at these places. A row on one goes to each side that it continues."""
    for place in places:
        if not x[0] < place < x[-1]:
            raise ValueError(
                f"the break at x = {place:g} is not inside the table, "
                f"which covers x = {x[0]:g} to {x[-1]:g}"
            )
    near = ON_ROW * np.diff(x).min()
    starts = [0, *np.searchsorted(x, np.add(places, near)).tolist()]
    stops = [*np.searchsorted(x, np.subtract(places, near)).tolist(), x.size]
    pieces, ends = [], pairwise([x[0], *places, x[-1]])
    for start, stop, (low, high) in zip(starts, stops, ends, strict=True):
        if stop - start < FEWEST_ROWS:
            raise ValueError(
                f"a table needs {FEWEST_ROWS} rows on each side of a break, and has "
                f"{max(stop - start, 0)} between x = {low:g} and {high:g}"
            )
        pieces.append(Piece(x[start:stop], h[start:stop]))
    breaks = []
    for i, place in enumerate(places):
        last, first = stops[i] - 1, starts[i + 1]
        if first - last > 1:
            row = last + 1
            last += pieces[i].continues_to(x[row], h[row])
            first -= pieces[i + 1].continues_to(x[row], h[row])
        breaks.append(Break(place, last, first))
    return breaks


def find_breaks(x: Array, h: Array, run: slice) -> list[Break]:
    """The breaks that this run of rows shows, in no order."""
    breaks: list[Break] = []
    taken, least = np.zeros(x.size, bool), ROUNDING_UNITS * last_digit(x, h)
    pixel, _ = pixel_levels(h[run])
    above_pixels = abs(np.diff(h[run], 2)) >= ROUNDING_PIXELS * pixel
    for _, order, last, first in sorted(_candidates(x[run], h[run]), reverse=True):
        if not above_pixels[last - 1 : first].any():
            continue
        last, first, rows = last + run.start, first + run.start, min(order + BESIDE, END_ROWS)
        if taken[last : first + 1].any():
            continue
        if one := _break_in(x, h, last, first, rows, least):
            breaks.append(one)
            taken[last - FEWEST_ROWS + 1 : first + FEWEST_ROWS] = True
    return breaks


def _candidates(x: Array, h: Array) -> Iterator[tuple[float, int, int, int]]:
    """For each possible break: its rank, the order that shows it, and the two rows round it.

    On unevenly spaced rows, a smooth curve's divided differences vary slowly. So do those of noise,
    once they are divided by those of unit noise, ±1 in turn. A break stands out in both.
    """
    for order in (order for order in ORDERS if x.size > 2 * (order + BESIDE)):
        of_noise = abs(divided_differences(x, np.resize([1.0, -1.0], x.size), order))
        rounding = ROUNDING * (1 + _greatest(abs(h), order + 1))
        sizes = abs(divided_differences(x, h, order)) + of_noise * rounding
        for apart in (1, 2):
            across = order + apart - 1
            contrast = np.minimum(_contrast(sizes, across), _contrast(sizes / of_noise, across))
            for i in np.flatnonzero(contrast > CONTRAST).tolist():
                last = i + BESIDE + order - 1
                # A row is skipped only if no candidate that keeps every row is a break.
                yield -apart - 1 / contrast[i], order, last, last + apart


def _contrast(sizes: Array, across: int) -> Array:
    """The largest of each ``across`` sizes in a row, over the largest of those beside them."""
    beside, apart = _greatest(sizes, BESIDE), across + BESIDE
    return _greatest(sizes, across)[BESIDE:-BESIDE] / np.maximum(beside[:-apart], beside[apart:])


def _greatest(values: Array, count: int) -> Array:
    """The greatest of each ``count`` values in a row."""
    return reduce(np.maximum, (values[i : values.size - count + 1 + i] for i in range(count)))


def _break_in(x: Array, h: Array, last: int, first: int, rows: int, least: Array) -> Break | None:
    """A kink if the curves through so many rows on each side meet between these two, or a jump.

    There is neither unless the curves differ by more than ``least``, which each row has.
    """
    before, after = slice(last + 1 - rows, last + 1), slice(first, first + rows)
    left, right = Piece(x[before], h[before]), Piece(x[after], h[after])

    def gap(at: Any) -> Any:
        return right.spline(at) - left.spline(at)

    ends = x[[last, first]]
    gaps, middle = gap(ends), float(ends.mean())
    widest = float(abs(gaps).max())
    stretch = max(np.ptp(ends) / np.median(np.diff(x[before.start : after.stop])), 1)
    if widest <= stretch * least[before.start : after.stop].max():
        return None
    if abs(gap(ends + np.diff(ends) * [-3, 3])).max() > MOST_DIVERGENCE * widest:
        return None
    if first - last == 1:
        if right.continues_to(x[last], h[last]) and abs(gaps[0]) < abs(gaps[1]):
            return Break(x[last], last, last)
        if left.continues_to(x[first], h[first]):
            return Break(x[first], first, first)
        if gaps.prod() < 0:
            return Break(brentq(gap, *ends, xtol=1e-15), last, first)
    else:  # A row on a jump may hold the mean of the two sides, as in sign(x).
        middle = x[last + 1]
        off = h[last + 1] - left.spline(middle) - gap(middle) / 2
        if gaps.prod() <= 0 or abs(off) > NEAR_MEAN * widest:
            return None
    return Break(middle, last, first, widest / 2)
