"""The grid of the Riccati matrix: a cosine series in a coordinate that crowds nodes where rho is.

The error of a grid is then a series in 1/nodes, which a mesh of elements would not give.
"""

import math

import numpy as np

from kpzsolve._solver.background import Background, quadrature
from kpzsolve.arrays import Array

#: The density of nodes follows this power of ∫rho² dt, blurred over this distance in y.
POWER, BLUR = 1 / 6, 1.0
#: This share of the nodes is spread evenly.
EVEN_SHARE = 0.2
#: An end moves F by less than these times rho/Lambda there: at its greatest, and summed over s.
FELT, FELT_IN_TIME = 300.0, 10.0
#: The nodes that a Gaussian needs.
LEAST_NODES = 20
#: Gauss points in each panel, of the background and of the grid.
POINTS = 6


class Stretch:
    """An angle from 0 to π, as a smooth function of y."""

    def __init__(self, background: Background, tolerance: float) -> None:
        """The ends are as near as they can be, if F is to feel them by less than ``tolerance``."""
        y, dy = (part.ravel() for part in quadrature(background.panels, POINTS))
        clock, ticks = (part.ravel() for part in quadrature(background.steps, 2))
        now, (q, p, _) = background.frame.at(clock, 1 - clock), background.at(clock, y)
        density = abs(p * q)
        echo = density
        if not background.problem.is_rough:
            # B falls off as p does, so an end where only q is large sends little back.
            small = p**2 / (density * p**2 @ dy)[:, None] + density**2 / FELT_IN_TIME
            echo = np.minimum(density, small)
        lasting = (ticks * now.rate / now.X) @ echo / now.X.max()
        felt = FELT * echo.max(0) + FELT_IN_TIME * background.length * lasting
        inside = y[felt > tolerance]
        self.low, self.high = inside[0], inside[-1]
        if background.even:
            self.low = -self.high
        #: How much they are felt. The background's own ends may be too near.
        self.cut = max(tolerance, *felt[[0, -1]].tolist())
        #: A grid with fewer nodes would not resolve the path, still less the waves on it.
        self.least_nodes = LEAST_NODES + math.sqrt(2 * background.length)
        self.least_nodes += (self.high - self.low) / 2
        faces = np.linspace(self.low, self.high, 2 * math.ceil((self.high - self.low) / BLUR) + 1)
        square = (ticks * now.rate / now.X) @ density**2
        masses = np.histogram(y, faces, weights=square * dy)[0]
        masses /= np.maximum(np.histogram(y, faces, weights=dy)[0], 1e-300)
        if background.even:
            masses = masses + masses[::-1]
        self._centres, self._masses = (faces[1:] + faces[:-1]) / 2, masses**POWER
        self._masses /= self._masses.sum()
        self._even = EVEN_SHARE / (self.high - self.low)
        self._origin, end = self._integral(np.array([self.low, self.high]))
        self._scale = np.pi / (end - self._origin)

    def angle(self, y: Array) -> Array:
        return self._scale * (self._integral(y) - self._origin)

    def slope(self, y: Array) -> Array:
        bumps = BLUR / (np.pi * (BLUR**2 + (y[:, None] - self._centres) ** 2))
        return self._scale * (bumps @ self._masses + self._even)

    def inverse(self, angle: Array) -> Array:
        table = np.linspace(self.low, self.high, 400)
        y = np.interp(angle, self.angle(table), table)
        for _ in range(3):
            y -= (self.angle(y) - angle) / self.slope(y)
        return y

    def _integral(self, y: Array) -> Array:
        steps = np.arctan((y[:, None] - self._centres) / BLUR) / np.pi
        return steps @ self._masses + self._even * y


class Grid:
    """A function is held as its values times √weights, so -∂y² is a symmetric matrix.

    Matrices have a leading axis of blocks. About an even path the even and the odd fluctuations
    do not mix: they are two blocks, each on the nodes with y > 0. Any other path has one block.
    """

    def __init__(self, stretch: Stretch, nodes: int, background: Background) -> None:
        angle = np.pi * np.arange(1, 2 * nodes) / (2 * nodes)  # nodes and faces, in turn
        y = stretch.inverse(angle)
        weights = np.pi / nodes / stretch.slope(y)
        wave, self._stretch = np.arange(nodes), stretch
        self._to_series = np.cos(np.outer(angle[::2], wave)) * np.where(wave, 2, 1) / nodes
        self._to_series /= np.sqrt(weights[::2, None])
        slope = -(wave * np.sin(np.outer(angle[1::2], wave))) @ self._to_series.T
        slope *= np.pi / nodes / np.sqrt(weights[1::2, None])
        stiffness = slope.T @ slope

        self.even = background.even
        self._kept = kept = slice(nodes // 2 * self.even, None)
        self.y, self.weights = y[::2][kept], weights[::2][kept]
        self.stiffness = stiffness[None]
        if self.even:
            same, mirrored = stiffness[kept, kept], stiffness[::-1][kept, kept]
            self.stiffness = np.stack([same + mirrored, same - mirrored])

        panels = background.panels
        panels = panels[(stretch.low < panels) & (panels < stretch.high)]
        #: Panels that resolve both the background and this grid, and their Gauss points.
        self.edges = np.union1d(panels, [stretch.low, *y[1::2], stretch.high])
        self.points, self.point_weights = (part.ravel() for part in quadrature(self.edges, POINTS))
        #: The highest wavenumber at each point.
        self.cutoff = nodes * stretch.slope(self.points)
        self._means = self.point_weights[:, None] * self.basis(self.points)[0]
        self._means /= np.sqrt(self.weights * (1 + self.even))

    def basis(self, y: Array) -> Array:
        """Each block's orthonormal functions at y: (block, y, node)."""
        wave = np.arange(len(self._to_series))
        values = np.cos(np.outer(self._stretch.angle(y), wave)) @ self._to_series.T
        if not self.even:
            return values[None]
        same, mirrored = values[:, self._kept], values[:, ::-1][:, self._kept]
        return np.stack([same + mirrored, same - mirrored]) / math.sqrt(2)

    def smoothed(self, values: Array) -> Array:
        """From the points to the nodes, keeping the integrals against the basis.

        For a smooth function these are just its values. A jump or a narrow peak keeps its weight.
        """
        return values @ self._means

    def vector(self, values: Array) -> Array:
        """Values of q or p at the nodes, as a vector in each block."""
        blocks = np.eye(len(self.stiffness), 1)
        return values[..., None, :] * blocks * np.sqrt(self.weights * (1 + self.even))
