"""A study: one problem and one method, over Lambda × resolution and any further axes."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, ValidationError, model_validator

from kpzsolve import Domain, Flat, Height, Initial, Line, Observable, Problem, Profile
from kpzsolve.methods import METHODS, Method, choose_method
from kpzsolve.quantities import Paths, Prefactors, Quantity, Samplings
from kpzsolve.text import read_text
from workflow._study import syntax, values
from workflow._study.cluster import Cluster
from workflow._study.family import Family, numeric_keys, part_reader, read_initial, spell_out
from workflow._study.sampling import Sampling
from workflow._study.values import MOST_CELLS, Reals, Table, Wholes, choice, fold, spelled

SHIPPED = Path(str(resources.files("workflow") / "studies"))
#: A number, a range, or a list of them.
Values = float | Mapping[str, Any] | Iterable[Any]
#: In bytes. A study's name is also a folder's.
LONGEST_NAME = 200
_TABLES = (*Problem.PARTS, "sampling", "cluster")


def _name(value: Any) -> str:
    name = str(value).strip()
    if "\ufffd" in name:
        raise ValueError("is in an unknown encoding; save the file as UTF-8")
    one_line = re.fullmatch(r"[^\x00-\x1f\x7f-\x9f]+", name)
    if not (isinstance(value, str | int) and one_line and len(name.encode()) <= LONGEST_NAME):
        raise ValueError("must be one short line of text")
    if not name.strip(".") or "/" in name or "\\" in name:
        raise ValueError(f"{name!r} cannot name a folder; leave out slashes, and use --output")
    return name


def _quantities(value: Any) -> tuple[str, ...]:
    keys = value if isinstance(value, list | tuple) else [value]
    own = Quantity.kinds.keys() - {Paths.key, Prefactors.key, Samplings.key}
    for key in (key for key in keys if not (isinstance(key, str) and key in own)):
        raise ValueError(f"{key!r} is not the key of a Quantity that you have defined")
    return tuple(dict.fromkeys(keys))


class Study(Table, frozen=True):
    """The keys are those of a study file, and take what it takes.

    >>> Study(Lambda=[1e3, {"from": 0.1, "to": 0.3, "count": 3}], resolution=32).Lambda
    (0.1, 0.2, 0.3, 1000.0)
    """

    #: The results go to ``results/<name>``. In a file, it is by default the file's own name.
    name: Annotated[str, PlainValidator(_name)] = "study"
    #: The multipliers: numbers, and ranges such as
    #: ``{ from = 1, to = 100, count = 9, spacing = "log" }``.
    Lambda: Reals
    #: The grids: whole numbers and ranges. By default, the method's own for this Lambda.
    resolution: Wholes = ()
    #: ``spectral``, ``spectral-elements`` or ``chernykh-stepanov``. By default, the best one.
    method: Annotated[str, BeforeValidator(lambda given: choice(given, METHODS))] | None = None
    #: Whether h(x,t) and rho(x,t) are stored.
    histories: bool = True
    #: Whether F is stored, which turns the action into a probability.
    prefactor: bool = False
    #: A start, or a family of them if a key lists several values.
    initial: Annotated[Initial | Family, PlainValidator(read_initial)] = Flat()
    #: Where the interface lives.
    domain: Annotated[Domain, part_reader(Domain)] = Line()
    #: What H measures.
    observable: Annotated[Observable, part_reader(Observable)] = Height()
    #: The keys of further quantities to store, each of a ``kpzsolve.quantities.Quantity``.
    quantities: Annotated[tuple[str, ...], BeforeValidator(_quantities)] = ()
    #: Where the noisy equation is sampled too, if anywhere.
    sampling: Sampling | None = None
    #: Where the cells are solved; by default, on every core of this machine.
    cluster: Cluster = Cluster()

    if TYPE_CHECKING:  # The fields' own types are those of the values once they are checked.

        def __init__(
            self,
            *,
            name: str = ...,
            Lambda: Values,
            resolution: Values | None = ...,
            method: str | None = ...,
            histories: bool = ...,
            prefactor: bool = ...,
            initial: Initial | Mapping[str, Any] | str = ...,
            domain: Domain | Mapping[str, Any] | str = ...,
            observable: Observable | Mapping[str, Any] | str = ...,
            quantities: Iterable[str] = ...,
            sampling: Mapping[str, Any] | None = ...,
            cluster: Cluster | Mapping[str, Any] | str = ...,
        ) -> None: ...

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> Self:
        """The study in a file. One that ships with the package is found by its bare name."""
        path = Path(file).expanduser()
        if not path.is_file() and str(file) in shipped():
            path = SHIPPED / f"{file}.toml"
        try:
            document = syntax.parse(read_text(path), {"breaks", *_real_keys()})
            keys = {"name": path.stem} | _with_top_level_keys(spelled(document, cls.model_fields))
            return cls.model_validate(keys, context={"folder": path.parent})
        except ValidationError as error:
            raise ValueError("\n".join(f"{file}: {_message(e)}" for e in error.errors())) from None
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    @property
    def family(self) -> Family:
        """The starts, even if there is only one."""
        return self.initial if isinstance(self.initial, Family) else Family(self.initial)

    @property
    def problem(self) -> Problem:
        """The problem, at the least value of each further axis."""
        return self.problem_of(self.family.first)

    def problem_of(self, start: Initial) -> Problem:
        """The problem of one of its starts."""
        return Problem(start, self.domain, self.observable)

    def stored(self, subject: Mapping[str, Any] | None = None) -> list[Quantity]:
        """What it stores. A folder's ``subject`` says where in x the histories lie."""
        nodes = {key: value for key, value in (subject or {}).items() if key in ("margin", "feet")}
        stored: list[Quantity] = [Paths(self.solver.name, self.resolution, self.histories, **nodes)]
        stored += [Prefactors()] if self.prefactor else []
        stored += [Samplings(**dict(self.sampling))] if self.sampling else []
        return stored + [Quantity.kinds[key]() for key in self.quantities]

    @property
    def solver(self) -> Method[Any]:
        """The method that solves the cells."""
        given = "resolution" in self.model_fields_set
        problems = map(self.problem_of, self.family.starts.values())
        return choose_method(self.method, *problems, resolution_given=given)

    def describe(self) -> dict[str, Any]:
        """The study as plain JSON, with its ranges and its profile written out."""
        keys = self.model_dump(mode="json", exclude={*_TABLES}) | {"method": self.solver.name}
        return {
            # An option that is off is left out, unless it is on by default.
            **{key: value for key, value in keys.items() if value or key == "histories"},
            **self.problem.describe(),
            "initial": self.initial.describe(),
            **({"sampling": self.sampling.model_dump(mode="json")} if self.sampling else {}),
            "cluster": {"kind": self.cluster.kind}
            | self.cluster.model_dump(mode="json", exclude_defaults=True),
        }

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("resolution", ()) is None:
            del given["resolution"]
        further = given["initial"] if isinstance(given.get("initial"), Mapping) else {}
        stated = {key: values.stated_count(value) for key, value in {**further, **given}.items()}
        if len(ranges := {key: count for key, count in stated.items() if count > 1}) > 1:
            check_size(ranges)  # Before any of them is written out.
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        family = self.family
        sizes = {name: len(labels) for name, labels in family.axes.items()}
        sizes["Lambda"] = len(self.Lambda)
        # This comes first, since the choice of a solver builds every start.
        check_size(sizes | ({"resolution": len(self.resolution)} if self.resolution else {}))
        solver = self.solver
        extremes = self.Lambda[0], self.Lambda[-1], *sorted(self.Lambda, key=abs)[:2]
        problems = {cell: self.problem_of(start) for cell, start in family.starts.items()}
        for cell, problem in problems.items():
            try:
                for Lambda in extremes:
                    solver.check_Lambda(Lambda, problem)
            except ValueError as error:
                where = spell_out(dict(zip(family.axes, cell, strict=True)))
                raise ValueError(f"at {where}: " * bool(where) + str(error)) from None
        if not self.resolution:
            ladder = solver.study_ladder(self.Lambda[0], self.Lambda[-1], problems.values())
            vars(self)["resolution"] = tuple(ladder)  # The model is frozen.
        for quantity in self.stored():
            check_size(sizes | {axis: len(getattr(quantity, axis)) for axis in quantity.axes})
        for resolution in self.resolution:
            solver.check_resolution(resolution)
        return self


