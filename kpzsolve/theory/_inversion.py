"""The law of X, from the Laplace transform G(ζ) = ⟨exp(-ζ e^X)⟩ of ``_fredholm``.

    P(X < x) = ∫ G(ζ) exp(ζ e^x) dζ/(2πiζ).

Below the middle of the law, the contour is a hyperbola that passes near the saddle point, so that
the terms do not cancel. A few hyperbolas serve every x. Above the middle, the contour is wrapped
around the cut of G, and P(X > x) = ∫ g(b) exp(-exp(x - τb)) db.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from kpzsolve.arrays import Array
from kpzsolve.theory._fredholm import Complex, Determinant, determinant

#: A density or a tail whose relative error is estimated to be larger than this is NaN.
TOLERANCE = 1e-6
#: The relative error of G from its nodes, apart from rounding.
NODE_ERROR = 1e-10
#: The angle by which a hyperbola leans to the left. It is half of the π/4 at which a Gaussian G
#: would no longer decay along it.
LEAN = 0.4
#: The last b on the cut. The tail of negative H ends there, near ln P = -(4/3) b^(3/2).
LAST_POLE = 120.0
#: A contour ends where exp(ζ e^x) has fallen by this many e-folds.
DECAY = 50.0
#: So many x are summed at once, which bounds the memory.
CHUNK = 64


@dataclass(frozen=True)
class _Contour:
    """A tail's probability, as Re Σ exp(log_weights + direction·exp(log_size + x))."""

    log_size: Array
    direction: Complex
    log_weights: Complex
    #: The relative error of each term.
    noise: float

    def sums(self, x: Array) -> tuple[Array, Array]:
        """The logarithms of the density and of the tail, and the larger of their relative errors.

        The error counts the noise of the terms, the last term, and the step. Halving the step
        squares the trapezoid rule's relative error.
        """
        exponent = self.direction * np.exp(np.minimum(self.log_size + x[:, None], 100))
        logs = self.log_weights + exponent
        largest = logs.real.max(1)
        tail = np.exp(logs - largest[:, None])
        terms = np.array([tail * exponent, tail])
        total, size = abs(terms.real.sum(2)), abs(terms).sum(2)
        doubled = abs(2 * terms.real[..., ::2].sum(2)) - total
        error = (
            self.noise * size + abs(terms[..., -1]) * logs.shape[1] + doubled**2 / size
        ) / total
        return np.log(total) + largest, error.max(0)


class Inversion:
    """Called with x, it gives the logarithms of the density, of P(X < x) and of P(X > x)."""

    def __init__(self, tau: float) -> None:
        G = determinant(tau)
        start = brentq(lambda u: G.log(np.array([u + 0j]))[0].real + 1, -10, G.reach, xtol=1e-3)
        self.middle = -start
        self.hyperbolas = list(_hyperbolas(G, start))
        b, log_g = G.jump((self.middle - math.log(2 * DECAY)) / tau, LAST_POLE)
        self.cut = _Contour(
            -tau * b, np.full(b.size, -1 + 0j), log_g + math.log(G.step), NODE_ERROR
        )

    def __call__(self, x: Array) -> Array:
        logs = np.empty((3, x.size))
        for side, rows, contours in (
            (x < self.middle, [0, 1, 2], self.hyperbolas),
            (~(x < self.middle), [0, 2, 1], [self.cut]),
        ):
            indices = np.flatnonzero(side)
            for first in range(0, indices.size, CHUNK):
                chunk = indices[first : first + CHUNK]
                density, tail = _most_accurate(contours, x[chunk])
                logs[np.array(rows)[:, None], chunk] = density, tail, np.log1p(-np.exp(tail))
        return logs


def _most_accurate(contours: list[_Contour], x: Array) -> Array:
    """By absolute error, since far from its saddle a sum can be huge and yet look exact."""
    best, least = np.full((2, x.size), np.nan), np.full(x.size, np.inf)
    for contour in contours:
        logs, error = contour.sums(x)
        absolute = np.log(error) + logs[1]
        best = np.where(absolute < least, np.where(error < TOLERANCE, logs, np.nan), best)
        least = np.fmin(absolute, least)
    return best


def _hyperbolas(G: Determinant, u: float) -> Iterator[_Contour]:
    """They cross the real axis at ζ = e^u, from this u on, for as long as G is accurate.

    With n = -d ln G/du, that is the saddle point for e^x = n/ζ, and its width in u is about 1/√n.
    """
    while u < G.reach and (noise := NODE_ERROR + G.rounding(u)) < TOLERANCE:
        here, ahead = G.log(np.array([u, u + 0.1], complex)).real
        n = (here - ahead) / 0.1
        gap = min(2 / math.sqrt(n) + 2 / n, 2 + G.tau)
        step = min(0.08, 0.3 / math.sqrt(n))
        y = np.arange(0, gap + math.log(2 + 2 * DECAY / (min(n, 1) * math.sin(LEAN))), step)
        zeta: Complex = 1 + math.sin(LEAN) - np.sin(LEAN - 1j * y.astype(complex))
        weights = step / math.pi * np.cos(LEAN - 1j * y) / zeta
        weights[0] /= 2
        log_zeta = np.log(zeta * math.exp(u))
        yield _Contour(log_zeta.real, zeta / abs(zeta), np.log(weights) + G.log(log_zeta), noise)
        u += gap
