"""The grid in the moving frame: polynomial elements in y."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from kpzsolve._numerics.polynomials import lobatto, locate
from kpzsolve.arrays import Array

#: The terms of a series from which its error is estimated.
LAST_TWO = slice(-2, None)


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
        weights = np.bincount(self.nodes.ravel(), (half * self.rule.weights).ravel())
        self.weights = weights.astype(float)
        self.roots = np.sqrt(self.weights)

    @cached_property
    def right_half(self) -> "Space":
        """Of a mesh that is even in y."""
        return Space(self.edges[self.widths.size // 2 :], self.degree)

    def stiffness_bands(self) -> Array:
        """-∂y² as LAPACK's lower bands: its entry (i, j) is at [i - j, j]."""
        scale, (i, j) = 1 / self.roots[self.nodes], np.tril_indices(self.degree + 1)
        entries = 2 * self.rule.stiffness[i, j] / self.widths[:, None] * scale[:, i] * scale[:, j]
        bands = np.zeros((self.degree + 1, self.y.size))
        np.add.at(bands, (i - j, self.nodes[:, j]), entries)
        return bands

    def slopes(self, functions: Array) -> Array:
        """∂y in each element, times √weights."""
        values = (functions / self.roots)[..., self.nodes]
        return values @ self.rule.slope.T * np.sqrt(2 * self.rule.weights / self.widths[:, None])

    def series(self, values: Array, terms: slice = slice(None)) -> Array:
        """Each element's Legendre coefficients."""
        own = values.take(self.nodes, axis=-1)
        series = own.reshape(-1, self.degree + 1) @ self.rule.to_legendre[terms].T
        return series.reshape(*own.shape[:-1], -1)

    def interpolation(self, y: Array) -> sparse.csr_array:
        """The matrix from nodal values to values at these y. They vanish past the ends."""
        element, z = locate(self.edges, y)
        basis = self.rule.basis(z) * ((self.edges[0] <= y) & (y <= self.edges[-1]))[:, None]
        rows = basis.ravel(), self.nodes[element].ravel(), np.arange(y.size + 1) * (self.degree + 1)
        return sparse.csr_array(rows, shape=(y.size, self.y.size))

    def evaluate(self, values: Array, y: Array) -> Array:
        """Rows of nodal values at rows of y, or at one row for all. They vanish past the ends."""
        if y.ndim == 1:
            return np.ascontiguousarray((self.interpolation(y) @ values.T).T)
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