def shipped() -> list[str]:
    return sorted(file.stem for file in SHIPPED.glob("*.toml"))


def check_size(sizes: Mapping[str, int]) -> None:
    """``sizes`` has the number of values on each axis."""
    if math.prod(sizes.values()) > MOST_CELLS:
        product = " × ".join(f"{size:,} of {name}" for name, size in sizes.items())
        raise ValueError(
            f"{product.replace(' of ', ' values of ', 1)} are past the limit of {MOST_CELLS:,} "
            "cells; split the study"
        )


def _real_keys() -> set[str]:
    """The keys of any start whose list would be an axis of real numbers. A profile's is not."""
    keys = (pair for kind in Initial.kinds.values() for pair in numeric_keys(kind).items())
    return {name for name, sort in keys if sort is float} - {*Profile.keys()}


def _with_top_level_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """TOML puts a key that is typed below a table's heading in that table. Move ours back out."""
    free = {fold(key): key for key in Study.model_fields if key not in (*keys, *_TABLES)}
    for table in (keys[name] for name in _TABLES if isinstance(keys.get(name), dict)):
        for key in list(table):
            if fold(key) in free:
                keys[free.pop(fold(key))] = table.pop(key)
    return keys


def _message(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key} is missing; add a line such as {error['loc'][-1]} = [1, 2, 8]"
    return f"{key}: " * bool(key) + error["msg"].removeprefix("Value error, ")
