"""Which of a slice's points are known to lie on one smooth branch of S(H)."""

import numpy as np
import xarray as xr

from catalog._analysis.fitting import UNIQUE
from kpzsolve import Initial

#: An order parameter below this is what the solver's tolerance may leave of zero.
UNBROKEN = 1e-2
#: Between this and ``UNBROKEN``, a point may be on either side of the transition.
VANISHING = 1e-4
#: The branch that passes through Lambda = 0, that of a broken mirror symmetry, and any other.
CENTRAL, BROKEN, UNKNOWN = 0, 1, -1


def phases(best: xr.Dataset, start: Initial | None = None) -> np.ndarray:
    """The branch of each Lambda of the convergence stage's result.

    Only a stationary start stores an order parameter. A start with several dips has transitions
    too, and nothing that is stored shows where.
    """
    Lambda = best.Lambda.values
    Delta = best.order_parameter.values if "order_parameter" in best else np.nan * Lambda
    symmetric = np.array([bool(start and start.symmetric(one)) for one in Lambda.tolist()], bool)
    central = symmetric | (Lambda >= UNIQUE) | (Delta < VANISHING)
    return np.select([Delta > UNBROKEN, central], [BROKEN, CENTRAL], UNKNOWN)
