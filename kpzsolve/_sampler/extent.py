"""Where the Brownian bridges of ``lattice`` go, so that it leaves out no weight that matters.

The samples are weighted by Zⁿ, with n = -2 Lambda/ε. For n ≥ 1 that is the weight of n bridges
which attract each other. Unless n is large they do not keep to the optimal path, for two reasons:

- Bound together as a soliton, they may set out from any x0 whose share of Z, to the power n,
  is not negligible. Their centre is then itself a bridge, which diffuses n times more slowly.
- One of them may stay free, and go wherever it would without noise.

A range is the least and the greatest x - end, in a row for each time. ``log_weights`` are ln of the
weight of each x0 - end in ``SCAN``, up to a constant. ``end`` is the observed x.
"""

import math

import numpy as np
from scipy.special import logsumexp

from kpzsolve._problem.landscape import SCAN
from kpzsolve.arrays import Array

#: Bridges of either kind leave their range with a probability of about exp(-DEPTH) on each side.
DEPTH = 8.5
#: The error that this leaves in a logarithm. There are two kinds and two sides, and it is doubled.
TRUNCATION_ERROR = 8 * math.exp(-DEPTH)
#: A minimum is sampled unless its weight is below exp(-NEGLIGIBLE) of the best one's.
NEGLIGIBLE = 10.0


def binding(power: float) -> float:
    """Each of n bridges is held by the n - 1 others, and so by this share of the optimal noise."""
    return 1 - 1 / max(power, 1)


def free_range(log_weights: Array, lost: float, t: Array) -> Array:
    """The range of a bridge that leaves the soliton, and so has its weight times exp(lost)."""
    return _range_of_bridges(log_weights - logsumexp(log_weights) + lost, t, 1.0)


def soliton_range(log_weights: Array, t: Array, power: float) -> Array:
    """The range of the centre of so many bridges that are bound together."""
    return _range_of_bridges(log_weights - logsumexp(log_weights), t, 1 / power)


def widened(moves: Array, tau: Array, power: float) -> Array:
    """A soliton's weights are approximate, so it may move at least as far as from a flat start."""
    least = np.sqrt(4 * DEPTH * tau / max(power, 1))
    return np.stack([np.minimum(moves[:, 0], -least), np.maximum(moves[:, 1], least)], axis=1)


def _range_of_bridges(log_weights: Array, t: Array, diffusivity: float) -> Array:
    """A bridge is a distance d off its straight line with probability exp(-d²/(4D t (1 - t)))."""
    ends = []
    for side in (-1, 1):
        log_further = np.logaddexp.accumulate(log_weights[::-side])[::-side]
        kept = (log_further > -DEPTH) & (log_weights > -3 * DEPTH)
        excursion = np.sqrt(4 * diffusivity * np.outer(t * (1 - t), DEPTH + log_further[kept]))
        ends.append(side * (np.outer(1 - t, side * SCAN[kept]) + excursion).max(1, initial=-np.inf))
    return np.stack(ends, axis=1)
