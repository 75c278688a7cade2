"""The height on the whole line: the noise-free height, plus the response to a known rho.

H and S depend only on where rho lives, so the solvers look no further. The Hopf regions and the
travelling fronts lie outside it. Here ln Q = -h/2 is marched forward, as its departure d from a
spreading Gaussian, or from a constant if the start is not one.

For Lambda < 0 the fronts are shocks in ln Q, of width 8/|Lambda|. They are not resolved but
assembled: Q = A + W, where A spreads freely and W takes up all the growth. Neither ln A nor ln W
has a shock.
"""

import math

import numpy as np

from kpzsolve._errors import ConvergenceError
from kpzsolve._history.march import Stepper
from kpzsolve._history.mesh import Mesh
from kpzsolve._initial import Initial
from kpzsolve._method import Solution
from kpzsolve.arrays import Array

#: Below this Lambda the fronts are sharp enough to need the split.
FRONTS = -10.0


class History:
    """h(x, t) of one solution."""

    def __init__(
        self, Lambda: float, initial: Initial, solution: Solution, refinement: float = 1
    ) -> None:
        self._start = solution.start
        self._mesh = mesh = Mesh(Lambda, initial, refinement)
        rho = solution.density(mesh.x, mesh.t, mesh.tau)
        x = mesh.x[0]
        age = math.inf if initial.age is None else initial.age
        start = -self._start.height(x) / 2 if initial.age is None else np.zeros_like(x)
        log_share = None
        if Lambda < FRONTS:
            centre = 0 if mesh.half else np.average(x, weights=rho[0] * np.gradient(x))
            distance = Lambda / 8 * (x - centre)
            log_share = -np.logaddexp(distance, -distance)

        with np.errstate(all="ignore"):
            fine, coarse = (
                _march(Stepper(mesh, stride, age), rho[::stride], start, log_share)
                for stride in (1, 2)
            )
        if not np.isfinite(fine).all() or not np.isfinite(coarse).all():
            raise ConvergenceError(f"the history at Lambda = {Lambda:g} did not converge")
        richardson = (fine[:, ::2] - coarse) / 3
        fine[:, ::2] += richardson
        fine[:, 1::2] += (richardson[:, :-1] + richardson[:, 1:]) / 2
        self._parts = [mesh.interpolate(part) for part in fine]

    def height(self, x: Array, t: Array) -> Array:
        place = self._mesh.locate(x, t)
        log_gain = np.logaddexp.reduce([part.ev(*place) for part in self._parts])
        felt = (t > 0) & (abs(x) <= self._mesh.reach)
        return self._start.noise_free(x, t) - 2 * np.where(felt, log_gain, 0)


def _march(stepper: Stepper, rho: Array, start: Array, log_share: Array | None) -> Array:
    """ln of each part of Q over the noise-free Q. ``log_share`` is W's share at t = 0, if any."""

    def spread(start: Array) -> Array:
        return stepper.march(start, lambda n, d: (0, 0))

    # Taking the free march away also takes away what the mesh's far ends do to it.
    free = spread(start) if start.any() else 0
    if log_share is None:
        return stepper.march(start, lambda n, d: (-rho[n] / 2, 0))[None] - free
    A = spread(start + np.log1p(-np.exp(log_share)))

    def growth(n: int, W: Array) -> tuple[Array, Array]:
        fed = -rho[n] / 2 * np.exp(np.minimum(A[n] - W, 30))
        return fed - rho[n] / 2, -fed

    return np.stack([A, stepper.march(start + log_share, growth)]) - free
