"""Which method solved the grids of one Lambda, and so which rule gives their error.

The attribute ``method`` is not enough, because xarray gives a joined dataset the attributes of its
first part. The cells tell the methods apart by their resolutions, by how far the grids differ, and
by the residual at which the iteration stopped.
"""

from collections.abc import Callable
from functools import partial

import xarray as xr

from catalog._analysis import adaptive
from catalog._problem import is_joined, is_stored
from kpzsolve.arrays import Array
from kpzsolve.methods import METHODS

SPECTRAL, ELEMENTS, CHERNYKH = "spectral", adaptive.METHOD, "chernykh-stepanov"
#: Newton's iteration of the spectral method ends below this residual, unless rounding stalls it.
SPECTRAL_RESIDUAL = 2e-12
#: Spectral elements end above that residual at the degrees below this one.
ACCURATE_DEGREE = 12
#: The relative error of S by the paper's method is about 1/resolution², and above this share of it.
LEAST_SECOND_ORDER = 1e-3

#: It takes the resolutions, S and the residuals of one Lambda's solved grids, and whether the
#: finest has an order parameter. It returns the names of the methods that may have solved them.
Identify = Callable[[Array, Array, Array, bool], list[str]]


def identifier(lattice: xr.Dataset) -> Identify:
    """A dataset that a user built is taken at its word, unless it is joined and names a method."""
    named, joined = str(lattice.attrs.get("method")), is_joined(lattice)
    if is_stored(lattice) or (joined and named in METHODS):
        # An outer join fills its gaps with NaN, and so turns the statuses into floats.
        padded = "status" in lattice and lattice.status.dtype.kind == "f"
        return partial(_candidates, named, joined or padded)
    return lambda *_: [named]


def _candidates(
    named: str, joined: bool, n: Array, S: Array, residual: Array, rough: bool
) -> list[str]:
    """Only the three finest grids count, since the error comes from them."""
    if not n.size:
        return [named]
    n, S, residual = n[-3:], S[-3:], residual[-3:]
    able = [
        name
        for name, method in METHODS.items()
        if method.resolutions[0] <= n[0] <= n[-1] <= method.resolutions[1]
        and not (rough and name == SPECTRAL)
    ]
    if named in able and not joined:
        return [named]
    second_order = LEAST_SECOND_ORDER * (n[0] ** -2 - n[-1] ** -2) * abs(S[-1])
    exact = SPECTRAL in able and residual.max() <= SPECTRAL_RESIDUAL
    unlikely = {
        CHERNYKH: exact or S.max() - S.min() < second_order,
        SPECTRAL: residual.max() > SPECTRAL_RESIDUAL,
        ELEMENTS: exact and n[0] < ACCURATE_DEGREE,
    }
    return [name for name in able if not unlikely.get(name)] or able
