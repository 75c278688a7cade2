"""Work that is stored beside H and S. It has a mark of its own, and a narrower range of Lambda."""

import itertools
from abc import abstractmethod
from functools import cached_property
from typing import Any

from catalog.faults import REVISIONS, Fault
from catalog.lattice import SupplementStatus
from catalog.store import Cell
from kpzsolve import Initial
from kpzsolve.tasks import Attempt
from workflow._work import Work


class Supplement(Work):
    #: Its key in a study file, with which the names of its status, seconds and message begin.
    key: str
    #: What the names of its values begin with.
    prefix = ""
    #: The start of a sentence on its range of Lambda.
    subject: str

    @abstractmethod
    def reach(self, start: Initial) -> tuple[float, float]:
        """The least and the greatest Lambda."""

    def __len__(self) -> int:
        return super().__len__() - len(self._beyond)

    def remarks(self) -> list[str]:
        limits = dict.fromkeys(self._beyond.values())
        return [f"As {limit}, the cells beyond go without it." for limit in limits]

    def foregone(self) -> list[dict[str, Any]]:
        return [
            self._outcome(cell, SupplementStatus.OUT_OF_REACH, self._beyond[cell])
            for cell in self.found.missing(self.mark, self.wanted)
            if cell in self._beyond
        ]

    def replaced(self) -> dict[Cell, Fault]:
        replaced: dict[Any, Fault] = {}
        for fault in self.starts.faults if self.retry else ():
            labels = {name: fault.labels.get(name, one.implied) for name, one in self.axes.items()}
            is_asked_for = all(labels[name] in one.position for name, one in self.axes.items())
            if fault.key == self.key and is_asked_for:
                replaced[tuple(labels.values())] = fault
        return replaced

    def missing(self) -> list[Cell]:
        # A later version may reach further than the one that wrote the folder.
        again = [SupplementStatus.FAILED, SupplementStatus.OUT_OF_REACH]
        again += [SupplementStatus.NOT_CONVERGED] * self.retry
        cells = self.found.missing(self.mark, self.wanted, again)
        cells += self.replaced()
        return [cell for cell in cells if cell not in self._beyond]

    def record(self, cell: Cell, attempt: Attempt) -> dict[str, Any] | None:
        spent = {f"{self.key}_seconds": attempt.seconds}
        if attempt.failure is None:
            values = {self.prefix + name: value for name, value in attempt.values.items()}
            if self.key in REVISIONS:
                values[f"{self.key}_revision"] = REVISIONS[self.key].number
            return self._outcome(cell, SupplementStatus.CONVERGED, "") | spent | values
        status = SupplementStatus.NOT_CONVERGED if attempt.gave_up else SupplementStatus.FAILED
        return self._outcome(cell, status, attempt.failure) | spent

    def _outcome(self, cell: Cell, status: SupplementStatus, message: str) -> dict[str, Any]:
        """Nothing that the cell held before is kept, since it may be why the cell is done again."""
        outcome = {self.mark: int(status), f"{self.key}_message": message}
        return self.labels(cell) | self._blanks | outcome

    @cached_property
    def _blanks(self) -> dict[str, Any]:
        stored = self.found.layout.variables
        return {name: one.blank for name, one in stored.items() if one.mark == self.mark}

    @cached_property
    def _beyond(self) -> dict[Cell, str]:
        """The cells that are out of reach, each with the limit in words."""
        beyond = {}
        for cell in itertools.product(*(axis.labels for axis in self.axes.values())):
            low, high = self.reach(self.start(cell))
            if not low <= self.labels(cell)["Lambda"] <= high:
                beyond[cell] = f"{self.subject} for Lambda from {low:g} to {high:g}"
        return beyond
