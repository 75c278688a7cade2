"""March d_t = d_xx + (drift + d_x) d_x + source through time, on the moving mesh.

Space takes five-point differences in the node's number, upwinded where the flow outruns diffusion
across a cell. Time takes a backward formula in the step's number, with Newton's method from an
extrapolated guess. x and t are differenced as d is, so a travelling front's wake is exact.
"""

from typing import Protocol

import numpy as np

from kpzsolve._history import kernel
from kpzsolve.arrays import Array


class Nodes(Protocol):
    """Nodes ``x`` (time, node), at the times ``t`` = 1 - ``tau``."""

    x: Array
    t: Array
    tau: Array
    #: Whether the first node is a mirror.
    half: bool
    #: The most Newton steps in one time step.
    iterations: int


class Stepper:
    """The equation's coefficients on one mesh. Past the far ends, d goes on as a straight line."""

    def __init__(self, mesh: Nodes, stride: int, age: float) -> None:
        """Take every ``stride``th time. The drift is that of a Gaussian of this age."""
        x, t, tau = mesh.x[::stride], mesh.t[::stride], mesh.tau[::stride]
        self._half, self._iterations = mesh.half, mesh.iterations
        self._dt = dt = np.where(t < 0.5, _change(t), -_change(tau))
        cells = np.diff(x)
        cells = np.hstack([cells[:, 1::-1], cells, cells[:, :-3:-1]])
        far_left, left, right, far_right = (cells[:, k : k + x.shape[1]] for k in range(4))
        gap = (7 * (left + right) - far_left - far_right) / 12
        growth = (15 * (right - left) + far_left - far_right) / 12
        self._diffusion = dt[:, None] / gap**2
        drift = -(dt / (t + age))[:, None] * x
        self._drift = (drift + _change(x) - self._diffusion * growth) / gap

    def march(self, start: Array, rate: Array | None = None, feed: Array | None = None) -> Array:
        """d at every time and node. The source is ``rate``, times 1 + exp(feed - d) if given."""
        steps, size = self._diffusion.shape
        d = np.zeros((steps + 2, size + 4))
        d[:3, 2:-2] = start
        growth = np.zeros((steps, size)) if rate is None else self._dt[:, None] * rate
        tables = self._diffusion, self._drift, growth, growth[:0] if feed is None else feed
        room = np.zeros((size + 2, 6)), np.zeros(size + 4)
        kernel.advance(d, *map(np.ascontiguousarray, tables), *room, self._half, self._iterations)
        return d[2:, 2:-2]


def _change(values: Array) -> Array:
    """The backward formula along the first axis. Before the start, nothing moved."""
    steps = np.diff(values, axis=0, prepend=values[:1])
    weights = -np.cumsum(kernel.PAST)
    change = weights[2] * steps
    change[1:] += weights[1] * steps[:-1]
    change[2:] += weights[0] * steps[:-2]
    return change
