"""The description of one thing that a study stores."""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kpzsolve._path.path import Path
from kpzsolve._path.solve import solve
from kpzsolve._problem import Problem
from kpzsolve._solver.elements.fixed.newton import Goal
from kpzsolve._solver.elements.fixed.search import rough_Lambda
from kpzsolve.estimate import estimate

#: It gives a stored column, by its name, over the cells that a study asks for.
Stored = Callable[[str], np.ndarray]


class Status(enum.IntEnum):
    """What has become of a cell's solve."""

    #: It has not been tried.
    PENDING = 0
    #: It has H and S.
    CONVERGED = 1
    #: The solver gave up. The same version would give up again.
    NOT_CONVERGED = 2
    #: Anything else, such as a dead worker or too little memory.
    FAILED = 3


class SupplementStatus(enum.IntEnum):
    """As ``Status``, for a result that is stored beside H and S, such as the prefactor."""

    #: It has not been tried.
    PENDING = 0
    #: It is stored.
    CONVERGED = 1
    #: An iteration gave up.
    NOT_CONVERGED = 2
    #: Anything else went wrong.
    FAILED = 3
    #: Lambda is beyond the range in which it is computed. That is no failure.
    OUT_OF_REACH = 4


class Column(NamedTuple):
    """One value in each cell, or one array of a fixed shape."""

    #: Its ``long_name`` in xarray.
    title: str
    #: ``float64``, ``int64``, ``int8``, ``bool`` or ``str``.
    dtype: str = "float64"
    #: For an array, which is ``float64``: the size of each of its dimensions, by name.
    within: Mapping[str, int] = {}


