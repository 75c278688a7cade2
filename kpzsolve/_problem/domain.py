"""What the solvers need to know of the space in which the interface grows."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar

from kpzsolve._problem.initial import Initial
from kpzsolve._problem.part import Part
from kpzsolve.arrays import Array


@dataclasses.dataclass(frozen=True)
class Domain(Part):
    """Where the interface lives. Its fields are the keys of a study file's ``[domain]`` table."""

    kinds: ClassVar[dict[str, type["Domain"]]] = {}
    noun, default_kind = "domain", "line"
    #: Whether x → -x leaves it unchanged.
    is_even: ClassVar[bool] = False

    @abstractmethod
    def noise_free(self, initial: Initial, x: Array, t: Array) -> Array:
        """h(x,t) without noise: -2 ln of its heat kernel's average of exp(-h(y,0)/2)."""
