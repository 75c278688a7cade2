"""The optimal path on one mesh of elements, as the rest of the package sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kpzsolve._elements.minimum import Minimum, tolerance_of
from kpzsolve._initial import Initial
from kpzsolve._spectral.frame import clock_at
from kpzsolve.arrays import Array


class ElementSolution:
    """The least of the minima that were followed to this degree."""

    def __init__(self, racing: Sequence[Minimum], beaten: Sequence[Minimum] = ()) -> None:
        """``racing`` has the least first. ``beaten`` are those that a coarser grid ruled out."""
        self.racing, self.beaten = racing, beaten
        self.best = best = racing[0]
        self.rise, self.S = best.rise, best.S
        self.iterations, self.residual = best.iterations, best.residual
        self.resolution = best.equations.space.degree
        tolerance = tolerance_of(self.resolution)
        #: The relative error that a ladder may not show.
        self.floor = best.errors.total
        self.start, self.order_parameter = best.setting.initial, math.nan
        if self.start.rough:
            self.start = _Roughened(best)
            # A foot this close to 0 moves H by less than the grid can tell.
            broken = best.foot**2 > tolerance / 100
            self.order_parameter = abs(best.setting.Lambda * best.foot) / 2 * broken

    def density(self, x: Array, t: Array, tau: Array) -> Array:
        equations, setting = self.best.equations, self.best.setting
        clock, rest = clock_at(setting.frame, t, tau)
        X = setting.frame.at(clock, rest).X[:, None]
        values = self.best.density / equations.space.weights
        rows = equations.time.evaluate(equations.staged(values), clock)
        y = (x - setting.centre * tau[:, None]) / X
        density = equations.space.evaluate(rows, y)
        if (first := t == 0).any():  # Only the start itself has a jump or a narrow dip exactly.
            response = self.best.response
            p = equations.space.evaluate(
                (response.p_start / equations.space.roots)[None], y[first].ravel()
            )
            lift = (
                (self.start.height(x[first]) - setting.initial.height(x[first]))
                if setting.initial.rough
                else 0
            )
            log_q = setting.log_q(y[first]) - lift / 2 - response.log_scale
            p = p.reshape(log_q.shape)
            density[first] = p * np.exp(np.where(p != 0, log_q, 0))
        return setting.Lambda * np.maximum(density, 0) / X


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
        h = space.evaluate(shape[None], y.ravel()).reshape(x.shape)
        if nearest := float(np.clip(0, *ends)):
            h = h * np.clip(x / nearest, 0, 1)
        return setting.initial.height(x) + h

    def knots(self) -> Array:
        return np.append(0, self.path.setting.x(self.path.equations.space.edges))
