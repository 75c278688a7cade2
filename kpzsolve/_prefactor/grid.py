"""The grid of the Riccati matrix: a cosine series in a coordinate that crowds nodes where rho is.

The error of a grid is then a series in 1/nodes, which a mesh of elements would not give.
"""

import math

import numpy as np

from kpzsolve._numerics.cosines import CosineBasis
from kpzsolve._numerics.grading import Grading
from kpzsolve._numerics.polynomials import quadrature
from kpzsolve._solver.solution import FrameSolution
from kpzsolve._solver.time_steps import Time
from kpzsolve.arrays import Array

#: The density of nodes follows this power of ∫rho² dt, blurred over this distance in y.
POWER, BLUR = 1 / 6, 1.0
#: For each node that follows rho, this many are spread evenly.
EVEN_SHARE = 0.2
#: To cut the domain off at some y moves F by less than the first number times the greatest
#: rho/Lambda at that y, plus the second times its integral over s = ∫dt/X².
CUTOFF_SENSITIVITY, CUTOFF_SENSITIVITY_IN_TIME = 300.0, 10.0
#: Gauss points in each panel, of the background and of the grid.
POINTS = 6


def node_grading(background: FrameSolution, tolerance: float) -> tuple[Grading, float]:
    """Where the nodes go, and by how much the domain's ends may move F.

    The ends are as near as ``tolerance`` allows. The error is greater than that if the
    background's own ends are nearer still.
    """
    time = Time(background.frame, background.steps, 2)
    y, dy, q, p = background.at_gauss_points(time.clock.ravel(), POINTS)
    dt_over_X, density = (time.weights / time.now.X).ravel(), abs(p * q)
    influence = density
    if not background.problem.is_rough:
        # The Riccati matrix falls off as p does, so an end where only q is large matters little.
        small = p**2 / (density * p**2 @ dy)[:, None] + density**2 / CUTOFF_SENSITIVITY_IN_TIME
        influence = np.minimum(density, small)
    integral = background.relaxation_times * (dt_over_X @ influence) / time.now.X.max()
    sensitivity = CUTOFF_SENSITIVITY * influence.max(0) + CUTOFF_SENSITIVITY_IN_TIME * integral
    low, high = y[sensitivity > tolerance][[0, -1]]
    low = -high if background.even else low

    faces = np.linspace(low, high, 2 * math.ceil((high - low) / BLUR) + 1)
    masses = np.histogram(y, faces, weights=dt_over_X @ density**2 * dy)[0]
    masses /= np.maximum(np.histogram(y, faces, weights=dy)[0], 1e-300)
    weights = (masses + masses[::-1] if background.even else masses) ** POWER
    centres, uniform = (faces[1:] + faces[:-1]) / 2, np.pi * EVEN_SHARE / (high - low)
    grading = Grading((low, high), uniform, centres, BLUR, weights / weights.sum(), lorentzian=True)
    return grading, max(tolerance, *sensitivity[[0, -1]].tolist())


class Grid:
    """A ``CosineBasis``, split by parity where the path allows it.

    Matrices have a leading axis of blocks. About an even path the even and the odd fluctuations
    do not mix: they are two blocks, each on the nodes with y > 0. Any other path has one block.
    """

    def __init__(self, grading: Grading, nodes: int, background: FrameSolution) -> None:
        self._cosines = cosines = CosineBasis(grading, nodes)
        self.even = background.even
        self._kept = kept = slice(nodes // 2 * self.even, None)
        self.y, self.weights = cosines.y[kept], cosines.weights[kept]
        self.stiffness = self._by_parity(cosines.stiffness[kept])

        (low, high), panels = grading.ends, background.panels
        edges = np.union1d(panels[(low < panels) & (panels < high)], [low, *cosines.faces, high])
        #: Gauss points that resolve both the background and this grid, and their weights.
        self.points, self.point_weights = quadrature(edges, POINTS)
        #: The highest wavenumber at each point.
        self.cutoff = np.pi * nodes * grading.slope(self.points)
        self._means = self.point_weights[:, None] * self.basis(self.points)[0]
        self._means /= np.sqrt(self.weights * (1 + self.even))

    def basis(self, y: Array) -> Array:
        """Each block's orthonormal functions at y: (block, y, node)."""
        return self._by_parity(self._cosines.basis(y).T) / math.sqrt(1 + self.even)

    def smoothed(self, values: Array) -> Array:
        """From the points to the nodes, keeping the integrals against the basis.

        For a smooth function these are just its values. A jump or a narrow peak keeps its weight.
        """
        return values @ self._means

    def vector(self, values: Array) -> Array:
        """Values of q or p at the nodes, as a vector in each block."""
        blocks = np.eye(len(self.stiffness), 1)
        return values[..., None, :] * blocks * np.sqrt(self.weights * (1 + self.even))

    def _by_parity(self, matrix: Array) -> Array:
        """The blocks of a matrix that has a column for each node of the whole interval."""
        same, mirrored = matrix[:, self._kept], matrix[:, ::-1][:, self._kept]
        return np.stack([same + mirrored, same - mirrored]) if self.even else matrix[None]
