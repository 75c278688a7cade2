"""The prefactor to about three digits, from its coarsest grids, in about a fifth of the time."""

from contextlib import suppress
from typing import Any

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._prefactor.forms import ladders_for
from kpzsolve._prefactor.ladder import FEWEST_GRIDS, Ladder, scale
from kpzsolve._prefactor.prefactor import (
    GREATEST_SLOPE,
    SMALL_LAMBDA,
    Prefactor,
    assembled,
    find_prefactor,
    start_error,
)
from kpzsolve._solver.solution import Background
from kpzsolve.arrays import Array

#: The error that the domain's cut-off and the iteration may leave.
TOLERANCE = 1e-5
#: The finer grid's error is 1 to 1.4 times its gap to the coarser. So many times that is counted.
SAFETY = 3.0
#: The relative error that is counted for the path's own grid, which the two may share.
PATH_ERROR = 1e-4
#: A third and a fourth grid are added while the absolute error of F is above this.
GOAL = 0.02
#: If the gap gives a greater relative error than this, the whole ladder is climbed after all.
GREATEST_ERROR = 4e-3


@one_thread()
@ignoring_float_errors()
def coarse_prefactor(solution: Background) -> Prefactor:
    first = next(solution.backgrounds())
    if abs(first.Lambda) >= SMALL_LAMBDA and first.rivals.softening <= GREATEST_SLOPE:
        with suppress(ConvergenceError):
            ladder = ladders_for(first)[0](first, TOLERANCE)
            values, error = _from_first_grids(ladder, first)
            if np.all(error <= GREATEST_ERROR):
                error += ladder.floor + PATH_ERROR + start_error(first.Lambda, first.problem)
                return assembled(first, first, values, error * scale(values))
    return find_prefactor(solution)


def _from_first_grids(ladder: Ladder[Any], path: Background) -> tuple[Array, Array]:
    """F and dH/dLambda, and their relative errors.

    Where a level adds stages to the time steps, the first gap holds the error of those too.
    """
    values, error = ladder.about(path, 1)(ladder.sizes[0]), np.full(2, np.inf)
    on_grid = ladder.about(path, 0)
    for size in ladder.sizes[1:FEWEST_GRIDS]:
        coarser, values = values, on_grid(size)
        error = SAFETY * abs(values - coarser)
        if error[0] <= GOAL:
            break
    return values, error / scale(values)
