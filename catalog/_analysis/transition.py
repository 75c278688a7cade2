"""Where a stationary start's optimal path loses its mirror symmetry.

On the broken side, Lambda and H are smooth in the squared order parameter, and polynomials in it
are followed back to zero. A fixed grid has a transition of its own, so each is fitted alone, and
their critical points are extrapolated. Spectral elements have another mesh at each Lambda, so their
best estimates are fitted, with their errors.
"""

import math
from functools import partial

import numpy as np
import xarray as xr

from catalog._analysis.convergence import converged, is_adaptive
from catalog._analysis.extrapolation import SAFETY, judge
from catalog._analysis.fitting import distinct, least_squares, steadiest
from catalog._analysis.phases import UNBROKEN
from kpzsolve.arrays import Array

#: A fit takes so many points past the transition, the nearest first.
POINTS, MOST_POINTS = 4, 12
HIGHEST_DEGREE = 9
#: How well a cell solves its own grid's equations, relative.
TOLERANCE = 1e-8


def transition(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    critical = partial(_from_best, best) if is_adaptive(lattice) else partial(_from_grids, lattice)
    found = {name: critical(name) for name in ("Lambda", "H")}
    variables: dict[str, tuple] = {}
    for name, (value, error) in found.items():
        variables[f"{name}_c"] = (), value, {"long_name": f"critical {name}"}
        variables[f"{name}_c_error"] = (), error, {"long_name": f"absolute error of {name}_c"}
    lack = f"it takes {POINTS} values of Lambda past the transition, on three grids that converge"
    known = all(math.isfinite(error) for _, error in found.values())
    note = np.array("" if known else lack, object)
    return xr.Dataset(variables | {"note": ((), note, {"long_name": "why a number is missing"})})


def _from_grids(lattice: xr.Dataset, name: str) -> tuple[float, float]:
    """The critical value of ``name`` and its error, as the limit of each grid's own."""
    Delta, H = converged(lattice, "order_parameter"), converged(lattice, "H")
    apart = distinct(H.Lambda.values)
    Delta, H = Delta[apart], H[apart]
    values = (H if name == "H" else H.Lambda.broadcast_like(H)).values.T
    columns = zip(Delta.values.T, values, TOLERANCE * abs(values), strict=True)
    points, doubts = np.transpose([_intercept(*column) for column in columns])
    found = np.isfinite(points)
    limit = judge(H.resolution.values[found].astype(float), points[found])
    return limit.value, limit.error + SAFETY * doubts[found][-3:].max(initial=0)


def _from_best(best: xr.Dataset, name: str) -> tuple[float, float]:
    """The same from the convergence stage. If too few points have errors, nor has the result."""
    Delta, values = best.order_parameter.values, best[name].values
    broken = Delta > UNBROKEN
    broken[broken] = distinct(best.Lambda.values[broken])
    if broken.sum() < POINTS:
        return math.nan, math.nan
    # An error in the squared order parameter moves a point along the curve's slope.
    slope = abs(np.gradient(values[broken], Delta[broken] ** 2))
    errors = slope * (2 * Delta * best.order_parameter_error.values)[broken]
    errors += best.H_error.values[broken] * (name == "H")
    Delta, values, vouched = Delta[broken], values[broken], np.isfinite(errors)
    if vouched.sum() < POINTS:
        return _intercept(Delta, values, TOLERANCE * abs(values))[0], math.nan
    return _intercept(Delta[vouched], values[vouched], errors[vouched])


def _intercept(Delta: Array, values: Array, errors: Array) -> tuple[float, float]:
    """The value at Delta = 0, and its error."""
    broken = np.flatnonzero(Delta > UNBROKEN)
    nearest = broken[np.argsort(Delta[broken])][:MOST_POINTS]
    if nearest.size < POINTS:
        return math.nan, math.nan
    y, errors = values[nearest].astype(float), errors[nearest]
    design = np.vander(Delta[nearest] ** 2, HIGHEST_DEGREE + 1, increasing=True)
    fit = steadiest(
        {
            (terms, n): least_squares(design[:n, :terms], y[:n], errors[:n], slice(1))
            for n in range(2, y.size + 1)
            for terms in range(2, min(n, HIGHEST_DEGREE + 1) + 1)
        }
    )
    assert fit is not None
    return float(fit.value[0]), float(fit.error[0])
