"""F and dH/dLambda on one grid, from the Riccati equation in the mass coordinate xi.

Put m = rho/Lambda and xi = ∫m dx. At fixed xi a small change u of the height is carried by no flow:

    u_t = -K u - ½ (m u_xi)² + noise,        K = -∂xi m² ∂xi,

and the noise has the variance m δ(xi - xi'). Let V be the greatest Lambda H - S that can be
reached from a height at some time, and B its Hessian. Backward in time, C = B + Lambda/2 obeys

    -C_t = -K C - C K + (C - Lambda/2) m (C - Lambda/2),        F = ½ ∫ tr(m C) dt,

where the Lambda/2 in F is Itô's drift. V is linear in a constant u, so on that function C is
Lambda/2 at all times, which adds S/(2 Lambda) to F. On all the others C starts from 0 at t = 1.

The constant's row and column are therefore free, and here they hold the derivatives by Lambda. With
P the projection that removes the constant, and J = diag(1, -Lambda/2, -Lambda/2, ...), the last
term becomes (P C + J)ᵀ m (P C + J), and the first entry of C ends as dH/dLambda.

The steps are those of ``stepping``.
"""

from functools import partial

import numpy as np

from kpzsolve._numerics.polynomials import quadrature
from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.mass_grid import MassGrid, MassProfile
from kpzsolve._prefactor.stepping import Swept
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: The iteration inverts a K whose m² lies this far from the least in the step toward the greatest.
#: Above one half it converges however much m varies, and nearer to one it is slower.
TOWARD_GREATEST = 0.6
#: Gauss points in each panel, for the estimate of ∫rho² that sets the steps' lengths.
POINTS = 4


class MassRiccati:
    """The equation about one background, with this many stages in each of its steps."""

    def __init__(self, background: FrameSolution, stages: int, tolerance: float) -> None:
        """``tolerance`` is that of each step's iteration, relative to C."""
        self.background, self._stages, self._tolerance = background, stages, tolerance
        #: The clock readings between the time steps, before any is halved.
        self.edges = stepping.step_edges(background, *quadrature(background.panels, POINTS))
        #: The background at the stages of each list of steps that has been asked for, by its edges.
        self._profiles: dict[bytes, MassProfile] = {}

    def on(self, grid: MassGrid) -> Array:
        """F and dH/dLambda."""
        size = grid.values.shape[1]
        last = np.zeros((size, size))
        F, C, _ = stepping.sweep_back(partial(self._steps, grid), self.edges, last)
        S, Lambda = self.background.S, self.background.Lambda
        return np.array([F + (S / (2 * Lambda) if Lambda else 0), C[0, 0]])

    def _steps(self, grid: MassGrid, edges: Array) -> list[stepping.Step]:
        time, key = Time(self.background.frame, edges, self._stages), edges.tobytes()
        if key not in self._profiles:
            self._profiles[key] = MassProfile(self.background, time.clock.ravel())
        m = self._profiles[key].at(grid.xi).reshape(*time.clock.shape, -1) / time.now.X[..., None]
        return [partial(self._step, time, grid, dt, m[n]) for n, dt in enumerate(time.weights)]

    def _step(self, time: Time, grid: MassGrid, dt: Array, m: Array, later: Array) -> Swept | None:
        """One step back from ``later``. Arrays run over (stage, row, column)."""
        # In the time s = ∫dt ∫m² dxi, K changes little from stage to stage.
        rate = m**2 @ grid.weights
        ds, noise, diffusion = dt * rate, m / rate[:, None], m**2 / rate[:, None]
        J = np.append(1, np.full(len(later) - 1, -self.background.Lambda / 2))

        typical = diffusion.min(0) + TOWARD_GREATEST * np.ptp(diffusion, axis=0)
        feedback = (grid.values.T * noise.mean(0)) @ grid.values[:, 1:] @ (later + np.diag(J))[1:]
        decay = (grid.slopes.T * typical) @ grid.slopes - (feedback + feedback.T) / 2
        rates, modes = np.zeros(len(later)), np.eye(len(later))
        rates[1:], modes[1:, 1:] = np.linalg.eigh(decay[1:, 1:])
        stages = stepping.StageEquations(time.rule, ds, rates)

        values, slopes = grid.values @ modes, grid.slopes @ modes
        half_m = np.array([_weighted_square(values, row / 2) for row in noise])
        K = np.array([_weighted_square(slopes, row) for row in diffusion])
        C = modes.T @ later @ modes
        # Half of the right-hand side is formed, and its transpose is added after the solve.
        constant = J[:, None] * half_m * J + (time.late / ds / 2)[:, None, None] * C
        half_m[:, 0] = 0
        linear = 2 * half_m * J - K + np.diag(rates)
        half_m[:, :, 0] = 0
        scale = np.outer(J, J) if J[-1] else 1.0

        def change(new: Array, old: Array) -> float:
            return float(abs((new - old) / scale).max() / abs(new / scale).max())

        found = stages.iterate((constant, linear, half_m), C, change, self._tolerance)
        if found is None:
            return None
        missing = stepping.missing_modes(self.background.Lambda * m / 2, grid.cutoff * m) / m
        F = np.einsum("s,sij,sij->", ds, half_m, found) + dt @ missing @ grid.weights
        return Swept(float(F), modes @ np.tensordot(time.early, found, 1) @ modes.T)


def _weighted_square(functions: Array, weights: Array) -> Array:
    """functionsᵀ diag(weights) functions, in the symmetric form that takes half the work."""
    weighted = functions * np.sqrt(weights)[:, None]
    return weighted.T @ weighted
