"""Exact H and S at a given Lambda, from the literature that followed the paper.

Each solution is a curve (Lambda, H, S) with a parameter. ``flat``, ``droplet`` and ``stationary``
find the parameter of one Lambda, and return it with H and S. The formulas in the docstrings are
rearranged in the code, so that H and S keep their relative accuracy as Lambda goes to zero.

Flat: Smith and Meerson, arXiv:1803.04863. Droplet: Le Doussal, Majumdar, Rosso and Schehr,
arXiv:1603.03302. Stationary: Janas, Kamenev and Meerson, arXiv:1606.08738, and Krajenbrink and
Le Doussal, arXiv:1705.04654.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, wrightomega

from kpzsolve._numerics import polynomials
from kpzsolve.arrays import Array

#: H and S, after either Lambda or the curve's parameter.
Point = tuple[float, float, float]

#: The Gauss points in each panel of ``quadrature``, and the e-folds of q that it covers each way.
_POINTS, _E_FOLDS = 20, 45
#: The powers of z that are kept in a polylogarithm's series, which reach rounding for |z| < 1/2.
POWERS = np.arange(1, 60)
_ROOT_4PI = math.sqrt(4 * math.pi)


def flat(Lambda: float) -> Point:
    """The parameter is ln z if Lambda > 0, and otherwise ln κ."""
    if Lambda > 0:
        return _locate(_flat_positive, Lambda, math.log(Lambda / 8) - 1, 1 + Lambda ** (2 / 3))
    return _locate(_flat_negative, Lambda, math.log(-Lambda / 16), math.log(-Lambda))


def droplet(Lambda: float) -> Point:
    """The parameter is ln z if Lambda > 0, and otherwise κ."""
    if Lambda > 0:
        return _locate(_droplet_positive, Lambda, math.log(Lambda) - 1, 2 + 2 * Lambda ** (2 / 3))
    return _locate(_droplet_negative, Lambda, -math.sqrt(2 + abs(math.log(-Lambda))), -Lambda)


def stationary(Lambda: float) -> Point:
    """While the path is even, H and S are 2 and 2^(3/2) times the flat start's at Lambda/√2."""
    if Lambda < stationary_broken(0.0)[0]:
        return _locate(stationary_broken, Lambda, 0, Lambda**2)
    parameter, H, S = flat(Lambda / math.sqrt(2))
    return parameter, 2 * H, 2**1.5 * S


def _locate(curve: Callable[[float], Point], Lambda: float, low: float, high: float) -> Point:
    """The parameter, between ``low`` and ``high``, at which a curve has this Lambda; H; and S."""
    parameter = float(brentq(lambda s: curve(s)[0] - Lambda, low, high, xtol=1e-16, rtol=1e-15))
    return parameter, *curve(parameter)[1:]


def quadrature(knee: float) -> tuple[Array, Array]:
    """Nodes q and weights for (1/π)∫dq over q > 0, crowded where the integrand starts to fall."""
    centre = math.log(knee)
    near = 2.0 ** np.arange(-math.ceil(math.log2(2 + 4 * knee**2)), 1)
    far = np.arange(min(centre, 0) - _E_FOLDS, _E_FOLDS, 0.5)
    edges = np.unique(np.concatenate([centre - near, [centre], centre + near, far]))
    log_q, weights = polynomials.quadrature(edges, _POINTS)
    return np.exp(log_q), np.exp(log_q) * weights / np.pi


def _flat_integrals(log_z: float) -> tuple[float, float, float]:
    """I, J and I/z - 1; the last for z < 1 only.

    I = (1/π)∫ℓ dq and J = (1/π)∫2q²ℓ dq, with ℓ = ln(1 + z² exp(-2q²)/q²).
    """
    if log_z < -300:
        return 0.0, 0.0, 0.0
    q, weights = quadrature(math.sqrt(wrightomega(2 * log_z + math.log(2)).real / 2))
    ell = np.logaddexp(0, 2 * (log_z - q**2 - np.log(q)))
    z = math.exp(min(log_z, 0))
    excess = np.log1p(z**2 * np.expm1(-2 * q**2) / (q**2 + z**2))  # since ∫ln(1 + z²/q²) dq = πz
    return float(weights @ ell), float(weights @ (2 * q**2 * ell)), float(weights @ excess) / z


