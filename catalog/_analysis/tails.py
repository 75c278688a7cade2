"""The tail stage: S ≈ amplitude |H|^exponent, with both fitted freely.

    ln S = ln amplitude + exponent ln|H| + Σ c (ln|H|)^j / |H|^k

Since dS/dH = Lambda, each point also gives this curve's slope, Lambda H/S, with no differencing.
"""

import math

import numpy as np
import xarray as xr

from catalog._analysis.fitting import NO_GRID_ERROR, Curve, Fit, least_squares, steadiest, thinned
from catalog._analysis.phases import BROKEN, phases
from kpzsolve.arrays import Array

SIDES = {"negative": -1, "positive": 1}
#: A tail is fitted on at least POINTS values of Lambda with |H| >= BEGINS, the last past REACH.
POINTS, BEGINS, REACH = 3, 8.0, 40.0
#: An exponent less certain than this is not reported.
USELESS = 0.5
MOST_POINTS = 24

#: Each family of corrections is a ladder, whose rungs add the terms (k, j).
FAMILIES: list[list[list[tuple[float, int]]]] = [
    [[(k, 0)] for k in range(1, 7)],
    [[(k, j) for j in range(k + 1)] for k in range(1, 5)],
    [[(k / 2, j) for j in range(k // 2 + 1)] for k in range(1, 7)],
]

_NAMES = {
    "exponent": "limit of d ln S / d ln|H|",
    "exponent_error": "absolute error of the exponent",
    "amplitude": "limit of S / |H|^exponent",
    "amplitude_error": "absolute error of the amplitude",
    "note": "why a number is missing",
}


def local_exponent(best: xr.Dataset) -> xr.Dataset:
    """d ln S / d ln|H| = Lambda H/S at each Lambda but 0."""
    H, S = best.H.where(best.H != 0), best.S.where(best.S > 0)
    value = (H * best.Lambda / S).drop_attrs()
    error = abs(value) * (best.H_error / abs(H) + best.S_error / S).drop_attrs()
    return xr.Dataset(
        {
            "local_exponent": value.assign_attrs(long_name="d ln S / d ln|H|"),
            "local_exponent_error": error.assign_attrs(long_name="error of the local exponent"),
        }
    )


def tails(best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    rows = [_tail(best, sign) for sign in SIDES.values()]
    variables = {
        name: ("tail", np.array(column, object if name == "note" else float), {"long_name": about})
        for (name, about), column in zip(_NAMES.items(), zip(*rows, strict=True), strict=True)
    }
    side = ("tail", np.array(list(SIDES), object), {"long_name": "sign of H"})
    return xr.Dataset(variables, {"tail": side})


def _tail(best: xr.Dataset, sign: int) -> tuple[float, float, float, float, str]:
    far = (sign * best.H.values >= BEGINS) & (sign * best.Lambda.values > 0) & (best.S.values > 0)
    if (broken := far & (phases(best) == BROKEN)).any():
        far = broken
    curve = Curve.of(best.isel(Lambda=far), POINTS).distinct()
    curve = curve[np.unique(abs(curve.H), return_index=True)[1]]
    nothing = (math.nan,) * 4
    if len(curve) < POINTS or abs(curve.H[-1]) < REACH:
        return *nothing, (
            f"the study does not reach this tail: it needs {POINTS} values of Lambda with "
            f"|H| above {BEGINS:g}, one of them above {REACH:g}"
        )
    fit = _fit(curve[thinned(np.log(abs(curve.H)), MOST_POINTS)])
    if fit is None or not fit.error[1] < USELESS:
        return *nothing, "the points do not settle on a power; add values of Lambda further out"
    (log_amplitude, exponent), (log_error, exponent_error) = fit.value, fit.error
    amplitude = math.exp(log_amplitude)
    if not curve.vouched:
        return exponent, math.nan, amplitude, math.nan, NO_GRID_ERROR
    return exponent, exponent_error, amplitude, amplitude * math.expm1(log_error), ""


def _fit(curve: Curve) -> Fit | None:
    """ln amplitude and the exponent: the best family's, with an error that reaches the others'."""
    log_H = np.log(abs(curve.H))
    slope = curve.Lambda * curve.H / curve.S
    log_error = curve.S_error / curve.S + abs(slope) * curve.H_error / abs(curve.H)
    data, errors = np.array([np.log(curve.S), slope]), np.array([log_error, abs(slope) * log_error])
    kinds = 2 if _slopes_agree(log_H, data[0], slope) else 1

    results = []
    for family in FAMILIES:
        fits = {}
        for rungs in range(len(family) + 1):
            design = _design(log_H, [term for rung in family[:rungs] for term in rung])
            for first in range(len(curve)):
                rows = design[:kinds, first:].reshape(-1, design.shape[-1])
                if len(rows) >= design.shape[-1]:
                    values, doubts = (array[:kinds, first:].ravel() for array in (data, errors))
                    fits[rungs, first] = least_squares(rows, values, doubts, slice(2))
        if fit := steadiest(fits):
            results.append(fit)
    if not results:
        return None
    best, *others = sorted(results, key=lambda fit: fit.error[1])
    reach = [abs(other.value - best.value) - other.error for other in others]
    # The best of many fits may be steady by luck, so the runner-up gets a say.
    doubt = [np.sqrt(best.error * other.error) for other in others[:1]]
    return Fit(best.value, np.max([best.error, *reach, *doubt], axis=0))


def _design(log_H: Array, terms: list[tuple[float, int]]) -> Array:
    """Each term's value and slope at each point: (2, point, term)."""
    one, u = np.ones_like(log_H), log_H - log_H[-1]
    columns = [(one, 0 * one), (log_H, one)]
    for k, j in terms:
        power = np.exp(-k * u)
        columns.append((power * u**j, power * (j * u ** max(j - 1, 0) - k * u**j)))
    return np.moveaxis(np.array(columns), 0, -1)


def _slopes_agree(log_H: Array, log_S: Array, slope: Array) -> bool:
    """Whether Lambda is dS/dH. In a dataset that a user built, it may be only a label."""
    secant = np.diff(log_S) / np.diff(log_H)
    allowed = abs(np.diff(slope)) + 0.01
    return bool(np.median(abs(secant - (slope[1:] + slope[:-1]) / 2) - allowed) < 0)
