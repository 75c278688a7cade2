"""What the two meshes of a history share: their times, and how a point is located on them.

The times follow the clock r of one of the solver's frames, which runs from 0 at t = 0 to 1 at
t = 1. They are equally spaced in ``step_coordinate(r)``.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from kpzsolve._solver.frame import Frame, clock_at
from kpzsolve.arrays import Array, invert


class Mesh(ABC):
    """Nodes that move with time. Their axis is the straight line from (centre, 0) to (0, 1)."""

    #: The nodes' places, with a row for each time and a column for each node.
    x: Array
    #: For each node, the coordinate in which the nodes are equally spaced.
    node_coordinates: Array
    #: ln Q(x,0) at the nodes, less that of the Gaussian exp(-x²/(4 age)).
    log_Q_start: Array
    #: The mesh gives the height up to this distance from its axis.
    reach: float
    #: Where the axis begins, and the age of that Gaussian, which by default is a constant.
    centre, age = 0.0, math.inf
    #: Whether the path is even and the nodes cover only x ≥ 0; the most Newton steps at each time.
    is_half, newton_steps = False, 1

    def __init__(self, frame: Frame, layer: float, ends: tuple[float, float], steps: float) -> None:
        """The clock runs between the ``ends``, with ``steps`` for each unit of the coordinate."""
        self._frame, self._layer, self._ends = frame, layer, ends
        first, last = step_coordinate(np.array(ends), layer)
        #: The number of steps is even, so that every second time makes a coarser mesh.
        self.steps = np.linspace(first, last, 1 + 2 * math.ceil(steps * (last - first) / 2))
        clock = invert(lambda r: step_coordinate(r, layer), self.steps, 0, 1)
        #: The frame at each step: the time t, tau = 1 - t, and the width X.
        self.times = frame.at(clock, 1 - clock)

    def locate(self, x: Array, t: Array) -> tuple[Array, Array]:
        """The step coordinate and the node coordinate of each point."""
        times, time = np.unique(t, return_inverse=True)
        clock = np.clip(clock_at(self._frame, times, 1 - times)[0], *self._ends)
        node = self._node_at(self.offset(x, t), self._frame.at(clock, 1 - clock).X[time])
        return step_coordinate(clock, self._layer)[time], node

    def offset(self, x: Array, t: Array) -> Array:
        """x, measured from the axis."""
        return x - self.centre * (1 - t)

    @abstractmethod
    def _node_at(self, offset: Array, width: Array) -> Array:
        """The node coordinate at this offset from the axis, when the frame has this width."""


def step_coordinate(r: Array, layer: float) -> Array:
    """r + ln(1 - ln(1 - r)) - ln(1 - ln((r + layer)/(1 + layer))), for the clock r.

    Equal steps in it crowd toward both ends of the clock, though each e-fold of the distance from
    an end gets fewer than the last. At r = 0 the crowding stops within a distance ``layer``.
    """
    return r + np.log1p(-np.log(1 - r)) - np.log1p(-np.log((r + layer) / (1 + layer)))
