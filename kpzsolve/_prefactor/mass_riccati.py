"""F and dH/dLambda on one grid, from the Riccati equation in the mass coordinate xi.

Put m = rho/Lambda and xi = ∫m dx. At fixed xi a small change u of the height is carried by no flow:

    u_t = -K u - ½ (m u_xi)² + noise,        K = -∂xi m² ∂xi,

and the noise has the variance m δ(xi - xi'). Let V be the greatest Lambda H - S that can be had
from a height at some time, and B its Hessian. Then C = B + Lambda/2 obeys, backward in time,

    -C_t = -K C - C K + (C - Lambda/2) m (C - Lambda/2),        F = ½ ∫ tr(m C) dt,

where the Lambda/2 in F is Itô's drift. V is linear in a constant u, so on that function C is
Lambda/2 at all times, which adds S/(2 Lambda) to F. On all the others C starts from 0 at t = 1.

The constant's row and column are therefore free, and here they hold the derivatives by Lambda. With
P the projection that removes the constant, and J = diag(1, -Lambda/2, -Lambda/2, ...), the last
term becomes (P C + J)ᵀ m (P C + J), and the first entry of C ends as dH/dLambda.

The steps are discontinuous Galerkin ones, and are solved by iteration as in ``riccati``.
"""

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import Time
from kpzsolve._prefactor.mass_grid import MassGrid, MassProfile
from kpzsolve._prefactor.riccati import (
    DIVERGED,
    MOST_HALVINGS,
    MOST_ITERATIONS,
    Resolvent,
    Swept,
    missing_modes,
    step_edges,
)
from kpzsolve._solver.background import Background, quadrature
from kpzsolve.arrays import Array

#: The iteration inverts a K whose m² lies this far from the least in the step toward the greatest.
#: Above one half it converges however much m varies, and nearer to one it is slower.
TOWARD_GREATEST = 0.6
#: Gauss points in each panel, for the estimate of ∫rho² that sets the steps' lengths.
LOAD_POINTS = 4


class MassRiccati:
    """The equation about one background, with this many stages in each of its steps."""

    def __init__(self, background: Background, stages: int, tolerance: float) -> None:
        """``tolerance`` is that of each step's iteration, relative to C."""
        self.background, self._stages, self._tolerance = background, stages, tolerance
        y, dy = (part.ravel() for part in quadrature(background.panels, LOAD_POINTS))
        self._steps = self._sampled(step_edges(background, y, dy))
        #: The number of time steps, before any is halved.
        self.steps = self._steps[0].edges.size - 1

    def on(self, grid: MassGrid) -> Array:
        """F and dH/dLambda."""
        size = grid.values.shape[1]
        F, C = self._across(*self._steps, grid, np.zeros((size, size)), MOST_HALVINGS)
        S, Lambda = self.background.S, self.background.Lambda
        return np.array([F + (S / (2 * Lambda) if Lambda else 0), C[0, 0]])

    def _sampled(self, edges: Array) -> tuple[Time, MassProfile]:
        time = Time(self.background.frame, edges, self._stages)
        return time, MassProfile(self.background, time.clock.ravel())

    def _across(
        self, time: Time, profile: MassProfile, grid: MassGrid, C: Array, halvings: int
    ) -> Swept:
        m = profile.at(grid.xi).reshape(*time.clock.shape, -1) / time.now.X[..., None]
        missing = missing_modes(self.background.Lambda * m / 2, grid.cutoff * m) / m @ grid.weights
        F = 0.0
        for n in reversed(range(len(m))):
            if swept := self._step(time, grid, C, time.weights[n], m[n]):
                F += time.weights[n] @ missing[n]
            elif halvings:
                halves = self._sampled(np.linspace(time.edges[n], time.edges[n + 1], 3))
                swept = self._across(*halves, grid, C, halvings - 1)
            else:
                raise ConvergenceError("the time steps of the Riccati equation did not converge")
            F, C = F + swept.F, swept.C
        return Swept(float(F), C)

    def _step(self, time: Time, grid: MassGrid, later: Array, dt: Array, m: Array) -> Swept | None:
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
        solve = Resolvent(time.advance.T / ds[:, None], rates[:, None] + rates)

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
        last = C / scale
        for _ in range(MOST_ITERATIONS):
            half = solve(constant + C @ (half_m @ C + linear))
            C = half + half.mT
            earliest = C[0] / scale
            change, last = abs(earliest - last).max() / abs(earliest).max(), earliest
            if not change < DIVERGED:
                break
            if change < self._tolerance:
                F = np.einsum("s,sij,sij->", ds, half_m, C)
                return Swept(float(F), modes @ np.tensordot(time.early, C, 1) @ modes.T)
        return None


def _weighted_square(functions: Array, weights: Array) -> Array:
    """functionsᵀ diag(weights) functions, in the symmetric form that takes half the work."""
    weighted = functions * np.sqrt(weights)[:, None]
    return weighted.T @ weighted
