"""Brownian starts, whose shape at t = 0 is part of the optimal path."""

from dataclasses import dataclass

import numpy as np

from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array, real_number

#: A rougher start sends its soliton further than any mesh reaches.
MOST_SIGMA = 5.0


@dataclass(frozen=True)
class _Rough(Initial):
    """A random walk about h = 0, which is held at h(0,0) = 0."""

    rough = True

    def height(self, x: Array) -> Array:
        return np.zeros_like(x)

    def noise_free(self, x: Array, t: Array) -> Array:
        return np.zeros_like(x + t)

    def symmetric(self, Lambda: float) -> bool:
        return Lambda >= 0  # The problem is then convex, so its minimum is unique.

    def span(self, Lambda: float) -> tuple[float, float]:
        (low, high), (x0,) = super().span(Lambda), self.footholds(min(Lambda, 0))
        return low + x0, high - x0

    def footholds(self, Lambda: float) -> list[float]:
        """At large -Lambda, the soliton sets out from x = σ² Lambda/4, on a ramp in h."""
        return [self.roughness_variance() * Lambda / 4]


@dataclass(frozen=True)
class Stationary(_Rough):
    """h(0,0) = 0, the rest of h(x,0) is free, and S gains ∫h_x(x,0)² dx.

    Far enough below H = 0 the best path is one of two mirror images. The solver returns the one
    that starts higher on the right.
    """

    kind = "stationary"


@dataclass(frozen=True)
class Brownian(_Rough):
    """As ``Stationary``, but S gains ∫h_x(x,0)²/sigma² dx. On a ring it is a Brownian bridge."""

    kind = "brownian"
    sigma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", real_number("sigma", self.sigma))
        if not 0 < self.sigma <= MOST_SIGMA:
            hint = "; with no roughness the start is Flat" * (self.sigma == 0)
            raise ValueError(
                f"sigma must lie in 0 < sigma ≤ {MOST_SIGMA:g}, not {self.sigma:g}{hint}"
            )

    def roughness_variance(self) -> float:
        return self.sigma**2
