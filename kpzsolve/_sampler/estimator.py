"""From the samples on one lattice to the generating function, the density and the tail.

The lattice's own (Lambda H - S)/ε is replaced by the solver's, so that its error is not divided
by ε. The noise that is uniform in x only adds a normal variable to H, and that is integrated
exactly. So the density needs no bins, and has no bias from them.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, logsumexp

from kpzsolve._sampler.lattice import Lattice
from kpzsolve._sampler.saddle import find_saddle
from kpzsolve._sampler.walk import Region, Walk
from kpzsolve._solver.background import Background
from kpzsolve.arrays import Array

#: Another minimum is sampled too, unless its weight is below exp(-NEGLIGIBLE).
NEGLIGIBLE = 10.0
#: Samples are assigned to minima after this many of the soliton's own times, and by this t.
FORMED, LATEST = 2.0, 0.3
#: The saddle's matrices may take this many bytes.
MOST_BYTES = 1e9


class Estimator:
    """Its logarithms are less (Lambda H - S)/ε, -S/ε and -S/ε, with the best path's H and S."""

    def __init__(
        self, best: Background, epsilon: float, coarseness: int, walk: type[Walk] = Walk
    ) -> None:
        self._best, self._epsilon = best, epsilon
        others = best.other_minima(within=NEGLIGIBLE * epsilon)
        feet = [one.foot for one in (best, *others)] + [-best.foot] * best.has_mirror_image
        self._walks = []
        for own, background in enumerate((best, *others)):
            lattice = Lattice(background, epsilon, coarseness)
            if 3 * 8 * sum(kick.x.size**2 for kick in lattice.kicks) > MOST_BYTES:
                raise ValueError(
                    f"sampling at Lambda = {best.Lambda:g} and epsilon = {epsilon:g} needs a "
                    f"lattice of over {MOST_BYTES / 1e9:g} GB; try a smaller epsilon or |Lambda|"
                )
            saddle = find_saddle(lattice, power=-2 * best.Lambda / epsilon)
            region = _region(background, feet, own) if len(feet) > 1 else None
            self._walks.append((background, walk(saddle, coarseness, region)))

    def islands(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """ln of each island's estimates of the three: (island, quantity)."""
        parts = [self._of(background, walk, count, size, rng) for background, walk in self._walks]
        return logsumexp(parts, axis=0) + math.log(1 + self._best.has_mirror_image)

    def _of(
        self, background: Background, walk: Walk, count: int, size: int, rng: np.random.Generator
    ) -> Array:
        samples, power, variance = walk.run(count, size, rng), walk.power, walk.uniform_variance
        best = self._best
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


def _region(background: Background, feet: Sequence[float], own: int) -> Region:
    """Each minimum accounts for the samples whose soliton is nearest to its own."""

    def accepts(foot: Array) -> np.ndarray:
        return np.argmin(abs(background.centre + foot[:, None] - feet), axis=1) == own

    return Region(1 - min(FORMED * (8 / background.Lambda) ** 2, LATEST), accepts)
