"""The order ε⁰ of the weak-noise expansion, from a path's own solution.

    ln⟨exp(Lambda H/ε)⟩ = (Lambda H - S)/ε + F + O(ε).

F is the Riccati equation's value about this minimum, plus ln of the number of equal minima. With
r = ±√(2S), of the sign of Lambda, the tail probability also needs

    skew = (ln(Lambda √|dH/dLambda| / r) - F) / r.
"""

import math
from dataclasses import dataclass, replace
from itertools import tee

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._prefactor.forms import ladders_for
from kpzsolve._prefactor.ladder import scale
from kpzsolve._problem import Problem
from kpzsolve._solver.solution import Background
from kpzsolve.arrays import Array

#: The relative errors that take about a second, or a few. A parabolic start aims at the tighter
#: one for dH/dLambda, and within this range of Lambda for F too.
GOAL, TIGHT_GOAL, TIGHT_RANGE = 1e-4, 1e-6, (-40, 100)
#: The domain's cut-off and the steps' iteration may each take this share of the goal.
TOLERANCE_SHARE = 0.01
#: The doubt in a tabulated start counts so many times in the errors, but for its random part.
START_SAFETY = 2.0
#: With a greater relative error than this there is no answer.
GREATEST_ERROR = 0.03
#: Where |dF/dLambda| is above this, F is too near its divergence to be told from it.
GREATEST_SLOPE = 1e3
#: Below this |Lambda| the skew is interpolated, since its formula tends to 0/0.
SMALL_LAMBDA = 0.01
#: The expansion needs each other minimum to have a weight below exp(-RIVAL_DEPTH), and the square
#: of the shift of H that a softening minimum causes to be below SOFT_SHIFT times the variance.
RIVAL_DEPTH, SOFT_SHIFT = 7.0, 0.5


@dataclass(frozen=True)
class Prefactor:
    """The order ε⁰ of the weak-noise expansion at one Lambda. The errors are absolute."""

    F: float
    F_error: float
    dH_dLambda: float
    dH_dLambda_error: float
    #: See ``weak_noise.log_tail``.
    skew: float
    skew_error: float
    #: Above this ε another minimum matters, or this one is too flat for a Gaussian.
    epsilon_limit: float
    #: The number of directions in which the path can slide at no cost. Each adds -½ ln ε to F.
    zero_modes: int = 0


@one_thread()
@ignoring_float_errors()
def find_prefactor(solution: Background) -> Prefactor:
    """The prefactor of the minimum that this solution is of."""
    Lambda, ends = solution.Lambda, [-SMALL_LAMBDA, SMALL_LAMBDA]
    found = _refined(solution)
    if abs(Lambda) >= SMALL_LAMBDA:
        return found
    left, right = (_refined(next(solution.backgrounds()).continued(end)) for end in ends)
    skew = float(np.interp(Lambda, ends, [left.skew, right.skew]))
    curvature = SMALL_LAMBDA * abs(right.skew - left.skew)
    return replace(found, skew=skew, skew_error=max(left.skew_error, right.skew_error) + curvature)


def start_error(Lambda: float, problem: Problem) -> Array:
    """The relative errors of F and of dH/dLambda that the doubt in a tabulated start leaves."""
    margin = (START_SAFETY - 1) * np.array(problem.bounded_errors(Lambda))
    H_error, S_error = margin + problem.input_errors(Lambda)
    return np.array([S_error / abs(Lambda) if Lambda else 0.0, H_error])  # F varies as S/Lambda.


def _goal(Lambda: float, problem: Problem) -> Array:
    """The relative errors of F and of dH/dLambda that are aimed at."""
    in_range = TIGHT_RANGE[0] <= Lambda <= TIGHT_RANGE[1]
    return np.where([problem.is_parabolic and in_range, problem.is_parabolic], TIGHT_GOAL, GOAL)


def _refined(solution: Background) -> Prefactor:
    """Try each form of the Riccati equation until one meets the goal, and keep the best."""
    Lambda, problem, first = solution.Lambda, solution.problem, next(solution.backgrounds())
    if first.rivals.softening > GREATEST_SLOPE:
        raise ConvergenceError("the best path changes there, and F diverges")
    goal, ladders = _goal(Lambda, problem), ladders_for(first)
    of_the_start = start_error(Lambda, problem)
    least, found, reason = math.inf, None, ""
    # With ``tee``, a background that has failed for one ladder ends the list for the next.
    for ladder, backgrounds in zip(ladders, tee(solution.backgrounds()), strict=False):
        try:
            last, best, error = ladder(first, TOLERANCE_SHARE * min(goal)).refine(backgrounds, goal)
        except ConvergenceError as failure:
            reason = str(failure)
            continue
        relative = error / scale(best)
        excess = float(np.max(relative / np.maximum(goal, of_the_start)))
        if not np.all((relative >= 0) & (relative <= GREATEST_ERROR)):
            reason = f"F is still in doubt by {error[0]:.1g} on the finest grid"
        elif excess < least:
            least, found = excess, (last, best, error + of_the_start * scale(best))
        if least <= 1:
            break
    if found is None:
        raise ConvergenceError(reason)
    return assembled(first, *found)


def assembled(first: Background, path: Background, values: Array, errors: Array) -> Prefactor:
    """``first`` is the coarsest background, and ``path`` the finest that was needed."""
    (F, slope), (F_error, slope_error), rivals = values.tolist(), errors.tolist(), first.rivals
    F += math.log(rivals.copies)
    skew = skew_error = math.nan
    if abs(path.Lambda) >= SMALL_LAMBDA:
        root = math.copysign(math.sqrt(2 * path.S), path.Lambda)
        skew = (math.log(path.Lambda * math.sqrt(abs(slope)) / root) - F) / root
        skew_error = (F_error + slope_error / abs(slope)) / abs(root)
    soft = SOFT_SHIFT * abs(slope) / rivals.softening**2 if rivals.softening else math.inf
    epsilon_limit = min(rivals.gap / RIVAL_DEPTH, soft)
    return Prefactor(
        F, F_error, slope, slope_error, skew, skew_error, epsilon_limit, first.zero_modes
    )
