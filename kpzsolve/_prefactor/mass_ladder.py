"""Refine the path and then the grid in the mass coordinate, extrapolate, and judge the error."""

import math
from collections.abc import Iterator

import numpy as np

from kpzsolve._prefactor.mass_grid import MassGrid, mass_map
from kpzsolve._prefactor.mass_riccati import MassRiccati
from kpzsolve._solver.background import Background, quadrature
from kpzsolve.arrays import Array

#: A cosine series in y serves up to this ``imbalance``, which leaves out a pq below NEGLIGIBLE.
MOST_IMBALANCE, NEGLIGIBLE = 8.0, 1e-5
#: The numbers of functions in the grid. Its error falls as their inverse square.
SIZES = (16, 23, 32, 45, 64, 90, 128, 180, 256, 360)
#: The stages in each time step of the first path. Each finer path has one more.
FIRST_STAGES = 3
#: The paths are compared on a grid of this size.
COMPARED_AT = 32
#: The shares of the goal that the path with its time steps, and the steps' iteration, may take.
PATH_SHARE, ITERATION_SHARE = 0.25, 0.01
#: This share of the goal is kept for that iteration, and because F is at first known roughly.
RESERVE = 0.05
#: This share of what the extrapolation adds is counted as error, in case the order is not yet 2.
EXTRAPOLATION_SHARE = 0.5
#: The ladder ends when its next grid would take more than this many steps times size³.
MOST_WORK = 2e9


def can_use_mass(background: Background) -> bool:
    """Whether the start is fixed and no parabola. The frame of a parabola follows rho already."""
    return not background.problem.is_parabolic and not background.problem.is_rough


def needs_mass(background: Background) -> bool:
    """Whether p and q peak so far apart that a cosine series in y would lose their product."""
    return (
        can_use_mass(background)
        and background.Lambda > 0
        and imbalance(background) > MOST_IMBALANCE
    )


def imbalance(background: Background) -> float:
    """The greatest ln(max p · max q / max pq) at any time, over the y that rho ever reaches."""
    clock = (background.steps[1:] + background.steps[:-1]) / 2
    q, p, _ = background.at(clock, quadrature(background.panels, 4)[0].ravel())
    reached = np.flatnonzero((p * q).max(0) > NEGLIGIBLE)
    q, p = (abs(field[:, reached[0] : reached[-1] + 1]) for field in (q, p))
    return float(np.log(p.max(1) * q.max(1) / (p * q).max(1)).max())


def slopes_in_mass(here: Background, there: Background, tolerance: float) -> tuple[float, float]:
    """dF/dLambda and dH/dLambda, from two paths on one grid, whose error then cancels."""
    grid = MassGrid(mass_map(here), COMPARED_AT)
    first, second = (MassRiccati(one, FIRST_STAGES, tolerance).on(grid) for one in (here, there))
    return float(second[0] - first[0]) / (there.Lambda - here.Lambda), float(first[1])


def refined_in_mass(
    first: Background, finer: Iterator[Background], goal: Array
) -> tuple[Background, Array, Array]:
    """The last path that was needed, (F, dH/dLambda), and the absolute errors of these two.

    ``goal`` has their relative errors, and that of F is relative to max(1, |F|).
    """
    xi_of_angle, tolerance = mass_map(first), ITERATION_SHARE * min(goal)
    grid, riccati = MassGrid(xi_of_angle, COMPARED_AT), MassRiccati(first, FIRST_STAGES, tolerance)
    compared, path_error = riccati.on(grid), np.full(2, math.inf)
    scale = np.array([max(abs(compared[0]), 1), abs(compared[1])])
    for stages, background in enumerate(finer, FIRST_STAGES + 1):
        riccati = MassRiccati(background, stages, tolerance)
        coarser, compared = compared, riccati.on(grid)
        path_error = abs(compared - coarser)
        if np.all(path_error <= PATH_SHARE * goal * scale):
            break

    values: list[Array] = []
    best, grid_error = compared, np.full(2, math.inf)
    allowed = np.maximum((1 - RESERVE) * goal * scale - path_error, path_error)
    for size in SIZES:
        if len(values) >= 4 and riccati.steps * size**3 > MOST_WORK:
            break
        values.append(compared if size == COMPARED_AT else riccati.on(MassGrid(xi_of_angle, size)))
        if len(values) >= 4:
            best, grid_error = _extrapolated(np.array(SIZES[: len(values)]), np.array(values))
            if np.all(grid_error <= allowed):
                break
    iteration_error = tolerance * scale * [min(abs(first.Lambda), 1), 1]
    return riccati.background, best, grid_error + path_error + iteration_error


def _extrapolated(sizes: Array, values: Array) -> tuple[Array, Array]:
    """Richardson's limit from the last two grids, and its error from the two limits before it."""
    corrections = np.diff(values, axis=0) / ((sizes[1:] / sizes[:-1]) ** 2 - 1)[:, None]
    limits = values[1:] + corrections
    before, last = abs(np.diff(limits[-3:], axis=0))
    return limits[-1], last + before / 2 + EXTRAPOLATION_SHARE * abs(corrections[-1])
