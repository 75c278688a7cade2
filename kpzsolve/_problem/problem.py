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
from kpzsolve._problem.landscape import SCAN, Landscape
from kpzsolve._problem.observable import AVERAGE_ERROR, Observable, Patch
from kpzsolve._problem.observables.height import Height
from kpzsolve._problem.part import Part
from kpzsolve._problem.starts.parabola import Flat
from kpzsolve._problem.survey import cost_of, survey
from kpzsolve.arrays import Array, real_array

#: The start is surveyed far enough for points that are observed within this distance of x = 0.
FURTHEST = 50.0
#: With a smaller ``soliton_mass``, times σ² if that is above 1, there is only one minimum.
UNIQUE_BELOW = 1.0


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
        if not self.is_height_on_line:
            self.domain.check_range()
            self.observable.check_range()
            if self.domain.is_periodic:
                low, high = self.domain.extent
                object.__setattr__(self, "initial", self.initial.on_ring(high - low))
            self._check_observable()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.PARTS}

    def __str__(self) -> str:
        """Such as "a flat start on Ring(length=2.0)". The line and h(0,1) go without saying."""
        parts = self.parts()
        start = f"a {getattr(self.initial, 'kind', 'new')} start"
        start += f" on {self.domain!r}" * ("domain" in parts)
        return start + f" with H = {self.observable!r}" * ("observable" in parts)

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
    def is_classic(self) -> bool:
        """Whether it is that, from a fixed or the stationary start.

        The paper's method is written for these problems.
        """
        return self.is_height_on_line and self.initial.roughness_variance() in (0, 1)

    @property
    def is_parabolic(self) -> bool:
        """Whether it asks for that height from a flat, droplet or parabolic start."""
        return self.is_height_on_line and self.initial.age is not None

    @property
    def age(self) -> float:
        """The start's ``age`` if it is parabolic. Any other counts as flat, and so as infinite."""
        return math.inf if self.initial.age is None else self.initial.age

    @property
    def is_rough(self) -> bool:
        """Whether the start is random, so that its shape is part of the optimal path."""
        return self.initial.rough

    @cached_property
    def patches(self) -> list[Patch]:
        """The observable's weight, with any patches that coincide added together."""
        weights: dict[tuple[float, float, float, float], float] = {}
        for left, right, early, late, weight in self.observable.patches(self.domain):
            if self.domain.is_periodic and left == right == self.domain.extent[0]:
                left = right = self.domain.extent[1]
            place = left, right, early, late
            weights[place] = weights.get(place, 0) + weight
        return [Patch(*place, weight) for place, weight in weights.items() if weight]

    @cached_property
    def total_weight(self) -> float:
        """∬|w| dx dt, which is 1 for one height or one average."""
        return sum(abs(patch.weight) for patch in self.patches)

    @cached_property
    def observed_range(self) -> tuple[float, float]:
        """The least and the greatest x at which the height is observed."""
        return min(one.left for one in self.patches), max(one.right for one in self.patches)

    def soliton_mass(self, Lambda: float) -> float:
        """The negative part of Lambda times the weight. Without it there is only one minimum."""
        return sum(max(-Lambda * patch.weight, 0) for patch in self.patches)

    def may_have_rivals(self, Lambda: float) -> bool:
        """Whether that mass is enough for a second minimum, or for a soft mode."""
        roughness = max(self.initial.roughness_variance(), 1)
        return self.soliton_mass(Lambda) * roughness > UNIQUE_BELOW

    def symmetric(self, Lambda: float) -> bool:
        """Whether the optimal path is known to be even in x."""
        return self.is_height_on_line and self.initial.symmetric(Lambda)

    def noise_free(self, x: Array, t: Array) -> Array:
        """h(x,t) without noise."""
        return self.domain.noise_free(self._start, x, t)

    @cached_property
    def noise_free_H(self) -> float:
        """H without noise, which is H at Lambda = 0."""
        if self.is_height_on_line:  # The start may have a formula of its own for this.
            return self._start.noise_free_H()
        return sum(patch.value(self.noise_free) for patch in self.patches)

    @cached_property
    def landscape(self) -> Landscape:
        """What it costs a path to set out from each x."""
        if self.is_height_on_line:
            return self.initial.landscape()
        knots = np.append(self.initial.knots(), self.observed_range)
        ends = [end for end in self.domain.extent if math.isfinite(end)]
        breaks = np.union1d(self.initial.named_breaks(), ends)
        surveyed = survey(self._height_as_seen, knots, breaks, self.initial.spline())
        return Landscape(self._height_as_seen, surveyed, self._height_as_seen(SCAN))

    def is_singular_at(self, t: Array) -> np.ndarray:
        """Whether rho holds a δ(x) at each time: at an observed height, or at a droplet's start."""
        return np.isin(
            t, [one.late for one in self.patches if one.is_point] + [0] * (self.age == 0)
        )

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
        return self.input_errors(Lambda)[0]

    def input_errors(self, Lambda: float) -> tuple[float, float]:
        """``height_error``, and the same for S, as far as they can be told without the path."""
        errors = np.array(self.bounded_errors(Lambda))
        if scatter := self.initial.scatter():
            # rho(x,0) is narrower for an early time, and at a wall, which may also bind it.
            walls = sum(1 + max(slope, 0) for slope in self.domain.walls().values())
            for patch in self.patches:
                widest = math.sqrt(patch.early + patch.late) / (1 + walls)
                H_error, S_error = scatter.foreseen(self.landscape, Lambda * patch.weight, widest)
                errors += abs(patch.weight) * H_error, S_error
        return float(errors[0]), float(errors[1])

    def bounded_errors(self, Lambda: float) -> tuple[float, float]:
        """The part of the ``input_errors`` that is not random, and so is added at its worst."""
        if self.is_height_on_line:
            return self._start.doubt(Lambda)
        strengths = {Lambda * patch.weight for patch in self.patches}
        H_error, S_error = np.max([self._start.doubt(one) for one in strengths], axis=0).tolist()
        return self.total_weight * H_error, len(self.patches) * S_error

    @cached_property
    def rounding(self) -> float:
        """How far rounding alone may move ``noise_free_H``."""
        if self.is_height_on_line:
            return self._start.rounding()
        if self.initial.is_flat and not self.noise_free_H:
            return 0.0
        sizes = (abs(patch.value(self.noise_free)) + abs(patch.weight) for patch in self.patches)
        return AVERAGE_ERROR * sum(sizes)

    @cached_property
    def _start(self) -> Initial:
        """The start, with this problem's landscape in place of a new scan of h(x,0) at each use."""
        if self.is_parabolic or self.age == 0:
            return self.initial
        landscape, start = self.landscape, copy.copy(self.initial)
        vars(start)["landscape"] = lambda: landscape
        return start

    def _height_as_seen(self, x: Array) -> Array:
        """The start on the line whose cost at each x is this problem's.

        That cost is h(x,0) + d²/2, where d is the distance to the observed range. It is infinite
        outside the domain.
        """
        inside = np.clip(x, *self.domain.extent)
        h = real_array("h(x,0)", self.initial.height(inside))
        distance = self.domain.distance(inside, *self.observed_range)
        return np.where(x == inside, h + (distance**2 - x**2) / 2, np.inf)

    def _check_observable(self) -> None:
        if not self.patches:
            raise ValueError("the observable is zero, so there is no height to deviate")
        for x in self.observed_range:
            self.domain.check_inside(np.array(x))
            if abs(x) > FURTHEST:
                raise ValueError(f"x = {x:g} is too far out; the limit is |x| ≤ {FURTHEST:g}")
        for patch in (one for one in self.patches if one.early == 0):
            x = patch.left
            if self.initial.height(np.array([x])) == np.inf and self._is_empty_near(x):
                raise ValueError(
                    f"the time average at x = {x:g} diverges, since h(x,0) is infinite there and "
                    "h(x,t) grows as 1/t toward t = 0"
                )

    def _is_empty_near(self, x: float) -> bool:
        """Whether h(x,0) is infinite on both sides of x. At the edge of a wall it is not."""
        beside = np.clip(x + np.array([-1e-9, 1e-9]), *self.domain.extent)
        return bool(np.all(self.initial.height(beside) == np.inf))
