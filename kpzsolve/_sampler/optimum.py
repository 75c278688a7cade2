"""The lattice's own optimal path for Lambda < 0, by the paper's iteration.

Every sweep improves it, so it needs no Gaussian law about the path, as ``saddle`` does.
"""

import math
from typing import NamedTuple

import numpy as np

from kpzsolve._sampler.lattice import Lattice
from kpzsolve.arrays import Array

#: The search ends when a sweep adds less than this to n ln Z - S/ε, or after so many sweeps.
SETTLED, MOST_SWEEPS = 1e-4, 100
#: Factors below this are raised to it or dropped. Subnormal numbers would slow every product.
TINY = 1e-12
#: No cell starts with a weight of less than exp(-FLOOR) of the greatest.
FLOOR = 400.0


class Optimum(NamedTuple):
    log_Z: float
    #: S/ε.
    action: float
    #: At each kick: the probability that its bridges pass each cell, and its adjoint.
    shares: list[Array]
    adjoints: list[Array]
    #: ln of the most that a weight in one cell is worth, over the same weight spread as the bridges
    #: are. It is large if a soliton will gain much in a place that few bridges reach.
    contrast: float


def optimum(lattice: Lattice, kernels: list[Array], minimum: int, power: float) -> Optimum:
    """From the solver's rho for this minimum, if the tilt is Z to this power."""
    kicks, log_start = lattice.kicks, lattice.log_start - lattice.log_start.max()
    shares, objective = [kick.guesses[minimum] for kick in kicks], -math.inf
    stays = [transfer.sum(0) + TINY for transfer in kernels]
    for _ in range(MOST_SWEEPS):
        normals = [power * np.dot(one, kick.root) for one, kick in zip(shares, kicks, strict=True)]
        etas = [np.dot(kick.root, one) for one, kick in zip(normals, kicks, strict=True)]
        # A rough start's eta is too large to be taken alone.
        logs = log_start + etas[0]
        log_Z, weights = float(logs.max()), [np.exp((logs - logs.max()).clip(-FLOOR))]
        factors = [np.ones_like(logs), *map(np.exp, etas[1:])]
        for factor, transfer in zip(factors, kernels, strict=True):
            after = transfer @ (weights[-1] * factor)
            log_Z += math.log(total := after.sum())
            weights.append(after / total)
        # The second adjoint is of bridges that may not leave, so it does not fall at the ends.
        p, confined, contrast = np.ones(1), np.ones(1), 0.0
        shares, adjoints = [], []
        for n in reversed(range(len(kicks))):
            p, confined = factors[n] * (np.stack([p, confined]) @ kernels[n])
            p, confined = p / p.max(), confined / stays[n]
            confined /= confined.max()
            shares.append(p * weights[n] / (overlap := p @ weights[n]))
            adjoints.append(confined)
            contrast = max(contrast, -math.log(overlap))
        shares.reverse()
        action = sum(one @ one for one in normals) / 2
        last, objective = objective, power * log_Z - action
        if objective - last < SETTLED:
            break
    return Optimum(log_Z, float(action), shares, adjoints[::-1], contrast)
