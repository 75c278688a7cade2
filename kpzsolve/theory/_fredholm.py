"""The Fredholm determinant that gives the droplet's law at any time.

With τ = t^(1/3), X = (t/6 - ln(4πt) - H)/2 and K the Airy kernel,

    G(ζ) = ⟨exp(-ζ e^X)⟩ = Det(1 - σK),        σ(a) = ζw/(1 + ζw),        w = exp(τa).

This is due to Sasamoto and Spohn, and to Amir, Corwin and Quastel. G has a cut along ζ < 0. At
ζ = -exp(-τb), where σ has a pole at a = b, the jump of G is proportional to

    g(b) = Det(1 - σK) [K + K(1/σ - K)⁻¹K](b, b),

with the principal value in every integral over a. The operators are sampled on evenly spaced nodes,
which converges exponentially. It gives the principal value if b is midway between two nodes.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import airy, airye, expit

from kpzsolve.arrays import Array

Complex = NDArray[np.complex128]

#: Above this a, the kernel is under 1e-20.
TOP = 10.0
#: The e-folds by which σ has fallen at the lowest node, and the trapezoid rule's error at any.
#: More of them cost nodes, most of all at short times.
E_FOLDS = 26.0
#: Below this τ there are many Airy states, and w spans few enough decades for one eigenproblem.
SHORT_TIME = 0.75
#: The rounding error of the sampled kernel, as an operator. It grows as the nodes come closer.
ROUNDING = 2e-15


class Determinant(ABC):
    """G and g at one τ. G holds for ln|ζ| up to ``reach``."""

    def __init__(self, tau: float) -> None:
        self.tau, self.reach = tau, 8 + 8 * tau
        depth = (self.reach + E_FOLDS) / tau
        # The nodes resolve the kernel's fastest wave, and the poles of σ near the real axis.
        self.step = 2 * math.pi / (2 * math.sqrt(depth) + E_FOLDS * tau + 6)
        self.a = np.arange(TOP, -depth, -self.step)
        self.Ai, self.slope = airy(self.a)[:2]
        kernel = self._rows(self.a, self.Ai, self.slope)
        np.fill_diagonal(kernel, self.slope**2 - self.a * self.Ai**2)
        self._factorise(self.step * kernel)

    def _rows(self, b: Array, Ai: Array, slope: Array) -> Array:
        """K(b, a), given Ai and Ai' at b."""
        return (np.outer(Ai, self.slope) - np.outer(slope, self.Ai)) / (b[:, None] - self.a)

    def jump(self, low: float, high: float) -> tuple[Array, Complex]:
        """The midpoints b between these ends, and ln g(b), which is complex where g < 0."""
        first, last = (math.floor((end - TOP) / self.step) for end in (low, high))
        b = TOP + self.step * (np.arange(first, last) + 0.5)
        Ai, slope = np.where(b > 0, airye(abs(b))[:2], airy(b)[:2])
        g = slope**2 - b * Ai**2
        near = b < TOP + E_FOLDS / self.tau  # Farther out, σK is negligible.
        rows = math.sqrt(self.step) * self._rows(b[near], Ai[near], slope[near])
        determinant, scattered = self._on_cut(b[near], rows)
        g[near] = determinant * (g[near] + scattered)
        return b, np.log(g + 0j) - 4 / 3 * np.maximum(b, 0) ** 1.5

    @abstractmethod
    def _factorise(self, kernel: Array) -> None:
        """Do the work that every ζ shares."""

    @abstractmethod
    def log(self, log_zeta: Complex) -> Complex:
        """ln G, up to a multiple of 2πi."""

    @abstractmethod
    def rounding(self, log_zeta: float) -> float:
        """The relative error of G that rounding causes, at a positive ζ."""

    @abstractmethod
    def _on_cut(self, b: Array, rows: Array) -> tuple[Array, Array]:
        """Det(1 - σK) and k(1/σ - K)⁻¹k, for each b and its row k of the kernel."""


class _ShortTime(Determinant):
    """G = ∏(1 + ζμ)/(1 + ζw), where the μ are the eigenvalues of √w (1 - K) √w."""

    def _factorise(self, kernel: Array) -> None:
        self.w = np.exp(self.tau * self.a)
        root = np.sqrt(self.w)
        mu, vectors = np.linalg.eigh(np.diag(self.w) - root[:, None] * kernel * root)
        self.mu, self.vectors = mu[::-1], root[:, None] * vectors[:, ::-1]

    def log(self, log_zeta: Complex) -> Complex:
        zeta = np.exp(log_zeta)[:, None]
        return np.log((1 + zeta * self.mu) / (1 + zeta * self.w)).sum(1)

    def rounding(self, log_zeta: float) -> float:
        return ROUNDING * (self.a.size + math.exp(log_zeta) * self.w[0])

    def _on_cut(self, b: Array, rows: Array) -> tuple[Array, Array]:
        pole = np.exp(self.tau * b)[:, None]
        determinant = ((self.mu - pole) / (self.w - pole)).prod(1)
        return determinant, ((rows @ self.vectors) ** 2 / (self.mu - pole)).sum(1)


class _LongTime(Determinant):
    """K = BBᵀ has a low rank, and G = det(1 - BᵀσB)."""

    def _factorise(self, kernel: Array) -> None:
        factor, order, rank, _ = linalg.lapack.dpstrf(kernel, tol=ROUNDING / 50, lower=True)
        self.B = np.tril(factor[:, :rank])[np.argsort(order)]

    def _matrix(self, sigma: Array) -> Array:
        return np.eye(self.B.shape[1]) - (self.B.T * sigma) @ self.B

    def log(self, log_zeta: Complex) -> Complex:
        def one(u: complex) -> complex:
            exponent = np.clip(self.tau * self.a + u.real, -60, 60)
            sigma = 1 / (1 + np.exp(-exponent) * np.exp(-1j * u.imag))
            imaginary = (self.B.T * sigma.imag) @ self.B
            phase, size = np.linalg.slogdet(self._matrix(sigma.real) - 1j * imaginary)
            return size + np.log(phase)

        return np.array([one(u) for u in log_zeta])

    def rounding(self, log_zeta: float) -> float:
        eigenvalues = np.linalg.eigvalsh(self._matrix(expit(self.tau * self.a + log_zeta)))
        return ROUNDING * (1 + 0.3 / self.step) * float((1 / abs(eigenvalues)).sum())

    def _on_cut(self, b: Array, rows: Array) -> tuple[Array, Array]:
        def one(pole: float, row: Array) -> tuple[float, float]:
            sigma = -1 / np.expm1(np.minimum(self.tau * (pole - self.a), 60))
            matrix, source = self._matrix(sigma), (sigma * row) @ self.B
            return np.linalg.det(matrix), sigma @ row**2 + source @ np.linalg.solve(matrix, source)

        determinant, scattered = np.transpose([one(*pair) for pair in zip(b, rows, strict=True)])
        return determinant, scattered


def determinant(tau: float) -> Determinant:
    """In the form that is the cheaper at this τ."""
    return _ShortTime(tau) if tau < SHORT_TIME else _LongTime(tau)
