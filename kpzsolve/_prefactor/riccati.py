"""F and dH/dLambda on one grid, from the Riccati equation of the fluctuations.

Let V be the greatest Lambda H - S that can be had from a state q at some time. Along the optimal
path its Hessian B = ∂²V/∂q² obeys, backward in s = ∫dt/X²,

    -B_s = -K B - B K + Lambda² X p² + B D B,        B = 2 Lambda p pᵀ at t = 1,
    K = -∂y² + trap y² + X² (rho - mu),              D = X q²/4,

and the noise, in Itô's sense, adds F = ½ ∫ tr(D B) ds. Here B has one more row and column, for the
derivatives by Lambda, in which K and D vanish. They start from -2p, and the corner ends as
dH/dLambda.

V changes by a constant when q is scaled, so B is a known part 2 Lambda p pᵀ plus a part C with
C q = 0. Only C is stepped. Otherwise the path's small errors would feed that neutral mode, which
multiplies them by the square of the path's length in s.

The steps are the solvers' own discontinuous Galerkin ones, which hold the stiff modes to their
slow values at every stage. Each is solved by iteration in the eigenbasis of K - √D B √D, as
that is at about the step's middle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import Time
from kpzsolve._prefactor.grid import Grid
from kpzsolve._solver.background import Background
from kpzsolve.arrays import Array

#: A step may hold this much of ∫X² |rho| ds, for a cloud and for a soliton. Longer steps take
#: more iterations.
CLOUD_LOAD, SOLITON_LOAD = 6.0, 5.0
#: A step that needs more iterations than this is halved, at most so many times.
MOST_ITERATIONS, MOST_HALVINGS = 40, 6
#: An iteration whose relative change reaches this is given up at once.
DIVERGED = 10.0
STAGES = 5


class Swept(NamedTuple):
    F: float
    #: At the earlier end, by blocks, with its last row and column.
    C: Array


class Stages(NamedTuple):
    """The equation's coefficients at the stages of one step, and at the nodes."""

    ds: Array
    #: K + ∂y².
    potential: Array
    #: X² rho/2.
    V: Array
    D: Array
    source: Array
    #: As a vector in each block.
    p: Array


@dataclass(frozen=True)
class Riccati:
    background: Background
    grid: Grid
    #: Of each step's iteration, relative to B.
    tolerance: float

    def sweep(self) -> Swept:
        blocks, nodes, _ = self.grid.stiffness.shape
        edges = step_edges(self.background, self.grid.points, self.grid.point_weights)
        return self._across(edges, np.zeros((blocks, nodes + 1, nodes + 1)), MOST_HALVINGS)

    def _across(self, edges: Array, C: Array, halvings: int) -> Swept:
        background, grid, Lambda = self.background, self.grid, self.background.Lambda
        time = Time(background.frame, edges, STAGES)
        X, trap, ds = time.now.X[..., None], time.now.trap[..., None], time.weights / time.now.X**2
        fields = background.at(time.clock.ravel(), np.append(grid.points, grid.y))
        q, p, mu = (field.reshape(*ds.shape, -1) for field in fields)
        q, (p, p_at_nodes) = q[..., : grid.points.size], np.split(p, [grid.points.size], axis=-1)
        V = Lambda * X * grid.smoothed(p * q) / 2
        mass = (q @ grid.point_weights)[..., None]
        D = X / 4 * grid.smoothed((q * size_of_B(p, mass)) ** 2) / size_of_B(p_at_nodes, mass) ** 2
        source = Lambda**2 * X * p_at_nodes**2
        steps = Stages(ds, trap * grid.y**2 + 2 * V - mu, V, D, source, grid.vector(p_at_nodes))
        missing = missing_modes(Lambda * X * p * q / 2, grid.cutoff) @ grid.point_weights

        F = 0.0
        for n in reversed(range(len(ds))):
            if swept := self._step(time, C, Stages(*(field[n] for field in steps))):
                F += ds[n] @ missing[n]
            elif halvings:
                swept = self._across(np.linspace(edges[n], edges[n + 1], 3), C, halvings - 1)
            else:
                raise ConvergenceError("the fluctuations about this path are not bounded")
            F, C = F + swept.F, swept.C
        return Swept(float(F), C)

    def _step(self, time: Time, later: Array, step: Stages) -> Swept | None:
        """One step back from ``later``. Arrays run over (stage, block, row, column)."""
        middle = (step.potential.max(0) + step.potential.min(0)) / 2
        Lambda, mid = self.background.Lambda, STAGES // 2
        root = np.sqrt(step.D[mid].clip(0))
        feedback = np.outer(root, root) * (known_part(Lambda, step.p[mid]) + later)[:, :-1, :-1]
        rates, vectors = np.linalg.eigh(self.grid.stiffness + np.diag(middle) - feedback)
        modes = np.zeros_like(later)
        modes[:, :-1, :-1], modes[:, -1, -1] = vectors, 1
        rates = np.append(rates, np.zeros((len(rates), 1)), axis=1)
        solve = Resolvent(time.advance.T / step.ds[:, None], rates[:, :, None] + rates[:, None])

        def rotated(diagonals: Array) -> Array:
            return modes[:, :-1].mT * diagonals[:, None, None] @ modes[:, :-1]

        C, half_D = modes.mT @ later @ modes, rotated(step.D / 2)
        known = known_part(Lambda, (step.p[..., None, :] @ vectors)[..., 0, :])
        pushed = half_D @ known
        # Half of the right-hand side is formed, and its transpose is added after the solve.
        constant = rotated(step.source / 2) + known @ (pushed - rotated(step.V))
        constant += (time.late / step.ds / 2)[:, None, None, None] * C
        linear, last = 2 * pushed - rotated(step.potential - middle), C
        linear[..., :-1, :-1] -= vectors.mT @ feedback @ vectors
        for _ in range(MOST_ITERATIONS):
            half = solve(constant + C @ (half_D @ C + linear))
            C = half + half.mT
            change, last = _change(C[0], last, known[0]), C[0]
            if not change < DIVERGED:
                break
            if change < self.tolerance:
                F = np.einsum("s,sbij,sbij->", step.ds, half_D, known + C)
                return Swept(float(F), modes @ np.tensordot(time.early, C, 1) @ modes.mT)
        return None


