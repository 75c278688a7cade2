"""What a known rho adds to the height, from one march forward in time on one mesh.

With Q = exp(-h/2), the paper's Eq. (3) is Q_t = Q_xx - rho Q/2. The unknown is d, which is ln Q
less the logarithm of a Gaussian that spreads freely from exp(-x²/(4 age)). It obeys

    d_t = d_xx + (d_x - x/(t + age)) d_x - rho/2.

For Lambda < 0 the fronts of Eq. (28) are shocks in ln Q, of width 8/|Lambda|. No mesh need resolve
them, because Q is split as A + W, with A_t = A_xx and W_t = W_xx - rho (A + W)/2. Neither ln A nor
ln W has a shock. At t = 0, W is the share ½ sech(Lambda x/8) of Q, with x from the centre of rho.
"""

import numpy as np

from kpzsolve._history import kernel
from kpzsolve._history.mesh import Mesh
from kpzsolve._history.surface import Surface
from kpzsolve._solver.solution import Solution
from kpzsolve.arrays import Array

#: Below this Lambda the fronts are sharp enough to need the split, which takes one more march.
SPLIT_BELOW = -10.0
#: Below this |Lambda| the response is linear in rho, and smaller than the rounding of a start's
#: own march. So it is marched for this |Lambda|, and scaled back.
LINEAR = 1e-7


class Response:
    """h(x,t) less its value without noise. Past the mesh it keeps its last values."""

    def __init__(self, Lambda: float, solution: Solution, mesh: Mesh) -> None:
        self.mesh, x, nodes, log_share = mesh, mesh.x[0], mesh.node_coordinates, None
        source = solution.density(mesh.x, mesh.times.t, mesh.times.tau) / -2
        if Lambda < SPLIT_BELOW:
            centre = 0 if mesh.is_half else np.average(x, weights=source[0] * np.gradient(x))
            distance = Lambda / 8 * (x - centre)
            log_share = -np.logaddexp(distance, -distance)
        scale = min(abs(Lambda) / LINEAR, 1) if Lambda and mesh.log_Q_start.any() else 1

        fine, coarse = (scale * _log_parts(mesh, n, source[::n] / scale, log_share) for n in (1, 2))
        # Richardson's extrapolation takes out the error of second order in the time step.
        correction = (fine[:, ::2] - coarse) / 3
        fine[:, ::2] += correction
        fine[:, 1::2] += (correction[:, :-1] + correction[:, 1:]) / 2
        self.is_finite = bool(np.isfinite(fine).all())
        if mesh.is_half:  # The mirror images of four nodes carry the spline through x = 0.
            nodes, fine = np.append(-nodes[4:0:-1], nodes), np.dstack([fine[..., 4:0:-1], fine])
        self._parts = [Surface(mesh.steps, nodes, part) for part in fine]

    def __call__(self, x: Array, t: Array) -> Array:
        place = self.mesh.locate(x, t)
        return -2 * np.logaddexp.reduce([part(*place) for part in self._parts])


def _log_parts(mesh: Mesh, stride: int, source: Array, log_share: Array | None) -> Array:
    """ln of Q, or of A and W, over the noise-free Q, at every ``stride``th time of the mesh.

    ``source`` is -rho/2 at those times. ``log_share`` is ln(W/Q) at t = 0, if Q is split.
    """
    x, t, tau = mesh.x[::stride], mesh.times.t[::stride], mesh.times.tau[::stride]
    dt = np.where(t < 0.5, _backward_difference(t), -_backward_difference(tau))
    steps = np.column_stack([dt, dt / (t + mesh.age)])
    x = np.pad(np.vstack([x[0], x[0], x]), [(0, 0), (2, 2)], "reflect", reflect_type="odd")
    start, no_source = mesh.log_Q_start, np.zeros(source.shape)

    def march(start: Array, source: Array = no_source, log_A: Array = no_source[:0]) -> Array:
        d, rows = np.zeros(x.shape), np.zeros((start.size + 2, 6))
        d[:3, 2:-2] = start
        source, log_A = map(np.ascontiguousarray, (source, log_A))
        kernel.advance(d, x, steps, source, log_A, rows, mesh.is_half, mesh.newton_steps)
        return d[2:, 2:-2]

    # Subtracting the noise-free march also cancels what the mesh's far ends do to the start.
    free = march(start) if start.any() else 0
    if log_share is None:
        return march(start, source)[None] - free
    log_A = march(start + np.log1p(-np.exp(log_share)))
    return np.stack([log_A, march(start + log_share, source, log_A)]) - free


def _backward_difference(values: Array) -> Array:
    """The change for each step, by the kernel's formula. Before the first, nothing changes."""
    steps = np.diff(values, prepend=values[0])
    return np.convolve(steps, -np.cumsum(kernel.PAST)[::-1])[: values.size]
