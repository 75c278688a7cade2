"""The optimal path, as ``solve`` returns it."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

import kpzsolve.weak_noise as weak_noise
from kpzsolve._errors import ConvergenceError
from kpzsolve._initial import Initial
from kpzsolve._prefactor import Prefactor, find_prefactor
from kpzsolve._solver.method import Solution
from kpzsolve._threads import one_thread
from kpzsolve.arrays import Array

if TYPE_CHECKING:
    from kpzsolve._history import History

#: dF/dLambda, of which only the size is needed, is a difference over this share of |Lambda| + 1,
#: between values of this accuracy.
SLOPE_STEP, SLOPE_RTOL = 0.05, 1e-4


@dataclass(frozen=True)
class Path:
    """The most likely history of the interface, among those that reach h(0,1) = H."""

    #: The Lagrange multiplier Λ, which is dS/dH.
    Lambda: float
    #: The rescaled height h(0,1).
    H: float
    #: The action ½∬rho². To leading order, -ln P(H) is S/ε.
    S: float
    #: The estimated relative error of H and S, or NaN on a single grid. If the start has a height
    #: H(0) without noise, the error of H is relative to H - H(0).
    error: float
    #: That of the finest grid. Its meaning depends on the method.
    resolution: int
    #: The start.
    initial: Initial
    #: The name of the method that solved it.
    method: str
    #: |h(+∞,0) - h(-∞,0)| for the stationary start: zero until mirror symmetry breaks. Else NaN.
    order_parameter: float = field(repr=False)
    #: The solver's steps on the last grid.
    iterations: int = field(repr=False)
    #: The size of the last of those steps.
    residual: float = field(repr=False)
    _solution: Solution = field(repr=False, compare=False)
    #: The absolute error of H. Unlike ``error``, it also counts the rounding of H(0).
    H_error: float = field(default=math.nan, repr=False)
    #: The absolute error of S.
    S_error: float = field(default=math.nan, repr=False)

    def h(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The height at any real x and 0 <= t <= 1, broadcast together."""
        x, t = _points(x, t)
        with one_thread():
            return self._history.height(x, t)[()]

    def rho(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The optimal noise, broadcast like ``h``. It is NaN at the times when it is a δ."""
        x, t = _points(x, t)
        rho = np.full(x.shape, np.nan if self.Lambda else 0.0)
        smooth = (t < 1) & ((t > 0) | (self.initial.age != 0))
        if self.Lambda and smooth.any():
            with one_thread():
                rho[smooth] = self._density(x[smooth], t[smooth])
        return rho[()]

    @property
    def F(self) -> float:
        """The prefactor, in ln⟨exp(Lambda H/ε)⟩ = (Lambda H - S)/ε + F + O(ε). Equal minima add.

        It is computed on first use, on grids of its own. Beyond its range of Lambda it raises
        ``ValueError``, and where it diverges ``ConvergenceError``.
        """
        return self._prefactor.F

    @property
    def F_error(self) -> float:
        """The absolute error of ``F``."""
        return self._prefactor.F_error

    @property
    def dH_dLambda(self) -> float:
        """The slope of H against Lambda, which is 1/S''(H)."""
        return self._prefactor.dH_dLambda

    def log_density(self, epsilon: ArrayLike) -> Array:
        """ln P(H), normalised, at the noise strength ``epsilon``, to order ε⁰.

        Where the expansion fails, close to a change of the best path, it warns and gives NaN.

        >>> from kpzsolve import solve
        >>> solve(10).log_density([0.1, 1]).round(2)
        array([-170.03,  -16.32])
        """
        epsilon = self._weak(epsilon)
        return weak_noise.log_density(self.S, self.F, self.dH_dLambda, epsilon)[()]

    def log_tail(self, epsilon: ArrayLike) -> Array:
        """ln Prob(height ≥ H) if Lambda ≥ 0, and else ln Prob(height ≤ H). See ``log_density``."""
        epsilon = self._weak(epsilon)
        return weak_noise.log_tail(self.Lambda, self.S, self._prefactor.skew, epsilon)[()]

    def next_order(self, epsilon: ArrayLike) -> Array:
        """About how far the terms of order ε may move ``log_density`` and ``log_tail``."""
        epsilon = self._weak(epsilon)
        return weak_noise.next_order(self.Lambda, self._dF_dLambda, self.dH_dLambda, epsilon)[()]

    def _weak(self, epsilon: ArrayLike) -> Array:
        """``epsilon``, with NaN where it is too large for this path alone to tell."""
        epsilon, limit = weak_noise.checked_epsilon(epsilon), self._prefactor.epsilon_limit
        if np.any(epsilon > limit):
            warnings.warn(
                f"at Lambda = {self.Lambda:g} the best path is about to split, or to trade places "
                f"with another, so the weak-noise expansion needs epsilon below {limit:.2g}",
                weak_noise.ExpansionWarning,
                stacklevel=3,
            )
        return np.where(epsilon > limit, np.nan, epsilon)

    @cached_property
    def _prefactor(self) -> Prefactor:
        return find_prefactor(self.Lambda, self.initial)

    @cached_property
    def _dF_dLambda(self) -> float:
        step = -math.copysign(SLOPE_STEP * (abs(self.Lambda) + 1), self.Lambda)
        try:
            return (find_prefactor(self.Lambda + step, self.initial, SLOPE_RTOL).F - self.F) / step
        except ConvergenceError:
            return math.inf

    def _density(self, x: Array, t: Array) -> Array:
        """Points that share a time are evaluated as one row, which is far cheaper."""
        times, row, counts = np.unique(t, return_inverse=True, return_counts=True)
        if times.size * counts.max() > 4 * t.size:
            return self._solution.density(x[:, None], t, 1 - t)[:, 0]
        column = np.empty_like(row)
        column[np.argsort(row)] = np.arange(t.size) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.zeros((times.size, counts.max()))
        table[row, column] = x
        return self._solution.density(table, times, 1 - times)[row, column]

    @cached_property
    def _history(self) -> "History":
        from kpzsolve._history import History  # It loads a compiler.

        return History(self.Lambda, self.initial, self._solution)


def _points(x: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
    x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
    if not np.all((t >= 0) & (t <= 1)):
        raise ValueError("t must lie between 0 and 1")
    if not np.isfinite(x).all():
        raise ValueError("x must be finite")
    return x, t
