"""The two ladders for a path in the moving frame: in the frame's y, and in the mass coordinate."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._prefactor.grid import Grid, node_grading
from kpzsolve._prefactor.ladder import FEWEST_GRIDS, MOST_WORK, Ladder, power_series_limit
from kpzsolve._prefactor.mass_grid import MassGrid, mass_map
from kpzsolve._prefactor.mass_riccati import MassRiccati
from kpzsolve._prefactor.moving import Riccati
from kpzsolve._prefactor.rough import over_the_start
from kpzsolve._solver.solution import FrameSolution
from kpzsolve.arrays import Array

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


class FrameLadder(Ladder[FrameSolution]):
    """Cosine series in the frame's y. See ``moving``."""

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
        limits, errors = power_series_limit(sizes, values, POWERS)
        return limits, self._safety * errors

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
        F, C, _ = Riccati(background, grid, self._tolerance / background.relaxation_times).sweep()
        of_the_start = over_the_start(background, grid, C) if background.problem.is_rough else 0
        return np.array([F, C[0, -1, -1]]) + of_the_start


class MassLadder(Ladder[FrameSolution]):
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


def frame_ladders(background: FrameSolution) -> list[type[FrameLadder | MassLadder]]:
    """The forms of the equation to try, in turn.

    The mass coordinate needs a fixed start, and the frame of a parabola follows rho already.
    """
    if background.problem.is_parabolic or background.problem.is_rough:
        return [FrameLadder]
    needs_mass = background.Lambda > 0 and _imbalance(background) > MOST_IMBALANCE
    return [MassLadder] if needs_mass else [FrameLadder, MassLadder]


def _imbalance(background: FrameSolution) -> float:
    """The greatest ln(max p · max q / max pq) at any time, over the y that rho ever reaches.

    If it is large, p and q peak so far apart that a cosine series in y would lose their product.
    """
    _, _, q, p = background.at_gauss_points((background.steps[1:] + background.steps[:-1]) / 2, 4)
    reached = np.flatnonzero((p * q).max(0) > NEGLIGIBLE)
    q, p = (abs(field[:, reached[0] : reached[-1] + 1]) for field in (q, p))
    return float(np.log(p.max(1) * q.max(1) / (p * q).max(1)).max())
