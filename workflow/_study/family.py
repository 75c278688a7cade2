"""The tables [initial], [domain] and [observable]. One whose keys list values is a family."""

import inspect
import itertools
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from catalog.lattice import check_axis_name
from catalog.store import Cell
from kpzsolve import (
    Brownian,
    Droplet,
    Flat,
    Initial,
    Observable,
    Parabola,
    Part,
    Profile,
    Stationary,
    Wedge,
)
from kpzsolve.arrays import bare
from kpzsolve.quantities.axes import flattened, with_values
from kpzsolve.text import parse_number
from workflow._study.values import axis, choice, fold, number, spelled

#: The starts that their fields alone define. Any other also depends on a user's code.
BUILT_IN = (Flat, Droplet, Parabola, Wedge, Stationary, Brownian, Profile)
#: The words in a key's type annotation that mean one number, and those that do not matter.
_WHOLE, _REAL = {"int", "int64", "Integral"}, {"float", "float64", "Real"}
_IGNORED = {"None", "Optional", "Union"}


@dataclass(frozen=True)
class Family:
    """Starts, domains or observables of one kind: one for each crossing of the axes."""

    #: The one with the least value of each axis.
    first: Any
    #: The labels of each key that is an axis.
    axes: Mapping[str, tuple[float, ...]] = field(default_factory=dict, hash=False)
    #: The terms of a sum that has axes, as they were typed. ``first`` may have merged some.
    terms: tuple[dict[str, Any], ...] = field(default=(), hash=False)

    @staticmethod
    def of(given: "Part | Family") -> "Family":
        return given if isinstance(given, Family) else Family(given)

    @property
    def kind(self) -> str:
        return self._described["kind"]

    @property
    def starts(self) -> dict[Cell, Any]:
        """Each member, by its label on each axis."""
        cells = itertools.product(*self.axes.values())
        return {cell: self.at(dict(zip(self.axes, cell, strict=True))) for cell in cells}

    def at(self, values: Mapping[str, Any]) -> Any:
        """The member with these values for some of its keys. The axes need not list them."""
        if (known := tuple(values.items())) not in self._members:
            self._members[known] = self._build(values) if values else self.first
        return self._members[known]

    def labels(self, key: str) -> tuple[float, ...]:
        """The values of a numeric key, whether it has one or several."""
        integers = numeric_keys(type(self.first)).get(key) is int
        return self.axes.get(key) or _labels(key, flattened(self._described).get(key), integers)

    def describe(self) -> dict[str, Any]:
        return with_values(self._described, {key: list(one) for key, one in self.axes.items()})

    @cached_property
    def _described(self) -> dict[str, Any]:
        return {"kind": "sum", "terms": self.terms} if self.terms else self.first.describe()

    @cached_property
    def _members(self) -> dict[tuple[tuple[str, Any], ...], Any]:
        return {}

    def _build(self, values: Mapping[str, Any]) -> Any:
        keys = with_values(self._described, values)
        if self.terms:
            return Observable.rebuild(keys)
        member = self.first.from_keys(**{key: keys[key] for key in keys if key != "kind"})
        if member.describe() != keys:
            raise ValueError(
                f"a {self.kind} {member.noun} does not keep {spell_out(values)} as it is given, so "
                "its results could not be labelled by it"
            )
        return member


def part_reader(base: type[Part]) -> PlainValidator:
    """It reads a part from itself, a kind, or a table. A ``file`` is beside the study file."""

    def read(value: Any, info: ValidationInfo) -> Part | Family:
        if isinstance(value, Family) and isinstance(value.first, base):
            return value
        folder = (info.context or {}).get("folder", Path())
        terms = _terms(value) if base is Observable else None
        family = _family(base, value, folder) if terms is None else _sum(terms, folder)
        return family if family.axes else family.first

    return PlainValidator(read)


def _family(base: type[Part], value: Any, folder: Path) -> Family:
    if isinstance(value, base):
        keys = value.describe()  # One that cannot be stored is refused now.
        axes = _axes(type(value), keys)
        del keys["kind"]
        first = value.from_keys(**keys | {name: axes[name][0] for name in axes}) if axes else value
    else:
        keys = _keys(base, value, folder)
        axes = _axes(base.kinds[keys["kind"]], keys)
        keys = {key: item for key, item in keys.items() if fold(key) not in map(fold, axes)}
        first = base.rebuild(keys | {name: axes[name][0] for name in axes})
    for key, item in first.describe().items():
        bare(key, item)  # It refuses a number with a unit, which the study's JSON would lose.
    return Family(first, axes)


