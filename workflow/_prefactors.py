"""The prefactor as a kind of work."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from catalog.lattice import SupplementStatus
from catalog.store import Cell
from kpzsolve import Flat, Initial
from kpzsolve.methods import Method
from kpzsolve.tasks import Call, solve_prefactor
from kpzsolve.weak_noise import has_soft_mode, prefactor_reach
from workflow._supplement import Supplement

#: The relative error of F that a method's coarsest grid aims at, and its usual finest.
LOOSEST, TIGHTEST = 1e-2, 1e-6
#: Roughly the seconds of a mild Lambda at the tightest tolerance, for a parabola and otherwise.
PARABOLA_SECONDS, OTHER_SECONDS = 0.35, 1.4
#: That time doubles at about these values of Lambda, and the loosest tolerance takes this share.
NEGATIVE_DOUBLING, POSITIVE_DOUBLING, LOOSEST_SHARE = -38.0, 400.0, 0.5


def tolerances(method: Method[Any], resolutions: tuple[float, ...]) -> dict[float, float]:
    """What F aims at on each. It falls as a power of the resolution, whatever the others are."""
    ends = method.ladder(0)[0], method.study_ladder(0, 0, [Flat()])[-1]
    powers = np.interp(np.log(resolutions), np.log(ends), np.log10([LOOSEST, TIGHTEST]))
    return {n: 10**power for n, power in zip(resolutions, powers.tolist(), strict=True)}


class Prefactors(Supplement):
    """F and dH/dLambda, on grids of their own, to the tolerance that the resolution sets."""

    key, mark, noun = "prefactor", "prefactor_status", "prefactors"
    subject = "the prefactor is computed"

    def reach(self, start: Initial) -> tuple[float, float]:
        return prefactor_reach(start)

    def missing(self) -> list[Cell]:
        again = self._without_anharmonicity() if self.retry else []
        return list(dict.fromkeys([*super().missing(), *again]))

    def remarks(self) -> list[str]:
        remarks = super().remarks()
        if not self.retry and (count := len(self._without_anharmonicity())):
            remarks.append(
                f"Stored prefactors without the anharmonic term, whose next_order may be too "
                f"small: {count:,}. To add it, run with --retry."
            )
        return remarks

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

    def _without_anharmonicity(self) -> list[Cell]:
        """The finished cells that may have a soft mode, and do not store its anharmonic term."""
        if self.mark not in self.found.columns:
            return []
        lacking = self.found.take(self.mark, self.axes) == SupplementStatus.CONVERGED
        if "anharmonicity" in self.found.columns:
            lacking &= np.isnan(self.found.take("anharmonicity", self.axes))
        return [
            cell for cell in self.cells_where(lacking) if has_soft_mode(cell[-2], self.start(cell))
        ]

    @cached_property
    def _rtol(self) -> dict[float, float]:
        return tolerances(self.solver, self.axes["resolution"].labels)