def _flat_positive(log_z: float) -> Point:
    """Lambda = 4I, H = -2 ln(I/z) and S = 8J."""
    I, J, excess = _flat_integrals(log_z)
    return 4 * I, -2 * (math.log1p(excess) if log_z < 0 else math.log(I) - log_z), 8 * J


def _flat_negative(log_kappa: float) -> Point:
    """With z = κ exp(-κ²): Lambda = 4(I - 2κ), H = -2 ln((2κ - I)/z) and S = 8(J + 4κ³/3)."""
    kappa = math.exp(log_kappa)
    I, J, excess = _flat_integrals(log_kappa - kappa**2)
    H = -2 * kappa**2 - 2 * math.log1p(-math.expm1(-(kappa**2)) - excess * math.exp(-(kappa**2)))
    return 4 * (I - 2 * kappa), H, 8 * (J + 4 * kappa**3 / 3)


def stationary_broken(split: float) -> Point:
    """The stationary start's branch of broken symmetry, which begins at ``split`` = 0.

    ``split`` is ln(κ₂/κ₁), where κ₁ and κ₂ are the two roots of κ exp(-κ²) = z. With the flat
    start's I and J, and m = κ₁ + κ₂ - I,

        Lambda = -2^(5/2) m,   H = -4 ln(m/z),   S = 2^(9/2) (J + 2(κ₁³ + κ₂³)/3).
    """
    large = 1 / math.sqrt(2 * exprel(-2 * split))
    small = large * math.exp(-split)
    log_z = math.log(large) - large**2
    I, J, _ = _flat_integrals(log_z)
    mass = small + large - I
    S = 2**4.5 * (J + 2 * (small**3 + large**3) / 3)
    return -(2**2.5) * mass, -4 * (math.log(mass) - log_z), S


def _droplet_integrals(q: Array, weights: Array, ell: Array) -> tuple[float, float]:
    """I and P - I, where I = -Li(3/2, -z)/√(4π) and P = -Li(5/2, -z)/√(4π).

    They are (1/π)∫ℓ dq and (1/π)∫(2q² - 1)ℓ dq, with ℓ = ln(1 + z exp(-q²)). Then

        Lambda = 4I,   H = -2 ln(√(4π) I/z),   S = 8(P - I).
    """
    return float(weights @ ell), float(weights @ ((2 * q**2 - 1) * ell))


def _droplet_series(z: float) -> Point:
    """The polylogarithms by their power series, for |z| < 1/2, less the term that cancels."""
    terms = (-z) ** (POWERS - 1) / POWERS**1.5
    excess, difference = terms[1:].sum(), z * float(terms @ (1 / POWERS - 1)) / _ROOT_4PI
    return 4 * z * (1 + excess) / _ROOT_4PI, -2 * math.log1p(excess), 8 * difference


def _droplet_positive(log_z: float) -> Point:
    if log_z < -1:
        return _droplet_series(math.exp(log_z))
    q, weights = quadrature(math.sqrt(max(log_z, 1)))
    I, difference = _droplet_integrals(q, weights, np.logaddexp(0, log_z - q**2))
    return 4 * I, -2 * (math.log(_ROOT_4PI * I) - log_z), 8 * difference


def _droplet_negative(kappa: float) -> Point:
    """z = -exp(-κ²), with κ < 0 on the way to the branch point z = -1, and κ > 0 past it.

    On that second branch, I gains -2κ and P gains 4κ³/3.
    """
    if kappa < -1:
        return _droplet_series(-math.exp(-(kappa**2)))
    q, weights = quadrature(1)
    I, difference = _droplet_integrals(q, weights, np.log(-np.expm1(-(kappa**2) - q**2)))
    if kappa > 0:
        I, difference = I - 2 * kappa, difference + 2 * kappa + 4 * kappa**3 / 3
    return 4 * I, -2 * (math.log(-_ROOT_4PI * I) + kappa**2), 8 * difference


def droplet_cumulants() -> list[float]:
    """The first three derivatives of H(Lambda) at 0, from the polylogarithm's series.

    With w = Lambda √(4π)/4 = z - a z² + b z³ - c z⁴, H = -2 ln(w/z).
    """
    a, b, c = 2**-1.5, 3**-1.5, 4**-1.5
    terms = (a, 1.5 * a**2 - b, 10 / 3 * a**3 - 4 * a * b + c)
    return [2 * math.factorial(n) * term * (_ROOT_4PI / 4) ** n for n, term in enumerate(terms, 1)]
