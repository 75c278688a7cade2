"""The prefactor's part of the convergence stage.

Each cell has extrapolated grids of its own, and has its own error. So the best value is the one
with the least error, and the other cells check that error.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from catalog._analysis.convergence import with_axes
from catalog._further import labelled
from kpzsolve.arrays import Array

_TITLES = {"F": "the prefactor F", "dH_dLambda": "dH/dLambda"}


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
