"""Find the minima on a coarse grid, for the finer grids to follow.

If Lambda w ≥ 0 everywhere, the problem is convex, and its one minimum is reached from rho = 0.
Otherwise the negative weight gathers into solitons, and each of these first guesses is tried too:

- a straight track from each dip of the start, or from far out on either side if the start is rough;
- such a track the other way round a ring, if that is nearly as short;
- a track that stays at a wall, and leaves it as late as pays;
- for a long average over x, two solitons side by side.

A soliton of mass m is rho = -(m κ/2) sech²(κ x), with κ = m/8. At a wall, κ is twice that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve._problem.observable import Patch
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.fixed.grid import Grid
from kpzsolve._solver.elements.fixed.mesh import Mesh
from kpzsolve._solver.elements.fixed.minimum import Minimum, minimise, start_from
from kpzsolve._solver.elements.fixed.newton import Goal
from kpzsolve._solver.elements.fixed.response import Response
from kpzsolve._solver.elements.fixed.rivals import distinct
from kpzsolve._solver.elements.search import dips
from kpzsolve.arrays import Array

#: Above this mass, one soliton's own first guess is better than growing it from rho = 0.
STRONG = 16.0
#: So many dips of the start are tried.
MOST_DIPS = 6
#: An average over a longer interval than this is also tried with two solitons.
ROOM_FOR_TWO = 4.0
#: The other way round a ring is tried if its kinetic action is greater by less than this.
NEARLY_AS_SHORT = 40.0
#: A first mesh has elements of this many soliton widths along a track, which crosses at most so
#: many widths in a step.
WIDTHS_AN_ELEMENT, WIDTHS_A_STEP = 2.0, 2.0
#: If it travels, Q grows by at most so many e-folds in a step.
E_FOLDS_A_STEP = 10.0


class Soliton(NamedTuple):
    """A first guess, for the negative weight of one patch."""

    mass: float
    patch: Patch
    #: The corners of its track.
    t: tuple[float, ...]
    x: tuple[float, ...]

    def place(self, t: Array) -> Array:
        return np.interp(t, self.t, self.x)


def minima(problem: Problem, goal: Goal, degree: int, budget: Budget) -> list[Minimum]:
    """The distinct local minima that the search finds, the least first."""
    Lambda = rough_Lambda(problem, goal)
    masses = {
        patch: -Lambda * patch.weight for patch in problem.patches if Lambda * patch.weight < 0
    }
    strength = sum(masses.values()) * max(problem.initial.roughness_variance(), 1)
    guesses = list(_guesses(problem, masses)) if problem.may_have_rivals(Lambda) else []
    patch, *others = problem.patches
    is_one_soliton = not others and strength > STRONG and (patch.is_point or problem.is_rough)
    if not (is_one_soliton and guesses):
        guesses.insert(0, [])
    starts = (_first_response(problem, Lambda, solitons, degree, budget) for solitons in guesses)
    return distinct([minimise(response, goal) for response in starts])


def rough_Lambda(problem: Problem, goal: Goal) -> float:
    """At a given H, to within a factor of about 2: from the body of P(H) or from its tails."""
    if not goal.is_height:
        return goal.value
    patch = min(problem.patches, key=lambda one: one.weight * goal.value)
    change, length = goal.value / patch.weight, patch.right - patch.left
    if change > 0:  # Every patch rises. On a short ring the noise is uniform.
        change = abs(goal.value) / problem.total_weight
        mass = min(2.5 * change + 0.6 * change**1.5, change * float(np.ptp(problem.domain.extent)))
        return math.copysign(mass / problem.total_weight, goal.value)
    # A soliton lowers h by 2κ², and by half that on average between its fronts at x = ±κ.
    kappa = max(math.sqrt(-change / 2), (-change * length / 2) ** (1 / 3))
    mass = min(8 * kappa, -2.5 * change * max(length, 1), -change * np.ptp(problem.domain.extent))
    return math.copysign(mass * (1 + patch.late - patch.early) / abs(patch.weight), goal.value)


def ramp_length(problem: Problem, mass: float) -> float:
    """How far from x = 0 a soliton sets out, if the start is rough. A bridge must come back."""
    free, room = problem.initial.roughness_variance() * mass / 4, np.ptp(problem.domain.extent)
    return float(free / (1 + 2 * free / room))


def _guesses(problem: Problem, masses: dict[Patch, float]) -> Iterator[list[Soliton]]:
    total, (low, high) = sum(masses.values()), problem.domain.extent
    ends = {(patch.left + patch.right) / 2 for patch in masses}
    if problem.age == 0:
        origins = [0.0]
    elif problem.is_rough:
        ramp = ramp_length(problem, total)
        ends = {x for patch in masses for x in (patch.left, patch.right)}
        origins = [min(ends) - ramp, max(ends) + ramp]
        if len(problem.patches) == 1 and low == -high and origins[0] == -origins[1]:
            del origins[1]  # It is the mirror image.
        origins = [x for x in origins if problem.domain.is_periodic or low < x < high]
    else:
        origins = dips(-total, problem)[:MOST_DIPS] if not problem.initial.is_flat else []
        origins += [end for end in ends if problem.initial.is_flat or len(problem.patches) > 1]
    for origin in origins:
        yield (solitons := [_straight(problem, origin, *pair) for pair in masses.items()])
        if other_way := _other_way_round(problem, solitons):
            yield other_way
    for wall, slope in problem.domain.walls().items():
        # Lambda H - S grows at these rates at the wall and away from it. Their gap pays for m v²/2.
        at_wall = 8 / 3 * (max(total / 4 + slope / 2, 0) ** 3 - max(slope / 2, 0) ** 3)
        speed = math.sqrt(max(2 * (at_wall - total**3 / 96) / total, 1e-9))
        solitons = [_straight(problem, wall, *pair) for pair in masses.items()]
        leaving = [one.t[-1] - abs(one.x[-1] - wall) / speed for one in solitons]
        yield [
            one._replace(t=(0, t, one.t[-1]), x=(wall, *one.x)) if 0 < t < one.t[-1] else one
            for one, t in zip(solitons, leaving, strict=True)
        ]
    for patch, mass in masses.items():
        if patch.right - patch.left > ROOM_FOR_TWO:
            places = np.linspace(patch.left, patch.right, 5)[[1, 3]].tolist()
            yield [Soliton(mass / 2, patch, (0, patch.late), (x, x)) for x in places]


def _straight(problem: Problem, origin: float, patch: Patch, mass: float) -> Soliton:
    """From the origin to the patch, by the shortest way."""
    centre = (patch.left + patch.right) / 2
    if problem.domain.is_periodic and not problem.is_rough:
        origin = centre + float(problem.domain.wrap(np.array(origin - centre)))
    end = min(max(origin, patch.left), patch.right)
    return Soliton(mass, patch, (0.0, (patch.early + patch.late) / 2), (origin, end))


def _other_way_round(problem: Problem, solitons: list[Soliton]) -> list[Soliton]:
    """The same, round the far side of a ring, if that is nearly as short. Otherwise none."""
    (soliton, *others), length = solitons, float(np.ptp(problem.domain.extent))
    (origin, end), patch = soliton.x, soliton.patch
    if others or problem.is_rough or not problem.domain.is_periodic or origin == end:
        return []
    origin += math.copysign(length, end - origin)
    other = soliton._replace(x=(origin, min(max(origin, patch.left), patch.right)))
    extra = soliton.mass * (np.ptp(other.x) ** 2 - np.ptp(soliton.x) ** 2) / (2 * soliton.t[-1])
    return [other] if extra < NEARLY_AS_SHORT and soliton.mass * length > STRONG else []


def _first_response(
    problem: Problem, Lambda: float, solitons: list[Soliton], degree: int, budget: Budget
) -> Response:
    mesh = Mesh.first(problem, Lambda)
    for soliton in solitons:
        mesh = _resolving(problem, mesh, soliton)
    grid = Grid(problem, mesh, degree, budget)
    t = np.append(0, grid.t)[:, None]
    rho, growth = np.zeros((t.size, grid.x.size)), np.zeros_like(t)
    for soliton in solitons:
        mass, place = soliton.mass * soliton.patch.share_after(t), soliton.place(t)
        kappa = mass / np.where(np.isin(place, list(problem.domain.walls())), 4, 8)
        widths = np.interp(place, (mesh.x.edges[1:] + mesh.x.edges[:-1]) / 2, mesh.x.widths)
        # Near either end in time it is no wider than the heat kernel, if the mesh allows that.
        variance = (
            2 * abs(soliton.patch.late - t) * np.minimum(t + problem.age, 1) + (widths / 4) ** 2
        )
        rate = np.hypot(kappa, variance**-0.5) if soliton.patch.is_point else np.hypot(kappa, 0.7)
        shape = np.cosh(np.minimum(rate * problem.domain.distance(grid.x - place, 0, 0), 300)) ** -2
        rho -= mass * shape / (shape @ grid.dx)[:, None]
        slope = sum(slope * (place == wall) for wall, slope in problem.domain.walls().items())
        speed = (soliton.place(t + 1e-9) - place) / 1e-9
        growth = np.maximum(growth, np.maximum(kappa + slope / 2, 0) ** 2 + speed**2 / 4)
    return start_from(grid, rho, -growth[1:].reshape(grid.t.shape), Lambda)


def _resolving(problem: Problem, mesh: Mesh, soliton: Soliton) -> Mesh:
    """A mesh that is fine enough along the track, and as the soliton forms and collapses."""
    is_at_wall = any(x in problem.domain.walls() for x in soliton.x)
    width = 1 / math.hypot(soliton.mass / (4 if is_at_wall else 8), 1)
    low, high, end = min(soliton.x), max(soliton.x), soliton.patch.late

    def widest(left: Array, right: Array) -> Array:
        distance = problem.domain.distance((left + right) / 2, low, high) - (right - left) / 2
        return WIDTHS_AN_ELEMENT * width + np.maximum(distance, 0)

    def longest(early: Array, late: Array) -> Array:
        crossed = abs(soliton.place(late) - soliton.place(early)) / width
        layers = 4 * width**2 + 3 * np.minimum(early, abs(end - late))
        if high - low > WIDTHS_A_STEP * width:  # Far from the soliton, Q must be right too.
            layers = np.minimum(layers, E_FOLDS_A_STEP * width**2)
        return np.minimum((late - early) * WIDTHS_A_STEP / (crossed + 1e-9), layers)

    return Mesh(mesh.x.no_wider_than(widest), mesh.t.no_wider_than(longest))
