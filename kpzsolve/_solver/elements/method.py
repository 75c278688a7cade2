"""Follow the competing minima up a ladder of degrees, and judge the ladder's error."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import STEP
from kpzsolve._solver.elements.background import ElementBackground
from kpzsolve._solver.elements.equations import Budget
from kpzsolve._solver.elements.minimum import Minimum, minimise, stages_of, tolerance_of
from kpzsolve._solver.elements.search import distinct, minima
from kpzsolve._solver.elements.solution import ElementSolution
from kpzsolve._solver.elements.sweeps import factor_bytes
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Estimate, Method, relative_gap

#: Each rung costs about twice the last, and gains a digit and a half.
LADDER = (4, 6, 8, 10, 12, 14, 16)
#: Errors change sign, so two rungs can agree by chance. The gap before theirs counts by this share.
CHANCE = 1 / 100
SAFETY = 2.0
#: A minimum is out of the race once it trails by this many times the tolerance of its grid.
LEAD = 300.0
#: The seconds of work after which a solve gives up: as it refines, and on a grid that was named.
PATIENCE, PATIENCE_ON_ONE_GRID = 22.0, 300.0
#: Above this Lambda the first of these grows as √Lambda, since clouds far apart need finer meshes.
LONGER_ABOVE = 200.0
#: For scheduling, from ``benchmarks/starts.py``: the seconds that set a mild solve up, and those
#: for each degree⁴.
SETUP_SECONDS, DEGREE_SECONDS = 0.02, 7e-6


class SpectralElements(Method[ElementSolution]):
    """The resolution is the polynomials' degree in y. The mesh is refined to suit it."""

    name = "spectral-elements"
    tightest_rtol = 1e-10
    resolutions = (LADDER[0], LADDER[-1])
    error_rule = ErrorRule(tolerance=tolerance_of)

    def takes(self, problem: Problem) -> bool:
        return problem.is_height_on_line and problem.age != 0

    def reach(self, problem: Problem) -> tuple[float, float]:
        return -200, 1000 if problem.is_rough else 2000

    def default_rtol(self, Lambda: float, problem: Problem) -> float:
        """Nothing is gained by going far below what a table or a noisy function leaves in doubt."""
        low, high = problem.span(Lambda)
        breaks = problem.landscape.survey.breaks
        # A span ends at the last point of the scan before a wall.
        breaks = breaks[(low - 2 * STEP <= breaks) & (breaks <= high + 2 * STEP)]
        with ignoring_float_errors():
            steps = abs(
                problem.initial.height(breaks + 1e-7) - problem.initial.height(breaks - 1e-7)
            )
        rtol = (
            1e-6 if not np.all(steps < 1e-4) else 1e-7 if breaks.size or problem.is_rough else 1e-8
        )
        return max(rtol, min(problem.height_error(Lambda) / max(abs(Lambda), 1) / 100, 1e-5))

    def ladder(self, Lambda: float) -> Sequence[int]:
        return LADDER

    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        return LADDER[1:5]

    def solve(
        self,
        Lambda: float,
        problem: Problem,
        resolution: int,
        coarser: ElementSolution | None = None,
    ) -> ElementSolution:
        """A coarser solution also hands on what is left of its budget."""
        patience = PATIENCE * math.sqrt(max(Lambda / LONGER_ABOVE, 1))
        budget = Budget(patience if resolution == LADDER[0] else PATIENCE_ON_ONE_GRID)
        try:
            with ignoring_float_errors():  # A trial step may overflow; the iteration backs off.
                solution = coarser or ElementSolution(minima(Lambda, problem, LADDER[0], budget))
                for degree in (*(d for d in LADDER if d < resolution), resolution):
                    if degree > solution.resolution:
                        solution = _refined(solution, degree)
        except ConvergenceError as error:
            message = f"at Lambda = {Lambda:g} and resolution {resolution}, {error}"
            raise ConvergenceError(message, error.iterations, error.residual) from None
        best = solution.best
        x = best.setting.x(best.equations.space.y)
        problem.initial.check_covers(x, abs(best.density[0]))
        return solution

    def estimate(self, solutions: Sequence[ElementSolution]) -> Estimate:
        """The finest grid's values. Each grid is also wider, so the gaps include the cut-off."""
        finest, error = solutions[-1], math.inf
        if len(solutions) >= 3:
            values = [np.array([solution.delta_H, solution.S]) for solution in solutions[-3:]]
            before, last = (relative_gap(fine, coarse) for coarse, fine in pairwise(values))
            error = SAFETY * (last + CHANCE * before) + finest.floor + finest.residual
            error = max([error, *(_gap_if_tied(finest.best, m, error) for m in finest.racing[1:])])
        return Estimate(finest.delta_H, finest.S, finest.order_parameter, error)

    def backgrounds(self, Lambda: float, problem: Problem) -> Iterator[ElementBackground]:
        """All are of one minimum, since a grid that is placed for the first must suit the rest.

        Rounding alone decides which of two mirror images is the lower on each degree.
        """
        solution = None
        for degree in LADDER[2:-1]:
            finer = self.solve(Lambda, problem, degree, solution)
            solution = finer if solution is None else _led_by(finer, solution.best.foot)
            yield ElementBackground(solution)

    def last_chance(self, Lambda: float) -> float:
        return LADDER[0]

    def advice(self, solutions: Sequence[ElementSolution]) -> str:
        if len(solutions) >= 3:
            tied = len(solutions[-1].racing) > 1
            return "two minima are tied here, so move Lambda a little" if tied else ""
        reached = ""
        if len(solutions) == 2:
            gap = relative_gap(*(np.array([one.delta_H, one.S]) for one in solutions))
            reached = f"resolutions {LADDER[0]} and {LADDER[1]} differ by {gap:.1e}; "
        return (
            f"{reached}try a smoother start or a smaller |Lambda|, or name a resolution from "
            f'{LADDER[1]} up with method="{self.name}", which may work for minutes'
        )

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        mild = SETUP_SECONDS + DEGREE_SECONDS * resolution**4
        return mild * (1 + abs(Lambda) ** 0.5 / (2 if Lambda < 0 else 4))

    def memory(self, Lambda: float, resolution: int) -> float:
        return factor_bytes(25, stages_of(resolution), 40 * resolution, resolution)


def _refined(solution: ElementSolution, degree: int) -> ElementSolution:
    best = solution.best
    lead = LEAD * tolerance_of(solution.resolution) * abs(best.objective)
    racing = [one for one in solution.racing if one.objective <= best.objective + lead]
    beaten = [*solution.racing[len(racing) :], *solution.beaten]
    finer = [minimise(one.setting, degree, one.equations.budget, one) for one in racing]
    return ElementSolution(distinct(finer), beaten)


def _led_by(solution: ElementSolution, foot: float) -> ElementSolution:
    """The same minima, with the one that sets out nearest to ``foot`` as the best."""
    first = min(solution.racing, key=lambda minimum: abs(minimum.foot - foot))
    others = [minimum for minimum in solution.racing if minimum is not first]
    return ElementSolution([first, *others], solution.beaten) if others else solution


def _gap_if_tied(best: Minimum, rival: Minimum, error: float) -> float:
    """If the grid cannot tell which of two paths is the better, either's H and S may be right."""
    if rival.objective - best.objective > error * abs(best.objective):
        return 0.0
    return relative_gap(np.array([best.delta_H, best.S]), np.array([rival.delta_H, rival.S]))
