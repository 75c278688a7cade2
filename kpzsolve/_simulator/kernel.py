"""The polymer's steps, compiled. Samples lie side by side, so that the loops are vectorised."""

import numpy as np
from numpy.typing import NDArray

from kpzsolve._numerics.compiling import compiled
from kpzsolve.arrays import Array


@compiled("void(float64[::1], float64[::1], uint16[:, :, ::1], float64[:, :, ::1], boolean)")
def advance(
    Z: Array, weights: Array, picks: NDArray[np.uint16], at_ends: Array, is_ring: bool
) -> None:
    """Take pairs of steps: from the sites to the midpoints between them, and back.

    ``Z`` runs over (site, sample). Each new value is the sum of its two neighbours, times the entry
    of ``weights`` that the low bits of ``picks`` (pair, step, midpoint and sample) name. An end has
    one neighbour, and the weight ``at_ends`` (pair, end, sample), unless the two ends are joined.
    """
    samples, mask = at_ends.shape[2], np.uint64(weights.size - 1)
    between = np.empty(Z.size - samples)
    right, later = Z[samples:], between[samples:]
    for pair in range(picks.shape[0]):
        out, back = picks[pair, 0], picks[pair, 1]
        for i in range(between.size):
            between[i] = (Z[i] + right[i]) * weights[np.uint64(out[i]) & mask]
        for i in range(later.size):
            right[i] = (between[i] + later[i]) * weights[np.uint64(back[i]) & mask]
        for i in range(samples):
            first, last = between[i], between[later.size + i]
            if is_ring:
                first = last = (first + last) * weights[np.uint64(back[later.size + i]) & mask]
            else:
                first, last = first * at_ends[pair, 0, i], last * at_ends[pair, 1, i]
            Z[i], Z[between.size + i] = first, last
