"""The Riccati equation for h(0,1) on the line, in the frame that moves and shrinks with rho.

In the frame's y and s = ∫dt/X², the coefficients of ``riccati`` are

    K = -∂y² + trap y² + X² (rho - mu),        D = X q²/4,        source = Lambda² X p²,

and B = 2 Lambda p pᵀ at t = 1. V changes by a constant when q is scaled, so that ``KnownPart``
stays in B at all times. If it were stepped too, the path's small errors would feed this neutral
mode, which multiplies them by the square of the path's length in s.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.grid import Grid
from kpzsolve._prefactor.riccati import KnownPart, Stages, step_back
from kpzsolve._prefactor.stepping import Swept
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: Gauss nodes in each time step.
STAGES = 5


@dataclass(frozen=True)
class Riccati:
    background: FrameSolution
    grid: Grid
    #: Of each step's iteration, relative to B.
    tolerance: float

    def sweep(self) -> Swept:
        """F, and C at t = 0, by blocks and with its last row and column."""
        blocks, nodes, _ = self.grid.stiffness.shape
        edges = stepping.step_edges(self.background, self.grid.points, self.grid.point_weights)
        return stepping.sweep_back(self._steps, edges, np.zeros((blocks, nodes + 1, nodes + 1)))

    def _steps(self, edges: Array) -> list[stepping.Step]:
        background, grid, Lambda = self.background, self.grid, self.background.Lambda
        time = Time(background.frame, edges, STAGES)
        X, trap, ds = time.now.X[..., None], time.now.trap[..., None], time.weights / time.now.X**2
        path = background.at(time.clock.ravel(), np.append(grid.points, grid.y))
        q, p, mu = (field.reshape(*ds.shape, -1) for field in path)
        q, (p, p_at_nodes) = q[..., : grid.points.size], np.split(p, [grid.points.size], axis=-1)
        half_rho = Lambda * X * grid.smoothed(p * q) / 2
        mass = (q @ grid.point_weights)[..., None]
        D = X / 4 * grid.smoothed((q * size_of_B(p, mass)) ** 2) / size_of_B(p_at_nodes, mass) ** 2
        source = Lambda**2 * X * p_at_nodes**2
        missing = stepping.missing_modes(Lambda * X * p * q / 2, grid.cutoff) @ grid.point_weights
        potential, vectors = trap * grid.y**2 + 2 * half_rho - mu, grid.vector(p_at_nodes)
        return [
            partial(
                step_back,
                Stages(
                    time.rule,
                    ds[n],
                    grid.stiffness,
                    potential[n],
                    D[n],
                    source[n],
                    missing[n],
                    KnownPart(Lambda, vectors[n], half_rho[n]),
                ),
                self.tolerance,
            )
            for n in range(len(ds))
        ]


def size_of_B(p: Array, mass: Array) -> Array:
    """A smooth scale for B's rows, given ∫q dy.

    The ripples of a smoothed peak of q would be magnified where p is far greater, so q is smoothed
    only after it is multiplied by this.
    """
    return np.sqrt(p**2 + mass**-2)
