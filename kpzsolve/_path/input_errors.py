"""The errors of one path's H and S that come of knowing h(x,0) only so well.

To first order, a change δh of the start changes Lambda H - S by ∫rho(x,0) δh dx. So with
w = rho(x,0)/Lambda, and w' its derivative with respect to Lambda,

    at a given Lambda,  δH = ∫(w + Lambda w') δh dx  and  δS = Lambda² ∫w' δh dx;
    at a given H,       δS = -Lambda ∫w δh dx.
"""

import math
from contextlib import suppress

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem.spline.scatter import Scatter
from kpzsolve._solver.solution import Background, FrameSolution, Solution
from kpzsolve.arrays import Array

#: The step in Lambda that gives w' is the first share of it, and at least the second number. A
#: longer one feels the curvature of w, and a shorter one the grid's error.
STEP_SHARE, LEAST_STEP = 0.1, 0.5


def errors_at_Lambda(solution: Solution, grid_error: float) -> tuple[float, float]:
    """Those of H and of S. The path is solved again only if they exceed its relative error."""
    problem, Lambda = solution.problem, solution.Lambda
    foreseen, scatter = problem.input_errors(Lambda), problem.initial.scatter()
    matters = Lambda and foreseen[0] > grid_error * abs(solution.delta_H)
    if scatter and matters and isinstance(solution, Background):
        with suppress(ConvergenceError):
            errors = _from_the_path(solution, scatter) + problem.bounded_errors(Lambda)
            return float(errors[0]), float(errors[1])
    return foreseen


def scatter_at_height(solution: Solution) -> float:
    """The error of ∫w δh dx that comes of a table's scatter, or 0 if there is none."""
    if not (scatter := solution.problem.initial.scatter()) or not solution.Lambda:
        return 0.0
    return float(scatter.errors(lambda x: _weight(solution, x), *_interval(solution)))


def _from_the_path(solution: Background, scatter: Scatter) -> Array:
    """What the scatter adds to both errors. It may also make another minimum the least."""
    Lambda = solution.Lambda
    here = (solution.coarser if isinstance(solution, FrameSolution) else None) or solution
    step = max(STEP_SHARE * abs(Lambda), LEAST_STEP / solution.problem.total_weight)
    there = here.continued(Lambda + math.copysign(step, Lambda))

    def weights(x: Array) -> Array:
        w = _weight(here, x)
        change = Lambda * (_weight(there, x) - w) / (there.Lambda - Lambda)
        return np.array([w + change, Lambda * change, Lambda * w])

    errors = scatter.errors(weights, *_interval(solution))
    rivals = solution.other_minima(math.sqrt(2) * errors[2])
    gaps = [(abs(one.delta_H - solution.delta_H), abs(one.S - solution.S)) for one in rivals]
    return errors[:2] + np.max([(0.0, 0.0), *gaps], axis=0)


def _weight(solution: Solution, x: Array) -> Array:
    return solution.density(x[None], np.zeros(1), np.ones(1))[0] / solution.Lambda


def _interval(solution: Solution) -> tuple[float, float]:
    """The part of the domain outside which rho(x,0) is negligible."""
    problem = solution.problem
    low, high = problem.span(problem.total_weight * abs(solution.Lambda))
    return max(low, problem.domain.extent[0]), min(high, problem.domain.extent[1])
