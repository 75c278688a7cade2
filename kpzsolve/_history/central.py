"""The mesh for a path that stays near x = 0. It shrinks with rho at its core, and is still outside.

A node is labelled by z, its place when the cloud rho is widest. With s(t) the cloud's width over
its greatest, the node is at x = z s^(1 - θ(z)), where θ climbs from 0 to 1 just outside the cloud.
So the cloud's sharp edge keeps to one node, and the cusp at (0, 1) is resolved at every scale.
"""

import math
from collections.abc import Callable

import numpy as np

from kpzsolve._history.mesh import Mesh
from kpzsolve._problem import Initial, Problem
from kpzsolve._solver.frame import EDGE, choose_frame
from kpzsolve.arrays import Array

# The numbers of steps and of nodes trade the history's error against its time.
#: Time steps for each unit of ``step_coordinate``.
STEPS = 70
#: Nodes for each e-fold of the distance from the rise of θ, and from the cloud's edge.
PER_E_FOLD, PER_E_FOLD_AT_EDGE = 8, 7
#: Nodes over the rise of θ, and over its top, where the paper's Hopf regions end.
OVER_RISE, OVER_TOP = 150, 70
#: Where that rise and that top lie, and how steep they are, in half-widths of the widest cloud.
RISE, TOP, STEEPNESS = 1.3, 1.48, 12
#: Nodes over the distance that the fronts travel, and for each unit of x if the start is no
#: parabola. Below the last Lambda, the fronts from a curved start get four times as many.
OVER_FRONTS, PER_UNIT, SHARP_FRONTS = 40, 16, -30
#: The frame's clock stops this far from its ends, which leaves out as much of H.
MARGIN = 1e-6
#: In units of the fronts' travel, how far the mesh reaches from a parabolic start, whose response
#: may fall only as 1/x; and how far a flat start needs nodes, since its response is zero beyond.
PARABOLIC_REACH, FLAT_REACH = 1e5, 3.0
#: After so many bisections the mesh's maps are nearly linear, and so many secants reach rounding.
BISECTIONS, SECANTS = 16, 5


class CentralMesh(Mesh):
    """``start`` is the problem's own, or for a rough one the shape that the path gave it."""

    def __init__(self, Lambda: float, problem: Problem, start: Initial, refinement: float) -> None:
        self.is_half, self.age = problem.symmetric(Lambda), problem.age
        frame, is_flat = choose_frame(Lambda, self.age), problem.initial.age == math.inf
        layer = frame.layers[0] if self.age else MARGIN
        super().__init__(frame, layer, (MARGIN, 1 - MARGIN), refinement * STEPS)
        self._widest = self.times.X.max()
        self._edge = EDGE * self._widest
        # The fronts of Eq. (28) move at |Lambda|/8. This allows for twice that, and for diffusion.
        self._travel = 8 + self._edge + max(-Lambda, 0) / 4
        # From a curved start the fronts are kinks in h_x, which the split of Q does not take out.
        self._over_fronts = OVER_FRONTS * (4 if Lambda < SHARP_FRONTS and not is_flat else 1)
        if problem.is_parabolic:
            self.reach, self._per_unit = PARABOLIC_REACH * self._travel, 0.0
        else:
            self.reach = np.abs(problem.span(Lambda)).max() + 4 + self._travel
            self._per_unit = PER_UNIT * (1 + max(Lambda / SHARP_FRONTS, 0))

        last = float(self._nodes_within(np.array(self.reach)))
        nodes = np.linspace(0, last, math.ceil(refinement * last))
        if is_flat:
            nodes = nodes[nodes <= self._nodes_within(np.array(FLAT_REACH * self._travel))]
        z = self._label_at(self._nodes_within, nodes)
        z[0] = 0
        if not self.is_half:
            z, nodes = (np.append(-a[:0:-1], a) for a in (z, nodes))
        self.x, self.node_coordinates = self._position(z, self.times.X[:, None]), nodes
        self.log_Q_start = -start.height(self.x[0]) / 2 if start.age is None else np.zeros_like(z)

    def _node_at(self, offset: Array, width: Array) -> Array:
        # Mirror images are located once.
        points, point = np.unique(width + 1j * abs(offset), return_inverse=True)
        z = self._label_at(lambda z: self._position(z, points.real), points.imag)
        return self._nodes_within(z)[point] * (self.is_half or np.sign(offset))

    def _position(self, z: Array, width: Array) -> Array:
        """x = z s^(1 - θ(z))."""
        return z * np.exp(np.log(width / self._widest) * (1 - abs(self._theta(z))))

    def _theta(self, z: Array, middle: float = RISE) -> Array:
        """θ, continued as an odd function."""
        y = z / self._edge
        return (np.tanh(STEEPNESS * (y - middle)) + np.tanh(STEEPNESS * (y + middle))) / 2

    def _nodes_within(self, z: Array) -> Array:
        """The number of nodes between 0 and z, before refinement. It is the node coordinate."""

        def e_folds(centre: float, scale: float) -> Array:
            return np.arcsinh((z - centre) / scale) + np.arcsinh((z + centre) / scale)

        return (
            PER_E_FOLD * e_folds(RISE * self._edge, self._edge / 8) / 2
            + PER_E_FOLD_AT_EDGE * e_folds(*np.multiply(self._frame.feature, self._widest))
            + OVER_RISE * self._theta(z)
            + OVER_TOP * self._theta(z, middle=TOP)
            + self._over_fronts * z / np.hypot(z, self._travel)
            + self._per_unit * z
        )

    def _label_at(self, increasing: Callable[[Array], Array], values: Array) -> Array:
        """Solve ``increasing(z) = values`` for z = edge sinh(u), from 0 to the reach.

        The function is smooth, so secants finish in less than half the calls of ``arrays.invert``.
        """

        def miss_at(u: Array) -> Array:
            return increasing(self._edge * np.sinh(u)) - values

        low, width = np.zeros(values.shape), math.asinh(self.reach / self._edge)
        for _ in range(BISECTIONS):
            width /= 2
            low += width * (miss_at(low + width) < 0)
        old, new, old_miss = low + width, low, miss_at(low + width)
        for _ in range(SECANTS):
            miss = miss_at(new)
            step = miss * (new - old) / np.where(miss == old_miss, np.inf, miss - old_miss)
            old, new, old_miss = new, np.clip(new - step, low, low + width), miss
        return self._edge * np.sinh(new)
