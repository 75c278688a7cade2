"""Where a stationary start's optimal path loses its mirror symmetry.

On the broken side, Lambda and H are smooth in the square of the order parameter Delta, so
Lambda = Lambda_c + a Delta² + b Delta⁴ + ... is fitted, and likewise H.

A fixed grid has a transition of its own, so each is fitted alone, and their critical points are
extrapolated. Spectral elements have another mesh at each Lambda, so their best estimates are
fitted, with their errors.
"""

import math

import numpy as np
import xarray as xr

from catalog._analysis.consistency import solvable_problem, unless_mixed
from catalog._analysis.extrapolation import SAFETY, judge
from catalog._analysis.fitting import distinct, steadiest
from catalog._analysis.phases import UNBROKEN
from catalog._dataset.attributes import error_of, solved_for, swept
from catalog._dataset.further import titled
from catalog._dataset.grids import converged, is_adaptive
from kpzsolve import theory
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS

#: A fit takes so many points past the transition, the nearest first.
POINTS, MOST_POINTS = 4, 12
HIGHEST_DEGREE = 9
#: The relative error that the iteration of any method may leave in a cell's H.
TOLERANCE = 2 * max(method.error_rule.iteration_error for method in METHODS.values())
_TITLES = {"Lambda_c": "critical Lambda", "H_c": "critical H"}


def transition(lattice: xr.Dataset, best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    adaptive, values = is_adaptive(lattice), {}
    for name in ("Lambda", "H"):
        found = _from_best(best, name) if adaptive else _from_grids(lattice, name)
        values[f"{name}_c"], values[f"{name}_c_error"] = found
    lack = f"it takes {POINTS} values of Lambda past the transition, on three grids that converge"
    note = "" if math.isfinite(values["Lambda_c_error"] + values["H_c_error"]) else lack
    values = unless_mixed(lattice, best, values | {"note": note})
    if (problem := solvable_problem(lattice, best)) and problem.is_rough:
        values["Lambda_c_theory"], values["H_c_theory"], _ = theory.critical_point()
    return xr.Dataset(titled((), values, _TITLES))


def _from_grids(lattice: xr.Dataset, name: str) -> tuple[float, float]:
    """The critical value of ``name`` and its error, as the limit of each grid's own."""
    axis, solved = swept(lattice), solved_for(lattice)
    cells = xr.Dataset({one: converged(lattice, one) for one in ("order_parameter", solved)})
    cells = cells.isel({axis: distinct(cells[axis].values)})
    grids = [cells.sel(resolution=n) for n in cells.resolution.values]
    fits = [_intercept(grid.order_parameter.values, grid[name].values) for grid in grids]
    points, errors = np.transpose(fits)
    found = np.isfinite(points)
    limit = judge(cells.resolution.values[found].astype(float), points[found])
    return limit.value, limit.error + SAFETY * errors[found][-3:].max(initial=0)


def _from_best(best: xr.Dataset, name: str) -> tuple[float, float]:
    """The same from the convergence stage. If too few points have errors, the result has none."""
    Delta, values = best.order_parameter.values, best[name].values
    broken = Delta > UNBROKEN
    broken[broken] = distinct(best[swept(best)].values[broken])
    if broken.sum() < POINTS:
        return math.nan, math.nan
    # An error in the squared order parameter moves a point along the curve's slope.
    slope = abs(np.gradient(values[broken], Delta[broken] ** 2))
    errors = slope * (2 * Delta * best.order_parameter_error.values)[broken]
    errors += error_of(best, name).values[broken]
    Delta, values, known = Delta[broken], values[broken], np.isfinite(errors)
    if known.sum() < POINTS:
        return _intercept(Delta, values)[0], math.nan
    return _intercept(Delta[known], values[known], errors[known])


def _intercept(Delta: Array, values: Array, errors: Array | None = None) -> tuple[float, float]:
    """The value at Delta = 0, and its error. Without ``errors``, they are the iteration's."""
    errors = TOLERANCE * abs(values) if errors is None else errors
    broken = np.flatnonzero(Delta > UNBROKEN)
    nearest = broken[np.argsort(Delta[broken])][:MOST_POINTS]
    if nearest.size < POINTS:
        return math.nan, math.nan
    y, errors = values[None, nearest].astype(float), errors[None, nearest]
    design = np.vander(Delta[nearest] ** 2, HIGHEST_DEGREE + 1, increasing=True)[None]
    windows = [slice(n) for n in range(2, nearest.size + 1)]
    fit = steadiest(design, y, errors, range(2, HIGHEST_DEGREE + 2), windows, slice(1))
    assert fit is not None
    return float(fit.value[0]), float(fit.error[0])
