"""The least action on one grid, and Richardson's extrapolation of a ladder of grids."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.chernykh.action import Action
from kpzsolve._solver.chernykh.descent import minimise
from kpzsolve._solver.costs import Costs
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Estimate, Method, gap_between, on_one_grid
from kpzsolve._solver.solution import Solution
from kpzsolve.arrays import Array

LADDER = (24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536)
#: The change in rho that ends the iteration: far below any grid's error.
TOLERANCE = 1e-9
#: The movement of the extrapolated limit along the ladder counts so many times in the error.
SAFETY = 4.0
#: The error from the grid's ends, for each unit of rho/Lambda that reaches them.
CUT_OFF = 4.0
#: The estimated error falls as the fourth power of the spacing. It is erratic below the first of
#: these resolutions, and may still fall faster, by luck, up to the second.
ERRATIC, STEADY = 256, 768
#: An order parameter below this cannot be told from zero, given the tolerance.
UNBROKEN = 1e-2
#: The range of Lambda in which a study's error bars reach 1e-5 on half the usual finest grid.
MILD = -4, 30
#: The seconds that a sweep takes for each step and for each cell in it, and the bytes of a cell.
STEP_SECONDS, CELL_SECONDS, CELL_BYTES = 1e-5, 7e-8, 640


class GridSolution(Solution):
    """The minimum that one first guess led to."""

    def __init__(self, action: Action, guess: Array) -> None:
        z, self.iterations, self.residual = minimise(action, guess, TOLERANCE)
        response = action.respond(z)
        assert response is not None
        grid, problem = action.grid, action.problem
        self.delta_H, self.S = action.delta_H(z, response), float(action.Lambda**2 * (z @ z) / 2)
        self.resolution = grid.dt.size
        rounding = float(np.finfo(float).eps / grid.gaps.min())
        cut_off = float(abs(response.to_noise[:, [-1] if grid.half else [0, -1]]).max())
        # A ladder does not show the cut-off, since its grids are all as wide.
        self.floor = 5 * TOLERANCE + rounding + CUT_OFF * cut_off
        self.start_weights = response.to_start
        self.Lambda, self.problem = action.Lambda, problem
        self._grid, self._rho = grid, action.rho(z)
        if problem.is_rough:
            x, h = grid.x, action.roughness(z)
            if grid.half:
                x, h = np.append(-x[:0:-1], x), np.append(h[:0:-1], h)
            self._roughness = partial[Any](np.interp, xp=x, fp=h), x
            self.order_parameter = float(abs(h[-1] - h[0]))

    @cached_property
    def even(self) -> "GridSolution":
        """The best mirror-symmetric path on this grid."""
        if not self.order_parameter > 0:
            return self
        action = Action(self.Lambda, self.problem, self.resolution, even=True)
        return GridSolution(action, action.first_guesses()[0])

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        """Linear in x and in ln(t/tau), in which the steps' ends are nearly evenly spaced."""
        grid, steps = self._grid, np.arange(self.resolution)
        with np.errstate(divide="ignore"):
            step = np.interp(np.log(t / tau), np.log(grid.t / grid.tau), steps)
        rho = RegularGridInterpolator((steps, grid.x), self._rho, bounds_error=False, fill_value=0)
        return rho((step[:, None], abs(x) if grid.half else x))


class GridCosts(Costs):
    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        finest = 384 if MILD[0] <= low and high <= MILD[1] else 768
        return [steps for steps in LADDER if max(_fewest_steps(high), 96) <= steps <= finest]

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        sweeps = 10 + 6 * abs(Lambda) ** 0.4
        cells = resolution * (2 - problem.symmetric(Lambda))
        return sweeps * resolution * (STEP_SECONDS + CELL_SECONDS * cells)

    def memory(self, Lambda: float, resolution: int) -> float:
        return CELL_BYTES * resolution**2


class ChernykhStepanov(GridCosts, Method[GridSolution]):
    """The resolution is the number of time steps, and of cells on each side of x = 0."""

    name = "chernykh-stepanov"
    tightest_rtol = 1e-7
    resolutions = (8, 2048)
    error_rule = ErrorRule(order=2, iteration_error=5 * TOLERANCE, least_order_parameter=UNBROKEN)

    def takes(self, problem: Problem) -> bool:
        return problem.is_classic

    def posed(self, initial: Initial) -> Initial:
        """Stored cells of a table were solved on one spline, and new ones must match them."""
        return initial.plainly_joined()

    def reach(self, problem: Problem) -> tuple[float, float]:
        """A soliton that travels needs a finer grid than one that stands at x = 0."""
        return (-200 if problem.symmetric(-1) else -30), (500 if problem.is_rough else 2000)

    def default_rtol(self, Lambda: float, problem: Problem) -> float:
        travels = not problem.symmetric(Lambda)
        if Lambda > 1000 or (travels and Lambda < -25):
            return 1e-3
        return 1e-4 if Lambda > 200 or (travels and Lambda < -15) else 1e-5

    def ladder(self, Lambda: float) -> Sequence[int]:
        return [steps for steps in LADDER if steps >= _fewest_steps(Lambda)]

    def solve(
        self, Lambda: float, problem: Problem, resolution: int, coarser: GridSolution | None = None
    ) -> GridSolution:
        action = Action(Lambda, problem, resolution)
        with on_one_grid(Lambda, resolution):
            minima = [GridSolution(action, guess) for guess in action.first_guesses()]
        least = min(minima, key=lambda path: path.S - Lambda * path.delta_H)
        problem.initial.check_covers(action.grid.x, least.start_weights)
        return least

    def estimate(self, solutions: Sequence[GridSolution]) -> Estimate:
        """Remove the errors of order 2 and 3, and see how that limit moves along the ladder."""
        finest = solutions[-1]
        if len(solutions) < 5:
            return Estimate(finest.delta_H, finest.S, finest.order_parameter, math.inf)
        if finest.order_parameter < UNBROKEN or _limit(solutions[-3:]).squared_order < 0:
            # The coarser grids may have broken the symmetry, but the continuum has not.
            solutions = [solution.even for solution in solutions[-5:]]
        last, before, earlier = (_limit(solutions[: len(solutions) - k][-3:]) for k in range(3))
        moved = max(gap_between(last, before), gap_between(last, earlier) / 2)
        error = SAFETY * moved + finest.floor
        return Estimate(last.delta_H, last.S, math.sqrt(last.squared_order), error)

    def last_chance(self, Lambda: float) -> float:
        return max(192, 2 * _fewest_steps(Lambda))

    def least_error(self, error: float, resolution: int) -> float:
        if resolution < ERRATIC:
            return 0.0
        return error * (resolution / LADDER[-1]) ** 4 * min(resolution / STEADY, 1) ** 2


class _Limit(NamedTuple):
    delta_H: float
    S: float
    #: The square of the order parameter, which unlike that is smooth in the spacing.
    squared_order: float


def _limit(three: Sequence[GridSolution]) -> _Limit:
    """Richardson's extrapolation of three grids to zero spacing."""
    spacing = np.array([[three[0].resolution / solution.resolution] for solution in three])
    weights = np.linalg.inv(spacing ** np.array([0, 2, 3]))[0]
    return _Limit(*(weights @ [(s.delta_H, s.S, s.order_parameter**2) for s in three]).tolist())


def _fewest_steps(Lambda: float) -> float:
    """Coarser grids do not resolve the collapse of a large cloud."""
    return max(Lambda, 0) ** (2 / 3)
