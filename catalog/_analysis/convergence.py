"""The convergence stage: for each Lambda, the best H and S of its grids."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from catalog._analysis.adaptive import judge_degrees
from catalog._analysis.consistency import contradicts
from catalog._analysis.extrapolation import Extrapolation, judge
from catalog._analysis.methods import CHERNYKH, ELEMENTS, identifier
from catalog._analysis.phases import UNBROKEN
from catalog._further import labelled, places, result_at, slice_at
from catalog._problem import is_joined, named_start
from catalog.lattice import Status
from kpzsolve import Initial
from kpzsolve.arrays import Array

#: From the best to the worst. A Lambda gets the worse of H's verdict and S's.
VERDICTS = ("converged", "converging", "oscillating", "insufficient", "diverging")
#: The relative error that a method's iteration may leave on one grid, if it is above rounding.
UNSOLVED = {CHERNYKH: 5e-9}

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
    H = converged(lattice, "H")
    rough = "order_parameter" in lattice and bool(lattice.order_parameter.notnull().any())
    cells = list(_rows(lattice))
    rows = [_judged(*row) for row in cells]
    shape = H.shape[:-1]
    variables = {
        name: (
            ["Lambda"],
            np.array([row[i] for row in rows], object if name == "verdict" else float).reshape(
                shape
            ),
            {"long_name": title},
        )
        for i, (name, title) in enumerate(_NAMES.items())
        if rough or not name.startswith("order_parameter")
    }
    best = labelled(variables, {"Lambda": ("Lambda", H.Lambda.values, H.Lambda.attrs)}, lattice)
    # Only these methods solve a table, and a start with an order parameter is none.
    tabulated = [
        bool({ELEMENTS, CHERNYKH} & {*methods}) and n.size > 2 and np.isnan(Delta[-1])
        for methods, _, n, _, _, Delta in cells
    ]
    _add_doubts(lattice, best, np.asarray(np.reshape(tabulated, shape).any(-1)))
    return best


def is_adaptive(lattice: xr.Dataset) -> bool:
    """Whether spectral elements solved the dataset, or a part of it."""
    return any(methods == [ELEMENTS] for methods, _, n, *_ in _rows(lattice) if n.size)


def _rows(lattice: xr.Dataset) -> Iterator[tuple[list[str], float, Array, Array, Array, Array]]:
    """For each Lambda of each slice: the methods that may have solved it, Lambda, and the
    resolution, H, S and order parameter of its solved grids."""
    H, identify = converged(lattice, "H"), identifier(lattice)
    n, shape = H.resolution.values.astype(float), H.shape[:-1]
    others = (
        converged(lattice, name) if name == "S" or name in lattice else np.nan * H
        for name in ("S", "order_parameter", "residual")
    )
    # Every row stands alone, so the further axes are flattened, at no cost for each slice.
    grids = [
        one.variable.set_dims(H.sizes).values.reshape(math.prod(shape), n.size)
        for one in (H, *others)
    ]
    multipliers = np.broadcast_to(H.Lambda.values, shape).ravel().tolist()
    for Lambda, heights, S, Delta, residual in zip(multipliers, *grids, strict=True):
        usable, rough = np.isfinite(heights) & np.isfinite(S), np.isfinite(Delta)
        finest_is_rough = bool(rough[usable][-1:].any())
        usable &= rough == finest_is_rough  # The other cells are of another start.
        methods = identify(n[usable], S[usable], residual[usable], finest_is_rough)
        yield methods, Lambda, n[usable], heights[usable], S[usable], Delta[usable]


def _judged(methods: list[str], Lambda: float, *grids: Array) -> tuple[Any, ...]:
    """The values of ``_NAMES`` at one Lambda. Of several methods' rules, the most cautious holds.

    If no one method can have solved the finest grids, the very finest stands alone.
    """
    if not methods:
        return _row(0.0, Lambda, *(one[-1:] for one in grids))
    rows: list[tuple[Any, ...]] = [
        _adaptive_row(Lambda, *grids)
        if method == ELEMENTS
        else _row(UNSOLVED.get(method, 0.0), Lambda, *grids)
        for method in methods
    ]
    S_error = list(_NAMES).index("S_error")
    return max(rows, key=lambda row: (math.isnan(row[S_error]), row[S_error]))


def _add_doubts(lattice: xr.Dataset, best: xr.Dataset, tabulated: np.ndarray) -> None:
    """Widen the bars of each slice by what its start leaves in doubt.

    ``tabulated`` says of each slice whether its start may be a table, whose doubt can be large.
    """
    bare, joined, unknown = lattice[["H"]], is_joined(lattice), False
    for place in places(lattice):
        index, start = tuple(place.values()), named_start(slice_at(bare, place))
        if start and joined and tabulated[index]:
            start = None if contradicts(result_at(best, place), start) else start
        if start and (tabulated[index] or not joined):
            doubts = _doubts(start, best.Lambda.values)
            for name, doubt in zip(("H_error", "S_error"), doubts, strict=True):
                best[name].values[index] += doubt
        unknown |= bool(joined and not start and tabulated[index])
    if unknown:
        warnings.warn(
            "this joined dataset does not say what the start of each slice is, so the error bars "
            "count only the grids, and not what a table leaves in doubt between its rows; to "
            "count that too, analyse each study and then join the results",
            stacklevel=2,
        )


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
    """The rule for fixed grids."""
    broken = Delta > UNBROKEN
    # H and S have a kink where the symmetry breaks: use the finest grid's side.
    usable = broken == broken[-1:].any()
    n, H, S = n[usable], H[usable], S[usable]
    # H may pass through zero, if the start has a height of its own. H - H(0) is about S/Lambda.
    size = abs(S[-1]) if S.size else 0.0
    delta_H = size / abs(Lambda) if Lambda else 0.0
    height, action = judge(n, H, delta_H, 2 * unsolved * delta_H), judge(n, S, 0, unsolved * size)
    verdict = max(height.verdict, action.verdict, key=VERDICTS.index)
    order = action.order if math.isfinite(action.order) else height.order
    H_error, S_error = _pooled(Lambda, height, action)

    unbroken = 0.0 if np.isfinite(Delta).any() else math.nan
    order_parameter = Extrapolation(unbroken, unbroken, math.nan, "converged")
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
    squared = Delta**2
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
