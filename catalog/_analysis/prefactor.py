"""The prefactor's part of the convergence stage.

F is extrapolated on grids of its own, and is stored with its error at each resolution. In an older
or a joined study those cells may differ. The best value is then the one with the least error, and
the other cells check that error.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from catalog._analysis.consistency import problem_of
from catalog._dataset.further import titled
from catalog._dataset.grids import takes_any_start, with_axes
from kpzsolve.arrays import Array
from kpzsolve.interpolation import may_split
from kpzsolve.methods import METHODS
from kpzsolve.quantities import Prefactors

_TITLES = {"F": "best estimate of the prefactor F", "dH_dLambda": "best estimate of dH/dLambda"}
#: F is differenced over at least this share of |Lambda| + 1, so that its error does not matter.
LEAST_STEP = 0.01
#: Why ``next_order`` is in doubt where ``may_have_soft_mode``, if its terms are not stored.
NO_ANHARMONICITY = "the anharmonic term is not stored, so next_order may be too small"


def has_prefactor(lattice: xr.Dataset) -> bool:
    return all(name in lattice.data_vars for name in _TITLES)


def prefactor(lattice: xr.Dataset, best: xr.Dataset) -> dict:
    """F and dH/dLambda with their errors, as variables to add to ``best``, if they are stored.

    A study in which some path has a zero mode gets ``zero_modes`` too.
    """
    values = {}
    for name in _TITLES if has_prefactor(lattice) else ():
        values[name], values[f"{name}_error"] = best_of(lattice, name)
    if (zero_modes := cells(lattice, "zero_modes").max("resolution")).fillna(0).any():
        values["zero_modes"] = zero_modes
    titles = _TITLES | {"zero_modes": Prefactors.columns["zero_modes"].title}
    return titled(best.S.dims, values, titles)


def best_of(lattice: xr.Dataset, name: str) -> tuple[xr.Variable, xr.Variable]:
    """A variable and its error over (..., Lambda). Cells with no error give the finest, and NaN.

    If a cell's bar does not meet the best one's, either may be right, and the result covers both.
    """
    values, errors = cells(lattice, name), cells(lattice, f"{name}_error")
    rank = errors.fillna(np.finfo(float).max).where(values.notnull(), np.inf)
    chosen = rank.argmin(["resolution"])
    value, error = values.isel(chosen), errors.isel(chosen)
    gaps = abs(values - value)
    covering = (gaps + errors).where(gaps > errors + error, error)
    return value, covering.max("resolution", skipna=False)


def cells(lattice: xr.Dataset, name: str) -> xr.Variable:
    """A variable over the dimensions of S, with the finest grid first. An absent one is NaN."""
    values = lattice.get(name, np.nan * lattice.S).broadcast_like(lattice.S)
    values = with_axes(values.transpose(*lattice.S.dims))
    return values.variable.isel(resolution=slice(None, None, -1)).compute()


def may_have_soft_mode(lattice: xr.Dataset, Lambda: Array) -> NDArray[np.bool_]:
    """At each Lambda, whether the soliton's starting point may be soft, as near a transition.

    That of a parabola never is, so a method that solves only parabolas rules it out.
    """
    problem, method = problem_of(lattice), lattice.attrs.get("method", "")
    if problem is None and method in METHODS and not takes_any_start(method):
        return np.zeros(Lambda.shape, bool)
    if problem is None and "observable" in lattice.attrs:  # Either sign may make a soliton.
        return Lambda != 0
    return may_split(Lambda.ravel(), problem).reshape(Lambda.shape)


def slope_by_differences(Lambda: Array, F: Array, soft: NDArray[np.bool_]) -> Array:
    """dF/dLambda over (..., Lambda), for cells that do not store it.

    The differences also use F(0) = 0. They leave out the ``soft`` values of Lambda, among which F
    may jump or diverge, and the result there is 0.
    """

    def of_one_slice(Lambda: Array, F: Array, soft: NDArray[np.bool_]) -> Array:
        usable, points = np.isfinite(F) & ~soft, {0.0: 0.0}
        for at, value in zip(Lambda[usable], F[usable], strict=True):
            if min(abs(at - other) for other in points) >= LEAST_STEP * (abs(at) + 1):
                points[at] = value
        nodes, values = np.transpose(sorted(points.items()))
        slopes = np.gradient(values, nodes) if nodes.size > 1 else [0.0]
        return np.where(usable, np.interp(Lambda, nodes, slopes), 0.0)

    return np.vectorize(of_one_slice, [float], signature="(n),(n),(n)->(n)")(Lambda, F, soft)
