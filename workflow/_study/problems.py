"""A study's problems: one for each crossing of the axes of its start, domain and observable."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from kpzsolve import Problem
from kpzsolve.methods import Method, choose_method
from kpzsolve.quantities.axes import keys_of, with_values
from workflow._study.family import Family, spell_out

#: A label on each of some axes, by the axis's name.
Labels = Mapping[str, Any]


@dataclass(frozen=True)
class Problems:
    #: By the name of each part of a problem.
    families: Mapping[str, Family]

    @cached_property
    def keys(self) -> dict[str, tuple[str, str]]:
        """Each key as (part, key), by the name that it has as an axis."""
        return keys_of({part: family.describe() for part, family in self.families.items()})

    @cached_property
    def axes(self) -> dict[str, tuple[float, ...]]:
        """The labels of each axis."""
        names = {key: name for name, key in self.keys.items()}
        return {
            names[part, key]: labels
            for part, family in self.families.items()
            for key, labels in family.axes.items()
        }

    def labels(self, name: str) -> tuple[float, ...]:
        """The values of the key of this name, whether it has one or several."""
        part, key = self.keys[name]
        return self.families[part].labels(key)

    def part(self, part: str, labels: Labels) -> Any:
        """The start, the domain or the observable at these labels, which need not be listed."""
        return self.families[part].at(self._by_key(part, labels))

    def at(self, labels: Labels) -> Problem:
        """The problem at these labels, and at the least value of any other axis."""
        with located(labels):
            return Problem(**{part: self.part(part, labels) for part in self.families})

    def every(self) -> Iterator[tuple[Labels, Problem]]:
        """Each problem, with its labels."""
        return self._crossings(self.axes.values())

    def corners(self) -> list[Problem]:
        """The problems at the ends of the axes."""
        ends = ({labels[0], labels[-1]} for labels in self.axes.values())
        return [problem for _, problem in self._crossings(ends)]

    def method(self, name: str | None, resolution_given: bool) -> Method[Any]:
        """The method of that name, or the best one that solves them all."""
        every = list(self.every())
        for labels, problem in every if name else ():
            with located(labels):
                choose_method(name, problem)  # If that method cannot, it says which one can.
        return choose_method(name, *(one for _, one in every), resolution_given=resolution_given)

    def describe(self, axes: Mapping[str, Iterable[float]] | None = None) -> dict[str, Any]:
        """As ``Problem.describe``, with a list for each axis: its own, or that in ``axes``."""
        lists = {name: list(labels) for name, labels in {**self.axes, **(axes or {})}.items()}
        return {
            part: with_values(family.describe(), own)
            for part, family in self.families.items()
            if (own := self._by_key(part, lists))
            or part == "initial"
            or family.first != getattr(Problem, part)
        }

    def _by_key(self, part: str, labels: Labels) -> dict[str, Any]:
        """Those of the labels that belong to this part, by its own keys."""
        keys = ((self.keys[name], label) for name, label in labels.items())
        return {key: label for (own, key), label in keys if own == part}

    def _crossings(self, axes: Iterable[Iterable[float]]) -> Iterator[tuple[Labels, Problem]]:
        for cell in itertools.product(*axes):
            labels = dict(zip(self.axes, cell, strict=True))
            yield labels, self.at(labels)


@contextmanager
def located(labels: Labels) -> Iterator[None]:
    """Name the place on the axes in any refusal."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not labels:
            raise
        raise ValueError(f"at {spell_out(labels)}: {error}") from None
