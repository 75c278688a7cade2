"""The minima of S - Lambda H at one polynomial degree, and how they are refined to the next."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from kpzsolve._solver.elements.equations import Response
from kpzsolve._solver.elements.minimum import Minimum, minimise, tolerance_of
from kpzsolve._solver.elements.rivals import rivals_of
from kpzsolve._solver.elements.search import distinct
from kpzsolve._solver.elements.soft_mode import soft_mode_of
from kpzsolve._solver.solution import FrameSolution, Rivals, SoftMode
from kpzsolve.arrays import Array

#: The degrees of ever finer grids. Each costs about twice the last, and gains a digit and a half.
LADDER = (4, 6, 8, 10, 12, 14, 16)
#: A minimum is ruled out once it is above the least by this many times the tolerance of its grid.
RULED_OUT_GAP = 300.0
#: The seconds of work after which a grid that was named, or a background, is given up.
NAMED_GRID_SECONDS = 300.0


class ElementSolution(FrameSolution):
    """The path is the first of the ``candidates``, which are the minima that may yet be the least.

    The minima that a coarser grid has ``ruled_out`` stay on that grid.
    """

    _background_resolutions = LADDER[2:-1]

    def __init__(
        self,
        candidates: Sequence[Minimum],
        ruled_out: Sequence[Minimum] = (),
        coarser: Self | None = None,
    ) -> None:
        self.candidates, self.ruled_out, self.coarser = candidates, ruled_out, coarser
        self.best = best = candidates[0]
        framed, space, time = best.framed, best.equations.space, best.equations.time
        self.Lambda, self.problem = framed.Lambda, framed.problem
        self.frame, self.centre, self.even = framed.frame, framed.centre, framed.even
        self.delta_H, self.S, self.x0 = best.delta_H, best.S, best.x0
        self.iterations, self.residual, self.floor = best.iterations, best.residual, best.error
        self.resolution, self._step_size = space.degree, time.early.size * space.y.size
        self.panels, self.steps = space.edges, time.edges
        if self.problem.is_rough:
            self._roughness = best.added_height, np.append(0, framed.x(space.edges))
            # An x0 that is nearer to 0 than this moves H by less than the grid can tell.
            broken = best.x0**2 > tolerance_of(self.resolution) / 100
            variance = self.problem.initial.roughness_variance()
            self.order_parameter = variance * abs(self.Lambda * best.x0) / 2 * broken
            self.has_mirror_image = self.order_parameter > 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_response"}

    def refined(self, degree: int) -> Self:
        """The same minima at this degree, by way of the ladder's degrees below it."""
        if degree <= self.resolution:
            return self
        lower = self.refined(max(n for n in LADDER if n < degree))
        gap = RULED_OUT_GAP * tolerance_of(lower.resolution) * abs(lower.best.objective)
        kept = [one for one in lower.candidates if one.objective <= lower.best.objective + gap]
        finer = [minimise(one.framed, degree, one.equations.budget, one) for one in kept]
        ruled_out = [*lower.candidates[len(kept) :], *lower.ruled_out]
        return type(self)(distinct(finer), ruled_out, lower)

    def backgrounds(self) -> Iterator[Self]:
        """Whoever asks for them may do as much work as a new solve on one grid."""
        self.best.equations.budget.left = NAMED_GRID_SECONDS
        return super().backgrounds()

    @cached_property
    def rivals(self) -> Rivals:
        return rivals_of(self.best, self._others, self.has_mirror_image)

    def soft_mode(self) -> SoftMode:
        return SoftMode(*soft_mode_of(self._response))

    def continued(self, Lambda: float) -> Self:
        return type(self)([self.best.continued(Lambda, self.resolution)])

    def other_minima(self, within: float) -> list[Self]:
        near = (one for one in self._others if one.objective - self.best.objective < within)
        return [type(self)([one]).refined(self.resolution) for one in near]

    def at(self, clock: Array, y: Array) -> tuple[Array, Array, Array]:
        response, equations = self._response, self.best.equations
        space, time = equations.space, equations.time
        q, p = (time.evaluate(field, clock) / space.roots for field in (response.q, response.p))
        mu = response.mu / equations.diffusion + 1 / (2 * time.now.variance_ratio)
        return space.evaluate(q, y), space.evaluate(p, y), time.evaluate(mu, clock)

    def at_start(self, y: Array) -> tuple[Array, Array]:
        return self._start_fields(y, self._response)

    def _pq(self, t: Array, clock: Array, y: Array) -> Array:
        equations = self.best.equations
        masses = equations.time.evaluate(equations.staged(self.best.density), clock)
        pq = equations.space.evaluate_long_rows(masses / equations.space.weights, y)
        if (first := t == 0).any():
            pq[first] = np.multiply(*self._start_fields(y[first], self.best))
        return pq

    def _start_fields(self, y: Array, source: Minimum | Response) -> tuple[Array, Array]:
        """q is taken from the start itself, since the elements would round off a jump or a dip."""
        space, framed = self.best.equations.space, self.best.framed
        p = space.evaluate_long_rows((source.p_start / space.roots)[None], y.reshape(1, -1))
        y = np.clip(y, *space.edges[[0, -1]])
        added = self.best.added_height(framed.x(y)) if self.problem.is_rough else 0
        return np.exp(framed.log_q(y) - added / 2 - source.log_scale), p.reshape(y.shape)

    def _background(self, resolution: int, previous: Self | None) -> Self:
        """The candidate nearest to this path is put first, even if another is lower on that grid.

        Rounding alone decides which of two mirror images is the lower at each degree.
        """
        found = previous if previous and resolution > self.resolution else self._rung(resolution)
        for degree in (n for n in LADDER if n <= resolution):
            found = found.refined(degree)
            own = min(found.candidates, key=lambda one: abs(one.x0 - self.x0))
            others = (one for one in found.candidates if one is not own)
            found = type(self)([own, *others], found.ruled_out)
        return found

    @property
    def _others(self) -> list[Minimum]:
        return [*self.candidates[1:], *self.ruled_out]

    @cached_property
    def _response(self) -> Response:
        """q and p at the minimum. Newton's method computed them only before its last step."""
        return Response(self.best.equations, self.best.density, self.best.mu).release()
