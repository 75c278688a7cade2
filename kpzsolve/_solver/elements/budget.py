"""A limit on the work of one solve."""

from collections.abc import Iterator
from contextlib import contextmanager

from kpzsolve._numerics.errors import ConvergenceError


class Budget:
    """The work that a solve may still do. It is modelled, not timed, so it is the same anywhere."""

    def __init__(self, seconds: float) -> None:
        self.left = seconds

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        if self.left < 0:
            raise ConvergenceError("the work allowed for one solve ran out")

    @contextmanager
    def limited_to(self, seconds: float) -> Iterator[None]:
        """Hold back all but this much, so that an attempt which fails leaves enough for another."""
        held = max(self.left - seconds, 0)
        self.left -= held
        try:
            yield
        finally:
            self.left += held
