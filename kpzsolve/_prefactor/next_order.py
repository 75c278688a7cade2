"""The two numbers, beyond F and dH/dLambda, from which the terms of order ε are estimated.

One is dF/dLambda. The other is the anharmonic term of the soft coordinate x0, such as the point
from which a soliton sets out. If V(x0) is the least action at a given H and x0, and Vn is its nth
derivative at the minimum, then Laplace's method gives

    ln ∫exp(-V/ε) dx0 = its Gaussian value + ε (-V4/(8 V2²) + 5 V3²/(24 V2³)) + O(ε²).
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.settings import ignoring_float_errors, one_thread
from kpzsolve._prefactor.forms import ladders_for
from kpzsolve._solver.solution import Background
from kpzsolve.arrays import Array
from kpzsolve.weak_noise import has_soft_mode

#: dF/dLambda is a difference over this share of |Lambda| + 1. Near a splitting, the step is cut
#: so that it changes the stiffness of x0 by no more than SOFT_STEP of itself.
SLOPE_STEP, SOFT_STEP = 0.02, 0.05
#: The error that the domain's cut-off and the iteration may leave in either value of F.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class NextOrderTerms:
    """Only their sizes matter, so they have no errors. One that was not found is infinite."""

    dF_dLambda: float = math.inf
    #: |V4|/(8 V2²) + 5 V3²/(24 V2³). The two are not trusted to cancel.
    anharmonicity: float = math.inf


def find_next_order_terms(solution: Background) -> NextOrderTerms:
    """For a solution that has a prefactor."""
    with one_thread(), ignoring_float_errors(), suppress(ConvergenceError):
        background = next(solution.backgrounds())
        dF_dLambda, dH_dLambda = _slopes(background)
        return NextOrderTerms(dF_dLambda, anharmonicity_of(background, dH_dLambda))
    return NextOrderTerms()


def _slopes(background: Background) -> tuple[float, float]:
    """dF/dLambda and dH/dLambda. Both values of F are from one grid, whose error then cancels.

    The second is that of the same minimum, so the difference crosses no transition. It is further
    from Lambda = 0, where a path that is not even cannot become so.
    """
    step = SLOPE_STEP * (abs(background.Lambda) + 1)
    if softening := background.rivals.softening:
        step = min(step, SOFT_STEP / (2 * softening))
    step = step if background.Lambda >= 0 else -step
    nearby = background.continued(background.Lambda + step)
    for ladder in ladders_for(background):
        with suppress(ConvergenceError):
            here, there = ladder(background, TOLERANCE).compare(background, nearby)
            return float(there[0] - here[0]) / (nearby.Lambda - background.Lambda), float(here[1])
    raise ConvergenceError("the slope of F was not found")


def anharmonicity_of(background: Background, dH_dLambda: float) -> float:
    """At fixed H, V is S - Lambda H plus the cost of bringing H back to its value at the minimum.

    That cost is the square of the change of H over twice dH/dLambda at fixed x0.
    """
    if not has_soft_mode(background.Lambda, background.problem):
        return 0.0
    if not (mode := background.soft_mode()):
        return 0.0
    objective, H = _series(mode.places, mode.objective), _series(mode.places, mode.H)
    if not objective[2] > 0:
        return math.inf
    slope_at_fixed_x0 = abs(dH_dLambda) - H[1] ** 2 / (2 * objective[2])
    if not slope_at_fixed_x0 > 0:
        return math.inf
    series = objective + np.convolve(H, H)[: objective.size] / (2 * slope_at_fixed_x0)
    V2, V3, V4 = series[2:] * [2, 6, 24]
    return float(abs(V4) / (8 * V2**2) + 5 * V3**2 / (24 * V2**3))


def _series(places: Array, values: Array) -> Array:
    """The Taylor coefficients at 0."""
    return np.asarray(polynomial.polyfit(places, values, values.size - 1), float)
