"""The height on the whole line: the noise-free height, plus the response to a known rho.

H and S depend only on where rho lives, so the solvers look no further. The Hopf regions and the
travelling fronts lie outside it, and take one more march. A path that stays near x = 0 has a mesh
that is known to suit it. Any other has a fitted mesh, which is refined until the height settles.
"""

import math

import numpy as np

from kpzsolve._history.fitted import FittedMesh, Plan
from kpzsolve._history.gain import Gain
from kpzsolve._history.mesh import Mesh
from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Problem
from kpzsolve._solver.method import Solution, Travelling
from kpzsolve.arrays import Array

#: The refinements of a fitted mesh, and the most nodes times steps that one may have.
LEVELS, MOST_POINTS = (0.7, 1, 1.5, 2.2, 3.3, 5), 5e6
#: Two meshes should agree to the first share of H - H(0), and must agree to the second.
GOAL, WORST = 1e-4, 1e-3
#: The times at which they are compared.
CHECKED = np.array([0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1])[:, None]
#: A march's rounding hides a response that is below this share of h(x, 0).
FAINTEST = 1e-7
#: A coarse solution's H may also miss h(0,1) by this many times its own estimated error.
OWN_ERRORS = 10.0


class History:
    """h(x, t) of one solution."""

    def __init__(
        self, Lambda: float, problem: Problem, solution: Solution, refinement: float = 1
    ) -> None:
        self._start = solution.start
        #: The most of the response that may be left at the mesh's ends, and dropped past them.
        self._negligible = (
            math.inf if problem.is_parabolic else GOAL * abs(solution.delta_H) + FAINTEST
        )
        with np.errstate(all="ignore"):
            if not problem.is_parabolic and isinstance(solution, Travelling):
                self._gain = _settled(Lambda, solution, refinement)
            else:
                self._gain = Gain(Lambda, solution, Mesh(Lambda, problem, refinement))
        if not self._gain.finite:
            raise ConvergenceError(f"the history at Lambda = {Lambda:g} did not converge")

    def height(self, x: Array, t: Array) -> Array:
        response = np.where(t > 0, -2 * self._gain(x, t), 0)
        covered = self._gain.mesh.covers(x, t)
        if (lost := x[~covered & (abs(response) > self._negligible)]).size:
            raise ConvergenceError(
                f"h is not known as far out as x = {lost[np.argmin(abs(lost))]:g}: this start is "
                "so steep that the noise is felt beyond the history's mesh"
            )
        return self._start.noise_free(x, t) + np.where(covered, response, 0)


def _settled(Lambda: float, solution: Travelling, refinement: float) -> Gain:
    """Refine the mesh until two agree everywhere, and h(0,1) is the solver's H."""
    start, plan = solution.start, Plan(Lambda, solution.start, solution.centre)
    x, t = np.broadcast_arrays(plan.probes + plan.centre * (1 - CHECKED), CHECKED)
    scale = abs(solution.delta_H) + FAINTEST * (1 + abs(start.height(x)))
    gap, before = math.inf, np.full(x.shape, np.inf)
    for level in LEVELS:
        if plan.size(level) > MOST_POINTS:
            break
        gain = Gain(Lambda, solution, FittedMesh(plan, level * refinement))
        response = -2 * gain(x, t) if gain.finite else np.full(x.shape, np.inf)
        gap, before = np.nan_to_num(abs(response - before) / scale, nan=np.inf).max(), response
        if gap <= GOAL:
            break
    if gap <= WORST:
        delta_H = start.noise_free_H() - solution.free_H - 2 * gain(np.zeros(1), np.ones(1)).item()
        gap = abs(delta_H - solution.delta_H) / scale.min() - OWN_ERRORS * solution.floor
    if not gap <= WORST:
        why = f"is in doubt by {gap:.0e} of H" if gap < 1 else "did not settle"
        raise ConvergenceError(
            f"the history at Lambda = {Lambda:g} {why}: the start is too steep or too rough for "
            "the finest mesh. H, S and rho do not depend on that mesh"
        )
    return gain
