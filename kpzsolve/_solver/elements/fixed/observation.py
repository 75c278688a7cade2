"""The observable on a grid, and the part of the noise that is too narrow for the grid.

Where one height with the weight w is observed, rho collapses into Lambda w δ(x). A time τ earlier
it is the heat kernel, which adds (Lambda w)² √(τ/2π) to 2S, or twice that at a wall. No mesh
follows this all the way. But close to the point the problem is linear, so what the mesh misses is
what it misses of the heat kernel. That *missing variance* is added to dH/dLambda. A droplet's noise
sets out from a point in the same way.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kpzsolve._solver.elements.fixed.grid import Grid
from kpzsolve.arrays import Array

#: rho is the heat kernel for as long as its ``Collapse.rate`` times √τ is below this.
LINEAR = 0.3
#: The heat kernel reaches this many times √τ, to within exp(-16).
REACH = 8.0


class Collapse(NamedTuple):
    """A point at which rho is a δ."""

    x: float
    t: float
    weight: float
    #: The steps in which rho is the heat kernel.
    steps: slice
    #: The relative departure from it grows as this times √τ.
    rate: float


class Observation:
    """H as a weighted sum of h over *probes*, each at one node and one time."""

    def __init__(self, grid: Grid, Lambda: float) -> None:
        self._grid, self.Lambda = grid, Lambda
        parts = [np.broadcast_arrays(*self._probes(*patch)) for patch in grid.problem.patches]
        self.step, stage, self.node, self.weight = map(np.concatenate, zip(*parts, strict=True))
        # The last "stage" is the end of the step.
        self.is_at_end = stage == grid.rule.nodes.size
        self._basis = np.vstack([np.eye(grid.rule.nodes.size), grid.rule.late])[stage]
        #: At each stage: the weight that is still to be observed, which is the mass of p q.
        self.weight_after = sum(
            one.weight * one.share_after(grid.t) for one in grid.problem.patches
        )

    def of(self, field: Array) -> Array:
        """A field's value at each probe."""
        return (field[self.step, :, self.node] * self._basis).sum(1)

    def source(self, values: Array) -> Array:
        """The transpose of ``of``."""
        field = np.zeros(self._grid.mass.shape)
        np.add.at(field.swapaxes(1, 2), (self.step, self.node), values[:, None] * self._basis)
        return field

    @cached_property
    def collapses(self) -> list[Collapse]:
        problem, edges = self._grid.problem, self._grid.mesh.t.edges
        points = [(one.left, one.late, one.weight) for one in problem.patches if one.is_point]
        points += [(0.0, 0.0, float(self.weight.sum()))] * (problem.age == 0)
        walls, found = problem.domain.walls(), []
        for x, t, weight in points:
            rate = 2 + abs(self.Lambda) * problem.total_weight / (2 if x in walls else 4)
            rate += abs(walls.get(x, 0))
            others = [p for one in problem.patches if one.left == one.right for p in one[:1]]
            gaps = [abs(x - p) for p in (*others, *walls) if p != x]
            if problem.domain.is_periodic:
                length = np.ptp(problem.domain.extent)
                gaps = [length, *(min(gap, length - gap) for gap in gaps)]
            waits = [abs(t - other) / 2 for other in self._grid.mesh.t.singular if other != t]
            longest = min((LINEAR / rate) ** 2, *waits, *((gap / REACH) ** 2 for gap in gaps))
            near = np.flatnonzero((abs(edges - t) <= longest) & ((edges <= t) | (t == 0)))
            if near.size > 1 and weight:
                found.append(Collapse(x, t, weight, slice(near[0], near[-1]), rate))
        return found

    @cached_property
    def missing_variance(self) -> float:
        """∬(rho/Lambda)² of the collapses, less what the grid holds of it."""
        grid, total = self._grid, 0.0
        for x, t, weight, steps, _ in self.collapses:
            mass, unit = grid.mass[steps], np.zeros(grid.x.size)
            unit[grid.node_at(x)] = 1
            sweeps = grid.sweeps(np.zeros_like(mass), steps)
            if t:
                source = np.zeros_like(mass)
                source[-1] = np.outer(grid.rule.late, unit)
            kernel = sweeps.backward(source=source) if t else sweeps.forward(unit)
            exact = math.sqrt(grid.dt[steps].sum() / (2 * math.pi))
            exact *= 2 if x in grid.problem.domain.walls() else 1
            total += weight**2 * (exact - np.vdot(mass * kernel, kernel))
        return float(total)

    def _probes(
        self, left: float, right: float, early: float, late: float, weight: float
    ) -> tuple[Any, ...]:
        """The step, the stage, the node and the weight of each probe of one patch."""
        grid, (edges, stages) = self._grid, (self._grid.mesh.t.edges, self._grid.t.shape[1])
        if early < late:
            step, stage = np.nonzero((early < grid.t) & (grid.t < late))
            return step, stage, grid.node_at(left), weight * grid.dt[step, stage] / (late - early)
        step = np.searchsorted(edges, [late]) - 1
        if left == right:
            return step, stages, grid.node_at(left), weight
        space = grid.space
        inside = (left <= space.edges[:-1]) & (space.edges[1:] <= right)
        shares = space.widths[inside, None] / 2 * space.rule.weights / (right - left)
        return step, stages, space.nodes[inside].ravel(), weight * shares.ravel()