@dataclass(frozen=True)
class Point:
    """One problem at one Lambda or one H. All of a study's cells that lie at it share its path."""

    #: What is solved.
    problem: Problem
    #: The value of Lambda or of H. It is NaN for a quantity that depends on neither.
    label: float
    #: Which of the two that is: ``"Lambda"`` or ``"H"``.
    given: str = "Lambda"

    @property
    def Lambda(self) -> float:
        """The multiplier. If H is given, the path is solved to find it."""
        return self.label if self.given == "Lambda" else self.path.Lambda

    @property
    def rough_Lambda(self) -> float:
        """Lambda without a solve, for scheduling. If H is given, it may be off several times."""
        if self.given == "Lambda":
            return self.label
        delta_H = self.label - self.problem.noise_free_H
        return delta_H and rough_Lambda(self.problem, Goal(delta_H, is_height=True))

    @cached_property
    def path(self) -> Path:
        """The optimal path, to the default tolerance. It is solved on first use."""
        return solve(**self.arguments)

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of ``kpzsolve.solve`` that ask for its path."""
        return {self.given: self.label, **self.problem.parts()}

    def solved(self, with_prefactor: bool) -> dict[str, "Point"]:
        """A task that returns this point with its path, and perhaps F, for other workers."""
        path = self.path
        if with_prefactor:
            estimate(path, 1.0)  # The path keeps what this computes, which holds for every ε.
        return {"point": self}


@dataclass(frozen=True)
class Quantity(ABC):
    """A subclass needs a ``key``, its ``columns`` and ``compute``.

    A study stores it if its ``quantities`` list that key. It has a cell for each Lambda (or H), for
    each value of the problem's own axes, and for each label on its ``axes``.

    If a long cell consists of independent parts, also write ``pieces``, ``compute_piece`` and
    ``join``. The pieces then run on many workers, and each is stored as it finishes.
    """

    #: Every quantity by its key.
    kinds: ClassVar[dict[str, type["Quantity"]]] = {}
    #: Its name in a study. It also gets the columns ``<key>_status``, ``_seconds`` and so on.
    key: ClassVar[str]
    #: What ``compute`` returns, by name.
    columns: ClassVar[Mapping[str, Column]]
    #: The titles of what it returns as arrays over t and x. Only the paths have these.
    fields: ClassVar[Mapping[str, str]] = {}
    #: The title of each axis of its own. The field of the same name holds the labels.
    axes: ClassVar[Mapping[str, str]] = {}
    #: Axes of the paths along which it is stored too, although it is computed only once.
    repeated_along: ClassVar[tuple[str, ...]] = ()
    #: If not, it has no axis of Lambda or H, and ``compute`` may use only ``point.problem``.
    depends_on_Lambda: ClassVar[bool] = True
    #: Whether ``compute`` uses ``point.path``.
    uses_path: ClassVar[bool] = True
    #: Whether it uses that path's F.
    uses_prefactor: ClassVar[bool] = False
    #: The values of its status.
    statuses: ClassVar[type[enum.IntEnum]] = SupplementStatus
    #: Raise this when a fault is mended that made stored values wrong. See ``known_fault``.
    revision: ClassVar[int] = 1
    #: What its cells are called in messages, in the plural.
    noun: ClassVar[str]
    #: How a sentence on its range of Lambda begins.
    subject: ClassVar[str]
    #: What a cell that is ``incomplete`` keeps, if it is computed again and that fails.
    keeps: ClassVar[str] = "its values"
    #: What cells that are ``outdated`` lack.
    lacks: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        if "key" not in vars(cls):
            return
        if (holder := Quantity.kinds.get(cls.key, cls)).__name__ != cls.__name__:
            raise ValueError(f"the key {cls.key!r} already names the quantity {holder.__name__}")
        Quantity.kinds[cls.key] = cls
        cls.noun = vars(cls).get("noun", f"{cls.key} cells")
        cls.subject = vars(cls).get("subject", f"the {cls.key} is computed")

    @abstractmethod
    def compute(self, point: Point, /, *_: Any, **labels: Any) -> dict[str, Any]:
        """What a worker runs for one cell. ``labels`` has one for each of its ``axes``."""

    def reach(self, problem: Problem) -> tuple[float, float]:
        """The least and the greatest Lambda. The cells beyond are marked as out of reach.

        It raises ValueError for a problem that has no such quantity, and the study is refused.
        """
        return -math.inf, math.inf

    def seconds(self, point: Point, /, *_: Any, **labels: Any) -> float:
        """Roughly how long one cell takes on one core, for scheduling."""
        return 1.0

    def is_refinement(self, *_: Any, **labels: Any) -> bool:
        """Whether the other cells of its point are of use without this one. If so, it waits."""
        return False

    def pieces(self, point: Point, /, *_: Any, **labels: Any) -> int:
        """The number of pieces, of about equal cost, that a cell is cut into. 1 leaves it whole."""
        return 1

    def compute_piece(self, point: Point, piece: int, /, *_: Any, **labels: Any) -> dict[str, Any]:
        """What a worker runs for one piece, counted from 0: numbers or small arrays, by name.

        It may depend on nothing but its arguments and the fields that are not ``axes``.
        """
        raise NotImplementedError(f"{type(self).__name__} has pieces, but no compute_piece")

    def join(
        self, point: Point, pieces: Sequence[Mapping[str, np.ndarray]], /, *_: Any, **labels: Any
    ) -> dict[str, Any]:
        """What ``compute`` would return, from the values of all of a cell's pieces, in order."""
        raise NotImplementedError(f"{type(self).__name__} has pieces, but no join")

    def incomplete(self, stored: Stored) -> np.ndarray | bool:
        """Where a finished cell holds less than is now asked for. It is computed again."""
        return False

    def outdated(self, point: Point) -> bool:
        """Whether a finished cell of an earlier revision lacks something that --retry would add."""
        return False

    @classmethod
    def known_fault(cls, point: Point, labels: Mapping[str, Any]) -> str:
        """Why a cell of an earlier ``revision`` may be wrong, or "" if it is sound."""
        return ""

    @classmethod
    def name(cls, what: str) -> str:
        """The column that holds its ``status``, ``seconds``, ``message`` or ``revision``."""
        return f"{cls.key}_{what}"

    @classmethod
    def stored_columns(cls) -> dict[str, Column]:
        """Its ``columns``, and those that say how each cell fared."""
        outcome = {
            "status": Column(f"outcome of the {cls.key}", "int8"),
            "seconds": Column(f"seconds that the {cls.key} took on one core"),
            "message": Column(f"why the cell has no {cls.key}", "str"),
            "revision": Column(
                f"revision of the code that did the {cls.key}, or 0 if it had none", "int64"
            ),
        }
        return {**cls.columns, **{cls.name(what): column for what, column in outcome.items()}}

    def provenance(self) -> dict[str, Any]:
        """What is stored with each cell that was tried, to say which code tried it."""
        return {self.name("revision"): self.revision}
