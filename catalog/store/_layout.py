"""What a study holds: its axes, and the variables over them."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from catalog.store._errors import StudyError

#: One label for each axis of a variable.
Cell = tuple[float, ...]

#: Each type of variable, and what its cells hold until they are recorded.
BLANKS: dict[str, Any] = {"float64": math.nan, "int64": 0, "int8": 0, "bool": False, "str": ""}


@dataclass(frozen=True)
class Axis:
    """One dimension of the cells."""

    #: Its labels, in ascending order.
    labels: tuple[float, ...]
    #: The coordinate's attributes in xarray.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: If the axis joins a study that has cells already, the label that those cells had all along.
    implied: float | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, part: slice) -> "Axis":
        return dataclasses.replace(self, labels=self.labels[part])

    @cached_property
    def position(self) -> dict[float | None, int]:
        """The index of each label."""
        return {label: i for i, label in enumerate(self.labels)}


@dataclass(frozen=True)
class Variable:
    """A *column* holds one value in each cell, and a *field* an array."""

    #: The names of the axes that it lies over.
    axes: tuple[str, ...]
    #: One of ``BLANKS``. A field is float64.
    dtype: str
    #: Its attributes in xarray.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: A column of integers or booleans over the same axes, which is 0 where this one is missing.
    mark: str | None = None
    #: The dimensions of one cell of a field.
    within: tuple[str, ...] = ()
    #: Whether it is a field that xarray shows as a coordinate.
    coordinate: bool = False

    @property
    def is_derived(self) -> bool:
        """Whether it is a coordinate with no mark. That follows from the labels, unrecorded."""
        return self.coordinate and self.mark is None

    @property
    def dims(self) -> tuple[str, ...]:
        """Its axes, and then the dimensions within a cell."""
        return self.axes + self.within

    @property
    def blank(self) -> Any:
        """What a cell holds until it is recorded."""
        return BLANKS[self.dtype]

    def cast(self, value: Any) -> Any:
        """A column's value as it will be stored. It raises if the column cannot hold it."""
        if self.dtype == "str":
            return str(value).encode(errors="backslashreplace").decode()
        return np.array(value, self.dtype).item()

    def blanks(self, shape: Iterable[int]) -> np.ndarray:
        """An array of ``blank``."""
        return np.full(tuple(shape), self.blank, object if self.dtype == "str" else self.dtype)


@dataclass(frozen=True)
class Layout:
    """Axes and variables by name."""

    #: In the order of the dimensions.
    axes: Mapping[str, Axis] = field(default_factory=dict)
    #: Columns and fields.
    variables: Mapping[str, Variable] = field(default_factory=dict)
    #: The dimensions of fields that have no labels.
    sizes: Mapping[str, int] = field(default_factory=dict)
    #: JSON that tells this study from any other. The first layout of a folder sets it permanently.
    subject: Mapping[str, Any] = field(default_factory=dict)
    #: For each derived variable, a function from a cell's labels to its array. It is not stored.
    derive: Mapping[str, Callable[..., np.ndarray]] = field(default_factory=dict, compare=False)
    #: JSON that is kept with the study, outside its dataset. A later layout may replace a key.
    notes: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # On a disk that ignores case, two names share a folder. Their files differ by their rank.
        ranks = [(name, 1) for name in (*self.axes, *self.sizes)]
        ranks += [(name, len(variable.dims)) for name, variable in self.variables.items()]
        for i, (name, rank) in enumerate(ranks):
            for other, other_rank in [("manifest", rank), *ranks[:i]]:
                if name == other or (name.casefold(), rank) == (other.casefold(), other_rank):
                    raise StudyError(f"a study cannot hold both {other!r} and {name!r}; rename one")

    def axes_of(self, name: str) -> dict[str, Axis]:
        """A variable's axes, by name."""
        return {axis: self.axes[axis] for axis in self.variables[name].axes}

    def labels_of(self, name: str) -> list[tuple[str, tuple[float, ...]]]:
        """Two layouts that agree in this have each cell of the variable in the same place."""
        return [(axis, self.axes[axis].labels) for axis in self.variables[name].axes]

    def shape(self, dims: Iterable[str]) -> tuple[int, ...]:
        """The sizes of these dimensions."""
        return tuple(self.sizes[dim] if dim in self.sizes else len(self.axes[dim]) for dim in dims)

    def index(self, axes: Iterable[str], labels: Mapping[str, Any]) -> tuple[int, ...]:
        """Where the cell with these labels lies. It raises KeyError if there is no such cell."""
        return tuple(
            self.axes[name].position[labels.get(name, self.axes[name].implied)] for name in axes
        )

    def extended(self, wanted: "Layout") -> "Layout":
        """The least layout that holds both this one's cells and the wanted ones."""
        if not self.variables:
            return wanted
        joining = {
            name: axis.implied
            for name, axis in wanted.axes.items()
            if name not in self.axes and axis.implied is not None
        }
        axes = {
            name: dataclasses.replace(wanted.axes[name], labels=(label,))
            for name, label in joining.items()
        } | dict(self.axes)
        for name, axis in wanted.axes.items():
            old = axes.get(name, axis)
            axes[name] = dataclasses.replace(old, labels=tuple(sorted({*old.labels, *axis.labels})))

        def widened(variable: Variable) -> Variable:
            names = {*variable.axes, *(() if variable.is_derived else joining)}
            return dataclasses.replace(variable, axes=tuple(a for a in axes if a in names))

        new = {name: one for name, one in wanted.variables.items() if name not in self.variables}
        variables = {name: widened(one) for name, one in {**self.variables, **new}.items()}
        for name, variable in wanted.variables.items():
            if unplaced := set(variable.axes) - set(variables[name].axes):
                raise StudyError(f"the stored cells of {name} have no label on {min(unplaced)}")
        sizes, notes = {**wanted.sizes, **self.sizes}, {**self.notes, **wanted.notes}
        return Layout(axes, variables, sizes, self.subject, wanted.derive, notes)

    def to_json(self) -> dict[str, Any]:
        """Lists keep the order of the axes and the variables."""
        return {
            "axes": [[name, a.labels, a.attrs, a.implied] for name, a in self.axes.items()],
            "variables": [[name, dataclasses.asdict(v)] for name, v in self.variables.items()],
            "sizes": self.sizes,
            "subject": self.subject,
            **({"notes": self.notes} if self.notes else {}),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of ``to_json``."""
        axes = {name: Axis(tuple(labels), *rest) for name, labels, *rest in stored["axes"]}
        variables = {
            name: Variable(**keys | {key: tuple(keys[key]) for key in ("axes", "within")})
            for name, keys in stored["variables"]
        }
        notes = stored.get("notes", {})
        return cls(axes, variables, stored["sizes"], stored["subject"], notes=notes)
