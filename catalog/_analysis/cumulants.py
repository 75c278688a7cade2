"""The cumulant stage. The nth cumulant of H is ε^(n-1) times the (n-1)th derivative of H(Lambda).

One polynomial is fitted to both H and S, through dS = Lambda dH.
"""

import math

import numpy as np
import xarray as xr
from scipy.special import factorial

from catalog._analysis.fitting import NO_GRID_ERROR, Curve, least_squares, steadiest, thinned
from catalog._analysis.phases import BROKEN, phases

ORDERS = (2, 3, 4)
#: The series in Lambda converges up to about 6. It is fitted on at least POINTS values within NEAR.
POINTS, NEAR = 3, 4.0
HIGHEST_DEGREE = 12
MOST_POINTS = 24
#: So many points measure H(0).
CENTRAL_POINTS = 6


def cumulants(best: xr.Dataset) -> xr.Dataset:
    """``best`` is the convergence stage's result."""
    size = abs(best.Lambda.values)
    near = (size <= NEAR) & (best.S.values > 0) & (size > 0) & (phases(best) != BROKEN)
    curve = Curve.of(best.isel(Lambda=near), POINTS).distinct()
    curve = curve[np.argsort(abs(curve.Lambda))]
    curve = curve[thinned(abs(curve.Lambda), MOST_POINTS)]
    value, error = np.transpose([_derivative(curve, n - 1) for n in ORDERS])
    note = np.full(len(ORDERS), "" if curve.vouched else NO_GRID_ERROR, object)
    unknown = ~(error < abs(value))
    note[unknown] = f"too few accurate values of Lambda between -{NEAR:g} and {NEAR:g}"
    value[unknown], error[unknown | (not curve.vouched)] = math.nan, math.nan
    return xr.Dataset(
        {
            "value": ("n", value, {"long_name": "cumulant of H, over epsilon^(n-1)"}),
            "error": ("n", error, {"long_name": "absolute error of the value"}),
            "note": ("n", note, {"long_name": "why a number is missing"}),
        },
        {"n": ("n", list(ORDERS), {"long_name": "order of the cumulant"})},
    )


def noise_free_height(curve: Curve) -> tuple[float, float]:
    """H at Lambda = 0 and its error, from the points alone."""
    if not len(curve):
        return math.nan, math.nan
    curve = curve[np.argsort(abs(curve.Lambda))]
    Lambda, H, S = curve.Lambda[0], curve.H[0], curve.S[0]
    if not Lambda:
        return H, curve.H_error[0]
    # A Gaussian has S = Lambda (H - H(0))/2. Convexity keeps H(0) beyond H - S/Lambda.
    error = abs(S / Lambda) * min(abs(Lambda) / NEAR, 0.9) + curve.H_error[0]
    gaussian = H - 2 * S / Lambda, error + 2 * curve.S_error[0] / abs(Lambda)
    fitted = _derivative(curve[abs(curve.Lambda) <= NEAR].distinct()[:CENTRAL_POINTS], 0)
    return fitted if fitted[1] < gaussian[1] else gaussian


def _derivative(curve: Curve, order: int) -> tuple[float, float]:
    if len(curve) < POINTS:
        return math.nan, math.nan
    Lambda, k = curve.Lambda[:, None], np.arange(HIGHEST_DEGREE + 1)
    design = np.array([Lambda**k, k / (k + 1) * Lambda**k]) / factorial(k)
    data = np.array([curve.H, curve.S / curve.Lambda])
    errors = np.array([curve.H_error, curve.S_error / abs(curve.Lambda)])
    errors += np.finfo(float).eps * abs(data).max()
    fits = {}
    for points in range(2, len(curve) + 1):
        for degree in range(order, min(2 * points, HIGHEST_DEGREE + 1)):
            rows = design[:, :points, : degree + 1].reshape(2 * points, -1)
            values, doubts = (array[:, :points].ravel() for array in (data, errors))
            fits[degree, points] = least_squares(rows, values, doubts, slice(order, order + 1))
    fit = steadiest(fits)
    return (fit.value[0], fit.error[0]) if fit else (math.nan, math.nan)
