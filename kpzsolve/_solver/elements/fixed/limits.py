"""The range of Lambda and of H in which a mesh that stands still resolves the path in seconds."""

import numpy as np
from scipy.optimize import brentq

from kpzsolve._problem import Problem
from kpzsolve._solver.elements.fixed.newton import Goal
from kpzsolve._solver.elements.fixed.search import ramp_length, rough_Lambda

#: The greatest |Lambda|, and the greatest Lambda times the weight of a single height.
MOST_LAMBDA, MOST_FOR_ONE_HEIGHT = 100.0, 1000.0
#: Weights that add up to more than this narrow the range in proportion.
USUAL_WEIGHT = 4.0
#: From a rough start, a soliton may travel so many of the lengths over which Q changes by e. The
#: mesh grows as the square of this. Up to about a fifth of it, a solve takes seconds.
MOST_CROSSED = 400.0
#: An H is refused if a rough estimate of its Lambda is this many times beyond the range.
MARGIN = 2.5


def reach(problem: Problem) -> tuple[float, float]:
    """The least and the greatest Lambda."""
    weights = [patch.weight for patch in problem.patches]
    is_one_height = len(weights) == 1 and problem.patches[0].is_point

    def most(sign: int) -> float:
        negative = -sum(min(sign * weight, 0) for weight in weights)
        if is_one_height:
            limit = (MOST_LAMBDA if negative else MOST_FOR_ONE_HEIGHT) / problem.total_weight
        else:
            limit = MOST_LAMBDA / min(
                problem.total_weight, max(problem.total_weight / USUAL_WEIGHT, 1)
            )
        if _lengths_crossed(problem, limit * negative) <= MOST_CROSSED:
            return limit
        mass = brentq(lambda m: _lengths_crossed(problem, m) - MOST_CROSSED, 0, limit * negative)
        return float(f"{mass / negative:.3g}")

    return -most(-1), most(1)


def check_height(delta_H: float, problem: Problem) -> None:
    """Refuse an H - H(0) whose Lambda is far beyond the ``reach``."""
    (low, high), Lambda = reach(problem), rough_Lambda(problem, Goal(delta_H, is_height=True))
    if not MARGIN * low <= Lambda <= MARGIN * high:
        raise ValueError(
            f"H = {problem.noise_free_H + delta_H:g} is out of range: it needs a Lambda of about "
            f"{Lambda:.2g}, and {problem} is solved from {low:g} to {high:g}"
        )


def _lengths_crossed(problem: Problem, mass: float) -> float:
    """Q falls off at the rate κ = mass/8 beside the soliton, and at half its slope on the ramp."""
    distance, room = ramp_length(problem, mass), np.ptp(problem.domain.extent)
    slope = problem.initial.roughness_variance() * mass / 4 * (1 - distance / room)
    return float(distance * max(mass / 8, slope / 2))
