"""The prefactor's part of the convergence stage.

Each cell has extrapolated grids of its own, and has its own error. So the best value is the one
with the least error, and the other cells check that error.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from catalog._analysis.convergence import with_axes
from catalog._further import labelled
from catalog._problem import start_of
from kpzsolve.arrays import Array
from kpzsolve.weak_noise import has_soft_mode

_TITLES = {"F": "the prefactor F", "dH_dLambda": "dH/dLambda"}
#: F is differenced over at least this share of |Lambda| + 1, so that its error does not matter.
LEAST_STEP = 0.01
#: Why ``next_order`` is in doubt where ``may_have_soft_mode``, if its terms are not stored.
NO_ANHARMONICITY = "the anharmonic term is not stored, so next_order may be too small"


def has_prefactor(lattice: xr.Dataset) -> bool:
    return all(name in lattice.data_vars for name in _TITLES)


def prefactor(lattice: xr.Dataset) -> xr.Dataset:
    variables = {}
    for name, title in _TITLES.items():
        value, error = best_of(lattice, name)
        variables[name] = ["Lambda"], value, {"long_name": f"best estimate of {title}"}
        variables[f"{name}_error"] = ["Lambda"], error, {"long_name": f"absolute error of {name}"}
    Lambda = with_axes(lattice.H).Lambda
    return labelled(variables, {"Lambda": ("Lambda", Lambda.values, Lambda.attrs)}, lattice)


def best_of(lattice: xr.Dataset, name: str) -> tuple[Array, Array]:
    """A variable and its error over (..., Lambda). Cells with no error give the finest, and NaN.

    If a cell's bar does not meet the best one's, either may be right, and the result covers both.
    """
    values, errors = cells(lattice, [name, f"{name}_error"])
    order = np.broadcast_to(-np.arange(values.shape[-1]), values.shape)
    chosen = np.lexsort((order, errors, np.isnan(values)))[..., :1]
    value, error = (np.take_along_axis(one, chosen, -1) for one in (values, errors))
    gaps = abs(values - value)
    return value[..., 0], np.where(gaps > errors + error, gaps + errors, error).max(-1)


def cells(lattice: xr.Dataset, names: Iterable[str]) -> list[Array]:
    """Each variable over (..., Lambda, resolution), laid out as H is. One that is absent is NaN."""
    H = lattice.H
    found = (lattice.get(name, xr.full_like(H, np.nan, float)) for name in names)
    return [with_axes(one.broadcast_like(H).transpose(*H.dims)).values for one in found]


def may_have_soft_mode(lattice: xr.Dataset, Lambda: Array) -> NDArray[np.bool_]:
    """At each Lambda. No other path has a transition. The spectral method takes only parabolas."""
    start = start_of(lattice)
    if start is None and lattice.attrs.get("method") == "spectral":
        return np.zeros(Lambda.shape, bool)
    return np.array([has_soft_mode(one, start) for one in Lambda], bool)


def slope_by_differences(Lambda: Array, F: Array, soft: NDArray[np.bool_]) -> Array:
    """dF/dLambda over (..., Lambda), for cells that do not store it.

    The differences also use F(0) = 0. They leave out the ``soft`` values of Lambda, among which F
    may jump or diverge, and the result there is 0.
    """
    slope = np.zeros(F.shape)
    for place in np.ndindex(F.shape[:-1]):
        usable, points = np.isfinite(F[place]) & ~soft, {0.0: 0.0}
        for at, value in zip(Lambda[usable], F[place][usable], strict=True):
            if min(abs(at - other) for other in points) >= LEAST_STEP * (abs(at) + 1):
                points[at] = value
        if len(points) > 1:
            nodes, values = np.transpose(sorted(points.items()))
            slope[place][usable] = np.interp(Lambda[usable], nodes, np.gradient(values, nodes))
    return slope
