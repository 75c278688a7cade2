"""The convergence stage: for each Lambda, the best H and S of its grids.

In a study over H it is the best Lambda and S for each H.
"""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from catalog._analysis import prefactor, tails
from catalog._analysis.adaptive import judge_degrees
from catalog._analysis.consistency import contradicts
from catalog._analysis.extrapolation import Extrapolation, judge
from catalog._analysis.phases import UNBROKEN
from catalog._dataset.attributes import is_joined, named_problem, solved_for, swept
from catalog._dataset.further import labelled, places, result_at, slice_at, titled
from catalog._dataset.grids import Grids, converged, error_rule, solved_grids, takes_any_start
from catalog._dataset.meaning import meaning
from kpzsolve import Problem
from kpzsolve.arrays import Array

#: From the best to the worst. A Lambda gets the worse of H's verdict and S's.
VERDICTS = ("converged", "converging", "oscillating", "insufficient", "diverging")

_TITLES = {
    "H": "",
    "H_error": "absolute error of H",
    "Lambda": "best estimate of the multiplier, dS/dH",
    "Lambda_error": "absolute error of Lambda",
    "S": "best estimate of the action",
    "S_error": "absolute error of S",
    "order": "observed order of convergence",
    "verdict": "how the grids converge",
    "order_parameter": "best estimate of the order parameter",
    "order_parameter_error": "absolute error of the order parameter",
}


def convergence(lattice: xr.Dataset) -> xr.Dataset:
    axis, cells = swept(lattice), list(solved_grids(lattice))
    points = converged(lattice, "S").count("resolution")
    rows = [_most_cautious(axis, *cell) for cell in cells]
    rough = "order_parameter" in lattice and bool(lattice.order_parameter.notnull().any())
    absent = (axis,) if rough else (axis, "order_parameter")
    names = [name for name in _TITLES if not name.startswith(absent)]
    values = {name: np.reshape([row[name] for row in rows], points.shape) for name in names}
    titles = _TITLES | {"H": f"best estimate of {meaning(lattice)}"}
    given = axis, points[axis].values, lattice[axis].attrs
    best = labelled(titled([axis], values, titles), {axis: given}, lattice)
    may_be_table = [
        any(map(takes_any_start, methods)) and grids.n.size > 2 and not grids.is_rough
        for grids, methods in cells
    ]
    _add_input_errors(lattice, best, points.copy(data=np.reshape(may_be_table, points.shape)))
    best = best.assign(tails.local_exponent(best))
    return best.assign(prefactor.prefactor(lattice, best))


def _most_cautious(axis: str, grids: Grids, methods: list[str]) -> dict[str, Any]:
    """The estimates by whichever of these methods' rules gives S the largest error.

    If no one method can have solved the finest grids, the very finest stands alone.
    """
    if not methods:
        return _estimates(axis, grids.only(slice(-1, None)), "")
    rows = [_estimates(axis, grids, method) for method in methods]
    return max(rows, key=lambda row: (math.isnan(row["S_error"]), row["S_error"]))


