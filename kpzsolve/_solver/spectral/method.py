"""From a coarse seed to the grid that was asked for, and the error of a ladder of grids."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Problem
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.frame import clock_at
from kpzsolve._solver.method import Estimate, Method, relative_gap, row_batches
from kpzsolve._solver.spectral.background import SpectralBackground
from kpzsolve._solver.spectral.equations import Equations, Fields
from kpzsolve._solver.spectral.grid import STAGES
from kpzsolve._solver.spectral.newton import CONVERGED, newton
from kpzsolve.arrays import Array

#: Each rung costs about twice the last, and gains about a digit.
LADDER = (10, 13, 17, 22, 28, 36, 44, 54, 66, 80, 96)
#: A seed need only bring Newton within reach of one factorisation on the fine grid.
SEED_TOLERANCE = 1e-4
#: Errors change sign, so two rungs can agree by chance. The gap before theirs counts by this share.
CHANCE = 1 / 10
SAFETY = 2.0
#: The range of Lambda in which a study's error bars reach 1e-9, by its finest grid.
STUDY_REACH = {36: (-1, 1), 44: (-20, 1e3), 54: (-3e4, 1e6), 66: (-3e4, 1e7)}
#: A parabola younger than this has a tip far thinner than a large cloud, and needs finer grids.
NARROW = 1.0
NARROW_STUDY_REACH = STUDY_REACH | {
    54: (-3e4, 3e3),
    66: (-3e4, 2e4),
    80: (-3e4, 2e5),
    96: (-3e4, 1e7),
}
#: The nodes of ever finer backgrounds, and how many times finer their steps are: between the
#: nodes in time, q and p have half the digits of H and S. The first is seeded from a coarser grid.
BACKGROUNDS, BACKGROUND_SEED = ((34, 1.0), (42, 1.3), (52, 1.7), (64, 2.2)), 22
#: For scheduling: the seconds that set a solve up, and those for each element times nodes³.
SETUP_SECONDS, BLOCK_SECONDS = 0.02, 6e-8
#: Time elements for each node, at most: at small Lambda, and for each decade below and above zero.
ELEMENTS, ELEMENTS_BELOW, ELEMENTS_ABOVE = 0.36, 0.08, 0.02


class SpectralSolution:
    """The converged fields on one grid."""

    order_parameter = math.nan

    def __init__(
        self,
        problem: Problem,
        equations: Equations,
        fields: Fields,
        iterations: int,
        residual: float,
    ) -> None:
        self.problem, self.start = problem, problem.initial
        self.iterations, self.residual = iterations, residual
        self.equations, self.fields = equations, fields
        self.delta_H, self.S = equations.delta_H(fields), equations.action(fields)
        self.resolution = equations.space.y.size

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        Lambda, space = self.equations.Lambda, self.equations.space
        clock, rest = clock_at(self.equations.frame, t, tau)
        X = self.equations.frame.at(clock, rest).X[:, None]
        y, density = x / X, np.empty(x.shape)
        for rows in row_batches(t.size, self.fields.q[0].size):
            q, p = space.evaluate(
                np.stack(self.equations.fields_at(self.fields, clock[rows])), y[rows]
            )
            density[rows] = p * q
        return Lambda * np.maximum(density, 0) / X

    def guess_for(self, finer: Equations) -> Fields:
        """These fields on another grid, for the same Lambda."""
        q, p = self.equations.fields_at(self.fields, finer.time.clock)
        return finer.complete(*(self.equations.space.transfer(f, finer.space) for f in (q, p)))


class Spectral(Method[SpectralSolution]):
    """The resolution is the number of nodes in y; the time elements follow from it."""

    name = "spectral"
    tightest_rtol = 1e-12
    resolutions = (8, 160)
    error_rule = ErrorRule(residual=CONVERGED)

    def takes(self, problem: Problem) -> bool:
        return problem.is_parabolic

    def reach(self, problem: Problem) -> tuple[float, float]:
        return -3e4, 1e7

    def default_rtol(self, Lambda: float, problem: Problem) -> float:
        return 1e-9

    def ladder(self, Lambda: float) -> Sequence[int]:
        """Coarser grids than these do not see the edge of a large cloud."""
        coarsest = 22 if Lambda > 2e5 else 17 if Lambda > 1e4 else 0
        return [nodes for nodes in LADDER if nodes >= coarsest]

    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        narrow = any(0 < problem.age < NARROW for problem in problems)
        reaches = NARROW_STUDY_REACH if narrow else STUDY_REACH
        finest = next(n for n, (least, most) in reaches.items() if least <= low and high <= most)
        coarsest = 36 if high > 1e6 else 22  # Coarser grids may not converge.
        return [nodes for nodes in LADDER if coarsest <= nodes <= finest]

    def solve(
        self,
        Lambda: float,
        problem: Problem,
        resolution: int,
        coarser: SpectralSolution | None = None,
    ) -> SpectralSolution:
        equations = Equations(Lambda, problem.age, resolution)
        if coarser:
            with suppress(ConvergenceError):
                return SpectralSolution(
                    problem, equations, *newton(equations, coarser.guess_for(equations))
                )
        seeds = [nodes for nodes in self.ladder(Lambda) if 17 <= nodes <= resolution / 1.3]
        for nodes in seeds[:3]:
            with suppress(ConvergenceError):
                rough = Equations(Lambda, problem.age, nodes)
                seed = SpectralSolution(
                    problem, rough, *newton(rough, rough.first_guess(), SEED_TOLERANCE)
                )
                return SpectralSolution(
                    problem, equations, *newton(equations, seed.guess_for(equations))
                )
        return SpectralSolution(problem, equations, *newton(equations, equations.first_guess()))

    def estimate(self, solutions: Sequence[SpectralSolution]) -> Estimate:
        """The finest grid's values. Each grid is also wider, so the gaps include the cut-off."""
        finest = solutions[-1]
        error = math.inf
        if len(solutions) >= 3:
            values = [np.array([solution.delta_H, solution.S]) for solution in solutions[-3:]]
            before, last = (relative_gap(fine, coarse) for coarse, fine in pairwise(values))
            rounding = finest.resolution**2 * np.finfo(float).eps + finest.residual
            error = float(SAFETY * (last + CHANCE * before) + rounding)
        return Estimate(finest.delta_H, finest.S, math.nan, error)

    def backgrounds(self, Lambda: float, problem: Problem) -> Iterator[SpectralBackground]:
        solution = self.solve(Lambda, problem, BACKGROUND_SEED)
        for nodes, finer in BACKGROUNDS:
            equations = Equations(Lambda, problem.age, nodes, finer)
            found = newton(equations, solution.guess_for(equations))
            solution = SpectralSolution(problem, equations, *found)
            yield SpectralBackground(problem, equations, solution.fields)

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        return SETUP_SECONDS + BLOCK_SECONDS * _elements(Lambda, resolution) * resolution**3

    def memory(self, Lambda: float, resolution: int) -> float:
        return 10 * _elements(Lambda, resolution) * (2 * STAGES * resolution) ** 2


def _elements(Lambda: float, nodes: int) -> float:
    """An upper bound on the number of time elements, without building the frame."""
    per_decade = ELEMENTS_BELOW if Lambda < 0 else ELEMENTS_ABOVE
    return nodes * (ELEMENTS + per_decade * math.log10(1 + abs(Lambda)))
