"""The height at one place, averaged over time."""

from dataclasses import dataclass

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.observable import Observable, Patch
from kpzsolve.arrays import real_number


@dataclass(frozen=True)
class TimeAverage(Observable):
    """H = ∫h(x,t) dt over 0 < t < 1."""

    kind = "time-average"
    x: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", real_number("x", self.x) + 0.0)

    def scaled(self, x: float, t: float, h: float) -> "TimeAverage":
        return TimeAverage(x * self.x)

    def patches(self, domain: Domain) -> list[Patch]:
        return [Patch(self.x, self.x, 0.0, 1.0)]
