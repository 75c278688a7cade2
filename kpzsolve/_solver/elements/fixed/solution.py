"""The minima at one degree, how they are refined to the next, and the error of that ladder."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from kpzsolve._solver.elements.fixed.minimum import Minimum
from kpzsolve._solver.elements.fixed.newton import Goal
from kpzsolve._solver.elements.fixed.rivals import distinct, orbit_length, rivals_of, soft_mode_of
from kpzsolve._solver.elements.minimum import tolerance_of
from kpzsolve._solver.elements.solution import LADDER, NAMED_GRID_SECONDS, RULED_OUT_GAP
from kpzsolve._solver.solution import Background, Rivals, SoftMode
from kpzsolve.arrays import Array

#: Each degree is about 30 times more accurate than the last. So the finest's error is below these
#: shares of the last gap and of the one before it, plus this many times its elements' own estimate.
LAST_GAP, EARLIER_GAP, OWN_ESTIMATE = 0.5, 0.01, 2.0


class FixedSolution(Background):
    """The path is the first of the ``candidates``, the minima that may yet be the least.

    The minima that a coarser grid has ``ruled_out`` stay on that grid.
    """

    def __init__(self, candidates: Sequence[Minimum], ruled_out: Sequence[Minimum] = ()) -> None:
        self.candidates, self.ruled_out, self.best = candidates, ruled_out, (best := candidates[0])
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
        ruled_out = [*lower.candidates[len(kept) :], *lower.ruled_out]
        return type(self)(distinct([one.refined(degree) for one in kept]), ruled_out)

    def backgrounds(self) -> Iterator[Self]:
        """One is enough, since whatever uses it solves the path again on grids of its own."""
        self.grid.budget.left = NAMED_GRID_SECONDS
        yield self._background

    def continued(self, Lambda: float) -> Self:
        """If it ``is_held``, H - H(0) is changed by the share that Lambda would be."""
        held = Goal(self.delta_H * Lambda / self.Lambda, is_height=True) if self.is_held else None
        return type(self)([self.best.continued(held or Goal(Lambda))])

    @property
    def is_held(self) -> bool:
        """Whether it was found at a given H, and may be no minimum of S - Lambda H."""
        return self.best.goal.is_height and self.problem.may_have_rivals(self.Lambda)

    @cached_property
    def rivals(self) -> Rivals:
        return rivals_of(self.best, self._others, slides=self.zero_modes > 0)

    @cached_property
    def orbit_length(self) -> float:
        """How far the path can slide round a ring before it recurs, or 0 if it cannot."""
        return orbit_length(self.best)

    @property
    def zero_modes(self) -> int:
        return int(self.orbit_length > 0)

    def soft_mode(self) -> SoftMode | None:
        return soft_mode_of(self.best, slides=self.zero_modes > 0)

    def other_minima(self, within: float) -> list[Self]:
        near = (one for one in self._others if one.objective - self.best.objective < within)
        return [type(self)([one]).refined(self.resolution) for one in near]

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

    @property
    def _others(self) -> list[Minimum]:
        return [*self.candidates[1:], *self.ruled_out]

    @cached_property
    def _background(self) -> Self:
        return self.refined(LADDER[2])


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
