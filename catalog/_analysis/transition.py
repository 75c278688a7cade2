"""Where a stationary start's optimal path loses its mirror symmetry.

On the broken side, Lambda and H are smooth in the squared order parameter. On each grid,
polynomials in it are followed back to zero, and those critical points are then extrapolated.
"""

import math

import numpy as np
import xarray as xr

from catalog._analysis.convergence import UNBROKEN, converged
from catalog._analysis.extrapolation import SAFETY, judge
from catalog._analysis.fitting import least_squares, steadiest
from kpzsolve.arrays import Array

POINTS, MOST_POINTS = 4, 10
HIGHEST_DEGREE = 7
#: How well a cell solves its own grid's equations, relative.
TOLERANCE = 1e-8


def transition(lattice: xr.Dataset) -> xr.Dataset:
    Delta, H = converged(lattice, "order_parameter"), converged(lattice, "H")
    variables: dict[str, tuple] = {}
    for name, values in (("Lambda", H.Lambda.broadcast_like(H)), ("H", H)):
        columns = zip(Delta.values.T, values.values.T, strict=True)
        points, doubts = np.transpose([_intercept(*column) for column in columns])
        found = np.isfinite(points)
        limit = judge(H.resolution.values[found].astype(float), points[found])
        error = limit.error + SAFETY * doubts[found][-3:].max(initial=0)
        variables[f"{name}_c"] = (), limit.value, {"long_name": f"critical {name}"}
        variables[f"{name}_c_error"] = (), error, {"long_name": f"absolute error of {name}_c"}
    lack = f"it takes {POINTS} values of Lambda past the transition, on three grids that converge"
    known = math.isfinite(variables["Lambda_c_error"][1] + error)
    note = np.array("" if known else lack, object)
    return xr.Dataset(variables | {"note": ((), note, {"long_name": "why a number is missing"})})


def _intercept(Delta: Array, values: Array) -> tuple[float, float]:
    """The value at Delta = 0, and its error."""
    broken = np.flatnonzero(Delta > UNBROKEN)
    nearest = broken[np.argsort(Delta[broken])][:MOST_POINTS]
    if nearest.size < POINTS:
        return math.nan, math.nan
    y = values[nearest].astype(float)
    design = np.vander(Delta[nearest] ** 2, HIGHEST_DEGREE + 1, increasing=True)
    fit = steadiest(
        {
            (terms, n): least_squares(design[:n, :terms], y[:n], TOLERANCE * abs(y[:n]), slice(1))
            for n in range(2, y.size + 1)
            for terms in range(2, min(n, HIGHEST_DEGREE + 1) + 1)
        }
    )
    assert fit is not None
    return float(fit.value[0]), float(fit.error[0])
