"""The kinds of work that a run can do. The plan and the dispatcher know only ``Work``."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

import kpzsolve
from catalog.faults import Fault
from catalog.lattice import TIMES, Status
from catalog.store import Cell, Layout, Snapshot
from kpzsolve.tasks import Attempt, Call, solve_grid
from workflow._progress import note
from workflow._starts import Starts
from workflow._study.family import spell_out
from workflow._study.model import Study

#: Roughly what a history adds to a cell's time, in seconds.
HISTORY_SECONDS = 0.05


class Work(ABC):
    """One kind of work, over the cells that the study asks for."""

    #: The column that says whether a cell is done. A cell has one label for each of its axes.
    mark: str
    #: What its cells are called, in the plural.
    noun: str

    def __init__(
        self, study: Study, wanted: Layout, found: Snapshot, retry: bool, starts: Starts
    ) -> None:
        self.study, self.wanted, self.found, self.retry = study, wanted, found, retry
        self.starts = starts
        self.axes = wanted.axes_of(self.mark)
        self.solver, self._family = study.solver, study.family

    def __len__(self) -> int:
        """The number of cells that are asked for. The folder may hold more."""
        return math.prod(map(len, self.axes.values()))

    def labels(self, cell: Cell) -> dict[str, Any]:
        return dict(zip(self.axes, cell, strict=True))

    def cells_where(self, condition: np.ndarray) -> dict[Cell, None]:
        """As an ordered set. ``condition`` lies over the axes."""
        cells = itertools.product(*(axis.labels for axis in self.axes.values()))
        return dict.fromkeys(itertools.compress(cells, condition.flat))

    def start(self, cell: Cell) -> kpzsolve.Initial:
        return self._family.at(self.labels(cell))

    def guarded_call(self, cell: Cell) -> Call:
        """``call``, which fails in a worker that has other code for the start."""
        return self.starts.guarded(self.labels(cell), self.start(cell), self.call(cell))

    def remarks(self) -> list[str]:
        """What the user is told before the work begins."""
        return []

    def replaced(self) -> dict[Cell, Fault]:
        """The cells to do because an earlier version may have got them wrong."""
        return {}

    def foregone(self) -> list[dict[str, Any]]:
        """The records of cells whose outcome is known without a worker."""
        return []

    @abstractmethod
    def missing(self) -> list[Cell]:
        """The cells to do."""

    @abstractmethod
    def seconds(self, cell: Cell) -> float:
        """Roughly what a cell costs."""

    @abstractmethod
    def call(self, cell: Cell) -> Call:
        """What a worker runs: a function of ``kpzsolve.tasks``, and its arguments."""

    @abstractmethod
    def record(self, cell: Cell, attempt: Attempt) -> dict[str, Any] | None:
        """The labels and values to store, or None to leave the cell as it is."""


class Task(NamedTuple):
    """One kind of work on one cell."""

    work: Work
    cell: Cell


class Paths(Work):
    """The optimal path on one grid."""

    mark, noun = "status", "cells"

    def missing(self) -> list[Cell]:
        again = [Status.FAILED, *[Status.NOT_CONVERGED] * self.retry]
        return [*self.found.missing("status", self.wanted, again), *self._lack_a_history]

    def seconds(self, cell: Cell) -> float:
        solving = self.solver.seconds(cell[-2], self.start(cell), int(cell[-1]))
        return solving + HISTORY_SECONDS * self.study.histories

    def call(self, cell: Cell) -> Call:
        Lambda, resolution = cell[-2:]
        x = self._nodes(Lambda) if self.study.histories else None
        return solve_grid, (self.start(cell), self.solver.name, Lambda, resolution, TIMES, x)

    def record(self, cell: Cell, attempt: Attempt) -> dict[str, Any] | None:
        labels, status = self.labels(cell), Status.CONVERGED
        if attempt.failure is not None:
            if cell in self._lack_a_history:
                note(
                    f"{spell_out(labels)} keeps its H and S, but has no history: {attempt.failure}"
                )
                return None
            status = Status.NOT_CONVERGED if attempt.gave_up else Status.FAILED
        return {
            **labels,
            "residual": math.nan,  # These two may be left from an earlier failure.
            "iterations": 0,
            **attempt.values,
            "status": int(status),
            "seconds": attempt.seconds,
            "message": attempt.failure or "",
            "solver_version": kpzsolve.__version__,
            "has_history": "h" in attempt.values,
        }

    @cached_property
    def _nodes(self) -> Callable[[float], np.ndarray]:
        return lru_cache(maxsize=1024)(self.wanted.derive["x"])

    @cached_property
    def _lack_a_history(self) -> dict[Cell, None]:
        """The converged cells whose history is asked for and not stored, as an ordered set."""
        if not (self.study.histories and self.found.columns):
            return {}
        converged = self.found.take("status", self.axes) == Status.CONVERGED
        return self.cells_where(converged & ~self.found.take("has_history", self.axes))
