"""Which of a slice's points are known to lie on one smooth branch of S(H)."""

import numpy as np
import xarray as xr

from kpzsolve import Problem
from kpzsolve.methods import METHODS

#: Above this Lambda the analysis takes the optimal path to be unique. Two equal, distant droplets
#: and the stationary start both keep their symmetry down to about -6.
UNIQUE_ABOVE = -2.0
#: An order parameter below this may be zero, within the tolerance of some method's iteration.
UNBROKEN = max(method.error_rule.least_order_parameter for method in METHODS.values())
#: Between this and ``UNBROKEN``, a point may be on either side of the transition.
VANISHING = 1e-4
#: The branch that passes through Lambda = 0, that of a broken mirror symmetry, and any other.
CENTRAL, BROKEN, UNKNOWN = 0, 1, -1


def phases(best: xr.Dataset, problem: Problem | None = None) -> np.ndarray:
    """The branch of each Lambda of the convergence stage's result.

    Only a stationary start stores an order parameter. A start with several dips has transitions
    too, and nothing that is stored shows where.
    """
    Lambda = best.Lambda.values
    Delta = best.order_parameter.values if "order_parameter" in best else np.nan * Lambda
    even = np.array([bool(problem and problem.symmetric(one)) for one in Lambda.tolist()], bool)
    central = even | (Lambda >= UNIQUE_ABOVE) | (Delta < VANISHING)
    return np.select([Delta > UNBROKEN, central], [BROKEN, CENTRAL], UNKNOWN)
