"""A curve through a table's rows, with its error between them."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from scipy.ndimage import maximum_filter

from kpzsolve._problem.spline.breaks import Break, find_breaks, named_breaks
from kpzsolve._problem.spline.piece import Piece
from kpzsolve._problem.spline.scatter import Scatter, split_errors
from kpzsolve.arrays import Array, real_array

#: A step in x is a gap if it is this many times the largest of so many on each side of it.
GAP, NEIGHBOURS = 4.0, 8
#: The most rows of a table. Time and memory grow in proportion to them.
MOST_ROWS = 2_000_000
#: The error in a spline's last interval is this share of its error one row beyond the end.
LAST_INTERVAL = 0.1
#: A slope s draws a path from the distance s. It is gentle if that is at most this share of the way
#: from x = 0 to the table's end.
GENTLE = 0.5


class PiecewiseSpline:
    """A cubic spline from each break to the next.

    Beyond a smooth table it goes on as a straight line, if that is too gentle to draw a path there.
    Otherwise it is level, since the slope of the last rows says nothing of what lies further out.

    ``places`` are the named breaks. With ``search``, the rows are searched for more.
    """

    def __init__(self, x: Array, h: Array, places: tuple[float, ...], search: bool) -> None:
        breaks = named_breaks(x, h, places)
        if search:
            breaks += [one for rows in _runs(breaks, x) for one in find_breaks(x, h, rows)]
            breaks.sort(key=lambda one: one.place)
        self.x, self.breaks = x, np.array([one.place for one in breaks])
        pieces = [Piece(x[rows], h[rows]) for rows in _runs(breaks, x)]
        errors = np.zeros((3, x.size - 1))
        for piece, rows in zip(pieces, _runs(breaks, x), strict=True):
            errors[:, rows.start : rows.stop - 1] = split_errors(piece)
        #: For each interval between two rows, how far the sampled curve may be from this one, apart
        #: from the ``scatter``.
        self.errors = errors[0]
        self.scatter = Scatter(x, errors[1], errors[2]) if errors[1].any() else None
        for one, (left, right) in zip(breaks, pairwise(pieces), strict=True):
            beyond = left.error_at(x[one.last + 1]) + right.error_at(x[one.first - 1])
            self.errors[one.last : one.first] += beyond + one.error
            self.errors[[one.last - 1, one.first]] += LAST_INTERVAL * beyond
        self._spline = _chained(pieces, np.array([x[0], *self.breaks, x[-1]]))
        self.knots: Array = self._spline.x
        ends = x[[0, -1]]
        slopes = self._spline(ends, 1)
        self._end_slopes = slopes * (abs(slopes) <= GENTLE * ends * [-1, 1]) * (not self.scatter)

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.x[0], self.x[-1])
        return self._spline(inside) + np.where(x < inside, *self._end_slopes) * (x - inside)


def _runs(breaks: list[Break], x: Array) -> list[slice]:
    """The rows of each piece."""
    starts, stops = [0, *(one.first for one in breaks)], [*(one.last + 1 for one in breaks), x.size]
    return list(map(slice, starts, stops))


def _chained(pieces: list[Piece], ends: Array) -> PPoly:
    """One piecewise cubic, in which each piece is carried on to its ends."""
    if len(pieces) == 1:
        return pieces[0].spline
    knots, terms = [], []
    for piece, (low, high) in zip(pieces, pairwise(ends), strict=True):
        inner = piece.x[1:-1]
        knots.append(at := np.append(low, inner[(low < inner) & (inner < high)]))
        terms.append([piece.spline(at, n) / math.factorial(n) for n in (3, 2, 1, 0)])
    return PPoly(np.hstack(terms), np.concatenate([*knots, ends[-1:]]))


def checked_table(x_given: Any, h_given: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The table in ascending x, if a curve through it can be trusted."""
    x, h = real_array("x", x_given), real_array("h", h_given)
    if x.ndim != 1 or x.shape != h.shape:
        raise ValueError(f"x and h must be two lists of one length, not {x.shape} and {h.shape}")
    if x.size < 4:
        raise ValueError(f"the table is too short: it needs at least 4 rows, and has {x.size}")
    if x.size > MOST_ROWS:
        raise ValueError(
            f"the table has {x.size:,} rows, and the limit is {MOST_ROWS:,}; keep only those "
            "near the point that is observed"
        )
    if not np.isfinite(x + h).all():
        row = np.argmin(np.isfinite(x + h))
        raise ValueError(f"the table has a gap: a row holds x = {x[row]:g}, h = {h[row]:g}")
    order = np.argsort(x)
    x, h = x[order], h[order]
    steps = np.diff(x)
    if not steps.all():
        raise ValueError(f"x = {x[np.argmin(steps)]:g} is repeated; keep one row for each x")
    # Rows are missing where one step dwarfs all its neighbours; uneven spacing alone is fine.
    around = np.arange(-NEIGHBOURS, NEIGHBOURS + 1) != 0
    for i in np.flatnonzero(steps > GAP * maximum_filter(steps, footprint=around, mode="constant")):
        raise ValueError(f"the table has a gap: no row between x = {x[i]:g} and {x[i + 1]:g}")
    return tuple(x.tolist()), tuple(h.tolist())
