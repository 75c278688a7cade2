"""Refine the path and then the grid of the Riccati equation, extrapolate, and judge the error.

There are two forms of that equation, each with its own grids: one in the frame's y, and one in the
mass coordinate. Arrays of values and of errors here have two entries, F and dH/dLambda.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._prefactor.grid import Grid, node_grading
from kpzsolve._prefactor.mass_grid import MassGrid, mass_map
from kpzsolve._prefactor.mass_riccati import MassRiccati
from kpzsolve._prefactor.riccati import Riccati
from kpzsolve._prefactor.rough import over_the_start
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

#: A limit and its error need at least so many grids.
FEWEST_GRIDS = 4
#: After those, a ladder ends when its next grid would take more than this many steps times size³.
MOST_WORK = 2e9

#: The nodes of the grids in y. Each costs about 1.7 times the last.
NODES = (24, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256, 320)
#: The nodes that a Gaussian cloud needs.
LEAST_NODES = 20
#: The error of such a grid is a series in 1/nodes, which begins with these powers.
POWERS = (3, 5)
#: The gaps between limits count so many times: for a parabolic start, and for any other, whose
#: details blur that series.
SAFETY, SAFETY_OF_ANY_START = 2.0, 5.0

#: The numbers of functions in the grids in the mass coordinate. The error falls as their inverse
#: square.
MASS_SIZES = (16, 23, 32, 45, 64, 90, 128, 180, 256, 360)
#: The stages in each of their time steps, about the first path. Each finer path has one more.
FIRST_STAGES = 3
#: This share of what their extrapolation adds is counted as error, in case the order is not yet 2.
EXTRAPOLATION_SHARE = 0.5
#: A grid in y serves up to this ``_imbalance``, which leaves out the y where pq is NEGLIGIBLE.
MOST_IMBALANCE, NEGLIGIBLE = 8.0, 1e-5


class Ladder(ABC):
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
    def about(self, background: FrameSolution, level: int) -> Callable[[int], Array]:
        """The values as a function of the grid's size. ``level`` counts the coarser paths."""

    @abstractmethod
    def work(self, background: FrameSolution, size: int) -> float:
        """The number of time steps times size³, on the last path that ``about`` was given."""

    @abstractmethod
    def extrapolate(self, sizes: Array, values: Array) -> tuple[Array, Array]:
        """The limits of the values on these grids, and their absolute errors."""

    def compare(self, *backgrounds: FrameSolution) -> list[Array]:
        """The values about each path, all on one grid, whose error cancels in their difference."""
        return [self.about(one, 0)(self.compared_at) for one in backgrounds]

    def refine(
        self, backgrounds: Iterable[FrameSolution], goal: Array
    ) -> tuple[FrameSolution, Array, Array]:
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


