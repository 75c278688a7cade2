"""The mesh of the forward solve. Its core shrinks with the cloud rho, and the rest stands still.

A node is labelled by z, its place when the cloud is widest. With s(t) the cloud's width over its
greatest, the node is at x = z s^(1 - θ(z)), where θ climbs from 0 to 1 just outside the cloud. So
the cloud's sharp edge keeps to one node, and the cusp at (0, 1) is resolved at every scale.
"""

import math
from collections.abc import Callable

import numpy as np

from kpzsolve._history.surface import Surface
from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.frame import EDGE, choose_frame, clock_at
from kpzsolve.arrays import Array, invert

#: Time steps for each unit of ``tick``.
STEPS = 70
#: Nodes: for each e-fold of z, and of the distance from the cloud's edge; over the ramp of θ, and
#: its summit, where the Hopf regions end; across the fronts' way; and for each unit of x,
#: where the start has features of its own.
PER_FOLD = 8
EDGE_FOLD = 7
RAMP = 150
SUMMIT = 70
ACROSS = 40
PER_UNIT = 16
#: The frame's clock stops this far from its ends, which leaves out as much of H.
MARGIN = 1e-6
#: A Gaussian start's mesh reaches this many widths: a droplet feels rho from afar, as 1/x.
FAR = 1e5
#: A flat start feels nothing past this many widths, so its nodes there are dropped.
FELT = 3.0
#: After so many halvings the mesh's maps are nearly straight, and so many secants reach rounding.
HALVINGS, SECANTS = 16, 5


class Mesh:
    """Nodes ``x`` (time, node), at the times ``t`` = 1 - ``tau``."""

    iterations = 1

    def __init__(self, Lambda: float, problem: Problem, refinement: float = 1) -> None:
        self.half = problem.symmetric(Lambda)
        #: That of the Gaussian from which ln Q departs.
        self.age = problem.age
        self._frame = choose_frame(Lambda, self.age)
        self._first = self._frame.layers[0] if problem.age != 0 else MARGIN

        first, last = self._tick(np.array([MARGIN, 1 - MARGIN]))
        self._ticks = np.linspace(
            first, last, 1 + 2 * math.ceil(refinement * STEPS * abs(last - first) / 2)
        )
        clock = invert(self._tick, self._ticks, 0, 1)
        now = self._frame.at(clock, 1 - clock)
        self.t, self.tau, self._widest = now.t, now.tau, now.X.max()

        self._edge = EDGE * self._widest
        self._fronts = 8 + self._edge + max(-Lambda, 0) / 4
        # From a curved start the fronts are kinks in h_x, which the split does not take out.
        self._across = ACROSS * (4 if Lambda < -30 and problem.initial.age != math.inf else 1)
        if not problem.is_parabolic:
            self.reach = np.abs(problem.span(Lambda)).max() + 4 + self._fronts
            self._per_unit = PER_UNIT * (1 + max(-Lambda, 0) / 30)
        else:
            self.reach, self._per_unit = FAR * self._fronts, 0
        self._farthest = math.asinh(self.reach / self._edge)
        last = float(self._place(np.array(self.reach)))
        self._places = np.linspace(0, last, math.ceil(refinement * last))
        if problem.initial.age == math.inf:
            self._places = self._places[self._places <= self._place(np.array(FELT * self._fronts))]
        z = self._label(_root(lambda u: self._place(self._label(u)), self._places, self._farthest))
        z[0] = 0
        if not self.half:
            z, self._places = (np.append(-a[:0:-1], a) for a in (z, self._places))
        self.x = self._position(z, now.X[:, None])

    def departure(self, start: Initial) -> Array:
        """ln Q(x,0), less the Gaussian's."""
        return -start.height(self.x[0]) / 2 if start.age is None else np.zeros_like(self.x[0])

    def interpolate(self, field: Array) -> Surface:
        """A spline through a field's values, in the coordinates of ``locate``."""
        places = self._places
        if self.half:
            places, field = np.append(-places[4:0:-1], places), np.hstack([field[:, 4:0:-1], field])
        return Surface(self._ticks, places, field)

    def locate(self, x: Array, t: Array) -> tuple[Array, Array]:
        # Mirror images are located once.
        points, point = np.unique(t + 1j * abs(x), return_inverse=True)
        times, time = np.unique(points.real, return_inverse=True)
        clock = np.clip(clock_at(self._frame, times, 1 - times)[0], MARGIN, 1 - MARGIN)
        width = self._frame.at(clock, 1 - clock).X[time]
        u = _root(lambda u: self._position(self._label(u), width), points.imag, self._farthest)
        place = self._place(self._label(u))[point]
        return self._tick(clock)[time][point], place * (self.half or np.sign(x))

    def covers(self, x: Array, t: Array) -> np.ndarray:
        return abs(x) <= self.reach

    def _label(self, u: Array) -> Array:
        return self._edge * np.sinh(u)

    def _position(self, z: Array, width: Array) -> Array:
        return z * np.exp(np.log(width / self._widest) * (1 - abs(self._theta(z))))

    def _theta(self, z: Array, middle: float = 1.3) -> Array:
        """θ, continued as an odd function."""
        y = z / self._edge
        return (np.tanh(12 * (y - middle)) + np.tanh(12 * (y + middle))) / 2

    def _place(self, z: Array) -> Array:
        """The number of nodes between 0 and z."""

        def crowd(centre: float, scale: float) -> Array:
            return np.arcsinh((z - centre) / scale) + np.arcsinh((z + centre) / scale)

        centre, scale = np.multiply(self._frame.feature, self._widest)
        return (
            PER_FOLD * crowd(1.3 * self._edge, self._edge / 8) / 2
            + EDGE_FOLD * crowd(centre, scale)
            + RAMP * self._theta(z)
            + SUMMIT * self._theta(z, middle=1.48)
            + self._across * z / np.hypot(z, self._fronts)
            + self._per_unit * z
        )

    def _tick(self, r: Array) -> Array:
        return tick(r, self._first)


def _root(increasing: Callable[[Array], Array], values: Array, high: float) -> Array:
    """As ``invert`` from 0, but for a smooth function, in less than half the calls."""
    low, width = np.zeros(np.shape(values)), high
    for _ in range(HALVINGS):
        width /= 2
        low += width * (increasing(low + width) < values)
    old, new, old_miss = low + width, low, increasing(low + width) - values
    for _ in range(SECANTS):
        miss = increasing(new) - values
        step = miss * (new - old) / np.where(miss == old_miss, np.inf, miss - old_miss)
        old, new, old_miss = new, np.clip(new - step, low, low + width), miss
    return new


def tick(r: Array, first: float) -> Array:
    """A count of time steps on the clock r, whose layer at r = 0 is ``first`` thick.

    Toward either end, each e-fold of the clock gets fewer steps than the last.
    """
    return r + np.log1p(-np.log(1 - r)) - np.log1p(-np.log((r + first) / (1 + first)))
