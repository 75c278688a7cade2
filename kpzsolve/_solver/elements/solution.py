"""The optimal path on one mesh of elements, as the rest of the package sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._numerics.polynomials import locate
from kpzsolve._problem import Initial
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.minimum import Minimum, tolerance_of
from kpzsolve._solver.frame import clock_at
from kpzsolve._solver.method import row_batches
from kpzsolve.arrays import Array


class ElementSolution:
    """The least of the minima that were followed to this degree."""

    def __init__(self, racing: Sequence[Minimum], beaten: Sequence[Minimum] = ()) -> None:
        """``racing`` has the least first. ``beaten`` are those that a coarser grid ruled out."""
        self.racing, self.beaten = racing, beaten
        self.best = best = racing[0]
        self.delta_H, self.S = best.delta_H, best.S
        self.centre, self.free_H = best.setting.centre, best.setting.free_H
        self.iterations, self.residual = best.iterations, best.residual
        self.resolution = best.equations.space.degree
        tolerance = tolerance_of(self.resolution)
        #: The relative error that a ladder may not show.
        self.floor = best.errors.total
        self.problem = best.setting.problem
        self.start, self.order_parameter = self.problem.initial, math.nan
        if self.problem.is_rough:
            self.start = _Roughened(best)
            # A foot this close to 0 moves H by less than the grid can tell.
            broken = best.foot**2 > tolerance / 100
            self.order_parameter = abs(best.setting.Lambda * best.foot) / 2 * broken

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        equations, setting = self.best.equations, self.best.setting
        clock, rest = clock_at(setting.frame, t, tau)
        X = setting.frame.at(clock, rest).X[:, None]
        values = equations.staged(self.best.density / equations.space.weights)
        y = (x - self.centre * tau[:, None]) / X
        density = np.empty(y.shape)
        for rows in row_batches(t.size, values[0].size + y.shape[1] * (self.resolution + 1)):
            at_nodes = equations.time.evaluate(values, clock[rows])
            density[rows] = _evaluate(equations.space, at_nodes, y[rows])
        if (first := t == 0).any():
            density[first] = self._at_start(y[first].ravel()).reshape(-1, y.shape[1])
        return setting.Lambda * np.maximum(density, 0) / X

    def _at_start(self, y: Array) -> Array:
        """p q at t = 0, with q from the start itself, which alone has a jump or a dip exactly."""
        space, setting, response = self.best.equations.space, self.best.setting, self.best.response
        p = _evaluate(space, (response.p_start / space.roots)[None], y[None])[0]
        y = np.clip(y, *space.edges[[0, -1]])
        log_q = setting.log_q(y) - response.log_scale
        if setting.problem.is_rough:
            log_q -= (
                self.start.height(setting.x(y)) - setting.problem.initial.height(setting.x(y))
            ) / 2
        return p * np.exp(log_q)


def _evaluate(space: Space, values: Array, y: Array) -> Array:
    """As ``Space.evaluate``, but quick for long rows of y, many of which lie past the ends."""
    inside = (space.edges[0] <= y) & (y <= space.edges[-1])
    element, z = locate(space.edges, y[inside])
    series = space.series(values).reshape(-1, space.degree + 1).T
    result = np.zeros(y.shape)
    own = series.take(np.nonzero(inside)[0] * space.widths.size + element, axis=1)
    result[inside] = legendre.legval(z, own, tensor=False)
    return result


@dataclass(frozen=True, eq=False)
class _Roughened(Initial):
    """A rough start in the shape that one path gave it."""

    path: Minimum

    def height(self, x: Array) -> Array:
        """Past the grid it is flat, but for the ramp that leads to x = 0."""
        equations, setting = self.path.equations, self.path.setting
        space, ends = equations.space, self.knots()[[1, -1]]
        shape = setting.Lambda * equations.start.roughness(self.path.density[0])
        y = np.clip(setting.y(x), *space.edges[[0, -1]])
        h = _evaluate(space, shape[None], y.reshape(1, -1)).reshape(x.shape)
        if nearest := float(np.clip(0, *ends)):
            h = h * np.clip(x / nearest, 0, 1)
        return setting.problem.initial.height(x) + h

    def knots(self) -> Array:
        return np.append(0, self.path.setting.x(self.path.equations.space.edges))
