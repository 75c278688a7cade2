"""A ring: an interval whose two ends are joined.

Its heat kernel is the line's, summed over the images x + nL of each point. So without noise it
behaves as the line does when the start is repeated with the period L.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from kpzsolve._numerics.settings import ignoring_float_errors
from kpzsolve._problem.diffusion import diffuse
from kpzsolve._problem.domain import Domain
from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array, real_number

#: A shorter ring has too many images to sum, and a longer one is the line to any accuracy.
LENGTHS = 0.05, 100.0
#: An image that is this much further than the nearest has less than exp(-49) of its weight.
REACH = 14.0


@dataclass(frozen=True)
class Ring(Domain):
    """x from -length/2 to length/2, with the ends joined.

    The start is its values on that interval. If its two ends differ, it has a jump there.
    """

    kind = "ring"
    is_periodic = True
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", real_number("length", self.length))
        if not self.length > 0:
            raise ValueError(f"a ring's length must be positive, not {self.length:g}")

    def scaled(self, x: float, t: float, h: float) -> "Ring":
        return Ring(x * self.length)

    def check_range(self) -> None:
        if not LENGTHS[0] <= self.length <= LENGTHS[1]:
            raise ValueError(
                f"a ring's length must lie between {LENGTHS[0]:g} and {LENGTHS[1]:g}, "
                f"not {self.length:g}"
            )

    @property
    def extent(self) -> tuple[float, float]:
        return -self.length / 2, self.length / 2

    def distance(self, x: Array, low: float, high: float) -> Array:
        return np.maximum(abs(self.wrap(x - (low + high) / 2)) - (high - low) / 2, 0)

    def wrap(self, x: Array) -> Array:
        return np.clip(x - self.length * np.round(x / self.length), *self.extent)

    def log_kernel(self, x: Array | float, y: Array | float, t: float) -> Array:
        nearest = self.wrap(np.subtract(x, y))
        count = round(REACH * math.sqrt(t) / self.length)
        images = self.length * np.arange(-count, count + 1, dtype=float)
        return np.logaddexp.reduce(super().log_kernel(nearest[..., None], images, t), axis=-1)

    @ignoring_float_errors()
    def noise_free(self, initial: Initial, x: Array, t: Array) -> Array:
        if initial.is_flat:
            return initial.noise_free(x, t)
        x, count = self.wrap(x), math.ceil(REACH / self.length)
        images = self.length * np.arange(-count, count + 1, dtype=float)
        if initial.age == 0:
            h = initial.noise_free(x[..., None] + images, t[..., None])
            return np.where(t > 0, -2 * logsumexp(-h / 2, axis=-1), initial.noise_free(x, t))
        repeated = initial.landscape().survey.panels.within(*self.extent, images)
        return diffuse(lambda y: initial.height(self.wrap(y)), repeated, x, t)
