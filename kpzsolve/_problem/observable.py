"""What the solvers need to know of the number H that is measured."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

from kpzsolve._problem.part import Part
from kpzsolve.arrays import Array


@dataclasses.dataclass(frozen=True)
class Observable(Part):
    """A linear function H of the history h(x,t). Its fields are the keys of ``[observable]``."""

    kinds: ClassVar[dict[str, type["Observable"]]] = {}
    noun, default_kind = "observable", "height"
    #: Whether x → -x leaves it unchanged.
    is_even: ClassVar[bool] = False

    @abstractmethod
    def value(self, h: Callable[[Array, Array], Array]) -> float:
        """H for the history h(x, t)."""
