"""The spectral method's limits, its ladder of grids, and what they cost."""

import math
from collections.abc import Collection, Sequence

from kpzsolve._problem import Problem
from kpzsolve._solver.costs import Costs
from kpzsolve._solver.error_rule import ErrorRule
from kpzsolve._solver.method import Method
from kpzsolve._solver.spectral.grid import STAGES
from kpzsolve._solver.spectral.newton import CONVERGED
from kpzsolve._solver.spectral.solution import LADDER, SpectralSolution, ladder

#: The range of Lambda in which a study's error bars reach 1e-9, by its finest grid.
STUDY_REACH = {36: (-1, 1), 44: (-20, 1e3), 54: (-3e4, 1e6), 66: (-3e4, 1e7)}
#: A parabola of an age below this has a tip far thinner than a large cloud, and needs finer grids.
NARROW = 1.0
NARROW_STUDY_REACH = STUDY_REACH | {
    54: (-3e4, 3e3),
    66: (-3e4, 2e4),
    80: (-3e4, 2e5),
    96: (-3e4, 1e7),
}
#: The seconds that set a solve up, and those for each time element times nodes³.
SETUP_SECONDS, BLOCK_SECONDS = 0.02, 4e-8
#: Time elements for each node, at most: at small Lambda, and for each decade below and above zero.
ELEMENTS, ELEMENTS_BELOW, ELEMENTS_ABOVE = 0.36, 0.08, 0.02


class SpectralCosts(Costs):
    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        narrow = any(0 < problem.age < NARROW for problem in problems)
        reaches = NARROW_STUDY_REACH if narrow else STUDY_REACH
        finest = next(n for n, (least, most) in reaches.items() if least <= low and high <= most)
        coarsest = 36 if high > 1e6 else 22  # Coarser grids may not converge.
        return [nodes for nodes in LADDER if coarsest <= nodes <= finest]

    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        return SETUP_SECONDS + BLOCK_SECONDS * _elements(Lambda, resolution) * resolution**3

    def memory(self, Lambda: float, resolution: int) -> float:
        return 10 * _elements(Lambda, resolution) * (2 * STAGES * resolution) ** 2


class Spectral(SpectralCosts, Method[SpectralSolution]):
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
        return ladder(Lambda)

    def solve(
        self,
        Lambda: float,
        problem: Problem,
        resolution: int,
        coarser: SpectralSolution | None = None,
    ) -> SpectralSolution:
        solution = SpectralSolution.solve(Lambda, problem, resolution, coarser)
        solution.coarser = coarser
        return solution


def _elements(Lambda: float, nodes: int) -> float:
    """An upper bound on the number of time elements, without building the frame."""
    per_decade = ELEMENTS_BELOW if Lambda < 0 else ELEMENTS_ABOVE
    return nodes * (ELEMENTS + per_decade * math.log10(1 + abs(Lambda)))
