"""F and dH/dLambda on one grid, from the Riccati equation of the fluctuations.

Let V be the greatest Lambda H - S that can be reached from a state q at some time. Along the
optimal path its Hessian B = ∂²V/∂q² obeys, backward in s = ∫dt/X²,

    -B_s = -K B - B K + Lambda² X p² + B D B,        B = 2 Lambda p pᵀ at t = 1,
    K = -∂y² + trap y² + X² (rho - mu),              D = X q²/4,

and the noise, in Itô's sense, adds F = ½ ∫ tr(D B) ds. Here B has one more row and column, for the
derivatives by Lambda, in which K and D vanish. They start from -2p, and the corner ends as
dH/dLambda.

V changes by a constant when q is scaled, so B is a known part 2 Lambda p pᵀ plus a part C with
C q = 0. Only C is stepped. Otherwise the path's small errors would feed that neutral mode, which
multiplies them by the square of the path's length in s.

Each step is solved as in ``stepping``, in the eigenbasis of K - √D B √D at about its middle.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kpzsolve._prefactor import stepping
from kpzsolve._prefactor.grid import Grid
from kpzsolve._prefactor.stepping import Swept
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: Gauss nodes in each time step.
STAGES = 5


class Stages(NamedTuple):
    """The equation's coefficients at the stages of one step, and at the nodes."""

    ds: Array
    #: K + ∂y².
    potential: Array
    #: X² rho/2.
    half_rho: Array
    D: Array
    source: Array
    #: As a vector in each block.
    p: Array
    #: What the waves shorter than the grid's add to F, for each unit of s.
    missing: Array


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
        steps = zip(ds, potential, half_rho, D, source, vectors, missing, strict=True)
        return [partial(self._step, time, Stages(*step)) for step in steps]

    def _step(self, time: Time, step: Stages, later: Array) -> Swept | None:
        """One step back from ``later``. Arrays run over (stage, block, row, column)."""
        middle = (step.potential.max(0) + step.potential.min(0)) / 2
        Lambda, mid = self.background.Lambda, STAGES // 2
        root = np.sqrt(step.D[mid].clip(0))
        feedback = np.outer(root, root) * (known_part(Lambda, step.p[mid]) + later)[:, :-1, :-1]
        rates, vectors = np.linalg.eigh(self.grid.stiffness + np.diag(middle) - feedback)
        modes = np.zeros_like(later)
        modes[:, :-1, :-1], modes[:, -1, -1] = vectors, 1
        rates = np.append(rates, np.zeros((len(rates), 1)), axis=1)

        def rotated(diagonals: Array) -> Array:
            return modes[:, :-1].mT * diagonals[:, None, None] @ modes[:, :-1]

        C, half_D = modes.mT @ later @ modes, rotated(step.D / 2)
        known = known_part(Lambda, (step.p[..., None, :] @ vectors)[..., 0, :])
        half_D_known = half_D @ known
        # Half of the right-hand side is formed, and its transpose is added after the solve.
        constant = rotated(step.source / 2) + known @ (half_D_known - rotated(step.half_rho))
        constant += (time.late / step.ds / 2)[:, None, None, None] * C
        linear = 2 * half_D_known - rotated(step.potential - middle)
        linear[..., :-1, :-1] -= vectors.mT @ feedback @ vectors
        stages, change = stepping.StageEquations(time, step.ds, rates), partial(_change, known[0])
        found = stages.iterate((constant, linear, half_D), C, change, self.tolerance)
        if found is None:
            return None
        F = np.einsum("s,sbij,sbij->", step.ds, half_D, known + found) + step.ds @ step.missing
        return Swept(float(F), modes @ np.tensordot(time.early, found, 1) @ modes.mT)


def known_part(Lambda: float, p: Array) -> Array:
    """2 Lambda p pᵀ, with -2p as its last row and column."""
    B = np.zeros((*p.shape[:-1], p.shape[-1] + 1, p.shape[-1] + 1))
    B[..., :-1, :-1] = 2 * Lambda * p[..., :, None] * p[..., None, :]
    B[..., -1, :-1] = B[..., :-1, -1] = -2 * p
    return B


def size_of_B(p: Array, mass: Array) -> Array:
    """A smooth scale for B's rows, given ∫q dy.

    The ripples of a smoothed peak of q would be magnified where p is far greater, so q is smoothed
    only after it is multiplied by this.
    """
    return np.hypot(p, 1 / mass)


def _change(known: Array, new: Array, old: Array) -> float:
    """The relative change of B. Its last row does not vanish with Lambda, and is judged apart."""
    change, size = (
        np.array([abs(B[:, :-1, :-1]).max(), abs(B[:, -1]).max()]) for B in (new - old, new + known)
    )
    return float(np.max(change / np.maximum(size, 1e-300)))
