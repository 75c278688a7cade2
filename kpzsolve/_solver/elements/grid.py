"""The grid in the moving frame: polynomial elements in y."""

import numpy as np
from numpy.polynomial import legendre

from kpzsolve._numerics.polynomials import lobatto, locate
from kpzsolve.arrays import Array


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

    def evaluate_long_rows(self, values: Array, y: Array) -> Array:
        """As ``evaluate``, but quick for long rows of y, many of which lie past the ends."""
        inside, result = (self.edges[0] <= y) & (y <= self.edges[-1]), np.zeros(y.shape)
        element, z = locate(self.edges, y[inside])
        series = self.series(values).reshape(-1, self.degree + 1).T
        own = series.take(np.nonzero(inside)[0] * self.widths.size + element, axis=1)
        result[inside] = legendre.legval(z, own, tensor=False)
        return result

    def project(self, y: Array, masses: Array) -> Array:
        """The function with the same integrals against the basis as these point masses have."""
        element, z = locate(self.edges, y)
        shares = masses[:, None] * self.rule.basis(z)
        return np.bincount(self.nodes[element].ravel(), shares.ravel(), self.y.size) / self.roots
