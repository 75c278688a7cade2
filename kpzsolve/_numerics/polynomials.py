"""Polynomial elements: their nodes, their bases, and quadrature over a row of them."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from kpzsolve.arrays import Array


class Rule:
    """Nodes and weights on [-1, 1], and the polynomials through values at the nodes."""

    def __init__(self, nodes: Array, weights: Array) -> None:
        self.nodes, self.weights = nodes, weights
        self.to_legendre = np.linalg.inv(legendre.legvander(nodes, nodes.size - 1))
        #: The matrix that takes values at the nodes to derivatives there.
        slopes = legendre.legvander(nodes, nodes.size - 2) @ legendre.legder(self.to_legendre)
        self.slope = slopes.astype(float)
        #: The integrals of the products of two Lagrange polynomials' derivatives.
        self.stiffness = self.slope.T @ (weights[:, None] * self.slope)
        #: A polynomial's values at -1 and at 1, from those at the nodes.
        self.early, self.late = self.basis(np.array([-1.0, 1.0]))
        #: Discontinuous Galerkin d/dt, upwinded from the past. Its transpose is -d/dt, from the
        #: future.
        self.advance = weights[:, None] * self.slope + np.outer(self.early, self.early)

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


def quadrature(edges: Array, order: int) -> tuple[Array, Array]:
    """So many Gauss points between each two edges, in one list, and their weights."""
    rule, half = gauss(order), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + rule.nodes)).ravel(), (half * rule.weights).ravel()
