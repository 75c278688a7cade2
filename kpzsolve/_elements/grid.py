"""The grid in the moving frame: polynomial elements in y, and in the frame's clock."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from kpzsolve._spectral.frame import Frame
from kpzsolve.arrays import Array


class Rule:
    """Nodes and weights on [-1, 1], and the polynomials through values at the nodes."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self.nodes, self.weights = nodes, weights
        self.to_legendre = np.linalg.inv(legendre.legvander(nodes, nodes.size - 1))
        self.slope = legendre.legvander(nodes, nodes.size - 2) @ legendre.legder(self.to_legendre)

    def basis(self, z: Array) -> Array:
        """Each node's Lagrange polynomial at z, along a new last axis."""
        return legendre.legvander(z, self.nodes.size - 1) @ self.to_legendre


@cache
def lobatto(degree: int) -> Rule:
    nodes = np.concatenate([[-1], roots_jacobi(degree - 1, 1, 1)[0], [1]])
    top = legendre.Legendre.basis(degree)(nodes)
    return Rule(nodes, 2 / (degree * (degree + 1) * top**2))


@cache
def gauss(stages: int) -> Rule:
    return Rule(*legendre.leggauss(stages))


def locate(edges: Array, points: Array) -> tuple[np.ndarray, Array]:
    """Each point's element, and its place there from -1 to 1."""
    element = np.clip(np.searchsorted(edges, points, "right") - 1, 0, edges.size - 2)
    left, right = edges[element], edges[element + 1]
    return element, np.clip((2 * points - left - right) / (right - left), -1, 1)


class Space:
    """Continuous Gauss-Lobatto elements, with a diagonal mass.

    As in the spectral method, a function is held as its values times √weights, so that integrals
    of products are dot products and -∂y² is a symmetric matrix.
    """

    def __init__(self, edges: Array, degree: int) -> None:
        self.edges, self.degree, self.rule = edges, degree, lobatto(degree)
        self.widths = np.diff(edges)
        half = self.widths[:, None] / 2
        #: The numbers of each element's nodes.
        self.nodes = degree * np.arange(self.widths.size)[:, None] + np.arange(degree + 1)
        self.y = np.empty(self.nodes[-1, -1] + 1)
        self.y[self.nodes] = edges[:-1, None] + half * (1 + self.rule.nodes)
        self.weights = np.bincount(self.nodes.ravel(), (half * self.rule.weights).ravel())
        self.roots = np.sqrt(self.weights)

        local = self.rule.slope.T @ (self.rule.weights[:, None] * self.rule.slope)
        scale = 1 / self.roots[self.nodes]
        rows, columns = self.nodes[:, :, None], self.nodes[:, None, :]
        #: -∂y² by its diagonals: entry (i, j) is at [j, degree + i - j].
        self.stiffness = np.zeros((self.y.size, 2 * degree + 1))
        np.add.at(
            self.stiffness,
            (columns, degree + rows - columns),
            local / half[..., None] * scale[:, :, None] * scale[:, None, :],
        )

    def slopes(self, functions: Array) -> Array:
        """∂y in each element, times √weights."""
        values = (functions / self.roots)[..., self.nodes]
        return values @ self.rule.slope.T * np.sqrt(2 * self.rule.weights / self.widths[:, None])

    def series(self, values: Array) -> Array:
        """Each element's Legendre coefficients."""
        return values[..., self.nodes] @ self.rule.to_legendre.T

    def evaluate(self, values: Array, y: Array) -> Array:
        """Rows of nodal values at rows of y, or at one row for all. They vanish past the ends."""
        element, z = locate(self.edges, y)
        rows = np.arange(len(values))[:, None, None]
        inside = (self.edges[0] <= y) & (y <= self.edges[-1])
        return (values[rows, self.nodes[element]] * self.rule.basis(z)).sum(-1) * inside

    def project(self, y: Array, masses: Array) -> Array:
        """The function with the same integrals against the basis as these point masses have."""
        element, z = locate(self.edges, y)
        shares = masses[:, None] * self.rule.basis(z)
        return np.bincount(self.nodes[element].ravel(), shares.ravel(), self.y.size) / self.roots


class Time:
    """Discontinuous Galerkin steps. Arrays have a row for each step and a column for each stage."""

    def __init__(self, frame: Frame, edges: Array, stages: int) -> None:
        self.edges, self.rule = edges, gauss(stages)
        half = np.diff(edges)[:, None] / 2
        self.clock = edges[:-1, None] + half * (1 + self.rule.nodes)
        self.now = frame.at(self.clock, 1 - self.clock)
        #: Quadrature weights for ∫dt.
        self.weights = half * self.rule.weights * self.now.rate
        #: A step's values at its earlier and its later end, from those at its stages.
        self.early, self.late = self.rule.basis(np.array([-1.0, 1.0]))
        #: d/dt, upwinded from the past. Its transpose is -d/dt, from the future.
        self.advance = self.rule.weights[:, None] * self.rule.slope + np.outer(
            self.early, self.early
        )

    def evaluate(self, field: Array, clock: Array) -> Array:
        """A field (step, stage, ...) at a list of clock readings."""
        step, z = locate(self.edges, clock)
        return np.einsum("ns,ns...->n...", self.rule.basis(z), field[step])
