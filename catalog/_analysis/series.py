"""The Taylor series of H(Lambda) about Lambda = 0, fitted to both H and S.

If H = Σ c_k Lambda^k/k!, then dS = Lambda dH gives S/Lambda = Σ k/(k+1) c_k Lambda^k/k!.
"""

import numpy as np
from scipy.special import factorial

from catalog._analysis.fitting import Curve, steadiest
from kpzsolve import Problem

#: For h(0,1) the series converges up to |Lambda| ≈ 6. A fit takes so many points, in this range.
SERIES_POINTS, SERIES_RANGE = 3, 4.0
HIGHEST_DEGREE = 12
#: The number of points nearest to Lambda = 0 that measure H(0).
CENTRAL_POINTS = 6


def noise_free_height(curve: Curve, problem: Problem | None = None) -> tuple[float, float]:
    """H at Lambda = 0 and its error: the problem's if that is known, and else the points'."""
    if problem:
        return problem.noise_free_H, 0.0
    if not len(curve):
        return np.nan, np.nan
    curve = curve[np.argsort(abs(curve.Lambda))]
    Lambda, H, S = curve.Lambda[0], curve.H[0], curve.S[0]
    if not Lambda:
        return H, curve.H_error[0]
    # A Gaussian has S = Lambda (H - H(0))/2. Convexity keeps H(0) beyond H - S/Lambda.
    error = abs(S / Lambda) * min(abs(Lambda) / SERIES_RANGE, 0.9) + curve.H_error[0]
    gaussian = H - 2 * S / Lambda, error + 2 * curve.S_error[0] / abs(Lambda)
    fitted = derivative(curve[abs(curve.Lambda) <= SERIES_RANGE].distinct()[:CENTRAL_POINTS], 0)
    return fitted if fitted[1] < gaussian[1] else gaussian


def derivative(curve: Curve, order: int) -> tuple[float, float]:
    """c_k for k = ``order``, and its error. The points ascend in |Lambda|."""
    if len(curve) < SERIES_POINTS:
        return np.nan, np.nan
    Lambda, k = curve.Lambda[:, None], np.arange(HIGHEST_DEGREE + 1)
    design = np.array([Lambda**k, k / (k + 1) * Lambda**k]) / factorial(k)
    data = np.array([curve.H, curve.S / curve.Lambda])
    errors = np.array([curve.H_error, curve.S_error / abs(curve.Lambda)])
    # An error in Lambda moves a point off the curve by its slope, about 2S/Lambda², times that.
    errors += 2 * curve.S / curve.Lambda**2 * curve.Lambda_error
    errors += np.finfo(float).eps * abs(data).max()
    terms, windows = range(order + 1, k.size + 1), [slice(n) for n in range(2, len(curve) + 1)]
    fit = steadiest(design, data, errors, terms, windows, slice(order, order + 1))
    return (fit.value[0], fit.error[0]) if fit else (np.nan, np.nan)
