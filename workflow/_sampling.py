"""Sampling as a kind of work. A cell is one seed's run at one Lambda and one ε."""

from functools import cached_property
from typing import Any

from catalog.lattice import RAW
from catalog.store import Cell
from kpzsolve import Initial, sampling
from kpzsolve.tasks import Attempt, Call, sample_point
from workflow._progress import note
from workflow._study.family import spell_out
from workflow._supplement import Supplement


class Samplings(Supplement):
    key, mark, noun, prefix = "sampling", "sampling_status", "sampling cells", RAW
    subject = "the noise is sampled"

    def reach(self, start: Initial) -> tuple[float, float]:
        return sampling.reach(start)

    def missing(self) -> list[Cell]:
        return list(dict.fromkeys([*super().missing(), *self._too_small]))

    def seconds(self, cell: Cell) -> float:
        Lambda, epsilon, _ = cell[-3:]
        return sampling.seconds(Lambda, epsilon, self._samples)

    def call(self, cell: Cell) -> Call:
        Lambda, epsilon, seed = cell[-3:]
        start = self.solver.posed(self.start(cell))
        return sample_point, (start, Lambda, epsilon, self._samples, seed)

    def record(self, cell: Cell, attempt: Attempt) -> dict[str, Any] | None:
        if attempt.failure is not None and cell in self._too_small:
            note(f"{spell_out(self.labels(cell))} keeps its fewer samples: {attempt.failure}")
            return None
        return super().record(cell, attempt)

    @property
    def _samples(self) -> int:
        assert self.study.sampling
        return self.study.sampling.samples

    @cached_property
    def _too_small(self) -> dict[Cell, None]:
        """The finished cells that have fewer samples than are now asked for, as an ordered set."""
        if self.mark not in self.found.columns:
            return {}
        return self.cells_where(self.found.take(f"{RAW}samples", self.axes) < self._samples)
