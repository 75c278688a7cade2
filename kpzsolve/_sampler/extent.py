"""Where the Brownian bridges of ``lattice`` go, so that it leaves out no weight that matters.

The samples are weighted by Zⁿ, with n = -2 Lambda/ε. For n ≥ 1 that is the weight of n bridges
which attract each other. Unless n is large they do not keep to the optimal path, for two reasons:

- Bound together as a soliton, they may set out from any x0 whose share of Z, to the power n,
  is not negligible. Their centre is then itself a bridge, which diffuses n times more slowly.
- One of them may stay free, and go wherever it would without noise.

Each function returns the least and the greatest x, in a row for each time.
"""

import math

import numpy as np
from scipy.special import logsumexp

from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import SCAN, STEP
from kpzsolve._solver.soliton import blurred_cost, inverse_width
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: Bridges of either kind leave their range with a probability of about exp(-DEPTH) on each side.
DEPTH = 8.5
#: The error that this leaves in a logarithm. There are two kinds and two sides, and it is doubled.
TRUNCATION_ERROR = 8 * math.exp(-DEPTH)


def binding(power: float) -> float:
    """Each of n bridges is held by the n - 1 others, and so by this share of the optimal noise."""
    return 1 - 1 / max(power, 1)


def free_range(background: FrameSolution, epsilon: float, t: Array) -> Array:
    """The range of a bridge that leaves the soliton, and so loses the soliton's factor in Z."""
    lost = binding(-2 * background.Lambda / epsilon) * background.delta_H / 2
    logs = _log_weights(background.problem) + _log_roughness(background.problem, epsilon)
    return _range_of_bridges(logs - logsumexp(logs) + lost, t, 1.0)


def soliton_range(background: FrameSolution, epsilon: float, t: Array, x0_range: Array) -> Array:
    """The range of the soliton's move off the optimal track, if its x0 lies in ``x0_range``."""
    problem, n = background.problem, max(-2 * background.Lambda / epsilon, 1)
    logs = _log_weights(problem)
    # A soliton collects the weight over its width. A rough start follows it.
    if not problem.is_rough:
        logs = -blurred_cost(logs, inverse_width(background.Lambda)) / 2
    logs = n * (logs + _log_roughness(problem, n * epsilon))
    logs = np.where((x0_range[0] <= SCAN) & (x0_range[1] >= SCAN), logs, -np.inf)
    moves = _range_of_bridges(logs - logsumexp(logs), t, 1 / n) - background.x0 * (1 - t)[:, None]
    # Those weights are approximate, so the range is at least that of a flat start.
    least = np.sqrt(4 * DEPTH * (1 - t) / n)
    return np.stack([np.minimum(moves[:, 0], -least), np.maximum(moves[:, 1], least)], axis=1)


def _log_weights(problem: Problem) -> Array:
    """ln of what each step of ``SCAN`` adds to Z without noise, up to a constant."""
    if not problem.is_parabolic:
        return problem.landscape.log_weights
    return -(SCAN**2) * (1 + 1 / max(problem.age, STEP**2)) / 4


def _log_roughness(problem: Problem, epsilon: float) -> Array:
    """ln⟨exp(-h(x,0)/2)⟩ over a rough start's fluctuations, whose variance is ε|x|/2."""
    return problem.is_rough * epsilon * abs(SCAN) / 16


def _range_of_bridges(log_weights: Array, t: Array, diffusivity: float) -> Array:
    """A bridge is a distance d off its straight line with probability exp(-d²/(4D t (1 - t)))."""
    ends = []
    for side in (-1, 1):
        log_further = np.logaddexp.accumulate(log_weights[::-side])[::-side]
        kept = (log_further > -DEPTH) & (log_weights > -3 * DEPTH)
        excursion = np.sqrt(4 * diffusivity * np.outer(t * (1 - t), DEPTH + log_further[kept]))
        ends.append(side * (np.outer(1 - t, side * SCAN[kept]) + excursion).max(1, initial=-np.inf))
    return np.stack(ends, axis=1)
