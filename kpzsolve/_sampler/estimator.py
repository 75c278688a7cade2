"""From the samples on one lattice to the generating function, the density and the tail.

Let Z = exp(-H/2) and n = -2 Lambda/ε, for a height H of weight 1. Each sample has a weight w, which
is the true probability of its noise over the probability with which the steering drew it. With E
the mean over the samples,

    ⟨exp(Lambda H/ε)⟩ = E[w Zⁿ].

The part of the noise that is uniform in x only adds a normal variable U, of variance v, to ln Z.
That is integrated exactly, so the density needs no bins, and has no bias from them. Let Z* be the
optimal path's Z, m = (ln Z - U - ln Z*)/√v, and w' = w exp(nU - n²v/2). Then at that path's H

    P(H) = E[w' exp(-m²/2)] / √(8πv),        Prob(height ≥ H) = E[w' Φ(-m)],

where Φ is the normal distribution function. For Lambda < 0 the tail is the other one, with Φ(m).

The lattice's own (Lambda H - S)/ε is replaced by the solver's, so that its error is not divided
by ε.
"""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from kpzsolve._sampler.samples import Walk
from kpzsolve._sampler.steering import Account, steering
from kpzsolve.arrays import Array

#: A trial run has so many islands of this size.
TRIAL = 3, 100
#: The steering is left as it is while the path's Z lies within the first number of standard
#: deviations of the samples' own. It is moved by a share of the rest, but by no more than the third
#: number. A further move would help the density less than it harms the generating function.
NEAR_ENOUGH, AIM_SHARE, FURTHEST_AIM = 0.5, 0.65, 1.2


class Estimator:
    """The logarithms of those three, less their leading orders (Lambda H - S)/ε, -S/ε and -S/ε."""

    def __init__(self, accounts: list[Account], epsilon: float, coarseness: int) -> None:
        self._best, self._epsilon = accounts[0].guide.solution, epsilon
        self.steerings = [steering(one, coarseness) for one in accounts]
        if not self._best.problem.is_classic and len(accounts) == 1:
            _aim(self.steerings[0].walk)

    def islands(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """ln of each island's estimates of the three: (island, quantity)."""
        parts = [
            self._of(one.walk, count, size, rng) + math.log(one.copies) for one in self.steerings
        ]
        return logsumexp(parts, axis=0)

    def _of(self, walk: Walk, count: int, size: int, rng: np.random.Generator) -> Array:
        samples, best, lattice = walk.run(count, size, rng), self._best, walk.lattice
        background, weight = lattice.guide.solution, lattice.guide.weight
        power, variance = lattice.power, lattice.uniform_variance
        # Each sample has H = the background's H - 2 weight log_Z. This one gives the best path's.
        log_Z_star = (background.delta_H - best.delta_H) / (2 * weight)
        log_weight = samples.log_ratio + walk.action - (background.S - best.S) / self._epsilon
        # This is ln w', and ``miss`` is m.
        log_rest = log_weight + power * samples.uniform - power**2 * variance / 2
        miss = (samples.log_Z - samples.uniform - log_Z_star) / math.sqrt(variance)
        logs = np.array(
            [
                log_weight + power * (samples.log_Z - log_Z_star),
                log_rest - miss**2 / 2 - math.log(8 * math.pi * variance * weight**2) / 2,
                log_rest + log_ndtr(miss if (best.Lambda < 0) == (weight > 0) else -miss),
            ]
        )
        logs[np.isnan(logs)] = -np.inf  # A sample that has overflowed has a negligible weight.
        return logsumexp(logs.reshape(3, count, size), axis=2).T - math.log(size)


def _aim(walk: Walk) -> None:
    """Steer part of the way toward the optimal path's Z, where the density is taken.

    Where F varies fast with Lambda, as at a wall, the samples' own Z is far from that. A trial run
    with a seed of its own tells how far. Its samples are not used again.
    """
    samples = walk.run(*TRIAL, np.random.default_rng(0))
    logs = samples.log_ratio + walk.power * samples.log_Z
    weights, log_Z = softmax(logs[kept := np.isfinite(logs)]), samples.log_Z[kept]
    mean = weights @ log_Z
    deviation = math.sqrt(max(weights @ (log_Z - mean) ** 2, walk.lattice.uniform_variance))
    move = min(AIM_SHARE * max(abs(mean) / deviation - NEAR_ENOUGH, 0), FURTHEST_AIM)
    power = walk.power - math.copysign(move, mean) / deviation
    walk.power = max(power, walk.power / 2) if walk.power > 0 else power
