"""The laws of Tracy and Widom and of Baik and Rains, from the Painlevé II equation.

Let q(s) solve q'' = sq + 2q³, with q → Ai(s) as s → ∞. Let I, V and U be the integrals of q, of q²
and of V from s to ∞, and Y = s - 2q' + 2q². The three distribution functions are

    GUE: exp(-U),        GOE: exp(-(U + I)/2),        Baik-Rains: (1 + YV) exp(-U - 2I).

Each law here returns the logarithms of its density, of P(χ < s) and of P(χ > s).
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import laguerre, polynomial
from scipy.integrate import solve_bvp, solve_ivp
from scipy.special import airye

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve.arrays import Array

#: Left of the first, q is its asymptotic series. Right of the second it is Ai. Both hold to 1e-13.
LEFT, RIGHT = -20.0, 12.0
#: Beyond this |s| the logarithms exceed 1e5, and rounding spoils Y. They are then NaN.
FARTHEST = 1e4
#: The series of q/√(-s/2) in powers of (-s)^-3.
_SERIES = np.array([1, -1 / 8, -73 / 128, -10657 / 1024])


def gue(s: Array) -> Array:
    """The Tracy-Widom law of the Gaussian unitary ensemble."""
    (_, _, _, V, U), decay = _solution(s)
    return _logs(V, -U * np.exp(-2 * decay), U, 2 * decay)


def goe(s: Array) -> Array:
    """The Tracy-Widom law of the Gaussian orthogonal ensemble."""
    (q, _, I, V, U), decay = _solution(s)
    small = np.exp(-decay)
    return _logs((q + small * V) / 2, -small * (I + small * U) / 2, (I + small * U) / 2, decay)


def baik_rains(s: Array) -> Array:
    """The law of Baik and Rains, whose mean is zero."""
    (q, slope, I, V, U), decay = _solution(s)
    small = np.exp(-decay)
    Y = s - 2 * small * slope + 2 * (small * q) ** 2
    YV = Y * V * small**2
    rate = (2 * q + small * (2 * V + Y * ((small * V) ** 2 - q**2))) / (1 + YV)
    return _logs(rate, np.log1p(YV) - small * (2 * I + small * U), 2 * I, decay)


def _logs(rate: Array, log_cdf: Array, far_tail: Array, decay: Array) -> Array:
    """``rate`` is pdf/cdf, and ``far_tail`` is P(χ > s) for s > RIGHT, both times exp(decay)."""
    log_sf = np.where(decay > 0, np.log(far_tail) - decay, np.log1p(-np.exp(log_cdf)))
    log_sf = np.where((decay == 0) & (log_cdf > -1), np.log(-np.expm1(log_cdf)), log_sf)
    return np.array([np.log(rate) - decay + log_cdf, log_cdf, log_sf])


def _solution(s: Array) -> tuple[Array, Array]:
    """(q, q', I, V, U) and ``decay``. The first three are times exp(decay), the rest its square."""
    values = np.full((5, s.size), np.nan)
    for low, high, piece in _pieces():
        if (inside := (s > low) & (s <= high)).any():
            values[:, inside] = piece(s[inside])
    return values, np.where(s > RIGHT, _decay(s), 0.0)


def _decay(s: Array) -> Array:
    return 2 / 3 * s**1.5


@functools.cache
def _pieces() -> list[tuple[float, float, Callable[[Array], Array]]]:
    """Integration toward the left is stable only for s > 0, so s < 0 is a boundary problem."""

    def equations(s: Array, values: Array) -> Array:
        q, slope, _, V, _ = values
        return np.array([slope, s * q + 2 * q**3, -q, -(q**2), -V])

    right, left = np.array([RIGHT]), np.array([LEFT])
    start = _airy_tail(right)[:, 0] * np.exp(-_decay(right) * [1, 1, 1, 2, 2])
    positive = solve_ivp(
        equations, (RIGHT, 0), start, "DOP853", dense_output=True, rtol=1e-13, atol=0
    )
    at_zero, q_left = positive.y[:, -1], _series(left, np.zeros(5))[0, 0]

    def ends(first: Array, last: Array) -> Array:
        return np.array([first[0] - q_left, *(last - at_zero)[[0, 2, 3, 4]]])

    s, guess = np.linspace(LEFT, 0, 4000), np.zeros((5, 4000))
    guess[0] = np.sqrt(at_zero[0] ** 2 - s / 2)
    negative = solve_bvp(equations, ends, s, guess, tol=1e-9, max_nodes=20_000)
    if not (positive.success and negative.success):
        raise ConvergenceError("the Painlevé II equation was not solved")
    return [
        (-FARTHEST, LEFT, lambda s: _series(s, negative.y[:, 0])),
        (LEFT, 0, negative.sol),
        (0, RIGHT, positive.sol),
        (RIGHT, FARTHEST, _airy_tail),
    ]


def _airy_tail(s: Array) -> Array:
    """The scaled solution where q = Ai, with its integrals by the Gauss-Laguerre rule."""
    nodes, weights = laguerre.laggauss(24)
    root = np.sqrt(s)[:, None]

    def integrand(power: int) -> Array:
        x = s[:, None] + nodes / (power * root)
        q = airye(x)[0] * np.exp(_decay(s)[:, None] - _decay(x))
        return q**power * np.exp(nodes) * weights / (power * root)

    squares = integrand(2)
    I, V, U = integrand(1).sum(1), squares.sum(1), (squares * nodes / (2 * root)).sum(1)
    return np.array([*airye(s)[:2], I, V, U])


def _series(s: Array, at_left: Array) -> Array:
    """The solution for s < LEFT. The series is integrated term by term, from LEFT."""
    r, start = -s[:, None], -LEFT

    def integral(powers: Array) -> Array:
        higher = powers + 1
        return np.where(higher == 0, np.log(r / start), (r**higher - start**higher) / higher)

    powers = -3.0 * np.arange(_SERIES.size)
    terms = _SERIES / np.sqrt(2)
    squares = polynomial.polymul(terms, terms)[: terms.size]
    q = r ** (powers + 0.5) @ terms
    slope = -(r ** (powers - 0.5)) @ (terms * (powers + 0.5))
    I = at_left[2] + integral(powers + 0.5) @ terms
    V = at_left[3] + integral(powers + 1) @ squares
    twice = (integral(powers + 2) - start ** (powers + 2) * (r - start)) / (powers + 2)
    U = at_left[4] + at_left[3] * (LEFT - s) + twice @ squares
    return np.array([q, slope, I, V, U])
