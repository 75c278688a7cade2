"""Where the edges of the elements and of the time steps lie, and how they follow the error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve.arrays import Array

#: Toward a singular point, each element is this much smaller than the last.
GRADING = 4.0
#: Narrower elements, and shorter steps, would lose more to rounding than they gain.
NARROWEST, SHORTEST = 2e-7, 1e-13
#: The first mesh has elements of this width where the height is observed. They widen by the second
#: number for each unit of distance from there, up to the third.
FIRST_WIDTH, WIDENING, WIDEST = 1.0, 0.3, 4.0
#: No time step is longer than this.
LONGEST = 0.5
#: On the line and the half-line, the first mesh reaches this far beyond the observed range.
MARGIN = 8.0
#: So many of the start's breaks get an edge. Any others are closed in on by halving.
MOST_BREAKS = 60
#: A break that is nearer than this to another edge shares it.
SAME_PLACE = 1e-5


@dataclass(frozen=True)
class Axis:
    """The edges in x or in t."""

    edges: Array
    #: The edges at which the fields are not smooth.
    singular: Array
    #: The least and the greatest width of an element.
    limits: tuple[float, float]

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def distances(self) -> tuple[Array, Array]:
        """From each element's left and right edge to the singular point that is nearest to it."""
        left, right = self.edges[:-1], self.edges[1:]
        points = np.append(self.singular, np.inf)
        nearest = points[np.argmin(abs((left + right)[:, None] / 2 - points), axis=1)]
        return abs(left - nearest), abs(right - nearest)

    def refined(self, excess: Array, order: float, power: float) -> Self:
        """Cut each element whose error is more than allowed, by this factor.

        The error falls as the width to the ``order``, but to the ``power`` at a singular point.
        """
        cuts, is_singular = [self.edges], np.isin(self.edges, self.singular)
        for i in np.flatnonzero((excess > 1) & (self.widths > self.limits[0])).tolist():
            (left, right), width = self.edges[i : i + 2], self.widths[i]
            if is_singular[i] != is_singular[i + 1]:
                levels = min(math.ceil(math.log(excess[i], GRADING**power)), 3)
                offsets = width / GRADING ** np.arange(1.0, 1 + levels)
                cuts.append(left + offsets if is_singular[i] else right - offsets)
            else:
                pieces = 2 if excess[i] < 2.0**order else 3
                cuts.append(left + width * np.arange(1, pieces) / pieces)
        return replace(self, edges=np.unique(np.concatenate(cuts))) if cuts[1:] else self

    def coarsened(self, excess: Array, order: float) -> Self:
        """Join pairs of elements whose error would still be within what is allowed."""
        widths, (left, right) = self.widths, self.distances()
        joined = widths[1:] + widths[:-1]
        growth = np.maximum(excess[1:] / widths[1:] ** order, excess[:-1] / widths[:-1] ** order)
        # A polynomial cannot follow a singularity that lies close to its element.
        clear = np.minimum(left[:-1], right[1:]) * GRADING > joined
        needless = (growth * joined**order < 1) & clear & (joined <= self.limits[1])
        needless &= ~np.isin(self.edges[1:-1], self.singular)
        for edge in range(1, needless.size):
            needless[edge] &= not needless[edge - 1]
        return replace(self, edges=np.delete(self.edges, 1 + np.flatnonzero(needless)))

    def no_wider_than(self, widest: Callable[[Array, Array], Array | float]) -> Self:
        """Cut elements until none is wider than this function of its two edges allows."""
        excess = self.widths / widest(self.edges[:-1], self.edges[1:])
        finer = self.refined(np.minimum(excess, 1.5), 1, 1)
        return self if finer is self else finer.no_wider_than(widest)


class Mesh(NamedTuple):
    """The elements in x, and the steps from t = 0 to the last observed time."""

    x: Axis
    t: Axis

    @classmethod
    def first(cls, problem: Problem, Lambda: float) -> "Mesh":
        """It has an edge wherever the weight, the start or the domain is not smooth."""
        patches, observed = problem.patches, problem.observed_range
        low, high = _interval(problem, Lambda)
        points = [x for one in patches for x in (one.left, one.right)]
        points += [*problem.domain.walls(), *[0.0] * (problem.is_rough or problem.age == 0)]
        if problem.domain.is_periodic:
            whole = [(one.left, one.right) == (low, high) for one in patches]
            points = points if not all(whole) else points[2 * len(whole) :]
            points += [low, high] * bool(not problem.initial.is_flat or high in points)
        breaks = problem.landscape.survey.breaks if problem.age else np.empty(0)
        for x in sorted(breaks[(low < breaks) & (breaks < high)], key=abs)[:MOST_BREAKS]:
            points += [x] * all(abs(x - other) > SAME_PLACE for other in (*points, low, high))
        x = Axis(np.union1d(points, [low, high]), np.unique(points), (NARROWEST, WIDEST))

        def widest(left: Array, right: Array) -> Array:
            distance = problem.domain.distance((left + right) / 2, *observed)
            return np.minimum(FIRST_WIDTH + WIDENING * distance, min(WIDEST, (high - low) / 3))

        times = np.unique([0.0, *(t for one in patches for t in (one.early, one.late))])
        t = Axis(times, times, (SHORTEST, LONGEST))
        return cls(x.no_wider_than(widest), t.no_wider_than(lambda *_: times[-1] / 3))

    def widened(self, left: bool, right: bool) -> "Mesh":
        """With one more element at either end."""
        edges = self.x.edges
        edges = np.array([*[edges[0] - WIDEST] * left, *edges, *[edges[-1] + WIDEST] * right])
        return self._replace(x=replace(self.x, edges=edges)) if left or right else self


def _interval(problem: Problem, Lambda: float) -> tuple[float, float]:
    """The domain, or that part of it which the optimal noise can reach."""
    if problem.domain.is_periodic:
        return problem.domain.extent
    spans = [problem.span(Lambda * patch.weight) for patch in problem.patches]
    places = [*problem.observed_range, *[0.0] * (problem.is_rough or problem.age == 0)]
    low = min(min(places) - MARGIN, *(span[0] - 1 for span in spans))
    high = max(max(places) + MARGIN, *(span[1] + 1 for span in spans))
    return max(low, problem.domain.extent[0]), min(high, problem.domain.extent[1])
