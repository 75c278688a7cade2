"""The least action on one grid, and Richardson's extrapolation of a ladder of grids."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.chernykh.action import Action
from kpzsolve._solver.chernykh.descent import minimise
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Estimate, Method, relative_gap
from kpzsolve.arrays import Array

LADDER = (24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536)
#: The change in rho that ends the iteration: far below any grid's error.
TOLERANCE = 1e-9
SAFETY = 4.0
#: The error from the grid's ends, for each unit of rho/Lambda that reaches them.
CUT_OFF = 4.0
#: The estimated error falls as the fourth power of the spacing. It is erratic below the first of
#: these resolutions, and may still fall faster, by luck, up to the second.
ERRATIC, STEADY = 256, 768
#: An order parameter below this is what the tolerance leaves of zero.
UNBROKEN = 1e-2
#: The range of Lambda in which a study's error bars reach 1e-5 on half the usual finest grid.
MILD = -4, 30
#: For scheduling: the seconds of a sweep for each step, and for each cell in it; a cell's bytes.
STEP_SECONDS, CELL_SECONDS, CELL_BYTES = 1e-5, 7e-8, 640


@dataclass(frozen=True, eq=False)
class _Roughened(Initial):
    """A rough start in the shape that one path gave it."""

    smooth: Initial
    x: Array
    roughness: Array

    def height(self, x: Array) -> Array:
        return self.smooth.height(x) + np.interp(x, self.x, self.roughness)

    def knots(self) -> Array:
        return self.x


class GridSolution:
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
        #: The relative error that a ladder does not show, since its grids are all as wide.
        self.floor = 5 * TOLERANCE + rounding + CUT_OFF * cut_off
        self.start_weights = response.to_start
        self._Lambda, self.problem = action.Lambda, problem
        self._grid, self._rho = grid, action.rho(z)
        self.start, self.order_parameter = problem.initial, math.nan
        if problem.is_rough:
            x, h = grid.x, action.roughness(z)
            if grid.half:
                x, h = np.append(-x[:0:-1], x), np.append(h[:0:-1], h)
            self.start = _Roughened(problem.initial, x, h)
            self.order_parameter = float(abs(h[-1] - h[0]))

    @cached_property
    def even(self) -> "GridSolution":
        """The best mirror-symmetric path on this grid."""
        if not self.order_parameter > 0:
            return self
        action = Action(self._Lambda, self.problem, self.resolution, even=True)
        return GridSolution(action, action.first_guesses()[0])

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        """Linear in x and in ln(t/tau), in which the steps' ends are nearly evenly spaced."""
        grid, last = self._grid, self.resolution - 1
        with np.errstate(divide="ignore"):
            place = np.interp(np.log(t / tau), np.log(grid.t / grid.tau), np.arange(last + 1))
        before = np.minimum(place.astype(int), last - 1)
        share = (place - before)[:, None]
        x = abs(x) if grid.half else x
        cell = np.clip(np.searchsorted(grid.x, x) - 1, 0, grid.x.size - 2)
        across = (x - grid.x[cell]) / (grid.x[cell + 1] - grid.x[cell])
        early, late = (
            (1 - across) * self._rho[step[:, None], cell]
            + across * self._rho[step[:, None], cell + 1]
            for step in (before, before + 1)
        )
        return np.where((across >= 0) & (across <= 1), (1 - share) * early + share * late, 0)


class ChernykhStepanov(Method[GridSolution]):
    """The resolution is the number of time steps, and of cells on each side of x = 0."""

    name = "chernykh-stepanov"
    tightest_rtol = 1e-7
    resolutions = (8, 2048)
    error_rule = ErrorRule(order=2, iteration_error=5 * TOLERANCE, least_order_parameter=UNBROKEN)

    def takes(self, problem: Problem) -> bool:
        return problem.is_height_on_line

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
        return [steps for steps in LADDER if steps >= max(Lambda, 0) ** (2 / 3)]

    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        finest = 384 if MILD[0] <= low and high <= MILD[1] else 768
        return [steps for steps in self.ladder(high) if 96 <= steps <= finest]

    def solve(
        self, Lambda: float, problem: Problem, resolution: int, coarser: GridSolution | None = None
    ) -> GridSolution:
        action = Action(Lambda, problem, resolution)
        try:
            with np.errstate(all="ignore"):  # A trial step may overflow; the descent backs off.
                minima = [GridSolution(action, guess) for guess in action.first_guesses()]
        except ConvergenceError as error:
            message = f"at Lambda = {Lambda:g} and resolution {resolution}, {error}"
            raise ConvergenceError(message, error.iterations, error.residual) from None
        least = min(minima, key=lambda path: path.S - Lambda * path.delta_H)
        problem.initial.check_covers(action.grid.x, least.start_weights)
        return least

    def estimate(self, solutions: Sequence[GridSolution]) -> Estimate:
        """Remove the errors of order 2 and 3, and see how that limit moves along the ladder."""
        finest = solutions[-1]
        if len(solutions) < 5:
            return Estimate(finest.delta_H, finest.S, finest.order_parameter, math.inf)
        if finest.order_parameter < UNBROKEN or _limit(solutions[-3:])[2] < 0:
            # The coarser grids may have broken the symmetry, but the continuum has not.
            solutions = [solution.even for solution in solutions[-5:]]
        last, before, earlier = (_limit(solutions[: len(solutions) - k][-3:]) for k in range(3))
        moved = max(relative_gap(last[:2], before[:2]), relative_gap(last[:2], earlier[:2]) / 2)
        delta_H, S, squared = last.tolist()
        order_parameter = math.sqrt(squared)
        return Estimate(delta_H, S, order_parameter, SAFETY * moved + finest.floor)

    def last_chance(self, Lambda: float) -> float:
        return max(192, 2 * max(Lambda, 0) ** (2 / 3))

    def least_error(self, error: float, resolution: int) -> float:
        if resolution < ERRATIC:
            return 0.0
        return error * (resolution / LADDER[-1]) ** 4 * min(resolution / STEADY, 1) ** 2

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        sweeps = 10 + 6 * abs(Lambda) ** 0.4
        cells = resolution * (2 - problem.symmetric(Lambda))
        return sweeps * resolution * (STEP_SECONDS + CELL_SECONDS * cells)

    def memory(self, Lambda: float, resolution: int) -> float:
        return CELL_BYTES * resolution**2


def _limit(three: Sequence[GridSolution]) -> Array:
    """delta_H, S and the squared order parameter, which is the smooth one, at zero spacing."""
    spacing = np.array([[three[0].resolution / solution.resolution] for solution in three])
    weights = np.linalg.inv(spacing ** np.array([0, 2, 3]))[0]
    return weights @ np.array([(s.delta_H, s.S, s.order_parameter**2) for s in three])
