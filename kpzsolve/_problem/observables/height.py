"""The height at one place and one time."""

from dataclasses import dataclass

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.observable import Observable, Patch
from kpzsolve.arrays import real_number


@dataclass(frozen=True, init=False)
class Height(Observable):
    """H = h(x,t), for 0 < t ≤ 1. By default t is the end, and h(0,1) is the paper's observable."""

    kind = "height"
    x: float
    t: float

    def __init__(self, x: float = 0.0, t: float | None = None) -> None:
        object.__setattr__(self, "x", real_number("x", x) + 0.0)
        object.__setattr__(self, "t", 1.0 if t is None else real_number("t", t))
        # With no t it is the height at the end, in any unit of time.
        object.__setattr__(self, "_is_at_end", t is None)

    def scaled(self, x: float, t: float, h: float) -> "Height":
        # Rounding must not carry the last time past the end.
        return Height(x * self.x, None if vars(self)["_is_at_end"] else round(t * self.t, 15))

    def check_range(self) -> None:
        if not 0 < self.t <= 1:
            raise ValueError(f"t must lie in 0 < t ≤ 1, not {self.t:g}")

    def patches(self, domain: Domain) -> list[Patch]:
        return [Patch(self.x, self.x, self.t, self.t)]
