"""What a known rho does to Q = exp(-h/2), from one march on one mesh.

ln Q is marched forward, as its departure d from a spreading Gaussian, or from a constant.

For Lambda < 0 the fronts are shocks in ln Q, of width 8/|Lambda|. They are not resolved but
assembled: Q = A + W, where A spreads freely and W takes up all the growth. Neither ln A nor ln W
has a shock.
"""

import numpy as np

from kpzsolve._history.fitted import FittedMesh
from kpzsolve._history.march import Stepper
from kpzsolve._history.mesh import Mesh
from kpzsolve._solver.method import Solution
from kpzsolve.arrays import Array

#: Below this Lambda the fronts are sharp enough to need the split.
FRONTS = -10.0
#: Below this |Lambda| the gain is linear in rho, and would drown in the rounding of a start's own
#: march. So it is marched for this |Lambda|, and scaled back.
LINEAR = 1e-7


class Gain:
    """ln of Q over the noise-free Q. Past the mesh it keeps its last values."""

    def __init__(self, Lambda: float, solution: Solution, mesh: Mesh | FittedMesh) -> None:
        self.mesh, x = mesh, mesh.x[0]
        rate = solution.density(mesh.x, mesh.t, mesh.tau) / -2
        start, log_share = mesh.departure(solution.start), None
        if Lambda < FRONTS:
            centre = 0 if mesh.half else np.average(x, weights=rate[0] * np.gradient(x))
            distance = Lambda / 8 * (x - centre)
            log_share = -np.logaddexp(distance, -distance)
        scale = min(abs(Lambda) / LINEAR, 1) if Lambda and start.any() else 1

        fine, coarse = (
            scale * _march(Stepper(mesh, n, mesh.age), rate[::n] / scale, start, log_share)
            for n in (1, 2)
        )
        richardson = (fine[:, ::2] - coarse) / 3
        fine[:, ::2] += richardson
        fine[:, 1::2] += (richardson[:, :-1] + richardson[:, 1:]) / 2
        self.finite = bool(np.isfinite(fine).all())
        self._parts = [mesh.interpolate(part) for part in fine]

    def __call__(self, x: Array, t: Array) -> Array:
        place = self.mesh.locate(x, t)
        return np.logaddexp.reduce([part(*place) for part in self._parts])


def _march(stepper: Stepper, rate: Array, start: Array, log_share: Array | None) -> Array:
    """ln of each part of Q over the noise-free Q. ``log_share`` is W's share at t = 0, if any."""
    # Taking the free march away also takes away what the mesh's far ends do to it.
    free = stepper.march(start) if start.any() else 0
    if log_share is None:
        return stepper.march(start, rate)[None] - free
    A = stepper.march(start + np.log1p(-np.exp(log_share)))
    return np.stack([A, stepper.march(start + log_share, rate, feed=A)]) - free
