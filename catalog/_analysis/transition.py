"""Where a stationary start's optimal path loses its mirror symmetry.

On the broken side, Lambda and H are smooth in the squared order parameter. Polynomials in it are
followed back to zero.
"""

import math

import numpy as np
import xarray as xr

from catalog._analysis.fitting import least_squares, steadiest
from kpzsolve._arrays import Array

POINTS, MOST_POINTS = 3, 14
HIGHEST_DEGREE = 6


def transition(best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    if "order_parameter" not in best:
        raise ValueError("there is no transition to find: the study has no order parameter")
    broken = best.isel(Lambda=(best.order_parameter.values > 0) & best.H_error.notnull().values)
    broken = broken.sortby("order_parameter").isel(Lambda=slice(MOST_POINTS))
    Delta, Delta_error = broken.order_parameter.values, broken.order_parameter_error.values
    variables: dict[str, tuple[tuple[()], float | str, dict[str, str]]] = {}
    for name, own_error in (("Lambda", 0.0), ("H", broken.H_error.values)):
        value, error = _intercept(Delta**2, 2 * Delta * Delta_error, broken[name].values, own_error)
        variables[f"{name}_c"] = (), value, {"long_name": f"critical {name}"}
        variables[f"{name}_c_error"] = (), error, {"long_name": f"absolute error of {name}_c"}
    note = f"it takes {POINTS} converging values of Lambda past the transition"
    variables["note"] = (), note * math.isnan(value), {"long_name": "why a number is missing"}
    return xr.Dataset(variables)


def _intercept(x: Array, x_error: Array, y: Array, y_error: Array | float) -> tuple[float, float]:
    if x.size < POINTS:
        return math.nan, math.nan
    errors = y_error + abs(np.gradient(y, x)) * x_error
    design = np.vander(x, HIGHEST_DEGREE + 1, increasing=True)
    fit = steadiest(
        {
            (terms, n): least_squares(design[:n, :terms], y[:n], errors[:n], slice(1))
            for n in range(2, x.size + 1)
            for terms in range(2, min(n, HIGHEST_DEGREE + 1) + 1)
        }
    )
    assert fit is not None
    return float(fit.value[0]), float(fit.error[0])
