"""March d_t = d_xx + (drift + d_x) d_x + source through time, on the moving mesh.

Space takes five-point differences in the node's number, upwinded where the flow outruns diffusion
across a cell. Time takes a backward formula in the step's number, with Newton's method from an
extrapolated guess. x and t are differenced as d is, so a travelling front's wake is exact.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy.linalg import lapack

from kpzsolve.arrays import Array

#: Weights of the three past values, oldest first, and of the present one: the mean of the second-
#: and the third-order formula. The third-order one alone is unstable in a fast flow.
_PAST, _PRESENT = np.array([-1, 6, -15]) / 6, 10 / 6
_GUESS = np.array([1.0, -3.0, 3.0])
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BEND = np.array([-1, 16, -30, 16, -1]) / 12
#: Subtracted from the slope, this makes it the third-order one from the right.
_DAMPING = np.array([1, -4, 6, -4, 1]) / 12
_STENCILS = np.stack([_SLOPE, _BEND, -_DAMPING])
#: Newton's method stops once what its last step leaves out is below this.
SETTLED = 1e-3

#: Given the step's number and d, the source and its derivative with respect to d.
Source = Callable[[int, Array], tuple[Array, Array | None]]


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
        self._advance = (drift + _change(x) - self._diffusion * growth) / gap

    def march(self, start: Array, source: Source | None = None) -> Array:
        """d at every time and node."""
        system = _System(start.size, self._half)
        d = np.empty((self._dt.size + 2, start.size))
        d[:3] = start
        for n in range(1, self._dt.size):
            dt, diffusion, advance = self._dt[n], self._diffusion[n], self._advance[n]
            past = d[n - 1 : n + 2]
            guess = _GUESS @ past if n > 3 else past[-1]
            for remaining in reversed(range(self._iterations)):
                slope, bend, smoothing = system.differences(guess)
                flow = diffusion * slope
                speed = advance + 2 * flow
                square = speed * speed
                damping = abs(speed) * square / (square + 4 * diffusion * diffusion)
                shortfall = diffusion * bend + (advance + flow) * slope + damping * smoothing
                shortfall -= _PAST @ (past - guess)
                diagonal = _PRESENT
                if source:
                    push, sensitivity = source(n, guess)
                    shortfall += dt * push
                    if sensitivity is not None:
                        diagonal = _PRESENT - dt * sensitivity
                change = system.solve((speed, diffusion, damping), diagonal, shortfall)
                guess = guess + change
                if remaining and not _left_out(change, diffusion) > SETTLED:
                    break
            d[n + 2] = guess
        return d[2:]


class _System:
    """The stencils on one row of nodes, and the banded equations that they make."""

    def __init__(self, size: int, mirror: bool) -> None:
        self._mirror = mirror
        self._padded = np.zeros(size + 4)
        self._around = sliding_window_view(self._padded, size)
        bands = np.zeros((7, size + 4), order="F")
        self._bands, (down, across) = bands[:, 2:-2], bands.strides
        #: The same memory by (offset, node): the weight in a node's equation of its neighbour.
        self._weights = as_strided(bands[6:], (5, size), (across - down, across))
        self._flat = bands.reshape(-1, order="F")
        offset, node = np.meshgrid(np.arange(5), [0, 1, size - 2, size - 1], indexing="ij")
        self._ends = (6 + 6 * offset + 7 * node).ravel()
        units = np.eye(self._ends.size).reshape(5, 4, -1)
        _fold(units, mirror)
        _fold(units[::-1, ::-1], mirror=False)
        self._folding = units.reshape(self._ends.size, -1)

    def differences(self, d: Array) -> Array:
        """Each of ``_STENCILS`` at each node."""
        padded = self._padded
        padded[2:-2] = d
        padded[:2] = d[2:0:-1] if self._mirror else 2 * d[0] - d[2:0:-1]
        padded[-2:] = 2 * d[-1] - d[-2:-4:-1]
        return _STENCILS @ (self._around - d)

    def solve(self, factors: tuple[Array, ...], diagonal: Array | float, known: Array) -> Array:
        """The d for which ``diagonal`` d, less ``factors`` times its differences, is ``known``."""
        weights = _STENCILS.T @ np.array(factors)
        weights[2] -= diagonal
        self._weights[:] = weights
        self._flat[self._ends] = self._folding @ self._flat[self._ends]
        return lapack.dgbsv(2, 2, self._bands, -known, overwrite_ab=True, overwrite_b=True)[2]


def _left_out(change: Array, diffusion: Array) -> float:
    """What the square of a Newton step's slope would add to d, once diffusion has spread it."""
    return float((np.minimum(diffusion[1:], 1) * np.diff(change) ** 2).max())


def _change(values: Array) -> Array:
    """The backward formula along the first axis. Before the start, nothing moved."""
    steps = np.diff(values, axis=0, prepend=values[:1])
    weights = -np.cumsum(_PAST)
    change = weights[2] * steps
    change[1:] += weights[1] * steps[:-1]
    change[2:] += weights[0] * steps[:-2]
    return change


def _fold(weights: Array, mirror: bool) -> None:
    """Move the weights, (offset, node), on the two nodes before the first to their images."""
    for node, offset in ((0, 0), (0, 1), (1, 0)):
        weight, weights[offset, node] = weights[offset, node].copy(), 0
        weights[4 - offset - 2 * node, node] += weight if mirror else -weight
        if not mirror:
            weights[2 - node, node] += 2 * weight
