"""A smooth change of coordinate that crowds a grid's nodes around given points, and its inverse."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve.arrays import Array

#: From a table as fine as those here, so many of Newton's steps invert a function to rounding.
NEWTON_STEPS = 3
#: A grading's table has so many evenly spaced points, and points at these z around each asinh.
EVEN_POINTS, NEAR_CENTRE = 400, np.sinh(np.linspace(-40, 40, 801))


class Grading:
    """A coordinate u(x) that rises from 0 to 1 between two ``ends``. Nodes are evenly spaced in u.

    With z = (x - centre)/width, u is proportional to uniform·x + Σ weight·asinh z, up to a
    constant. If it is ``lorentzian``, arctan takes the place of asinh, and the crowding is more
    local.
    """

    def __init__(
        self,
        ends: tuple[float, float],
        uniform: float,
        centres: ArrayLike,
        widths: ArrayLike,
        weights: ArrayLike,
        lorentzian: bool = False,
    ) -> None:
        self.ends, self._uniform = ends, uniform
        self._centres, self._widths, self._weights = np.broadcast_arrays(centres, widths, weights)
        self._step: np.ufunc = np.arctan if lorentzian else np.arcsinh
        self._power = -1.0 if lorentzian else -0.5
        self._origin = self._sum(np.array(ends[0]))
        #: By how much that sum rises between the ends.
        self.span = float(self._sum(np.array(ends[1])) - self._origin)
        near = [] if lorentzian else (self._centres + np.outer(NEAR_CENTRE, self._widths)).ravel()
        x = np.unique(np.append(np.linspace(*ends, EVEN_POINTS), near).clip(*ends))
        self._table = self(x), x

    def __call__(self, x: Array) -> Array:
        return (self._sum(x) - self._origin) / self.span

    def slope(self, x: Array) -> Array:
        """du/dx, which is proportional to the density of nodes."""
        bumps = (self._weights / self._widths) @ (1 + self._z(x) ** 2) ** self._power
        return (self._uniform + bumps.reshape(x.shape)) / self.span

    def inverse(self, u: Array) -> Array:
        return invert_by_newton(lambda x: (self(x), self.slope(x)), u, self._table)

    def _sum(self, x: Array) -> Array:
        return self._uniform * x + (self._weights @ self._step(self._z(x))).reshape(x.shape)

    def _z(self, x: Array) -> Array:
        """A row for each centre, and a column for each x."""
        return (x.ravel() - self._centres[:, None]) / self._widths[:, None]


def invert_by_newton(
    increasing: Callable[[Array], tuple[Array, Array]], values: Array, table: tuple[Array, Array]
) -> Array:
    """Solve f(x) = values, where ``increasing`` gives f and its slope.

    The first guess is interpolated in a ``table`` of f and x. This takes a tenth of the
    evaluations of ``arrays.invert``, which needs no slope.
    """
    x = np.interp(values, *table)
    for _ in range(NEWTON_STEPS):
        reached, slope = increasing(x)
        x += (values - reached) / slope
    return x