def _estimates(axis: str, grids: Grids, method: str) -> dict[str, Any]:
    """The stage's variables at one value of the swept axis, by this method's error rule."""
    rule, broken = error_rule(method), grids.Delta > UNBROKEN
    if not rule.tolerance:
        # H and S have a kink where the symmetry breaks, which would spoil the fitted order. So
        # only the grids on the finest one's side of it are used.
        grids = grids.only(broken == broken[-1:].any())
    n, multipliers, H, S, Delta, _ = grids
    size, Lambda = (abs(S[-1]), float(multipliers[-1])) if S.size else (0.0, 0.0)
    # H may pass through zero, so its errors are relative to H - H(0), which is about S/Lambda.
    delta_H = size / abs(Lambda) if Lambda else 0.0
    name, values, scale = ("Lambda", multipliers, abs(Lambda)) if axis == "H" else ("H", H, delta_H)
    best_Delta = Delta_error = 0.0 if grids.is_rough else math.nan
    if rule.tolerance:
        found = judge_degrees(method, n, values, 2 * scale)
        action = judge_degrees(method, n, S, size)
        if grids.is_rough:
            # Delta is Lambda/2 times the x at which the path starts, and x errs even where it is 0.
            square = Delta[-1] ** 2 + min(Lambda, 0) ** 2
            best_Delta, Delta_error = _square_root(judge_degrees(method, n, Delta**2, square))
    else:
        found = judge(n, values, scale, 2 * rule.iteration_error * scale)
        action = judge(n, S, 0, rule.iteration_error * size)
        if broken[-1:].any():
            best_Delta, Delta_error = _square_root(judge(n, Delta**2))
    verdict = max(found.verdict, action.verdict, key=VERDICTS.index)
    order = action.order if math.isfinite(action.order) else found.order
    error, S_error = _cross_checked_errors(size / scale if scale else 0.0, found, action)
    # Coarse fixed grids break the symmetry early, so a finer one might not break it at all.
    if not rule.tolerance and broken[-1:].any() and not best_Delta > 2 * Delta_error:
        verdict, error, S_error = "insufficient", math.nan, math.nan
    return {
        name: found.value,
        f"{name}_error": error,
        "S": action.value,
        "S_error": S_error,
        "order": order if verdict == "converging" else math.nan,
        "verdict": verdict,
        "order_parameter": best_Delta,
        "order_parameter_error": Delta_error,
    }


def _cross_checked_errors(rate: float, y: Extrapolation, S: Extrapolation) -> tuple[float, float]:
    """The errors of y, which is H or Lambda, and of S. A grid moves them together, by dS ≈ rate dy.

    So each error is at least half of what the other implies, in case one is small by chance.
    """
    if math.isnan(y.error + S.error):
        return math.nan, math.nan
    if not rate or "converged" in (y.verdict, S.verdict):
        return y.error, S.error
    return max(y.error, S.error / rate / 2), max(S.error, y.error * rate / 2)


def _square_root(squared: Extrapolation) -> tuple[float, float]:
    """Delta and its error from Delta², which is smooth in Lambda and in the grid's spacing."""
    value = math.sqrt(max(squared.value, 0))
    error = math.sqrt(value**2 + squared.error) - value
    return value, min(2 * error, math.sqrt(squared.error))


def _add_input_errors(lattice: xr.Dataset, best: xr.Dataset, may_be_table: xr.DataArray) -> None:
    """Widen the bars of each slice, in place, by the error with which h(x,0) itself is known.

    That can be large only for a table. So a joined dataset, whose attributes may be wrong, is
    checked and widened only in the slices that ``may_be_table``.
    """
    bare, joined, unknown = lattice[["S"]], is_joined(lattice), False
    for place in places(lattice):
        if joined and not may_be_table.isel(place).any():
            continue
        problem, part = named_problem(slice_at(bare, place)), result_at(best, place)
        if problem and not (joined and contradicts(part, problem)):
            Lambda = np.nan_to_num(part.Lambda.values)
            H_error, S_error = _input_errors(problem, Lambda)
            if swept(best) == "H":  # A shift in H then moves S and Lambda along their slopes.
                S_error = S_error + abs(Lambda) * H_error
                H_error = Lambda**2 * H_error / np.fmax(part.S.values, np.finfo(float).tiny)
            part[f"{solved_for(best)}_error"].values[...] += H_error
            part.S_error.values[...] += S_error
        else:
            unknown |= joined
    if unknown:
        warnings.warn(
            "this joined dataset does not say what the start of each slice is, so the error bars "
            "count only the grids, and not what a table leaves in doubt between its rows; to "
            "count that too, analyse each study and then join the results",
            stacklevel=2,
        )


def _input_errors(problem: Problem, Lambda: Array) -> Array:
    """Those of H and of S. They are the same on every grid, so no gap between grids shows them.

    They grow with |Lambda|. So each Lambda is rounded away from zero to a power of two, and a few
    evaluations serve a study of any size.
    """
    mantissa, exponent = np.frexp(Lambda)
    bounds, which = np.unique(np.ldexp(np.sign(mantissa), exponent), return_inverse=True)
    return np.reshape([problem.input_errors(bound) for bound in bounds], (-1, 2))[which].T
