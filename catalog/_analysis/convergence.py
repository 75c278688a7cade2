"""The convergence stage: for each Lambda, the best H and S of its grids."""

import dataclasses
import math
from functools import partial

import numpy as np
import xarray as xr

from catalog._analysis.adaptive import is_adaptive, judge_degrees
from catalog._analysis.extrapolation import Extrapolation, judge
from catalog._further import labelled, places, slice_at
from catalog._problem import start_of
from catalog.lattice import Status
from kpzsolve import Initial
from kpzsolve.arrays import Array

#: From the best to the worst. A Lambda gets the worse of H's verdict and S's.
VERDICTS = ("converged", "converging", "oscillating", "insufficient", "diverging")
#: An order parameter below this is what the solver's tolerance leaves of zero.
UNBROKEN = 1e-2
#: The relative error that a method's iteration may leave on one grid, if it is above rounding.
UNSOLVED = {"chernykh-stepanov": 5e-9}

_NAMES = {
    "H": "best estimate of the height",
    "H_error": "absolute error of H",
    "S": "best estimate of the action",
    "S_error": "absolute error of S",
    "order": "observed order of convergence",
    "verdict": "how the grids converge",
    "order_parameter": "best estimate of the order parameter",
    "order_parameter_error": "absolute error of the order parameter",
}


def converged(lattice: xr.Dataset, name: str) -> xr.DataArray:
    """One variable, ordered as by ``with_axes``, and NaN where there is no answer."""
    missing = {"Lambda", "resolution", name} - lattice.variables.keys()
    if missing:
        raise ValueError(f"the dataset has no {' or '.join(sorted(missing))}")
    values = lattice[name]
    if "status" in lattice:
        values = values.where(lattice.status == Status.CONVERGED)
    return with_axes(values).compute()


def with_axes(values: xr.DataArray) -> xr.DataArray:
    """Over (..., Lambda, resolution), both ascending, even after a ``sel`` has dropped either."""
    for axis in ("Lambda", "resolution"):
        if axis not in values.dims:
            values = values.expand_dims(axis)
        if not values.indexes[axis].is_unique:
            raise ValueError(f"the dataset repeats a value of {axis}")
    return values.sortby(["Lambda", "resolution"]).transpose(..., "Lambda", "resolution")


def convergence(lattice: xr.Dataset) -> xr.Dataset:
    H, S = converged(lattice, "H"), converged(lattice, "S")
    rough = "order_parameter" in lattice and bool(lattice.order_parameter.notnull().any())
    Delta = converged(lattice, "order_parameter") if rough else xr.full_like(H, np.nan, float)
    n = H.resolution.values.astype(float)
    unsolved = UNSOLVED.get(str(lattice.attrs.get("method")), 0.0)
    row_of = _adaptive_row if is_adaptive(lattice.attrs) else partial(_row, unsolved)
    # Every row stands alone, so the further axes are flattened, at no cost for each slice.
    shape = H.shape[:-1]
    grids = (
        one.variable.set_dims(H.sizes).values.reshape(math.prod(shape), n.size)
        for one in (H, S, Delta)
    )
    multipliers = np.broadcast_to(H.Lambda.values, shape).ravel().tolist()
    rows = [row_of(Lambda, n, *row) for Lambda, *row in zip(multipliers, *grids, strict=True)]
    columns = {
        name: np.array([row[i] for row in rows], object if name == "verdict" else float).reshape(
            shape
        )
        for i, name in enumerate(_NAMES)
        if rough or not name.startswith("order_parameter")
    }
    bare = lattice[["H"]]
    for place in places(lattice):
        if start := start_of(slice_at(bare, place)):
            for name, doubt in zip(
                ("H_error", "S_error"), _doubts(start, H.Lambda.values), strict=True
            ):
                columns[name][tuple(place.values())] += doubt
    variables = {name: (["Lambda"], columns[name], {"long_name": _NAMES[name]}) for name in columns}
    return labelled(variables, {"Lambda": ("Lambda", H.Lambda.values, H.Lambda.attrs)}, lattice)


