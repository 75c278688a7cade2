"""What the solvers need to know of the space in which the interface grows."""

import dataclasses
import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from kpzsolve._problem.initial import Initial
from kpzsolve._problem.part import Part
from kpzsolve.arrays import Array


@dataclasses.dataclass(frozen=True)
class Domain(Part):
    """Where the interface lives. Its fields are the keys of a study file's ``[domain]`` table.

    It is an interval of x. Each finite end is a wall, unless the two ends are joined.
    """

    kinds: ClassVar[dict[str, type["Domain"]]] = {}
    noun, default_kind = "domain", "line"
    #: Whether its two ends are one point.
    is_periodic: ClassVar[bool] = False

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the greatest x."""
        return -math.inf, math.inf

    def walls(self) -> dict[float, float]:
        """For the x of each wall, the slope of h along the direction into the domain."""
        return {}

    def distance(self, x: Array, low: float, high: float) -> Array:
        """From each x to the interval from ``low`` to ``high``, by the shortest way."""
        return abs(x - np.clip(x, low, high))

    def check_inside(self, x: Array) -> None:
        """Raise ValueError unless each x is within the ``extent``."""
        low, high = self.extent
        for outside in x[(x < low) | (x > high)].flat:
            raise ValueError(
                f"x = {outside:g} lies outside the {self.kind}, which is {low:g} ≤ x ≤ {high:g}"
            )

    def wrap(self, x: Array) -> Array:
        """The points of the domain that these x name. It raises ValueError if they name none."""
        self.check_inside(x)
        return x

    def offset(self, x: Array, origin: Array | float) -> Array:
        """x - origin, by the shortest way."""
        return self.wrap(x - origin) if self.is_periodic else x - origin

    def log_kernel(self, x: Array | float, y: Array | float, t: float) -> Array:
        """ln of the heat kernel from y to x. This is the line's, to which walls and images add."""
        return -(np.subtract(x, y) ** 2) / (4 * t) - math.log(4 * math.pi * t) / 2

    @abstractmethod
    def noise_free(self, initial: Initial, x: Array, t: Array) -> Array:
        """h(x,t) without noise: -2 ln of its heat kernel's average of exp(-h(y,0)/2)."""
