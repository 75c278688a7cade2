"""The ladder for a path on a fixed mesh: more stages in each step, and then higher degrees."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import repeat

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.fixed import FixedRiccati
from kpzsolve._prefactor.ladder import FEWEST_GRIDS, MOST_WORK, Ladder, power_series_limit
from kpzsolve._solver.elements.fixed.grid import Grid
from kpzsolve._solver.elements.fixed.mesh import Axis, Mesh
from kpzsolve._solver.elements.fixed.minimum import COARSE_DEGREE, carried_to, relax
from kpzsolve._solver.elements.fixed.rivals import translation
from kpzsolve._solver.elements.fixed.solution import FixedSolution
from kpzsolve.arrays import Array

#: The degrees of the grids. Their error is a series in 1/degree, which begins with these powers.
DEGREES, POWERS = (5, 6, 8, 10, 12, 14, 16, 20), (3, 4)
#: The gaps between limits count so many times.
SAFETY = 2.0
#: The stages in each step: on the first level, and on the last.
FIRST_STAGES, MOST_STAGES = 4, 8
#: A step is halved, in at most so many rounds, while its ``Swept.unresolved`` is above this.
UNRESOLVED, MOST_ROUNDS = 5e-3, 14
#: Where rho becomes a δ, the shortest step is this times the square of the elements' width there.
#: It must be about the lifetime of their shortest wave, or the lattice's path would not be optimal.
SHORTEST_STEP = 4e-4
#: The mesh is widened if pq at its open end is above the first number. It then moves F by less
#: than the second number times that.
NEGLIGIBLE, CUTOFF_SENSITIVITY = 1e-7, 30.0
#: At a given H, the penalty γ is these multiples of Lambda²/2S. The next is tried if one fails.
PENALTIES = 3.0, 30.0


class FixedLadder(Ladder[FixedSolution]):
    """See ``fixed``. The path is solved again on each grid, so a ``level`` only adds a stage."""

    sizes, compared_at, path_share, reserve = DEGREES, COARSE_DEGREE, 0.4, 0.05

    def __init__(self, background: FixedSolution, tolerance: float) -> None:
        """Each step's iteration may err by ``tolerance``."""
        self._mesh, cutoff_error = _first_mesh(background)
        self._tolerance, self.floor = tolerance, tolerance + cutoff_error
        #: The values that fitting the steps has given, by the path, the level and the degree.
        self._known: dict[tuple[FixedSolution, int, int], Array] = {}
        penalties = PENALTIES if background.is_held else (0.0,)
        for penalty in penalties:
            self._penalty = penalty and penalty * background.Lambda**2 / (2 * background.S)
            try:
                return self._fit_steps(background)
            except ConvergenceError:
                if penalty == penalties[-1]:
                    raise

    def about(self, background: FixedSolution, level: int) -> Callable[[int], Array]:
        def on_grid(degree: int) -> Array:
            if (known := self._known.get((background, level, degree))) is not None:
                return known
            return self._riccati(background, FIRST_STAGES + level, degree).values()

        return on_grid

    def work(self, background: FixedSolution, size: int) -> float:
        return self._mesh.t.widths.size * float(self._mesh.x.widths.size * size) ** 3

    def extrapolate(self, sizes: Array, values: Array) -> tuple[Array, Array]:
        limits, errors = power_series_limit(sizes, values, POWERS)
        return limits, SAFETY * errors

    def refine(
        self, backgrounds: Iterable[FixedSolution], goal: Array
    ) -> tuple[FixedSolution, Array, Array]:
        levels = repeat(next(iter(backgrounds)), 1 + MOST_STAGES - FIRST_STAGES)
        return super().refine(levels, goal)

    def _fit_steps(self, background: FixedSolution) -> None:
        """Halve the steps in which the matrix changes too fast, as it does near a soft mode."""
        for _ in range(MOST_ROUNDS):
            if self.work(background, DEGREES[FEWEST_GRIDS - 1]) > MOST_WORK:
                raise ConvergenceError("the path has more detail than the grids of F can hold")
            riccati = self._riccati(background, FIRST_STAGES, COARSE_DEGREE)
            values = riccati.values()
            t, cut = self._mesh.t, riccati.unresolved > UNRESOLVED
            if not cut.any():
                self._known[background, 0, COARSE_DEGREE] = values
                return
            edges = np.union1d(t.edges, (t.edges[:-1] + t.widths / 2)[cut])
            self._mesh = self._mesh._replace(t=replace(t, edges=edges))

    def _riccati(self, background: FixedSolution, stages: int, degree: int) -> FixedRiccati:
        best, old = background.best, background.grid
        grid = Grid(old.problem, self._mesh, degree, old.budget, stages)
        first = carried_to(grid, best.response, best.Lambda)
        path = relax(first, best.goal, [translation(first)] if background.zero_modes else [])
        path.response.release()
        tolerance = self._tolerance / (1 + best.S / max(abs(best.Lambda), 1))
        return FixedRiccati(
            path.response, path.Lambda, tolerance, self._penalty, background.orbit_length
        )


def _first_mesh(background: FixedSolution) -> tuple[Mesh, float]:
    """One of the solver's coarse meshes with shorter steps, and how far its ends may move F."""
    response, problem = background.best.response, background.problem
    grid, (x, t) = response.grid, background.best.coarse_mesh or response.grid.mesh

    rho = grid.staged(response.rho)
    typical = np.sign((rho**3) @ grid.dx) * (rho**2 @ grid.dx) / (abs(rho) @ grid.dx + 1e-300)
    so_far = np.interp(
        t.edges, grid.mesh.t.edges, np.append(0, (grid.dt * typical).sum(1).cumsum())
    )
    t = replace(t, edges=stepping.cut_steps(t.edges, np.diff(so_far)))
    for patch in (one for one in problem.patches if one.early == one.late):
        t = _closing_in(t, patch.late, _width_at(x, patch.left), -1)
    if problem.age == 0:
        t = _closing_in(t, 0.0, _width_at(x, 0.0), 1)

    def at_ends(x: Axis) -> Array:
        density = abs(response.gradient @ grid.interpolation(x.edges[[0, -1]]).T).max(0)
        return density * ~np.isfinite(problem.domain.extent)

    mesh = Mesh(x, t).widened(*(at_ends(x) > NEGLIGIBLE).tolist())
    return mesh, CUTOFF_SENSITIVITY * float(at_ends(mesh.x).sum())


def _width_at(x: Axis, place: float) -> float:
    edge = int(np.argmin(abs(x.edges - place)))
    return float(x.widths[max(edge - 1, 0) : edge + 1].min())


def _closing_in(t: Axis, time: float, width: float, side: int) -> Axis:
    """Steps that shrink fourfold toward this time, from after it if ``side`` is 1."""

    def longest(early: Array, late: Array) -> Array:
        gap = np.minimum(abs(early - time), abs(late - time))
        on_side = side * ((early + late) / 2 - time) > 0
        return np.where(on_side, SHORTEST_STEP * width**2 + 3.01 * gap, np.inf)

    return t.no_wider_than(longest)
