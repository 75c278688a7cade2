"""What the solvers need to know of the number H that is measured.

H = ∬w(x,t) h(x,t) dx dt, for a weight w that is a sum of ``Patch``.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kpzsolve._numerics.quadrature import mean
from kpzsolve._problem.domain import Domain
from kpzsolve._problem.part import Part
from kpzsolve.arrays import Array, real_number

#: The error of an average of the height without noise, relative to 1 + |h|.
AVERAGE_ERROR = 1e-13


class Patch(NamedTuple):
    """``weight`` times the mean of h over a range of x at one time, or of t at one place.

    Where both ranges are single values, it is the height at one point.
    """

    #: The least x.
    left: float
    #: The greatest x.
    right: float
    #: The first time.
    early: float
    #: The last time.
    late: float
    #: The factor by which the mean counts in H.
    weight: float = 1.0

    @property
    def is_point(self) -> bool:
        """Whether it is the height at one place and one time."""
        return self.left == self.right and self.early == self.late

    def share_after(self, t: Array) -> Array:
        """The share of its weight that lies after each time."""
        if self.early == self.late:
            return (t < self.late).astype(float)
        return np.clip((self.late - t) / (self.late - self.early), 0, 1)

    def value(self, h: Callable[[Array, Array], Array]) -> float:
        """Its part of H, for the history h(x, t)."""
        left, right, early, late, weight = self
        if self.is_point:
            return weight * float(h(np.array(left), np.array(late)))
        if early == late:
            edges = np.linspace(left, right, 1 + math.ceil((right - left) / 2))
            return weight * mean(lambda x: h(x, np.array(late)), edges, AVERAGE_ERROR)

        def over_time(u: Array) -> Array:
            """With t proportional to u⁶, a height that goes as √t or as ln t is smooth in u."""
            return 6 * u**5 * h(np.array(left), early + (late - early) * u**6)

        return weight * mean(over_time, np.array([0.0, 1.0]), AVERAGE_ERROR)


@dataclasses.dataclass(frozen=True)
class Observable(Part):
    """A linear function H of the history h(x,t). Its fields are the keys of ``[observable]``.

    Observables can be added, subtracted, and multiplied or divided by a number.
    """

    kinds: ClassVar[dict[str, type["Observable"]]] = {}
    noun, default_kind = "observable", "height"
    # NumPy's scalars then leave their products with an observable to it.
    __array_ufunc__ = None

    @abstractmethod
    def patches(self, domain: Domain) -> list[Patch]:
        """Its weight in this domain. It raises ValueError if it has no meaning there."""

    def weighted_terms(self) -> dict["Observable", float]:
        """The simple observables of which it is a sum, each with its weight."""
        return {self: 1.0}

    def __add__(self, other: Any) -> "Observable":
        if not isinstance(other, Observable):
            return self if isinstance(other, int) and not other else NotImplemented  # as in sum()
        terms = self.weighted_terms()
        for term, weight in other.weighted_terms().items():
            terms[term] = terms.get(term, 0) + weight
        return _sum_of(terms)

    def __mul__(self, factor: Any) -> "Observable":
        factor = real_number("the factor of an observable", factor)
        return _sum_of({term: factor * weight for term, weight in self.weighted_terms().items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Observable":
        return -1 * self

    def __sub__(self, other: Any) -> "Observable":
        return self + -other if isinstance(other, Observable) else NotImplemented

    def __truediv__(self, divisor: Any) -> "Observable":
        return self * (1 / real_number("the divisor of an observable", divisor))


def _sum_of(terms: dict[Observable, float]) -> Observable:
    terms = {term: weight for term, weight in terms.items() if weight}
    if list(terms.values()) == [1]:
        return next(iter(terms))
    return Observable.kinds["sum"](tuple(terms.items()))  # type: ignore[call-arg]
