"""Finite volumes in x and steps in t, graded so that the δ at t = 1 costs no order."""

import math

import numpy as np

from kpzsolve._problem import Problem
from kpzsolve.arrays import Array, invert

#: Near the δ, x ∝ ξ³ (ξ + CUBIC), with ξ evenly spaced. A smaller value shrinks the third-order
#: error, but also the first cell, and the rounding grows as one over the width of that cell.
CUBIC = 0.2
#: Where a soliton may travel, the spacing in x levels off beyond this share of the nodes.
CORE = 0.6
#: The grid reaches at least to |x| = LEAST_REACH + CLOUD_REACH Lambda^(1/3).
LEAST_REACH, CLOUD_REACH = 7.0, 0.6
#: A parabola of an age below this is treated as a δ at t = 0.
POINT_AGE = 0.1


class Grid:
    """``resolution`` steps in t, and as many cells on each side of x = 0.

    A symmetric path is solved on x >= 0, with the measure of both halves.
    """

    def __init__(self, Lambda: float, problem: Problem, resolution: int, half: bool) -> None:
        self.half = half
        low, high = problem.span(Lambda)
        if not problem.is_parabolic:
            leftmost, rightmost = problem.landscape.bulge(Lambda)
            low, high = min(low, leftmost), max(high, rightmost)
        least = LEAST_REACH + CLOUD_REACH * max(Lambda, 0) ** (1 / 3)
        left, right = max(-low, least), max(high, least)

        xi = np.linspace(0, 1, resolution + 1)
        side = xi**3 * (xi + CUBIC) / (1 + CUBIC)
        if not problem.symmetric(Lambda):
            side *= (1 + CORE**3) / (xi**3 + CORE**3)
        elif Lambda < 0:
            pinch = 1 / math.hypot(1, right * Lambda / 100)  # Crowd the nodes on the soliton.
            side *= pinch + (1 - pinch) * xi**8
        self.x = right * side if self.half else np.concatenate([-left * side[:0:-1], right * side])
        self.origin = 0 if self.half else resolution
        self.gaps = np.diff(self.x)
        #: The length that each gap between nodes stands for, and each node.
        self.lengths = self.gaps * (2 if self.half else 1)
        self.volumes = (np.append(self.lengths, 0) + np.append(0, self.lengths)) / 2

        self._point_start = problem.is_parabolic and problem.age < POINT_AGE
        # A soliton forms in a layer at t = 0, and a rough start has a kink.
        self._early_power = 0.5 if Lambda < 0 or problem.is_rough else 1
        t, tau = self._times(np.linspace(0, 1, resolution + 1))
        self.dt = np.where(t[1:] < 0.5, np.diff(t), -np.diff(tau))
        self.t, self.tau = (t[1:] + t[:-1]) / 2, (tau[1:] + tau[:-1]) / 2

    def start(self, problem: Problem, Lambda: float) -> Array:
        """Q(x,0) at the nodes, up to a constant factor.

        Samples of a kink, a jump or a narrow dip have an error that depends on where the nodes
        happen to fall, and that no ladder of grids can measure. There Q is shared between the two
        nearest nodes instead, which keeps its mass and its centre.
        """
        if problem.is_parabolic or not (landscape := problem.landscape).is_sharp(Lambda):
            return problem.initial.on_grid(self.x, self.volumes)
        x, weights = landscape.survey.quadrature(self.x)
        h = problem.initial.height(x)
        mass = weights * np.exp((h[np.argmin(h + x**2 / 2)] - h) / 2)
        cell = np.clip(np.searchsorted(self.x, x) - 1, 0, self.gaps.size - 1)
        right = mass * (x - self.x[cell]) / self.gaps[cell]
        shared = np.bincount(cell, mass - right, self.x.size) + np.bincount(cell + 1, right)
        return shared / self.volumes

    def _times(self, clock: Array) -> tuple[Array, Array]:
        """t and 1 - t at equal readings of a clock that runs as the eighth root near a δ."""

        def times(u: Array) -> tuple[Array, Array]:
            early, late = u**8, (1 - u) ** 8
            return early / (early + late), late / (early + late)

        def reading(u: Array) -> Array:
            t, tau = times(u)
            early = t ** (1 / 8) + np.sqrt(t) if self._point_start else t**self._early_power
            late = 1 - tau ** (1 / 8) + 1.5 * (1 - np.sqrt(tau))
            return (early + late) / (4.5 if self._point_start else 3.5)

        u = invert(reading, clock, 0, 1)
        u[0], u[-1] = 0, 1
        return times(u)
