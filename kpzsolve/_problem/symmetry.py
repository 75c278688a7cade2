"""The reflections and translations of x that leave a problem unchanged.

Each takes an optimal path into another one with the same H and S, which may be the path itself.
"""

from typing import NamedTuple

import numpy as np

from kpzsolve._problem.problem import Problem
from kpzsolve.arrays import Array

#: A start is compared with its image at so many points, and must agree with it to this.
POINTS, SAME_HEIGHT = 1009, 1e-9
#: On the line, those points reach this far from the observed range.
REACH = 12.0
#: The most periods of a start round a ring that are recognised.
MOST_PERIODS = 100


class Symmetry(NamedTuple):
    """The map from x to ``sign`` x + ``shift``."""

    sign: int = 1
    shift: float = 0.0

    def image(self, problem: Problem, x: Array) -> Array:
        return problem.domain.wrap(self.sign * x + self.shift)


def is_uniform(problem: Problem) -> bool:
    """Whether every translation is one, as for the mean over a ring from a level start."""
    if problem.age == 0 or problem.is_rough or not _observes_whole_ring(problem):
        return False
    return bool(np.ptp(problem.initial.height(_points(problem))) <= SAME_HEIGHT)


def symmetries(problem: Problem) -> list[Symmetry]:
    """The identity, the reflection in the middle of the observed range, and whole periods."""
    if problem.domain.walls():
        return [Symmetry()]
    shifts, length = [0.0], float(np.ptp(problem.domain.extent))
    if _observes_whole_ring(problem) and not is_uniform(problem):
        counts = range(MOST_PERIODS, 0, -1)
        periods = next(n for n in counts if _keeps_start(problem, Symmetry(1, length / n % length)))
        shifts = [length * j / periods for j in range(periods)]
    found = [Symmetry(1, shift) for shift in shifts]
    mirror = Symmetry(-1, sum(problem.observed_range))
    if _keeps_weight(problem, mirror) and _keeps_start(problem, mirror):
        found += [Symmetry(-1, mirror.shift + shift) for shift in shifts]
    return found


def _observes_whole_ring(problem: Problem) -> bool:
    ranges = {(patch.left, patch.right) for patch in problem.patches}
    return problem.domain.is_periodic and ranges == {problem.domain.extent}


def _keeps_weight(problem: Problem, mirror: Symmetry) -> bool:
    patches = np.array(problem.patches)
    images = np.column_stack([mirror.shift - patches[:, 1::-1], patches[:, 2:]])
    return bool(np.isclose(images[:, None], patches, rtol=1e-12, atol=1e-12).all(-1).any(-1).all())


def _keeps_start(problem: Problem, symmetry: Symmetry) -> bool:
    """A droplet and a Brownian start single out x = 0, unless H ignores the mean height."""
    is_free = problem.is_rough and not sum(patch.weight for patch in problem.patches)
    if problem.age == 0 or (problem.is_rough and not is_free):
        return bool(abs(symmetry.image(problem, np.array(0.0))) < 1e-12)
    x, height = _points(problem), problem.initial.height
    return np.allclose(height(symmetry.image(problem, x)), height(x), rtol=0, atol=SAME_HEIGHT)


def _points(problem: Problem) -> Array:
    """They are placed so that none is likely to fall on a jump of the start."""
    low, high = problem.observed_range + REACH * np.array([-1, 1])
    low, high = problem.domain.extent if problem.domain.is_periodic else (low, high)
    return low + (high - low) * (np.arange(POINTS) + 1 / np.pi) / POINTS
