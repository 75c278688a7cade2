"""A study: one problem and one method, over Lambda (or H) × resolution and any further axes.

A study that only simulates has no paths, and so no method, no Lambda and no resolution.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, ValidationError, model_validator

from kpzsolve import Domain, Flat, Height, Initial, Line, Observable, Problem
from kpzsolve.methods import METHODS, Method
from kpzsolve.quantities import (
    Paths,
    PathsAtHeight,
    Point,
    Prefactors,
    Quantity,
    Samplings,
    Simulations,
)
from kpzsolve.text import read_text
from workflow._study import syntax, values
from workflow._study.cluster import Cluster
from workflow._study.family import Family, numeric_keys, part_reader
from workflow._study.problems import Problems, located
from workflow._study.sampling import Sampling
from workflow._study.simulation import Simulation
from workflow._study.values import MOST_CELLS, Reals, Table, Wholes, choice, fold, spelled

SHIPPED = Path(str(resources.files("workflow") / "studies"))
#: A number, a range, or a list of them.
Values = float | Mapping[str, Any] | Iterable[Any]
#: In bytes. A study's name is also a folder's.
LONGEST_NAME = 200
_TABLES = (*Problem.PARTS, "sampling", "simulation", "cluster")
_NO_LAMBDA = "Lambda is missing; add a line such as Lambda = [1, 2, 8], or H = [1]"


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
    own = Quantity.kinds.keys() - {Paths.key, Prefactors.key, Samplings.key, Simulations.key}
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
    Lambda: Reals = ()
    #: The heights, in place of ``Lambda``. The results then hold the Lambda of each.
    H: Reals = ()
    #: The grids: whole numbers and ranges. By default, the method's own for this Lambda.
    resolution: Wholes = ()
    #: ``spectral``, ``spectral-elements`` or ``chernykh-stepanov``. By default, the best one.
    method: Annotated[str, BeforeValidator(lambda given: choice(given, METHODS))] | None = None
    #: Whether h(x,t) and rho(x,t) are stored.
    histories: bool = True
    #: Whether F is stored, which turns the action into a probability.
    prefactor: bool = False
    #: A start, or a family of them if a key lists several values.
    initial: Annotated[Initial | Family, part_reader(Initial)] = Flat()
    #: Where the interface lives. Its keys may be axes too.
    domain: Annotated[Domain | Family, part_reader(Domain)] = Line()
    #: What H measures, likewise. A list of them, each with a ``weight``, is summed.
    observable: Annotated[Observable | Family, part_reader(Observable)] = Height()
    #: The keys of further quantities to store, each of a ``kpzsolve.quantities.Quantity``.
    quantities: Annotated[tuple[str, ...], BeforeValidator(_quantities)] = ()
    #: Where the noisy equation is sampled too, if anywhere.
    sampling: Sampling | None = None
    #: At which ε it is simulated with no steering. That alone needs neither ``Lambda`` nor ``H``.
    simulation: Simulation | None = None
    #: Where the cells are solved; by default, on every core of this machine.
    cluster: Cluster = Cluster()

    if TYPE_CHECKING:  # The fields' own types are those of the values once they are checked.

        def __init__(
            self,
            *,
            name: str = ...,
            Lambda: Values | None = ...,
            H: Values | None = ...,
            resolution: Values | None = ...,
            method: str | None = ...,
            histories: bool = ...,
            prefactor: bool = ...,
            initial: Initial | Mapping[str, Any] | str = ...,
            domain: Domain | Mapping[str, Any] | str = ...,
            observable: Observable | Mapping[str, Any] | Iterable[Any] | str = ...,
            quantities: Iterable[str] = ...,
            sampling: Mapping[str, Any] | None = ...,
            simulation: Mapping[str, Any] | None = ...,
            cluster: Cluster | Mapping[str, Any] | str = ...,
        ) -> None: ...

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> Self:
        """The study in a file. One that ships with the package is found by its bare name."""
        path = Path(file).expanduser()
        if not path.is_file() and str(file) in shipped():
            path = SHIPPED / f"{file}.toml"
        try:
            text = read_text(path)
            document = syntax.parse(text, _real_keys(text))
            keys = {"name": path.stem} | _with_top_level_keys(spelled(document, cls.model_fields))
            return cls.model_validate(keys, context={"folder": path.parent})
        except ValidationError as error:
            raise ValueError("\n".join(f"{file}: {_message(e)}" for e in error.errors())) from None
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    @property
    def family(self) -> Family:
        """The starts, even if there is only one."""
        return Family.of(self.initial)

    @property
    def problems(self) -> Problems:
        """The problem at each crossing of the further axes."""
        return Problems({name: Family.of(getattr(self, name)) for name in Problem.PARTS})

    @property
    def problem(self) -> Problem:
        """The problem, at the least value of each further axis."""
        return self.problems.at({})

    @property
    def given(self) -> str:
        """Which of ``"Lambda"`` and ``"H"`` it lists, or "" if it only simulates."""
        return "H" if self.H else "Lambda" * bool(self.Lambda)

    def stored(self, subject: Mapping[str, Any] | None = None) -> list[Quantity]:
        """What it stores. A folder's ``subject`` says where in x the histories lie."""
        nodes = {key: value for key, value in (subject or {}).items() if key in ("margin", "feet")}
        paths, stored = PathsAtHeight if self.H else Paths, list[Quantity]()
        if self.given:
            stored.append(paths(self.solver.name, self.resolution, self.histories, **nodes))
        stored += [Prefactors()] if self.prefactor else []
        stored += [Samplings(**dict(self.sampling))] if self.sampling else []
        stored += [Simulations(**dict(self.simulation))] if self.simulation else []
        return stored + [Quantity.kinds[key]() for key in self.quantities]

    @property
    def solver(self) -> Method[Any]:
        """The method that solves the cells."""
        given = "resolution" in self.model_fields_set
        return self.problems.method(self.method, resolution_given=given)

    def describe(self) -> dict[str, Any]:
        """The study as plain JSON, with its ranges and its profile written out."""
        keys = self.model_dump(mode="json", exclude={*_TABLES})
        keys["method"] = self.given and self.solver.name
        runs = {"sampling": self.sampling, "simulation": self.simulation}
        return {
            # An option that is off is left out, unless it is on by default.
            **{key: value for key, value in keys.items() if value or key == "histories"},
            **self.problems.describe(),
            **{name: table.model_dump(mode="json") for name, table in runs.items() if table},
            "cluster": {"kind": self.cluster.kind}
            | self.cluster.model_dump(mode="json", exclude_defaults=True),
        }

    @classmethod
    def _prepare(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("resolution", ()) is None:
            del given["resolution"]
        for key in ("Lambda", "H"):  # A study holds () for the one that it does not list.
            if (value := given.get(key)) is None or (isinstance(value, tuple) and not value):
                given.pop(key, None)
        if "Lambda" in given and "H" in given:
            raise ValueError("give either Lambda or H, not both; each follows from the other")
        if "Lambda" not in given and "H" not in given and given.get("simulation") is None:
            raise ValueError(_NO_LAMBDA)
        tables = (*_tables(given, Problem.PARTS), given)
        stated = {key: values.stated_count(one[key]) for one in tables for key in one}
        if len(ranges := {key: count for key, count in stated.items() if count > 1}) > 1:
            check_size(ranges)  # Before any of them is written out.
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        further = {name: len(axis) for name, axis in self.problems.axes.items()}
        sizes = further | {self.given: len(self.H or self.Lambda)}
        if self.given:
            self._check_paths(sizes)
        for quantity in self.stored():
            if quantity.depends_on_Lambda and not self.given:
                raise ValueError(f"{_NO_LAMBDA}. The {quantity.key} needs one of them")
            own = {axis: len(getattr(quantity, axis)) for axis in quantity.axes}
            check_size((sizes if quantity.depends_on_Lambda else further) | own)
        if self.simulation:
            for place, problem in self.problems.every():
                with located(place):
                    self.simulation.check(problem)
        return self

    def _check_paths(self, sizes: dict[str, int]) -> None:
        """It also sets the default ``resolution``."""
        family, labels = self.problems, getattr(self, self.given)
        # This comes first, since the choice of a solver builds every problem.
        check_size(sizes | ({"resolution": len(self.resolution)} if self.resolution else {}))
        solver, quantities = self.solver, self.stored()
        paths, extremes = quantities[0], (labels[0], labels[-1], *sorted(labels, key=abs)[:2])
        assert isinstance(paths, Paths)
        problems, Lambdas = [], []
        for place, problem in family.every():
            problems.append(solver.pose(problem) if self.H else problem)
            with located(place):
                for point in (Point(problems[-1], label, self.given) for label in extremes):
                    paths.check(point)
                    Lambdas.append(point.rough_Lambda)
                for quantity in quantities:
                    quantity.reach(problem)  # It refuses a problem that has no such quantity.
        if not self.resolution:
            least, most = solver.reach(problems[0]) if self.H else (-math.inf, math.inf)
            low, high = (min(max(end, least), most) for end in (min(Lambdas), max(Lambdas)))
            ladder = solver.study_ladder(low, high, problems)
            vars(self)["resolution"] = tuple(ladder)  # The model is frozen.
        for resolution in self.resolution:
            solver.check_resolution(resolution)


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


def _real_keys(text: str) -> set[str]:
    """The keys whose list would be an axis of real numbers, in a file with this text.

    They leave out those that a kind which the text names has for another use, as a profile has x.
    """
    real, other = {"H", "weight"}, set[str]()
    for kind in (kind for base in Problem.PARTS.values() for kind in base.kinds.values()):
        own = {key for key, sort in numeric_keys(kind).items() if sort is float}
        real |= own
        if fold(kind.kind) in fold(text):
            other.update(map(fold, kind.keys().keys() - own))
    return {"breaks", *(key for key in real if fold(key) not in other)}


def _tables(keys: Mapping[str, Any], names: Iterable[str]) -> list[dict[str, Any]]:
    """The tables of these names, with each of several [[observable]]."""
    listed = (one if isinstance(one, list) else [one] for one in map(keys.get, names))
    return [table for some in listed for table in some if isinstance(table, dict)]


def _with_top_level_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """TOML puts a key that is typed below a table's heading in that table. Move ours back out."""
    free = {fold(key): key for key in Study.model_fields if key not in (*keys, *_TABLES, "H")}
    for table in _tables(keys, _TABLES):
        for key in list(table):
            if fold(key) in free:
                keys[free.pop(fold(key))] = table.pop(key)
    for table in _tables(keys, _TABLES):  # A start may have a key h, or even H, of its own.
        if "H" in table and not keys.keys() & {"Lambda", "H"}:
            keys["H"] = table.pop("H")
    return keys


def _message(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key} is missing; add a line such as {error['loc'][-1]} = [1, 2, 8]"
    return f"{key}: " * bool(key) + error["msg"].removeprefix("Value error, ")
