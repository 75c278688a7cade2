"""A smooth change of coordinate that crowds a grid's nodes around given points."""

import numpy as np
from numpy.typing import ArrayLike

from kpzsolve.arrays import Array, invert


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

    def __call__(self, x: Array) -> Array:
        return (self._sum(x) - self._origin) / self.span

    def slope(self, x: Array) -> Array:
        """du/dx, which is proportional to the density of nodes."""
        bumps = (1 + ((x[..., None] - self._centres) / self._widths) ** 2) ** self._power
        return (self._uniform + bumps @ (self._weights / self._widths)) / self.span

    def inverse(self, u: Array) -> Array:
        return invert(self._sum, self._origin + self.span * u, *self.ends)

    def _sum(self, x: Array) -> Array:
        steps = self._step((x[..., None] - self._centres) / self._widths)
        return self._uniform * x + steps @ self._weights
