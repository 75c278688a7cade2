"""Cut the line into panels on each of which h(x,0) is smooth, so that integrals of it are exact.

A panel is halved until one polynomial fits h on it. The halving closes in on each kink and jump,
which is how they are found. Points whose cost (see ``cost_of``) is far above the least are ignored.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.panels import ORDER, Panels
from kpzsolve.arrays import Array

#: The survey goes no further than this from the origin.
HORIZON = 100.0
#: h is probed at these points, so a feature that lies wholly between two of them is not seen.
PROBES = np.linspace(-HORIZON, HORIZON, 80_001)
#: Points that cost this much more than the least play no part at any Lambda in range.
CEILING = 400.0
#: The widest panel, and a shift of the edges. A kink on an edge is missed, so none is round.
WIDEST, OFFSET = 0.5, 0.5 * (2**0.5 - 1)
#: A fit this close, relative to the size of h, is as good as rounding allows.
TOLERANCE = 2e-13
#: The most that the cost may vary over a panel, so that its exponential is as easy to integrate.
MOST_VARIATION = 8.0
#: If more panels than this are unresolved at once, h is noisy, and the halving would never end.
MOST_UNRESOLVED = 20_000
#: Only a kink, a jump or a cusp needs a panel this narrow.
BREAK_WIDTH = 1e-8
#: The halving stops sooner at a slight kink, so panels up to this width are tested for one.
SLIGHT_WIDTH = 1e-6
#: Breaks closer than this are one.
SAME_BREAK = 1e-6
#: The least change of slope that counts as a kink, relative to 1 + |h|, and over what distance.
LEAST_KINK, KINK_DISTANCE = 1e-6, 1e-5

#: With fewer knots than this, merging a spline's panels would not pay.
MANY_KNOTS = 300

_SAMPLES = chebyshev.chebpts2(ORDER + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_SAMPLES, ORDER))


@dataclass(frozen=True)
class Survey:
    """What is known of one h(x,0)."""

    panels: Panels
    #: For each panel, how far h may be from a smooth curve: zero but where h is noise.
    noise: Array
    #: Where h or its slope jumps.
    breaks: Array

    @property
    def edges(self) -> Array:
        """The ends of the panels, ascending."""
        return self.panels.edges

    def quadrature(self, cuts: Array) -> tuple[Array, Array]:
        """Nodes and weights over the range of ``cuts``, for Q times anything smooth between two."""
        return self.panels.within(cuts[0], cuts[-1]).rule(cuts)


def cost_of(x: Array, h: Array) -> Array:
    """The *cost* h + x²/2 of setting out from the point x of a start, where its height is h.

    It is the height that a straight path from (x, 0) reaches at (0, 1). Without noise,

        exp(-H/2) = ∫exp(-cost/2) dx/√(4π).
    """
    return h + x**2 / 2


@ignoring_float_errors()
def survey(
    height: Callable[[Array], Array],
    knots: Array,
    named: Array,
    spline: Callable[[Array], Array] | None = None,
) -> Survey:
    """h is known not to be smooth at the ``knots``, and to break at the ``named`` points.

    A table gives its ``spline``, which is h but for a smooth term. It has no other breaks.
    """
    probed = cost_of(PROBES, height(PROBES))
    if not np.isfinite(probed.min()):
        raise ValueError(f"h(x,0) must be finite somewhere within |x| < {HORIZON:g}, and never NaN")
    ceiling = probed.min() + CEILING
    matters = probed < ceiling

    def cost(x: Array) -> Array:
        return np.minimum(cost_of(x, height(x)), ceiling + CEILING)

    knots = np.union1d(knots, named)
    start = np.arange(OFFSET - HORIZON, HORIZON, WIDEST)
    start = np.union1d([-HORIZON, HORIZON, *start], knots[abs(knots) < HORIZON])
    cuts, left, right = [start], start[:-1], start[1:]
    if spline:  # A cubic needs no test, unless it is steep.
        middle = cost((left + right) / 2)
        tested = abs(cost(left) - middle) + abs(cost(right) - middle) > MOST_VARIATION / 2
        tested |= right - left > WIDEST / 2
        left, right = left[tested], right[tested]
    misfit, probes, probed = np.empty(0), PROBES[matters], probed[matters]
    while left.size:
        within = probes < right[left.searchsorted(probes, "right") - 1]
        within &= probes >= left[0]
        probes, probed = probes[within], probed[within]
        misfit, steep = _misfit(cost, left, right, ceiling, probes, probed)
        divisible = right - left > 4 * np.spacing(np.maximum(abs(left), 1e-3))
        unresolved = ((misfit > 0) | steep) & divisible
        left, right, misfit = left[unresolved], right[unresolved], misfit[unresolved]
        if not 0 < left.size <= MOST_UNRESOLVED:
            break
        cuts.append(middle := (left + right) / 2)
        left, right = np.ravel([left, middle], "F"), np.ravel([middle, right], "F")
    edges = np.sort(np.concatenate(cuts))
    noise = np.zeros(edges.size - 1)
    noise[np.searchsorted(edges, left)] = misfit
    breaks, panels = named, Panels(edges)
    if not spline:
        for more in (knots[_is_break(height, knots)], _breaks_from_halving(height, edges)):
            breaks = np.union1d(breaks, more[_distance(more, breaks) > SAME_BREAK])
    elif knots.size > MANY_KNOTS:
        panels = panels.merged(spline)
    return Survey(panels, noise, breaks[abs(breaks) < HORIZON])


def _misfit(
    cost: Callable[[Array], Array],
    left: Array,
    right: Array,
    ceiling: float,
    probes: Array,
    probed: Array,
) -> tuple[Array, np.ndarray]:
    """How far each panel's polynomial misses, or 0 if it fits; and whether the panel is steep.

    Each of the ``probes`` lies in a panel, and has the cost that was ``probed``.
    """
    middle, half = (left + right) / 2, (right - left) / 2
    values = cost(middle[:, None] + half[:, None] * _SAMPLES)
    series = _TO_SERIES @ values.T
    # The misfit shows in the last Chebyshev coefficients, or at the probes between the samples.
    misfit, lowest = abs(series[-3:]).sum(axis=0), values.min(axis=1)

    panel = np.searchsorted(left, probes, "right") - 1
    fitted = chebyshev.chebval((probes - middle[panel]) / half[panel], series[:, panel], False)
    np.maximum.at(misfit, panel, abs(fitted - probed) / 4)
    np.minimum.at(lowest, panel, probed)

    # Rounding x moves h by its slope. The median keeps a jump from passing for a slope.
    slope = np.median(abs(np.diff(values) / np.diff(_SAMPLES)), axis=1) / half
    size = 1 + abs(lowest) + middle**2 + abs(middle) * slope / 50
    unresolved = (lowest < ceiling) & (misfit > TOLERANCE * size)
    return misfit * unresolved, (lowest < ceiling) & (np.ptp(values, axis=1) > MOST_VARIATION)


def _breaks_from_halving(height: Callable[[Array], Array], edges: Array) -> Array:
    """The breaks that the halving has found, each marked by a run of very narrow panels."""
    sure, likely = _narrowest(edges, BREAK_WIDTH), _narrowest(edges, SLIGHT_WIDTH)
    likely = likely[_distance(likely, sure) > 100 * SLIGHT_WIDTH]
    return np.union1d(sure, likely[_is_break(height, likely)])


def _narrowest(edges: Array, limit: float) -> Array:
    """The narrowest panel of each run of those below this width."""
    widths = np.diff(edges)
    narrow = np.flatnonzero(widths < limit)
    runs = np.split(narrow, 1 + np.flatnonzero(np.diff(edges[narrow]) > 100 * limit))
    return np.array([edges[run[np.argmin(widths[run])]] for run in runs if run.size])


def _is_break(height: Callable[[Array], Array], x: Array) -> np.ndarray:
    """Whether h or its slope jumps at each x.

    A smooth slope changes a quarter as much over a quarter of the distance. At a break it changes
    at least as much.
    """
    if not x.size:
        return np.zeros(0, bool)
    h = height(x)
    short, long = (
        abs(height(x - reach) - 2 * h + height(x + reach)) / reach
        for reach in (KINK_DISTANCE, 4 * KINK_DISTANCE)
    )
    return (short > long / 2) & (short > LEAST_KINK * (1 + abs(h)))


def _distance(x: Array, others: Array) -> Array:
    """From each x to the nearest of the others, which ascend."""
    others = np.concatenate([[-np.inf], others, [np.inf]])
    after = np.searchsorted(others, x)
    return np.minimum(others[after] - x, x - others[after - 1])
