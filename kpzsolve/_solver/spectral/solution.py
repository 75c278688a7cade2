"""The optimal path on one spectral grid, and how it is found from a nearby one."""

from contextlib import suppress
from functools import lru_cache
from typing import Self

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Problem
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.spectral.equations import Equations, Fields
from kpzsolve._solver.spectral.grid import EARLY
from kpzsolve._solver.spectral.newton import newton
from kpzsolve.arrays import Array

#: The nodes of ever finer grids. Each costs about twice the last, and gains about a digit.
LADDER = (10, 13, 17, 22, 28, 36, 44, 54, 66, 80, 96)
#: The coarsest grid that resolves the edge of the cloud, above each of these values of Lambda.
COARSEST_ABOVE = {1e4: 17, 2e5: 22}
#: A *seed* is a coarse solution that serves as Newton's first guess. It has at least SEED_NODES,
#: and its grid is coarser by at least SEED_RATIO. So many are tried, each to this tolerance.
SEED_NODES, SEED_RATIO, MOST_SEEDS, SEED_TOLERANCE = 17, 1.3, 3, 1e-4
#: The nodes of each background, and how many times finer than usual its time steps are. Between
#: the nodes in time, q and p have only half the digits of H and S. Then the nodes of their seed.
BACKGROUNDS, BACKGROUND_SEED = {34: 1.0, 42: 1.3, 52: 1.7, 64: 2.2}, 22


def ladder(Lambda: float) -> list[int]:
    coarsest = max((nodes for above, nodes in COARSEST_ABOVE.items() if Lambda > above), default=0)
    return [nodes for nodes in LADDER if nodes >= coarsest]


@lru_cache(maxsize=64)
def _seed(Lambda: float, age: float, nodes: int) -> tuple[Equations, Fields]:
    """It is kept, since a study solves each Lambda on several grids."""
    equations = Equations(Lambda, age, nodes)
    return equations, newton(equations, equations.first_guess(), SEED_TOLERANCE)[0]


class SpectralSolution(FrameSolution):
    """The fields to which Newton's method converges on one grid."""

    _background_resolutions = BACKGROUNDS

    def __init__(self, problem: Problem, equations: Equations, guess: Fields) -> None:
        fields, self.iterations, self.residual = newton(equations, guess)
        self.Lambda, self.problem = equations.Lambda, problem
        self._equations, self._fields, self.frame = equations, fields, equations.frame
        self.delta_H, self.S = equations.delta_H(fields), equations.action(fields)
        self.resolution, self._step_size = equations.space.y.size, fields.q[0].size
        self.floor = float(self.resolution**2 * np.finfo(float).eps)
        side = np.append(equations.space.y[1:-1:2], equations.space.reach)
        self.panels = np.concatenate([-side[::-1], [0], side])
        inner = equations.time_grading.inverse(equations.time.edges[1:-1])
        self.steps = np.concatenate([[0], inner, [1]])

    @classmethod
    def solve(
        cls, Lambda: float, problem: Problem, nodes: int, seed: Self | None, finer: float = 1.0
    ) -> Self:
        """Start from ``seed``. If that fails, start afresh: a parabolic start has one path."""
        equations = Equations(Lambda, problem.age, nodes, finer)
        if seed:
            with suppress(ConvergenceError):
                return cls(problem, equations, equations.taken_from(seed._equations, seed._fields))
        seed_grids = [n for n in ladder(Lambda) if SEED_NODES <= n <= nodes / SEED_RATIO]
        for coarse in seed_grids[:MOST_SEEDS]:
            with suppress(ConvergenceError):
                guess = equations.taken_from(*_seed(Lambda, problem.age, coarse))
                return cls(problem, equations, guess)
        return cls(problem, equations, equations.first_guess())

    def at(self, clock: Array, y: Array) -> tuple[Array, Array, Array]:
        equations, basis = self._equations, self._equations.space.basis(y)
        q, p = equations.fields_at(self._fields, clock)
        mu = equations.time.evaluate(self._fields.mu / equations.diffusion[..., 0], clock)
        return q @ basis, p @ basis, mu

    def at_start(self, y: Array) -> tuple[Array, Array]:
        basis = self._equations.space.basis(y)
        return self._equations.start @ basis, EARLY @ self._fields.p[0] @ basis

    def continued(self, Lambda: float) -> Self:
        return self.solve(Lambda, self.problem, self.resolution, self)

    def _pq(self, t: Array, clock: Array, y: Array) -> Array:
        fields = np.stack(self._equations.fields_at(self._fields, clock), axis=1)
        return self._equations.space.evaluate(fields, y).prod(axis=1)

    def _background(self, resolution: int, previous: Self | None) -> Self:
        """The first is seeded from one fixed grid, so that it does not depend on a tight rtol."""
        seed = previous or self._rung(BACKGROUND_SEED)
        if seed.resolution == resolution:
            return seed
        usable = seed if seed.resolution >= SEED_NODES else None
        return self.solve(self.Lambda, self.problem, resolution, usable, BACKGROUNDS[resolution])
