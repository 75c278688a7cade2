"""A study: one problem and one method, over the lattice Lambda × resolution."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, PlainValidator, ValidationInfo, model_validator

from kpzsolve import Flat, Initial
from kpzsolve.methods import METHODS, Method, choose_method
from kpzsolve.text import parse_number, read_text
from workflow._study import syntax
from workflow._study.cluster import Cluster
from workflow._study.values import MOST_CELLS, axis, choice, fold, number, spelled

SHIPPED = Path(str(resources.files("workflow") / "studies"))
_TABLES = ("initial", "cluster")


def _name(value: Any) -> str:
    name = str(value).strip()
    if "\ufffd" in name:
        raise ValueError("is in an unknown encoding; save the file as UTF-8")
    one_line = re.fullmatch(r"[^\x00-\x1f\x7f-\x9f]+", name)
    if not (isinstance(value, str | int) and one_line and len(name.encode()) <= 200):
        raise ValueError("must be one short line of text")
    if not name.strip(".") or "/" in name or "\\" in name:
        raise ValueError(f"{name!r} cannot name a folder; leave out slashes, and use --output")
    return name


def _initial(value: Any, info: ValidationInfo) -> Initial:
    """A relative ``file`` is beside the study file."""
    if isinstance(value, Initial):
        value.describe()  # A start that cannot be stored is refused now.
        return value
    given = value if isinstance(value, Mapping) else {"kind": value}
    every_key = {key for start in Initial.kinds.values() for key in start.keys()}  # noqa: SIM118
    keys = spelled(given, ["kind", *sorted(every_key)])
    if keys and "kind" not in keys:
        raise ValueError(f"kind is missing; choose from {', '.join(Initial.kinds)}")
    keys["kind"] = choice(keys.get("kind", Flat.kind), Initial.kinds)
    for key, text in keys.items():
        if key == "file":
            folder = (info.context or {}).get("folder", Path())
            keys[key] = folder / Path(str(text).replace("\\", "/")).expanduser()
        elif isinstance(text, str) and parse_number(text.replace(",", ".")) is not None:
            keys[key] = number(text)
    return Initial.rebuild(keys)


class Study(BaseModel, frozen=True):
    """The keys are those of a study file, and take what it takes.

    >>> Study(Lambda=[1e3, {"from": 0.1, "to": 0.3, "count": 3}], resolution=32).Lambda
    (0.1, 0.2, 0.3, 1000.0)
    """

    name: Annotated[str, PlainValidator(_name)] = "study"
    Lambda: Annotated[tuple[float, ...], BeforeValidator(lambda given: axis(given))]
    resolution: Annotated[tuple[int, ...], BeforeValidator(lambda given: axis(given, True))]
    #: By default, the best one for the start.
    method: Annotated[str, BeforeValidator(lambda given: choice(given, METHODS))] | None = None
    histories: bool = True
    initial: Annotated[Initial, PlainValidator(_initial)] = Flat()
    cluster: Cluster = Cluster()

    @classmethod
    def read(cls, file: str | os.PathLike[str]) -> Self:
        """The study in a file. One that ships with the package is found by its bare name."""
        path = Path(file).expanduser()
        if not path.is_file() and str(file) in shipped():
            path = SHIPPED / f"{file}.toml"
        try:
            keys = spelled(syntax.parse(read_text(path)), cls.model_fields)
            keys = {"name": path.stem} | _hoisted(keys)
            return cls.model_validate(keys, context={"folder": path.parent})
        except pydantic.ValidationError as error:
            raise ValueError("\n".join(f"{file}: {_plain(e)}" for e in error.errors())) from None
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    @property
    def solver(self) -> Method[Any]:
        return choose_method(self.method, self.initial)

    def describe(self) -> dict[str, Any]:
        """The study as plain JSON, with its ranges and its profile written out."""
        return {
            "name": self.name,
            "Lambda": list(self.Lambda),
            "resolution": list(self.resolution),
            "method": self.solver.name,
            "histories": self.histories,
            "initial": self.initial.describe(),
            "cluster": {"kind": self.cluster.kind}
            | self.cluster.model_dump(mode="json", exclude_defaults=True),
        }

    @model_validator(mode="before")
    @classmethod
    def _spell(cls, given: Any) -> Any:
        return spelled(given, cls.model_fields) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_size(len(self.Lambda), len(self.resolution))
        solver = self.solver
        for Lambda in (self.Lambda[0], self.Lambda[-1], *sorted(self.Lambda, key=abs)[:2]):
            solver.check_Lambda(Lambda, self.initial)
        for resolution in self.resolution:
            solver.check_resolution(resolution)
        return self


def shipped() -> list[str]:
    return sorted(file.stem for file in SHIPPED.glob("*.toml"))


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"{rows:,} values of Lambda × {columns:,} of resolution are past the limit of "
            f"{MOST_CELLS:,} cells; split the study"
        )


def _hoisted(keys: dict[str, Any]) -> dict[str, Any]:
    """TOML gives a key that is typed below [initial] or [cluster] to that table. Take it back."""
    free = {fold(key): key for key in Study.model_fields if key not in (*keys, *_TABLES)}
    for table in (keys[name] for name in _TABLES if isinstance(keys.get(name), dict)):
        for key in list(table):
            if fold(key) in free:
                keys[free.pop(fold(key))] = table.pop(key)
    return keys


def _plain(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key} is missing; add a line such as {key} = [24, 32, 48]"
    return f"{key}: " * bool(key) + error["msg"].removeprefix("Value error, ")
