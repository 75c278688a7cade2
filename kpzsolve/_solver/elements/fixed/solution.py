"""The minima at one degree, how they are refined to the next, and the error of that ladder."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from kpzsolve._solver.elements.fixed.minimum import Minimum
from kpzsolve._solver.elements.fixed.search import distinct
from kpzsolve._solver.elements.minimum import tolerance_of
from kpzsolve._solver.elements.solution import LADDER, RULED_OUT_GAP
from kpzsolve._solver.solution import Solution
from kpzsolve.arrays import Array

#: Each degree is about 30 times more accurate than the last. So the finest's error is below these
#: shares of the last gap and of the one before it, plus this many times its elements' own estimate.
LAST_GAP, EARLIER_GAP, OWN_ESTIMATE = 0.5, 0.01, 2.0


class FixedSolution(Solution):
    """The path is the first of the ``candidates``, the minima that may yet be the least."""

    def __init__(self, candidates: Sequence[Minimum]) -> None:
        self.candidates, self.best = candidates, (best := candidates[0])
        self.grid = best.response.grid
        self.Lambda, self.problem, self.resolution = (
            best.Lambda,
            self.grid.problem,
            self.grid.degree,
        )
        self.delta_H, self.S, self.floor = best.delta_H, best.S, best.error
        self.iterations, self.residual = best.iterations, best.residual
        if self.problem.is_rough:
            self._roughness = self.added_height, self.grid.space.edges

    def refined(self, degree: int) -> Self:
        """The same minima at this degree, by way of the ladder's degrees below it."""
        if degree <= self.resolution:
            return self
        lower = self.refined(max(n for n in LADDER if n < degree))
        gap = RULED_OUT_GAP * tolerance_of(lower.resolution) * abs(lower.best.objective)
        kept = [one for one in lower.candidates if one.objective <= lower.best.objective + gap]
        return type(self)(distinct([one.refined(degree) for one in kept]))

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        grid, rho = self.grid, self.best.response.rho
        x, density = self.problem.domain.wrap(x), np.zeros(x.shape)
        batch = max(2**19 // (rho.shape[1] * grid.t.shape[1] + x.shape[1] * (grid.degree + 1)), 1)
        for rows in (slice(first, first + batch) for first in range(0, t.size, batch)):
            values = np.where(t[rows, None] > 0, grid.in_time(grid.staged(rho), t[rows]), rho[0])
            density[rows] = grid.space.evaluate_long_rows(values, x[rows])
        return density * (t <= grid.mesh.t.edges[-1])[:, None]

    def added_height(self, x: Array) -> Array:
        """What the path adds to a rough h(x,0). Past the ends of the mesh it is level."""
        inside = np.clip(self.problem.domain.wrap(x), *self.grid.x[[0, -1]]).ravel()
        h = self.grid.roughness(self.best.response.rho[0])
        return (self.grid.interpolation(inside) @ h).reshape(np.shape(x))


def ladder_error(solutions: Sequence[FixedSolution]) -> float:
    """The relative error of the last of these. It is infinite if there are too few to tell.

    If the grid cannot tell which of two minima is lower, either's values may be right.
    """
    if len(solutions) < 3:
        return math.inf
    before, last = (_gap(fine.best, coarse.best) for coarse, fine in pairwise(solutions[-3:]))
    best, *others = solutions[-1].candidates
    error = LAST_GAP * last + EARLIER_GAP * before + OWN_ESTIMATE * best.error + best.residual
    tied = (one for one in others if one.objective - best.objective <= error * abs(best.objective))
    return max([error, *(_gap(best, one) for one in tied)])


def _gap(one: Minimum, other: Minimum) -> float:
    """The greatest relative difference in Lambda, H - H(0) or S."""
    a, b = np.array([(minimum.Lambda, minimum.delta_H, minimum.S) for minimum in (one, other)])
    return float(np.max(abs(a - b) / np.maximum(abs(a), np.finfo(float).tiny)))
