"""A weighted sum of observables."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from kpzsolve._problem.domain import Domain
from kpzsolve._problem.observable import Observable, Patch
from kpzsolve.arrays import real_number


@dataclass(frozen=True, repr=False, eq=False)
class Sum(Observable):
    """What adding and scaling observables gives, such as ``Height(x=1) - 2 * Height(t=0.5)``."""

    kind = "sum"
    #: Each simple observable, with its weight.
    terms: tuple[tuple[Observable, float], ...]

    def __repr__(self) -> str:
        terms = (f"{weight:g} * {term!r}" for term, weight in self.terms)
        return (
            " + ".join(terms).replace("+ -", "- ").replace(" 1 * ", " ").removeprefix("1 * ") or "0"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and dict(self.terms) == dict(other.terms)

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def weighted_terms(self) -> dict[Observable, float]:
        return dict(self.terms)

    def scaled(self, x: float, t: float, h: float) -> Observable:
        scaled: list[Any] = [term.scaled(x, t, h) for term, _ in self.terms]
        return sum((w * term for term, (_, w) in zip(scaled, self.terms, strict=True)), Sum(()))

    def check_range(self) -> None:
        for term, _ in self.terms:
            term.check_range()

    def patches(self, domain: Domain) -> list[Patch]:
        return [
            patch._replace(weight=weight * patch.weight)
            for term, weight in self.terms
            for patch in term.patches(domain)
        ]

    def describe(self) -> dict[str, Any]:
        terms = [term.describe() | {"weight": weight} for term, weight in self.terms]
        return {"kind": self.kind, "terms": sorted(terms, key=repr)}

    @classmethod
    def keys(cls) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(cls.from_keys).parameters

    @classmethod
    def from_keys(cls, terms: Any) -> Self:
        """``terms`` lists the description of each observable, with its ``weight``."""
        total: Any = cls(())
        for term in map(dict, terms):
            weight = real_number("weight", term.pop("weight", 1))
            total += weight * Observable.rebuild(term)
        return total
