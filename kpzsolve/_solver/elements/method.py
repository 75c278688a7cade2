"""The spectral elements' limits, the error of their ladder of degrees, and what they cost."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from kpzsolve._numerics.errors import failure_prefix
from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import STEP
from kpzsolve._solver.costs import Costs
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.fixed import limits, search
from kpzsolve._solver.elements.fixed.newton import Goal
from kpzsolve._solver.elements.fixed.solution import FixedSolution, ladder_error
from kpzsolve._solver.elements.minimum import stages_of, tolerance_of
from kpzsolve._solver.elements.search import minima
from kpzsolve._solver.elements.solution import LADDER, NAMED_GRID_SECONDS, ElementSolution
from kpzsolve._solver.elements.sweeps import factor_bytes
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Estimate, Method, gap_between, on_one_grid
from kpzsolve.arrays import Array

#: The seconds of work after which a solve that refines to a tolerance gives up. Above the second
#: number they grow as √Lambda, since clouds far apart need finer meshes.
LADDER_SECONDS, LONGER_ABOVE = 22.0, 200.0
#: The same on a fixed mesh.
FIXED_MESH_SECONDS = 36.0
#: The default tolerances: for a smooth start, for kinks, roughness or a fixed mesh, for a start
#: that jumps, and the loosest that the doubt in a table may call for.
SMOOTH_RTOL, KINK_RTOL, JUMP_RTOL, TABLE_RTOL = 1e-8, 1e-7, 1e-6, 1e-5
#: A break is a jump if h(x,0) changes by the first number within the second on either side of it.
LEAST_JUMP, JUMP_WIDTH = 1e-4, 1e-7
#: From ``benchmarks/starts.py``: the seconds that set a mild solve up, and those for each degree⁴.
SETUP_SECONDS, DEGREE_SECONDS = 0.015, 3e-6
#: A fixed mesh takes this many times as long, for each term of the observable and for a droplet.
FIXED_MESH_FACTOR = 2.5


class ElementCosts(Costs):
    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        return LADDER[1:5]

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        mild = SETUP_SECONDS + DEGREE_SECONDS * resolution**4
        if not problem.is_height_on_line:
            mild *= FIXED_MESH_FACTOR * (len(problem.patches) + (problem.age == 0))
            mass = problem.soliton_mass(Lambda)
            return mild * (1 + mass**0.5 / 4 + (abs(Lambda) * problem.total_weight) ** 0.5 / 4)
        return mild * (1 + abs(Lambda) ** 0.5 / (2 if Lambda < 0 else 4))

    def memory(self, Lambda: float, resolution: int) -> float:
        return factor_bytes(25, stages_of(resolution), 40, resolution)


class SpectralElements(ElementCosts, Method[Any]):
    """The resolution is the polynomials' degree in space. The mesh is refined to suit it.

    For h(0,1) on the line, the mesh moves and shrinks with rho. For any other problem it is fixed,
    and so it is for a droplet.
    """

    name = "spectral-elements"
    tightest_rtol = 1e-10
    resolutions = (LADDER[0], LADDER[-1])
    error_rule = ErrorRule(tolerance=tolerance_of)
    _earlier_gap_share = 1 / 100

    def takes(self, problem: Problem) -> bool:
        return True

    def reach(self, problem: Problem) -> tuple[float, float]:
        if _has_fixed_mesh(problem):
            return limits.reach(problem)
        return -200, 1000 if problem.is_rough else 2000

    def default_rtol(self, Lambda: float, problem: Problem) -> float:
        """Nothing is gained by going far below what a table or a noisy function leaves in doubt."""
        if problem.age == 0:
            return KINK_RTOL
        low, high = problem.span(Lambda)
        breaks, height = problem.landscape.survey.breaks, problem.initial.height
        # A span ends at the last point of the scan before a wall.
        breaks = breaks[(low - 2 * STEP <= breaks) & (breaks <= high + 2 * STEP)]
        with ignoring_float_errors():
            sides = (_beside(problem, breaks + side) for side in (JUMP_WIDTH, -JUMP_WIDTH))
            steps = abs(np.subtract(*map(height, sides)))
        jumps = not np.all(steps < LEAST_JUMP)
        is_smooth = problem.is_height_on_line and not (breaks.size or problem.is_rough)
        rtol = JUMP_RTOL if jumps else SMOOTH_RTOL if is_smooth else KINK_RTOL
        return max(rtol, min(problem.height_error(Lambda) / max(abs(Lambda), 1) / 100, TABLE_RTOL))

    def ladder(self, Lambda: float) -> Sequence[int]:
        return LADDER

    def solve(
        self,
        Lambda: float,
        problem: Problem,
        resolution: int,
        coarser: Any = None,
    ) -> ElementSolution | FixedSolution:
        """A coarser solution also hands on what is left of its budget of work."""
        if _has_fixed_mesh(problem):
            with on_one_grid(Lambda, resolution):
                return _on_fixed_mesh(Goal(Lambda), problem, resolution, coarser)
        seconds = LADDER_SECONDS * math.sqrt(max(Lambda / LONGER_ABOVE, 1))
        budget = Budget(seconds if resolution == LADDER[0] else NAMED_GRID_SECONDS)
        with on_one_grid(Lambda, resolution):
            first = coarser or ElementSolution(minima(Lambda, problem, LADDER[0], budget))
            solution = first.refined(resolution)
        best = solution.best
        problem.initial.check_covers(best.framed.x(best.equations.space.y), abs(best.density[0]))
        return solution

    def solve_at_height(
        self, delta_H: float, problem: Problem, resolution: int, coarser: Any = None
    ) -> FixedSolution:
        with ignoring_float_errors(), failure_prefix(f"at resolution {resolution}, "):
            return _on_fixed_mesh(Goal(delta_H, is_height=True), problem, resolution, coarser)

    def check_height(self, delta_H: float, problem: Problem) -> None:
        if _has_fixed_mesh(problem):
            limits.check_height(delta_H, problem)

    def search(self, Lambda: float, problem: Problem) -> Any:
        """A named grid is reached through the ladder too, and it may do more work."""
        return self.solve(Lambda, problem, LADDER[2])

    def estimate(self, solutions: Sequence[Any]) -> Estimate:
        """If the grid cannot tell which of two minima is lower, either's H and S may be right."""
        if isinstance(finest := solutions[-1], FixedSolution):
            return Estimate(finest.delta_H, finest.S, math.nan, ladder_error(solutions))
        found, (best, *others) = super().estimate(solutions), solutions[-1].candidates
        doubt = found.error * abs(best.objective)
        gaps = [gap_between(best, one) for one in others if one.objective - best.objective <= doubt]
        return dataclasses.replace(found, error=max([found.error, *gaps]))

    def last_chance(self, Lambda: float) -> float:
        return LADDER[0]

    def advice(self, solutions: Sequence[Any]) -> str:
        if len(solutions) >= 3:
            tied = len(solutions[-1].candidates) > 1
            return "two minima are tied here, so move Lambda a little" if tied else ""
        reached = ""
        if len(solutions) == 2:
            gap = gap_between(*solutions)
            reached = f"resolutions {LADDER[0]} and {LADDER[1]} differ by {gap:.1e}; "
        return (
            f"{reached}try a smoother start or a smaller |Lambda|, or name a resolution from "
            f'{LADDER[1]} up with method="{self.name}", which may work for minutes'
        )


def _has_fixed_mesh(problem: Problem) -> bool:
    """The moving mesh cannot start from a droplet's point."""
    return not problem.is_height_on_line or problem.age == 0


def _on_fixed_mesh(
    goal: Goal, problem: Problem, resolution: int, coarser: FixedSolution | None
) -> FixedSolution:
    budget = Budget(FIXED_MESH_SECONDS if resolution == LADDER[0] else NAMED_GRID_SECONDS)
    first = coarser or FixedSolution(search.minima(problem, goal, LADDER[0], budget))
    solution = first.refined(resolution)
    weights = abs(solution.best.response.gradient[0]) * solution.grid.dx
    problem.initial.check_covers(solution.grid.x, weights / weights.sum())
    return solution


def _beside(problem: Problem, x: Array) -> Array:
    """The points of the domain nearest to these, which lie just to one side of a break."""
    domain = problem.domain
    return domain.wrap(x) if domain.is_periodic else np.clip(x, *domain.extent)
