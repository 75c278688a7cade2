"""One problem on one mesh, at one degree: the quadratures, the start and the observable.

A *noise* has a row for t = 0 and one for each stage of each step, and a column for each node. The
first row is rho(x,0), from which a rough start takes its shape. On a ring the first and the last
column are one node, of which each holds half the weight.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from kpzsolve._numerics.errors import ConvergenceError
from kpzsolve._numerics.polynomials import gauss, locate
from kpzsolve._problem import Problem
from kpzsolve._solver.elements.budget import Budget
from kpzsolve._solver.elements.fixed.mesh import Mesh
from kpzsolve._solver.elements.grid import Space
from kpzsolve._solver.elements.minimum import stages_of
from kpzsolve._solver.elements.sweeps import Sweeps, factor_bytes
from kpzsolve.arrays import Array

#: The most memory for one set of factorisations, in bytes.
MOST_BYTES = 6.5e8


class Grid:
    """Gauss-Lobatto elements in x, and discontinuous Galerkin steps in t."""

    def __init__(
        self, problem: Problem, mesh: Mesh, degree: int, budget: Budget, stages: int | None = None
    ) -> None:
        """The number of ``stages`` in a step follows the degree, unless it is given."""
        self.problem, self.mesh, self.degree, self.budget = problem, mesh, degree, budget
        self.space, self.rule = Space(mesh.x.edges, degree), gauss(stages or stages_of(degree))
        self.x, self.dx = self.space.y, self.space.weights
        half = mesh.t.widths[:, None] / 2
        #: The time and the quadrature weight of each stage of each step.
        self.t, self.dt = (
            mesh.t.edges[:-1, None] + half * (1 + self.rule.nodes),
            half * self.rule.weights,
        )
        #: The quadrature weights for ∬dx dt.
        self.mass = self.dt[..., None] * self.dx
        #: What the walls add to the diagonal of -∂x².
        self.wall = np.zeros(self.x.size)
        for x, slope in problem.domain.walls().items():
            self.wall[self.node_at(x)] = -slope / 2

    def node_at(self, x: float) -> int:
        return int(np.argmin(abs(self.x - x)))

    def staged(self, noise: Array) -> Array:
        """Its rows after t = 0, as (step, stage, node)."""
        return noise[1:].reshape(self.mass.shape)

    def lowered(self, noise: Array) -> Array:
        """The array whose plain dot product with another noise is their ``product``."""
        start = self.dx * self.roughness(noise[0])
        return rows(start, self.mass * self.staged(noise))

    def product(self, a: Array, b: Array) -> float:
        """The scalar product of two noises in which S is half the square."""
        return float(np.vdot(self.lowered(a), b))

    def norm(self, noise: Array) -> float:
        return math.sqrt(abs(self.product(noise, noise)))

    def in_time(self, field: Array, t: Array) -> Array:
        """A field (step, stage, node) at a list of times."""
        step, z = locate(self.mesh.t.edges, t)
        return np.einsum("ns,nsx->nx", self.rule.basis(z), field[step])

    def interpolation(self, x: Array) -> sparse.csr_array:
        """The matrix from nodal values to those at these x, which are 0 past the ends."""
        edges = self.space.edges
        element, z = locate(edges, x)
        basis = self.space.rule.basis(z) * ((edges[0] <= x) & (x <= edges[-1]))[:, None]
        starts = np.arange(0, basis.size + 1, self.degree + 1)
        entries = basis.ravel(), self.space.nodes[element].ravel(), starts
        return sparse.csr_array(entries, (x.size, self.x.size))

    def carried(self, noise: Array, other: "Grid") -> Array:
        """A noise of another grid, on this one."""
        values = np.vstack([noise[0], other.in_time(other.staged(noise), self.t.ravel())])
        return np.ascontiguousarray(values @ other.interpolation(self.x).T)

    @cached_property
    def derivative(self) -> sparse.csr_array:
        """∂x at the nodes. Between two elements it is the mean of both, by their weights."""
        space, shape = self.space, (self.x.size, self.x.size)
        local = space.rule.weights[:, None] * space.rule.slope / self.dx[space.nodes][..., None]
        places = np.broadcast_arrays(space.nodes[:, :, None], space.nodes[:, None, :])
        return sparse.csr_array((local.ravel(), tuple(one.ravel() for one in places)), shape)

    def slope(self, field: Array) -> Array:
        """∂x of each row, with one value where the ends of a ring join."""
        slope = field @ self.derivative.T
        if self.problem.domain.is_periodic:
            slope[:, [0, -1]] = np.average(slope[:, [0, -1]], 1, self.dx[[0, -1]])[:, None]
        return slope

    @cached_property
    def start(self) -> tuple[Array, float]:
        """The integrals of Q(x,0) against the basis over a scale, and ln of that scale.

        They are exact, so a jump or a thin dip loses nothing.
        """
        problem = self.problem
        if problem.age == 0:  # Q = √(4π) δ(x), of which a wall at x = 0 cuts off half.
            share = 0.5 if 0 in problem.domain.walls() else 1.0
            return (self.x == 0) * share, math.log(4 * math.pi) / 2
        x, dx = problem.landscape.survey.quadrature(self.space.edges)
        log_Q = -problem.initial.height(x) / 2
        return (dx * np.exp(log_Q - log_Q.max())) @ self.interpolation(x), float(log_Q.max())

    def roughness(self, rho: Array) -> Array:
        """What this rho(x,0) adds to h(x,0). It solves -2 h_xx = σ² rho, with h = 0 at x = 0."""
        if not self.problem.is_rough:
            return np.zeros_like(rho)
        h = self._free_ends(rho * self.dx)
        if self.problem.domain.is_periodic:  # A bridge: a force between the ends closes their gap.
            h -= (h[-1] - h[0]) * self._unit_gap
        return self.problem.initial.roughness_variance() / 2 * h

    def _free_ends(self, forces: Array) -> Array:
        roots = self.space.roots
        h = cho_solve_banded((self._stiffness_factor, True), forces / roots, check_finite=False)
        h /= roots
        return h - h[self.node_at(0)]

    @cached_property
    def _stiffness_factor(self) -> Array:
        matrix = self.space.stiffness_bands()
        matrix[0, self.node_at(0)] *= 2  # A spring holds x = 0, and its give is taken off again.
        return cholesky_banded(matrix, lower=True)

    @cached_property
    def _unit_gap(self) -> Array:
        return self.x / (self.x[-1] - self.x[0])

    def sweeps(
        self, decay: Array, steps: slice = slice(None), velocity: Array | None = None
    ) -> Sweeps:
        """Over these steps. The arrays are as ``Sweeps`` takes them."""
        dt, is_ring = self.dt[steps], self.problem.domain.is_periodic
        count, stages = dt.shape
        if factor_bytes(count, stages, self.space.widths.size, self.degree, is_ring) > MOST_BYTES:
            raise ConvergenceError("the path has more detail than a grid can hold in memory")
        return Sweeps(self.space, self.rule, dt, decay, self.budget, is_ring, velocity)


def rows(start: Array, field: Array) -> Array:
    """A noise, from its row for t = 0 and the rest."""
    return np.vstack([start, field.reshape(-1, start.size)])
