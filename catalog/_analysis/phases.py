"""Which of a slice's points are known to lie on one smooth branch of S(H)."""

import numpy as np
import xarray as xr

from catalog._dataset.attributes import named_setting
from kpzsolve import Problem
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS

#: An order parameter below this may be zero, within the tolerance of some method's iteration.
UNBROKEN = max(method.error_rule.least_order_parameter for method in METHODS.values())
#: Between this and ``UNBROKEN``, a point may be on either side of the transition.
VANISHING = 1e-4
#: The branch that passes through Lambda = 0, that of a broken mirror symmetry, and any other.
CENTRAL, BROKEN, UNKNOWN = 0, 1, -1


def phases(lattice: xr.Dataset, best: xr.Dataset, problem: Problem | None) -> np.ndarray:
    """The branch of each point of the convergence stage's result.

    Only a Brownian start on the line stores an order parameter. Other problems have transitions
    too, which show only in how S(H) bends.
    """
    central = has_one_minimum(lattice, problem, best.Lambda.values) | (_Delta(best) < VANISHING)
    return np.select([is_broken(best), central], [BROKEN, CENTRAL], UNKNOWN)


def is_broken(best: xr.Dataset) -> np.ndarray:
    """At each point, whether its order parameter shows that the mirror symmetry is broken."""
    return _Delta(best) > UNBROKEN


def has_one_minimum(lattice: xr.Dataset, problem: Problem | None, Lambda: Array) -> np.ndarray:
    """Whether the optimal path is known to be unique at each Lambda.

    h is concave in the noise, so S - Lambda H is convex if Lambda times each weight is positive.
    """
    even = [bool(problem and problem.symmetric(one)) for one in Lambda.ravel().tolist()]
    is_convex = (common_sign(lattice) * Lambda > 0) | (Lambda == 0)
    return is_convex | np.array(even, bool).reshape(Lambda.shape)


def common_sign(lattice: xr.Dataset) -> int:
    """The sign of all the observable's weights, or 0 if they have both signs or are unknown."""
    if "observable" not in lattice.attrs:
        return 1
    problem = named_setting(lattice)
    signs = {int(np.sign(patch.weight)) for patch in problem.patches} if problem else set()
    return signs.pop() if len(signs) == 1 else 0


def _Delta(best: xr.Dataset) -> Array:
    return best.get("order_parameter", np.nan * best.S).values
