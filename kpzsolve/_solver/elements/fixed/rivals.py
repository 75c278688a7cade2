"""Which minima are the same path, which are its images, and how soft the best one is."""

import math
from collections.abc import Sequence

import numpy as np

from kpzsolve._problem.symmetry import Symmetry, is_uniform, symmetries
from kpzsolve._solver.elements.fixed.minimum import Minimum, carried_to, relax
from kpzsolve._solver.elements.fixed.newton import Goal, Newton
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve._solver.elements.minimum import tolerance_of
from kpzsolve._solver.elements.rivals import EQUAL_WITHIN, PROBE_STEP
from kpzsolve._solver.solution import Rivals, SoftMode
from kpzsolve.arrays import Array

#: Two minima may be one if their values agree to so many tolerances of their grid.
SAME_VALUES = 10.0
#: Two paths are one if they differ by less than this times the root of that tolerance.
SAME_PATH = 5.0
#: If the Hessian's least eigenvalue is above this, no mode is soft.
SOFT_BELOW = 0.5
#: The soft coordinate is moved in steps of this share of the norm of rho.
SPACING = 0.03
#: A path's Fourier series round a ring is taken from so many points.
FOURIER_POINTS = 512


def distinct(found: list[Minimum]) -> list[Minimum]:
    """The least first. Of those that are one path or its images under a symmetry, only one."""
    kept: list[Minimum] = []
    for one in sorted(found, key=lambda minimum: minimum.objective):
        if not any(_is_image(one, other) for other in kept):
            kept.append(one)
    return kept


def rivals_of(best: Minimum, others: Sequence[Minimum], slides: bool) -> Rivals:
    """If the path ``slides`` round a ring, that zero mode is no sign of a splitting."""
    if not best.response.grid.problem.may_have_rivals(best.Lambda):
        return Rivals()
    copies, gap = _images(best), math.inf
    for other in others:
        if _same_values(best, other, EQUAL_WITHIN):
            copies += _images(other)
        else:
            gap = min(gap, max(other.objective - best.objective, 0))
    return Rivals(copies, gap, _softening(best, slides))


def orbit_length(minimum: Minimum) -> float:
    """How far the path can slide round a uniform ring before it recurs, or 0 if it cannot."""
    problem = minimum.response.grid.problem
    if not (is_uniform(problem) and problem.may_have_rivals(minimum.Lambda)):
        return 0.0
    periods = math.gcd(*np.flatnonzero(_harmonics(minimum) > _resolution(minimum)))
    return float(np.ptp(problem.domain.extent)) / periods if periods else 0.0


def translation(response: Response) -> Array:
    """The direction, of norm 1, in which a translation moves the noise."""
    slope = response.grid.slope(response.rho)
    return slope / response.grid.norm(slope)


def soft_mode_of(minimum: Minimum, slides: bool) -> SoftMode | None:
    """The least S at this H, with the noise held along the Hessian's softest direction.

    If the path ``slides`` round a ring, that zero mode is held too.
    """
    grid, goal = minimum.response.grid, Goal(minimum.delta_H, is_height=True)
    centre = _relaxed(minimum, goal, slides)
    stiffness, mode = centre.softest_mode()
    if stiffness > SOFT_BELOW:
        return None
    rho, spacing = centre.response.rho, SPACING * centre.response.size
    places, actions = [], []
    for index in range(-2, 3):
        found = relax(centre.moved(index * spacing * mode), goal, [*centre.held, mode]).response
        places.append(grid.product(found.rho - rho, mode) / spacing)
        missing = centre.Lambda**2 * found.observation.missing_variance
        actions.append((found.size**2 + missing) / 2 - centre.Lambda * found.delta_H)
    # The soft modes of a uniform path are a sine and a cosine, whose quartic term is 8/3 of one's.
    share = 3 / 8 if is_uniform(grid.problem) and not slides else 1
    return SoftMode(share * (np.array(actions) - actions[2]), np.zeros(5), np.array(places))


def _softening(best: Minimum, slides: bool) -> float:
    """|d/dLambda| of the term -½ ln k of F, where k is the Hessian's least eigenvalue."""
    stiffness = _relaxed(best, best.goal, slides).softest_mode()[0]
    if stiffness > SOFT_BELOW:
        return 0.0
    if stiffness <= 0:
        return math.inf
    share = min(PROBE_STEP, stiffness / 4)  # So short a step crosses no transition.
    nearby = _relaxed(best, best.goal._replace(value=best.goal.value * (1 + share)), slides)
    return abs(nearby.softest_mode()[0] / stiffness - 1) / (2 * share * abs(best.Lambda))


def _relaxed(minimum: Minimum, goal: Goal, slides: bool) -> Newton:
    response = carried_to(minimum.response.grid, minimum.response, minimum.Lambda)
    return relax(response, goal, [translation(response)] if slides else [])


def _is_image(one: Minimum, other: Minimum) -> bool:
    problem = one.response.grid.problem
    if not _same_values(one, other, SAME_VALUES):
        return False
    if is_uniform(problem):
        return bool(np.linalg.norm(_harmonics(one) - _harmonics(other)) < _resolution(one))
    return any(_distance(one, other, each) < _resolution(one) for each in symmetries(problem))


def _images(minimum: Minimum) -> int:
    """The number of different paths into which the problem's symmetries take this one."""
    problem = minimum.response.grid.problem
    if is_uniform(problem):
        return 1
    gaps = np.array([_distance(minimum, minimum, one) for one in symmetries(problem)])
    return round(gaps.size / np.sum(gaps < _resolution(minimum)))


def _same_values(one: Minimum, other: Minimum, tolerances: float) -> bool:
    close = tolerances * tolerance_of(min(m.response.grid.degree for m in (one, other)))
    values = [(minimum.Lambda, minimum.delta_H, minimum.S) for minimum in (one, other)]
    return np.allclose(values[0], values[1], rtol=close, atol=0)


def _resolution(minimum: Minimum) -> float:
    """The least ``_distance`` that is not the grid's own error."""
    return SAME_PATH * math.sqrt(tolerance_of(minimum.response.grid.degree))


def _distance(one: Minimum, other: Minimum, symmetry: Symmetry) -> float:
    """The relative difference between one path and the other's image, in ∫rho dt and ∫t rho dt."""
    grid = one.response.grid
    image = other.response.grid.interpolation(symmetry.image(grid.problem, grid.x))
    here, there = _moments(one.response), _moments(other.response) @ image.T
    return math.sqrt(((here - there) ** 2).sum(0) @ grid.dx / ((here**2).sum(0) @ grid.dx + 1e-300))


def _harmonics(minimum: Minimum) -> Array:
    """The relative sizes of the path's Fourier terms round a ring, which no translation changes."""
    grid = minimum.response.grid
    x = np.linspace(*grid.problem.domain.extent, FOURIER_POINTS, endpoint=False)
    terms = np.fft.rfft(_moments(minimum.response) @ grid.interpolation(x).T)
    return np.linalg.norm(terms, axis=0) / np.linalg.norm(terms)


def _moments(response: Response) -> Array:
    grid = response.grid
    return np.tensordot([grid.dt, grid.dt * grid.t], grid.staged(response.gradient))
