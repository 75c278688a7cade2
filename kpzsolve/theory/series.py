"""Small H: perturbation theory in Lambda (the paper's section 5 and its supplement)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve.arrays import Array

#: The second and the third cumulant of H, over ε and ε²: Eq. (39).
CUMULANTS = (1 / math.sqrt(2 * math.pi), -(math.pi - 3) / (4 * math.pi))


@ignoring_float_errors()
def rho1(x: ArrayLike, t: ArrayLike) -> Array:
    """rho/Lambda to first order, Eq. (32): the heat kernel run backward. NaN at t = 1."""
    tau = 1 - np.asarray(t, float)
    return np.exp(-np.square(x) / (4 * tau)) / np.sqrt(4 * np.pi * tau)


@ignoring_float_errors()
def h1(x: ArrayLike, t: ArrayLike) -> Array:
    """h/Lambda to first order, Eqs. (33) and (34)."""
    x, t = np.abs(np.asarray(x, float)), np.asarray(t, float)

    def spread(age: Array) -> Array:
        """Half the integral over time of the heat kernel at x, from 0 to this age."""
        z = x / np.sqrt(4 * np.maximum(age, 1e-200))
        return np.sqrt(age / (4 * np.pi)) * np.exp(-(z**2)) - x / 4 * erfc(z)

    return spread(1 + t) - spread(1 - t)


@ignoring_float_errors()
def H(Lambda: ArrayLike) -> Array:
    """H to second order in Lambda."""
    Lambda = np.asarray(Lambda, float)
    return CUMULANTS[0] * Lambda + CUMULANTS[1] * Lambda**2 / 2


@ignoring_float_errors()
def S(Lambda: ArrayLike) -> Array:
    """S to third order in Lambda."""
    Lambda = np.asarray(Lambda, float)
    return CUMULANTS[0] * Lambda**2 / 2 + CUMULANTS[1] * Lambda**3 / 3


@ignoring_float_errors()
def action(H: ArrayLike) -> Array:
    """S to third order in H, Eq. (37)."""
    H = np.asarray(H, float)
    return math.sqrt(math.pi / 2) * H**2 + math.sqrt(math.pi / 72) * (math.pi - 3) * H**3
