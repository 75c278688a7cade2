"""A solution by the problem's best method, for a path that another method has solved.

The prefactor and the sampler need the fields q and p to many digits, which the paper's method does
not give. So the best method searches once, and must find the minimum that the path is of.
"""

import math
from contextlib import suppress
from typing import cast

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import one_thread
from kpzsolve._solver.method import Estimate, gap_between
from kpzsolve._solver.solution import FrameSolution, Solution
from kpzsolve.methods import METHODS, choose_method

#: Two solutions are of one minimum if H and S agree to this many times the path's relative error,
#: plus the second number, which covers the error of the search's own coarse grid.
SAFETY, SEARCH_ERROR = 4.0, 1e-4


@one_thread()
def by_best_method(solution: Solution, method: str, values: Estimate) -> FrameSolution:
    """The ``solution`` itself if its ``method`` is the best. ``values`` are the path's H and S.

    H and S are compared one by one, because S - Lambda H alone cannot tell two tied minima apart.
    """
    Lambda, problem = solution.Lambda, solution.problem
    best = choose_method(None, problem)
    found = solution if best.name == method else best.search(Lambda, problem)
    if found is not solution and problem.may_have_rivals(Lambda) and not problem.is_parabolic:
        error = _one_grid_error(solution, method) if math.isnan(values.error) else values.error
        if not (gap := gap_between(found, values)) <= SAFETY * error + SEARCH_ERROR:
            raise ConvergenceError(
                f"the {best.name} method, which the fluctuations need, finds another minimum than "
                f"this path's: their H or S differ by {gap:.1e} of themselves. Solve with "
                f'method="{best.name}"'
            )
    return cast(FrameSolution, found)


def _one_grid_error(solution: Solution, method: str) -> float:
    """The gap to a grid half as fine, or else twice as fine. With neither, no gap is excused."""
    for resolution in (solution.resolution // 2, 2 * solution.resolution):
        with suppress(ConvergenceError, ValueError):
            other = METHODS[method].solve(solution.Lambda, solution.problem, resolution)
            return gap_between(solution, other)
    return 0.0
