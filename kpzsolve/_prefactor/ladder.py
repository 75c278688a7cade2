"""Refine the path and then the grid of the Riccati equation, extrapolate, and judge the error.

Each form of that equation has grids of its own, in ``frame_ladders`` and ``fixed_ladder``. Arrays
of values and of errors here have two entries, F and dH/dLambda.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np

from kpzsolve._solver.solution import Background
from kpzsolve.arrays import Array

Path = TypeVar("Path", bound=Background)

#: A limit and its error need at least so many grids.
FEWEST_GRIDS = 4
#: After those, a ladder ends when its next grid would take more than this many steps times size³.
MOST_WORK = 2e9


class Ladder(ABC, Generic[Path]):
    """Ever finer grids for one form of the Riccati equation, which are placed to suit one path."""

    sizes: Sequence[int]
    #: The size of the grid on which paths are compared.
    compared_at: int
    #: The share of the goal that the error of the path and of its time steps may take.
    path_share: float
    #: The relative error that no comparison of grids shows, and the share of the goal kept for it.
    floor: float
    reserve: float

    @abstractmethod
    def about(self, background: Path, level: int) -> Callable[[int], Array]:
        """The values as a function of the grid's size. ``level`` counts the coarser paths."""

    @abstractmethod
    def work(self, background: Path, size: int) -> float:
        """The number of time steps times size³, on the last path that ``about`` was given."""

    @abstractmethod
    def extrapolate(self, sizes: Array, values: Array) -> tuple[Array, Array]:
        """The limits of the values on these grids, and their absolute errors."""

    def compare(self, *backgrounds: Path) -> list[Array]:
        """The values about each path, all on one grid, whose error cancels in their difference."""
        return [self.about(one, 0)(self.compared_at) for one in backgrounds]

    def refine(self, backgrounds: Iterable[Path], goal: Array) -> tuple[Path, Array, Array]:
        """The last path that was needed, the best values, and their absolute errors.

        ``goal`` has the errors that are aimed at, relative to ``scale``.
        """
        background = next(finer := iter(backgrounds))
        (compared,), path_error = self.compare(background), np.full(2, math.inf)
        on_grid = self.about(background, 0)
        # Each finer path has more time steps, so these gaps hold the error of the steps too.
        for level, background in enumerate(finer, 1):
            on_grid = self.about(background, level)
            coarser, compared = compared, on_grid(self.compared_at)
            path_error = abs(compared - coarser)
            if np.all(path_error <= self.path_share * goal * scale(compared)):
                break

        best, grid_error, values = compared, np.full(2, math.inf), []
        for count, size in enumerate(self.sizes, 1):
            if count > FEWEST_GRIDS and self.work(background, size) > MOST_WORK:
                break
            values.append(compared if size == self.compared_at else on_grid(size))
            if count >= FEWEST_GRIDS:
                best, grid_error = self.extrapolate(np.array(self.sizes[:count]), np.array(values))
                allowed = (1 - self.reserve) * goal * scale(best)
                if np.all(grid_error <= np.maximum(allowed - path_error, path_error)):
                    break
        floor = self.floor * scale(best) * [min(abs(background.Lambda), 1), 1]
        return background, best, grid_error + path_error + floor


def scale(values: Array) -> Array:
    """What errors are relative to: max(1, |F|) and |dH/dLambda|."""
    return np.array([max(abs(values[0]), 1), abs(values[1])])


def power_series_limit(sizes: Array, values: Array, powers: Sequence[int]) -> tuple[Array, Array]:
    """The limits, and their gaps to cruder ones, if F's error has these powers of 1/size.

    dH/dLambda converges faster than any power, so the finest grid's value stands.
    """

    def limit(last: int, powers: Sequence[int]) -> float:
        grids = slice(last - len(powers) - 1, last)
        design = (sizes[-1] / sizes[grids, None]) ** np.array([0, *powers])
        return float(np.linalg.solve(design, values[grids, 0])[0])

    F = limit(sizes.size, powers)
    others = limit(sizes.size - 1, powers), limit(sizes.size, powers[:1])
    before, last = abs(np.diff(values[-3:, 1]))
    errors = max(abs(F - other) for other in others), last + before / 10
    return np.array([F, values[-1, 1]]), np.array(errors)