def _terms(value: Any) -> list[Any] | None:
    """The terms, if the observable is typed as a sum: several tables, or one with a weight."""
    if isinstance(value, Mapping):
        keys = {fold(key): item for key, item in value.items()}
        if keys.keys() == {"kind", "terms"} and fold(keys["kind"]) == "sum":
            value = keys["terms"]
        elif "weight" in keys:
            value = [value]
    return list(value) if isinstance(value, list | tuple) else None


def _sum(given: list[Any], folder: Path) -> Family:
    terms, axes = list[dict[str, Any]](), dict[str, tuple[float, ...]]()
    for n, term in enumerate(given):
        weight = 1
        try:
            if isinstance(term, Mapping):
                term = spelled(term, ["weight", *_every_key(Observable)])
                weight = term.pop("weight", weight)
            one, weights = _family(Observable, term, folder), _labels("weight", weight, False)
        except ValueError as error:
            raise ValueError(f"term {n + 1}: " * (len(given) > 1) + str(error)) from None
        terms.append(one.first.describe() | {"weight": weights[0]})
        own = {**one.axes, **({"weight": weights} if _is_several(weight) else {})}
        axes |= {f"terms.{n}.{key}": labels for key, labels in own.items()}
    first = Observable.rebuild({"kind": "sum", "terms": terms})
    if len(terms) == 1 and one.axes and weights == (1,) and not _is_several(weight):
        return one
    return Family(first, axes, tuple(terms))


def numeric_keys(kind: type[Part]) -> dict[str, type]:
    """The keys that hold one number, each with ``int`` or ``float``.

    The type annotation decides, or else the default. An annotation may be a string, so each is
    read as text.
    """
    found: dict[str, type] = {}
    for name, key in kind.keys().items():
        words = {*re.findall(r"\w+\b(?!\.)", inspect.formatannotation(key.annotation))} - _IGNORED
        if words and words <= _WHOLE | _REAL:
            found[name] = int if words <= _WHOLE else float
        elif words <= {"Any", "object", "_empty"} and isinstance(key.default, numbers.Real):
            found[name] = float
    return found


def spell_out(labels: Mapping[str, Any]) -> str:
    """Such as "L = 2, Lambda = 10"."""
    return ", ".join(f"{name} = {label:.12g}" for name, label in labels.items())


def _keys(base: type[Part], value: Any, folder: Path) -> dict[str, Any]:
    """A part's table, with its keys and its kind in standard spelling, and numbers as numbers."""
    given = value if isinstance(value, Mapping) else {"kind": value}
    keys = spelled(given, _every_key(base))
    if keys and "kind" not in keys:
        raise ValueError(f"kind is missing; choose from {', '.join(base.kinds)}")
    keys["kind"] = choice(keys.get("kind", base.default_kind), base.kinds)
    for key, text in keys.items():
        if key == "file":
            keys[key] = folder / Path(str(text).replace("\\", "/")).expanduser()
        elif isinstance(text, str) and parse_number(text.replace(",", ".")) is not None:
            keys[key] = number(text)
    return keys


def _every_key(base: type[Part]) -> list[str]:
    keys = {key for kind in base.kinds.values() for key in kind.keys()}  # noqa: SIM118
    return ["kind", *sorted(keys)]


def _is_several(value: Any) -> bool:
    """Whether it is a list or a range."""
    return bool(np.iterable(value)) and not isinstance(value, str)


def _axes(kind: type[Part], keys: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    """The numeric keys that are given a list or a range, in the order of the kind's fields."""
    given, axes = {fold(key): value for key, value in keys.items()}, {}
    for name, number_type in numeric_keys(kind).items():
        if _is_several(value := given.get(fold(name))):
            if issubclass(kind, Initial):
                check_axis_name(name)
            axes[name] = _labels(name, value, number_type is int)
    return axes


def _labels(name: str, value: Any, integers: bool) -> tuple[float, ...]:
    try:
        return axis(value, integers)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
