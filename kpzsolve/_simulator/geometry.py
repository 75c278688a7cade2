"""How fine the lattice must be, and how far in x it must reach."""

import math
from typing import NamedTuple

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve._problem.landscape import SCAN

#: The fine lattice has at least so many steps, and at least so many for each unit of ε √t.
LEAST_STEPS, STEPS_PER_EPSILON = 256, 4.0
#: It also has so many between any two observed times, and so many cells round a ring.
STEPS_BETWEEN, LEAST_CELLS = 32, 16
#: Its cells are no wider than this over the slope of h, at a wall or where h is observed.
SLOPE_CELL = 0.4
#: A lattice with more steps times sites than this would take too long for any useful sample.
MOST_WORK = 1e8
#: An open end lies where the start's share of Z is below exp(-DEPTH) without noise. The noise of
#: the bulk, and of a Brownian start for each unit of σ, add these times √(ε distance/8).
DEPTH, BULK_REACH, BROWNIAN_REACH = 12.0, 2.3, 4.8
#: Heights from a flat start are nearly independent this far apart, in units of the correlation
#: length. On the line, one ring then holds so many copies of the observable.
SPACING, COPIES = 5.0, 8


class Geometry(NamedTuple):
    """The sites are x = i dx, for i from ``first`` to ``first + cells``. A step takes dx²/8."""

    dx: float
    first: int
    cells: int
    is_ring: bool
    #: The number of copies of the observable, which are spread evenly round the ring.
    copies: int = 1

    @property
    def dt(self) -> float:
        return self.dx**2 / 8

    def coarser(self) -> "Geometry":
        """Twice as wide cells, and a quarter of the steps."""
        return self._replace(dx=2 * self.dx, first=self.first // 2, cells=self.cells // 2)


def last_time(problem: Problem) -> float:
    return max(patch.late for patch in problem.patches)


def fine_geometry(problem: Problem, epsilon: float) -> Geometry:
    """Its ``first`` and its ``cells`` are even."""
    T, dx, domain = last_time(problem), _widest_cell(problem, epsilon), problem.domain
    # The correlation length grows as t^(1/2) at first, and as t^(2/3) once ε² t is above 64.
    length = math.sqrt(T) * (1 + epsilon**2 * T / 256) ** (1 / 6)
    spacing = float(np.ptp(problem.observed_range)) + SPACING * length
    is_uniform = problem.initial.is_flat and not problem.is_rough and not domain.walls()
    if domain.is_periodic:
        ring = float(np.ptp(domain.extent))
        cells = max(2 * math.ceil(ring / (2 * dx)), LEAST_CELLS)
        copies = max(int(ring / spacing), 1) if is_uniform else 1
        found = Geometry(ring / cells, 0, cells, True, copies)
    elif is_uniform:
        found = Geometry(dx, 0, 2 * math.ceil(COPIES * spacing / (2 * dx)), True, COPIES)
    else:
        low, high = _interval(problem, epsilon, length)
        first, last = 2 * math.floor(low / (2 * dx)), 2 * math.ceil(high / (2 * dx))
        found = Geometry(dx, first, last - first, False)
    if (work := work_of(found, problem)) > MOST_WORK:
        raise ValueError(
            f"{problem} cannot be simulated at epsilon = {epsilon:g}: its cells must be {dx:.2g} "
            f"wide, so one sample would take {work:.1g} updates, and the limit is {MOST_WORK:g}"
        )
    return found


def work_of(geometry: Geometry, problem: Problem) -> float:
    """The updates of a site that one sample takes."""
    return last_time(problem) / geometry.dt * geometry.cells / geometry.copies


def _widest_cell(problem: Problem, epsilon: float) -> float:
    """It gives a multiple of 8 steps, so that the last time falls on a step of both lattices."""
    T, patches = last_time(problem), problem.patches
    times = np.unique([0, *(t for patch in patches for t in (patch.early, patch.late))])
    slopes = [abs(slope) for slope in problem.domain.walls().values()]
    for patch in patches:
        x = np.linspace(patch.left, patch.right, 5)[:, None] + [-0.01, 0.01]
        h = problem.noise_free(x.clip(*problem.domain.extent), np.array(patch.late))
        slopes.append(float(abs(np.diff(h)).max()) / 0.02)
    steps = max(
        LEAST_STEPS,
        STEPS_PER_EPSILON * epsilon * math.sqrt(T),
        STEPS_BETWEEN * T / np.diff(times).min(),
        8 * T * (max(slopes) / SLOPE_CELL) ** 2,
    )
    return math.sqrt(T / math.ceil(steps / 8))


def _interval(problem: Problem, epsilon: float, length: float) -> tuple[float, float]:
    """It holds the observed range, and each part of the start that may add to Z there."""
    places, T = [*problem.observed_range, 0.0], last_time(problem)
    if problem.age:
        inside = np.clip(SCAN, *problem.domain.extent)
        distance = problem.domain.distance(inside, *problem.observed_range)
        cost = problem.initial.height(inside) / 2 + distance**2 / (4 * T)
        reach = BULK_REACH + BROWNIAN_REACH * math.sqrt(problem.initial.roughness_variance())
        gain = reach * np.sqrt(epsilon * abs(inside - inside[np.argmin(cost)]) / 8)
        places += [*inside[cost - gain < cost.min() + DEPTH][[0, -1]]]
    # A polymer between two points strays from the straight line by about half that length.
    margin = SPACING * length * np.array([-1, 1])
    low, high = min(places), max(places)
    near = problem.observed_range if problem.age else (low, high)
    low, high = min(low - length, near[0] + margin[0]), max(high + length, near[1] + margin[1])
    return max(low, problem.domain.extent[0]), min(high, problem.domain.extent[1])
