"""What a method's grids cost. A study plans and schedules its cells with these."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence

import psutil

from kpzsolve._problem import Problem

#: A grid that needs fewer bytes than this is solved without asking how much memory is free.
NEGLIGIBLE_BYTES = 1e7


class Costs(ABC):
    """The part of a ``Method`` that schedules. It changes no answer on a given grid."""

    @abstractmethod
    def study_ladder(self, low: float, high: float, problems: Collection[Problem]) -> Sequence[int]:
        """The resolutions of a study that names none, for Lambda from ``low`` to ``high``.

        They are consecutive grids of one fixed ladder, so a study that grows keeps its grids.
        """

    @abstractmethod
    def seconds(self, Lambda: float, problem: Problem, resolution: int) -> float:
        """Roughly how long one grid takes, for scheduling."""

    @abstractmethod
    def memory(self, Lambda: float, resolution: int) -> float:
        """Roughly how many bytes one grid takes, erring high."""

    def check_memory(self, Lambda: float, resolution: int) -> None:
        """Refuse a grid that would not fit in this machine's free memory."""
        needed = self.memory(Lambda, resolution)
        if needed > NEGLIGIBLE_BYTES and needed > (free := psutil.virtual_memory().available):
            raise ValueError(
                f"resolution = {resolution} needs about {needed / 1e9:.1f} GB of memory at "
                f"Lambda = {Lambda:g}, and {free / 1e9:.1f} GB are free"
            )
