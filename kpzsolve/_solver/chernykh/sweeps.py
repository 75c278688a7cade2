"""One sweep of Q forward and its adjoint back: the height that a given rho makes, and its gradient.

Q_t = Q_xx - rho Q/2, with rho constant over each step. A step is the L-stable, second-order
SDIRK2. With V the volumes, K the stiffness and T = (V + γ dt (K + V rho/2))⁻¹ V, it is

    Q ← (a T² + (1 - a) T) Q,      γ = 1 - 1/√2,   a = (1 - γ)/γ.

T is self-adjoint, so the sweep back repeats the same steps, and the gradient is exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from kpzsolve._solver.chernykh.grid import Grid
from kpzsolve.arrays import Array

_GAMMA = 1 - 1 / math.sqrt(2)
_A = (1 - _GAMMA) / _GAMMA


@dataclass(frozen=True)
class Response:
    """h(0,1), and its derivatives by the noise and by the start."""

    H: float
    to_noise: Array  # δH/δrho(x,t), so that the optimal rho is Lambda times this
    to_start: Array  # ∂H/∂h(x,0) at each node; sums to 1
    #: Q after each step's two stages, and the adjoint that meets it there: (stage, step, node).
    Q: Array
    P: Array

    def delta_H_over(self, free: "Response", grid: Grid, rho: Array, roughness: Array) -> float:
        """H less that of ``free``, which has no noise, without the cancellation.

        T(rho) - T(0) = -T(0) (γ dt rho/2) T(rho), so the change in Q(0,1) is a sum over the steps.
        ``roughness`` is what this path adds to h(x,0).
        """
        absorbed = _GAMMA * grid.dt @ ((self.Q * free.P).sum(axis=0) * rho) @ grid.volumes / 2
        return -2 * math.log1p(free.to_start @ np.expm1(-roughness / 2) - absorbed)


def sweep(grid: Grid, rho: Array, start: Array, growth: float = 0.0) -> Response | None:
    """Evolve Q from ``start``, taking out exp(growth t). None if the steps are too long for rho."""
    step = _GAMMA * grid.dt[:, None]
    conductance = grid.lengths / grid.gaps**2
    leaving = np.append(conductance, 0) + np.append(0, conductance)
    diagonal = grid.volumes * (1 + step * (rho / 2 + growth)) + step * leaving
    beside = -step * np.append(conductance, 0)
    # The steps' matrices, end to end, are one tridiagonal matrix.
    _, _, failed = lapack.dpttrf(
        diagonal.ravel(), beside.ravel()[:-1], overwrite_d=True, overwrite_e=True
    )
    if failed:
        return None

    def relax(n: int, field: Array) -> Array:
        return lapack.dpttrs(diagonal[n], beside[n, :-1], grid.volumes * field, overwrite_b=True)[0]

    steps = range(grid.dt.size)
    forward, backward = np.empty((2, 2, *rho.shape))
    middle, end = forward
    Q = start
    for n in steps:
        middle[n] = stage = _A * relax(n, Q)
        end[n] = Q = relax(n, stage + (1 - _A) * Q)
    arrival = float(Q[grid.origin])
    if not 0 < arrival < math.inf:
        return None

    P = np.zeros_like(Q)
    P[grid.origin] = 1 / (grid.volumes[grid.origin] * arrival)
    for n in reversed(steps):
        backward[1, n] = once = relax(n, P)
        backward[0, n] = twice = relax(n, once)
        P = _A * twice + (1 - _A) * once
    H = -2 * (math.log(arrival) + growth)
    to_noise = _GAMMA * np.einsum("snx,snx->nx", forward, backward)
    return Response(H, to_noise, grid.volumes * P * start, forward, backward)
