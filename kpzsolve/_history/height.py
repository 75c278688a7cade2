"""The height on the whole line: the noise-free height, plus the response to a known rho.

H and S depend only on where rho lives, so the solvers look no further. The paper's Hopf regions
and travelling fronts lie outside it, and take one more march. A path that stays near x = 0 has a
mesh that is known to suit it. Any other has a fitted mesh, which is refined until h converges.
"""

import math
from dataclasses import replace

import numpy as np

from kpzsolve._history.central import CentralMesh
from kpzsolve._history.fitted import REACH, FittedMesh, Grading
from kpzsolve._history.response import Response
from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Problem
from kpzsolve._solver.solution import FrameSolution, Solution
from kpzsolve.arrays import Array

#: The refinements of a fitted mesh, and the most nodes times steps, which bounds its memory.
LEVELS, MOST_POINTS = (0.7, 1, 1.5, 2.2, 3.3, 5), 5e6
#: Two meshes should agree to the first share of H - H(0), and must agree to the second.
GOAL, WORST = 1e-4, 1e-3
#: The times at which they are compared.
CHECKED = np.array([0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1])[:, None]
#: A march's rounding hides a response that is below this share of h(x, 0).
ROUNDING = 1e-7
#: A coarse solution's H may also miss h(0,1) by this many times its own estimated error.
OWN_ERRORS = 10.0


class History:
    """h(x, t) of one solution."""

    @ignoring_float_errors()
    def __init__(self, Lambda: float, solution: Solution, refinement: float = 1) -> None:
        problem = solution.problem
        #: The problem with h(x,0) as this path has it, which differs only for a rough start.
        self._fixed = replace(problem, initial=solution.start) if problem.is_rough else problem
        #: The most of the response that may be left at the mesh's ends, and dropped past them.
        self._negligible = GOAL * abs(solution.delta_H) + ROUNDING
        if not problem.is_parabolic and isinstance(solution, FrameSolution):
            self._response = _converged_response(Lambda, self._fixed, solution, refinement)
        else:
            mesh = CentralMesh(Lambda, problem, solution.start, refinement)
            self._response = Response(Lambda, solution, mesh)
        if not self._response.is_finite:
            raise ConvergenceError(f"the history at Lambda = {Lambda:g} did not converge")

    def height(self, x: Array, t: Array) -> Array:
        """h at points x and t of one shape."""
        response, mesh = np.where(t > 0, self._response(x, t), 0), self._response.mesh
        covered = abs(mesh.offset(x, t)) <= mesh.reach
        lost = x[~covered & (abs(response) > self._negligible)]
        if lost.size and not self._fixed.is_parabolic:
            raise ConvergenceError(
                f"h is not known as far out as x = {lost[np.argmin(abs(lost))]:g}: this start is "
                "so steep that the noise is felt beyond the history's mesh"
            )
        return self._fixed.noise_free(x, t) + np.where(covered, response, 0)


def _converged_response(
    Lambda: float, problem: Problem, solution: FrameSolution, refinement: float
) -> Response:
    """Refine the fitted mesh until two agree everywhere, and h(0,1) is the solver's H."""
    grading = Grading(Lambda, problem, solution.centre)
    offsets = grading.offsets[abs(grading.offsets) <= REACH]
    x, t = np.broadcast_arrays(offsets + solution.centre * (1 - CHECKED), CHECKED)
    scale = abs(solution.delta_H) + ROUNDING * (1 + abs(problem.initial.height(x)))
    gap, before = math.inf, np.full(x.shape, np.inf)
    for level in LEVELS:
        if gap <= GOAL or grading.size(level) > MOST_POINTS:
            break
        response = Response(Lambda, solution, FittedMesh(grading, level * refinement))
        values = response(x, t) if response.is_finite else np.full(x.shape, np.inf)
        gap, before = np.nan_to_num(abs(values - before) / scale, nan=np.inf).max(), values
    if gap <= WORST:
        end = np.zeros(1), np.ones(1)
        delta_H = (problem.noise_free(*end) - solution.free_H + response(*end)).item()
        gap = abs(delta_H - solution.delta_H) / scale.min() - OWN_ERRORS * solution.floor
    if not gap <= WORST:
        why = f"is in doubt by {gap:.0e} of H" if gap < 1 else "did not settle"
        raise ConvergenceError(
            f"the history at Lambda = {Lambda:g} {why}: the start is too steep or too rough for "
            "the finest mesh. H, S and rho do not depend on that mesh"
        )
    return response
