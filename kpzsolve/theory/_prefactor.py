"""The droplet's prefactor in closed form.

With the z and I of ``_exact``, u = ln|z| and J = dI/du = -Li(1/2, -z)/√(4π),

    F = ∫J² du + ½ ln(I/J),

from z = 0. It is the second cumulant of the Airy process, as in Krajenbrink, Le Doussal and
Prolhac, arXiv:1808.07710.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import quad
from scipy.special import expit

from kpzsolve.theory._exact import POWERS, droplet, quadrature


def droplet_prefactor(Lambda: float) -> float:
    """F. For |z| < 1/e it is a power series, and beyond that the rest of ∫J² du is added."""
    parameter = droplet(Lambda)[0]
    return _positive(Lambda / 4, parameter) if Lambda > 0 else _negative(Lambda / 4, parameter)


def _positive(I: float, log_z: float) -> float:
    if log_z < -1:
        return _series(math.exp(log_z))

    def J(u: float) -> float:
        q, weights = quadrature(math.sqrt(max(u, 1)))
        return float(weights @ expit(u - q**2))

    area = _area(math.exp(-1)) + _integral(lambda u: J(u) ** 2, -1, log_z)
    return area + math.log(I / J(log_z)) / 2


def _negative(I: float, kappa: float) -> float:
    """I is analytic in κ, and J = -I'/(2κ). The two logarithms of κ from its pole cancel."""
    if kappa < -1:
        return _series(-math.exp(-(kappa**2)))
    q, weights = quadrature(1)

    def regular_part(kappa: float) -> float:
        """(I' + 1)/(2κ), which is -J less its pole at κ = 0."""
        x = kappa**2 + q**2
        return float(weights @ np.where(x < 1e-4, x / 12 - 0.5, np.exp(-x) / -np.expm1(-x) - 1 / x))

    def integrand(kappa: float) -> float:
        """(1 - I'²)/(2κ), which is J² du/dκ less its pole."""
        return 2 * (b := regular_part(kappa)) * (1 - kappa * b)

    area = _area(-math.exp(-1)) + _integral(integrand, -1, kappa)
    return area + math.log(2 * I / (2 * kappa * regular_part(kappa) - 1)) / 2


def _series(z: float) -> float:
    """F for |z| < 1/2."""
    terms = (-z) ** (POWERS - 1) / POWERS**0.5
    return _area(z) + math.log1p(terms @ (1 / POWERS - 1) / terms.sum()) / 2


def _area(z: float) -> float:
    """∫J² du for |z| < 1/2."""
    terms = (-z) ** POWERS / POWERS**0.5
    return float(terms @ (1 / (POWERS[:, None] + POWERS)) @ terms) / (4 * math.pi)


def _integral(function: Callable[[float], float], low: float, high: float) -> float:
    return float(quad(function, low, high, epsabs=1e-12, epsrel=1e-12, limit=200)[0])
