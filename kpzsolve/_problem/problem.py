"""A start, a domain and an observable, and what follows from the three together."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.domains.line import Line
from kpzsolve._problem.initial import Initial
from kpzsolve._problem.landscape import Landscape
from kpzsolve._problem.observable import Observable
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.part import Part
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve._problem.survey import cost_of
from kpzsolve.arrays import Array


@dataclass(frozen=True)
class Problem:
    """The question: how likely is the value H of this observable, from this start, in this domain?

    It surveys its start once. If a function's own parameters change, make a new problem.
    """

    #: The interface at t = 0.
    initial: Initial = Flat()
    #: Where it lives.
    domain: Domain = Line()
    #: What H measures.
    observable: Observable = Height()

    #: The base class of each part, by the part's name in arguments, study files and attributes.
    PARTS: ClassVar[dict[str, type[Part]]] = {
        "initial": Initial,
        "domain": Domain,
        "observable": Observable,
    }

    def __post_init__(self) -> None:
        for name, base in self.PARTS.items():
            if not isinstance(part := getattr(self, name), base):
                raise ValueError(
                    f"{name} must be a{'n' * (base is Observable)} {base.noun} such as "
                    f"kpzsolve.{getattr(Problem, name)!r}, not {part!r}"
                )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.PARTS}

    def __str__(self) -> str:
        """Such as "a flat start". The line and h(0,1) go without saying."""
        parts = self.parts().values()
        return " with ".join(f"a {getattr(part, 'kind', 'new')} {part.noun}" for part in parts)

    @staticmethod
    def of(given: "Initial | Problem") -> "Problem":
        """A start alone stands for its h(0,1) on the infinite line."""
        return given if isinstance(given, Problem) else Problem(given)

    @classmethod
    def rebuild(cls, description: Mapping[str, Any]) -> "Problem":
        """The inverse of ``describe``. A part that is missing is the default."""
        parts: dict[str, Any] = {
            name: base.rebuild(description.get(name, {})) for name, base in cls.PARTS.items()
        }
        return cls(**parts)

    def parts(self) -> dict[str, Any]:
        """By name: the start, and the domain and the observable unless they are the defaults."""
        parts = {name: getattr(self, name) for name in self.PARTS}
        return {n: p for n, p in parts.items() if n == "initial" or p != getattr(Problem, n)}

    def describe(self) -> dict[str, Any]:
        """Its ``parts`` as plain JSON. This is its identity in a study's folder."""
        return {name: part.describe() for name, part in self.parts().items()}

    @cached_property
    def is_height_on_line(self) -> bool:
        """Whether it asks for h(0,1) on the infinite line, as the paper does."""
        return self.domain == Line() and self.observable == Height()

    @property
    def is_parabolic(self) -> bool:
        """Whether it is that, from a flat, droplet or parabolic start, whose path is unique."""
        return self.is_height_on_line and self.initial.age is not None

    @property
    def age(self) -> float:
        """The start's ``age`` if it is parabolic. Any other counts as flat, and so as infinite."""
        return math.inf if self.initial.age is None else self.initial.age

    @property
    def is_rough(self) -> bool:
        """Whether the start is random, so that its shape is part of the optimal path."""
        return self.initial.rough

    def symmetric(self, Lambda: float) -> bool:
        """Whether the optimal path is known to be even in x."""
        return self.domain.is_even and self.observable.is_even and self.initial.symmetric(Lambda)

    def noise_free(self, x: Array, t: Array) -> Array:
        """h(x,t) without noise."""
        return self.domain.noise_free(self._start, x, t)

    @cached_property
    def noise_free_H(self) -> float:
        """H without noise, which is H at Lambda = 0."""
        if self.is_height_on_line:  # The start may have a formula of its own for this.
            return self._start.noise_free_H()
        return self.observable.value(self.noise_free)

    @cached_property
    def landscape(self) -> Landscape:
        """What it costs a path to set out from each x."""
        return self.initial.landscape()

    def span(self, Lambda: float) -> tuple[float, float]:
        """The interval of x outside which rho(x, 0) is negligible."""
        return self._start.span(Lambda)

    def footholds(self, Lambda: float) -> list[float]:
        """The x from which a soliton may set out."""
        return self._start.footholds(Lambda)

    def foothold_costs(self, Lambda: float) -> Array:
        """For each of them, the H that a straight path from there reaches: h(x,0) + x²/2."""
        x = np.array(self.footholds(Lambda))
        return cost_of(x, self.initial.height(x))

    def height_error(self, Lambda: float) -> float:
        """How far H may be off, on any grid, because h(x,0) is known only so well."""
        return self._start.height_error(Lambda)

    def input_errors(self, Lambda: float) -> tuple[float, float]:
        """``height_error``, and the same for S."""
        return self._start.doubt(Lambda)

    @cached_property
    def rounding(self) -> float:
        """How far rounding alone may move ``noise_free_H``."""
        return self._start.rounding()

    @cached_property
    def _start(self) -> Initial:
        """The start, with this problem's landscape in place of a new scan of h(x,0) at each use."""
        if self.initial.age is not None:
            return self.initial
        landscape, start = self.landscape, copy.copy(self.initial)
        vars(start)["landscape"] = lambda: landscape
        return start
