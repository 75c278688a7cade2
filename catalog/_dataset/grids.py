"""The solved grids of each point, and the method that solved them, whose rule gives their error.

The attribute ``method`` is not enough, because xarray gives a joined dataset the attributes of its
first part. The cells tell the methods apart by their resolutions, by how far the grids differ, and
by the residual at which the iteration stopped.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from catalog._dataset.attributes import is_joined, is_stored, solved_for, swept
from kpzsolve import Problem, Stationary
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS, ErrorRule
from kpzsolve.quantities import Paths, Status

#: An iteration that goes on to rounding ends below this many times its method's ``residual``.
RESIDUAL_MARGIN = 2.0
#: For a method of order p, the relative error of S is at least this share of resolution^-p.
LEAST_ERROR_COEFFICIENT = 1e-3


class Grids(NamedTuple):
    """The cells of one Lambda or one H, from the coarsest to the finest."""

    #: The resolution.
    n: Array
    Lambda: Array
    H: Array
    S: Array
    #: The order parameter, which is NaN unless the start is rough.
    Delta: Array
    residual: Array

    def only(self, which: np.ndarray | slice) -> "Grids":
        return Grids(*(column[which] for column in self))

    @property
    def is_rough(self) -> bool:
        """Whether the finest has an order parameter."""
        return bool(np.isfinite(self.Delta[-1:]).any())


def with_axes(values: xr.DataArray) -> xr.DataArray:
    """Over (..., Lambda or H, resolution), both ascending, even if ``sel`` has dropped either."""
    axes = [swept(values), *Paths.axes]
    for axis in axes:
        if axis not in values.dims:
            values = values.expand_dims(axis)
        if not values.indexes[axis].is_unique:
            raise ValueError(f"the dataset repeats a value of {axis}")
    return values.sortby(axes).transpose(..., *axes)


def converged(lattice: xr.Dataset, name: str) -> xr.DataArray:
    """One variable, ordered as by ``with_axes``, and NaN where there is no answer."""
    if missing := {swept(lattice), *Paths.axes, name} - lattice.variables.keys():
        raise ValueError(f"the dataset has no {' or '.join(sorted(missing))}")
    has_answer = lattice.get("status", Status.CONVERGED) == Status.CONVERGED
    return with_axes(lattice[name].where(has_answer)).compute()


def solved_grids(lattice: xr.Dataset) -> Iterator[tuple[Grids, list[str]]]:
    """The solved grids of each point of each slice, and the methods that may have solved them."""
    found = converged(lattice, solved_for(lattice))
    pair = (found, found.H) if swept(lattice) == "H" else (found.Lambda, found)
    columns = [found.resolution.astype(float), *pair, converged(lattice, "S")]
    for name in ("order_parameter", "residual"):
        columns.append(converged(lattice, name) if name in lattice else np.nan * found)
    # Each point is judged alone, so the further axes are flattened, which is faster than slicing.
    shape = math.prod(found.shape[:-1]), found.sizes["resolution"]
    tables = [column.variable.set_dims(found.sizes).values.reshape(shape) for column in columns]

    named, joined = str(lattice.attrs.get("method")), is_joined(lattice)
    is_checked = is_stored(lattice) or (joined and named in METHODS)
    # An outer join fills its gaps with NaN, and so turns the statuses into floats.
    joined |= "status" in lattice and lattice.status.dtype.kind == "f"
    for grids in map(Grids, *tables):
        grids = grids.only(np.isfinite(grids.Lambda + grids.H + grids.S))
        grids = grids.only(np.isfinite(grids.Delta) == grids.is_rough)  # The finest's start only.
        methods = _likely_methods(grids, named, joined) if is_checked and grids.n.size else [named]
        yield grids, methods


def error_rule(method: str) -> ErrorRule:
    """A method that is not known here is taken to have fixed grids, and to promise nothing."""
    return METHODS[method].error_rule if method in METHODS else ErrorRule()


def takes_any_start(method: str) -> bool:
    """Whether it is known to solve tables and rough starts, and not only parabolas."""
    return method in METHODS and METHODS[method].takes(Problem(Stationary()))


def is_adaptive(lattice: xr.Dataset) -> bool:
    """Whether a method that refines its mesh for each resolution solved a part of the dataset."""
    solvers = (methods for grids, methods in solved_grids(lattice) if grids.n.size)
    return any(len(methods) == 1 and error_rule(*methods).tolerance for methods in solvers)


def _likely_methods(grids: Grids, named: str, joined: bool) -> list[str]:
    """Only the three finest grids count, since the error comes from them."""
    n, _, _, S, _, residual = grids.only(slice(-3, None))
    able = {
        name: method.error_rule
        for name, method in METHODS.items()
        if method.resolutions[0] <= n[0] <= n[-1] <= method.resolutions[1]
        and (takes_any_start(name) or not grids.is_rough)
    }
    if named in able and not joined:
        return [named]
    stopped_at = residual.max() / RESIDUAL_MARGIN
    at_rounding = any(rule.residual and stopped_at <= rule.residual for rule in able.values())

    def is_unlikely(name: str, rule: ErrorRule) -> bool:
        if rule.tolerance:  # Its iteration reaches rounding only at its tightest tolerances.
            return at_rounding and rule.tolerance(n[0]) > METHODS[name].tightest_rtol
        if rule.order:
            gap = LEAST_ERROR_COEFFICIENT * (n[0] ** -rule.order - n[-1] ** -rule.order)
            return at_rounding or np.ptp(S) < gap * abs(S[-1])
        return bool(rule.residual and stopped_at > rule.residual)

    return [name for name, rule in able.items() if not is_unlikely(name, rule)] or list(able)