def step_edges(background: Background, y: Array, dy: Array) -> Array:
    """The background's steps, each cut into equal parts that hold no more than their load."""
    time = Time(background.frame, background.steps, 2)
    q, p, _ = background.at(time.clock.ravel(), y)
    square = ((p * q) ** 2 @ dy).reshape(time.clock.shape)
    load = background.Lambda * (time.weights / time.now.X * square).sum(1)
    parts = np.ceil(np.maximum(load / CLOUD_LOAD, -load / SOLITON_LOAD)).clip(1)
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), time.edges)


def known_part(Lambda: float, p: Array) -> Array:
    """2 Lambda p pᵀ, with -2p as its last row and column."""
    B = np.zeros((*p.shape[:-1], p.shape[-1] + 1, p.shape[-1] + 1))
    B[..., :-1, :-1] = 2 * Lambda * p[..., :, None] * p[..., None, :]
    B[..., -1, :-1] = B[..., :-1, -1] = -2 * p
    return B


def size_of_B(p: Array, mass: Array) -> Array:
    """A smooth scale for B's rows, given ∫q dy. The ripples of a smoothed peak of q would be
    magnified where p is far greater, so q is smoothed only after it is multiplied by this."""
    return np.hypot(p, 1 / mass)


def _change(new: Array, old: Array, known: Array) -> float:
    """Relative, in B proper and in its last row, which does not vanish with Lambda."""
    change, size = (
        np.array([abs(B[:, :-1, :-1]).max(), abs(B[:, -1]).max()]) for B in (new - old, new + known)
    )
    return float(np.max(change / np.maximum(size, 1e-300)))


class Resolvent:
    """Solves (stages + rate) x = b for each of many rates. ``stages`` is a small real matrix."""

    def __init__(self, stages: Array, rates: Array) -> None:
        poles, vectors = np.linalg.eig(stages)
        upper = poles.imag >= 0  # A conjugate pair counts as twice the real part of one.
        inward = np.linalg.inv(vectors)[upper].T
        outward = vectors[:, upper].conj() * np.where(poles[upper].imag > 0, 2, 1)
        self._inward, self._outward = (
            np.ascontiguousarray(matrix, complex).view(float) for matrix in (inward, outward)
        )
        self._factors = 1 / (rates.reshape(-1, 1) + poles[upper])

    def __call__(self, known: Array) -> Array:
        parts = (known.reshape(len(known), -1).T @ self._inward).view(complex)
        parts *= self._factors
        return (self._outward @ parts.view(float).T).reshape(known.shape)


def missing_modes(V: Array, cutoff: Array) -> Array:
    """What the waves shorter than the grid's add to F, for each unit of y and of s.

    They see V = X² rho/2 as uniform, and each adds (k² + V - √(k⁴ + 2k²V))/2. The integral over
    |k| > cutoff is V²/(4π cutoff) to leading order.
    """
    root = np.sqrt(np.maximum(1 + 2 * V / cutoff**2, 0))
    return V**2 / (3 * np.pi * cutoff) * (1 + 2 * root) / (1 + root) ** 2
