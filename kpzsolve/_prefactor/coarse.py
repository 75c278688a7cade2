"""The prefactor to about three digits, from its two coarsest grids, in a fifth of the time."""

from contextlib import suppress

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._prefactor.forms import ladders_for
from kpzsolve._prefactor.ladder import scale
from kpzsolve._prefactor.prefactor import (
    GREATEST_SLOPE,
    SMALL_LAMBDA,
    Prefactor,
    assembled,
    find_prefactor,
    start_error,
)
from kpzsolve._solver.solution import Background

#: The error that the domain's cut-off and the iteration may leave.
TOLERANCE = 1e-5
#: The finer grid's error is 1 to 1.4 times its gap to the coarser. So many times that is counted.
SAFETY = 3.0
#: The relative error that is counted for the path's own grid, which the two may share.
PATH_ERROR = 1e-4
#: If the gap gives a greater relative error than this, the whole ladder is climbed after all.
GREATEST_ERROR = 4e-3


@one_thread()
@ignoring_float_errors()
def coarse_prefactor(solution: Background) -> Prefactor:
    first = next(solution.backgrounds())
    if abs(first.Lambda) >= SMALL_LAMBDA and first.rivals.softening <= GREATEST_SLOPE:
        with suppress(ConvergenceError):
            ladder = ladders_for(first)[0](first, TOLERANCE)
            if len(ladder.sizes) < 2:
                raise ConvergenceError("only one grid resolves the path")
            # Where a level adds stages to the steps, the gap holds their error too.
            coarse, fine = (ladder.about(first, 1 - n)(ladder.sizes[n]) for n in (0, 1))
            error = SAFETY * abs(fine - coarse) / scale(fine)
            if np.all(error <= GREATEST_ERROR):
                error += ladder.floor + PATH_ERROR + start_error(first.Lambda, first.problem)
                return assembled(first, first, fine, error * scale(fine))
    return find_prefactor(solution)
