"""The stationary start: a Brownian interface, whose shape at t = 0 is part of the optimal path."""

from dataclasses import dataclass

import numpy as np

from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Stationary(Initial):
    """h(0,0) = 0, the rest of h(x,0) is free, and S gains ∫h_x(x,0)² dx.

    Far enough below H = 0 the best path is one of two mirror images. The solver returns the one
    that starts higher on the right.
    """

    kind = "stationary"
    rough = True

    def height(self, x: Array) -> Array:
        return np.zeros_like(x)

    def noise_free(self, x: Array, t: Array) -> Array:
        return np.zeros_like(x + t)

    def symmetric(self, Lambda: float) -> bool:
        return Lambda >= 0  # The problem is then convex, so its minimum is unique.

    def span(self, Lambda: float) -> tuple[float, float]:
        low, high = super().span(Lambda)
        return low + min(Lambda, 0) / 4, high - min(Lambda, 0) / 4

    def footholds(self, Lambda: float) -> list[float]:
        """At large -Lambda, the soliton sets out from x = Lambda/4 and moves along a ramp in h."""
        return [Lambda / 4]
