"""The optimal path, as ``solve`` returns it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve._history import History
from kpzsolve._initial import Initial
from kpzsolve._method import Solution
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Path:
    """The most likely history of the interface, among those that reach h(0,1) = H."""

    Lambda: float
    H: float
    S: float
    #: The estimated relative error of H and S, or NaN on a single grid. If the start has a height
    #: H(0) without noise, the error of H is relative to H - H(0).
    error: float
    resolution: int
    initial: Initial
    method: str
    #: |h(+∞,0) - h(-∞,0)| for the stationary start: zero until mirror symmetry breaks. Else NaN.
    order_parameter: float = field(repr=False)
    #: The solver's own account of the last grid: its steps, and the size of the last one.
    iterations: int = field(repr=False)
    residual: float = field(repr=False)
    _solution: Solution = field(repr=False, compare=False)
    #: The absolute errors. Unlike ``error``, that of H also counts the rounding of H(0).
    H_error: float = field(default=math.nan, repr=False)
    S_error: float = field(default=math.nan, repr=False)

    def h(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The height at any real x and 0 <= t <= 1, broadcast together."""
        return self._history.height(*_points(x, t))[()]

    def rho(self, x: ArrayLike, t: ArrayLike) -> Array:
        """The optimal noise, broadcast like ``h``. It is NaN at the times when it is a δ."""
        x, t = _points(x, t)
        rho = np.full(x.shape, np.nan if self.Lambda else 0.0)
        smooth = (t < 1) & ((t > 0) | (self.initial.age != 0))
        if self.Lambda and smooth.any():
            rho[smooth] = self._density(x[smooth], t[smooth])
        return rho[()]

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
    def _history(self) -> History:
        return History(self.Lambda, self.initial, self._solution)


def _points(x: ArrayLike, t: ArrayLike) -> tuple[Array, Array]:
    x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
    if not np.all((t >= 0) & (t <= 1)):
        raise ValueError("t must lie between 0 and 1")
    if not np.isfinite(x).all():
        raise ValueError("x must be finite")
    return x, t
