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
    """The equation on one mesh. Past the far ends, d goes on as a straight line."""

    def __init__(self, mesh: Nodes, stride: int, age: float) -> None:
        """Take every ``stride``th time. The drift is that of a Gaussian of this age."""
        x, t, tau = mesh.x[::stride], mesh.t[::stride], mesh.tau[::stride]
        self._half, self._iterations = mesh.half, mesh.iterations
        dt = np.where(t < 0.5, _change(t), -_change(tau))
        self._steps = np.column_stack([dt, dt / (t + age)])
        self._x = np.pad(
            np.vstack([x[0], x[0], x]), [(0, 0), (2, 2)], "reflect", reflect_type="odd"
        )

    def march(self, start: Array, rate: Array | None = None, feed: Array | None = None) -> Array:
        """d at every time and node. The source is ``rate``, times 1 + exp(feed - d) if given."""
        d, rows = np.zeros(self._x.shape), np.zeros((start.size + 2, 6))
        d[:3, 2:-2] = start
        rate = np.zeros((len(self._steps), start.size)) if rate is None else rate
        rate, feed = map(np.ascontiguousarray, (rate, rate[:0] if feed is None else feed))
        kernel.advance(d, self._x, self._steps, rate, feed, rows, self._half, self._iterations)
        return d[2:, 2:-2]


def _change(values: Array) -> Array:
    """The backward formula. Before the start, nothing moved."""
    steps = np.diff(values, prepend=values[0])
    return np.convolve(steps, -np.cumsum(kernel.PAST)[::-1])[: values.size]
