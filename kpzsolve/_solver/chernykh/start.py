"""Q(x,0) on the grid."""

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve._solver.chernykh.grid import Grid
from kpzsolve.arrays import Array


def start_on(grid: Grid, problem: Problem, Lambda: float) -> Array:
    """Q at the nodes, up to a constant factor.

    Samples of a kink, a jump or a narrow dip have an error that depends on where the nodes happen
    to fall, and that no ladder of grids can measure. There Q is shared between the two nearest
    nodes instead, which keeps its mass and its centre.
    """
    if problem.is_parabolic or not (landscape := problem.landscape).is_sharp(Lambda):
        return problem.initial.on_grid(grid.x, grid.volumes)
    x, weights = landscape.survey.quadrature(grid.x)
    h = problem.initial.height(x)
    mass = weights * np.exp((h[np.argmin(h + x**2 / 2)] - h) / 2)
    cell = np.clip(np.searchsorted(grid.x, x) - 1, 0, grid.gaps.size - 1)
    right = mass * (x - grid.x[cell]) / grid.gaps[cell]
    shared = np.bincount(cell, mass - right, grid.x.size) + np.bincount(cell + 1, right)
    return shared / grid.volumes