def _doubts(start: Initial, Lambda: Array) -> Array:
    """What the start leaves in doubt of H and S: the same on every grid, so no gap shows it.

    It grows with |Lambda|, so a few values rounded away from zero serve a study of any size.
    """
    mantissa, exponent = np.frexp(Lambda)
    bounds, which = np.unique(np.ldexp(np.sign(mantissa), exponent), return_inverse=True)
    return np.reshape([start.doubt(bound) for bound in bounds], (-1, 2))[which].T


def _row(
    unsolved: float, Lambda: float, n: Array, H: Array, S: Array, Delta: Array
) -> tuple[float | str, ...]:
    """The values of ``_NAMES`` at one Lambda."""
    usable = np.isfinite(H) & np.isfinite(S)
    broken = Delta[usable] > UNBROKEN
    if broken.size:  # H and S have a kink where the symmetry breaks: use the finest grid's side.
        usable &= (Delta > UNBROKEN) == broken[-1]
    n, H, S = n[usable], H[usable], S[usable]
    # H may pass through zero, if the start has a height of its own. H - H(0) is about S/Lambda.
    size = abs(S[-1]) if S.size else 0.0
    delta_H = size / abs(Lambda) if Lambda else 0.0
    height, action = judge(n, H, delta_H, 2 * unsolved * delta_H), judge(n, S, 0, unsolved * size)
    verdict = max(height.verdict, action.verdict, key=VERDICTS.index)
    order = action.order if math.isfinite(action.order) else height.order
    H_error, S_error = _pooled(Lambda, height, action)

    order_parameter = Extrapolation(0.0 if broken.size else math.nan, 0.0, math.nan, "converged")
    if broken.size and broken[-1]:
        order_parameter = _root(judge(n, Delta[usable] ** 2))
        # Coarse grids break the symmetry early. Is the kink still ahead, on a finer grid?
        if not order_parameter.value > 2 * order_parameter.error:
            verdict, H_error, S_error = "insufficient", math.nan, math.nan
    return (
        *(height.value, H_error, action.value, S_error),
        *(order if verdict == "converging" else math.nan, verdict),
        *(order_parameter.value, order_parameter.error),
    )


def _adaptive_row(
    Lambda: float, n: Array, H: Array, S: Array, Delta: Array
) -> tuple[float | str, ...]:
    """The same for spectral elements. No order is fitted, so a kink between grids does no harm."""
    usable = np.isfinite(H) & np.isfinite(S)
    n, H, S, squared = n[usable], H[usable], S[usable], Delta[usable] ** 2
    size = abs(S[-1]) if S.size else 0.0
    delta_H = 2 * size / abs(Lambda) if Lambda else 0.0
    height, action = judge_degrees(n, H, delta_H), judge_degrees(n, S, size)
    verdict = max(height.verdict, action.verdict, key=VERDICTS.index)
    H_error, S_error = _pooled(Lambda, height, action)
    order_parameter = Extrapolation(math.nan, math.nan, math.nan, "insufficient")
    if squared.size and np.isfinite(squared).all():
        # It is Lambda/2 times the x from which the path sets out, and x errs even where it is 0.
        order_parameter = _root(judge_degrees(n, squared, squared[-1] + min(Lambda, 0) ** 2))
    return (
        *(height.value, H_error, action.value, S_error, math.nan, verdict),
        *(order_parameter.value, order_parameter.error),
    )


def _pooled(Lambda: float, H: Extrapolation, S: Extrapolation) -> tuple[float, float]:
    """The errors of H and S. A grid moves them together, by dS ≈ Lambda dH, so each is a check on
    the other's luck."""
    if math.isnan(H.error + S.error):
        return math.nan, math.nan
    if not Lambda or "converged" in (H.verdict, S.verdict):
        return H.error, S.error
    return max(H.error, S.error / abs(Lambda) / 2), max(S.error, H.error * abs(Lambda) / 2)


def _root(squared: Extrapolation) -> Extrapolation:
    value = math.sqrt(max(squared.value, 0))
    error = math.sqrt(value**2 + squared.error) - value
    return dataclasses.replace(squared, value=value, error=min(2 * error, math.sqrt(squared.error)))
