"""March d_t = d_xx + (drift + d_x) d_x + source through time, on the moving mesh.

Space takes five-point differences in the node's number, upwinded where the flow outruns diffusion
across a cell. Time takes a backward formula in the step's number, with one Newton step from an
extrapolated guess. x and t are differenced as d is, so a travelling front's wake is exact.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from kpzsolve._history.mesh import Mesh
from kpzsolve.arrays import Array

#: Weights of the present and the three past values: the mean of the second- and the third-order
#: formula. The third-order one alone is unstable in a fast flow.
_BACKWARD = np.array([10, -15, 6, -1]) / 6
_GUESS = np.array([3.0, -3.0, 1.0])
_SLOPE = np.array([1, -8, 0, 8, -1]) / 12
_BEND = np.array([-1, 16, -30, 16, -1]) / 12
#: Subtracted from the slope, this makes it the third-order one from the right.
_DAMPING = np.array([1, -4, 6, -4, 1]) / 12
_STENCILS = np.stack([_SLOPE, _BEND, _DAMPING])

#: Given the step's number and d, the source and its derivative with respect to d.
Source = Callable[[int, Array], tuple[Array | float, Array | float]]


class Stepper:
    """The equation's coefficients on one mesh. Past the far ends, d goes on as a straight line."""

    def __init__(self, mesh: Mesh, stride: int, age: float) -> None:
        """Take every ``stride``th time. The drift is that of a Gaussian of this age."""
        x, t, tau = mesh.x[::stride], mesh.t[::stride], mesh.tau[::stride]
        drift = -x / (t[:, None] + age)
        self._half = mesh.half
        self._dt = np.where(t < 0.5, _change(t), -_change(tau))
        padded = np.pad(x, ((0, 0), (2, 2)), "reflect", reflect_type="odd")
        windows = sliding_window_view(padded, 5, axis=1)
        gap, growth = windows @ _SLOPE, windows @ _BEND
        self._diffusion = self._dt[:, None] / gap**2
        self._advance = (self._dt[:, None] * drift + _change(x)) / gap
        self._advance -= self._diffusion * growth / gap

    def march(self, start: Array, source: Source) -> Array:
        """d at every time and node."""
        size = start.size
        d = np.empty((self._dt.size + 2, size))
        d[:3] = start
        padded = np.zeros(size + 4)
        around = sliding_window_view(padded, size)
        bands = np.zeros((7, size + 4), order="F")
        for n in range(1, self._dt.size):
            dt, diffusion, advance = self._dt[n], self._diffusion[n], self._advance[n]
            past = d[n - 1 : n + 2][::-1]
            padded[2:-2] = guess = _GUESS @ past if n > 3 else past[0]
            padded[:2] = guess[2:0:-1] if self._half else 2 * guess[0] - guess[2:0:-1]
            padded[-2:] = 2 * guess[-1] - guess[-2:-4:-1]
            slope, bend, roughness = _STENCILS @ (around - guess)

            speed = advance + 2 * diffusion * slope
            damping = abs(speed) * speed**2 / (speed**2 + 4 * diffusion**2)
            push, sensitivity = source(n, guess)
            rate = diffusion * (bend + slope**2) + advance * slope - damping * roughness + dt * push

            jacobian = _STENCILS.T @ np.array([-speed, -diffusion, damping])
            jacobian[2] += _BACKWARD[0] - dt * sensitivity
            _fold(jacobian, mirror=self._half)
            _fold(jacobian[::-1, ::-1], mirror=False)
            for k in range(5):
                bands[6 - k, k : k + size] = jacobian[k]
            shortfall = rate - _BACKWARD[1:] @ (past - guess)
            d[n + 2] = guess + lapack.dgbsv(2, 2, bands[:, 2:-2], shortfall)[2]
        return d[2:]


def _change(values: Array) -> Array:
    """The backward formula along the first axis. Before the start, nothing moved."""
    padded = np.concatenate([values[:1]] * 3 + [values])
    return (sliding_window_view(padded, 4, axis=0) - values[..., None]) @ _BACKWARD[::-1]


def _fold(weights: Array, mirror: bool) -> None:
    """Move the weights, (offset, node), on the two nodes before the first to their images."""
    for node, offset in ((0, 0), (0, 1), (1, 0)):
        weight, weights[offset, node] = weights[offset, node], 0
        weights[4 - offset - 2 * node, node] += weight if mirror else -weight
        if not mirror:
            weights[2 - node, node] += 2 * weight
