"""S at any H between a study's points, from their values and their slopes dS/dH = Lambda.

With u = H - H(0), the function interpolated is ln(S/u²) against asinh(u/SCALE). It is smooth
through the Gaussian body, and straight in both tails.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from catalog._analysis.fitting import SAFETY, Curve, least_squares

#: Roughly where the body gives way to the tails.
SCALE = 5.0
#: The most points on each side of H that are used.
WIDEST = 3


def action(best: xr.Dataset, H: ArrayLike, free_H: float) -> xr.Dataset:
    """``best`` is the convergence stage's result, and ``free_H`` the height without noise.

    An H that the points do not reach has NaN, and a ``note``.
    """
    wanted = np.asarray(H, float)
    if wanted.ndim > 1:
        raise ValueError("H must be a number or a list of numbers")
    curve = Curve.of(best, enough=2)
    curve = curve[np.argsort(curve.H)]
    notes = [_obstacle(curve, H) for H in wanted.flat]
    curve = curve[(curve.S > 0) & (free_H != curve.H)]
    rows = [
        (math.nan, math.nan) if note else _interpolate(curve, free_H, H)
        for H, note in zip(wanted.flat, notes, strict=True)
    ]
    results, dims = np.reshape(rows, (*wanted.shape, 2)), ("H",) * wanted.ndim
    error = results[..., 1] if curve.vouched else np.full(wanted.shape, math.nan)
    note = np.array(notes, object).reshape(wanted.shape)
    return xr.Dataset(
        {
            "S": (dims, results[..., 0], {"long_name": "action"}),
            "S_error": (dims, error, {"long_name": "absolute error of S"}),
            "note": (dims, note, {"long_name": "why a number is missing"}),
        },
        {"H": (dims, wanted, {"long_name": "height h(0,1)"})},
    )


def _obstacle(curve: Curve, H: float) -> str:
    if not len(curve):
        return "the study has no finished cell"
    low, high = curve.H[0] - curve.H_error[0], curve.H[-1] + curve.H_error[-1]
    if low <= H <= high:
        return ""
    return f"H = {H:g} is outside the study's range, {low:.7g} to {high:.7g}"


def _interpolate(curve: Curve, free_H: float, H: float) -> tuple[float, float]:
    """From the stencil whose polynomial has settled best."""
    if free_H == H:
        return 0.0, 0.0
    u = curve.H - free_H
    z = np.arcsinh(u / SCALE) - math.asinh((H - free_H) / SCALE)
    stretch = np.hypot(u, SCALE)
    data = np.array([np.log(curve.S / u**2), (curve.Lambda / curve.S - 2 / u) * stretch])
    log_error = curve.S_error / curve.S + 3 * curve.H_error / abs(u)
    errors = np.array([log_error, 3 * log_error * stretch / abs(u)])

    def estimate(points: np.ndarray, lacking: int) -> tuple[float, float]:
        k = np.arange(2 * points.size - lacking)
        near = z[points, None]
        design = np.vstack([near**k, k * near ** np.maximum(k - 1, 0)])
        fit = least_squares(design, data[:, points].ravel(), errors[:, points].ravel(), slice(1))
        return fit.value[0], fit.error[0]

    right = int(np.searchsorted(z, 0))
    stencils = [np.arange(z.size)[max(right - n, 0) : right + n] for n in range(1, WIDEST + 1)]
    judged = []
    for stencil in stencils:
        # Each estimate is checked against those of the next few lower degrees.
        (value, noise), *simpler = (
            estimate(stencil, lacking) for lacking in range(min(4, 2 * stencil.size))
        )
        judged.append((noise + SAFETY * max(abs(value - other) for other, _ in simpler), value))
    error, value = min(judged)
    S = math.exp(value) * (H - free_H) ** 2
    return S, S * math.expm1(min(error, 700))
