"""Step a matrix Riccati equation backward in time. Every form of the equation uses these steps.

The steps are the solvers' own discontinuous Galerkin ones, which hold the stiff modes to their slow
values at every stage. In the eigenbasis of a step's typical linear term, its stages solve

    (d/ds + rate_i + rate_j) C_ij = (R + Rᵀ)_ij,        R = constant + C (quadratic C + linear),

where s runs backward. That is solved by fixed-point iteration.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import Rule
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: A step may hold this much of ∬rho²/|Lambda|, for Lambda > 0 and for Lambda < 0. Longer steps
#: take more iterations.
CLOUD_STEP, SOLITON_STEP = 6.0, 5.0
#: A step that needs more iterations than this is halved, at most so many times.
MOST_ITERATIONS, MOST_HALVINGS = 40, 6
#: An iteration whose relative change reaches this is given up at once.
DIVERGED = 10.0


class Swept(NamedTuple):
    """What an interval of time adds to F, and the matrix C at its earlier end."""

    F: float
    C: Array
    #: In one step, the last term of the Legendre series of dF/dt, times the step's length.
    unresolved: float = math.inf


#: It takes C at the later end of one step, and gives None if its iteration does not converge.
Step = Callable[[Array], Swept | None]


def sweep_back(
    steps: Callable[[Array], Sequence[Step]], edges: Array, C: Array, halvings: int = MOST_HALVINGS
) -> Swept:
    """From the last of the clock's ``edges`` to the first. ``steps`` gives the steps between."""
    F = 0.0
    for n, step in reversed(list(enumerate(steps(edges)))):
        if not (swept := step(C)) and not halvings:
            raise ConvergenceError("the fluctuations about this path are not bounded on this grid")
        swept = swept or sweep_back(steps, np.linspace(edges[n], edges[n + 1], 3), C, halvings - 1)
        F, C = F + swept.F, swept.C
    return Swept(F, C)


def step_edges(background: FrameSolution, y: Array, dy: Array) -> Array:
    """The background's steps, each cut into as many equal parts as the noise in it calls for."""
    time = Time(background.frame, background.steps, 2)
    q, p, _ = background.at(time.clock.ravel(), y)
    square = ((p * q) ** 2 @ dy).reshape(time.clock.shape)
    noise = background.Lambda * (time.weights / time.now.X * square).sum(1)
    return cut_steps(time.edges, noise)


def cut_steps(edges: Array, noise: Array) -> Array:
    """``noise`` is ∫rho² dx/∫rho dx, integrated over each step."""
    parts = np.ceil(np.maximum(noise / CLOUD_STEP, -noise / SOLITON_STEP)).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), edges)


class StageEquations:
    """Those of one step, whose stages have the weights ``ds``."""

    def __init__(self, rule: Rule, ds: Array, rates: Array) -> None:
        poles, self._inward, self._outward = _diagonalised(rule, tuple(ds.tolist()))
        self._factors = 1 / ((rates[..., None] + rates[..., None, :]).reshape(-1, 1) + poles)

    def iterate(
        self, terms: Sequence[Array], C: Array, change: Callable[[Array, Array], float], goal: float
    ) -> Array | None:
        """C at the stages, or None. ``change`` compares two iterates of the earliest stage."""
        (constant, linear, quadratic), last = terms, C
        for _ in range(MOST_ITERATIONS):
            half = self._solve(constant + C @ (quadratic @ C + linear))
            C = half + half.mT
            size, last = change(C[0], last), C[0]
            if not goal <= size < DIVERGED:
                return C if size < goal else None
        return None

    def _solve(self, known: Array) -> Array:
        """Invert the left-hand side, for each pair of rates."""
        parts = (known.reshape(len(known), -1).T @ self._inward).view(complex)
        parts *= self._factors
        return (self._outward @ parts.view(float).T).reshape(known.shape)


@lru_cache(maxsize=512)
def _diagonalised(rule: Rule, ds: tuple[float, ...]) -> tuple[np.ndarray, Array, Array]:
    """The eigenvalues of d/ds, and real matrices to and from its eigenbasis.

    All the grids in space about one path have the same steps, and so share these.
    """
    poles, vectors = np.linalg.eig(rule.advance.T / np.array(ds)[:, None])
    upper = poles.imag >= 0  # A conjugate pair counts as twice the real part of one.
    inward = np.linalg.inv(vectors)[upper].T
    outward = vectors[:, upper].conj() * np.where(poles[upper].imag > 0, 2, 1)
    inward, outward = (np.ascontiguousarray(one, complex).view(float) for one in (inward, outward))
    return poles[upper], inward, outward


def missing_modes(V: Array, cutoff: Array) -> Array:
    """What the waves shorter than the grid's add to F, for each unit of y and of s.

    They see V = X² rho/2 as uniform, and each adds (k² + V - √(k⁴ + 2k²V))/2. The integral over
    |k| > cutoff is V²/(4π cutoff) to leading order.
    """
    root = np.sqrt(np.maximum(1 + 2 * V / cutoff**2, 0))
    return V**2 / (3 * np.pi * cutoff) * (1 + 2 * root) / (1 + root) ** 2
