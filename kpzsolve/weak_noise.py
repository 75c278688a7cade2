"""From an optimal path and its prefactor to probabilities, to order ε⁰. Arrays broadcast.

The noise is read in Itô's sense, so that the mean of exp(-H/2) is its value without noise. Then

    ln⟨exp(Lambda H/ε)⟩ = (Lambda H - S)/ε + F + O(ε).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from kpzsolve._initial import Initial
from kpzsolve.arrays import Array

#: In the body, the next order is the correction to the variance: up to this times ε.
BODY_NEXT_ORDER = 0.03


class ExpansionWarning(UserWarning):
    """The weak-noise expansion fails at this ε, and NaN stands in place of its number."""


def prefactor_reach(initial: Initial) -> tuple[float, float]:
    """The least and the greatest Lambda at which F is computed."""
    return (-100, 1000) if initial.age is not None else (-60, 100 if initial.rough else 200)


def checked_epsilon(epsilon: ArrayLike) -> Array:
    """``epsilon`` as an array, if all of it is positive and finite."""
    array = np.asarray(epsilon)
    if array.dtype.kind not in "iuf" or not np.all((array > 0) & (array < np.inf)):
        raise ValueError(f"epsilon must be positive and finite, not {epsilon!r}")
    return array.astype(float)


def log_density(S: ArrayLike, F: ArrayLike, dH_dLambda: ArrayLike, epsilon: ArrayLike) -> Array:
    """ln P(H) = -S/ε + F - ½ ln(2πε dH/dLambda)."""
    return F - np.divide(S, epsilon) - np.log(2 * np.pi * np.multiply(epsilon, dH_dLambda)) / 2


def log_tail(Lambda: ArrayLike, S: ArrayLike, skew: ArrayLike, epsilon: ArrayLike) -> Array:
    """ln Prob(height ≥ H) if Lambda ≥ 0, and ln Prob(height ≤ H) if not.

    This is Barndorff-Nielsen's Φ(-r - ln(u/r)/r), with r = √(2S/ε) and u = |Lambda| exp(-F)
    √(dH/dLambda/ε), which holds through the body too. ``skew`` is the part of its second term that
    is free of ε: ln(u/r)/√(2S), with the sign of Lambda on the root.
    """
    shift = np.where(np.less(Lambda, 0), -1, 1) * np.sqrt(epsilon) * skew
    return log_ndtr(-np.sqrt(2 * np.divide(S, epsilon)) - shift)


def next_order(
    Lambda: ArrayLike, dF_dLambda: ArrayLike, dH_dLambda: ArrayLike, epsilon: ArrayLike
) -> Array:
    """About how much the terms of order ε add to either logarithm, at most.

    One term is a soliton's, Lambda ε/384. The other, -ε F'²/(2H'), is from the shift of the saddle
    point by F. Neither is exact, so they are not trusted to cancel.
    """
    own, shift = np.divide(Lambda, 384), np.square(dF_dLambda) / dH_dLambda / 2
    return np.multiply(epsilon, np.maximum(own, shift - np.minimum(own, 0)).clip(BODY_NEXT_ORDER))
