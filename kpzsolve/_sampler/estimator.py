"""From the samples on one lattice to the generating function, the density and the tail.

The lattice's own (Lambda H - S)/ε is replaced by the solver's, so that its error is not divided
by ε. The noise that is uniform in x only adds a normal variable to H, and that is integrated
exactly. So the density needs no bins, and has no bias from them.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from kpzsolve._sampler.samples import Walk
from kpzsolve._sampler.steering import steerings
from kpzsolve._solver.background import Background
from kpzsolve.arrays import Array


class Estimator:
    """Its logarithms are less (Lambda H - S)/ε, -S/ε and -S/ε, with the best path's H and S."""

    def __init__(self, best: Background, epsilon: float, coarseness: int) -> None:
        self._best, self._epsilon = best, epsilon
        self.steerings = steerings(best, epsilon, coarseness)

    def islands(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """ln of each island's estimates of the three: (island, quantity)."""
        parts = [
            self._of(one.walk, count, size, rng) + math.log(one.copies) for one in self.steerings
        ]
        return logsumexp(parts, axis=0)

    def _of(self, walk: Walk, count: int, size: int, rng: np.random.Generator) -> Array:
        samples, best, lattice = walk.run(count, size, rng), self._best, walk.lattice
        background, power, variance = lattice.background, lattice.power, lattice.uniform_variance
        # Each sample has H = the background's H - 2 log_Z. This log_Z gives the best path's H.
        aim = (background.delta_H - best.delta_H) / 2
        log_weight = samples.log_ratio + walk.action - (background.S - best.S) / self._epsilon
        # The weight of the rest of the noise, once the uniform part's tilt is averaged out.
        log_rest = log_weight + power * samples.uniform - power**2 * variance / 2
        miss = (samples.log_Z - samples.uniform - aim) / math.sqrt(variance)
        logs = np.array(
            [
                log_weight + power * (samples.log_Z - aim),
                log_rest - miss**2 / 2 - math.log(8 * math.pi * variance) / 2,
                log_rest + log_ndtr(miss if best.Lambda < 0 else -miss),
            ]
        )
        logs[np.isnan(logs)] = -np.inf  # A sample that overflowed had left all weight behind.
        return logsumexp(logs.reshape(3, count, size), axis=2).T - math.log(size)
