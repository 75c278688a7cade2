"""The height without noise. Q = exp(-h/2) turns the paper's Eq. (21) into Q_t = Q_xx, so

    h(x,t) = -2 ln ∫exp(-(x - y)²/(4t) - h(y,0)/2) dy/√(4πt).

Each "width" here is that of this heat kernel, √(4t).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.panels import Panels
from kpzsolve.arrays import Array

#: Before this time nothing has moved that the rounding of x could show.
INSTANT = 1e-20
#: Where the integrand's peak is looked for, in widths from the best point so far.
_TRIAL_OFFSETS = np.sinh(np.linspace(-5, 5, 101))
#: Beyond the first, those offsets are over a width apart, so a best point there starts another
#: round of the search. The second is the most rounds.
_SPARSE, _MOST_ROUNDS = 10.0, 1000
#: The edges of the panels that are laid round the peak, in widths. Past them the kernel is e^-81.
_AROUND = np.arange(-9.0, 10.0)
#: The points that share one set of nodes, and those averaged at once. Both bound the memory.
_SHARING_NODES, _BATCH = 512, 64
#: A batch is halved if its points times their nodes are more than this.
_MOST_TERMS = 2**18
#: Terms this many e-folds below the peak are left out of the sum. Fewer would be faster.
_DEPTH = 80

#: For x, y and t: ln of another domain's heat kernel over the line's.
LogFactor = Callable[[Array, Array, float], Array]


@ignoring_float_errors()
def diffuse(
    height: Callable[[Array], Array],
    panels: Panels,
    x: Array,
    t: Array,
    log_factor: LogFactor | None = None,
) -> Array:
    """h(x,t) without noise, for any arrays x and t."""
    x, t = np.broadcast_arrays(x, t)
    places, times, h = x.ravel(), t.ravel(), np.empty(x.size)
    # In this order, points that are averaged together have one time and need the same nodes.
    order = np.lexsort((places, times))
    for same_time in np.split(order, 1 + np.flatnonzero(np.diff(times[order]))):
        for first in range(0, same_time.size, _SHARING_NODES):
            group = same_time[first : first + _SHARING_NODES]
            if (time := times[group[0]]) < INSTANT:
                h[group] = height(places[group])
            else:
                h[group] = _average(height, panels, places[group], time, log_factor)
    return h.reshape(x.shape)


def _peaks(height: Callable[[Array], Array], x: Array, width: float) -> Array:
    """Where the integrand is greatest, to within a width."""
    peaks, moving = x.copy(), np.arange(x.size)
    for _ in range(_MOST_ROUNDS):
        trials = peaks[moving, None] + width * _TRIAL_OFFSETS
        exponent = ((trials - x[moving, None]) / width) ** 2 + height(trials) / 2
        best = np.argmin(exponent, axis=1)
        peaks[moving] = trials[np.arange(moving.size), best]
        moving = moving[(abs(_TRIAL_OFFSETS[best]) > _SPARSE) & np.isfinite(exponent.min(axis=1))]
        if not moving.size:
            break
    return peaks


def _average(
    height: Callable[[Array], Array],
    panels: Panels,
    x: Array,
    t: float,
    log_factor: LogFactor | None,
) -> Array:
    """The survey's panels resolve h, and more panels round each peak resolve the kernel."""
    width = 2 * math.sqrt(t)
    peaks = _peaks(height, x, width)
    edges = width * (np.round(peaks / width)[:, None] + _AROUND)
    y, weights = panels.rule(edges, smooth_over=width)
    source = np.log(weights / (width * math.sqrt(math.pi))) - height(y) / 2

    def average(x: Array, reach: float) -> Array:
        near = slice(*np.searchsorted(y, [x.min() - reach, x.max() + reach]))
        if x.size > 1 and x.size * y[near].size > _MOST_TERMS:
            return np.concatenate([average(half, reach) for half in np.array_split(x, 2)])
        terms = source[near] - ((y[near] - x[:, None]) / width) ** 2
        return logsumexp(
            terms + log_factor(x[:, None], y[near], t) if log_factor else terms, axis=1
        )

    # No node further than this adds anything to a sum that holds the peak.
    at_peak = -(((peaks - x) / width) ** 2) - height(peaks) / 2
    reach = width * np.sqrt(np.maximum(source.max() - at_peak, 0) + _DEPTH)
    batches = np.array_split(np.arange(x.size), 1 + x.size // _BATCH)
    return -2 * np.concatenate([average(x[i], reach[i].max()) for i in batches])
