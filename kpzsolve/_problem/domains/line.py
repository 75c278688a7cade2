"""The infinite line."""

from dataclasses import dataclass

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.initial import Initial
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Line(Domain):
    """All real x: the paper's domain, and the default."""

    kind = "line"

    def noise_free(self, initial: Initial, x: Array, t: Array) -> Array:
        return initial.noise_free(x, t)
