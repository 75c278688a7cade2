"""Interpolation by one polynomial in each gap between two points, with its error.

The data nearest to the gap are taken one at a time, and each raises the degree by one. What the
neighbouring degrees change estimates the terms that are left out. The degree with the least error
in the middle of the gap is used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kpzsolve.arrays import Array

#: The terms left out are this many times the greatest change made by the last two terms, by the two
#: after them, or by this share of the one before. More would be safer, and would need more points.
SAFETY, EARLIER_TERM = 6.0, 0.3
#: In an outermost gap, which has points on one side only, they count so many times more.
ONE_SIDED = 3.0
#: Distant points change a polynomial little, and so would make it look converged. It takes the
#: second number of data to judge an error.
MOST_POINTS, FEWEST_DATA = 6, 3
#: A point is passed over if it is nearer to the last one than this share of the gap.
CROWDED = 0.15
#: The places in a gap at which its errors are judged.
PROBES = np.linspace(0, 1, 5)


class Interpolated(NamedTuple):
    """Each array has rows for the function and for its first two derivatives."""

    values: Array
    #: The error that comes from the errors of the data.
    noise: Array
    #: The error that comes from the terms left out, which more points would lessen.
    remainder: Array

    @property
    def errors(self) -> Array:
        return self.noise + self.remainder


def interpolate(x: Array, data: Array, errors: Array, breaks: Array, at: Array) -> Interpolated:
    """``data`` and ``errors`` have a row for the values at the ascending x, and may have one for
    the slopes. No polynomial passes over one of the ``breaks``, which are intervals: (break, 2).

    The result is NaN outside the points, in a gap that meets a break, and with too few data.
    """
    result = np.full((3, 3, at.size), np.nan)
    meets = (breaks[:, :1] < x[1:]) & (x[:-1] < breaks[:, 1:])
    branch, gaps = np.append(0, meets.any(0).cumsum()), gaps_of(x, at)
    for gap in np.unique(gaps[gaps >= 0]).tolist():
        points = _nearest(x, gap, np.flatnonzero(branch == branch[gap]))
        if branch[gap] == branch[gap + 1] and len(points) * len(data) >= FEWEST_DATA:
            width, inside = x[gap + 1] - x[gap], gaps == gap
            units = width ** np.arange(3.0)[:, None]
            known = (one[:, points] * units[: len(data)] for one in (data, errors))
            places = ((one - x[gap]) / width for one in (x[points], at[inside]))
            result[..., inside] = _in_unit_gap(*places, *known) / units
    return Interpolated(*result)


def gaps_of(x: Array, at: Array) -> NDArray[np.intp]:
    """For each place, the i for which it lies from x[i] to x[i + 1], or else -1."""
    if x.size < 2:
        return np.full(at.shape, -1)
    gaps = np.searchsorted(x, at).clip(1, x.size - 1) - 1
    return np.where((x[0] <= at) & (at <= x[-1]), gaps, -1)


def _nearest(x: Array, gap: int, allowed: NDArray[np.intp]) -> list[int]:
    """The ends of the gap, and then the other points by their distance from it."""
    points, width = [gap, gap + 1], x[gap + 1] - x[gap]
    for point in allowed[np.argsort(abs(x[allowed] - x[gap] - width / 2))].tolist():
        if len(points) < MOST_POINTS and abs(x[points] - x[point]).min() > CROWDED * width:
            points.append(point)
    return points


def _in_unit_gap(x: Array, at: Array, data: Array, errors: Array) -> Array:
    """The three parts of an ``Interpolated``, in the gap from 0 to 1."""
    count, places = data.size, np.append(PROBES, at)
    design = _powers(x - 0.5, count)[: len(data)].transpose(1, 0, 2).reshape(count, count)
    powers, weights = _powers(places - 0.5, count), np.zeros((count, 3, places.size, count))
    for n in range(1, count + 1):
        weights[n - 1, ..., :n] = powers[..., :n] @ np.linalg.inv(design[:n, :n])
    # Each of these lies over (degree, derivative, place).
    values, noise = weights @ data.T.ravel(), abs(weights) @ errors.T.ravel()
    change = abs(np.diff(values, axis=0, prepend=0))
    # The derivative of a term vanishes somewhere in the gap, and that of the error need not.
    change[:, 1:] = change[:, 1:, : PROBES.size].max(axis=-1, keepdims=True)
    change[0] = 0  # The constant says nothing of how the function bends.
    later = np.pad(np.maximum(change - noise, 0), [(0, 2), (0, 0), (0, 0)])
    earlier = np.maximum(np.roll(change, 1, axis=0), EARLIER_TERM * np.roll(change, 2, axis=0))
    remainder = SAFETY * np.max([earlier, change, later[1:-1], later[2:]], axis=0)
    remainder *= ONE_SIDED if x.min() == 0 or x.max() == 1 else 1
    lowest = max(FEWEST_DATA, 2 * len(data)) - 1
    degree = lowest + np.argmin((noise + remainder)[lowest:, 0, PROBES.size // 2])
    return np.array([values, noise, remainder])[:, degree, :, PROBES.size :]


def _powers(x: Array, count: int) -> Array:
    """So many powers of x, and two derivatives of each: (derivative, x, power)."""
    k = np.arange(count)
    factors = k**0, k, k * (k - 1)
    return np.array([factors[d] * x[:, None] ** np.maximum(k - d, 0) for d in range(3)])
