"""The height at t = 1, averaged over an interval."""

import math
from dataclasses import dataclass

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.observable import Observable, Patch
from kpzsolve.arrays import real_number


@dataclass(frozen=True)
class SpaceAverage(Observable):
    """H is the mean of h(x,1) from x = left to right. With no ends, it is over a whole ring."""

    kind = "space-average"
    left: float | None = None
    right: float | None = None

    def __post_init__(self) -> None:
        if self.left is None and self.right is None:
            return
        if self.left is None or self.right is None:
            raise ValueError("a space average needs both left and right, or neither")
        for end in ("left", "right"):
            object.__setattr__(self, end, real_number(end, getattr(self, end)) + 0.0)
        if not self.left < self.right:
            raise ValueError(f"left = {self.left:g} must be less than right = {self.right:g}")

    def describe(self) -> dict[str, object]:
        return {key: value for key, value in super().describe().items() if value is not None}

    def scaled(self, x: float, t: float, h: float) -> "SpaceAverage":
        return SpaceAverage(*(end and x * end for end in (self.left, self.right)))

    def patches(self, domain: Domain) -> list[Patch]:
        left, right = self.left, self.right
        if left is None or right is None:
            left, right = domain.extent
        if math.isinf(right - left):
            raise ValueError(
                f"the {domain.kind} is infinite, so a space average on it needs its two ends, "
                "as in SpaceAverage(0, 1)"
            )
        return [Patch(left, right, 1.0, 1.0)]
