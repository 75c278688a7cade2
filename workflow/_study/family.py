"""The table [initial]: one start, or a family of them if some of its keys list several values."""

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
from kpzsolve import Droplet, Flat, Initial, Parabola, Part, Profile, Stationary, Wedge
from kpzsolve.arrays import bare
from kpzsolve.text import parse_number
from workflow._study.values import axis, choice, fold, number, spelled

#: The starts that their fields alone define. Any other also depends on a user's code.
BUILT_IN = (Flat, Droplet, Parabola, Wedge, Stationary, Profile)
#: The words in a key's type annotation that mean one number, and those that do not matter.
_WHOLE, _REAL = {"int", "int64", "Integral"}, {"float", "float64", "Real"}
_IGNORED = {"None", "Optional", "Union"}


@dataclass(frozen=True)
class Family:
    """Starts of one kind: one for each combination of values on the axes, which are its keys."""

    #: The start with the least value of each axis.
    first: Initial
    axes: Mapping[str, tuple[float, ...]] = field(default_factory=dict, hash=False)

    @property
    def kind(self) -> str:
        return self.first.kind

    @cached_property
    def starts(self) -> dict[Cell, Initial]:
        """Each start, by its label on each axis."""
        if not self.axes:
            return {(): self.first}
        shared, starts = self.first.describe(), {}
        fixed = {key: value for key, value in shared.items() if key != "kind"}
        for cell in itertools.product(*self.axes.values()):
            labels = dict(zip(self.axes, cell, strict=True))
            try:
                starts[cell] = self.first.from_keys(**fixed | labels)
            except (TypeError, ValueError) as error:
                raise ValueError(f"initial: at {spell_out(labels)}: {error}") from None
            if starts[cell].describe() != shared | labels:
                raise ValueError(
                    f"initial: a {self.kind} start does not keep {spell_out(labels)} as it is "
                    "given, so its results could not be labelled by it"
                )
        return starts

    def at(self, labels: Mapping[str, Any]) -> Initial:
        return self.starts[tuple(labels[name] for name in self.axes)]

    def corners(self) -> list[Initial]:
        """The starts at the ends of the axes."""
        ends = ({labels[0], labels[-1]} for labels in self.axes.values())
        return [self.starts[cell] for cell in itertools.product(*ends)]

    def labels(self, key: str) -> tuple[float, ...]:
        """The values of a numeric key, whether it has one or several."""
        integers = numeric_keys(type(self.first)).get(key) is int
        return self.axes.get(key) or _labels(key, self.first.describe().get(key), integers)

    def describe(self) -> dict[str, Any]:
        return self.first.describe() | {name: list(labels) for name, labels in self.axes.items()}


def read_initial(value: Any, info: ValidationInfo) -> Initial | Family:
    """From a start, a kind, or a table of keys. A relative ``file`` is beside the study file."""
    if isinstance(value, Family):
        return value
    if isinstance(value, Initial):
        keys = value.describe()  # A start that cannot be stored is refused now.
        axes = _axes(type(value), keys)
        del keys["kind"]
        first = value.from_keys(**keys | {name: axes[name][0] for name in axes}) if axes else value
    else:
        keys = _keys(Initial, value, (info.context or {}).get("folder", Path()))
        axes = _axes(Initial.kinds[keys["kind"]], keys)
        keys = {key: item for key, item in keys.items() if fold(key) not in map(fold, axes)}
        first = Initial.rebuild(keys | {name: axes[name][0] for name in axes})
    for key, item in first.describe().items():
        bare(key, item)  # It refuses a number with a unit, which the study's JSON would lose.
    return Family(first, axes) if axes else first


def part_reader(base: type[Part]) -> PlainValidator:
    """It reads a domain or an observable from itself, a kind, or a table of keys."""
    return PlainValidator(
        lambda value: value if isinstance(value, base) else base.rebuild(_keys(base, value, Path()))
    )


def numeric_keys(kind: type[Initial]) -> dict[str, type]:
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
    every_key = {key for kind in base.kinds.values() for key in kind.keys()}  # noqa: SIM118
    keys = spelled(given, ["kind", *sorted(every_key)])
    if keys and "kind" not in keys:
        raise ValueError(f"kind is missing; choose from {', '.join(base.kinds)}")
    keys["kind"] = choice(keys.get("kind", base.default_kind), base.kinds)
    for key, text in keys.items():
        if key == "file":
            keys[key] = folder / Path(str(text).replace("\\", "/")).expanduser()
        elif isinstance(text, str) and parse_number(text.replace(",", ".")) is not None:
            keys[key] = number(text)
    return keys


def _axes(kind: type[Initial], keys: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    """The numeric keys that are given a list or a range, in the order of the kind's fields."""
    given, axes = {fold(key): value for key, value in keys.items()}, {}
    for name, number_type in numeric_keys(kind).items():
        value = given.get(fold(name))
        if np.iterable(value) and not isinstance(value, str):
            check_axis_name(name)
            axes[name] = _labels(name, value, number_type is int)
    return axes


def _labels(name: str, value: Any, integers: bool) -> tuple[float, ...]:
    try:
        return axis(value, integers)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
