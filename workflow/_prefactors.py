"""The prefactor as a kind of work. It has a mark of its own, and never touches H and S."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from catalog.lattice import PrefactorStatus
from catalog.store import Cell
from kpzsolve import Flat
from kpzsolve.methods import Method
from kpzsolve.tasks import Attempt, Call, solve_prefactor
from kpzsolve.weak_noise import prefactor_reach
from workflow._work import Work

#: The relative error of F that a method's coarsest grid aims at, and its usual finest.
LOOSEST, TIGHTEST = 1e-2, 1e-6
#: Roughly the seconds of a mild Lambda at the tightest tolerance, for a parabola and otherwise.
PARABOLA_SECONDS, OTHER_SECONDS = 0.25, 1.0
#: That time doubles at about these values of Lambda, and the loosest tolerance takes this share.
NEGATIVE_DOUBLING, POSITIVE_DOUBLING, LOOSEST_SHARE = -38.0, 400.0, 0.5


def tolerances(method: Method[Any], resolutions: tuple[float, ...]) -> dict[float, float]:
    """What F aims at on each. It falls as a power of the resolution, whatever the others are."""
    ends = method.ladder(0)[0], method.study_ladder(0, 0, [Flat()])[-1]
    powers = np.interp(np.log(resolutions), np.log(ends), np.log10([LOOSEST, TIGHTEST]))
    return {n: 10**power for n, power in zip(resolutions, powers.tolist(), strict=True)}


class Prefactors(Work):
    """F and dH/dLambda, on grids of their own, to the tolerance that the resolution sets."""

    mark, noun = "prefactor_status", "prefactors"

    def __len__(self) -> int:
        return super().__len__() - len(self._beyond)

    def remarks(self) -> list[str]:
        return [
            f"As {limit}, the cells beyond have H and S alone."
            for limit in dict.fromkeys(self._beyond.values())
        ]

    def foregone(self) -> list[dict[str, Any]]:
        return [
            self._outcome(cell, PrefactorStatus.OUT_OF_REACH, self._beyond[cell])
            for cell in self.found.missing(self.mark, self.wanted)
            if cell in self._beyond
        ]

    def missing(self) -> list[Cell]:
        # A later version may reach further than the one that wrote the folder.
        again = [PrefactorStatus.FAILED, PrefactorStatus.OUT_OF_REACH]
        again += [PrefactorStatus.NOT_CONVERGED] * self.retry
        cells = self.found.missing(self.mark, self.wanted, again)
        return [cell for cell in cells if cell not in self._beyond]

    def seconds(self, cell: Cell) -> float:
        Lambda, resolution = cell[-2:]
        mild = OTHER_SECONDS if self.start(cell).age is None else PARABOLA_SECONDS
        growth = (Lambda / NEGATIVE_DOUBLING) ** 3 if Lambda < 0 else Lambda / POSITIVE_DOUBLING
        looseness = math.log(self._rtol[resolution] / TIGHTEST, LOOSEST / TIGHTEST)
        return mild * (1 + growth) * math.pow(LOOSEST_SHARE, looseness)

    def call(self, cell: Cell) -> Call:
        Lambda, resolution = cell[-2:]
        return solve_prefactor, (
            self.solver.posed(self.start(cell)),
            Lambda,
            self._rtol[resolution],
        )

    def record(self, cell: Cell, attempt: Attempt) -> dict[str, Any]:
        spent = {"prefactor_seconds": attempt.seconds}
        if attempt.failure is None:
            return self._outcome(cell, PrefactorStatus.CONVERGED, "") | spent | attempt.values
        status = PrefactorStatus.NOT_CONVERGED if attempt.gave_up else PrefactorStatus.FAILED
        return self._outcome(cell, status, attempt.failure) | spent

    def _outcome(self, cell: Cell, status: PrefactorStatus, message: str) -> dict[str, Any]:
        return self.labels(cell) | {self.mark: int(status), "prefactor_message": message}

    @cached_property
    def _rtol(self) -> dict[float, float]:
        return tolerances(self.solver, self.axes["resolution"].labels)

    @cached_property
    def _beyond(self) -> dict[Cell, str]:
        """The cells that are out of reach, each with the limit in words."""
        beyond = {}
        for cell in itertools.product(*(axis.labels for axis in self.axes.values())):
            low, high = prefactor_reach(self.start(cell))
            if not low <= cell[-2] <= high:
                beyond[cell] = f"the prefactor is computed for Lambda from {low:g} to {high:g}"
        return beyond
