"""The grid in the moving frame: a cosine series in y, and polynomial elements in time."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from kpzsolve._numerics.cosines import CosineBasis
from kpzsolve._numerics.grading import Grading
from kpzsolve._numerics.polynomials import gauss
from kpzsolve._solver.frame import Frame
from kpzsolve.arrays import Array

#: Gauss nodes in a time element. The order is 2 STAGES - 1, and an element costs STAGES³.
STAGES = 5
#: The domain ends where rho is this many e-folds down, and half an e-fold more for each node.
LEAST_DEPTH = 12
#: The layer at t = 1 gets this share of the time elements that the one at t = 0 gets.
LATE_SHARE = 0.8

EARLY, LATE, ADVANCE = gauss(STAGES).early, gauss(STAGES).late, gauss(STAGES).advance


class Space(CosineBasis):
    """Even functions of y, on nodes that crowd where the frame says the solution is sharpest."""

    def __init__(self, frame: Frame, nodes: int) -> None:
        # The domain widens with the resolution, so that refinement exposes the cut-off too.
        self.reach = frame.reach(depth=LEAST_DEPTH + nodes / 2)
        centre, scale = frame.feature
        super().__init__(Grading((0, self.reach), 0, [centre, -centre], scale, 1), nodes, even=True)

    def gaussian(self, curvature: float) -> Array:
        """exp(-curvature y²/4), scaled so that its square integrates to 1 at curvature 1."""
        return np.exp(-curvature * self.y**2 / 4) * np.sqrt(self.weights / math.sqrt(2 * np.pi))

    def evaluate(self, functions: Array, y: Array) -> Array:
        """Functions (row, which, node) at the points y (row, point). They vanish past the reach."""
        inside, values = abs(y) <= self.reach, np.zeros((*functions.shape[:2], y.shape[1]))
        used = inside.any(axis=0)
        cosine = np.cos(np.pi * self.grading(y.compress(used, axis=1)))
        waves = chebyshev.chebvander(cosine, self.y.size - 1)
        values[..., used] = functions @ self.to_series @ waves.mT * inside[:, None, used]
        return values

    def basis(self, y: Array) -> Array:
        return super().basis(y) * (abs(y) <= self.reach)

    def transfer(self, functions: Array, other: "Space") -> Array:
        """The same functions on another grid, continued as constants if it is wider."""
        return functions @ (self.basis(np.minimum(other.y, self.reach)) * np.sqrt(other.weights))


def time_elements(frame: Frame, nodes: int) -> tuple[Array, Grading]:
    """The edges of equal elements, in a coordinate that is logarithmic near t = 0 and t = 1."""
    grading = Grading((0, 1), 1, [0, 1], frame.layers, [1, LATE_SHARE])
    elements = math.ceil(frame.element_share * nodes * math.sqrt(grading.span))
    return np.linspace(0, 1, elements + 1), grading
