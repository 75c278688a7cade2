"""The mean, the variance and the skewness of H at any ε, from those at the simulated values.

Each is first divided by a function that has its powers of ε at both ends:

    ⟨H⟩ = ε²/384 + ε w^(-1/3) f₁,    ln var H = ln(ε w^(1/3)) + f₂,    skewness = √(1 - 1/w) f₃,

with w = 1 + ε/``MIDDLE``. Then f₁, f₂ and f₃ are smooth in u = 1 - w^(-2/3), which runs from 0 to 1
as ε runs from 0 to ∞. Each is a Chebyshev series in u, whose terms are expected to fall off
geometrically. Conditioning that expectation on the simulation (Gaussian-process regression) gives
the coefficients and their covariance. So one error covers the simulation's standard and grid errors
and the interpolation, and it grows outside the simulated range. Where the law at long times is
known, it is one more point, near u = 1.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.polynomial.chebyshev import chebvander

from kpzsolve import Problem, theory
from kpzsolve.arrays import Array

#: At long times ⟨H⟩ grows as this times ε², from any start.
SPEED = 1 / 384
#: About where the variance turns from one power of ε to the other.
MIDDLE = 16.0
#: The expected size of each Chebyshev term, with the first left free. A slower fall would widen the
#: errors outside the simulated range, and a faster one would miss the droplet's exact law there.
TERM_SIZES = np.array([3.0, *(0.3 * 0.5 ** np.arange(11))])
#: Those of f₁, f₂ and f₃ are in this proportion.
SHARES = (0.3, 0.5, 0.4)
#: The grids' biases at two values of ε are alike if they are within about this distance in ln ε.
BIAS_RANGE = 2.0
#: With fewer values of ε, the study does not show how the law changes.
FEWEST_EPSILONS = 3
#: The long-time law is held to be right at this ε, to this relative error.
LIMIT_EPSILON, LIMIT_ERROR = 1e7, 2e-3
#: The simulated stage's names for the values, their standard errors and their grid errors.
_VARIABLES = (
    ("cumulant", "skewness"),
    ("cumulant_error", "skewness_error"),
    ("grid_error", "skewness_grid_error"),
)


@dataclass(frozen=True)
class Crossover:
    """The coefficients of f₁, f₂ and f₃ are ``best + spread @ z``, for standard normal z."""

    best: Array
    spread: Array
    #: The least and the greatest ε that was simulated.
    reach: tuple[float, float]

    @classmethod
    def of(cls, simulated: xr.Dataset, problem: Problem) -> "Crossover":
        """From the result of ``ds.kpz.simulated()``."""
        epsilon, variance = simulated.epsilon.values, simulated.cumulant.sel(n=2).values
        values, errors, grid_errors = (
            np.array([simulated[of_n].sel(n=1), simulated[of_n].sel(n=2), simulated[of_skewness]])
            for of_n, of_skewness in _VARIABLES
        )
        errors[1], grid_errors[1] = errors[1] / variance, grid_errors[1] / variance
        reach = epsilon.min(), epsilon.max()
        with suppress(ValueError):  # Not every problem has a known limit.
            limit = theory.long_time_law(LIMIT_EPSILON, problem).stats("mvs")
            epsilon, values = np.append(epsilon, LIMIT_EPSILON), np.c_[values, limit]
            errors = np.c_[errors, LIMIT_ERROR * np.array([np.sqrt(limit[1]), 1, 1])]
            grid_errors = np.c_[grid_errors, np.zeros(3)]
        fixed, basis = _terms(epsilon)
        rests = np.array([values[0] - SPEED * epsilon**2, np.log(values[1]), values[2]]) - fixed
        alike = np.exp(-abs(np.log(epsilon / epsilon[:, None])) / BIAS_RANGE)
        found = [
            _regression(terms, share * TERM_SIZES, rest, np.diag(a**2) + np.outer(b, b) * alike)
            for terms, share, rest, a, b in zip(
                basis, SHARES, rests, errors, grid_errors, strict=True
            )
        ]
        best, spread = map(np.array, zip(*found, strict=True))
        return cls(best, spread, reach)

    def at(self, epsilon: Array) -> tuple[Array, Array]:
        """⟨H⟩ - ε²/384, ln var H and the skewness, over (..., 3, ε); and their derivatives in z."""
        fixed, basis = _terms(epsilon)
        return fixed + (basis @ self.best[..., None])[..., 0], basis @ self.spread


def _terms(epsilon: Array) -> tuple[Array, Array]:
    """The part that needs no coefficient, over (..., 3, ε), and the factor of each coefficient."""
    w, zero = 1 + epsilon / MIDDLE, np.zeros_like(epsilon)
    factors = np.stack([epsilon / np.cbrt(w), zero + 1, np.sqrt(1 - 1 / w)], -2)
    series = chebvander(1 - 2 * w ** (-2 / 3), TERM_SIZES.size - 1)
    fixed = np.stack([zero, np.log(epsilon * np.cbrt(w)), zero], -2)
    return fixed, factors[..., None] * series[..., None, :, :]


def _regression(
    basis: Array, sizes: Array, values: Array, covariance: Array
) -> tuple[Array, Array]:
    """The coefficients, and a square root of their covariance."""
    weighted = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[basis * sizes, values])
    design, target = weighted[:, :-1], weighted[:, -1]
    root = np.linalg.inv(np.linalg.qr(np.vstack([design, np.eye(sizes.size)]), mode="r"))
    best = root @ (root.T @ (design.T @ target))
    # Values that scatter by more than their errors widen all the errors.
    misfit = (np.sum((design @ best - target) ** 2) + best @ best) / values.size
    return sizes * best, sizes[:, None] * root * np.sqrt(max(misfit, 1))