class FrameLadder(Ladder):
    """Cosine series in the frame's y. See ``riccati``."""

    path_share, reserve = 0.5, 0.15

    def __init__(self, background: FrameSolution, tolerance: float) -> None:
        """The domain's cut-off and each step's iteration may each err by ``tolerance``."""
        self._grading, cutoff_error = node_grading(background, tolerance)
        self._tolerance, self.floor = tolerance, cutoff_error + tolerance
        self._safety = SAFETY if background.problem.is_parabolic else SAFETY_OF_ANY_START
        # A grid with fewer nodes would not resolve the path, still less the waves on it.
        low, high = self._grading.ends
        least = LEAST_NODES + math.sqrt(2 * background.relaxation_times) + (high - low) / 2
        self.sizes = [nodes for nodes in NODES if nodes >= least] or NODES[-1:]

    def about(self, background: FrameSolution, level: int) -> Callable[[int], Array]:
        return partial(self._on_grid, background)

    def work(self, background: FrameSolution, size: int) -> float:
        steps = background.steps.size + background.relaxation_times / 2
        return steps * size**3 / (4 if background.even else 1)

    def extrapolate(self, sizes: Array, values: Array) -> tuple[Array, Array]:
        """dH/dLambda converges faster than any power, so the finest grid's value stands."""

        def limit(last: int, powers: tuple[int, ...]) -> float:
            grids = slice(last - len(powers) - 1, last)
            design = (sizes[-1] / sizes[grids, None]) ** np.array([0, *powers])
            return float(np.linalg.solve(design, values[grids, 0])[0])

        F = limit(sizes.size, POWERS)
        others = limit(sizes.size - 1, POWERS), limit(sizes.size, POWERS[:1])
        before, last = abs(np.diff(values[-3:, 1]))
        errors = max(abs(F - other) for other in others), last + before / 10
        return np.array([F, values[-1, 1]]), self._safety * np.array(errors)

    def compare(self, *backgrounds: FrameSolution) -> list[Array]:
        """On too coarse a grid the Riccati matrix may have a spurious pole. It is then dropped."""
        while True:
            try:
                self.compared_at = self.sizes[0]
                return super().compare(*backgrounds)
            except ConvergenceError:
                self.sizes = self.sizes[1:]
                needed = self.sizes[:FEWEST_GRIDS]
                if len(needed) < FEWEST_GRIDS or self.work(backgrounds[0], needed[-1]) > MOST_WORK:
                    raise

    def _on_grid(self, background: FrameSolution, nodes: int) -> Array:
        grid = Grid(self._grading, nodes, background)
        F, C = Riccati(background, grid, self._tolerance / background.relaxation_times).sweep()
        of_the_start = over_the_start(background, grid, C) if background.problem.is_rough else 0
        return np.array([F, C[0, -1, -1]]) + of_the_start


class MassLadder(Ladder):
    """Cosine series in the mass coordinate. See ``mass_riccati``."""

    sizes, compared_at, path_share, reserve = MASS_SIZES, 32, 0.25, 0.05

    def __init__(self, background: FrameSolution, tolerance: float) -> None:
        """Each step's iteration may err by ``tolerance``."""
        self._xi_of_angle, self.floor = mass_map(background), tolerance

    def about(self, background: FrameSolution, level: int) -> Callable[[int], Array]:
        self._riccati = riccati = MassRiccati(background, FIRST_STAGES + level, self.floor)
        return lambda size: riccati.on(MassGrid(self._xi_of_angle, size))

    def work(self, background: FrameSolution, size: int) -> float:
        return (self._riccati.edges.size - 1) * size**3

    def extrapolate(self, sizes: Array, values: Array) -> tuple[Array, Array]:
        """Richardson's limit from the last two grids. Its error is from the two limits before."""
        corrections = np.diff(values, axis=0) / ((sizes[1:] / sizes[:-1]) ** 2 - 1)[:, None]
        limits = values[1:] + corrections
        before, last = abs(np.diff(limits[-3:], axis=0))
        return limits[-1], last + before / 2 + EXTRAPOLATION_SHARE * abs(corrections[-1])


def ladders_for(background: FrameSolution) -> list[type[FrameLadder | MassLadder]]:
    """The forms of the equation to try, in turn.

    The mass coordinate needs a fixed start, and the frame of a parabola follows rho already.
    """
    if background.problem.is_parabolic or background.problem.is_rough:
        return [FrameLadder]
    needs_mass = background.Lambda > 0 and _imbalance(background) > MOST_IMBALANCE
    return [MassLadder] if needs_mass else [FrameLadder, MassLadder]


def scale(values: Array) -> Array:
    """What errors are relative to: max(1, |F|) and dH/dLambda."""
    return np.array([max(abs(values[0]), 1), values[1]])


def _imbalance(background: FrameSolution) -> float:
    """The greatest ln(max p · max q / max pq) at any time, over the y that rho ever reaches.

    If it is large, p and q peak so far apart that a cosine series in y would lose their product.
    """
    _, _, q, p = background.at_gauss_points((background.steps[1:] + background.steps[:-1]) / 2, 4)
    reached = np.flatnonzero((p * q).max(0) > NEGLIGIBLE)
    q, p = (abs(field[:, reached[0] : reached[-1] + 1]) for field in (q, p))
    return float(np.log(p.max(1) * q.max(1) / (p * q).max(1)).max())
